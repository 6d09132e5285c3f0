// SPDX-License-Identifier: GPL-2.0
/* Directed tests of trapped space: that it is counted once, and never fills a volume. */
#include "arena.h"
#include "audit.h"
#include "tests/unit/store_inside.h"
#include "script.h"

static void begin_with_a_long_record(u64 seed)
{
	new_packed_volume(seed, 32, 0);
	put(0, CLUSTER, TEXTURE_RUNS);
	repack();
}

static void trapped_space_is_counted_and_comes_back_by_itself(void)
{
	for (int off = 0; off < 2; off++) {
		u64 bytes;

		begin_with_a_long_record(1);
		bytes = find_block(0).bytes;
		if (off)
			set_at_rest_off();
		MUST(rig_discard(0, 18 * GRAIN, true));
		EXPECT_EQ(rig_info().live_bytes, bytes);
		EXPECT_EQ(rig_info().trapped_bytes, bytes * 18 / 24);
		sim_sleep(70 * SECOND);
		EXPECT_EQ(rig_info().trapped_bytes, 0);
		EXPECT(rig_info().live_bytes < bytes / 2);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void checkpoint_in_vain(void)
{
	int error __maybe_unused = store_checkpoint(rig.store, &rig.why);
}

/* A third of its grains die in the tree, a third in the frozen overlay, and a third in the other. */
static void a_record_is_freed_once_wherever_its_last_grain_dies(void)
{
	for (u64 seed = 0; seed < 24; seed++) {
		u32 order = PICK(0x012, 0x021, 0x102, 0x120, 0x201, 0x210);

		begin_with_a_long_record(seed);
		for (int third = 0; third < 3; third++, order >>= 4) {
			if (one_in(2))
				MUST(rig_discard(order % 16 * 8 * GRAIN, 8 * GRAIN, true));
			else
				put_and_flush(order % 16 * 8 * GRAIN, 8 * GRAIN, TEXTURE_NOISE);
			if (third == 0)
				checkpoint();
			if (third == 1) {
				intercept(IO_MAP, IO_HOLD, 0, 1);
				in_background(checkpoint_in_vain);
				sim_sleep(100 * MILLISECOND);
			}
		}
		if (seed % 2)
			cut_and_open(LOSE_NOTHING);
		disk_release();
		EXPECT(background_ends_within(SECOND));
		EXPECT_EQ(rig_info().usage[CODEC_ZSTD].bytes, 0);
		checkpoint();
		EXPECT(audit_map());
	}
}

static void a_record_can_be_born_trapped_or_dead(void)
{
	for (sector_t overwritten = GRAIN; overwritten <= CLUSTER; overwritten += CLUSTER - GRAIN) {
		new_packed_volume(1, 32, 0);
		put(0, CLUSTER, TEXTURE_RUNS);
		checkpoint();
		intercept(IO_MOVES, IO_HOLD, 0, 1);
		in_background(repack);
		sim_sleep(100 * MILLISECOND);
		EXPECT(disk.held);
		put_and_flush(0, overwritten, TEXTURE_NOISE);
		disk_release();
		EXPECT(background_ends_within(SECOND));
		EXPECT_EQ(!rig_info().trapped_bytes, overwritten == CLUSTER);
		EXPECT_EQ(!rig_info().usage[CODEC_ZSTD].bytes, overwritten == CLUSTER);
		EXPECT(audit_map());
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void wear_a_default_volume(u64 seed, enum texture texture, bool has_memory)
{
	sector_t size;

	new_packed_volume(seed, 32, 0);
	size = rig_info().logical_bytes / 512;
	if (seed > 1)
		set_codec_none();
	put(0, size, texture);
	repack();
	EXPECT(find_block(0).sharers > 1);
	arena_exhausted = !has_memory;
	for (u64 i = 0; i < 6 * size / GRAIN; i++) {
		if (one_in(4))
			MUST(rig_discard(below(size), 1, false));
		else
			put(below(size / GRAIN) * GRAIN, GRAIN, one_in(4) ? texture : TEXTURE_NOISE);
		if (has_memory && one_in(2000))
			repack();
	}
	arena_exhausted = false;
	checkpoint();
	EXPECT_EQ(rig_info().no_space_errors, 0);
	cut_and_open(LOSE_EVERYTHING);
}

static void a_volume_of_the_default_size_never_fills(void)
{
	wear_a_default_volume(1, TEXTURE_MOSTLY_NOISE, true);
	wear_a_default_volume(2, TEXTURE_MOSTLY_NOISE, true);
	wear_a_default_volume(3, TEXTURE_HALF_NOISE, true);
}

static void nor_does_it_without_free_memory(void)
{
	wear_a_default_volume(3, TEXTURE_MOSTLY_NOISE, false);
}

/* Returns where the data ends. */
static sector_t fill_up(enum texture texture, bool at_rest)
{
	sector_t end = 0, last;

	new_packed_volume(1, 24, SZ_1M);
	MUST(store_set_reserve(rig.store, 0, &rig.why));
	if (!at_rest)
		set_at_rest_off();
	else if (texture == TEXTURE_HALF_NOISE)
		set_codec_none();
	do {
		last = end;
		while (!try_put(end, 2 * GRAIN * DISK_RUN_GRAINS, texture))
			end += 2 * GRAIN * DISK_RUN_GRAINS;
		MUST(rig_read(end, 2 * GRAIN * DISK_RUN_GRAINS));
		if (at_rest)
			repack();
	} while (end != last);
	EXPECT_EQ(rig_info().space, STORE_SPACE_FULL);
	return end;
}

static void on_a_full_volume_a_part_of_a_record_takes_an_overwrite_that_does_not_grow(void)
{
	sector_t end = fill_up(TEXTURE_HALF_NOISE, false);
	u32 contents[GRAIN];

	for (sector_t at = 0; at < end; at += 3 * GRAIN) {
		EXPECT(model_contents(at, GRAIN, contents));
		MUST(rig_write(at, GRAIN, contents, false));
	}
	for (sector_t at = GRAIN; at < end; at += 3 * GRAIN)
		put(at, GRAIN, TEXTURE_RUNS);
	MUST(rig_flush());
	cut_and_open(LOSE_EVERYTHING);
}

static void on_a_full_volume_each_grain_can_have_a_sector_zeroed(void)
{
	for (int at_rest = 0; at_rest < 2; at_rest++) {
		sector_t end = fill_up(TEXTURE_TEXT, at_rest);
		u64 live_bytes = rig_info().live_bytes;

		for (sector_t i = 0; i < end / GRAIN; i++)
			MUST(rig_discard(i * 7919 % (end / GRAIN) * GRAIN + below(GRAIN), 1, false));
		MUST(rig_flush());
		sim_sleep(100 * SECOND);
		EXPECT_EQ(rig_info().trapped_bytes, 0);
		EXPECT(rig_info().live_bytes <= live_bytes + SZ_64K);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static int lose_two_segments(struct upkeep *u)
{
	struct disk_space_entry entry;

	for (u32 nr = 0; u->ledger->vol.counts.stuck < 2; nr++) {
		MUST(space_get(u->space, nr, &entry));
		if (entry.state != DISK_SEGMENT_DATA)
			continue;
		entry.state = DISK_SEGMENT_STUCK;
		MUST(space_set(u->space, nr, &entry));
	}
	return 0;
}

static void so_it_can_when_the_volume_has_lost_segments_since(void)
{
	sector_t end = fill_up(TEXTURE_TEXT, true);

	as_owner(rig.store, lose_two_segments);
	for (sector_t at = 0; at < end; at += 16 * CLUSTER)
		MUST(rig_discard(at, 1, false));
	MUST(rig_flush());
	cut_and_open(LOSE_EVERYTHING);
}

/* Long records leave long ends of segments unused, whoever writes them. */
static void the_cleaner_keeps_a_volume_going_that_is_full_of_long_records(void)
{
	sector_t end = fill_up(TEXTURE_HALF_NOISE, true);

	EXPECT(find_block(0).bytes > 20 * SZ_1K);
	for (int i = 0; i < 400; i++) {
		sector_t at = below(end / PACKED_LEAF) * PACKED_LEAF + below(10) * CLUSTER;
		int error;

		MUST(rig_discard(at, CLUSTER, true));
		error = try_put(at, CLUSTER, TEXTURE_HALF_NOISE);
		EXPECT(!error || error == -ENOSPC);
		MUST(rig_read(at, CLUSTER));
		repack();
	}
	EXPECT(rig_info().cleaned_segments > 100);
	EXPECT(rig_info().data_bytes > end * 512 * 9 / 10);
	cut_and_open(LOSE_EVERYTHING);
}

static void a_shrink_wins_trapped_space_back_before_it_refuses(void)
{
	new_packed_volume(1, 64, SZ_1M);
	set_codec_none();
	put(0, 8 * PACKED_LEAF, TEXTURE_HALF_NOISE);
	repack();
	for (sector_t at = 0; at < 8 * PACKED_LEAF; at += 4 * GRAIN)
		MUST(rig_discard(at, 3 * GRAIN, false));
	checkpoint();
	EXPECT(rig_info().live_bytes > 16 * SZ_256K);
	MUST(store_resize_physical(rig.store, rig_disk_bytes(20), &rig.why));
	MUST(store_resize_logical(rig.store, 7 * PACKED_LEAF + 3 * GRAIN + 1, true, false, &rig.why));
	EXPECT(audit_map());
	MUST(rig_read(0, PACKED_LEAF));
}

void run_trapped_tests(void)
{
	RUN(trapped_space_is_counted_and_comes_back_by_itself);
	RUN(a_record_is_freed_once_wherever_its_last_grain_dies);
	RUN(a_record_can_be_born_trapped_or_dead);
	RUN(a_volume_of_the_default_size_never_fills);
	RUN(nor_does_it_without_free_memory);
	RUN(on_a_full_volume_a_part_of_a_record_takes_an_overwrite_that_does_not_grow);
	RUN(on_a_full_volume_each_grain_can_have_a_sector_zeroed);
	RUN(so_it_can_when_the_volume_has_lost_segments_since);
	RUN(the_cleaner_keeps_a_volume_going_that_is_full_of_long_records);
	RUN(a_shrink_wins_trapped_space_back_before_it_refuses);
}
