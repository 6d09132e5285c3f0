// SPDX-License-Identifier: GPL-2.0
/* Directed tests of the cleaner, of reusing space, of a full volume, and of resizing. */
#include <string.h>

#include "audit.h"
#include "script.h"

#define COLD		(40 * GROUP)
#define HOT		(40 * GROUP)

static void churn_hot(void)
{
	churn(COLD, HOT, 2);
}

/* Leaves a few cold blocks in each of several segments, for the cleaner to move. */
static void scatter_cold_data(void)
{
	for (sector_t sector = 0; sector < COLD; sector += GROUP) {
		put(sector, GROUP, TEXTURE_NOISE);
		put(COLD + sector, GROUP, TEXTURE_NOISE);
		put_and_flush(COLD + sector, GROUP, TEXTURE_NOISE);
	}
	checkpoint();
}

static void space_is_not_reused_until_both_checkpoints_are_durable(void)
{
	for (unsigned int checkpoints = 0; checkpoints < 6; checkpoints++) {
		u64 head = DISK_CHECKPOINT_OFFSET;

		new_volume(checkpoints, 40, 0);
		scatter_cold_data();
		intercept(IO_CHECKPOINT, IO_HOLD, 2 * checkpoints + 1, 1);
		in_background(churn_hot);
		background_ends_within(20 * SECOND);
		EXPECT_EQ(disk.held, 1);
		rig_cut(LOSE_NOTHING);
		/* The copy that was held back is now the only one. */
		flip_bit((intercepted.offset == head ? tail_super() + head : head) + 100);
		cut_and_open(LOSE_NOTHING);
	}
}

static void read_first_block(void)
{
	MUST(rig_read(0, BLOCK));
}

static void space_is_not_reused_under_a_read_in_flight(void)
{
	for (u64 seed = 0; seed < 4; seed++) {
		u64 address;

		new_volume(seed, 40, 0);
		scatter_cold_data();
		close_volume();
		open_volume();
		address = find_block(0).address;
		MUST(rig_discard(GROUP, COLD - GROUP, true));
		intercept(IO_READ, IO_HOLD, 0, 1);
		in_background(read_first_block);
		EXPECT(!background_ends_within(10 * MILLISECOND));
		EXPECT(address - intercepted.offset < intercepted.bytes);
		release_after(60 * SECOND);
		/* The idle cleaner moves the block. */
		sim_sleep(10 * SECOND);
		churn(COLD, HOT, 2);
		EXPECT(background_ends_within(120 * SECOND));
		sim_sleep(10 * SECOND);
		EXPECT(find_block(0).address != address);
	}
}

static void a_write_wins_its_race_with_the_cleaner(void)
{
	for (u64 seed = 0; seed < 8; seed++) {
		new_volume(seed, 40, 0);
		scatter_cold_data();
		intercept(IO_MOVES, IO_HOLD, 0, 1);
		in_background(churn_hot);
		while (!disk.held)
			sim_sleep(10);
		release_after(10 * SECOND);
		if (seed % 2)
			put(0, COLD, TEXTURE_EMPTY);
		else
			MUST(rig_discard(0, COLD, false));
		EXPECT(background_ends_within(120 * SECOND));
		checkpoint();
		MUST(rig_verify(false));
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void a_full_volume_still_cleans_commits_and_discards(void)
{
	u32 contents[GROUP];
	sector_t end;

	new_volume(1, 48, SZ_1M);
	end = fill(0);
	EXPECT_EQ(rig_info().space, STORE_SPACE_FULL);
	for (sector_t done = 0; done < 3 * end; done += GROUP) {
		sector_t sector = below(end / GROUP) * GROUP;

		EXPECT(model_contents(sector, GROUP, contents));
		MUST(rig_write(sector, GROUP, contents, one_in(4)));
	}
	checkpoint();
	cut_and_open(LOSE_SOME_SECTORS);
	end = fill(end);
	for (sector_t sector = 0; sector < end; sector += 2 * GROUP)
		MUST(rig_discard(sector + 1, GROUP + 5, true));
	put_and_flush(end, end / 8, TEXTURE_NOISE);
	EXPECT(rig_info().space != STORE_SPACE_FULL);
	cut_and_open(LOSE_EVERYTHING);
}

static void no_space_is_said_only_when_there_is_none(void)
{
	struct store_info empty, full;
	sector_t end;

	new_volume(1, 200, SZ_1M);
	empty = rig_info();
	end = fill(0);
	full = rig_info();
	audit_sums(&full);
	/* Map pages take room a segment at a time. */
	EXPECT(end * 512 + empty.segment_bytes >= empty.fits_raw_bytes);
	EXPECT(full.free_bytes < empty.free_bytes / 50);
	MUST(rig_discard(0, SZ_1M, false));
	EXPECT_EQ(fill(0), end);
}

static void the_reserve_opens_by_halves_and_closes_by_itself(void)
{
	const u64 reserve = 8 * SZ_64K;
	sector_t end;

	new_volume(1, 64, SZ_1M);
	MUST(store_set_reserve(rig.store, reserve, &rig.why));
	EXPECT(store_release_reserve(rig.store, &rig.why));
	end = fill(0);
	for (int halves = 1; halves <= 2; halves++) {
		sector_t before = end;

		MUST(store_release_reserve(rig.store, &rig.why));
		cut_and_open(LOSE_EVERYTHING);
		EXPECT_EQ(rig_info().emergency_open_bytes, halves * reserve / 2);
		end = fill(end);
		EXPECT((end - before) * 512 > reserve / 4);
		MUST(rig_flush());
	}
	EXPECT(store_release_reserve(rig.store, &rig.why));
	MUST(rig_discard(0, end, true));
	sim_sleep(5 * SECOND);
	EXPECT_EQ(rig_info().emergency_open_bytes, 0);
}

static void new_map_pages_never_starve_a_write_that_was_answered(void)
{
	for (u64 seed = 0; seed < 8; seed++) {
		int error = 0;

		new_volume(seed, 24 + 8 * seed, STORE_MAX_LOGICAL_SECTORS);
		while (!error)
			error = try_put(below(STORE_MAX_LOGICAL_SECTORS), 1, TEXTURE_EMPTY);
		EXPECT_EQ(error, -ENOSPC);
		MUST(rig_flush());
		cut_and_open(LOSE_EVERYTHING);
	}
}

#define LEAF		(STORE_MAP_PAGE_GRAINS * BLOCK)
#define FAR		(DISK_TREE_FANOUT * LEAF)
#define THIN_LEAVES	200

static void write_scattered(void)
{
	for (int i = 0; i < 40; i++) {
		int error = try_put((2 + i) * FAR, 1, TEXTURE_EMPTY);

		EXPECT(!error || error == -ENOSPC);
	}
}

static void homes_promised_to_writes_do_not_go_to_the_log(void)
{
	for (u64 seed = 0; seed < 4; seed++) {
		sector_t end;

		/* Map segments that have one pair of homes in use each, and no free segment. */
		new_volume(seed, 224, 64 * FAR);
		for (int leaf = 0; leaf < THIN_LEAVES; leaf++)
			put(FAR + leaf * LEAF, 1, TEXTURE_EMPTY);
		checkpoint();
		end = fill(0);
		for (int leaf = 0; leaf < THIN_LEAVES; leaf += 8)
			MUST(rig_discard(FAR + leaf * LEAF, 7 * LEAF, false));
		churn(0, end, 1);
		checkpoint();

		MUST(rig_discard(FAR, FAR, false));
		intercept(IO_CHECKPOINT, IO_HOLD, 0, 1);
		in_background(checkpoint);
		release_after(10 * SECOND);
		sim_sleep(100 * MILLISECOND);
		write_scattered();
		EXPECT(background_ends_within(20 * SECOND));
		checkpoint();
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void recompress(enum codec_id codec)
{
	const struct codec_list codecs = { .count = 1, .choice = { { .id = codec } } };

	MUST(store_sweep_start(rig.store, STORE_SWEEP_RECOMPRESS, &codecs, &rig.why));
	while (rig_info().sweep_state == STORE_SWEEP_RUNNING)
		sim_sleep(SECOND);
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_DONE);
	cut_and_open(LOSE_EVERYTHING);
}

static void recompression_passes_full_segments_that_it_cannot_shrink(void)
{
	new_volume(1, 40, 0);
	put(0, 40 * GROUP, TEXTURE_NOISE);
	recompress(CODEC_LZW);
}

static void recompression_finds_room_where_the_log_has_all_free_segments(void)
{
	for (u64 seed = 0; seed < 8; seed++) {
		sector_t sectors;

		new_volume(seed, 24, 0);
		sectors = rig_info().logical_bytes / 512;
		churn(0, sectors, 2);
		put(0, sectors / 2, TEXTURE_TEXT);
		recompress(CODEC_ZSTD);
		EXPECT(rig_info().usage[CODEC_ZSTD].blocks >= sectors / 2 / BLOCK);
	}
}

static void expect_zeros(u64 address, u64 end)
{
	static const u8 zeros[SZ_4K];
	u8 page[SZ_4K];

	for (; address < end; address += SZ_4K) {
		media_read(address, SZ_4K, page);
		sim_check(!memcmp(page, zeros, SZ_4K), "the disk is not zeros at %llu", address);
	}
}

static void resize_disk(u64 segments)
{
	u64 bytes = rig_disk_bytes(segments);

	disk_resize(max(bytes, disk.bytes));
	MUST(store_resize_physical(rig.store, bytes, &rig.why));
	disk_resize(bytes);
}

static void both_ends_of_the_disk_stay_clear_of_data(void)
{
	static const u64 sizes[] = { 40, 90, 50 };

	new_volume(1, sizes[0], SZ_1M);
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		MUST(rig_discard(0, SZ_1M, false));
		resize_disk(sizes[i]);
		fill(0);
		checkpoint();
		expect_zeros(2 * DISK_PAGE_BYTES, DISK_END_BYTES);
		expect_zeros(disk.bytes - DISK_END_BYTES, tail_super());
		expect_zeros(tail_super() + 2 * DISK_PAGE_BYTES, disk.bytes);
	}
}

static void a_refused_resize_changes_nothing(void)
{
	struct store_info before, after;
	sector_t end;

	new_volume(1, 64, SZ_1M);
	end = fill(0);
	checkpoint();
	before = rig_info();
	EXPECT_EQ(store_resize_physical(rig.store, rig_disk_bytes(40), &rig.why), -ENOSPC);
	EXPECT(store_resize_physical(rig.store, rig_disk_bytes(65), &rig.why));
	EXPECT_EQ(store_resize_logical(rig.store, end - 1, false, false, &rig.why),
		  -ENOTEMPTY);
	MUST(store_resize_logical(rig.store, end / 2, true, true, &rig.why));
	cut_and_open(LOSE_EVERYTHING);
	after = rig_info();
	EXPECT_EQ(after.disk_bytes, before.disk_bytes);
	EXPECT_EQ(after.logical_bytes, before.logical_bytes);
}

static u64 interrupt_at_flush;

static bool interrupt_later(struct store_host *host)
{
	return disk.requests[STORE_FLUSH] >= interrupt_at_flush;
}

static void an_interrupted_shrink_keeps_the_size_and_can_be_repeated(void)
{
	for (unsigned int rounds = 0; rounds < 2; rounds++) {
		new_volume(rounds, 64, SZ_1M);
		churn(0, COLD + HOT, 1);
		checkpoint();
		interrupt_at_flush = disk.requests[STORE_FLUSH] + rounds;
		disk.host.interrupted = interrupt_later;
		/* The caller looks at each tick. */
		disk.latency = 200 * MILLISECOND;
		EXPECT_EQ(store_resize_physical(rig.store, rig_disk_bytes(40), &rig.why), -EINTR);
		disk.host.interrupted = NULL;
		disk.latency = 100;
		EXPECT_EQ(rig_info().disk_bytes, rig_disk_bytes(64));
		EXPECT(fill(0) * 512 > 40 * SZ_64K);
		MUST(rig_discard(COLD, SZ_1M - COLD, false));
		resize_disk(40);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void a_resize_leaves_one_tail_that_stands_in_for_the_head(void)
{
	for (int grow = 0; grow < 2; grow++) {
		u64 old_tail, bytes;
		__le64 magic;

		new_volume(grow, 64, SZ_1M);
		scatter_cold_data();
		old_tail = tail_super();
		bytes = rig_disk_bytes(grow ? 100 : 40);
		disk_resize(max(bytes, disk.bytes));
		MUST(store_resize_physical(rig.store, bytes, &rig.why));
		rig_cut(LOSE_EVERYTHING);
		media_read(old_tail, sizeof(magic), &magic);
		EXPECT(le64_to_cpu(magic) != DISK_SUPER_MAGIC);
		disk_resize(bytes);
		flip_bit(DISK_CHECKPOINT_OFFSET + 100);
		cut_and_open(LOSE_NOTHING);
	}
}

static void a_disk_that_has_shrunk_is_refused_untouched(void)
{
	new_volume(1, 64, 0);
	close_volume();
	disk_resize(rig_disk_bytes(40));
	EXPECT_EQ(rig_create(), -ENXIO);
}

static void a_full_volume_keeps_room_for_overwrites_and_more_for_vital_writes(void)
{
	const sector_t text = 200 * GROUP;
	sector_t end, overwritten, vital;

	new_volume(1, 64, SZ_1M);
	MUST(store_set_reserve(rig.store, SZ_512K, &rig.why));
	put(0, text, TEXTURE_EMPTY);
	end = fill(text);
	overwritten = fill(0) * 512;
	EXPECT(overwritten > SZ_128K - 2 * GROUP * 512 && overwritten < SZ_128K + 2 * GROUP * 512);
	rig.vital = true;
	vital = (fill(end) - end) * 512;
	EXPECT(vital > SZ_128K - 2 * GROUP * 512 && vital < SZ_128K + 2 * GROUP * 512);
	MUST(rig_flush());
	cut_and_open(LOSE_EVERYTHING);
}

static void a_volume_that_cannot_run_out_is_never_low(void)
{
	sector_t sectors;

	new_volume(1, 64, 0);
	sectors = rig_info().logical_bytes / 512;
	put_and_flush(0, sectors, TEXTURE_NOISE);
	EXPECT_EQ(rig_info().space, STORE_SPACE_OK);
	MUST(store_resize_logical(rig.store, 2 * sectors, false, false, &rig.why));
	EXPECT_EQ(rig_info().space, STORE_SPACE_LOW);
}

void run_space_tests(void)
{
	RUN(a_full_volume_keeps_room_for_overwrites_and_more_for_vital_writes);
	RUN(a_volume_that_cannot_run_out_is_never_low);
	RUN(space_is_not_reused_until_both_checkpoints_are_durable);
	RUN(space_is_not_reused_under_a_read_in_flight);
	RUN(a_write_wins_its_race_with_the_cleaner);
	RUN(a_full_volume_still_cleans_commits_and_discards);
	RUN(no_space_is_said_only_when_there_is_none);
	RUN(the_reserve_opens_by_halves_and_closes_by_itself);
	RUN(new_map_pages_never_starve_a_write_that_was_answered);
	RUN(homes_promised_to_writes_do_not_go_to_the_log);
	RUN(recompression_passes_full_segments_that_it_cannot_shrink);
	RUN(recompression_finds_room_where_the_log_has_all_free_segments);
	RUN(both_ends_of_the_disk_stay_clear_of_data);
	RUN(a_refused_resize_changes_nothing);
	RUN(an_interrupted_shrink_keeps_the_size_and_can_be_repeated);
	RUN(a_resize_leaves_one_tail_that_stands_in_for_the_head);
	RUN(a_disk_that_has_shrunk_is_refused_untouched);
}
