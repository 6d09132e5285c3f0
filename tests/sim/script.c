// SPDX-License-Identifier: GPL-2.0
/* The steps that directed tests share, and their main(). */
#include <stdlib.h>

#include "script.h"

struct store_io intercepted;

static void (*background)(void);
static u64 bad_sector, bad_until;
static enum io_verdict bad_verdict;
static struct {
	unsigned int kinds, skip, count;
	enum io_verdict verdict;
} rule;

void new_volume(u64 seed, u64 segments, sector_t sectors)
{
	rig_reset(seed);
	background = NULL;
	disk_reset(rig_disk_bytes(segments), 0x5a);
	rig.format.logical_sectors = sectors;
	rig.format.codecs.choice[0].id = CODEC_LZ4;
	rig_format();
	open_volume();
}

void new_packed_volume(u64 seed, u64 segments, sector_t sectors)
{
	rig_reset(seed);
	background = NULL;
	rig.format.version = 2;
	rig.format.segment_bytes = SZ_256K;
	rig.format.max_entries = 1024;
	rig.format.logical_sectors = sectors;
	rig.format.codecs.choice[0].id = CODEC_LZ4;
	rig.format.at_rest = (struct codec_list){ 1, { { CODEC_ZSTD, 1 } } };
	rig.options.buffer_bytes = SZ_1M;
	disk_reset(rig_disk_bytes(segments), 0x5a);
	rig_format();
	open_volume();
}

int try_open(void)
{
	int error = rig_create();

	if (error)
		return error;
	error = rig_start();
	if (error) {
		int stopped __maybe_unused = rig_stop();

		rig_destroy();
	}
	return error;
}

void open_volume(void)
{
	sim_check(!try_open(), "cannot open: %s", rig.why.text);
	EXPECT_EQ(rig_info().mode,
		  rig.options.read_only ? STORE_READ_ONLY : STORE_READ_WRITE);
}

void close_volume(void)
{
	MUST(rig_stop());
	rig_destroy();
}

void cut_and_open(enum media_loss loss)
{
	rig_cut(loss);
	disk.filter = NULL;
	background = NULL;
	open_volume();
	MUST(rig_verify(false));
	model_flushed(model_mark());
}

int try_put(sector_t sector, sector_t nr_sectors, enum texture texture)
{
	u32 contents[MAX_SECTORS], content = content_new(texture);

	for (size_t i = 0; i < min_t(sector_t, nr_sectors, MAX_SECTORS); i++)
		contents[i] = content;
	for (sector_t done = 0; done < nr_sectors; done += MAX_SECTORS) {
		int error = rig_write(sector + done,
					 min_t(sector_t, nr_sectors - done, MAX_SECTORS),
					 contents, false);

		if (error)
			return error;
	}
	return 0;
}

void put(sector_t sector, sector_t nr_sectors, enum texture texture)
{
	MUST(try_put(sector, nr_sectors, texture));
}

void put_and_flush(sector_t sector, sector_t nr_sectors, enum texture texture)
{
	put(sector, nr_sectors, texture);
	MUST(rig_flush());
}

sector_t fill(sector_t sector)
{
	int error;

	while (!(error = try_put(sector, GROUP, TEXTURE_NOISE)))
		sector += GROUP;
	EXPECT_EQ(error, -ENOSPC);
	MUST(rig_read(sector, GROUP));
	return sector;
}

void churn(sector_t sector, sector_t nr_sectors, unsigned int laps)
{
	for (u64 left = laps * (disk.bytes - 2 * DISK_END_BYTES) / 512 / GROUP; left--;)
		put(sector + below(nr_sectors / GROUP) * GROUP, GROUP, TEXTURE_NOISE);
}

void checkpoint(void)
{
	MUST(rig_flush());
	MUST(store_checkpoint(rig.store, &rig.why));
}

void repack(void)
{
	MUST(rig_flush());
	MUST(store_repack(rig.store, &rig.why));
}

void set_codec_none(void)
{
	MUST(store_set_codecs(rig.store, &(struct codec_list){ .count = 1 }, &rig.why));
}

void set_at_rest_off(void)
{
	MUST(store_set_at_rest(rig.store, &(struct codec_list){ }, &rig.why));
}

struct store_grain find_block(u64 block_nr)
{
	struct store_grain block;

	MUST(store_next_grain(rig.store, block_nr, &block));
	EXPECT_EQ(block.grain_nr, block_nr);
	return block;
}

void new_cold_volume(void)
{
	new_volume(1, 40, 0);
	put_and_flush(0, COLD_BLOCKS * BLOCK, TEXTURE_TEXT);
	close_volume();
	open_volume();
}

u64 first_page_address(enum tree_id tree, unsigned int level)
{
	struct disk_checkpoint head;
	struct disk_pointer pointer;

	media_read(DISK_CHECKPOINT_OFFSET, sizeof(head), &head);
	pointer = tree == TREE_MAP ? head.map_root : head.space_root;
	for (unsigned int at = tree_levels(tree) - 1; at > level; at--)
		media_read(pointer_address(&pointer), sizeof(pointer), &pointer);
	return pointer_address(&pointer);
}

static void run_background(void *arg)
{
	background();
	background = NULL;
}

void in_background(void (*fn)(void))
{
	EXPECT(!background);
	background = fn;
	sim_spawn(run_background, NULL);
}

bool background_ends_within(u64 time)
{
	for (u64 end = sim_now + time; background && sim_now < end;)
		sim_sleep(10 * MILLISECOND);
	return !background;
}

static enum io_verdict apply_rule(const struct store_io *io, enum io_kind kind)
{
	if (!(kind & rule.kinds) || !rule.count)
		return IO_PASS;
	if (rule.skip) {
		rule.skip--;
		return IO_PASS;
	}
	rule.count--;
	intercepted = *io;
	return rule.verdict;
}

void intercept(unsigned int kinds, enum io_verdict verdict, unsigned int skip, unsigned int count)
{
	rule = (typeof(rule)){ kinds, skip, count, verdict };
	intercepted = (struct store_io){};
	disk.filter = apply_rule;
}

static void release(void *arg)
{
	disk_release();
}

void release_after(u64 time)
{
	sim_after(time, release, NULL);
}

static enum io_verdict fail_bad_sector(const struct store_io *io, enum io_kind kind)
{
	if (kind == IO_FLUSH || sim_now >= bad_until || bad_sector - io->offset >= io->bytes)
		return IO_PASS;
	if (kind & IO_WRITES)
		disk.filter = NULL;
	return kind == IO_READ ? bad_verdict : IO_PASS;
}

void fail_reads_for(u64 address, enum io_verdict verdict, u64 time)
{
	bad_sector = address;
	bad_verdict = verdict;
	bad_until = sim_now + time;
	disk.filter = fail_bad_sector;
}

void make_bad_sector(u64 address)
{
	fail_reads_for(address, IO_FAIL, FOR_EVER);
}

struct store_info sweep(enum store_sweep kind)
{
	const struct codec_list codecs = { 1, { { CODEC_ZSTD, 0 } } };

	MUST(store_sweep_start(rig.store, kind, &codecs, &rig.why));
	while (rig_info().sweep_state == STORE_SWEEP_RUNNING)
		sim_sleep(10 * MILLISECOND);
	return rig_info();
}

int main(void)
{
	setlinebuf(stdout);
	sim_verbose = getenv("SIM_VERBOSE");
	run_log_tests();
	run_space_tests();
	run_damage_tests();
	run_fault_tests();
	run_format_tests();
	run_refusal_tests();
	run_forgery_tests();
	run_scale_tests();
	run_packing_tests();
	run_rest_tests();
	run_trapped_tests();
	run_share_tests();
	run_upkeep_tests();
	return test_status();
}
