// SPDX-License-Identifier: GPL-2.0
/* Volumes whose checksums are right and whose content is wrong, as a bug or a forger leaves them. */
#include "driver/store/format/segment.h"
#include "tests/unit/store_inside.h"
#include "script.h"

static struct volume vol;
static union {
	struct disk_frame frame;
	union disk_page page;
	u8 bytes[SZ_64K];
} buffer __aligned(SZ_4K);

static void read_volume(void)
{
	MUST(volume_read(&disk.host, &vol, true, &buffer, &rig.why));
}

static void write_volume(void)
{
	MUST(volume_write(&disk.host, &vol, false, &buffer));
}

/* The log */

struct forged_log {
	u64 seed;
	u64 previous_address;
	u64 previous_descriptor;
	u32 previous_packing;	/* in format 2 */
	u32 lists;		/* of DISK_FRAME_ENTRIES items each; or 0 for one item */
	u64 number_gap;
	u64 durable_gap;
	enum disk_frame_kind kind;
	bool spoiled;		/* its checksum is wrong */
	bool after_old_frame;
	bool far_away;		/* and unreadable at the first try */
};

#define ONE_RANGE	(DISK_ENTRY_RANGE | FIELD_PREP(DISK_ENTRY_BYTES, sizeof(struct disk_entry)))

static u64 unreadable_once;

static enum io_verdict fail_once(const struct store_io *io, enum io_kind kind)
{
	if (io->offset != unreadable_once)
		return IO_PASS;
	disk.filter = NULL;
	return IO_FAIL;
}

/* Leaves frames that each say that the one before was flushed and list it. Those are missing. */
static int open_forged_log(struct forged_log log)
{
	u64 address;

	if (log.previous_packing)
		new_packed_volume(log.seed, 40, 0);
	else
		new_volume(log.seed, log.far_away ? 2048 : 40, 0);
	put_and_flush(0, COLD_BLOCKS * BLOCK, TEXTURE_TEXT);
	checkpoint();
	rig_cut(LOSE_NOTHING);
	read_volume();
	address = segment_address(&vol.geo, vol.log_segments[log.far_away ? 200 : 1]);
	if (log.after_old_frame) {
		buffer.frame = (struct disk_frame){ .number = cpu_to_le64(vol.next_frame - 1) };
		media_poke(address, frame_seal(&vol, &buffer.frame, DISK_FRAME_LOG, address,
					       frame_header_bytes(0)), &buffer);
		address += SZ_4K;
	}
	if (log.far_away) {
		unreadable_once = address;
		disk.filter = fail_once;
	}

	for (u32 i = 0; i < max(log.lists, 1U); i++, address += SZ_4K) {
		u64 number = vol.next_frame + 2 * i + 1 + log.number_gap;
		u32 count = log.lists ? DISK_FRAME_ENTRIES : 1;

		buffer.frame = (struct disk_frame){
			.number = cpu_to_le64(number),
			.durable = cpu_to_le64(number - 1 + log.durable_gap),
			.previous_address = cpu_to_le64(log.previous_address ?: SZ_2M),
			.previous_count = cpu_to_le16(count),
			.list_checksum = log.durable_gap ? 0 :
					 frame_list_checksum(&vol.geo, buffer.frame.previous, 0),
		};
		for (u32 j = 0; j < count; j++)
			buffer.frame.previous[j] = (struct disk_item){
				.range_grains = cpu_to_le32(log.previous_packing ?: 1),
				.descriptor = cpu_to_le64(log.previous_descriptor ?: ONE_RANGE),
			};
		media_poke(address, frame_seal(&vol, &buffer.frame, log.kind ?: DISK_FRAME_LOG,
					       address, frame_header_bytes(count)), &buffer);
		if (log.spoiled)
			flip_bit(address + offsetof(struct disk_frame, checksum));
	}
	return try_open();
}

#define FORGED(...)	open_forged_log((struct forged_log){ __VA_ARGS__ })
#define MISSING(...)	REFUSED(FORGED(__VA_ARGS__), -EUCLEAN, "missing from the log")

static void a_list_in_the_log_that_cannot_be_is_refused(void)
{
	MUST(FORGED(.lists = 1));
	EXPECT_EQ(rig_info().data_bytes, (COLD_BLOCKS - 1) * BLOCK * 512);
	MISSING(.lists = 2);
	MISSING(.previous_address = SZ_4K);
	MISSING(.previous_address = SZ_1G);
	MISSING(.previous_address = SZ_2M - 8);
	MISSING(.previous_descriptor = ONE_RANGE + FIELD_PREP(DISK_ENTRY_BYTES, 1));
	MISSING(.number_gap = 1);
	MISSING(.number_gap = -1, .durable_gap = 1);
}

static void a_long_record_or_a_link_in_the_log_is_refused(void)
{
	u64 packed = FIELD_PREP(DISK_ENTRY_BYTES, 100) | FIELD_PREP(DISK_ENTRY_CODEC, DISK_CODEC_PACKED);
	u32 packing = 7 | FIELD_PREP(DISK_PACKING_CODEC, CODEC_LZW);

	MUST(FORGED(.previous_descriptor = packed, .previous_packing = packing | DISK_PACKING_RUN));
	MISSING(.previous_descriptor = packed, .previous_packing = packing);
	MISSING(.previous_descriptor = FIELD_PREP(DISK_ENTRY_BYTES, links_bytes(1)) |
				       FIELD_PREP(DISK_ENTRY_CODEC, DISK_CODEC_LINK), .previous_packing = 1);
}

static void what_is_no_frame_of_this_log_is_passed_over(void)
{
	MUST(FORGED(.kind = DISK_FRAME_MOVES));
	EXPECT_EQ(rig_info().data_bytes, COLD_BLOCKS * BLOCK * 512);
	MUST(FORGED(.spoiled = true));
	EXPECT_EQ(rig_info().data_bytes, COLD_BLOCKS * BLOCK * 512);
	MUST(FORGED(.after_old_frame = true));
	EXPECT_EQ(rig_info().data_bytes, (COLD_BLOCKS - 1) * BLOCK * 512);
	MUST(FORGED(.number_gap = DISK_MAX_COUNTER));
	EXPECT_EQ(rig_info().data_bytes, COLD_BLOCKS * BLOCK * 512);
}

static void a_log_that_stays_unreadable_is_not_taken_for_ended(void)
{
	u64 address;

	new_cold_volume();
	put_and_flush(0, GROUP, TEXTURE_NOISE);
	address = find_block(0).address;
	rig_cut(LOSE_NOTHING);
	make_bad_sector(address);
	REFUSED(try_open(), -EIO, "the log cannot be read");
	intercept(IO_READ, IO_PASS, 0, 0);
	cut_and_open(LOSE_NOTHING);
}

/* The maps */

static u32 forged_segment;
static struct disk_space_entry forged_entry;

static int forge_segment(struct upkeep *u)
{
	struct cached_page *page;

	MUST(tree_touch(u->trees, space_key(forged_segment), &page));
	tree_change(u->trees, page, &page->data->segments[forged_segment], &forged_entry,
		    sizeof(forged_entry));
	return 0;
}

static void forge(u32 segment_nr, u8 state, u32 live_bytes, u64 homes)
{
	forged_segment = segment_nr;
	forged_entry = (struct disk_space_entry){
		.state = state,
		.live_bytes = cpu_to_le32(live_bytes),
		.homes[0] = cpu_to_le64(homes),
	};
	as_owner(rig.store, forge_segment);
}

static void expect_contradiction(void)
{
	REFUSED(store_checkpoint(rig.store, &rig.why), -EIO, "after an error");
	REPORTED("the space map is wrong about segment");
	cut_and_open(LOSE_NOTHING);
}

static void a_space_map_that_contradicts_the_block_map_degrades_the_volume(void)
{
	static const struct {
		u8 state;
		u32 live_bytes;
	} wrong[] = {
		{ DISK_SEGMENT_DATA, 1 },
		{ DISK_SEGMENT_FREE, SZ_64K },
		{ DISK_SEGMENT_MAP, SZ_64K },
	};

	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		new_cold_volume();
		forge(find_block(0).segment_nr, wrong[i].state, wrong[i].live_bytes, 0);
		MUST(rig_discard(0, GROUP, false));
		expect_contradiction();
	}

	new_cold_volume();
	put_and_flush(COLD_BLOCKS * BLOCK, GROUP, TEXTURE_NOISE);
	forge(find_block(COLD_BLOCKS).segment_nr, DISK_SEGMENT_OPEN, segment_max_live(&rig.store->rt.geo), 0);
	expect_contradiction();

	new_cold_volume();
	put_and_flush(COLD_BLOCKS * BLOCK, GROUP, TEXTURE_NOISE);
	forge(find_block(COLD_BLOCKS).segment_nr, DISK_SEGMENT_DATA, SZ_4K, 0);
	put_and_flush(2 * COLD_BLOCKS * BLOCK, 6 * GROUP, TEXTURE_NOISE);
	expect_contradiction();
}

static void homes_that_the_space_map_does_not_have_degrade_the_volume(void)
{
	for (int i = 0; i < 2; i++) {
		new_cold_volume();
		/* The first segment has room for four pages, so the leaf lies in another. */
		read_volume();
		forge(segment_of(&vol.geo, first_page_address(TREE_MAP, 0)),
		      i ? DISK_SEGMENT_MAP : DISK_SEGMENT_DATA, 0, i ? BIT(7) : U64_MAX);
		MUST(rig_discard(0, COLD_BLOCKS * BLOCK, false));
		expect_contradiction();
	}
}

static void free_segments_that_the_space_map_does_not_have_degrade_the_volume(void)
{
	new_cold_volume();
	for (u32 nr = 1; nr < rig_info().segments; nr++) {
		struct store_segment segment;

		MUST(store_get_segment(rig.store, nr, &segment));
		if (segment.kind == STORE_SEGMENT_FREE)
			forge(nr, DISK_SEGMENT_STUCK, 1, 0);
	}
	put_and_flush(COLD_BLOCKS * BLOCK, 6 * GROUP, TEXTURE_NOISE);
	expect_contradiction();
}

static void a_root_that_points_off_the_disk_is_not_followed(void)
{
	new_cold_volume();
	close_volume();
	read_volume();
	vol.roots[TREE_MAP].homes = cpu_to_le64(SZ_1G);
	write_volume();
	open_volume();
	EXPECT_EQ(rig_read(0, 1), -EIO);
}

static void ends_that_disagree_on_the_size_are_refused(void)
{
	new_cold_volume();
	close_volume();
	read_volume();
	disk_resize(disk.bytes + SZ_64K);
	vol.disk_bytes = disk.bytes;
	write_volume();
	REFUSED(try_open(), -EUCLEAN, "disagree on the size");
}

static void damage_page(enum tree_id tree, unsigned int level)
{
	flip_bit(first_page_address(tree, level) + 4000);
}

static void a_write_under_a_damaged_map_page_degrades_the_volume(void)
{
	new_cold_volume();
	damage_page(TREE_MAP, 0);
	REFUSED(store_resize_logical(rig.store, 8, true, false, &rig.why), -EIO, "cannot tell what");
	EXPECT(rig_info().checksum_errors);
	EXPECT_EQ(rig_discard(0, GROUP, false), -EIO);
	put(0, GROUP, TEXTURE_NOISE);
	EXPECT_EQ(rig_flush(), -EIO);
	EXPECT_EQ(rig_info().mode, STORE_DEGRADED);
	REPORTED("the map page of block 0 is damaged");
}

static void a_log_over_a_damaged_map_page_opens_degraded(void)
{
	new_cold_volume();
	put_and_flush(0, GROUP, TEXTURE_NOISE);
	rig_cut(LOSE_NOTHING);
	damage_page(TREE_MAP, 0);
	MUST(try_open());
	REPORTED("a map page that the log changes is damaged");
	MUST(rig_read(0, GROUP));
}

static void a_damaged_space_map_degrades_whatever_needs_it(void)
{
	for (unsigned int i = 0; i < 4; i++) {
		struct store_segment segment;

		new_cold_volume();
		/* So that the idle volume forgets its pages. */
		close_volume();
		rig.options.cache_bytes = SZ_1M;
		open_volume();
		sim_sleep(30 * SECOND);
		damage_page(TREE_SPACE, i % 2);
		EXPECT_EQ(store_get_segment(rig.store, 1, &segment), -EIO);
		EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 1);

		if (i / 2 == 0) {
			REFUSED(store_resize_physical(rig.store, rig_disk_bytes(30), &rig.why), -EIO,
				"after an error");
			REPORTED("cannot read or change the maps");
		} else {
			put(0, GROUP, TEXTURE_NOISE);
			sim_sleep(5 * SECOND);
		}
		EXPECT_EQ(rig_info().mode, STORE_DEGRADED);
		MUST(rig_verify(false));
	}
}

static void a_frame_far_on_in_the_log_is_found_though_a_read_of_it_fails(void)
{
	for (u64 seed = 0; seed < 4; seed++) {
		MUST(FORGED(.seed = seed, .far_away = true));
		EXPECT_EQ(rig_info().data_bytes, (COLD_BLOCKS - 1) * BLOCK * 512);
	}
}

static int forget_pages(struct upkeep *u)
{
	page_cache_forget(&u->trees->pages, TREE_MAP);
	page_cache_forget(&u->trees->pages, TREE_SPACE);
	return 0;
}

static void a_map_page_that_is_damaged_after_a_write_degrades_the_checkpoint(void)
{
	new_cold_volume();
	put_and_flush(0, GROUP, TEXTURE_NOISE);
	as_owner(rig.store, forget_pages);
	damage_page(TREE_MAP, 0);
	REFUSED(store_checkpoint(rig.store, &rig.why), -EIO, "after an error");
}

static bool any_pointer(const struct disk_pointer *pointer, u64 unused)
{
	return true;
}

static int search_zones(struct upkeep *u)
{
	u64 zone = 0;

	return tree_next(u->trees, TREE_SPACE, &zone, 1, any_pointer, 0);
}

static int want_tidying(struct upkeep *u)
{
	u->cleaner.untidy = true;
	return 0;
}

static void a_damaged_branch_ends_a_search_and_degrades_the_work_that_needs_it(void)
{
	new_volume(1, 32, 0);
	stop_background(rig.store);
	put_and_flush(0, COLD_BLOCKS * BLOCK, TEXTURE_NOISE);
	MUST(rig_discard(GROUP, COLD_BLOCKS * BLOCK, false));
	checkpoint();
	as_owner(rig.store, forget_pages);
	damage_page(TREE_SPACE, 1);
	EXPECT_EQ(as_owner(rig.store, search_zones), -EUCLEAN);

	rig.store->upkeep.stopping = false;
	as_owner(rig.store, want_tidying);
	sim_sleep(5 * SECOND);
	REPORTED("cannot read or change the maps");
}

/* Gives block 0 a record whose checksum holds, but which does not decode to what it says. */
static int forge_record(struct upkeep *u)
{
	struct disk_entry *entry = (struct disk_entry *)buffer.bytes;
	struct store_grain block = find_block(0);
	struct live_batch live = mover_batch(u);
	struct disk_map_entry mapped;
	struct disk_item item;

	media_read(block.address, block.bytes, entry);
	entry->data_checksum ^= cpu_to_le32(1);
	record_seal(&u->rt->geo, entry, 0, 0, block.codec, block.bytes - sizeof(*entry), 1);
	media_poke(block.address, block.bytes, entry);
	item = entry_item(entry);
	mapped = item_mapped(&item, block.address);
	return map_replace(u->map, &live, (struct grain_range){ 0, 1 }, &mapped) ?: live_apply(&live);
}

static void a_scrub_checks_both_the_record_and_what_it_decodes_to(void)
{
	new_cold_volume();
	flip_bit(find_block(1).address + offsetof(struct disk_entry, sequence));
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 1);
	MUST(as_owner(rig.store, forge_record));
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 2);
	EXPECT_EQ(rig_read(0, 1), -EIO);
}

static void the_cleaner_does_not_move_a_record_that_one_read_gives_wrong(void)
{
	new_volume(1, 32, 0);
	put_and_flush(0, COLD_BLOCKS * BLOCK, TEXTURE_NOISE);
	flip_bit(find_block(0).address + 100);
	MUST(rig_discard(GROUP, COLD_BLOCKS * BLOCK, false));
	sim_sleep(5 * SECOND);
	EXPECT_EQ(rig_info().damaged_segments, 1);
}

/* As if the disk had lost the write that replaced it. */
static void put_back_an_older_record(void)
{
	struct disk_entry *entry = (struct disk_entry *)buffer.bytes;
	struct store_grain block = find_block(0);

	media_read(block.address, block.bytes, entry);
	record_seal(&rig.store->rt.geo, entry, 0, 0, block.codec, block.bytes - sizeof(*entry), 0);
	media_poke(block.address, block.bytes, entry);
}

static void an_intact_record_that_the_map_does_not_name_is_damage(void)
{
	new_volume(1, 32, 0);
	put_and_flush(0, COLD_BLOCKS * BLOCK, TEXTURE_NOISE);
	put_back_an_older_record();
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 1);
	MUST(rig_discard(GROUP, COLD_BLOCKS * BLOCK, false));
	sim_sleep(5 * SECOND);
	EXPECT_EQ(rig_info().damaged_segments, 1);
}

static u64 forged_bits;

static int forge_place(struct upkeep *u)
{
	struct cached_page *page;
	__le64 place;

	MUST(tree_touch(u->trees, map_key(0), &page));
	place = page->data->grains[0].place | cpu_to_le64(forged_bits);
	tree_change(u->trees, page, &page->data->grains[0].place, &place, sizeof(place));
	return tree_write(u->trees) ?: forget_pages(u);
}

static void a_leaf_with_an_entry_that_cannot_be_is_damaged(void)
{
	const u64 wrong[] = { BIT_ULL(63), DISK_MAP_OTHERS };

	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		new_packed_volume(1, 32, 0);
		put(0, CLUSTER, TEXTURE_TEXT);
		close_volume();
		open_volume();
		forged_bits = wrong[i];
		MUST(as_owner(rig.store, forge_place));
		EXPECT_EQ(rig_read(10 * GRAIN, GRAIN), -EIO);
		REPORTED("block map page 0 of level 0");
	}
}

static void figures_of_format_2_that_cannot_be_are_refused(void)
{
	u64 *const figures[] = {
		&vol.usage.rested.grains, &vol.usage.rested.bytes,
		&vol.usage.trapped_bytes, &vol.usage.surcharge_bytes, &vol.usage.links.grains,
		&vol.usage.links.bytes, &vol.usage.shared_grains, &vol.shared_leaves,
	};

	for (size_t i = 0; i <= ARRAY_SIZE(figures); i++) {
		new_packed_volume(1, 32, 0);
		close_volume();
		read_volume();
		if (i < ARRAY_SIZE(figures))
			*figures[i] = BIT_ULL(60);
		else
			vol.at_rest.choice[0].id = CODEC_COUNT;
		write_volume();
		EXPECT_EQ(try_open(), i < ARRAY_SIZE(figures) ? -EUCLEAN : -EPROTONOSUPPORT);
	}
}

static void repacking_stops_at_a_damaged_space_map(void)
{
	new_packed_volume(1, 32, 0);
	put_and_flush(0, CLUSTER, TEXTURE_RUNS);
	checkpoint();
	as_owner(rig.store, forget_pages);
	damage_page(TREE_SPACE, 0);
	REFUSED(store_repack(rig.store, &rig.why), -EIO, "after an error");
	REPORTED("cannot read or change the maps");
	MUST(rig_read(0, CLUSTER));
}

void run_forgery_tests(void)
{
	RUN(a_long_record_or_a_link_in_the_log_is_refused);
	RUN(an_intact_record_that_the_map_does_not_name_is_damage);
	RUN(a_leaf_with_an_entry_that_cannot_be_is_damaged);
	RUN(figures_of_format_2_that_cannot_be_are_refused);
	RUN(repacking_stops_at_a_damaged_space_map);
	RUN(a_list_in_the_log_that_cannot_be_is_refused);
	RUN(what_is_no_frame_of_this_log_is_passed_over);
	RUN(a_log_that_stays_unreadable_is_not_taken_for_ended);
	RUN(a_space_map_that_contradicts_the_block_map_degrades_the_volume);
	RUN(homes_that_the_space_map_does_not_have_degrade_the_volume);
	RUN(free_segments_that_the_space_map_does_not_have_degrade_the_volume);
	RUN(a_root_that_points_off_the_disk_is_not_followed);
	RUN(ends_that_disagree_on_the_size_are_refused);
	RUN(a_write_under_a_damaged_map_page_degrades_the_volume);
	RUN(a_log_over_a_damaged_map_page_opens_degraded);
	RUN(a_damaged_space_map_degrades_whatever_needs_it);
	RUN(a_frame_far_on_in_the_log_is_found_though_a_read_of_it_fails);
	RUN(a_map_page_that_is_damaged_after_a_write_degrades_the_checkpoint);
	RUN(a_damaged_branch_ends_a_search_and_degrades_the_work_that_needs_it);
	RUN(a_scrub_checks_both_the_record_and_what_it_decodes_to);
	RUN(the_cleaner_does_not_move_a_record_that_one_read_gives_wrong);
}
