// SPDX-License-Identifier: GPL-2.0
/* Check and repair of links, shared grains and their counts. */
#include "tests/unit/fsck_volume.h"

#define COPIED	200	/* blocks, which fill more than one leaf of shared grains */
#define SECOND	STORE_MAP_PAGE_GRAINS
#define THIRD	(2 * STORE_MAP_PAGE_GRAINS + 7)

static void begin_with_three_copies(void)
{
	begin((struct recipe){ .packs = true });
	put(0, COPIED);
	copy_and_share(0, SECOND, COPIED);
	copy_and_share(SECOND, THIRD, COPIED);
	close_volume();
	CHECK_EQ(vol.usage.links.grains, 3 * COPIED);
	CHECK_EQ(vol.usage.shared_grains, COPIED);
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
}

static u64 target_of(u64 block_nr)
{
	return link_target(find_entry(block_nr), block_nr);
}

static union disk_page *leaf_of(u64 grain_nr)
{
	return (void *)(disk.data + page_address(TREE_MAP, 0, map_leaf(grain_nr)));
}

static void expect_all_back(void)
{
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	read_volume();
	CHECK_EQ(expect_repaired(), 0);
}

static void lose_each_page_above(u64 leaf)
{
	for (unsigned int level = 0; level < DISK_MAP_LEVELS; level++) {
		struct volume_usage usage;

		restore();
		usage = vol.usage;
		wipe(page_address(TREE_MAP, level, leaf >> (level * DISK_TREE_SHIFT)), DISK_PAGE_BYTES);
		CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
		CHECK(report.harmed_bytes[FSCK_UNMAPPED]);
		expect_all_back();
		CHECK_EQ(vol.usage.shared_grains, usage.shared_grains);
		CHECK_EQ(vol.usage.links.grains, usage.links.grains);
	}
}

static void a_lost_page_of_links_or_of_shared_grains_costs_nothing(void)
{
	begin_with_three_copies();
	open_volume();
	/* Some shared grains die, and others take their numbers. */
	for (u64 copy = 0; copy < 3; copy++)
		discard(copy == 2 ? THIRD : copy * SECOND, 30);
	checkpoint();
	put(0, 10);
	copy_and_share(0, SECOND + 3, 10);
	put(SECOND + 50, 5);
	repack();
	close_volume();
	save();
	lose_each_page_above(map_leaf(SECOND));
	lose_each_page_above(SHARED_FIRST_LEAF);
}

static void wrong_counts_are_found_and_rebuilt(void)
{
	static const u32 wrong[] = { 0, 2, 4 };

	begin_with_three_copies();
	save();
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		u64 target;

		restore();
		target = target_of(5);
		*link_count(leaf_of(target), map_slot(target)) = cpu_to_le32(wrong[i]);
		reseal(TREE_MAP, map_leaf(target));
		CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
		CHECK(reported("has 3 links, and its count says"));
		expect_all_back();
		CHECK_EQ(le32_to_cpu(*link_count(leaf_of(target), map_slot(target))), 3);
	}
}

static void a_count_that_is_too_low_degrades_the_volume_before_it_wraps(void)
{
	begin_with_three_copies();
	*link_count(leaf_of(target_of(5)), map_slot(target_of(5))) = 0;
	reseal(TREE_MAP, map_leaf(target_of(5)));
	open_volume();
	discard(5, 1);
	CHECK(store_checkpoint(store, &why));
	CHECK_EQ(runtime_mode(&store->rt), STORE_DEGRADED);
}

static void a_damaged_shared_record_is_listed_for_every_copy(void)
{
	begin_with_three_copies();
	disk.data[mapped_address(find_entry(target_of(9))) + 40] ^= 1;
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK(reported("a record of shared data"));
	CHECK_EQ(report.harmed_bytes[FSCK_DAMAGED], 3 * SZ_4K);
	CHECK_EQ(compare(), 3);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	read_volume();
	CHECK_EQ(vol.usage.shared_grains, COPIED - 1);
	CHECK_EQ(expect_repaired(), 3);
}

static void a_damaged_record_of_links_costs_no_data_and_is_not_forgotten(void)
{
	u32 unrecorded;

	begin_with_three_copies();
	unrecorded = mapped_sharers(find_entry(SECOND));
	disk.data[mapped_address(find_entry(SECOND)) + sizeof(struct disk_entry)] ^= 1;
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK(reported("spare copy of the link"));
	CHECK_EQ(compare(), 0);
	expect_all_back();
	CHECK_EQ(vol.usage.unrecorded_links, unrecorded);

	/* Nothing tells of those links now, so their blocks must not pass for zeros. */
	wipe(page_address(TREE_MAP, 0, map_leaf(SECOND)) & ~(u64)DISK_PAGE_BYTES, DISK_HOME_BYTES);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK(compare() >= unrecorded);
}

static void a_stale_link_does_not_pass_for_the_data_that_took_its_number(void)
{
	struct disk_map_entry stale;
	u64 target;

	begin((struct recipe){ .packs = true });
	put(0, 1);
	put(100, 2);
	copy_and_share(100, 102, 2);
	copy_and_share(0, SECOND, 1);
	close_volume();
	stale = *find_entry(0);
	target = target_of(0);
	open_volume();
	put(0, 1);
	put(SECOND, 1);
	checkpoint();
	copy_and_share(SECOND, THIRD, 1);
	close_volume();
	CHECK_EQ(target_of(THIRD), target);

	*find_entry(0) = stale;
	reseal(TREE_MAP, 0);
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK(reported("leads to other data"));
	CHECK_EQ(run(FSCK_REPAIR, true), CORRECTED | UNCORRECTED);
	CHECK_EQ(expect_repaired(), 1);
}

static void a_link_that_leads_nowhere_is_an_error_and_not_zeros(void)
{
	begin_with_three_copies();
	*find_entry(target_of(9)) = (struct disk_map_entry){ };
	reseal(TREE_MAP, map_leaf(target_of(9)));
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK(reported("leads nowhere"));
	CHECK_EQ(compare(), 3);
	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK_EQ(expect_repaired(), 3);
}

static void a_link_that_a_power_cut_undid_hides_nothing_from_a_repair(void)
{
	begin((struct recipe){ .packs = true });
	put(100, 2);
	put(0, 4);
	/* This keeps the segment of the undone links in use. */
	copy_and_share(100, 102, 2);
	checkpoint();
	stop_background(store);
	copy_and_share(0, SECOND, 4);
	crash();
	open_volume();
	close_volume();
	CHECK_EQ(vol.usage.links.grains, 4);
	wipe(page_address(TREE_MAP, 0, 0) & ~(u64)DISK_PAGE_BYTES, DISK_HOME_BYTES);
	expect_all_back();
}

int main(void)
{
	RUN(a_lost_page_of_links_or_of_shared_grains_costs_nothing);
	RUN(wrong_counts_are_found_and_rebuilt);
	RUN(a_count_that_is_too_low_degrades_the_volume_before_it_wraps);
	RUN(a_damaged_shared_record_is_listed_for_every_copy);
	RUN(a_damaged_record_of_links_costs_no_data_and_is_not_forgotten);
	RUN(a_stale_link_does_not_pass_for_the_data_that_took_its_number);
	RUN(a_link_that_leads_nowhere_is_an_error_and_not_zeros);
	RUN(a_link_that_a_power_cut_undid_hides_nothing_from_a_repair);
	return test_status();
}
