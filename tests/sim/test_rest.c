// SPDX-License-Identifier: GPL-2.0
/* Directed tests of the repacking that a volume does by itself. */
#include "audit.h"
#include "script.h"

#define A_WHILE		(70 * SECOND)

static u64 all_requests(void)
{
	return disk.requests[STORE_READ] + disk.requests[STORE_WRITE] + disk.requests[STORE_FLUSH] +
	       disk.requests[STORE_DISCARD];
}

static void expect_no_io(void)
{
	u64 requests;

	sim_sleep(20 * SECOND);
	requests = all_requests();
	sim_sleep(600 * SECOND);
	EXPECT_EQ(all_requests(), requests);
}

static void cold_data_comes_to_rest_once_and_then_the_disk_is_left_alone(void)
{
	struct store_info before, after;

	new_packed_volume(1, 64, 0);
	put(0, 2 * PACKED_LEAF, TEXTURE_TEXT);
	put_and_flush(2 * PACKED_LEAF, PACKED_LEAF, TEXTURE_NOISE);
	sim_sleep(20 * SECOND);
	before = rig_info();
	EXPECT(!before.at_rest_data_bytes && before.at_rest_gain_bytes);

	sim_sleep(A_WHILE);
	after = rig_info();
	EXPECT_EQ(after.at_rest_data_bytes, after.data_bytes);
	EXPECT_EQ(after.repacked_bytes, 2 * PACKED_LEAF * 512);
	EXPECT_EQ(after.at_rest_gain_bytes, 0);
	EXPECT_EQ(after.sweep_state, STORE_SWEEP_IDLE);
	EXPECT(after.live_bytes < before.live_bytes);
	expect_no_io();

	cut_and_open(LOSE_EVERYTHING);
	EXPECT_EQ(rig_info().at_rest_data_bytes, after.data_bytes);
	expect_no_io();
	EXPECT(audit_map());
}

static void what_was_written_lately_is_left_alone(void)
{
	new_packed_volume(1, 64, 0);
	put(0, 2 * PACKED_LEAF, TEXTURE_TEXT);
	for (int i = 0; i < 30; i++) {
		put(0, GRAIN, TEXTURE_TEXT);
		sim_sleep(10 * SECOND);
	}
	EXPECT_EQ(find_block(100).sharers, DISK_RUN_GRAINS);
	EXPECT(find_block(STORE_MAP_PAGE_GRAINS).sharers > DISK_RUN_GRAINS);
}

static void nothing_is_repacked_when_that_is_off_or_has_been_asked_for(void)
{
	new_packed_volume(1, 64, 0);
	set_at_rest_off();
	put_and_flush(0, PACKED_LEAF, TEXTURE_TEXT);
	expect_no_io();
	EXPECT_EQ(rig_info().repacked_bytes, 0);

	sweep(STORE_SWEEP_RECOMPRESS);
	MUST(store_set_at_rest(rig.store, &rig.format.at_rest, &rig.why));
	expect_no_io();
	EXPECT_EQ(sweep(STORE_SWEEP_RECOMPRESS).sweep_rewritten_blocks, 0);
}

static void write_for_a_while(sector_t sector)
{
	for (u64 end = sim_now + A_WHILE; sim_now < end; sim_sleep(100 * MILLISECOND))
		put(sector, GRAIN, TEXTURE_TEXT);
}

static void a_busy_volume_repacks_only_when_space_is_low(void)
{
	new_packed_volume(1, 32, SZ_1M);
	put(0, 2 * PACKED_LEAF, TEXTURE_TEXT);
	write_for_a_while(10 * PACKED_LEAF);
	EXPECT_EQ(rig_info().repacked_bytes, 0);
	MUST(store_set_low_water(rig.store, 90, &rig.why));
	write_for_a_while(10 * PACKED_LEAF);
	EXPECT_EQ(rig_info().at_rest_data_bytes, 2 * PACKED_LEAF * 512);
}

static unsigned int readers;

static void read_until_told(void *arg)
{
	while (readers)
		MUST(rig_read(below(8 * STORE_MAP_PAGE_GRAINS) * GRAIN, GRAIN));
}

static void wait_for_repacking(void)
{
	for (u64 end = sim_now + A_WHILE; !rig_info().repacked_bytes; sim_sleep(10 * MILLISECOND))
		EXPECT(sim_now < end);
}

static void repacking_gives_way_to_reads_and_to_a_scrub(void)
{
	new_packed_volume(1, 128, 0);
	put_and_flush(0, 16 * PACKED_LEAF, TEXTURE_RUNS);
	disk.latency = 2 * MILLISECOND;
	wait_for_repacking();
	for (readers = 0; readers < 8; readers++)
		sim_spawn(read_until_told, NULL);
	sim_sleep(2 * SECOND);
	readers = 0;
	EXPECT(rig_info().repacked_bytes < 8 * SZ_1M);
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_state, STORE_SWEEP_DONE);
	EXPECT(rig_info().repacked_bytes < 16 * SZ_1M);
	sim_sleep(2 * SECOND);
	EXPECT_EQ(rig_info().repacked_bytes, 16 * SZ_1M);
}

static void a_map_page_that_cannot_be_read_does_not_stop_the_volume(void)
{
	new_packed_volume(1, 64, 0);
	put(0, 2 * PACKED_LEAF, TEXTURE_TEXT);
	close_volume();
	open_volume();
	make_bad_sector(first_page_address(TREE_MAP, 0));
	sim_sleep(A_WHILE);
	EXPECT_EQ(rig_info().at_rest_data_bytes, PACKED_LEAF * 512);
	EXPECT(rig_info().mode == STORE_READ_WRITE && !rig_info().disk_errno);

	/* A failing disk is not tried again at once. */
	disk.filter = NULL;
	sim_sleep(3000 * SECOND);
	EXPECT_EQ(rig_info().at_rest_data_bytes, PACKED_LEAF * 512);
	MUST(rig_read(0, GRAIN));
	sim_sleep(700 * SECOND);
	EXPECT_EQ(rig_info().at_rest_data_bytes, 2 * PACKED_LEAF * 512);
}

static u64 interrupt_at_read;

static bool interrupt_later(struct store_host *host)
{
	return disk.requests[STORE_READ] >= interrupt_at_read;
}

static void an_interrupted_repack_says_so_and_can_be_repeated(void)
{
	new_packed_volume(1, 64, 0);
	put_and_flush(0, 4 * PACKED_LEAF, TEXTURE_RUNS);
	checkpoint();
	interrupt_at_read = disk.requests[STORE_READ] + 1;
	disk.host.interrupted = interrupt_later;
	disk.latency = 200 * MILLISECOND;
	REFUSED(store_repack(rig.store, &rig.why), -EINTR, "interrupted");
	disk.host.interrupted = NULL;
	disk.latency = 100;
	repack();
	EXPECT_EQ(rig_info().at_rest_data_bytes, 4 * PACKED_LEAF * 512);
}

static void a_scrub_waits_for_an_end_that_cannot_be_read_for_a_moment(void)
{
	new_packed_volume(1, 32, 0);
	fail_reads_for(0, IO_FAIL, SECOND);
	EXPECT_EQ(sweep(STORE_SWEEP_SCRUB).sweep_errors, 0);
}

void run_rest_tests(void)
{
	RUN(an_interrupted_repack_says_so_and_can_be_repeated);
	RUN(a_scrub_waits_for_an_end_that_cannot_be_read_for_a_moment);
	RUN(cold_data_comes_to_rest_once_and_then_the_disk_is_left_alone);
	RUN(what_was_written_lately_is_left_alone);
	RUN(nothing_is_repacked_when_that_is_off_or_has_been_asked_for);
	RUN(a_busy_volume_repacks_only_when_space_is_low);
	RUN(repacking_gives_way_to_reads_and_to_a_scrub);
	RUN(a_map_page_that_cannot_be_read_does_not_stop_the_volume);
}
