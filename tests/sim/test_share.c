// SPDX-License-Identifier: GPL-2.0
/* Directed tests of sharing. */
#include "tests/unit/store_inside.h"
#include "arena.h"
#include "audit.h"
#include "script.h"

#define TWIN	((sector_t)TWIN_SECTORS)

static struct store_share_result result;

/* The same @nr gives the same bytes, at any multiple of TWIN. */
static int try_put_twin(sector_t sector, sector_t nr_sectors, u32 nr, enum texture texture)
{
	u32 contents[TWIN_SECTORS];

	for (size_t i = 0; i < ARRAY_SIZE(contents); i++)
		contents[i] = content_twin(nr, texture);
	return rig_write(sector, nr_sectors, contents, false);
}

static void put_copies(u32 copies, enum texture texture)
{
	for (u32 i = 0; i < copies; i++)
		MUST(try_put_twin(i * TWIN, TWIN, 0, texture));
	MUST(rig_flush());
}

static int try_share(sector_t source, sector_t target, sector_t nr_sectors)
{
	result = (struct store_share_result){ };
	return store_share(rig.store, &(struct store_share_range){ source, target, nr_sectors }, 1,
			   false, &result, &rig.why);
}

static void share(sector_t source, sector_t target, sector_t nr_sectors)
{
	MUST(try_share(source, target, nr_sectors));
	EXPECT_EQ(result.shared_bytes, nr_sectors * 512);
}

static void begin_with_shared_copies(u32 copies, enum texture texture)
{
	new_packed_volume(1, 48, SZ_1M);
	put_copies(copies, texture);
	for (u32 i = 1; i < copies; i++)
		share(0, i * TWIN, TWIN);
	checkpoint();
}

static void copies_are_stored_once_and_the_last_one_frees_the_space(void)
{
	u64 empty_bytes;

	new_packed_volume(1, 48, SZ_1M);
	empty_bytes = rig_info().used_bytes;
	begin_with_shared_copies(3, TEXTURE_NOISE);
	EXPECT_EQ(rig_info().data_bytes, 3 * TWIN * 512);
	EXPECT_EQ(rig_info().shared_data_bytes, 3 * TWIN * 512);
	EXPECT_EQ(rig_info().shared_saved_bytes, 2 * TWIN * 512);
	EXPECT_EQ(rig_info().live_bytes, TWIN / GRAIN * (SZ_4K + sizeof(struct disk_entry)));
	EXPECT_EQ(find_block(0).address, find_block(2 * TWIN / GRAIN).address);
	MUST(try_share(TWIN, 2 * TWIN, TWIN));
	EXPECT_EQ(result.already_bytes, TWIN * 512);

	for (u32 i = 0; i < 3; i++) {
		EXPECT(rig_info().live_bytes);
		MUST(rig_discard(i * TWIN, TWIN, true));
		cut_and_open(LOSE_EVERYTHING);
		EXPECT(audit_map());
	}
	EXPECT_EQ(rig_info().used_bytes, empty_bytes);
}

static void overwriting_one_copy_changes_no_other(void)
{
	begin_with_shared_copies(3, TEXTURE_TEXT);
	put(0, 5 * GRAIN, TEXTURE_NOISE);
	put(TWIN + 3, 1, TEXTURE_RUNS);
	MUST(rig_discard(2 * TWIN + GRAIN + 1, 2, false));
	MUST(rig_verify(false));
	MUST(rig_flush());
	cut_and_open(LOSE_EVERYTHING);
	EXPECT_EQ(rig_info().shared_data_bytes, 3 * TWIN * 512 - 7 * SZ_4K);
	EXPECT(audit_map());
}

static void either_side_may_be_the_one_that_is_shared_already(void)
{
	begin_with_shared_copies(2, TEXTURE_TEXT);
	for (u32 i = 2; i < 6; i++)
		MUST(try_put_twin(i * TWIN, TWIN, 0, TEXTURE_TEXT));
	MUST(rig_flush());
	share(2 * TWIN, TWIN, TWIN);
	share(2 * TWIN, 3 * TWIN, TWIN);
	EXPECT_EQ(rig_info().shared_saved_bytes, 3 * TWIN * 512);

	share(4 * TWIN, 5 * TWIN, TWIN);
	MUST(try_share(0, 4 * TWIN, TWIN));
	EXPECT_EQ(result.skipped_bytes, TWIN * 512);
	cut_and_open(LOSE_EVERYTHING);
}

static void only_the_grains_that_are_equal_are_shared(void)
{
	new_packed_volume(1, 48, SZ_1M);
	put_copies(2, TEXTURE_NOISE);
	put(TWIN + 3 * GRAIN + 7, 1, TEXTURE_NOISE);
	MUST(rig_discard(9 * GRAIN, GRAIN, true));
	MUST(try_share(0, TWIN, TWIN));
	EXPECT_EQ(result.different_bytes, SZ_4K);
	EXPECT_EQ(result.skipped_bytes, SZ_4K);
	EXPECT_EQ(result.shared_bytes, TWIN * 512 - 2 * SZ_4K);
	MUST(rig_verify(false));
}

static void a_dry_run_says_the_same_and_writes_nothing(void)
{
	struct store_share_result dry = { };
	u64 written;

	new_packed_volume(1, 48, SZ_1M);
	put_copies(2, TEXTURE_TEXT);
	checkpoint();
	written = rig_info().cleaner_written_bytes;
	MUST(store_share(rig.store, &(struct store_share_range){ 0, TWIN, TWIN }, 1, true, &dry, &rig.why));
	EXPECT_EQ(rig_info().cleaner_written_bytes, written);
	EXPECT_EQ(rig_info().shared_data_bytes, 0);
	share(0, TWIN, TWIN);
	EXPECT(!memcmp(&dry, &result, sizeof(dry)));
}

static void a_long_record_is_not_cut_to_bits(void)
{
	u64 live_bytes;

	new_packed_volume(1, 48, SZ_1M);
	put_copies(2, TEXTURE_EMPTY);
	repack();
	live_bytes = rig_info().live_bytes;
	for (sector_t at = 0; at < CLUSTER; at += 2 * GRAIN) {
		MUST(try_share(at, TWIN + at, GRAIN));
		EXPECT_EQ(result.skipped_bytes, SZ_4K);
	}
	EXPECT_EQ(rig_info().live_bytes, live_bytes);
}

static void shared_data_is_repacked_scrubbed_and_moved(void)
{
	u64 live_bytes;

	begin_with_shared_copies(3, TEXTURE_TEXT);
	live_bytes = rig_info().live_bytes;
	repack();
	EXPECT(rig_info().live_bytes < live_bytes);
	EXPECT_EQ(find_block(0).codec, CODEC_ZSTD);
	EXPECT_EQ(rig_info().at_rest_data_bytes, TWIN * 512);
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 0);

	/* Now all of it goes to the disk's end, and comes back. */
	MUST(rig_discard(0, 3 * TWIN, true));
	churn(PACKED_LEAF, PACKED_LEAF, 1);
	MUST(rig_discard(PACKED_LEAF, PACKED_LEAF, true));
	put_copies(2, TEXTURE_TEXT);
	while (find_block(0).segment_nr < 24) {
		put_and_flush(PACKED_LEAF, TWIN, TEXTURE_NOISE);
		put_copies(2, TEXTURE_TEXT);
	}
	share(0, TWIN, TWIN);
	MUST(store_resize_physical(rig.store, rig_disk_bytes(20), &rig.why));
	EXPECT(find_block(0).shared && find_block(0).segment_nr < 20);
	cut_and_open(LOSE_EVERYTHING);
	EXPECT(audit_map());
}

static void one_damaged_record_fails_every_copy_and_is_never_shared(void)
{
	begin_with_shared_copies(2, TEXTURE_NOISE);
	MUST(try_put_twin(2 * TWIN, TWIN, 0, TEXTURE_NOISE));
	checkpoint();
	flip_bit(find_block(0).address + 100);
	flip_bit(find_block(2 * TWIN / GRAIN + 1).address + 100);
	close_volume();
	open_volume();
	EXPECT_EQ(rig_read(0, GRAIN), -EIO);
	EXPECT_EQ(rig_read(TWIN, GRAIN), -EIO);
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 2);
	REPORTED("shared data at byte");

	MUST(try_share(0, 2 * TWIN, TWIN));
	EXPECT_EQ(result.skipped_bytes, 2 * SZ_4K);
	MUST(rig_read(2 * TWIN, GRAIN));
	MUST(rig_read(GRAIN, GRAIN));
}

static u64 first_shared_leaf_address(void)
{
	u64 address = first_page_address(TREE_MAP, DISK_MAP_LEVELS - 1);
	struct disk_pointer pointer;

	address += (DISK_TREE_FANOUT - 1) * sizeof(pointer);
	for (unsigned int level = DISK_MAP_LEVELS - 1; level--; address = pointer_address(&pointer))
		media_read(address, sizeof(pointer), &pointer);
	return address;
}

static void a_page_that_cannot_be_read_fails_only_what_needs_it(void)
{
	begin_with_shared_copies(2, TEXTURE_TEXT);
	put_and_flush(PACKED_LEAF, TWIN, TEXTURE_TEXT);
	close_volume();
	open_volume();
	make_bad_sector(first_shared_leaf_address());
	MUST(rig_read(PACKED_LEAF, TWIN));
	EXPECT_EQ(rig_read(0, 2 * TWIN), -EIO);
	EXPECT_EQ(store_next_grain(rig.store, 0, &(struct store_grain){ }), -EIO);
	MUST(try_share(0, PACKED_LEAF, GRAIN));
	EXPECT_EQ(result.skipped_bytes, SZ_4K);
	disk.filter = NULL;
	MUST(rig_verify(false));
}

static void share_first_two(void)
{
	share(0, TWIN, TWIN);
}

static void a_write_or_a_discard_beside_sharing_wins(void)
{
	for (int cut = 0; cut < 2; cut++) {
		new_packed_volume(1, 48, SZ_1M);
		put_copies(2, TEXTURE_NOISE);
		checkpoint();
		intercept(IO_MOVES, IO_HOLD, 0, 1);
		in_background(share_first_two);
		sim_sleep(100 * MILLISECOND);
		EXPECT(disk.held);
		put_and_flush(0, 2 * GRAIN, TEXTURE_TEXT);
		MUST(rig_discard(TWIN + GRAIN, 2 * GRAIN, true));
		disk_release();
		EXPECT(background_ends_within(SECOND));
		MUST(rig_verify(false));
		if (cut)
			cut_and_open(LOSE_NOTHING);
		checkpoint();
		EXPECT_EQ(rig_info().shared_data_bytes, cut ? 0 : 2 * TWIN * 512 - 4 * SZ_4K);
		EXPECT(audit_map());
	}
}

static void on_a_full_volume_sharing_makes_room_and_a_refused_overwrite_loses_nothing(void)
{
	sector_t end = 0, at;

	new_packed_volume(1, 24, SZ_1M);
	set_at_rest_off();
	while (!try_put_twin(end, TWIN, 0, TEXTURE_HALF_NOISE))
		end += TWIN;
	MUST(rig_read(end, TWIN));
	MUST(rig_flush());
	for (at = TWIN; at < end; at += TWIN)
		share(0, at, TWIN);
	fill(end + TWIN);

	for (at = 0; !try_put(at, GRAIN, TEXTURE_NOISE); at += GRAIN)
		EXPECT(at < end);
	EXPECT_EQ(rig_discard(at + 1, 1, false), -ENOSPC);
	MUST(rig_discard(at, GRAIN, true));
	cut_and_open(LOSE_EVERYTHING);
}

static void overwriting_the_last_copies_frees_their_space_in_time(void)
{
	sector_t half = 8 * TWIN;

	new_packed_volume(1, 24, SZ_1M);
	MUST(store_set_reserve(rig.store, 0, &rig.why));
	for (sector_t at = 0; at < 2 * half; at += TWIN)
		MUST(try_put_twin(at, TWIN, at % half / TWIN, TEXTURE_NOISE));
	MUST(rig_flush());
	share(0, half, half);
	fill(2 * half);
	checkpoint();
	MUST(rig_discard(0, 2 * half, false));
	put(0, half - TWIN, TEXTURE_NOISE);
}

/* The worst case: each shared grain is left with one link, and nothing compresses. */
static void a_volume_of_the_default_size_never_fills_for_sharing(void)
{
	static const u64 disks[] = { 24, 40, 130 };
	u64 shared_bytes = 0, refusals = 0;

	for (size_t i = 0; i < ARRAY_SIZE(disks); i++) {
		sector_t size, spare;
		int error = 0;

		new_packed_volume(1, disks[i], 0);
		size = rig_info().logical_bytes / 512;
		spare = size / TWIN * TWIN - TWIN;
		for (sector_t at = 0; at < spare; at += TWIN) {
			MUST(try_put_twin(at, TWIN, at / TWIN, TEXTURE_NOISE));
			MUST(try_put_twin(spare, TWIN, at / TWIN, TEXTURE_NOISE));
			MUST(rig_flush());
			error = try_share(at, spare, TWIN);
			EXPECT(!error || (error == -EDQUOT && strstr(rig.why.text, "could run out")));
			shared_bytes += result.shared_bytes;
		}
		refusals += !!error;
		put(spare, size - spare, TEXTURE_NOISE);
		for (u64 left = size / GRAIN; left--;)
			put(below(size / GRAIN) * GRAIN, GRAIN, TEXTURE_NOISE);
		checkpoint();
		EXPECT_EQ(rig_info().no_space_errors, 0);
	}
	EXPECT(shared_bytes > 20 * SZ_1M && refusals);
}

static void the_numbers_of_freed_grains_are_used_again(void)
{
	new_packed_volume(1, 48, SZ_1M);
	for (u32 round = 0; round < 40; round++) {
		MUST(try_put_twin(0, TWIN, round, TEXTURE_TEXT));
		MUST(try_put_twin(TWIN, TWIN, round, TEXTURE_TEXT));
		checkpoint();
		share(0, TWIN, TWIN);
		MUST(rig_read(0, 2 * TWIN));
	}
	EXPECT_EQ(rig.store->ledger.vol.shared_leaves, 1);
}

static void a_leaf_tells_of_writes_and_of_nothing_else(void)
{
	struct store_leaf before, after;

	new_packed_volume(1, 48, SZ_1M);
	MUST(try_put_twin(PACKED_LEAF, TWIN, 0, TEXTURE_TEXT));
	MUST(try_put_twin(PACKED_LEAF + TWIN, TWIN, 0, TEXTURE_TEXT));
	checkpoint();
	MUST(store_next_leaf(rig.store, 0, &before));
	share(PACKED_LEAF, PACKED_LEAF + TWIN, 8 * GRAIN);
	repack();
	MUST(store_next_leaf(rig.store, 0, &after));
	EXPECT(after.leaf_nr == 1 && after.stamp == before.stamp);
	EXPECT(after.stored[7] == 0xff && !after.stored[8] && after.shared[4] == 0xff && !after.shared[5]);
	put(PACKED_LEAF, 1, TEXTURE_TEXT);
	checkpoint();
	MUST(store_next_leaf(rig.store, 1, &after));
	EXPECT(after.stamp != before.stamp);
	EXPECT_EQ(store_next_leaf(rig.store, 2, &after), -ENOENT);
}

static void a_lost_page_is_passed_with_all_leaves_below_it(void)
{
	struct store_leaf leaf;
	u64 address;

	new_packed_volume(1, 48, STORE_MAX_SHARING_SECTORS);
	put(0, GRAIN, TEXTURE_TEXT);
	put(SZ_16M * PACKED_LEAF, GRAIN, TEXTURE_TEXT);
	close_volume();
	address = first_page_address(TREE_MAP, DISK_MAP_LEVELS - 2);
	flip_bit(address + 100);
	open_volume();
	MUST(store_next_leaf(rig.store, 0, &leaf));
	EXPECT_EQ(leaf.leaf_nr, SZ_16M);
	EXPECT(rig_info().checksum_errors < 10);
}

static bool always(struct store_host *host)
{
	return true;
}

static void sharing_says_why_it_stops(void)
{
	new_packed_volume(1, 48, SZ_1M);
	put_copies(4, TEXTURE_TEXT);
	checkpoint();
	rig.store->ledger.vol.usage.surcharge_bytes += disk.bytes;
	REFUSED(try_share(0, TWIN, TWIN), -ENOSPC, "no room to share");
	rig.store->ledger.vol.usage.surcharge_bytes -= disk.bytes;

	disk.host.interrupted = always;
	REFUSED(try_share(SZ_256K, SZ_512K, SZ_256K), -EINTR, "interrupted");
	disk.host.interrupted = NULL;

	share(0, TWIN, TWIN);
	close_volume();
	flip_bit(first_shared_leaf_address() + 100);
	open_volume();
	REFUSED(try_share(2 * TWIN, 3 * TWIN, TWIN), -EIO, "after an error");
}

static void a_shrink_says_that_it_has_no_room_to_cut_a_shared_grain(void)
{
	begin_with_shared_copies(2, TEXTURE_NOISE);
	MUST(store_resize_logical(rig.store, 2 * TWIN, false, false, &rig.why));
	rig.store->ledger.vol.usage.surcharge_bytes += disk.bytes;
	REFUSED(store_resize_logical(rig.store, 2 * TWIN - 1, true, false, &rig.why), -ENOSPC,
		"multiple of 4 KiB");
	MUST(rig_read(0, 2 * TWIN));
}

static void a_volume_that_has_failed_lists_no_leaf(void)
{
	begin_with_shared_copies(2, TEXTURE_NOISE);
	MUST(rig_stop());
	flip_bit(DISK_CHECKPOINT_OFFSET + 100);
	flip_bit(tail_super() + DISK_CHECKPOINT_OFFSET + 100);
	EXPECT_EQ(rig_start(), -EUCLEAN);
	EXPECT_EQ(store_next_leaf(rig.store, 0, &(struct store_leaf){ }), -EINVAL);
}

/* What is no link */

static struct geometry geo;

static bool links_pass(u64 grain_nr, u64 flags, u32 bytes, u32 shared_nr)
{
	const struct disk_item item = {
		.shared_nr = cpu_to_le32(shared_nr),
		.descriptor = cpu_to_le64(grain_nr | flags | FIELD_PREP(DISK_ENTRY_BYTES, bytes) |
					  FIELD_PREP(DISK_ENTRY_CODEC, DISK_CODEC_LINK)),
	};

	return item_valid(&geo, &item);
}

static bool entry_passes(enum store_grain_state state, u64 address, u32 others)
{
	static union disk_page page;

	page.grains[9] = (struct disk_map_entry){
		.place = cpu_to_le64(address | FIELD_PREP(DISK_MAP_OTHERS, others)),
		.attributes = cpu_to_le32(FIELD_PREP(DISK_MAP_STATE, state) |
					  FIELD_PREP(DISK_MAP_CODEC, DISK_CODEC_LINK)),
	};
	return page_valid(&geo, 32, page_key(TREE_MAP, 0, 0), &page);
}

static void a_link_that_cannot_be_is_refused(void)
{
	EXPECT(geometry_init(&geo, 0, 6144, SZ_4K, 20, 16));
	EXPECT(links_pass(22, 0, links_bytes(2), DISK_SHARED_SLOTS - 2));
	EXPECT(!links_pass(23, 0, links_bytes(2), 0));
	EXPECT(!links_pass(0, 0, links_bytes(2), DISK_SHARED_SLOTS - 1));
	EXPECT(!links_pass(DISK_SHARED_FIRST, 0, links_bytes(2), 0));
	EXPECT(!links_pass(0, DISK_ENTRY_ZERO_MASK, links_bytes(2), 0));
	EXPECT(!links_pass(0, 0, links_bytes(0), 0));
	EXPECT(!links_pass(0, 0, links_bytes(2) + 1, 0));

	EXPECT(entry_passes(STORE_GRAIN_STORED, SZ_2M, 3) && entry_passes(STORE_GRAIN_DOUBTED, 0, 0));
	EXPECT(!entry_passes(STORE_GRAIN_LOST, 0, 0));
	EXPECT(!entry_passes(STORE_GRAIN_STORED, 0, 3));
	EXPECT(!entry_passes(STORE_GRAIN_STORED, SZ_1G, 0));

	EXPECT(geometry_init(&geo, 0, SZ_8K, 0, 20, 16));
	EXPECT(!links_pass(0, 0, links_bytes(2), 0));
	EXPECT(!entry_passes(STORE_GRAIN_STORED, SZ_2M, 0));
}

static u32 forged_target;

static int forge_link(struct upkeep *u)
{
	struct cached_page *page;
	__le32 attributes;

	MUST(tree_touch(u->trees, map_key(0), &page));
	attributes = page->data->grains[0].attributes | cpu_to_le32(forged_target);
	tree_change(u->trees, page, &page->data->grains[0].attributes, &attributes, sizeof(attributes));
	return 0;
}

/* It leads to an unused slot, to the counts, or to a leaf that is not there. */
static void dropping_a_link_that_is_not_counted_degrades_the_volume(void)
{
	static const u32 targets[] = { DISK_SHARED_SLOTS - 1, STORE_MAP_PAGE_GRAINS - 1, SZ_64K };

	for (size_t i = 0; i < ARRAY_SIZE(targets); i++) {
		begin_with_shared_copies(2, TEXTURE_NOISE);
		forged_target = targets[i];
		MUST(as_owner(rig.store, forge_link));
		MUST(rig_discard(0, GRAIN, true));
		REFUSED(store_checkpoint(rig.store, &rig.why), -EIO, "after an error");
		REPORTED("miscounted");
	}
}

static void sharing_refuses_what_it_cannot_do(void)
{
	static const struct store_share_range many[STORE_MAX_SHARE_RANGES + 1];

	begin_with_shared_copies(2, TEXTURE_TEXT);
	REFUSED(try_share(0, 8, 0), -EINVAL, "not be empty");
	REFUSED(try_share(1, 16, 8), -EINVAL, "multiples of 8");
	REFUSED(try_share(0, 8, 16), -EINVAL, "overlap");
	REFUSED(try_share(0, SZ_1M - 8, 16), -EINVAL, "goes past");
	REFUSED(try_share(SZ_1M + 8, 0, 8), -EINVAL, "goes past");
	REFUSED(store_share(rig.store, many, ARRAY_SIZE(many), false, &result, &rig.why), -EINVAL,
		"at most 64");
	REFUSED(store_resize_logical(rig.store, STORE_MAX_LOGICAL_SECTORS, false, false, &rig.why),
		-EINVAL, "at most 4080 TiB");
	arena_exhausted = true;
	REFUSED(try_share(0, 8, 8), -ENOMEM, "out of memory");
	arena_exhausted = false;

	MUST(rig_discard(0, 2 * TWIN, true));
	checkpoint();
	MUST(store_resize_logical(rig.store, STORE_MAX_LOGICAL_SECTORS, false, false, &rig.why));
	REFUSED(try_share(0, 8, 8), -EOPNOTSUPP, "shrink it first");
	put_and_flush(STORE_MAX_LOGICAL_SECTORS - TWIN, TWIN, TEXTURE_TEXT);
	cut_and_open(LOSE_EVERYTHING);

	new_volume(1, 40, 0);
	REFUSED(try_share(0, 8, 8), -EOPNOTSUPP, "export and import --dedup");
	close_volume();
	rig.format.block_bytes = SZ_4K;
	rig_format();
	open_volume();
	REFUSED(try_share(0, 8, 8), -EOPNOTSUPP, "run lzwsetup upgrade");
}

void run_share_tests(void)
{
	RUN(copies_are_stored_once_and_the_last_one_frees_the_space);
	RUN(overwriting_one_copy_changes_no_other);
	RUN(either_side_may_be_the_one_that_is_shared_already);
	RUN(only_the_grains_that_are_equal_are_shared);
	RUN(a_dry_run_says_the_same_and_writes_nothing);
	RUN(a_long_record_is_not_cut_to_bits);
	RUN(shared_data_is_repacked_scrubbed_and_moved);
	RUN(one_damaged_record_fails_every_copy_and_is_never_shared);
	RUN(a_page_that_cannot_be_read_fails_only_what_needs_it);
	RUN(a_write_or_a_discard_beside_sharing_wins);
	RUN(on_a_full_volume_sharing_makes_room_and_a_refused_overwrite_loses_nothing);
	RUN(overwriting_the_last_copies_frees_their_space_in_time);
	RUN(a_volume_of_the_default_size_never_fills_for_sharing);
	RUN(the_numbers_of_freed_grains_are_used_again);
	RUN(a_leaf_tells_of_writes_and_of_nothing_else);
	RUN(a_lost_page_is_passed_with_all_leaves_below_it);
	RUN(sharing_says_why_it_stops);
	RUN(a_shrink_says_that_it_has_no_room_to_cut_a_shared_grain);
	RUN(a_volume_that_has_failed_lists_no_leaf);
	RUN(a_link_that_cannot_be_is_refused);
	RUN(dropping_a_link_that_is_not_counted_degrades_the_volume);
	RUN(sharing_refuses_what_it_cannot_do);
}
