// SPDX-License-Identifier: GPL-2.0
/* Directed tests of promise 3 on a disk whose bits flip. The model catches wrong bytes. */
#include "driver/store/format/page.h"
#include "script.h"

#define BLOCKS		16
#define VICTIM		5

/* Bit n is set if block n cannot be read. */
static u32 unreadable_blocks(void)
{
	u32 blocks = 0;

	for (int nr = 0; nr < BLOCKS; nr++) {
		int error = rig_read(nr * BLOCK, BLOCK);

		EXPECT(!error || error == -EIO);
		blocks |= !!error << nr;
	}
	return blocks;
}

static void damage_a_record(u64 seed, u64 victim)
{
	struct store_grain block;

	new_volume(seed, 40, 0);
	put_and_flush(0, BLOCKS * BLOCK, seed % NR_TEXTURES);
	block = find_block(victim);
	close_volume();
	flip_bit(block.address + (seed < sizeof(struct disk_entry) ? seed : below(block.bytes)));
	open_volume();
}

static void a_flipped_bit_in_a_record_fails_that_block_alone(void)
{
	for (u64 seed = 0; seed < 60; seed++) {
		damage_a_record(seed, VICTIM);
		EXPECT_EQ(unreadable_blocks(), BIT(VICTIM));
		EXPECT(rig_info().checksum_errors && disk.damage_reports);
		put_and_flush(VICTIM * BLOCK, BLOCK, TEXTURE_TEXT);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void one_read_reports_every_damaged_record(void)
{
	damage_a_record(1, VICTIM);
	flip_bit(find_block(VICTIM + 4).address);
	EXPECT_EQ(rig_read(0, BLOCKS * BLOCK), -EIO);
	EXPECT_EQ(rig_info().checksum_errors, 2);
}

static void writes_of_4_kib_heal_a_block_that_none_of_them_covers(void)
{
	for (u64 seed = 0; seed < 16; seed++) {
		u64 victim = 4 + seed % 2;
		sector_t first = round_down(victim * BLOCK, UNIT_SECTORS);
		sector_t units[] = { first, first + UNIT_SECTORS };

		if (seed & 2)
			swap(units[0], units[1]);
		damage_a_record(seed, victim);
		put_and_flush(units[0], UNIT_SECTORS, TEXTURE_TEXT);
		if (seed & 4) {
			rig_cut(LOSE_EVERYTHING);
			open_volume();
		}
		EXPECT_EQ(rig_read(0, BLOCKS * BLOCK), -EIO);
		MUST(rig_read(units[0], UNIT_SECTORS));
		EXPECT_EQ(rig_read(units[1], UNIT_SECTORS), -EIO);
		if (seed & 8)
			MUST(rig_discard(units[1], UNIT_SECTORS, true));
		else
			put_and_flush(units[1], UNIT_SECTORS, TEXTURE_TEXT);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void the_part_of_a_damaged_block_past_the_end_is_never_lost(void)
{
	const sector_t last = VICTIM * BLOCK, end = last + 5;

	for (int shrink = 0; shrink < 2; shrink++) {
		struct store_grain block;

		new_volume(shrink, 40, end);
		put_and_flush(last, end - last, TEXTURE_TEXT);
		block = find_block(VICTIM);
		close_volume();
		flip_bit(block.address);
		open_volume();
		if (shrink) {
			MUST(rig_discard(last, end - last, true));
			MUST(store_resize_logical(rig.store, BLOCK, true, false, &rig.why));
			EXPECT_EQ(rig_info().live_bytes, 0);
		} else {
			put_and_flush(last, end - last, TEXTURE_TEXT);
		}
		MUST(store_resize_logical(rig.store, BLOCKS * BLOCK, false, false, &rig.why));
		EXPECT_EQ(unreadable_blocks(), 0);
	}
}

static void one_bad_transfer_costs_no_sector_beside_a_write(void)
{
	new_volume(1, 32, 0);
	put(0, BLOCKS * BLOCK, TEXTURE_TEXT);
	close_volume();
	open_volume();
	find_block(VICTIM);
	intercept(IO_READ, IO_GARBLE, 0, 1);
	put_and_flush(VICTIM * BLOCK, 1, TEXTURE_TEXT);
	EXPECT(intercepted.bytes);
	cut_and_open(LOSE_EVERYTHING);
}

static void the_cleaner_passes_damage_and_it_stays_an_error(void)
{
	for (u64 seed = 0; seed < 36; seed += 3) {
		u64 address;

		damage_a_record(seed, VICTIM);
		address = find_block(VICTIM - 1).address;
		MUST(rig_discard(0, (VICTIM - 1) * BLOCK, false));
		MUST(rig_discard((VICTIM + 1) * BLOCK, BLOCKS * BLOCK, false));
		churn(BLOCKS * BLOCK, 90 * GROUP, 3);
		sim_sleep(200 * SECOND);
		/* A record whose header is beyond recognition pins its segment. */
		EXPECT(find_block(VICTIM - 1).address != address ||
		       (seed < sizeof(struct disk_entry) && rig_info().damaged_segments == 1));
		rig_cut(LOSE_EVERYTHING);
		open_volume();
		/* The map has the record's checksum too, and the copy gets that. */
		EXPECT_EQ(unreadable_blocks(), seed < sizeof(__le32) ? 0 : BIT(VICTIM));
		put_and_flush(VICTIM * BLOCK, BLOCK, TEXTURE_TEXT);
		cut_and_open(LOSE_EVERYTHING);
	}
}

static void an_unreadable_sector_does_not_stop_the_cleaner(void)
{
	new_volume(1, 40, 0);
	put_and_flush(0, BLOCKS * BLOCK, TEXTURE_NOISE);
	make_bad_sector(find_block(VICTIM).address + SZ_4K / 2);
	close_volume();
	open_volume();
	EXPECT_EQ(unreadable_blocks(), BIT(VICTIM));
	MUST(rig_discard(0, (VICTIM - 1) * BLOCK, false));
	MUST(rig_discard((VICTIM + 1) * BLOCK, BLOCKS * BLOCK, false));
	disk.failures = 0;
	churn(BLOCKS * BLOCK, 80 * GROUP, 2);
	sim_sleep(200 * SECOND);
	churn(BLOCKS * BLOCK, 80 * GROUP, 2);
	EXPECT(disk.failures);
	EXPECT_EQ(unreadable_blocks(), BIT(VICTIM));
	put_and_flush(VICTIM * BLOCK, BLOCK, TEXTURE_TEXT);
	cut_and_open(LOSE_EVERYTHING);
}

static void room_lost_to_a_passing_fault_is_back_after_a_restart(void)
{
	sector_t sectors;

	new_volume(1, 32, 0);
	sectors = rig_info().logical_bytes / 512;
	put_and_flush(0, BLOCKS * BLOCK, TEXTURE_NOISE);
	make_bad_sector(find_block(VICTIM).address);
	MUST(rig_discard(0, VICTIM * BLOCK, false));
	MUST(rig_discard((VICTIM + 1) * BLOCK, BLOCKS * BLOCK, false));
	sim_sleep(10 * SECOND);
	EXPECT_EQ(rig_info().damaged_segments, 1);
	put_and_flush(BLOCKS * BLOCK, sectors - BLOCKS * BLOCK, TEXTURE_NOISE);
	cut_and_open(LOSE_EVERYTHING);
	put_and_flush(0, BLOCKS * BLOCK, TEXTURE_NOISE);
}

static void a_scrub_finds_a_flipped_bit(void)
{
	damage_a_record(40, VICTIM);
	MUST(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why));
	while (rig_info().sweep_state == STORE_SWEEP_RUNNING)
		sim_sleep(SECOND);
	EXPECT_EQ(rig_info().sweep_errors, 1);
	EXPECT_EQ(rig_info().sweep_done_blocks, BLOCKS);
}

/* Old copies of all blocks, and then a flushed frame that replaces one and discards another. */
static struct store_io write_frame_over_old_copies(u64 seed)
{
	new_volume(seed, 32, 0);
	put(0, BLOCKS * BLOCK, TEXTURE_TEXT);
	checkpoint();
	intercept(IO_LOG, IO_PASS, 0, 1);
	MUST(rig_discard(0, BLOCK, false));
	put_and_flush(VICTIM * BLOCK, BLOCK, TEXTURE_RUNS);
	return intercepted;
}

static void damage_frame(const struct store_io *frame, u64 seed)
{
	struct disk_frame header;

	media_read(frame->offset, sizeof(header), &header);
	if (seed % 8 == 0)
		media_erase(frame->offset, frame->bytes);
	else if (seed % 2)
		flip_bit(frame->offset + below(sizeof(header)));
	else
		flip_bit(frame->offset + below(le32_to_cpu(header.bytes)));
}

static void a_damaged_frame_never_uncovers_older_copies(void)
{
	for (u64 seed = 0; seed < 100; seed++) {
		struct store_io frame = write_frame_over_old_copies(seed);

		put_and_flush(10 * BLOCK, BLOCK, TEXTURE_TEXT);
		rig_cut(LOSE_EVERYTHING);
		damage_frame(&frame, seed);
		open_volume();
		EXPECT_EQ(unreadable_blocks() & ~BIT(VICTIM), 0);
	}
}

static void the_last_frame_is_sealed_when_idle_and_at_close(void)
{
	for (u64 seed = 0; seed < 64; seed++) {
		struct store_io frame = write_frame_over_old_copies(seed);

		if (seed < 32)
			sim_sleep(5 * SECOND);
		else
			close_volume();
		rig_cut(LOSE_EVERYTHING);
		damage_frame(&frame, seed);
		open_volume();
		EXPECT_EQ(unreadable_blocks() & ~BIT(VICTIM), 0);
	}
}

static void two_damaged_frames_in_a_row_are_not_taken_for_the_end(void)
{
	struct store_io first = write_frame_over_old_copies(1), second;

	intercept(IO_LOG, IO_PASS, 0, 1);
	put_and_flush(10 * BLOCK, BLOCK, TEXTURE_TEXT);
	second = intercepted;
	put_and_flush(12 * BLOCK, BLOCK, TEXTURE_TEXT);
	rig_cut(LOSE_EVERYTHING);
	media_erase(first.offset, first.bytes);
	media_erase(second.offset, second.bytes);
	EXPECT_EQ(try_open(), -EUCLEAN);
}

static void a_long_stretch_of_damage_is_not_taken_for_the_end(void)
{
	u64 second_segment;

	new_volume(1, 200, 0);
	put_and_flush(0, BLOCK, TEXTURE_NOISE);
	second_segment = round_down(find_block(0).address, SZ_64K) + SZ_64K;
	for (int nr = 1; nr < 23; nr++)
		put_and_flush(nr * BLOCK, BLOCK, TEXTURE_NOISE);
	EXPECT(find_block(20).address > second_segment + SZ_64K + 2 * DISK_PAGE_BYTES);
	rig_cut(LOSE_EVERYTHING);
	media_erase(second_segment, SZ_64K + DISK_PAGE_BYTES);
	EXPECT_EQ(try_open(), -EUCLEAN);
}

static void a_bad_sector_that_hides_no_change_does_not_stop_a_recovery(void)
{
	for (int committed = 0; committed < 2; committed++) {
		u64 address;

		new_volume(committed, 64, 0);
		put_and_flush(VICTIM * BLOCK, BLOCK, TEXTURE_NOISE);
		address = find_block(VICTIM).address;
		if (committed)
			checkpoint();
		put_and_flush(0, BLOCK, TEXTURE_NOISE);
		put_and_flush(BLOCK, BLOCK, TEXTURE_NOISE);
		rig_cut(LOSE_EVERYTHING);
		make_bad_sector(address);
		open_volume();
		EXPECT_EQ(unreadable_blocks(), BIT(VICTIM));
	}
}

static void a_scrub_ends_though_the_root_of_the_map_is_damaged(void)
{
	struct disk_checkpoint copy;

	new_volume(1, 32, 0);
	put(0, BLOCKS * BLOCK, TEXTURE_TEXT);
	close_volume();
	media_read(DISK_CHECKPOINT_OFFSET, sizeof(copy), &copy);
	flip_bit(pointer_address(&copy.map_root));
	open_volume();
	MUST(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why));
	sim_sleep(10 * SECOND);
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_DONE);
	EXPECT(rig_info().sweep_errors);
}

static void a_flipped_bit_in_a_map_page_gives_errors_and_no_wrong_bytes(void)
{
	unsigned int noticed = 0;

	for (unsigned int page = 0; !page || intercepted.bytes; page++) {
		new_volume(page, 32, SZ_1G);
		put_and_flush(0, BLOCKS * BLOCK, TEXTURE_TEXT);
		intercept(IO_MAP, IO_PASS, page, 1);
		close_volume();
		if (intercepted.bytes)
			flip_bit(intercepted.offset + below(DISK_PAGE_BYTES));
		noticed += try_open() || unreadable_blocks();
	}
	EXPECT(noticed >= 2);
}

static void either_copy_of_the_checkpoint_is_enough(void)
{
	for (u64 seed = 0; seed < 16; seed++) {
		u64 ends[2] = {};

		new_volume(seed, 32, 0);
		ends[1] = tail_super();
		put(0, BLOCKS * BLOCK, TEXTURE_TEXT);
		checkpoint();
		put_and_flush(5, 30, TEXTURE_TEXT);
		/* Opening mends the one, so that the other can go next. */
		for (u64 i = seed; i < seed + 2; i++) {
			rig_cut(LOSE_EVERYTHING);
			flip_bit(ends[i % 2] + DISK_CHECKPOINT_OFFSET + below(DISK_PAGE_BYTES));
			cut_and_open(LOSE_NOTHING);
		}
		rig_cut(LOSE_EVERYTHING);
		for (int i = 0; i < 2; i++)
			flip_bit(ends[i] + DISK_CHECKPOINT_OFFSET + below(DISK_PAGE_BYTES));
		EXPECT_EQ(try_open(), -EUCLEAN);
	}
}

static void a_counter_at_its_end_leaves_the_volume_readable(void)
{
	static u8 page[DISK_PAGE_BYTES] __aligned(DISK_PAGE_BYTES);
	static struct volume vol;
	u64 *const counters[] = { &vol.generation, &vol.epoch, &vol.next_sequence };

	for (size_t i = 0; i < ARRAY_SIZE(counters); i++) {
		new_volume(i, 32, 0);
		put_and_flush(0, 4 * GROUP, TEXTURE_TEXT);
		close_volume();
		MUST(volume_read(&disk.host, &vol, true, page, &rig.why));
		*counters[i] = DISK_MAX_COUNTER / 2 - 1;
		vol.open = true;
		MUST(volume_write(&disk.host, &vol, false, page));

		for (int opening = 0; opening < 2; opening++) {
			MUST(try_open());
			MUST(rig_verify(false));
			EXPECT(!opening || rig_info().mode == STORE_DEGRADED);
			rig_cut(LOSE_NOTHING);
		}
	}
}

void run_damage_tests(void)
{
	RUN(a_flipped_bit_in_a_record_fails_that_block_alone);
	RUN(one_read_reports_every_damaged_record);
	RUN(writes_of_4_kib_heal_a_block_that_none_of_them_covers);
	RUN(the_part_of_a_damaged_block_past_the_end_is_never_lost);
	RUN(one_bad_transfer_costs_no_sector_beside_a_write);
	RUN(the_cleaner_passes_damage_and_it_stays_an_error);
	RUN(an_unreadable_sector_does_not_stop_the_cleaner);
	RUN(room_lost_to_a_passing_fault_is_back_after_a_restart);
	RUN(a_scrub_finds_a_flipped_bit);
	RUN(a_damaged_frame_never_uncovers_older_copies);
	RUN(the_last_frame_is_sealed_when_idle_and_at_close);
	RUN(two_damaged_frames_in_a_row_are_not_taken_for_the_end);
	RUN(a_long_stretch_of_damage_is_not_taken_for_the_end);
	RUN(a_bad_sector_that_hides_no_change_does_not_stop_a_recovery);
	RUN(a_scrub_ends_though_the_root_of_the_map_is_damaged);
	RUN(a_flipped_bit_in_a_map_page_gives_errors_and_no_wrong_bytes);
	RUN(either_copy_of_the_checkpoint_is_enough);
	RUN(a_counter_at_its_end_leaves_the_volume_readable);
}
