// SPDX-License-Identifier: GPL-2.0
/* Directed tests of format 2's records: runs, long records, and what is no record. */
#include "tests/unit/store_inside.h"
#include "audit.h"
#include "script.h"

static void reopen(void)
{
	close_volume();
	open_volume();
}

static void what_is_written_in_a_row_shares_records_and_noise_does_not(void)
{
	new_packed_volume(1, 32, 0);
	put(0, PACKED_LEAF + 3 * GRAIN, TEXTURE_TEXT);
	put(2 * PACKED_LEAF, GRAIN, TEXTURE_TEXT);
	put(3 * PACKED_LEAF, 3 * GRAIN, TEXTURE_NOISE);
	checkpoint();
	for (u64 nr = 0; nr < STORE_MAP_PAGE_GRAINS + 3; nr++)
		EXPECT_EQ(find_block(nr).sharers, nr == STORE_MAP_PAGE_GRAINS - 1 ? 1 : 3);
	EXPECT_EQ(find_block(2 * STORE_MAP_PAGE_GRAINS).sharers, 1);
	EXPECT_EQ(find_block(3 * STORE_MAP_PAGE_GRAINS).bytes, SZ_4K + sizeof(struct disk_entry));
	EXPECT_EQ(rig_info().block_bytes, 6144);
	EXPECT(audit_map());
	cut_and_open(LOSE_EVERYTHING);
}

static void an_aligned_4_kib_write_reads_no_data(void)
{
	u64 reads;

	for (int at_rest = 0; at_rest < 2; at_rest++) {
		new_packed_volume(1, 64, 0);
		put(0, 2 * PACKED_LEAF, TEXTURE_TEXT);
		if (at_rest)
			repack();
		reopen();
		reads = disk.requests[STORE_READ];
		for (int i = 0; i < 100; i++)
			put(below(2 * STORE_MAP_PAGE_GRAINS) * GRAIN, GRAIN, TEXTURE_TEXT);
		MUST(rig_flush());
		EXPECT(disk.requests[STORE_READ] - reads <= DISK_MAP_LEVELS + 1);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void the_default_size_is_no_smaller_than_in_format_1(void)
{
	struct store_format format = {
		.block_bytes = STORE_DEFAULT_BLOCK_BYTES,
		.codecs = { 1, { { CODEC_LZW } } },
		.reserve_bytes = STORE_DEFAULT_RESERVE,
	};
	struct store_info old, new;

	rig_reset(1);
	for (u64 bytes = SZ_16M; bytes < BIT_ULL(50); bytes += max(round_down(bytes / 200, SZ_4K), SZ_64K)) {
		format.version = 1;
		MUST(store_plan(&format, bytes, &old, &rig.why));
		format.version = 2;
		MUST(store_plan(&format, bytes, &new, &rig.why));
		sim_check(new.logical_bytes >= old.logical_bytes, "a disk of %llu bytes gives %llu, not %llu",
			  bytes, new.logical_bytes, old.logical_bytes);
	}
}

static void an_upgrade_rewrites_nothing_and_takes_no_room(void)
{
	struct store_info before, after;
	sector_t end;

	new_volume(1, 64, SZ_1M);
	put(0, 100 * GROUP, TEXTURE_TEXT);
	end = fill(100 * GROUP);
	checkpoint();
	before = rig_info();
	MUST(store_upgrade(rig.store, &rig.why));
	after = rig_info();
	EXPECT_EQ(after.format_version, 2);
	EXPECT_EQ(after.grain_bytes, 6144);
	EXPECT_EQ(after.fits_raw_bytes, before.fits_raw_bytes);
	EXPECT(after.disk_written_bytes - before.disk_written_bytes < SZ_64K);

	EXPECT(sweep(STORE_SWEEP_RECOMPRESS).live_bytes < before.live_bytes);
	EXPECT(find_block(0).sharers > 1);
	put(3, 1, TEXTURE_TEXT);
	put(end, GROUP, TEXTURE_NOISE);
	checkpoint();
	EXPECT(audit_map());
	cut_and_open(LOSE_EVERYTHING);
	EXPECT_EQ(rig_info().format_version, 2);
}

static void format_1_never_gets_a_packed_record(void)
{
	new_cold_volume();
	EXPECT_EQ(sweep(STORE_SWEEP_RECOMPRESS).sweep_rewritten_blocks, COLD_BLOCKS);
	for (u64 nr = 0; nr < COLD_BLOCKS; nr++)
		EXPECT_EQ(find_block(nr).sharers, 1);
	EXPECT_EQ(rig_info().at_rest_data_bytes, 0);
}

static void repacking_puts_scattered_data_in_order_and_a_reader_decodes_each_record_once(void)
{
	static const sector_t steps[] = { 1, GRAIN, 5 * GRAIN, 32 * GRAIN };
	u64 address = 0, bytes;

	new_packed_volume(1, 64, 0);
	for (u64 i = 0; i < STORE_MAP_PAGE_GRAINS; i++)
		put(i * 77 % STORE_MAP_PAGE_GRAINS * GRAIN, GRAIN, TEXTURE_RUNS);
	repack();
	for (u64 nr = 0; nr < STORE_MAP_PAGE_GRAINS; nr++) {
		EXPECT(find_block(nr).address >= address);
		EXPECT_EQ(find_block(nr).sharers, nr < 240 ? 24 : 16);
		address = find_block(nr).address;
	}
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		reopen();
		find_block(0);
		bytes = rig_info().disk_read_bytes;
		rig.decoded_bytes = 0;
		for (sector_t at = 0; at < PACKED_LEAF; at += steps[i])
			MUST(rig_read(at, steps[i]));
		EXPECT_EQ(rig.decoded_bytes, PACKED_LEAF * 512);
		EXPECT(rig_info().disk_read_bytes - bytes <= 2 * rig_info().live_bytes);
	}
}

static void a_record_takes_at_most_an_eighth_of_a_segment(void)
{
	new_packed_volume(1, 64, 0);
	set_codec_none();
	put(0, PACKED_LEAF, TEXTURE_HALF_NOISE);
	repack();
	for (u64 nr = 0; nr < STORE_MAP_PAGE_GRAINS; nr++)
		EXPECT(find_block(nr).bytes <= SZ_256K / 8);
	EXPECT(find_block(0).sharers > DISK_RUN_GRAINS);
	MUST(rig_verify(false));
}

/* A repair goes by these numbers. */
static u64 sequence_of(u64 grain_nr)
{
	struct disk_entry entry;

	media_read(find_block(grain_nr).address, sizeof(entry), &entry);
	return le64_to_cpu(entry.sequence);
}

static void pause_log(bool paused)
{
	mutex_lock(&rig.store->ledger.lock);
	rig.store->log.paused = paused;
	wait_list_wake(&rig.store->rt, &rig.store->log.room, 0);
	mutex_unlock(&rig.store->ledger.lock);
}

static int repack_by_owner(struct upkeep *u)
{
	struct codec_workspace *workspace = workspace_create(u->rt, cluster_bytes(&u->rt->geo));
	int r = rest_all(u, REPACK_LOOSE, workspace);

	workspace_destroy(u->rt, workspace);
	return r;
}

static void a_write_that_a_repacking_overtakes_still_has_the_higher_number(void)
{
	new_packed_volume(1, 32, 0);
	put(0, CLUSTER, TEXTURE_RUNS);
	checkpoint();
	pause_log(true);
	put(GRAIN, GRAIN, TEXTURE_TEXT);
	sim_sleep(SECOND);
	MUST(as_owner(rig.store, repack_by_owner));
	EXPECT_EQ(find_block(1).sharers, DISK_CLUSTER_GRAINS);
	pause_log(false);
	checkpoint();
	EXPECT(sequence_of(1) > sequence_of(0));
	cut_and_open(LOSE_EVERYTHING);
}

static void a_repacking_leaves_out_what_is_only_in_the_log(void)
{
	new_packed_volume(1, 32, 0);
	put(0, CLUSTER, TEXTURE_RUNS);
	checkpoint();
	put_and_flush(GRAIN, GRAIN, TEXTURE_TEXT);
	MUST(as_owner(rig.store, repack_by_owner));
	EXPECT_EQ(find_block(0).sharers, DISK_CLUSTER_GRAINS - 1);
	checkpoint();
	EXPECT_EQ(rig_info().trapped_bytes, 0);
	EXPECT(audit_map());
}

/* Damage */

static u32 unreadable_grains(void)
{
	u32 bits = 0;

	for (u32 i = 0; i < DISK_CLUSTER_GRAINS; i++)
		bits |= rig_read(i * GRAIN, GRAIN) ? BIT(i) : 0;
	return bits;
}

static void a_damaged_long_record_stays_an_error_in_the_grains_that_are_left(void)
{
	const u32 left = GENMASK(DISK_CLUSTER_GRAINS - 1, 0) & ~BIT(5);
	u64 address;

	new_packed_volume(1, 32, 0);
	put(0, 4 * CLUSTER, TEXTURE_RUNS);
	repack();
	address = find_block(0).address;
	flip_bit(address + 100);
	reopen();
	put_and_flush(5 * GRAIN, GRAIN, TEXTURE_TEXT);
	put_and_flush(CLUSTER, GRAIN, TEXTURE_TEXT);
	EXPECT_EQ(unreadable_grains(), left);

	for (int i = 0; i < 2; i++)
		EXPECT_EQ(sweep(STORE_SWEEP_RECOMPRESS).sweep_errors, 1);
	EXPECT_EQ(rig_info().trapped_bytes, 0);
	MUST(rig_discard(CLUSTER, 3 * CLUSTER, false));
	churn(PACKED_LEAF, 300 * GROUP, 3);
	sim_sleep(200 * SECOND);
	EXPECT(find_block(0).address != address);
	EXPECT_EQ(unreadable_grains(), left);
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 1);
	EXPECT(audit_map());
}

static void a_read_that_fails_costs_repacking_nothing(void)
{
	new_packed_volume(1, 32, 0);
	put(0, CLUSTER, TEXTURE_RUNS);
	repack();
	MUST(rig_discard(0, 20 * GRAIN, false));
	make_bad_sector(find_block(20).address);
	repack();
	EXPECT(rig_info().trapped_bytes);
	disk.filter = NULL;
	repack();
	EXPECT_EQ(find_block(20).sharers, 4);
	MUST(rig_verify(false));
}

static void an_unreadable_record_is_tried_once(void)
{
	u64 reads;

	new_packed_volume(1, 32, 0);
	put(0, CLUSTER, TEXTURE_RUNS);
	repack();
	reopen();
	make_bad_sector(find_block(0).address);
	reads = disk.requests[STORE_READ];
	EXPECT_EQ(rig_read(0, CLUSTER), -EIO);
	EXPECT_EQ(disk.requests[STORE_READ] - reads, 2);
	intercept(IO_READ, IO_FAIL, 0, 1);
	MUST(rig_read(0, CLUSTER));
}

/* What is no record */

static struct geometry geo;

static bool is_valid(u64 grain_nr, u64 flags, u32 packing, u8 codec, u32 bytes)
{
	const struct disk_item item = {
		.packing = cpu_to_le32(packing | FIELD_PREP(DISK_PACKING_CODEC, codec)),
		.descriptor = cpu_to_le64(grain_nr | flags | FIELD_PREP(DISK_ENTRY_BYTES, bytes) |
					  FIELD_PREP(DISK_ENTRY_CODEC, DISK_CODEC_PACKED)),
	};

	return item_valid(&geo, &item);
}

static void a_packed_record_whose_fields_disagree_is_refused(void)
{
	const u32 run = DISK_PACKING_RUN | 7, all = DISK_PACKING_GRAINS;

	EXPECT(!geometry_init(&geo, 0, SZ_8K, SZ_4K, 20, 16));
	EXPECT(!geometry_init(&geo, 0, 6144, SZ_2K, 20, 16));
	EXPECT(geometry_init(&geo, 0, 6144, SZ_4K, 20, 16));
	EXPECT(is_valid(0, 0, run, CODEC_LZW, 41) && is_valid(24, 0, all, CODEC_ZSTD, 48 * SZ_1K));
	EXPECT(!is_valid(0, 0, run, CODEC_LZW, 40));
	EXPECT(!is_valid(0, 0, run | 8, CODEC_LZW, 100));
	EXPECT(!is_valid(0, 0, run | 2 * DISK_PACKING_RUN, CODEC_LZW, 100));
	EXPECT(!is_valid(0, DISK_ENTRY_ZERO_MASK, run, CODEC_LZW, 100));
	EXPECT(!is_valid(0, 0, 1, CODEC_LZW, 100));
	EXPECT(!is_valid(0, 0, 6, CODEC_LZW, 100));
	EXPECT(!is_valid(23, 0, 3, CODEC_LZW, 100));
	EXPECT(!is_valid(255, 0, 3, CODEC_LZW, 100));
	EXPECT(!is_valid(0, 0, 3, CODEC_NONE, 100));
	EXPECT(!is_valid(0, 0, 3, CODEC_COUNT, 100));
	EXPECT(!is_valid(0, 0, 3, CODEC_LZW, 2 * 4120));
	EXPECT(!is_valid(0, 0, all, CODEC_LZW, 48 * SZ_1K + 1));

	EXPECT(geometry_init(&geo, 0, SZ_4K, 0, 20, 16));
	EXPECT(is_valid(0, 0, 7, CODEC_LZW, 100) && !is_valid(0, 0, run, CODEC_LZW, 100));
}

static int check_blocks(struct upkeep *u)
{
	struct codec_workspace *workspace = u->rt->workers->tools.workspace;
	struct disk_entry *record = (void *)u->parts.read;
	struct disk_block *block = (void *)(record + 1);
	struct store_grain grain = find_block(0);
	struct disk_map_entry mapped;
	struct disk_item item;

	geo = u->rt->geo;
	media_read(grain.address, grain.bytes, record);
	item = entry_item(record);
	mapped = item_mapped(&item, grain.address);
	EXPECT(record_is_for(&geo, record, 2, &mapped));
	EXPECT(!record_is_for(&geo, record, 3, &mapped) && !record_is_for(&geo, record, 64, &mapped));

	MUST(record_decode(&geo, workspace, record, u->parts.decoded));
	block[1].data_checksum ^= cpu_to_le32(1);
	EXPECT_EQ(record_decode(&geo, workspace, record, u->parts.decoded), -EBADMSG);
	block[1].data_checksum ^= cpu_to_le32(1);
	block[1].codec = CODEC_COUNT;
	EXPECT_EQ(record_decode_block(&geo, workspace, record, 1, u->parts.decoded), -EBADMSG);
	block[1].image_bytes = cpu_to_le16(U16_MAX);
	EXPECT_EQ(record_decode_block(&geo, workspace, record, 0, u->parts.decoded), -EBADMSG);
	return 0;
}

static void each_block_of_a_run_is_checked(void)
{
	new_packed_volume(1, 32, 0);
	put(0, 3 * GRAIN, TEXTURE_TEXT);
	checkpoint();
	MUST(as_owner(rig.store, check_blocks));
}

void run_packing_tests(void)
{
	RUN(what_is_written_in_a_row_shares_records_and_noise_does_not);
	RUN(an_aligned_4_kib_write_reads_no_data);
	RUN(the_default_size_is_no_smaller_than_in_format_1);
	RUN(an_upgrade_rewrites_nothing_and_takes_no_room);
	RUN(format_1_never_gets_a_packed_record);
	RUN(repacking_puts_scattered_data_in_order_and_a_reader_decodes_each_record_once);
	RUN(a_record_takes_at_most_an_eighth_of_a_segment);
	RUN(a_write_that_a_repacking_overtakes_still_has_the_higher_number);
	RUN(a_repacking_leaves_out_what_is_only_in_the_log);
	RUN(a_damaged_long_record_stays_an_error_in_the_grains_that_are_left);
	RUN(a_read_that_fails_costs_repacking_nothing);
	RUN(an_unreadable_record_is_tried_once);
	RUN(a_packed_record_whose_fields_disagree_is_refused);
	RUN(each_block_of_a_run_is_checked);
}
