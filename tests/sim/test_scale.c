// SPDX-License-Identifier: GPL-2.0
/* Directed tests of a volume whose map is not in the cache. They count waits, and time nothing. */
#include "script.h"

#define LEAVES		100
#define LEAF		(STORE_MAP_PAGE_BLOCKS * BLOCK)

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

void run_scale_tests(void)
{
	RUN(a_recovery_reads_map_pages_side_by_side);
	RUN(the_cleaner_reads_map_pages_side_by_side);
}
