// SPDX-License-Identifier: GPL-2.0
/* What a repair brings back, and what it must not. */
#include "tests/unit/fsck_volume.h"

static void expect_all_back(void)
{
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK_EQ(expect_repaired(), 0);
}

static void aged_and_closed(struct recipe recipe)
{
	begin_aged(recipe);
	close_volume();
}

static void wipe_page(enum tree_id tree, unsigned int level, u64 index)
{
	wipe(page_address(tree, level, index), DISK_PAGE_BYTES);
}

static void resize(u64 bytes)
{
	CHECK_EQ(store_resize_physical(store, bytes, &why), 0);
}

/* The ends of the disk */

static void either_end_is_restored_to_the_byte(void)
{
	begin_aged((struct recipe){ });
	churn(50);
	crash();
	save();
	wipe(0, SZ_1M);
	CHECK_EQ(run(FSCK_DRY_RUN, false), UNCORRECTED);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(disk_is_as_saved());

	wipe(disk.bytes - SZ_1M, SZ_1M);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(disk_is_as_saved());
}

static void the_tail_is_found_after_the_disk_has_grown(void)
{
	aged_and_closed((struct recipe){ });
	disk.bytes = DISK_ROOM;
	save();
	wipe(0, SZ_1M);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(disk_is_as_saved());
}

/* Leaves a valid tail at the disk's very end, as a growth does that is cut short. */
static void leave_stale_tail(void)
{
	static u8 page[DISK_PAGE_BYTES];
	struct volume grown;
	u64 address;

	aged_and_closed((struct recipe){ });
	disk.bytes = DISK_ROOM;
	grown = vol;
	grown.generation++;
	grown.disk_bytes = DISK_ROOM;
	grown.segments = geometry_segments(&vol.geo, DISK_ROOM);
	grown.counts.free += grown.segments - vol.segments;
	address = tail_address(&vol.geo, grown.segments);
	CHECK_EQ(super_write(&disk.host, &grown, address, page), 0);
	checkpoint_encode(&grown, disk.data + address + DISK_CHECKPOINT_OFFSET);

	open_volume();
	put(0, 3);
	crash();
}

static void a_tail_left_by_an_interrupted_resize_is_not_believed(void)
{
	leave_stale_tail();
	save();
	wipe(0, SZ_1M);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(disk_is_as_saved());

	wipe(0, SZ_1M);
	wipe(tail(), 2 * DISK_PAGE_BYTES);
	CHECK(run(FSCK_REPAIR, false) & CORRECTED);
	CHECK(!report.may_be_stale && report.rebuilt_blocks);
	expect_repaired();
}

static void a_resized_volume_loses_its_head_and_nothing_else(void)
{
	begin_aged((struct recipe){ });
	disk.bytes = DISK_ROOM;
	resize(DISK_ROOM);
	churn(1000);
	resize(DISK_BYTES - SZ_2M);
	close_volume();
	save();
	wipe(0, SZ_1M);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(disk_is_as_saved());
}

static void an_earlier_format_does_not_come_back(void)
{
	for (u32 segment_bytes = SZ_64K; segment_bytes <= SZ_128K; segment_bytes *= 2) {
		/* Its tail is at the disk's end, and the new volume's is not. */
		begin((struct recipe){ .disk_bytes = DISK_ROOM, .raw = true });
		put(0, BLOCKS);
		close_volume();
		format_over((struct recipe){ .segment_bytes = segment_bytes });
		put(10, 5);
		close_volume();
		disk.bytes = DISK_ROOM;
		save();

		wipe(0, SZ_1M);
		expect_all_back();
		restore();
		wipe(0, SZ_1M);
		wipe(tail(), 2 * DISK_PAGE_BYTES);
		expect_all_back();
	}
}

static void with_both_ends_gone_the_log_gives_every_byte(void)
{
	begin((struct recipe){ .block_bytes = 6144 });
	put(0, BLOCKS);
	churn(300);
	crash();
	wipe(0, SZ_1M);
	wipe(disk.bytes - SZ_1M, SZ_1M);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(reported("UUID") && report.identity.uuid[0] == 9);
	read_volume();
	CHECK_EQ(vol.logical_sectors, BLOCKS * 6144 / STORE_SECTOR_BYTES);
	CHECK_EQ(expect_repaired(), 0);
}

/* Changes what the raw record of @block_nr holds at @address, as its writer could have chosen. */
static void embed(u64 block_nr, u64 address, const void *data, u32 bytes)
{
	struct disk_map_entry *mapped = find_entry(block_nr);
	struct disk_entry *entry = (void *)(disk.data + mapped_address(mapped));

	memcpy(disk.data + address, data, bytes);
	record_seal(&vol.geo, entry, block_nr, 0, CODEC_NONE, vol.geo.grain_bytes,
		    le64_to_cpu(entry->sequence));
	mapped->checksum = entry->checksum;
	reseal(TREE_MAP, map_leaf(block_nr));
}

static void a_superblock_in_a_users_data_is_not_believed(void)
{
	static u8 page[DISK_PAGE_BYTES];
	struct volume inner;
	u64 nr, address;

	begin((struct recipe){ .raw = true, .block_bytes = 6144 });
	/* Frames of many sizes, so that some record lies where a tail could. */
	for (u32 first = 0, count; first < BLOCKS / 2; first += count) {
		count = 3 + test_random(&dice) % 8;
		put(first, count);
		CHECK_EQ(store_transfer(store, STORE_FLUSH, 0, 0, NULL), 0);
	}
	close_volume();
	inner = vol;
	inner.super.created = cpu_to_le64(U64_MAX);
	for (nr = BLOCKS / 4; ; nr++) {
		u64 image = mapped_address(find_entry(nr)) + sizeof(struct disk_entry);

		CHECK(nr < BLOCKS / 2);
		inner.segments = segment_of(&vol.geo, image);
		address = tail_address(&vol.geo, inner.segments);
		if (address >= image && address + sizeof(struct disk_super) <= image + 6144)
			break;
	}

	save();
	CHECK_EQ(super_write(&disk.host, &inner, address, page), 0);
	restore();
	embed(nr, address, page, sizeof(struct disk_super));
	save();
	wipe(0, SZ_1M);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(disk_is_as_saved());
}

static void entries_in_a_users_data_are_not_believed(void)
{
	struct disk_entry range;
	u8 *data = malloc(SZ_4K);
	u64 seed = 1;

	begin((struct recipe){ .raw = true });
	put(0, 10);
	checkpoint();
	for (u32 i = 0; i < SZ_4K; i++)
		data[i] = test_random(&seed);
	range_make(&store->rt.geo, &range, 0, 10, 11);
	memcpy(data + 100, &range, sizeof(range));
	CHECK_EQ(store_transfer(store, STORE_WRITE, 8 * 20, 8, data), 0);
	free(data);
	checkpoint();
	put(20, 1);
	close_volume();
	wipe_checkpoints();
	expect_all_back();
}

/* Lost pages */

static void any_one_page_of_either_tree_comes_back_without_doubt(void)
{
	for (unsigned int raw = 0; raw < 2; raw++) {
		begin_aged((struct recipe){ .raw = raw, .trims = raw });
		for (u64 leaf = 0; leaf < LEAVES; leaf++)
			put(leaf * STORE_MAP_PAGE_GRAINS, 2);
		close_volume();
		save();
		for (enum tree_id tree = 0; tree < TREE_COUNT; tree++) {
			for (unsigned int level = 0; level < tree_levels(tree); level += 1 + raw) {
				wipe_page(tree, level, 0);
				expect_all_back();
				restore();
			}
		}
		wipe_checkpoints();
		expect_all_back();
	}
}

static void a_flipped_bit_in_a_leaf_needs_no_space_map(void)
{
	aged_and_closed((struct recipe){ .raw = true });
	/* Its other home could be the same page, or could tell which blocks were discarded. */
	wipe(page_address(TREE_MAP, 0, map_leaf(400)) ^ DISK_PAGE_BYTES, DISK_PAGE_BYTES);
	wipe_page(TREE_SPACE, DISK_SPACE_LEVELS - 1, 0);
	((u8 *)find_entry(400))[2] ^= 4;
	expect_all_back();
}

static void recompressed_records_are_found_again(void)
{
	const struct codec_list zstd = { 1, { { CODEC_ZSTD, 0 } } };
	static union disk_page leaf;
	struct store_info info;

	begin((struct recipe){ });
	put(0, 300);
	CHECK_EQ(store_sweep_start(store, STORE_SWEEP_RECOMPRESS, &zstd, &why), 0);
	do {
		checkpoint();
		store_query(store, &info);
	} while (info.sweep_state == STORE_SWEEP_RUNNING);
	CHECK(info.sweep_rewritten_blocks);
	close_volume();
	memcpy(&leaf, find_entry(0), sizeof(leaf));
	wipe(pointer_homes(find_pointer(TREE_MAP, 0, 0)), DISK_HOME_BYTES);
	wipe_page(TREE_SPACE, 0, 0);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	read_volume();
	CHECK(!memcmp(&leaf, find_entry(0), sizeof(leaf)));
	CHECK_EQ(expect_repaired(), 0);
}

/* Block 5 is discarded, its record lingers, and the log has since been round the disk. */
static void forget_a_discard(void)
{
	begin((struct recipe){ .raw = true, .trims = true });
	put(0, STORE_MAP_PAGE_GRAINS);
	checkpoint();
	put(300, 40);
	discard(5, 1);
	for (unsigned int round = 0; round < 25; round++)
		put(300, 100);
	close_volume();
	wipe(pointer_homes(find_pointer(TREE_MAP, 0, 0)), DISK_HOME_BYTES);
}

static void a_discarded_block_returns_only_when_accepted(void)
{
	u32 doubted;

	forget_a_discard();
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	doubted = compare();
	CHECK(doubted && doubted <= SEGMENT_BYTES / SZ_4K);
	CHECK_EQ(report.harmed_bytes[FSCK_DOUBTED], doubted * SZ_4K);
	CHECK_EQ(run(FSCK_REPAIR, false), CLEAN);

	/* Nor does a second loss end the doubt. */
	read_volume();
	save();
	wipe_checkpoints();
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK(compare() >= doubted);
	restore();
	wipe_page(TREE_MAP, 0, 0);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK(compare() >= doubted);

	restore();
	CHECK_EQ(run(FSCK_REPAIR, true), CORRECTED);
	CHECK_EQ(report.accepted_blocks, doubted);
	open_volume();
	discard(5, 1);
	close_volume();
	CHECK_EQ(expect_repaired(), 0);
}

static void an_older_copy_does_not_stand_in_for_a_destroyed_record(void)
{
	u64 address;

	begin((struct recipe){ .raw = true });
	put(0, 200);
	checkpoint();
	put(3, 1);
	put(220, 1);	/* nor do zeros, for one that has none */
	checkpoint();
	put(300, 100);
	close_volume();
	address = mapped_address(find_entry(3));
	wipe(round_down(address, DISK_PAGE_BYTES), 3 * DISK_PAGE_BYTES);
	wipe_page(TREE_MAP, 0, 0);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK(report.intact_blocks > 270);
	CHECK(expect_repaired());
}

/* Block 0 is live and block 600 is not. They share a segment, and have the same size. */
static void damage_to_a_leaf_that_nothing_vouches_for_is_no_discard(void)
{
	for (unsigned int variant = 0; variant < 3; variant++) {
		begin((struct recipe){ .raw = true, .trims = true });
		put(variant < 2 ? 200 : 31, 1);
		if (variant)
			checkpoint();
		put(600, 1);
		put(0, 1);
		put(64, 100);
		checkpoint();
		put(300, 40);
		discard(600, 1);
		for (unsigned int round = 0; round < 25; round++)
			put(300, 100);
		close_volume();
		if (variant < 2)
			wipe(page_address(TREE_MAP, 0, 0), STORE_SECTOR_BYTES);
		else
			find_entry(0)->checksum ^= cpu_to_le32(1);
		wipe_checkpoints();
		CHECK(run(FSCK_REPAIR, false) & CORRECTED);
		CHECK(!report.may_be_stale);
		expect_repaired();
	}
}

/* With no checkpoint, the last frame that is left need not be the last that was written. */

#define ONE_ZONE_BYTES	(2 * DISK_END_BYTES + 120 * SEGMENT_BYTES)

/* Leaves block 600, alone in its leaf, near the disk's start, and the log in its second half. */
static void write_far_into_the_disk(bool trims)
{
	begin((struct recipe){ .raw = true, .trims = trims, .disk_bytes = ONE_ZONE_BYTES });
	CHECK_EQ(store_resize_logical(store, 768 * 8, false, false, &why), 0);
	put(0, 100);
	put(600, 1);
	put(100, 100);
	for (unsigned int round = 0; round < 11; round++) {
		put(300, 100);
		checkpoint();
	}
}

static int trim_all(struct upkeep *u)
{
	return trim_free_segments(u, 120);
}

static void a_discard_at_an_end_of_the_log_that_is_gone_is_not_undone(void)
{
	write_far_into_the_disk(true);
	discard(600, 1);
	discard(300, 100);
	close_volume();

	/* A repair closes the log's last segment, and as it holds nothing live it is trimmed. */
	wipe_page(TREE_MAP, 0, 0);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	open_volume();
	CHECK_EQ(as_owner(store, trim_all), 0);
	close_volume();

	wipe_checkpoints();
	CHECK(run(FSCK_REPAIR, false) & CORRECTED);
	CHECK(!report.may_be_stale && report.intact_blocks >= 200 - 2 * SEGMENT_BYTES / SZ_4K);
	open_volume();
	CHECK_EQ(store_resize_logical(store, BLOCKS * 8, false, false, &why), 0);
	close_volume();
	expect_repaired();
}

static void data_past_the_size_in_the_last_frame_is_kept(void)
{
	write_far_into_the_disk(false);
	CHECK_EQ(store_resize_logical(store, BLOCKS * 8, false, false, &why), 0);
	put(800, 20);
	resize(2 * DISK_END_BYTES + 64 * SEGMENT_BYTES);
	close_volume();
	disk.bytes = vol.disk_bytes;
	wipe_checkpoints();
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK_EQ(report.intact_blocks, 321);
	CHECK_EQ(expect_repaired(), 0);
}

static void a_truncated_disk_without_its_head_is_refused(void)
{
	static const u32 kept_segments[] = { 60, 120 };

	for (unsigned int i = 0; i < ARRAY_SIZE(kept_segments); i++) {
		begin((struct recipe){ .raw = true });
		put(0, BLOCKS);
		/* The second time only the next zone has data, and only its pointer says so. */
		if (i) {
			put(0, 900);
			discard(0, 890);
		}
		close_volume();
		wipe(0, SZ_1M);
		disk.bytes = 2 * DISK_END_BYTES + kept_segments[i] * SEGMENT_BYTES;
		save();
		CHECK_EQ(run(FSCK_REPAIR, false), -ENXIO);
		CHECK(disk_is_as_saved());
		disk.bytes = DISK_BYTES;
		expect_all_back();
	}
}

static void with_both_maps_gone_accepting_gives_all_the_data_back(void)
{
	for (unsigned int kind = 0; kind < 4; kind++) {
		aged_and_closed((struct recipe){ .raw = kind & 1, .trims = kind & 2 });
		wipe(DISK_END_BYTES, SEGMENT_BYTES);
		CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
		CHECK(compare());
		CHECK(run(FSCK_REPAIR, true) & CORRECTED);
		open_volume();
		trim();
		close_volume();
		CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
		CHECK_EQ(compare(), 0);
	}
}

/* Records and the log */

static void a_damaged_record_is_taken_from_the_copy_that_the_cleaner_left(void)
{
	u64 address;

	begin((struct recipe){ });
	put(0, 100);
	discard(2, 97);
	checkpoint();
	CHECK(as_owner(store, cleaner_tidy) >= 0);
	close_volume();
	address = mapped_address(find_entry(0));
	wipe(address, 100);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK_EQ(report.rescued_blocks, 1);
	CHECK_EQ(expect_repaired(), 0);
}

static void a_stuck_segment_is_freed(void)
{
	struct store_info info;
	u32 free_before;

	begin((struct recipe){ .raw = true });
	put(0, 100);
	discard(1, 99);
	close_volume();
	wipe(mapped_address(find_entry(0)), 100);
	open_volume();
	CHECK(as_owner(store, cleaner_tidy) >= 0);
	close_volume();
	CHECK_EQ(vol.counts.stuck, 1);
	free_before = vol.counts.free + vol.log_count;

	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	read_volume();
	CHECK_EQ(vol.counts.free, free_before + 1);
	CHECK_EQ(store_probe(&disk.host, &info, &why), 0);
	CHECK(!info.damaged_segments && info.lost_blocks == 1);
	CHECK_EQ(expect_repaired(), 1);
}

static void lose_flushed_frames(void)
{
	begin((struct recipe){ });
	stop_background(store);
	for (u64 nr = 0; nr < 6; nr++) {
		put(nr, 1);
		CHECK_EQ(store_transfer(store, STORE_FLUSH, 0, 0, NULL), 0);
	}
	crash();
	wipe(segment_address(&vol.geo, vol.log_segments[0]) + SZ_4K, 3 * SZ_4K);
}

static void a_log_that_recovery_refuses_is_passed_with_a_warning(void)
{
	const struct store_options options = { .read_only = true };

	lose_flushed_frames();
	CHECK_EQ(store_create(&store, &disk.host, &options, &why), 0);
	CHECK_EQ(store_start(store, &why), -EUCLEAN);
	close_volume();

	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK(report.may_be_stale && reported("missing"));
	CHECK_EQ(report.intact_blocks, 3);
	CHECK_EQ(expect_repaired(), 1);
}

static bool warned;

static void note_warning(struct store_host *host, enum store_report level, const char *text)
{
	warned |= level == STORE_WARNING && strstr(text, "stale") && !disk.writes;
}

static void an_interrupted_repair_does_not_forget_that_blocks_may_be_stale(void)
{
	u64 writes;

	lose_flushed_frames();
	save();
	memory_disk_heal(&disk);
	disk.host.report = note_warning;
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	disk.host.report = NULL;
	writes = disk.writes;

	/* The last write only copies a checkpoint that is final. */
	for (u64 cut = 1; cut < writes; cut++) {
		restore();
		disk.cut_at = cut;
		CHECK_EQ(run(FSCK_REPAIR, false), -EIO);
		memory_disk_heal(&disk);
		CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
		CHECK(report.may_be_stale);
	}
	CHECK(warned);
}

static void a_full_volume_is_repaired_and_can_be_emptied(void)
{
	begin((struct recipe){ .raw = true, .disk_bytes = 2 * SZ_1M + 86 * SEGMENT_BYTES });
	put(0, 920);
	for (u64 nr = 0; nr < 920; nr += 3)
		put(nr, 1);
	discard(500, 20);
	close_volume();
	wipe(DISK_END_BYTES, SEGMENT_BYTES);
	CHECK(run(FSCK_REPAIR, false) & CORRECTED);
	compare();
	open_volume();
	discard(0, BLOCKS);
	put(0, 900);
	close_volume();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	CHECK_EQ(compare(), 0);
}

static void flush(void)
{
	CHECK_EQ(store_transfer(store, STORE_FLUSH, 0, 0, NULL), 0);
}

/* Leaves a discarded record in every segment but one, and destroys the discards. */
static void fill_with_forgotten_records(void)
{
	begin((struct recipe){ .raw = true, .disk_bytes = 2 * SZ_1M + 64 * SEGMENT_BYTES });
	put(BLOCKS - 1, 1);
	for (unsigned int i = 0; i < 10; i++) {
		put(0, 1);
		flush();
	}
	for (u64 nr = 0; nr < 1000; nr += 10) {
		put(nr, 10);
		flush();
		discard(nr, 10);
		checkpoint();
	}
	close_volume();

	for (u64 at = DISK_END_BYTES; at < tail(); at += DISK_PAGE_BYTES) {
		const struct disk_frame *frame = (const void *)(disk.data + at);

		if (frame_valid(&vol.geo, frame, at) && le32_to_cpu(frame->bytes) < DISK_PAGE_BYTES)
			wipe(at, DISK_PAGE_BYTES);
	}
}

static void room_is_made_from_segments_that_are_known_to_be_dead(void)
{
	fill_with_forgotten_records();
	wipe(DISK_END_BYTES, SEGMENT_BYTES);
	CHECK_EQ(run(FSCK_REPAIR, true), CORRECTED | UNCORRECTED);
	CHECK(report.harmed_bytes[FSCK_LOST]);
	open_volume();
	discard(0, BLOCKS - 1);
	put(0, 500);
	close_volume();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	CHECK_EQ(compare(), 0);
}

static void begin_at_rest(void)
{
	begin((struct recipe){ .packs = true });
	put(0, BLOCKS);
	repack();
}

/* Some grain in the midst of a long record. */
static u64 inner_grain(void)
{
	for (u64 nr = 1; nr < STORE_MAP_PAGE_GRAINS - 1; nr++)
		if (mapped_same_record(find_entry(nr - 1), find_entry(nr + 1)))
			return nr;
	test_fail(__FILE__, __LINE__, "there is no packed record");
}

/* The discard changes no live bytes, and its entry is cleaned away. */
static void a_discarded_grain_of_a_live_record_does_not_come_back(void)
{
	u64 grain_nr;

	begin_at_rest();
	close_volume();
	grain_nr = inner_grain();
	open_volume();
	discard(grain_nr, 1);
	for (int i = 0; i < 24; i++)
		put(STORE_MAP_PAGE_GRAINS, STORE_MAP_PAGE_GRAINS);
	close_volume();
	CHECK(vol.usage.trapped_bytes);

	for (unsigned int level = 0; level < 2; level++)
		wipe(page_address(TREE_MAP, level, 0) & DISK_POINTER_ADDRESS, DISK_HOME_BYTES);
	CHECK(run(FSCK_REPAIR, false) & CORRECTED);
	CHECK(expect_repaired() < STORE_MAP_PAGE_GRAINS);
}

static void a_leaf_at_rest_is_rebuilt_whole(void)
{
	begin_at_rest();
	put(7, 1);
	close_volume();
	wipe(page_address(TREE_MAP, 0, 0), DISK_PAGE_BYTES);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK_EQ(expect_repaired(), 0);
}

static void a_damaged_packed_record_costs_only_the_grains_that_it_still_had(void)
{
	struct disk_map_entry mapped;
	u64 grain_nr;

	begin_at_rest();
	close_volume();
	grain_nr = inner_grain();
	mapped = *find_entry(grain_nr);
	open_volume();
	put(grain_nr, 1);
	close_volume();
	disk.data[mapped_address(&mapped) + 100] ^= 1;
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK_EQ(compare(), mapped_sharers(&mapped) - 1);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK_EQ(expect_repaired(), mapped_sharers(&mapped) - 1);
}

static void wrong_sums_of_grains_and_summaries_that_hide_work_are_repaired(void)
{
	union disk_page *zone;
	u32 segment_nr;

	begin_at_rest();
	close_volume();
	segment_nr = segment_of(&vol.geo, mapped_address(find_entry(inner_grain())));
	zone = (void *)(disk.data + page_address(TREE_SPACE, 0, 0));
	zone->segments[segment_nr].repeated_bytes ^= cpu_to_le32(1);
	reseal(TREE_SPACE, 0);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(reported("miscounts the grains"));
	CHECK_EQ(expect_repaired(), 0);

	read_volume();
	vol.roots[TREE_MAP].has = DISK_HAS_SETTLED;
	reseal(TREE_MAP, 0);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	CHECK(reported("summary of block map page"));
	CHECK_EQ(expect_repaired(), 0);
}

static void an_upgrade_that_was_cut_short_is_no_damage_and_frames_tell_of_one_that_was_not(void)
{
	u8 head[2 * DISK_PAGE_BYTES];

	begin((struct recipe){ });
	put(0, BLOCKS);
	checkpoint();
	memcpy(head, disk.data, sizeof(head));
	CHECK_EQ(store_upgrade(store, &why), 0);
	close_volume();
	save();
	memcpy(disk.data, head, DISK_PAGE_BYTES);
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);

	restore();
	open_volume();
	repack();
	close_volume();
	wipe(0, sizeof(head));
	wipe(tail(), sizeof(head));
	CHECK(run(FSCK_REPAIR, true) & CORRECTED);
	read_volume();
	CHECK_EQ(volume_version(&vol), 2);
	expect_repaired();
}

int main(void)
{
	RUN(either_end_is_restored_to_the_byte);
	RUN(the_tail_is_found_after_the_disk_has_grown);
	RUN(a_tail_left_by_an_interrupted_resize_is_not_believed);
	RUN(a_resized_volume_loses_its_head_and_nothing_else);
	RUN(an_earlier_format_does_not_come_back);
	RUN(with_both_ends_gone_the_log_gives_every_byte);
	RUN(a_superblock_in_a_users_data_is_not_believed);
	RUN(entries_in_a_users_data_are_not_believed);
	RUN(any_one_page_of_either_tree_comes_back_without_doubt);
	RUN(a_flipped_bit_in_a_leaf_needs_no_space_map);
	RUN(recompressed_records_are_found_again);
	RUN(a_discarded_block_returns_only_when_accepted);
	RUN(an_older_copy_does_not_stand_in_for_a_destroyed_record);
	RUN(damage_to_a_leaf_that_nothing_vouches_for_is_no_discard);
	RUN(a_discard_at_an_end_of_the_log_that_is_gone_is_not_undone);
	RUN(data_past_the_size_in_the_last_frame_is_kept);
	RUN(a_truncated_disk_without_its_head_is_refused);
	RUN(with_both_maps_gone_accepting_gives_all_the_data_back);
	RUN(a_damaged_record_is_taken_from_the_copy_that_the_cleaner_left);
	RUN(a_stuck_segment_is_freed);
	RUN(a_log_that_recovery_refuses_is_passed_with_a_warning);
	RUN(an_interrupted_repair_does_not_forget_that_blocks_may_be_stale);
	RUN(a_full_volume_is_repaired_and_can_be_emptied);
	RUN(room_is_made_from_segments_that_are_known_to_be_dead);
	RUN(a_discarded_grain_of_a_live_record_does_not_come_back);
	RUN(a_leaf_at_rest_is_rebuilt_whole);
	RUN(a_damaged_packed_record_costs_only_the_grains_that_it_still_had);
	RUN(wrong_sums_of_grains_and_summaries_that_hide_work_are_repaired);
	RUN(an_upgrade_that_was_cut_short_is_no_damage_and_frames_tell_of_one_that_was_not);
	return test_status();
}
