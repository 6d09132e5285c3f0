// SPDX-License-Identifier: GPL-2.0
/* The store's calls, for a caller that expects them to succeed. */
#include <linux/log2.h>

#include "driver/store/format/volume.h"
#include "tests/sim/scheduler.h"
#include "device.h"
#include "standin.h"
#include "volume.h"

#define MUST(call)	sim_check(!(call), "%s", why.text)

static struct store_error why;

struct bench_volume volume = {
	.format = {
		.seed = 1,
		.block_bytes = STORE_DEFAULT_BLOCK_BYTES,
		.codecs = { 1, { { CODEC_LZW } } },
		.reserve_bytes = STORE_DEFAULT_RESERVE,
		.low_water_percent = STORE_DEFAULT_LOW_WATER,
	},
	.options.workers = 2,
};

static struct store_info volume_plan(void)
{
	struct store_info plan;

	MUST(store_plan(&volume.format, volume.disk_bytes, &plan, &why));
	return plan;
}

u64 volume_room_bytes(void)
{
	return volume_plan().free_bytes;
}

void volume_size_for_live(unsigned int percent)
{
	struct store_info plan = volume_plan();
	struct volume_usage usage = { .all.grains = SZ_1K };
	struct geometry geo;
	u64 grains;

	sim_check(geometry_init(&geo, 0, plan.block_bytes,
				plan.grain_bytes == plan.block_bytes ? 0 : plan.grain_bytes,
				ilog2(plan.segment_bytes), DISK_MAX_ENTRIES), "no geometry");
	usage.all.bytes = SZ_1K * (sizeof(struct disk_entry) + standin_image_bytes(geo.grain_bytes));
	grains = plan.free_bytes * percent / 100 * SZ_1K / usage_disk_bytes(&geo, &usage);
	volume.format.logical_sectors = round_down(grains, 2) * geo.grain_sectors;
}

void volume_make(enum ageing ageing)
{
	device_create(volume.disk_bytes);
	MUST(store_format(&device_host, &volume.format, &why));
	if (ageing != AGE_NONE)
		aged_lay_out(ageing);
	volume_open();
}

void volume_open(void)
{
	MUST(store_create(&volume.store, &device_host, &volume.options, &why));
	MUST(store_start(volume.store, &why));
}

void volume_close(void)
{
	volume_info();
	sim_check(!store_stop(volume.store), "the volume did not stop cleanly");
	store_destroy(volume.store);
}

void volume_checkpoint(void)
{
	MUST(store_checkpoint(volume.store, &why));
}

void volume_start_scrub(void)
{
	MUST(store_sweep_start(volume.store, STORE_SWEEP_SCRUB, NULL, &why));
}

void volume_stop_scrub(void)
{
	MUST(store_sweep_stop(volume.store, &why));
}

struct store_info volume_info(void)
{
	struct store_info info;

	store_query(volume.store, &info);
	sim_check(info.mode == STORE_READ_WRITE, "the volume is no longer writable");
	sim_check(!info.checksum_errors && !info.io_errors && !info.sweep_errors &&
		  !info.damaged_segments, "the volume has counted errors");
	return info;
}
