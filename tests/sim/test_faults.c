// SPDX-License-Identifier: GPL-2.0
/* Directed tests of faults that pass: each must cost nothing once it is over. */
#include "tests/unit/store_inside.h"
#include "tests/unit/store_inside.h"
#include "script.h"

#define BLOCKS		COLD_BLOCKS
#define VICTIM		6

static void expect_no_harm(void)
{
	struct store_info info;

	put_and_flush(BLOCKS * BLOCK, GROUP, TEXTURE_TEXT);
	checkpoint();
	info = rig_info();
	EXPECT_EQ(info.mode, STORE_READ_WRITE);
	EXPECT(disk.failures && !info.disk_errno && !info.stalled_blocks);
	EXPECT(!info.checksum_errors && !info.damaged_segments);
	MUST(rig_verify(false));
	cut_and_open(LOSE_EVERYTHING);
}

/* Reads */

static void a_write_beside_a_record_that_is_unreadable_for_a_second_loses_nothing(void)
{
	for (int medium = 0; medium < 2; medium++) {
		new_cold_volume();
		fail_reads_for(find_block(VICTIM).address, medium ? IO_BAD_MEDIUM : IO_FAIL, SECOND);
		put_and_flush(VICTIM * BLOCK + 1, 1, TEXTURE_NOISE);
		expect_no_harm();
	}
}

static void a_failed_read_does_not_make_its_neighbour_look_damaged(void)
{
	for (u64 seed = 0; seed < 16; seed++) {
		new_cold_volume();
		dice_state += seed;
		fail_reads_for(find_block(1).address + find_block(1).bytes - 1, IO_FAIL, SECOND);
		EXPECT_EQ(rig_read(0, GROUP), -EIO);
		EXPECT_EQ(rig_info().checksum_errors, 0);
	}
}

static void a_write_beside_a_record_that_stays_unreadable_is_kept_and_fails_flushes(void)
{
	new_cold_volume();
	fail_reads_for(find_block(VICTIM).address + 1, IO_FAIL, 60 * SECOND);
	put(VICTIM * BLOCK + 1, 1, TEXTURE_NOISE);
	EXPECT_EQ(rig_flush(), -EIO);
	EXPECT(rig_info().stalled_blocks);
	EXPECT(store_checkpoint(rig.store, &rig.why) && strstr(rig.why.text, "cannot be stored"));
	MUST(rig_read(VICTIM * BLOCK + 1, 1));
	put(BLOCKS * BLOCK, 100 * GROUP, TEXTURE_TEXT);
	EXPECT_EQ(rig_flush(), -EIO);
	sim_sleep(60 * SECOND);
	expect_no_harm();
}

static void overwriting_or_discarding_a_stalled_block_ends_its_stall(void)
{
	for (int discard = 0; discard < 2; discard++) {
		new_cold_volume();
		make_bad_sector(find_block(VICTIM).address);
		put(VICTIM * BLOCK + 1, 1, TEXTURE_NOISE);
		EXPECT_EQ(rig_flush(), -EIO);
		if (discard)
			MUST(rig_discard(0, BLOCKS * BLOCK, false));
		else
			put(0, BLOCKS * BLOCK, TEXTURE_RUNS);
		expect_no_harm();
	}
}

static void a_stop_says_that_a_stalled_write_is_lost_and_keeps_the_old_record(void)
{
	new_cold_volume();
	make_bad_sector(find_block(VICTIM).address);
	put(VICTIM * BLOCK + 1, 1, TEXTURE_NOISE);
	EXPECT_EQ(rig_stop(), -EIO);
	EXPECT_EQ(rig_info().mode, STORE_DEGRADED);
	cut_and_open(LOSE_NOTHING);
}

static void writes_fail_and_do_not_hang_when_stalled_blocks_fill_the_cache(void)
{
	int error = 0;

	new_cold_volume();
	intercept(IO_READ, IO_FAIL, 0, U32_MAX);
	for (u64 i = 0; !error && i < BLOCKS; i += 2)
		error = try_put(i * BLOCK, 1, TEXTURE_NOISE);
	EXPECT_EQ(error, -EIO);
	disk.filter = NULL;
	sim_sleep(SECOND);
	expect_no_harm();
}

static void a_medium_that_stays_bad_costs_only_the_sectors_that_were_not_written(void)
{
	new_cold_volume();
	fail_reads_for(find_block(VICTIM).address, IO_BAD_MEDIUM, FOR_EVER);
	put_and_flush(VICTIM * BLOCK + 1, 1, TEXTURE_NOISE);
	disk.filter = NULL;
	MUST(rig_read(VICTIM * BLOCK + 1, 1));
	EXPECT_EQ(rig_read(VICTIM * BLOCK, 1), -EIO);
	MUST(rig_read(0, VICTIM * BLOCK));
}

static void an_unreadable_map_page_fails_reads_and_degrades_nothing(void)
{
	for (u64 time = SECOND; time <= 60 * SECOND; time *= 60) {
		for (unsigned int level = 0; level < DISK_MAP_LEVELS; level++) {
			new_cold_volume();
			fail_reads_for(first_page_address(TREE_MAP, level), IO_FAIL, time);
			EXPECT_EQ(rig_read(0, 1), -EIO);
			EXPECT_EQ(rig_read(0, MAX_SECTORS), -EIO);
			EXPECT_EQ(rig_discard(0, GROUP, false), -EIO);
			put(0, GROUP, TEXTURE_NOISE);
			EXPECT_EQ(rig_flush(), time < PATIENCE ? 0 : -EIO);
			sim_sleep(time);
			expect_no_harm();
		}
	}
}

static void the_upkeep_waits_for_a_disk_that_gives_no_reads(void)
{
	for (u64 time = SECOND; time <= 60 * SECOND; time *= 60) {
		new_cold_volume();
		close_volume();
		rig.options.cache_bytes = SZ_1M;
		open_volume();
		intercept(IO_READ, IO_FAIL, 0, U32_MAX);
		MUST(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why));
		sim_sleep(time);
		EXPECT_EQ(rig_info().disk_errno, time < PATIENCE ? 0 : EIO);
		intercept(IO_READ, IO_PASS, 0, 0);
		MUST(store_sweep_stop(rig.store, &rig.why));
		EXPECT_EQ(rig_info().sweep_errors, 0);

		/* So that the next checkpoint must read some pages. */
		MUST(as_owner(rig.store, forget_space_map));
		put_and_flush(0, GROUP, TEXTURE_NOISE);
		intercept(IO_READ, IO_FAIL, 0, U32_MAX);
		sim_sleep(SECOND + time);
		EXPECT_EQ(rig_info().disk_errno, time < PATIENCE ? 0 : EIO);
		disk.filter = NULL;
		expect_no_harm();
	}
}

static void sweeps_count_no_error_for_a_read_that_fails_for_a_second(void)
{
	for (int i = 0; i < 5; i++) {
		u64 record, address;

		new_cold_volume();
		record = find_block(VICTIM).address;
		close_volume();
		open_volume();
		address = i == 4 ? tail_super() : i / 2 ? first_page_address(TREE_MAP, 0) : record;
		fail_reads_for(address, IO_FAIL, SECOND);
		EXPECT_EQ(sweep(i % 2 ? STORE_SWEEP_RECOMPRESS : STORE_SWEEP_SCRUB).sweep_errors, 0);
		EXPECT_EQ(rig_info().sweep_done_blocks, BLOCKS);
		expect_no_harm();
	}
}

static void the_cleaner_sits_out_a_read_that_fails_for_seconds(void)
{
	new_volume(1, 32, 0);
	put_and_flush(0, BLOCKS * BLOCK, TEXTURE_NOISE);
	fail_reads_for(find_block(VICTIM).address, IO_FAIL, 4 * SECOND);
	MUST(rig_discard(0, VICTIM * BLOCK, false));
	MUST(rig_discard((VICTIM + 2) * BLOCK, BLOCKS * BLOCK, false));
	sim_sleep(10 * SECOND);
	EXPECT(rig_info().cleaned_segments);
	expect_no_harm();
}

static void a_recovery_sits_out_a_read_that_fails_for_a_second(void)
{
	for (int in_map = 0; in_map < 2; in_map++) {
		u64 address;

		new_cold_volume();
		put_and_flush(0, GROUP, TEXTURE_NOISE);
		address = in_map ? first_page_address(TREE_MAP, 0) : find_block(0).address;
		rig_cut(LOSE_NOTHING);
		fail_reads_for(address, IO_FAIL, SECOND);
		open_volume();
		expect_no_harm();
	}
}

/* Writes */

static void any_write_that_fails_for_a_while_is_repeated(void)
{
	static const unsigned int kinds[] = { IO_LOG, IO_MAP, IO_CHECKPOINT, IO_MOVES };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(kinds); i++) {
		new_volume(i, 32, 0);
		disk.host.has_fua = i % 2;
		intercept(kinds[i / 2], IO_FAIL, 0, 3);
		put_and_flush(0, GROUP, TEXTURE_TEXT);
		churn(0, 60 * GROUP, 3);
		expect_no_harm();
	}
}

static void a_disk_that_stays_away_fails_writes_until_it_is_back(void)
{
	u64 began;

	new_cold_volume();
	intercept(IO_WRITES, IO_FAIL, 0, U32_MAX);
	put(0, GROUP, TEXTURE_NOISE);
	began = sim_now;
	EXPECT_EQ(rig_flush(), -EIO);
	EXPECT(sim_now - began > PATIENCE - SECOND && sim_now - began < PATIENCE + SECOND);
	EXPECT_EQ(rig_info().disk_errno, EIO);
	EXPECT_EQ(try_put(GROUP, GROUP, TEXTURE_NOISE), -EIO);
	EXPECT_EQ(store_set_low_water(rig.store, 20, &rig.why), -EIO);
	EXPECT(strstr(rig.why.text, "keeps failing"));
	EXPECT(rig_info().io_errors);
	REPORTED("failed a write at byte");
	REPORTED("has been failing for 5 s");
	MUST(rig_verify(false));
	sim_sleep(600 * SECOND);
	disk.filter = NULL;
	expect_no_harm();
	REPORTED("and writes go on");
}

static void a_disk_that_runs_out_says_no_space_and_goes_on_with_room(void)
{
	static const unsigned int kinds[] = { IO_WRITES, IO_MAP, IO_CHECKPOINT, IO_MOVES };

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		int error;

		new_volume(i, 32, 0);
		intercept(kinds[i], IO_NO_SPACE, 0, U32_MAX);
		do {
			error = try_put(below(60) * GROUP, GROUP, TEXTURE_NOISE);
		} while (!error);
		EXPECT_EQ(error, -ENOSPC);
		EXPECT_EQ(rig_info().space, STORE_SPACE_FULL);
		EXPECT_EQ(store_checkpoint(rig.store, &rig.why), -ENOSPC);
		EXPECT(strstr(rig.why.text, "disk below"));
		sim_sleep(600 * SECOND);
		MUST(rig_verify(false));
		EXPECT(!rig_info().io_errors && rig_info().no_space_errors);
		REPORTED("has run out of space");
		disk.filter = NULL;
		expect_no_harm();
	}
}

static void a_volume_opens_on_a_disk_that_has_run_out(void)
{
	new_cold_volume();
	put_and_flush(0, GROUP, TEXTURE_NOISE);
	rig_cut(LOSE_NOTHING);
	intercept(IO_WRITES, IO_NO_SPACE, 0, U32_MAX);
	open_volume();
	EXPECT_EQ(rig_info().disk_errno, ENOSPC);
	MUST(rig_verify(false));
	EXPECT_EQ(try_put(0, GROUP, TEXTURE_TEXT), -ENOSPC);
	sim_sleep(SECOND / 10);
	disk.filter = NULL;
	expect_no_harm();
}

static enum io_verdict hold_checkpoint(const struct store_io *io, enum io_kind kind)
{
	return kind == IO_CHECKPOINT ? IO_HOLD : IO_PASS;
}

static void write_and_flush(void)
{
	put_and_flush(0, GROUP, TEXTURE_TEXT);
}

static void a_volume_that_opened_in_a_fault_logs_nothing_before_its_new_epoch(void)
{
	u64 writes;

	new_cold_volume();
	put_and_flush(0, GROUP, TEXTURE_NOISE);
	rig_cut(LOSE_NOTHING);
	intercept(IO_WRITES, IO_NO_SPACE, 0, U32_MAX);
	open_volume();
	sim_sleep(SECOND / 10);
	disk.filter = hold_checkpoint;
	sim_sleep(SECOND);
	EXPECT(disk.held && !rig_info().disk_errno);

	writes = disk.requests[STORE_WRITE];
	in_background(write_and_flush);
	EXPECT(!background_ends_within(2 * SECOND));
	EXPECT_EQ(disk.requests[STORE_WRITE], writes);
	disk.filter = NULL;
	disk_release();
	EXPECT(background_ends_within(SECOND));
	expect_no_harm();
}

static void a_stop_waits_for_a_short_fault_and_gives_up_on_a_long_one(void)
{
	for (unsigned int tries = 3; tries <= 3000; tries *= 1000) {
		new_cold_volume();
		intercept(IO_LOG, IO_NO_SPACE, 0, tries);
		put(0, GROUP, TEXTURE_NOISE);
		EXPECT_EQ(rig_stop(), tries == 3 ? 0 : -EIO);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void a_flush_that_may_have_lost_writes_leaves_the_volume_readable(void)
{
	for (unsigned int skip = 0; skip < 4; skip++) {
		new_cold_volume();
		put(0, GROUP, TEXTURE_NOISE);
		intercept(IO_FLUSH, IO_FAIL, skip, 1);
		EXPECT_EQ(store_checkpoint(rig.store, &rig.why), -EIO);
		EXPECT_EQ(rig_info().mode, STORE_DEGRADED);
		EXPECT_EQ(try_put(0, GROUP, TEXTURE_TEXT), -EROFS);
		EXPECT_EQ(rig_flush(), -EIO);
		MUST(rig_verify(false));
		cut_and_open(LOSE_SOME_SECTORS);
	}
}

static void a_flush_that_fails_with_nothing_at_stake_is_repeated(void)
{
	new_cold_volume();
	EXPECT_EQ(rig_stop(), 0);
	intercept(IO_FLUSH, IO_FAIL, 0, 2);
	MUST(rig_start());
	expect_no_harm();
}

/* A volume that is being written to */

/* Each read of a checkpoint finds other bytes, as if it were being rewritten. */
static enum io_verdict tear_checkpoints(const struct store_io *io, enum io_kind kind)
{
	static unsigned int reads;

	if (io->offset == DISK_CHECKPOINT_OFFSET && ++reads % 4 == 0)
		disk.filter = NULL;
	if (disk.filter && io->offset > DISK_END_BYTES)
		flip_bit(tail_super() + DISK_CHECKPOINT_OFFSET + 1000 + reads);
	return disk.filter && io->offset == DISK_CHECKPOINT_OFFSET ? IO_GARBLE : IO_PASS;
}

static void checkpoints_that_change_under_a_probe_are_read_again(void)
{
	struct store_info info;

	new_cold_volume();
	close_volume();
	disk.filter = tear_checkpoints;
	MUST(store_probe(&disk.host, &info, &rig.why));

	flip_bit(DISK_CHECKPOINT_OFFSET + 100);
	EXPECT_EQ(store_probe(&disk.host, &info, &rig.why), -EUCLEAN);
	make_bad_sector(DISK_CHECKPOINT_OFFSET);
	EXPECT_EQ(store_probe(&disk.host, &info, &rig.why), -EIO);
}

/* Faults that do not pass */

static void a_scrub_counts_a_record_that_stays_unreadable_whatever_the_errno(void)
{
	for (int again = 0; again < 2; again++) {
		new_cold_volume();
		fail_reads_for(find_block(VICTIM).address + 600, again ? IO_AGAIN : IO_FAIL, FOR_EVER);
		EXPECT(sweep(STORE_SWEEP_SCRUB).sweep_errors);
		EXPECT_EQ(rig_info().checksum_errors, 0);
	}
}

static void a_stop_ends_a_scrub_that_waits_for_the_disk(void)
{
	new_cold_volume();
	find_block(0);
	intercept(IO_READ, IO_FAIL, 0, U32_MAX);
	MUST(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why));
	sim_sleep(SECOND);
	MUST(rig_stop());
	EXPECT_EQ(rig_info().mode, STORE_DEGRADED);
}

static enum io_verdict fail_log_and_first_page(const struct store_io *io, enum io_kind kind)
{
	if (kind == IO_READ && io->bytes == SZ_64K)
		intercept(IO_READ, IO_FAIL, 0, U32_MAX);
	return disk.filter == fail_log_and_first_page ? IO_PASS : IO_FAIL;
}

static void a_disk_that_gives_nothing_is_not_read_page_by_page(void)
{
	new_cold_volume();
	rig_cut(LOSE_NOTHING);
	disk.filter = fail_log_and_first_page;
	EXPECT_EQ(try_open(), -EIO);
	EXPECT(disk.failures < 2 * SZ_64K / SZ_4K);
}

static enum io_verdict fail_checkpoints_after_flush(const struct store_io *io, enum io_kind kind)
{
	static u64 flushes;

	if (kind == IO_FLUSH)
		flushes = disk.requests[STORE_FLUSH];
	return flushes == disk.requests[STORE_FLUSH] && kind == IO_READ &&
	       (io->offset == DISK_CHECKPOINT_OFFSET || io->offset > tail_super()) ? IO_FAIL : IO_PASS;
}

static void no_epoch_begins_while_neither_checkpoint_can_be_read(void)
{
	u64 writes;

	new_cold_volume();
	close_volume();
	writes = disk.requests[STORE_WRITE];
	disk.filter = fail_checkpoints_after_flush;
	MUST(try_open());
	REPORTED("cannot read either checkpoint");
	EXPECT_EQ(disk.requests[STORE_WRITE], writes);
}

static void a_control_call_does_not_queue_behind_one_that_a_fault_holds_up(void)
{
	new_cold_volume();
	intercept(IO_CHECKPOINT, IO_NO_SPACE, 0, U32_MAX);
	REFUSED(store_set_low_water(rig.store, 20, &rig.why), -ENOSPC, "may yet take effect");
	REFUSED(store_set_low_water(rig.store, 30, &rig.why), -ENOSPC, "give it room");
	disk.filter = NULL;
	sim_sleep(SECOND);
	checkpoint();
	cut_and_open(LOSE_EVERYTHING);
	EXPECT_EQ(rig_info().low_water_percent, 20);
}

static bool degrade_first;

/* From here on a write either may not be tried, or fails until that degrades the volume. */
static int doom_writes(struct upkeep *u)
{
	if (degrade_first)
		runtime_degrade(u->rt, "a test says so");
	fault_lose_patience(u->rt);
	intercept(IO_WRITES, IO_FAIL, 0, U32_MAX);
	return 0;
}

static int write_a_page(struct upkeep *u)
{
	struct cached_page *page;

	return tree_touch(u->trees, map_key(0), &page) ?: doom_writes(u) ?: tree_write(u->trees);
}

static int move_records(struct upkeep *u)
{
	return doom_writes(u) ?: cleaner_tidy(u);
}

static void a_degraded_volume_writes_nothing_and_trusts_no_failed_write(void)
{
	for (int i = 0; i < 4; i++) {
		new_volume(i, 32, 0);
		stop_background(rig.store);
		put_and_flush(0, BLOCKS * BLOCK, TEXTURE_NOISE);
		MUST(rig_discard(GROUP, BLOCKS * BLOCK, false));
		checkpoint();
		degrade_first = i % 2;
		EXPECT(as_owner(rig.store, i / 2 ? move_records : write_a_page) < 0);
		EXPECT_EQ(!disk.failures, degrade_first);
		MUST(rig_verify(false));
	}
}

static void a_disk_that_refuses_discards_gets_no_more_until_the_next_checkpoint(void)
{
	new_volume(1, 400, 0);
	put_and_flush(0, 1500 * GROUP, TEXTURE_NOISE);
	sim_sleep(5 * SECOND);
	intercept(IO_DISCARD, IO_NOT_SUPPORTED, 0, U32_MAX);
	MUST(rig_discard(0, 1500 * GROUP, false));
	checkpoint();
	sim_sleep(5 * SECOND);
	EXPECT_EQ(disk.failures, 1);
}

static void a_shrink_names_the_damaged_records_that_stop_it(void)
{
	new_volume(1, 64, SZ_1M);
	put_and_flush(0, 200 * GROUP, TEXTURE_NOISE);
	make_bad_sector(find_block(399).address);
	MUST(rig_discard(0, 199 * GROUP, false));
	REFUSED(store_resize_physical(rig.store, rig_disk_bytes(30), &rig.why), -EIO,
		"damaged records past the new end");
}

void run_fault_tests(void)
{
	RUN(a_write_beside_a_record_that_is_unreadable_for_a_second_loses_nothing);
	RUN(a_failed_read_does_not_make_its_neighbour_look_damaged);
	RUN(a_write_beside_a_record_that_stays_unreadable_is_kept_and_fails_flushes);
	RUN(overwriting_or_discarding_a_stalled_block_ends_its_stall);
	RUN(a_stop_says_that_a_stalled_write_is_lost_and_keeps_the_old_record);
	RUN(writes_fail_and_do_not_hang_when_stalled_blocks_fill_the_cache);
	RUN(a_medium_that_stays_bad_costs_only_the_sectors_that_were_not_written);
	RUN(an_unreadable_map_page_fails_reads_and_degrades_nothing);
	RUN(the_upkeep_waits_for_a_disk_that_gives_no_reads);
	RUN(sweeps_count_no_error_for_a_read_that_fails_for_a_second);
	RUN(the_cleaner_sits_out_a_read_that_fails_for_seconds);
	RUN(a_recovery_sits_out_a_read_that_fails_for_a_second);
	RUN(any_write_that_fails_for_a_while_is_repeated);
	RUN(a_disk_that_stays_away_fails_writes_until_it_is_back);
	RUN(a_disk_that_runs_out_says_no_space_and_goes_on_with_room);
	RUN(a_volume_opens_on_a_disk_that_has_run_out);
	RUN(a_volume_that_opened_in_a_fault_logs_nothing_before_its_new_epoch);
	RUN(a_stop_waits_for_a_short_fault_and_gives_up_on_a_long_one);
	RUN(a_flush_that_may_have_lost_writes_leaves_the_volume_readable);
	RUN(a_flush_that_fails_with_nothing_at_stake_is_repeated);
	RUN(checkpoints_that_change_under_a_probe_are_read_again);
	RUN(a_scrub_counts_a_record_that_stays_unreadable_whatever_the_errno);
	RUN(a_stop_ends_a_scrub_that_waits_for_the_disk);
	RUN(a_disk_that_gives_nothing_is_not_read_page_by_page);
	RUN(no_epoch_begins_while_neither_checkpoint_can_be_read);
	RUN(a_control_call_does_not_queue_behind_one_that_a_fault_holds_up);
	RUN(a_degraded_volume_writes_nothing_and_trusts_no_failed_write);
	RUN(a_disk_that_refuses_discards_gets_no_more_until_the_next_checkpoint);
	RUN(a_shrink_names_the_damaged_records_that_stop_it);
}
