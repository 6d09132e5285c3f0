// SPDX-License-Identifier: GPL-2.0
/* Drives the store and the model in step. Requests wait; threads give the concurrency. */
#include <string.h>
#include <linux/completion.h>

#include "driver/store/format/ondisk.h"
#include "arena.h"
#include "asan.h"
#include "coverage.h"
#include "dice.h"
#include "rig.h"

struct rig rig;

struct call {
	struct store_request request;
	struct completion done;
	const u32 *source;
	u32 *seen;
	sector_t copied;
	int error;
};

void rig_reset(u64 seed)
{
	sim_reset(seed);
	arena_drop();
	arena_fail_at = 0;
	arena_exhausted = false;
	content_reset();
	model_reset();
	rig = (struct rig){
		.format = {
			.identity = { .uuid = { 1 }, .label = "simulated" },
			.seed = roll(),
			.created = 1,
			.version = 1,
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
	disk_reset(rig_disk_bytes(64), 0);
}

int __wrap_codec_decode(struct codec_workspace *ws, unsigned int id, const u8 *image,
			u32 image_bytes, u8 *data, u32 block_bytes)
{
	rig.decoded_bytes += block_bytes;
	return __real_codec_decode(ws, id, image, image_bytes, data, block_bytes);
}

u64 rig_disk_bytes(u64 segments)
{
	return 2 * DISK_END_BYTES + segments * rig.format.segment_bytes;
}

void rig_format(void)
{
	disk.segment_bytes = rig.format.segment_bytes;
	sim_check(!store_format(&disk.host, &rig.format, &rig.why), "format: %s",
		  rig.why.text);
	model_reset();
}

u64 tail_super(void)
{
	struct disk_super super;

	media_read(0, sizeof(super), &super);
	return rig_disk_bytes(le64_to_cpu(super.segments)) - DISK_END_BYTES + DISK_TAIL_OFFSET;
}

void flip_bit(u64 address)
{
	u8 byte;

	media_read(address, 1, &byte);
	byte ^= 1 << below(8);
	sim_trace("flip a bit at %llu", address);
	media_poke(address, 1, &byte);
}

int rig_create(void)
{
	int error;

	sim_trace("create, %s", rig.options.read_only ? "read-only" : "writable");
	disk.write_protected = true;
	error = store_create(&rig.store, &disk.host, &rig.options, &rig.why);
	disk.write_protected = rig.options.read_only;
	if (error)
		rig_destroy();
	return error;
}

int rig_start(void)
{
	unsigned int allocations = arena_calls;
	int error;

	sim_trace("start");
	disk_note_start();
	error = store_start(rig.store, &rig.why);
	sim_trace("start: %d", error);
	/* It does not wait for what repacking allocates in the background. */
	sim_check(arena_calls == allocations || rig_info().format_version > 1,
		  "store_start() allocated memory");
	rig.started = true;
	sim_progress();
	return error;
}

int rig_stop(void)
{
	u64 mark = model_mark();
	int error;

	sim_trace("stop");
	error = store_stop(rig.store);
	sim_trace("stop: %d", error);
	sim_check(!disk.in_flight, "store_stop() left requests in flight");
	if (!error && !rig.options.read_only && rig_info().mode == STORE_READ_WRITE)
		model_flushed(mark);
	rig.started = false;
	sim_progress();
	return error;
}

struct store_info rig_info(void)
{
	struct store_info info;

	store_query(rig.store, &info);
	return info;
}

static void forget_store(void)
{
	rig.store = NULL;
	rig.started = false;
	disk.write_protected = false;
	model_crash();
}

void rig_destroy(void)
{
	if (rig.store)
		store_destroy(rig.store);
	sim_check(!arena_live, "the store leaked %u allocations", arena_live);
	forget_store();
}

void rig_crash(void)
{
	sim_trace("CRASH");
	disk_crash();
	sim_crash();
	arena_drop();
	forget_store();
}

void rig_cut(enum media_loss loss)
{
	sim_trace("POWER CUT, loss %d", loss);
	disk_cut(loss);
	sim_crash();
	arena_drop();
	forget_store();
}

static void copy(struct store_request *request, size_t offset, void *buffer, u32 bytes)
{
	struct call *call = container_of(request, struct call, request);

	sim_check((offset | bytes) % 512 == 0 && (offset + bytes) / 512 <= request->nr_sectors &&
		  (call->source || call->seen), "the store copies past the request");
	sim_preempt();
	for (size_t i = offset / 512; bytes; bytes -= 512, buffer += 512, call->copied++, i++) {
		sector_t sector = request->sector + i;

		if (call->source)
			content_fill(call->source[i], sector, buffer);
		else
			call->seen[i] = content_of(sector, buffer);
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
	store_submit(rig.store, request);
	sim_leave_atomic();
	wait_for_completion(&call->done);
	asan_allow(request, sizeof(*request));
	sim_trace("%s %llu+%llu: %d", names[request->op], request->sector, request->nr_sectors,
		  call->error);
	sim_progress();
	return call->error;
}

int rig_read(sector_t sector, sector_t nr_sectors)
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

int rig_write(sector_t sector, sector_t nr_sectors, const u32 *contents, bool fua)
{
	struct access access = { .sector = sector, .nr_sectors = nr_sectors, .contents = contents };
	struct call call = {
		.request = {
			.op = contents ? STORE_WRITE : STORE_DISCARD,
			.fua = fua,
			.vital = rig.vital,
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

int rig_discard(sector_t sector, sector_t nr_sectors, bool fua)
{
	return rig_write(sector, nr_sectors, NULL, fua);
}

int rig_flush(void)
{
	struct call call = { .request = { .op = STORE_FLUSH } };
	u64 mark = model_mark();

	if (!perform(&call) && !rig.options.read_only)
		model_flushed(mark);
	coverage[FLUSHES]++;
	return call.error;
}

int rig_verify(bool only_in_doubt)
{
	sector_t size = rig_info().logical_bytes / 512, first = 0, end_sector = 0;

	for (unsigned int i = 0; i < model_units(); i++) {
		sector_t sector = model_unit_sector(i);
		int error;

		if ((only_in_doubt && !model_unit_in_doubt(i)) || sector >= size)
			continue;
		if (sector != end_sector || end_sector - first == MAX_SECTORS) {
			error = end_sector ? rig_read(first, end_sector - first) : 0;
			if (error)
				return error;
			first = sector;
		}
		end_sector = min(sector + UNIT_SECTORS, size);
	}
	return end_sector ? rig_read(first, end_sector - first) : 0;
}
