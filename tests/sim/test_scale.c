// SPDX-License-Identifier: GPL-2.0
/* Directed tests of what a large or idle volume costs. They count, and time nothing. */
#include "tests/unit/store_inside.h"
#include "arena.h"
#include "audit.h"
#include "script.h"

#define LEAVES		100
#define LEAF		(STORE_MAP_PAGE_GRAINS * BLOCK)

static unsigned int page_reads, lone_page_reads;

static enum io_verdict count_page_reads(const struct store_io *io, enum io_kind kind)
{
	if (kind == IO_READ && io->bytes == DISK_PAGE_BYTES) {
		page_reads++;
		lone_page_reads += disk.in_flight == 1;
	}
	return IO_PASS;
}

static void start_counting(void)
{
	page_reads = 0;
	lone_page_reads = 0;
	disk.filter = count_page_reads;
	disk.latency = 10 * MILLISECOND;
}

static void expect_reads_to_overlap(void)
{
	sim_check(page_reads >= LEAVES && lone_page_reads < page_reads / 3,
		  "%u of %u reads of a page found the disk idle", lone_page_reads, page_reads);
}

/* With a wide @stride, each leaf has a parent of its own. */
static void new_scattered_volume(sector_t stride)
{
	new_volume(1, 256, LEAVES * stride);
	close_volume();
	rig.options.cache_bytes = SZ_4M;
	open_volume();
	for (int i = 0; i < LEAVES; i++)
		put(i * stride, BLOCK, TEXTURE_EMPTY);
	checkpoint();
}

static void a_recovery_reads_map_pages_side_by_side(void)
{
	for (sector_t stride = LEAF; stride <= DISK_TREE_FANOUT * LEAF; stride *= DISK_TREE_FANOUT) {
		struct store_info before;

		new_scattered_volume(stride);
		for (int i = 0; i < LEAVES; i++) {
			if (i % 4)
				put(i * stride + i % 2 * BLOCK, BLOCK, TEXTURE_EMPTY);
			else
				MUST(rig_discard(i * stride, GROUP, false));
		}
		MUST(rig_flush());
		before = rig_info();
		rig_cut(LOSE_NOTHING);

		start_counting();
		open_volume();
		expect_reads_to_overlap();
		EXPECT_EQ(rig_info().data_bytes, before.data_bytes);
		EXPECT_EQ(rig_info().live_bytes, before.live_bytes);
		MUST(rig_verify(false));
	}
}

static void the_cleaner_reads_map_pages_side_by_side(void)
{
	new_scattered_volume(LEAF);
	/* The log moves on, and leaves the scattered records among garbage. */
	for (int i = 0; i < 20; i++)
		put_and_flush(GROUP, GROUP, TEXTURE_NOISE);
	close_volume();
	open_volume();
	EXPECT_EQ(rig_info().cleaned_segments, 0);

	start_counting();
	put_and_flush(GROUP, GROUP, TEXTURE_NOISE);
	sim_sleep(60 * SECOND);
	EXPECT(rig_info().cleaned_segments);
	expect_reads_to_overlap();
	MUST(rig_verify(false));
}

static u64 all_requests(void)
{
	return disk.requests[STORE_READ] + disk.requests[STORE_WRITE] + disk.requests[STORE_FLUSH] +
	       disk.requests[STORE_DISCARD];
}

/* Large segments and the default buffers, as a real volume has them. */
static void new_usual_volume(u64 segments)
{
	rig_reset(1);
	rig.format.segment_bytes = SZ_1M;
	rig.format.max_entries = 0;
	rig.format.codecs.choice[0].id = CODEC_LZ4;
	rig.options.cache_bytes = 0;
	rig.options.buffer_bytes = 0;
	disk_reset(rig_disk_bytes(segments), 0);
	rig_format();
	open_volume();
}

static void what_was_written_in_order_is_read_in_few_requests(void)
{
	const unsigned int mib = 16;
	u64 before;

	new_usual_volume(64);
	put(0, mib * MAX_SECTORS, TEXTURE_NOISE);
	close_volume();
	open_volume();
	before = disk.requests[STORE_READ];
	for (unsigned int i = 0; i < mib; i++)
		MUST(rig_read(i * MAX_SECTORS, MAX_SECTORS));
	/* One read for each, three for the leaves, and the four pages above those. */
	EXPECT(disk.requests[STORE_READ] - before <= mib + 3 + 4 + 2);
}

static int skip_a_zone(struct upkeep *u)
{
	u->space->cursor += DISK_ZONE_SEGMENTS;
	return 0;
}

static void a_discard_changes_each_page_of_the_space_map_once(void)
{
	const u64 groups = 3000;
	u64 before;

	rig_reset(1);
	rig.format.max_entries = 1024;
	rig.format.codecs.choice[0].id = CODEC_LZ4;
	disk_reset(rig_disk_bytes(8192), 0);
	disk.host.can_discard = false;
	rig_format();
	open_volume();
	/* A flush for each, and a jump of the log for each few, spread the records over many zones. */
	for (u64 i = 0; i < groups; i++) {
		put_and_flush(i * 1021 % groups * GROUP, GROUP, TEXTURE_EMPTY);
		if (i % 100 == 99) {
			as_owner(rig.store, skip_a_zone);
			MUST(store_set_low_water(rig.store, 10, &rig.why));
		}
	}
	close_volume();
	open_volume();

	before = all_requests();
	MUST(rig_discard(0, groups * GROUP, false));
	checkpoint();
	EXPECT(all_requests() - before < groups / 8);
	EXPECT_EQ(rig_info().live_bytes, 0);
}

static void a_lone_write_and_its_flush_cost_one_write_with_fua(void)
{
	new_volume(1, 32, 0);
	for (int fua = 0; fua < 2; fua++) {
		u64 writes = disk.requests[STORE_WRITE], flushes = disk.requests[STORE_FLUSH];

		disk.host.has_fua = fua;
		put_and_flush(0, UNIT_SECTORS, TEXTURE_TEXT);
		EXPECT_EQ(disk.requests[STORE_WRITE] - writes, 1);
		EXPECT_EQ(disk.requests[STORE_FLUSH] - flushes, !fua);
	}
	cut_and_open(LOSE_EVERYTHING);
}

static void a_checkpoint_with_nothing_to_commit_does_no_io(void)
{
	u64 before;

	new_volume(1, 32, 0);
	put(0, GROUP, TEXTURE_TEXT);
	checkpoint();
	sim_sleep(5 * SECOND);
	before = all_requests();
	checkpoint();
	sim_sleep(600 * SECOND);
	checkpoint();
	EXPECT_EQ(all_requests(), before);
}

static void an_idle_volume_gives_its_memory_back_and_works_without_it(void)
{
	u64 busy;

	new_usual_volume(64);
	put_and_flush(0, MAX_SECTORS, TEXTURE_TEXT);
	busy = rig_info().memory_bytes;
	sim_sleep(30 * SECOND);
	EXPECT(rig_info().memory_bytes <= SZ_4M && busy > 4 * SZ_4M);

	arena_exhausted = true;
	churn(0, 40 * MAX_SECTORS, 2);
	MUST(rig_discard(MAX_SECTORS, 8 * MAX_SECTORS, false));
	MUST(rig_verify(false));
	MUST(rig_stop());
	MUST(rig_start());
	EXPECT(rig_info().cleaned_segments && rig_info().memory_bytes <= SZ_4M);

	arena_exhausted = false;
	sim_sleep(SECOND);
	EXPECT_EQ(rig_info().memory_bytes, busy);
	cut_and_open(LOSE_EVERYTHING);
}

static bool reading;
static u64 reader_pause;

static void reader(void *unused)
{
	while (reading) {
		MUST(rig_read(below(1000) * GROUP, 1));
		sim_sleep(reader_pause);
	}
}

/* How long a scrub takes, in virtual time, beside so many readers. */
static u64 time_scrub(unsigned int readers, u64 pause)
{
	u64 began = sim_now, took;

	reading = true;
	reader_pause = pause;
	while (readers--)
		sim_spawn(reader, NULL);
	sweep(STORE_SWEEP_SCRUB);
	took = sim_now - began;
	reading = false;
	sim_sleep(SECOND);
	return took;
}

static void a_scrub_gives_way_by_as_much_as_the_load_asks(void)
{
	u64 alone;

	new_volume(1, 256, 0);
	for (u64 i = 0; i < 1000; i++)
		put(i * 271 % 1000 * GROUP, GROUP, TEXTURE_EMPTY);
	checkpoint();
	disk.latency = 2 * MILLISECOND;
	alone = time_scrub(0, 0);
	EXPECT(time_scrub(1, 10 * MILLISECOND) < 2 * alone);
	EXPECT(time_scrub(8, MILLISECOND) > 10 * alone);
}

static void a_sweep_goes_on_in_the_store_that_takes_over(void)
{
	const struct codec_list codecs = { 1, { { CODEC_ZSTD, 0 } } };
	struct store *old;

	new_volume(1, 256, 0);
	put(0, 1000 * GROUP, TEXTURE_TEXT);
	MUST(store_sweep_start(rig.store, STORE_SWEEP_RECOMPRESS, &codecs, &rig.why));
	while (!rig_info().sweep_done_blocks)
		sim_sleep(10);
	MUST(rig_stop());
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_RUNNING);

	old = rig.store;
	MUST(rig_create());
	store_inherit_sweep(rig.store, old);
	store_destroy(old);
	MUST(rig_start());
	sim_sleep(10 * SECOND);
	EXPECT_EQ(rig_info().sweep_state, STORE_SWEEP_DONE);
	EXPECT_EQ(rig_info().sweep_done_blocks, 2000);
	EXPECT_EQ(rig_info().usage[CODEC_ZSTD].blocks, 2000);
	MUST(rig_verify(false));
	close_volume();
}

static unsigned int stall_chance;

static void look_up_with_a_stall(void)
{
	struct store_segment segment;

	sim_stall_at(stall_chance);
	MUST(store_get_segment(rig.store, 1, &segment));
}

static void a_lookup_that_stalls_never_brings_back_an_old_page(void)
{
	for (stall_chance = 1; stall_chance < 80; stall_chance++) {
		new_cold_volume();
		MUST(as_owner(rig.store, forget_space_map));
		in_background(look_up_with_a_stall);
		sim_sleep(10 * MILLISECOND);
		put(0, GROUP, TEXTURE_NOISE);
		checkpoint();
		MUST(as_owner(rig.store, forget_space_map));
		EXPECT(background_ends_within(2 * SECOND));
		audit_map();
		EXPECT_EQ(rig_info().checksum_errors, 0);
		close_volume();
	}
}

void run_scale_tests(void)
{
	RUN(what_was_written_in_order_is_read_in_few_requests);
	RUN(a_discard_changes_each_page_of_the_space_map_once);
	RUN(a_lone_write_and_its_flush_cost_one_write_with_fua);
	RUN(a_checkpoint_with_nothing_to_commit_does_no_io);
	RUN(an_idle_volume_gives_its_memory_back_and_works_without_it);
	RUN(a_scrub_gives_way_by_as_much_as_the_load_asks);
	RUN(a_sweep_goes_on_in_the_store_that_takes_over);
	RUN(a_lookup_that_stalls_never_brings_back_an_old_page);
	RUN(a_recovery_reads_map_pages_side_by_side);
	RUN(the_cleaner_reads_map_pages_side_by_side);
}
