// SPDX-License-Identifier: GPL-2.0
/*
 * The disk's queue. A request is submitted, touches the media at some later
 * moment, and ends at a later one still, in no order with the others. It also
 * holds the store to its side of the contract for struct store_io.
 */
#include <string.h>
#include <linux/xxhash.h>

#include "driver/store/format/ondisk.h"
#include "coverage.h"
#include "dice.h"
#include "disk.h"
#include "scheduler.h"

#define MAX_REQUESTS	2048

struct request {
	struct store_io *io;		/* NULL while unused */
	struct media_write write;
	u64 mark;
	int error;
	bool garbled;
	bool held;
	bool transferred;
};

struct disk disk;

static struct request requests[MAX_REQUESTS];
static unsigned int nr_requests;
static u64 next_id, crash_mark;
static struct {
	unsigned int kinds;
	u32 count;
	u32 events;
} trigger;

static struct {
	unsigned int kinds;
	u32 one_in;
	u32 until_away;
	u32 away_for;
	int error;
} faults;

/* For the coverage counts alone. */
static u32 nr_starts;
static struct {
	bool was_log;
	bool is_map;
	u32 cached_in_start;
} history[MEDIA_MAX_BYTES / SZ_4K];

static const char *kind_name(enum io_kind kind)
{
	static const char *const names[] = {
		"read", "flush", "discard", "frame", "moves", "page", "checkpoint", "superblock",
	};

	return names[__builtin_ctz(kind)];
}

static enum io_kind classify(const struct store_io *io)
{
	const struct disk_frame *frame = io->data;

	if (io->op != STORE_WRITE)
		return io->op == STORE_READ ? IO_READ :
		       io->op == STORE_FLUSH ? IO_FLUSH : IO_DISCARD;
	switch (le64_to_cpu(frame->magic)) {
	case DISK_FRAME_MAGIC:
		return frame->kind == DISK_FRAME_MOVES ? IO_MOVES : IO_LOG;
	case DISK_CHECKPOINT_MAGIC:
		return IO_CHECKPOINT;
	case DISK_SUPER_MAGIC:
		return IO_SUPER;
	}
	return IO_MAP;
}

static void check_contract(const struct store_io *io, enum io_kind kind)
{
	u32 align = kind == IO_READ ? disk.host.sector_bytes : SZ_4K;

	sim_check(!disk.write_protected || !(kind & IO_CHANGES), "a read-only store wrote");
	sim_check(kind != IO_DISCARD || disk.host.can_discard, "a discard that the disk lacks");
	sim_check(!io->fua || (kind == IO_LOG && disk.host.has_fua), "FUA that is out of place");
	if (kind == IO_FLUSH)
		return;
	sim_check(io->bytes && io->bytes <= (kind == IO_DISCARD ? SZ_1G : STORE_MAX_IO_BYTES) &&
		  IS_ALIGNED(io->offset | io->bytes, align) &&
		  (kind == IO_DISCARD || IS_ALIGNED((uintptr_t)io->data, align)),
		  "a misshapen %s: %llu+%u", kind_name(kind), io->offset, io->bytes);
	sim_check(io->offset < disk.bytes && io->bytes <= disk.bytes - io->offset,
		  "a %s past the disk's end: %llu+%u", kind_name(kind), io->offset, io->bytes);
}

static void note(const struct store_io *io, enum io_kind kind)
{
	typeof(*history) *page;

	disk.requests[io->op]++;
	disk.digest = scramble(disk.digest + kind + (sim_now << 8));
	if (kind == IO_FLUSH)
		return;
	disk.digest = scramble(disk.digest + (io->offset << 20) + io->bytes);
	if (disk.digest_data && (kind & IO_WRITES))
		disk.digest = xxh64(io->data, io->bytes, disk.digest);

	page = &history[io->offset / SZ_4K];
	if (kind == IO_LOG && !((io->offset - DISK_END_BYTES) % disk.segment_bytes)) {
		coverage[LOG_WRAPS] += page->was_log;
		page->was_log = true;
	}
	if (kind == IO_READ && io->bytes == SZ_4K && page->is_map)
		coverage[MAP_PAGES_EVICTED] += page->cached_in_start == nr_starts;
	page->cached_in_start = nr_starts;
	for (u32 i = 0; kind != IO_READ && i < io->bytes / SZ_4K; i++)
		page[i].is_map = kind == IO_MAP;
}

void disk_note_start(void)
{
	nr_starts++;
}

void disk_arm(unsigned int kinds, u32 count, u32 events)
{
	trigger.kinds = kinds;
	trigger.count = count;
	trigger.events = events;
}

void disk_fail_some(unsigned int kinds, u32 one_in)
{
	faults.kinds = kinds;
	faults.one_in = one_in;
	faults.error = -EIO;
}

void disk_run_out(void)
{
	disk_fail_some(IO_WRITES, 1);
	faults.error = -ENOSPC;
}

void disk_go_away(u32 after, u32 count)
{
	faults.until_away = after;
	faults.away_for = count;
	faults.error = -EIO;
}

void disk_end_faults(void)
{
	faults.kinds = 0;
	faults.away_for = 0;
}

void disk_mend(void)
{
	disk_end_faults();
	disk.failures = 0;
	disk.failed_flushes = 0;
}

static bool is_faulted(enum io_kind kind)
{
	if (faults.away_for && faults.until_away)
		faults.until_away--;
	else if (faults.away_for)
		return faults.away_for--;
	return (kind & faults.kinds) && one_in(faults.one_in);
}

static int verdict_error(enum io_verdict verdict)
{
	switch (verdict) {
	case IO_FAIL:
	case IO_LOSE_CACHE:
		return -EIO;
	case IO_NO_SPACE:
		return -ENOSPC;
	case IO_BAD_MEDIUM:
		return -ENODATA;
	case IO_AGAIN:
		return -EAGAIN;
	case IO_NOT_SUPPORTED:
		return -EOPNOTSUPP;
	default:
		return 0;
	}
}

static void event(void)
{
	if (trigger.kinds && !trigger.count && !trigger.events--)
		sim_halt();
}

static u64 delay(const struct request *request)
{
	if (one_in(disk.stall_one_in))
		return skewed(3 * SECOND);
	return skewed(disk.latency * (request->write.kind & disk.slow_kinds ? 100 : 1));
}

static void transfer(struct request *request, bool torn)
{
	struct store_io *io = request->io;

	request->transferred = true;
	if (io->op == STORE_READ && (torn || request->garbled))
		memset(io->data, 0xee, io->bytes);
	else if (io->op == STORE_READ)
		media_read(io->offset, io->bytes, io->data);
	else if (io->op == STORE_FLUSH && torn)
		media_drop(2);
	else if (io->op == STORE_FLUSH)
		media_flush(request->mark);
	else if (io->op == STORE_WRITE)
		media_write(&request->write, io->data, torn);
	else if (io->op == STORE_DISCARD && !disk.ignores_discards)
		media_write(&request->write, NULL, torn);
}

/* A request that fails may have done all of its work, some, or none. */
static void transfer_as_fated(struct request *request)
{
	if (!request->error || one_in(3))
		transfer(request, false);
	else if (one_in(2))
		transfer(request, true);
	request->transferred = true;
	event();
}

static void finish(void *arg)
{
	struct request *request = arg;
	struct store_io *io = request->io;

	sim_trace("    disk #%llu %s", request->write.id, request->error ? "FAILS" : "ends");
	if (request->write.kind & IO_CHANGES)
		media_complete(&request->write);
	if (io->fua && !request->error)
		media_make_durable(&request->write);
	request->io = NULL;
	disk.in_flight--;
	io->end(io, request->error);
	event();
}

static void serve(void *arg)
{
	transfer_as_fated(arg);
	sim_after(delay(arg), finish, arg);
}

static struct request *new_request(struct store_io *io, enum io_kind kind)
{
	struct request *request = requests;

	while (request < requests + nr_requests && request->io)
		request++;
	if (request == requests + nr_requests)
		sim_check(++nr_requests <= MAX_REQUESTS, "too many disk requests");
	*request = (struct request){
		.io = io,
		.write = { ++next_id, io->offset, io->bytes, kind },
		.mark = media_mark(),
	};
	disk.in_flight++;
	return request;
}

static void submit(struct store_host *host, struct store_io *io)
{
	enum io_verdict verdict = IO_PASS;
	struct request *request;
	enum io_kind kind;

	sim_might_sleep();
	sim_preempt();
	kind = classify(io);
	check_contract(io, kind);
	note(io, kind);
	/* One long discard on a slow disk is no hang. */
	if (kind == IO_LOG)
		sim_progress();
	request = new_request(io, kind);
	sim_trace("    disk #%llu %s %llu+%u", next_id, kind_name(kind), io->offset, io->bytes);

	if (disk.filter)
		verdict = disk.filter(io, kind);
	request->garbled = verdict == IO_GARBLE;
	if (verdict == IO_LOSE_CACHE)
		media_drop(1);
	request->error = verdict_error(verdict) ?: is_faulted(kind) ? faults.error : 0;
	if (request->error) {
		disk.failures++;
		disk.failed_flushes += kind == IO_FLUSH || (io->fua && request->error != -ENOSPC);
		coverage[IO_FAILURES]++;
	}
	if (trigger.count && (kind & trigger.kinds))
		trigger.count--;
	event();

	if (verdict == IO_HOLD || verdict == IO_LOSE_CACHE) {
		request->held = true;
		disk.held++;
	} else if (one_in(disk.instant_one_in)) {
		transfer_as_fated(request);
		finish(request);
	} else {
		sim_after(delay(request), serve, request);
	}
	sim_preempt();
}

void disk_release(void)
{
	for (unsigned int i = 0; i < nr_requests; i++) {
		if (requests[i].io && requests[i].held) {
			requests[i].held = false;
			sim_after(delay(&requests[i]), serve, &requests[i]);
		}
	}
	disk.held = 0;
}

static void abandon_requests(bool may_tear)
{
	for (unsigned int i = 0; i < nr_requests; i++) {
		struct request *request = &requests[i];

		if (!request->io || !(request->write.kind & IO_CHANGES) || request->held)
			continue;
		if (!request->transferred && (!may_tear || !one_in(3)))
			transfer(request, may_tear && one_in(4));
		media_complete(&request->write);
	}
	nr_requests = 0;
	disk.in_flight = 0;
	disk.held = 0;
	trigger.kinds = 0;
}

void disk_crash(void)
{
	abandon_requests(true);
	crash_mark = media_mark();
	coverage[CRASHES]++;
}

void disk_cut(enum media_loss loss)
{
	unsigned int kinds;

	abandon_requests(false);
	kinds = media_unflushed(U64_MAX);
	coverage[POWER_CUTS]++;
	coverage[CUTS_IN_LOG_WRITES] += !!(kinds & IO_LOG);
	coverage[CUTS_IN_CLEANING] += !!(kinds & IO_MOVES);
	coverage[CUTS_IN_MAP_WRITES] += !!(kinds & IO_MAP);
	coverage[CUTS_IN_CHECKPOINTS] += !!(kinds & IO_CHECKPOINT);
	coverage[CUTS_AFTER_CRASHES] += !!media_unflushed(crash_mark);
	media_cut(loss);
}

void disk_resize(u64 bytes)
{
	sim_check(bytes <= MEDIA_MAX_BYTES, "the disk cannot be that large");
	for (unsigned int i = 0; i < nr_requests; i++) {
		const struct store_io *io = requests[i].io;

		sim_check(!io || io->op == STORE_FLUSH || io->offset + io->bytes <= bytes,
			  "a request is in flight past the disk's new end");
	}
	if (bytes < disk.bytes)
		media_erase(bytes, disk.bytes - bytes);
	for (u64 nr = disk.bytes / SZ_4K; nr < bytes / SZ_4K; nr++)
		history[nr] = (typeof(*history)){};
	disk.bytes = bytes;
}

static u64 disk_bytes(struct store_host *host)
{
	return disk.bytes;
}

static void report(struct store_host *host, enum store_report level, const char *text)
{
	size_t used = strlen(disk.reports);

	sim_trace("store says: %s", text);
	scnprintf(disk.reports + used, sizeof(disk.reports) - used, "%s\n", text);
	disk.damage_reports += level == STORE_DAMAGE;
}

void disk_reset(u64 bytes, u8 blank)
{
	disk = (struct disk){
		.host = {
			.submit = submit,
			.disk_bytes = disk_bytes,
			.report = report,
			.sector_bytes = 512,
			.can_discard = true,
		},
		.segment_bytes = SZ_64K,
		.latency = 100,
		.digest_data = disk.digest_data,
	};
	nr_requests = 0;
	next_id = 0;
	disk_mend();
	crash_mark = 0;
	trigger.kinds = 0;
	disk_resize(bytes);
	media_reset(blank);
}
