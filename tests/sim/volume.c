// SPDX-License-Identifier: GPL-2.0
/* Drives the store and the model in step. Requests wait; threads give the concurrency. */
#include <string.h>
#include <linux/completion.h>

#include "driver/store/ondisk.h"
#include "arena.h"
#include "asan.h"
#include "coverage.h"
#include "dice.h"
#include "volume.h"

struct volume volume;

struct call {
	struct store_request request;
	struct completion done;
	const u32 *source;
	u32 *seen;
	sector_t copied;
	int error;
};

void volume_reset(u64 seed)
{
	sim_reset(seed);
	arena_drop();
	arena_fail_at = 0;
	content_reset();
	model_reset();
	volume = (struct volume){
		.format = {
			.identity = { .uuid = { 1 }, .label = "simulated" },
			.seed = roll(),
			.created = 1,
			.block_bytes = STORE_DEFAULT_BLOCK_BYTES,
			.codecs = { .count = 1, .choice = { { .id = CODEC_LZW } } },
			.reserve_bytes = STORE_DEFAULT_RESERVE,
			.low_water_percent = STORE_DEFAULT_LOW_WATER,
			.segment_bytes = SZ_64K,
			.max_entries = 256,
		},
		.options = {
			.workers = 2,
			.cache_bytes = STORE_MIN_CACHE_BYTES,
			.buffer_bytes = SZ_128K,
			.host_name = "simulator",
		},
	};
	disk_reset(volume_disk_bytes(64), 0);
}

u64 volume_disk_bytes(u64 segments)
{
	return 2 * DISK_END_BYTES + segments * volume.format.segment_bytes;
}

void volume_format(void)
{
	disk.segment_bytes = volume.format.segment_bytes;
	sim_check(!store_format(&disk.host, &volume.format, &volume.why), "format: %s",
		  volume.why.text);
	model_reset();
}

int volume_create(void)
{
	int error;

	sim_trace("create, %s", volume.options.read_only ? "read-only" : "writable");
	disk.write_protected = true;
	error = store_create(&volume.store, &disk.host, &volume.options, &volume.why);
	disk.write_protected = volume.options.read_only;
	if (error)
		volume_destroy();
	return error;
}

int volume_start(void)
{
	unsigned int allocations = arena_calls;
	int error;

	sim_trace("start");
	disk_note_start();
	error = store_start(volume.store, &volume.why);
	sim_trace("start: %d", error);
	sim_check(arena_calls == allocations, "store_start() allocated memory");
	volume.started = true;
	sim_progress();
	return error;
}

int volume_stop(void)
{
	u64 mark = model_mark();
	int error;

	sim_trace("stop");
	error = store_stop(volume.store);
	sim_trace("stop: %d", error);
	sim_check(!disk.in_flight, "store_stop() left requests in flight");
	if (!error && !volume.options.read_only && volume_info().mode == STORE_READ_WRITE)
		model_flushed(mark);
	volume.started = false;
	sim_progress();
	return error;
}

struct store_info volume_info(void)
{
	struct store_info info;

	store_query(volume.store, &info);
	return info;
}

static void forget_store(void)
{
	volume.store = NULL;
	volume.started = false;
	disk.write_protected = false;
	model_crash();
}

void volume_destroy(void)
{
	if (volume.store)
		store_destroy(volume.store);
	sim_check(!arena_live, "the store leaked %u allocations", arena_live);
	forget_store();
}

void volume_crash(void)
{
	sim_trace("CRASH");
	disk_crash();
	sim_crash();
	arena_drop();
	forget_store();
}

void volume_cut(enum media_loss loss)
{
	sim_trace("POWER CUT, loss %d", loss);
	disk_cut(loss);
	sim_crash();
	arena_drop();
	forget_store();
}

static void copy(struct store_request *request, void *buffer, u32 bytes)
{
	struct call *call = container_of(request, struct call, request);

	sim_check(bytes % 512 == 0 && call->copied + bytes / 512 <= request->nr_sectors &&
		  (call->source || call->seen), "the store copies past the request");
	sim_preempt();
	for (; bytes; bytes -= 512, buffer += 512, call->copied++) {
		sector_t sector = request->sector + call->copied;

		if (call->source)
			content_fill(call->source[call->copied], sector, buffer);
		else
			call->seen[call->copied] = content_of(sector, buffer);
	}
}

static void end(struct store_request *request, int error)
{
	struct call *call = container_of(request, struct call, request);

	sim_check(error || !(call->source || call->seen) || call->copied == request->nr_sectors,
		  "a request succeeded with sectors left to copy");
	call->error = error;
	asan_forbid(request, sizeof(*request));
	complete(&call->done);
}

static int perform(struct call *call)
{
	static const char *const names[] = { "read", "write", "flush", "discard" };
	struct store_request *request = &call->request;

	request->copy = copy;
	request->end = end;
	init_completion(&call->done);
	sim_trace("%s%s %llu+%llu, content %x", names[request->op], request->fua ? " FUA" : "",
		  request->sector, request->nr_sectors, call->source ? *call->source : 0);
	sim_enter_atomic();
	store_submit(volume.store, request);
	sim_leave_atomic();
	wait_for_completion(&call->done);
	asan_allow(request, sizeof(*request));
	sim_trace("%s %llu+%llu: %d", names[request->op], request->sector, request->nr_sectors,
		  call->error);
	sim_progress();
	return call->error;
}

int volume_read(sector_t sector, sector_t nr_sectors)
{
	u32 seen[MAX_SECTORS];
	struct access access = { .sector = sector, .nr_sectors = nr_sectors, .contents = seen };
	struct call call = {
		.request = { .op = STORE_READ, .sector = sector, .nr_sectors = nr_sectors },
		.seen = seen,
	};

	model_begin_read(&access);
	model_end_read(&access, !perform(&call));
	coverage[READS]++;
	return call.error;
}

int volume_write(sector_t sector, sector_t nr_sectors, const u32 *contents, bool fua)
{
	struct access access = { .sector = sector, .nr_sectors = nr_sectors, .contents = contents };
	struct call call = {
		.request = {
			.op = contents ? STORE_WRITE : STORE_DISCARD,
			.fua = fua,
			.sector = sector,
			.nr_sectors = nr_sectors,
		},
		.source = contents,
	};

	model_begin_change(&access);
	model_end_change(&access, !perform(&call), fua);
	coverage[contents ? WRITES : DISCARDS]++;
	coverage[FUA_WRITES] += fua;
	return call.error;
}

int volume_discard(sector_t sector, sector_t nr_sectors, bool fua)
{
	return volume_write(sector, nr_sectors, NULL, fua);
}

int volume_flush(void)
{
	struct call call = { .request = { .op = STORE_FLUSH } };
	u64 mark = model_mark();

	if (!perform(&call) && !volume.options.read_only)
		model_flushed(mark);
	coverage[FLUSHES]++;
	return call.error;
}

int volume_verify(bool only_in_doubt)
{
	sector_t size = volume_info().logical_bytes / 512, first = 0, end_sector = 0;

	for (unsigned int i = 0; i < model_units(); i++) {
		sector_t sector = model_unit_sector(i);
		int error;

		if ((only_in_doubt && !model_unit_in_doubt(i)) || sector >= size)
			continue;
		if (sector != end_sector || end_sector - first == MAX_SECTORS) {
			error = end_sector ? volume_read(first, end_sector - first) : 0;
			if (error)
				return error;
			first = sector;
		}
		end_sector = min(sector + UNIT_SECTORS, size);
	}
	return end_sector ? volume_read(first, end_sector - first) : 0;
}
