// SPDX-License-Identifier: GPL-2.0
/* Directed tests of what a volume remembers for its own upkeep: its scrubs, and how it grows. */
#include "script.h"

#define SCRUBBED_SECTORS	(8 * PACKED_LEAF)
#define SCRUBBED_BLOCKS		DIV_ROUND_UP(SCRUBBED_SECTORS, BLOCK)

static unsigned int events;

static void count_event(struct store_host *host)
{
	events++;
}

static u64 tell_time(struct store_host *host)
{
	return 1800000000;
}

/* It verifies nothing, since some of the data is damaged. */
static void cut_power(void)
{
	rig_cut(LOSE_EVERYTHING);
	open_volume();
}

/* Scrubs */

/* A scrub takes minutes here, and finds one error at its start and one at its end. */
static void begin_slow_scrub(void)
{
	u64 first, last;

	new_packed_volume(1, 80, SZ_1M);
	set_at_rest_off();
	put_and_flush(0, SCRUBBED_SECTORS, TEXTURE_NOISE);
	first = find_block(0).address;
	last = find_block(SCRUBBED_SECTORS / GRAIN - 1).address;
	close_volume();
	flip_bit(first + 100);
	flip_bit(last + 100);
	open_volume();
	disk.host.seconds = tell_time;
	MUST(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why));
	disk.latency = 4 * SECOND;
}

static void await_scrubbed(u64 blocks)
{
	while (rig_info().sweep_state == STORE_SWEEP_RUNNING && rig_info().sweep_done_blocks < blocks)
		sim_sleep(SECOND / 100);
}

/* It goes on from at least @blocks, and ends as if it had never stopped. */
static void expect_scrub_goes_on(u64 blocks)
{
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_RUNNING);
	EXPECT(rig_info().sweep_done_blocks >= blocks);
	EXPECT_EQ(rig_info().last_scrub_seconds, 0);
	disk.latency = SECOND / 1000;
	await_scrubbed(U64_MAX);
	sim_sleep(SECOND / 2);
	cut_power();
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_IDLE);
	EXPECT_EQ(rig_info().last_scrub_seconds, 1800000000);
	EXPECT_EQ(rig_info().last_scrub_blocks, SCRUBBED_BLOCKS);
	EXPECT_EQ(rig_info().last_scrub_errors, 2);
}

static void a_scrub_goes_on_after_a_close(void)
{
	begin_slow_scrub();
	await_scrubbed(SCRUBBED_BLOCKS / 8);
	close_volume();
	rig.options.read_only = true;
	open_volume();
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_IDLE);
	close_volume();
	rig.options.read_only = false;
	open_volume();
	expect_scrub_goes_on(SCRUBBED_BLOCKS / 8);
}

static void a_scrub_goes_on_after_a_power_cut(void)
{
	begin_slow_scrub();
	cut_power();
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_RUNNING);
	await_scrubbed(SCRUBBED_BLOCKS * 3 / 4);
	cut_power();
	expect_scrub_goes_on(SCRUBBED_BLOCKS / 4);
}

static void a_scrub_that_was_stopped_stays_so(void)
{
	begin_slow_scrub();
	MUST(store_sweep_stop(rig.store, &rig.why));
	cut_power();
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_IDLE);
	EXPECT_EQ(rig_info().last_scrub_seconds, 0);
}

/* Growth */

static int try_set_growth(u64 kinds, u64 step_bytes, u64 limit_bytes)
{
	return store_set_growth(rig.store, &(struct store_growth){ kinds, step_bytes, limit_bytes }, &rig.why);
}

/* Whether it is so, and the host has heard of it once, or not at all. */
static void expect_due(u64 kinds, unsigned int new_events)
{
	sim_sleep(5 * SECOND);
	EXPECT_EQ(rig_info().grow_due, kinds);
	EXPECT_EQ(events, new_events);
	events = 0;
}

static void begin_growing(u64 kinds)
{
	new_packed_volume(1, 100, 0);
	disk.host.event = count_event;
	events = 0;
	MUST(try_set_growth(kinds, 0, 0));
	expect_due(0, 0);
}

static void earning_raises_one_event_per_step(void)
{
	begin_growing(STORE_GROW_EARNED);
	for (unsigned int step = 0; step < 2; step++) {
		put_and_flush(step * 2 * PACKED_LEAF, 2 * PACKED_LEAF, TEXTURE_RUNS);
		expect_due(STORE_GROW_EARNED, 1);
		MUST(store_resize_logical(rig.store, rig_info().earned_bytes / 512, false, false,
					  &rig.why));
		expect_due(0, 0);
	}
}

static void a_volume_that_cannot_run_out_wants_disk_only_if_it_earns(void)
{
	begin_growing(STORE_GROW_DISK);
	put_and_flush(0, rig_info().logical_bytes / 512, TEXTURE_NOISE);
	expect_due(0, 0);
	MUST(try_set_growth(STORE_GROW_ALL, 0, 0));
	expect_due(STORE_GROW_DISK, 1);
	EXPECT_EQ(rig_info().space, STORE_SPACE_OK);

	disk.bytes = rig_disk_bytes(200);
	MUST(store_resize_physical(rig.store, disk.bytes, &rig.why));
	/* A resize has events of its own. */
	events = 0;
	expect_due(STORE_GROW_EARNED, 1);
}

static void growth_is_kept_and_forbids_shrinking(void)
{
	begin_growing(0);
	MUST(try_set_growth(STORE_GROW_ALL, SZ_1M, SZ_1G));
	cut_power();
	EXPECT_EQ(rig_info().grow_kinds, STORE_GROW_ALL);
	EXPECT_EQ(rig_info().grow_step_bytes, SZ_1M);
	EXPECT_EQ(rig_info().grow_limit_bytes, SZ_1G);
	REFUSED(store_resize_logical(rig.store, GRAIN, true, true, &rig.why), -EINVAL, "--auto-grow off");
	REFUSED(store_resize_physical(rig.store, rig_disk_bytes(90), &rig.why), -EINVAL, "--auto-grow off");
	MUST(store_resize_physical(rig.store, rig_disk_bytes(100), &rig.why));
	MUST(try_set_growth(0, 0, 0));
	MUST(store_resize_logical(rig.store, GRAIN, true, true, &rig.why));
	MUST(store_resize_physical(rig.store, rig_disk_bytes(90), &rig.why));
}

static void bad_growth_is_refused(void)
{
	struct store_info info;

	begin_growing(0);
	REFUSED(try_set_growth(STORE_GROW_ALL + 1, 0, 0), -EINVAL, "no such way");
	REFUSED(try_set_growth(STORE_GROW_DISK, SZ_1M, U64_MAX), -EINVAL, "no such way");
	REFUSED(try_set_growth(STORE_GROW_DISK, SZ_1M, 0), -EINVAL, "both a step and a limit");
	new_volume(1, 40, 0);
	REFUSED(try_set_growth(STORE_GROW_DISK, 0, 0), -EOPNOTSUPP, "upgrade");
	rig.format.growth.kinds = STORE_GROW_EARNED;
	REFUSED(store_plan(&rig.format, disk.bytes, &info, &rig.why), -EOPNOTSUPP, "upgrade");
}

void run_upkeep_tests(void)
{
	RUN(a_scrub_goes_on_after_a_close);
	RUN(a_scrub_goes_on_after_a_power_cut);
	RUN(a_scrub_that_was_stopped_stays_so);
	RUN(earning_raises_one_event_per_step);
	RUN(a_volume_that_cannot_run_out_wants_disk_only_if_it_earns);
	RUN(growth_is_kept_and_forbids_shrinking);
	RUN(bad_growth_is_refused);
}
