// SPDX-License-Identifier: GPL-2.0
/*
 * Fuzzes all that reads a volume. Nothing on the disk may crash or hang the
 * store, check or repair; and what a repair has been through must pass a check,
 * and be a volume that the store can work with.
 */
#include <stdlib.h>
#include <string.h>

#include "tests/fuzz/libfuzzer.h"
#include "tests/fuzz/volume_image.h"
#include "userspace/fsck/fsck.h"

#define REQUEST_SECTORS	96

/* The second bit and on of an input's first byte. */
enum plan {
	PLAN_READ,
	PLAN_WRITE,
	PLAN_REPAIR,
	PLAN_WRITE_AND_REPAIR,
	PLANS
};

static struct memory_disk disk;
static struct store_error why;
static char last_report[sizeof(why.text)];
static bool counters_ran_out;

static void remember(struct store_host *host, enum store_report level, const char *text)
{
	if (level == STORE_ERROR)
		snprintf(last_report, sizeof(last_report), "%s", text);
}

static void broken(const char *promise, const char *detail)
{
	fprintf(stderr, "%s: %s\n", promise, detail);
	abort();
}

/* Failing is allowed. */
static void attempt(int result)
{
}

static void transfer_here_and_there(struct store *s, enum store_op op)
{
	static const sector_t sectors[] = { 0, 93, 15 * 12, 256 * 12, 600 * 12, 1000 * 12, 65536 * 12 };
	static u8 data[REQUEST_SECTORS * STORE_SECTOR_BYTES];

	memset(data, 0x5a, sizeof(data));
	for (unsigned int i = 0; i < ARRAY_SIZE(sectors); i++)
		attempt(store_transfer(s, op, sectors[i], op == STORE_WRITE ? 13 : REQUEST_SECTORS,
				       data));
}

static void look(struct store *s)
{
	struct store_segment segment;
	struct store_grain block = { };
	struct store_leaf leaf;
	struct store_info info;

	attempt(store_next_leaf(s, 3, &leaf));
	transfer_here_and_there(s, STORE_READ);
	for (unsigned int i = 0; i < 40 && store_next_grain(s, block.grain_nr, &block) != -ENOENT; i++)
		block.grain_nr++;
	attempt(store_get_segment(s, 1, &segment));
	store_query(s, &info);
}

static int clean_some(struct upkeep *u)
{
	return runtime_writable(u->rt) ? cleaner_run(u, 4) : 0;
}

static void change(struct store *s, u8 choice)
{
	static const struct store_share_range ranges[] = {
		{ 1010 * 12, 1020 * 12, 24 }, { 0, 1020 * 12, 24 }, { 12 * 12, 256 * 12, 24 },
	};
	const struct codec_list codecs = { 1, { { CODEC_LZ4, 0 } } };
	struct store_share_result result = { };

	attempt(store_share(s, ranges, ARRAY_SIZE(ranges), false, &result, &why));
	transfer_here_and_there(s, STORE_WRITE);
	attempt(store_checkpoint(s, &why));
	attempt(as_owner(s, clean_some));

	if ((choice & 3) == 2)
		attempt(store_upgrade(s, &why) ?: store_repack(s, &why));
	if (choice & 1)
		attempt(store_sweep_start(s, choice & 2 ? STORE_SWEEP_SCRUB : STORE_SWEEP_RECOMPRESS,
					  &codecs, &why));
	if (choice & 4)
		attempt(store_resize_physical(s, choice & 8 ? IMAGE_ROOM : IMAGE_BYTES - 6 * SZ_64K,
					      &why));
	transfer_here_and_there(s, STORE_DISCARD);
}

/* Returns the mode that the store ended in. */
static enum store_mode use(bool read_only, u8 choice)
{
	struct store_options options = image_options;
	enum store_mode mode;
	struct store *s;

	options.read_only = read_only;
	if (store_create(&s, &disk.host, &options, &why))
		return STORE_FAILED;
	attempt(store_start(s, &why));
	look(s);
	change(s, choice);
	attempt(store_stop(s));
	mode = runtime_mode(&s->rt);
	counters_ran_out = mode == STORE_DEGRADED && !volume_counters_valid(&s->upkeep.next);
	store_destroy(s);
	return mode;
}

static int fsck(enum fsck_mode mode, bool accept)
{
	const struct fsck_options options = { .mode = mode, .accept = accept };
	struct fsck_report report;
	int r = fsck_run(&disk.host, &options, &report, &why);

	if (!r && report.problems.count)
		snprintf(why.text, sizeof(why.text), "%s", report.problems.items[0].text);
	r = r ?: (int)fsck_exit_code(&report, mode);
	fsck_report_free(&report);
	return r;
}

static void repair(u8 choice)
{
	u64 writes = disk.writes;

	attempt(fsck(FSCK_CHECK, false));
	if (disk.writes != writes)
		broken("check wrote to the disk", "");
	if (fsck(FSCK_REPAIR, choice & 1) < 0)
		return;
	if (fsck(FSCK_CHECK, false))
		broken("the repaired volume fails its check", why.text);
	last_report[0] = '\0';
	counters_ran_out = false;
	/* A repair cannot turn counters back. Such a volume turns read-only, and stays whole. */
	if (use(false, 0) != STORE_READ_WRITE && !counters_ran_out)
		broken("the repaired volume cannot be written", *last_report ? last_report : why.text);
	if (counters_ran_out && use(true, 0) != STORE_READ_ONLY)
		broken("a volume whose counters ran out does not open again", why.text);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	memory_disk_init(&disk, IMAGE_ROOM);
	disk.host.report = remember;
	images_make(&disk);
	disk.host.can_discard = true;

	/* If sealing went wrong, every input would end at the first checksum. */
	for (u8 nr = 0; nr < 4; nr++) {
		u8 first = nr % 2 | nr / 2 << 7;

		image_load(&disk, &first, 1);
		if (fsck(FSCK_CHECK, false))
			broken("a volume without edits fails its check", why.text);
	}
	return 0;
}

int LLVMFuzzerTestOneInput(const u8 *input, size_t input_bytes)
{
	struct store_info info;
	enum plan plan;
	u8 choice;

	if (!input_bytes)
		return 0;
	plan = (input[0] >> 1) % PLANS;
	choice = input[0] >> 3;
	image_load(&disk, input, input_bytes);
	memory_disk_heal(&disk);

	attempt(store_probe(&disk.host, &info, &why));
	if (plan != PLAN_REPAIR)
		use(plan == PLAN_READ, choice);
	if (plan == PLAN_READ && disk.writes)
		broken("a read-only store wrote to the disk", "");
	if (plan >= PLAN_REPAIR)
		repair(choice);
	return 0;
}
