// SPDX-License-Identifier: GPL-2.0
/* The rows. Unless one says otherwise, its volume has default settings and is aged. */
#include <linux/kernel.h>

#include "tests/sim/scheduler.h"
#include "device.h"
#include "holds.h"
#include "load.h"
#include "measure.h"
#include "memory.h"
#include "rows.h"
#include "volume.h"

#define GIB		((u64)SZ_1G)
#define RANDOM_DEPTH	32
#define IN_ORDER_DEPTH	4
/* Enough for some checkpoints, whose overlays hold up to 49,152 entries. */
#define WARM_UP_WRITES	100000
#define TIMED_REQUESTS	300000

u64 rows_percent = 100;

static u64 scaled(u64 amount)
{
	return max(amount * rows_percent / 100, 1);
}

static struct load at_random(enum store_op op, u64 count)
{
	return (struct load){ op, AT_RANDOM, SZ_4K, RANDOM_DEPTH, .count = count };
}

static struct load in_order(enum store_op op, u64 start, u64 bytes)
{
	return (struct load){ op, IN_ORDER, SZ_1M, IN_ORDER_DEPTH, start,
			      .count = DIV_ROUND_UP(bytes, SZ_1M) };
}

static struct load run(struct load load)
{
	load_run(&load);
	return load;
}

static u64 large_discard_bytes(void)
{
	return round_down(min(scaled(16 * GIB), volume_info().logical_bytes / 4), SZ_4K);
}

static struct load discard(u64 bytes)
{
	return run((struct load){ STORE_DISCARD, IN_ORDER, bytes, 1, .count = 1 });
}

static u64 all_requests_below(void)
{
	return device_requests(STORE_READ) + device_requests(STORE_WRITE) +
	       device_requests(STORE_FLUSH) + device_requests(STORE_DISCARD);
}

static void make_80_percent_live(void)
{
	volume_size_for_live(80);
	volume_make(AGE_STEADY);
}

/* Speed */

static void discard_stall(void *unused)
{
	struct load writes;

	volume_make(AGE_ROOMY);
	measure_begin();
	discard(large_discard_bytes());
	measure_figure("the discard itself, s", 3, measure_seconds());
	writes = run(at_random(STORE_WRITE, scaled(WARM_UP_WRITES)));
	measure_figure("longest wait of a write after it, s", 3, (double)writes.longest_us / SECOND);
	measure_end(writes.done);
}

static void time_writes(struct load writes)
{
	measure_begin();
	load_run(&writes);
	load_flush();
	if (writes.order == AT_RANDOM)
		measure_figure("4 KiB writes a second", 0, writes.done / measure_seconds());
	else
		measure_figure("MiB a second", 0, writes.done / measure_seconds());
	measure_figure("bytes written below for each byte", 2,
		       (double)device_bytes(STORE_WRITE) / (writes.done * writes.bytes));
	measure_figure("longest wait of a write, s", 3, (double)writes.longest_us / SECOND);
	measure_end(writes.done);
}

static void time_random_writes(void)
{
	run(at_random(STORE_WRITE, scaled(WARM_UP_WRITES)));
	time_writes(at_random(STORE_WRITE, scaled(TIMED_REQUESTS)));
}

static void random_write(void *unused)
{
	volume_make(AGE_ROOMY);
	time_random_writes();
}

static void random_write_steady(void *unused)
{
	volume_make(AGE_STEADY);
	time_random_writes();
}

static void random_write_80(void *unused)
{
	make_80_percent_live();
	time_random_writes();
}

static void time_overwrite(enum ageing ageing)
{
	u64 warm_up = round_up(scaled(GIB / 2), SZ_1M);

	volume_make(ageing);
	run(in_order(STORE_WRITE, 0, warm_up));
	time_writes(in_order(STORE_WRITE, warm_up, scaled(4 * GIB)));
}

static void sequential_write(void *unused)
{
	time_overwrite(AGE_ROOMY);
}

static void sequential_steady(void *unused)
{
	time_overwrite(AGE_STEADY);
}

/* Crashes. The worst moment is just before a checkpoint, which leaves the longest log. */

static void write_until_crash(void)
{
	device_halts_at_checkpoint = true;
	run(at_random(STORE_WRITE, 0));
}

static void crash_in_writes(void *unused)
{
	volume_make(AGE_ROOMY);
	run(at_random(STORE_WRITE, scaled(WARM_UP_WRITES)));
	write_until_crash();
}

static void crash_in_overwrite(void *unused)
{
	struct load writes = in_order(STORE_WRITE, 0, 0);

	volume_make(AGE_ROOMY);
	load_start(&writes);
	while (writes.done < scaled(512))
		sim_sleep(MILLISECOND);
	device_halts_at_checkpoint = true;
	load_wait(&writes);
}

static void crash_after_discard(void *unused)
{
	volume_make(AGE_ROOMY);
	device_halts_at_checkpoint = true;
	discard(large_discard_bytes());
	load_flush();
	write_until_crash();
}

static void open_after_crash(void *unused)
{
	volume.store = NULL;
	measure_begin();
	volume_open();
	measure_figure("opening, s", 3, measure_seconds());
	measure_end(1);
}

/* Locks */

static void time_holds(enum store_op op)
{
	struct holds_summary holds;
	double requests;

	run(at_random(op, scaled(WARM_UP_WRITES)));
	measure_begin();
	requests = run(at_random(op, scaled(TIMED_REQUESTS))).done;
	holds = holds_summarize();
	measure_figure("holds of global locks for each request", 3, holds.global_holds / requests);
	measure_figure("the busiest global lock is held for each, us", 3,
		       holds.busiest_global_ns / 1e3 / requests);
	measure_figure("the busiest shard of another, us", 3, holds.busiest_shard_ns / 1e3 / requests);
	measure_figure("so at most this many requests a second", 0,
		       requests * 1e9 / max(holds.busiest_global_ns, holds.busiest_shard_ns));
	measure_end(requests);
}

static void read_holds(void *unused)
{
	volume_make(AGE_ROOMY);
	time_holds(STORE_READ);
}

static void write_holds(void *unused)
{
	volume_make(AGE_ROOMY);
	time_holds(STORE_WRITE);
}

/* Frees and takes map pages and segments, cleans, and starts a scrub. */
static void longest_hold(void *unused)
{
	struct load reads = at_random(STORE_READ, scaled(WARM_UP_WRITES / 4));
	struct holds_summary holds;
	u64 requests;

	make_80_percent_live();
	/* The readers expect no zeros. */
	reads.start = round_down(large_discard_bytes() / 4, SZ_4K);
	measure_begin();
	requests = discard(reads.start).done;
	requests += run(at_random(STORE_WRITE, scaled(WARM_UP_WRITES))).done;
	requests += run(in_order(STORE_WRITE, 0, large_discard_bytes() / 16)).done;
	volume_start_scrub();
	requests += run(reads).done;
	holds = holds_summarize();
	measure_figure("longest hold of a lock that I/O needs, in this run, ms", 3,
		       holds.longest_ns / 1e6);
	if (!holds.is_second_run)
		return;
	measure_figure("the longest that both runs saw, ms", 3, holds.longest_repeated_ns / 1e6);
	measure_end(requests);
}

/* Memory */

static void busy_and_idle(void *unused)
{
	struct load reads = at_random(STORE_READ, 0);

	volume_make(AGE_ROOMY);
	reads.depth = max(RANDOM_DEPTH, 2 * volume.options.workers);
	load_start(&reads);
	run(at_random(STORE_WRITE, scaled(WARM_UP_WRITES / 2)));
	load_stop(&reads);
	run(in_order(STORE_WRITE, 0, scaled(GIB / 4)));
	volume_checkpoint();
	measure_figure("most memory while busy, MiB", 1, (double)memory_peak_bytes / SZ_1M);
	sim_sleep(120 * SECOND);
	sim_check(volume_info().memory_bytes < memory_bytes + SZ_1M,
		  "the store has memory from an allocator that memory.c does not watch");
	measure_figure("after two idle minutes, MiB", 1, (double)memory_bytes / SZ_1M);
}

static void memory_256_cpus(void *unused)
{
	volume.options.workers = store_default_workers(256);
	busy_and_idle(NULL);
}

/* Requests below */

static void discard_requests(void *unused)
{
	u64 bytes = round_up(scaled(4 * GIB), SZ_64K);

	volume.format.block_bytes = SZ_64K;
	volume.format.codecs.choice[0].id = CODEC_NONE;
	volume.format.logical_sectors = 3 * bytes >> STORE_SECTOR_SHIFT;
	volume.options.cache_bytes = SZ_256K;
	volume_make(AGE_NONE);
	run((struct load){ STORE_WRITE, SHUFFLED, SZ_64K, RANDOM_DEPTH, .count = 3 * bytes / SZ_64K });
	volume_checkpoint();

	measure_begin();
	discard(bytes);
	volume_checkpoint();
	measure_figure("requests below, up to the next checkpoint", 0, all_requests_below());
	measure_end(1);
}

static void read_back(void *unused)
{
	struct load reads = in_order(STORE_READ, 0, SZ_64M);

	volume_make(AGE_NONE);
	run(in_order(STORE_WRITE, 0, SZ_64M));
	volume_close();
	volume_open();

	reads.depth = 1;
	measure_begin();
	load_run(&reads);
	measure_figure("reads below", 0, device_requests(STORE_READ));
	measure_end(reads.done);
}

static void lone_write(void *unused)
{
	const u64 count = scaled(1000);

	volume_make(AGE_NONE);
	measure_begin();
	for (u64 i = 0; i < count; i++) {
		run(at_random(STORE_WRITE, 1));
		load_flush();
	}
	measure_figure("writes below for each", 2, (double)device_requests(STORE_WRITE) / count);
	measure_figure("flushes below for each", 2, (double)device_requests(STORE_FLUSH) / count);
	measure_end(count);
}

/* A scrub beside other I/O */

struct speeds {
	double scrub;
	double reader;
};

/* The first second lets the store notice the reader. */
static struct speeds time_speeds(struct load reader, u64 time_us)
{
	struct speeds speeds;
	u64 blocks, reads;

	load_start(&reader);
	sim_sleep(scaled(SECOND));
	blocks = volume_info().sweep_done_blocks;
	reads = reader.done;
	measure_begin();
	sim_sleep(scaled(time_us));
	speeds.scrub = (volume_info().sweep_done_blocks - blocks) / measure_seconds();
	speeds.reader = (reader.done - reads) / measure_seconds();
	measure_end(max(reader.done - reads, 1));
	load_stop(&reader);
	return speeds;
}

static struct speeds time_scrub(struct load reader, u64 time_us)
{
	struct speeds speeds;

	volume_start_scrub();
	speeds = time_speeds(reader, time_us);
	sim_check(volume_info().sweep_state == STORE_SWEEP_RUNNING,
		  "the scrub ended too soon to be timed; use a larger size");
	volume_stop_scrub();
	return speeds;
}

static void scrub(void *unused)
{
	struct load heavy = at_random(STORE_READ, 0), light = heavy, none = heavy;
	struct speeds alone, beside;

	none.depth = 0;
	light.depth = 1;
	light.pause_us = SECOND / 100;
	volume_make(AGE_ROOMY);

	alone = time_scrub(none, 2 * SECOND);
	measure_figure("blocks a second, alone", 0, alone.scrub);
	beside = time_scrub(light, 2 * SECOND);
	measure_figure("beside 100 reads a second, as a ratio to that", 3,
		       beside.scrub / alone.scrub);
	beside = time_scrub(heavy, SECOND);
	measure_figure("beside reads at depth 32", 3, beside.scrub / alone.scrub);
	measure_figure("those reads, as a ratio to their speed alone", 3,
		       beside.reader / time_speeds(heavy, SECOND).reader);
}

/* The model's own check: the store, which counts for itself, must agree with the aged volume. */
static void self_check(void *unused)
{
	struct store_info info;

	make_80_percent_live();
	run(at_random(STORE_WRITE, scaled(WARM_UP_WRITES)));
	run(in_order(STORE_READ, 0, round_down(volume_info().logical_bytes, SZ_1M)));
	info = volume_info();
	sim_check(info.cleaned_segments, "the cleaner did not run");
	measure_figure("live share of the room, %", 1,
		       100.0 * info.used_bytes / volume_room_bytes());

	discard(info.logical_bytes);
	volume_checkpoint();
	sim_check(!volume_info().live_bytes, "bytes are live in an empty volume");
	for (u64 nr = 0; nr < info.segments; nr++) {
		struct store_segment segment;

		sim_check(!store_get_segment(volume.store, nr, &segment) && !segment.live_bytes,
			  "segment %llu is not empty", nr);
	}
}

const struct row rows[] = {
	{ "self-check", "Clean, read and discard all of an aged volume", .run = self_check,
	  .disk_bytes = GIB },
	{ "discard-stall", "Random writes after a discard of 16 GiB", .run = discard_stall },
	{ "random-write", "4 KiB at depth 32, with no cleaning", .run = random_write },
	{ "random-write-steady", "The same once garbage has filled the disk", .run = random_write_steady },
	{ "random-write-80", "The same with 80% of the room live", .run = random_write_80 },
	{ "sequential-write", "Overwriting, 1 MiB at depth 4", .run = sequential_write },
	{ "sequential-steady", "The same once garbage has filled the disk", .run = sequential_steady },
	{ "crash-random", "Opening after a crash in random writes", .run = crash_in_writes,
	  .after_crash = open_after_crash },
	{ "crash-sequential", "The same in sequential writes", .run = crash_in_overwrite,
	  .after_crash = open_after_crash },
	{ "crash-discard", "The same after a discard of 16 GiB", .run = crash_after_discard,
	  .after_crash = open_after_crash },
	{ "holds-read-cached", "Locks in random reads, with all of the map cached", .run = read_holds,
	  .disk_bytes = 2 * GIB, .times_locks = true },
	{ "holds-write-cached", "The same in random writes", .run = write_holds,
	  .disk_bytes = 2 * GIB, .times_locks = true },
	{ "holds-read", "Locks in random reads", .run = read_holds, .times_locks = true },
	{ "holds-write", "Locks in random writes", .run = write_holds, .times_locks = true },
	{ "holds-longest", "The longest hold in mixed work", .run = longest_hold, .times_locks = true,
	  .runs_twice = true },
	{ "memory", "Busy and idle", .run = busy_and_idle },
	{ "memory-256-cpus", "The same on a host with 256 CPUs", .run = memory_256_cpus },
	{ "scrub", "Alone, and beside light and heavy reading", .run = scrub },
	{ "requests-discard", "Discard 4 of 12 GiB in raw 64 KiB blocks, with a 256 KiB cache",
	  .run = discard_requests, .disk_bytes = 16 * GIB },
	{ "requests-read", "Read back 64 MiB that were written in order", .run = read_back,
	  .disk_bytes = 16 * GIB },
	{ "requests-flush", "A lone 4 KiB write and a flush", .run = lone_write, .disk_bytes = 16 * GIB },
	{ }
};
