// SPDX-License-Identifier: GPL-2.0
/* Directed tests of the log, of recovery, and of a disk that fails. */
#include "arena.h"
#include <string.h>

#include "script.h"

static void a_torn_frame_spares_the_flushed_one_before_it(void)
{
	for (u64 seed = 0; seed < 20; seed++) {
		struct store_io first;

		new_volume(seed, 32, 0);
		intercept(IO_LOG, IO_PASS, 0, 1);
		put_and_flush(0, 1, TEXTURE_EMPTY);
		first = intercepted;
		intercept(IO_LOG, IO_PASS, 0, 1);
		put(GROUP, 1, TEXTURE_EMPTY);
		while (!intercepted.bytes)
			sim_sleep(1);
		EXPECT(intercepted.offset >= first.offset + first.bytes);
		cut_and_open(LOSE_SOME_SECTORS);
	}
}

static void the_cleaner_takes_back_the_padding_of_small_frames(void)
{
	new_volume(1, 32, 0);
	for (u64 written = 0; written < 3 * disk.bytes; written += DISK_PAGE_BYTES)
		put_and_flush(below(64) * BLOCK, 1, TEXTURE_EMPTY);
	cut_and_open(LOSE_EVERYTHING);
}

static void write_three_frames(void)
{
	for (int i = 0; i < 3; i++) {
		put(i * GROUP, GROUP, TEXTURE_NOISE);
		sim_sleep(3 * SECOND);
	}
}

static void frames_beyond_a_hole_stay_dead_after_the_next_cut(void)
{
	for (int frames = 1; frames <= 2; frames++) {
		new_volume(frames, 32, 0);
		intercept(IO_LOG, IO_HOLD, 0, 1);
		in_background(write_three_frames);
		background_ends_within(20 * SECOND);
		EXPECT_EQ(disk.held, 1);
		cut_and_open(LOSE_NOTHING);
		/* Of the same size, so as to fill the hole exactly. */
		for (int i = 0; i < frames; i++)
			put_and_flush((10 + i) * GROUP, GROUP, TEXTURE_NOISE);
		cut_and_open(LOSE_NOTHING);
	}
}

static void a_second_format_brings_nothing_back(void)
{
	for (u64 seed = 0; seed < 4; seed++) {
		new_volume(seed, 32, 0);
		for (int i = 0; i < 8; i++)
			put_and_flush(i * GROUP, GROUP, TEXTURE_NOISE);
		rig_cut(LOSE_NOTHING);
		disk.host.can_discard = false;
		rig.format.seed++;
		rig_format();
		open_volume();
		/* The new log now stands just where the old one went on. */
		for (u64 i = 0; i < seed; i++)
			put_and_flush((20 + i) * GROUP, GROUP, TEXTURE_NOISE);
		cut_and_open(LOSE_NOTHING);
		MUST(rig_read(0, 32 * GROUP));
	}
}

static void a_copy_of_a_frame_is_no_frame(void)
{
	static u8 copy[SZ_64K];
	struct store_io frame;

	new_volume(1, 32, 0);
	intercept(IO_LOG, IO_PASS, 0, 1);
	put_and_flush(0, BLOCK, TEXTURE_EMPTY);
	frame = intercepted;
	media_read(frame.offset, frame.bytes, copy);
	intercept(IO_LOG, IO_PASS, 0, ~0U);
	put_and_flush(0, BLOCK, TEXTURE_EMPTY);
	rig_cut(LOSE_NOTHING);
	media_poke(intercepted.offset + intercepted.bytes, frame.bytes, copy);
	cut_and_open(LOSE_NOTHING);
}

static void open_in_thread(void *arg)
{
	open_volume();
}

static void a_recovery_retires_the_older_checkpoint_before_it_reuses_its_homes(void)
{
	for (u64 seed = 0; seed < 8; seed++) {
		new_volume(seed, 32, 0);
		put(0, 12 * GROUP, TEXTURE_NOISE);
		checkpoint();
		put_and_flush(0, GROUP, TEXTURE_NOISE);
		/* The tail's copy is durable, the head's is lost, and the log goes on. */
		intercept(IO_CHECKPOINT, IO_HOLD, 1, 1);
		in_background(checkpoint);
		EXPECT(!background_ends_within(SECOND));
		put(0, GROUP, TEXTURE_NOISE);
		sim_sleep(3 * SECOND);
		rig_cut(LOSE_NOTHING);
		disk_arm(IO_MAP, 5, 0);
		EXPECT(sim_run(open_in_thread, NULL));
		rig_cut(LOSE_NOTHING);
		flip_bit(tail_super() + DISK_CHECKPOINT_OFFSET + 100);
		cut_and_open(LOSE_NOTHING);
		EXPECT_EQ(rig_info().checksum_errors, 0);
	}
}

static void a_checkpoint_found_in_the_disks_cache_is_flushed_before_its_copy_is_touched(void)
{
	for (u64 seed = 0; seed < 40; seed++) {
		new_volume(seed, 32, 0);
		put_and_flush(0, 12 * GROUP, TEXTURE_NOISE);
		/* The tail's copy is written, and the machine stops before the flush. */
		intercept(IO_FLUSH, IO_HOLD, 1, 1);
		in_background(checkpoint);
		EXPECT(!background_ends_within(SECOND / 10));
		rig_crash();
		disk_arm(IO_CHECKPOINT, 1, 1);
		EXPECT(sim_run(open_in_thread, NULL));
		cut_and_open(LOSE_SOME_SECTORS);
	}
}

static void flush_and_fail(void)
{
	EXPECT_EQ(rig_flush(), -EIO);
}

static void a_checkpoint_never_names_what_a_failing_flush_has_lost(void)
{
	new_volume(1, 32, 0);
	put_and_flush(0, 4 * GROUP, TEXTURE_TEXT);
	put(0, GROUP, TEXTURE_TEXT);
	intercept(IO_FLUSH, IO_LOSE_CACHE, 0, 1);
	in_background(flush_and_fail);
	EXPECT(!background_ends_within(10 * MILLISECOND));
	release_after(SECOND);
	EXPECT(store_set_low_water(rig.store, 20, &rig.why));
	EXPECT(background_ends_within(2 * SECOND));
	cut_and_open(LOSE_NOTHING);
}

static void a_read_error_in_recovery_does_not_shorten_the_log(void)
{
	for (unsigned int reads = 0; !reads || disk.failures; reads++) {
		new_volume(reads, 32, 0);
		for (int i = 0; i < 8; i++)
			put_and_flush(i * GROUP, GROUP, TEXTURE_NOISE);
		rig_cut(LOSE_NOTHING);
		intercept(IO_READ, IO_FAIL, reads, 1);
		if (rig_create())
			EXPECT(strstr(rig.why.text, "cannot read"));
		else
			MUST(rig_start());
		cut_and_open(LOSE_NOTHING);
	}
}

static void a_read_only_open_replays_the_log_and_writes_nothing(void)
{
	new_volume(1, 32, 0);
	put_and_flush(5, 100, TEXTURE_TEXT);
	rig.options.read_only = true;
	cut_and_open(LOSE_EVERYTHING);
	EXPECT_EQ(try_put(0, 1, TEXTURE_TEXT), -EROFS);
	EXPECT(store_checkpoint(rig.store, &rig.why));
	sim_sleep(60 * SECOND);
	close_volume();
}

static void an_idle_volume_writes_out_its_cache_and_then_rests(void)
{
	u64 digest;

	new_volume(1, 32, 0);
	put(3, 2, TEXTURE_TEXT);
	sim_sleep(3 * SECOND);
	model_flushed(model_mark());
	cut_and_open(LOSE_NOTHING);

	churn(0, 30 * GROUP, 2);
	sim_sleep(600 * SECOND);
	digest = disk.digest;
	sim_sleep(600 * SECOND);
	EXPECT(disk.digest == digest);
}

static void a_lack_of_memory_is_refused_without_a_leak(void)
{
	unsigned int failing = 0;
	int error;

	new_volume(1, 32, 0);
	close_volume();
	do {
		arena_fail_at = arena_calls + ++failing;
		error = rig_create();
	} while (error == -ENOMEM);
	MUST(error);
	EXPECT(failing > 4 && arena_calls < arena_fail_at);
}

void run_log_tests(void)
{
	RUN(a_torn_frame_spares_the_flushed_one_before_it);
	RUN(the_cleaner_takes_back_the_padding_of_small_frames);
	RUN(frames_beyond_a_hole_stay_dead_after_the_next_cut);
	RUN(a_second_format_brings_nothing_back);
	RUN(a_copy_of_a_frame_is_no_frame);
	RUN(a_recovery_retires_the_older_checkpoint_before_it_reuses_its_homes);
	RUN(a_checkpoint_found_in_the_disks_cache_is_flushed_before_its_copy_is_touched);
	RUN(a_checkpoint_never_names_what_a_failing_flush_has_lost);
	RUN(a_read_error_in_recovery_does_not_shorten_the_log);
	RUN(a_read_only_open_replays_the_log_and_writes_nothing);
	RUN(an_idle_volume_writes_out_its_cache_and_then_rests);
	RUN(a_lack_of_memory_is_refused_without_a_leak);
}
