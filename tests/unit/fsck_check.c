// SPDX-License-Identifier: GPL-2.0
/* What check finds, what it refuses, and that repair mends each thing that it finds. */
#include "tests/unit/fsck_volume.h"

static void small_volume(void)
{
	begin((struct recipe){ });
	put(0, 600);
	close_volume();
}

static void a_sound_volume_passes_however_it_was_stopped(void)
{
	begin((struct recipe){ });
	close_volume();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);

	begin_aged((struct recipe){ .block_bytes = 6144, .trims = true });
	churn(100);
	crash();
	save();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	CHECK(report.was_open && report.intact_blocks > BLOCKS / 2);
	CHECK_EQ(run(FSCK_REPAIR, true), CLEAN);
	CHECK(disk_is_as_saved());
	CHECK_EQ(compare(), 0);
}

static void records_are_read_in_large_runs(void)
{
	small_volume();
	memory_disk_heal(&disk);
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	CHECK_EQ(report.intact_blocks, 600);
	CHECK(disk.reads < 40);
}

static void spoil_record(u64 block_nr)
{
	disk.data[mapped_address(find_entry(block_nr)) + 40] ^= 1;
}

static void damaged_blocks_are_listed_as_merged_ranges(void)
{
	small_volume();
	spoil_record(500);
	for (u64 nr = 254; nr < 258; nr++)
		spoil_record(nr);
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK_EQ(report.ranges.count, 2);
	CHECK_EQ(report.ranges.items[0].offset, 254 * SZ_4K);
	CHECK_EQ(report.harmed_bytes[FSCK_DAMAGED], 5 * SZ_4K);
	CHECK_EQ(compare(), 5);

	CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED | UNCORRECTED);
	CHECK_EQ(report.harmed_bytes[FSCK_LOST], 5 * SZ_4K);
	CHECK_EQ(expect_repaired(), 5);
}

static void a_record_that_does_not_decode_is_damaged(void)
{
	struct disk_map_entry *mapped;
	struct disk_entry *entry;

	small_volume();
	mapped = find_entry(7);
	entry = (void *)(disk.data + mapped_address(mapped));
	entry->data_checksum ^= cpu_to_le32(1);
	record_seal(&vol.geo, entry, 7, 0, CODEC_LZ4, mapped_bytes(mapped) - sizeof(*entry), 1);
	mapped->checksum = entry->checksum;
	reseal(TREE_MAP, 0);
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK_EQ(compare(), 1);
}

static void a_damaged_map_page_lists_all_that_the_log_does_not_replace(void)
{
	small_volume();
	open_volume();
	put(300, 2);
	crash();
	wipe(page_address(TREE_MAP, 0, 1), DISK_PAGE_BYTES);
	CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
	CHECK_EQ(report.problem_count, 1);
	CHECK_EQ(report.harmed_bytes[FSCK_UNMAPPED], compare() * SZ_4K);
}

static struct disk_space_entry *space_entry(u32 segment_nr)
{
	union disk_page *leaf = (void *)(disk.data + page_address(TREE_SPACE, 0, 0));

	return &leaf->segments[segment_nr];
}

/* Makes the metadata lie in the @nth way. Returns what check should say, or NULL after the last. */
static const char *tell_lie(unsigned int nth)
{
	u32 full = segment_of(&vol.geo, mapped_address(find_entry(0)));

	switch (nth) {
	case 0:
		space_entry(full)->live_bytes = cpu_to_le32(SEGMENT_BYTES);
		return "live bytes";
	case 1:
		space_entry(full)->state = DISK_SEGMENT_FREE;
		return "wrong state";
	case 2:
		space_entry(vol.log_segments[1])->state = DISK_SEGMENT_UNTRIMMED;
		return "wrong state";
	case 3:
		space_entry(0)->homes[0] = 0;
		return "map pages in segment 0";
	case 4:
		find_pointer(TREE_SPACE, 0, 0)->has = 0;
		return "summary";
	case 5:
		vol.counts.free--;
		return "miscounts the segments";
	case 6:
		vol.usage.codec[CODEC_LZ4].bytes++;
		return "miscounts the data";
	case 7:
		vol.log_segments[1] = vol.log_segments[0];
		return "names a segment twice";
	case 8:
		*find_pointer(TREE_MAP, 0, 2) = *find_pointer(TREE_MAP, 0, 1);
		return "where another page does";
	default:
		return NULL;
	}
}

static void metadata_that_lies_is_found_and_mended(void)
{
	const char *text;

	small_volume();
	save();
	for (unsigned int nth = 0; (text = tell_lie(nth)); nth++, restore()) {
		reseal(TREE_MAP, 0);
		reseal(TREE_SPACE, 0);
		CHECK_EQ(run(FSCK_CHECK, false), UNCORRECTED);
		if (!reported(text))
			test_fail(__FILE__, __LINE__, "no problem says '%s'", text);
		CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
		CHECK_EQ(expect_repaired(), 0);
	}
}

static struct disk_super *head_super(void)
{
	return (void *)disk.data;
}

/* Writes vol as it is to both ends, and expects every way in to say @text, after a few reads. */
static void expect_refusal(int error, const char *text)
{
	const struct store_options options = { };
	static u8 page[DISK_PAGE_BYTES];
	struct store_info info;

	save();
	memory_disk_heal(&disk);
	CHECK_EQ(store_create(&store, &disk.host, &options, &why), error);
	CHECK(strstr(why.text, text));
	CHECK(disk.reads < 10);
	if (!vol.super.ro_compat_features)
		CHECK_EQ(store_probe(&disk.host, &info, &why), error);
	if (error == -EUCLEAN)
		return;

	CHECK_EQ(run(FSCK_REPAIR, false), error);
	CHECK(strstr(why.text, text));
	CHECK(disk_is_as_saved());
	memcpy(page, head_super(), sizeof(page));
	wipe(0, DISK_PAGE_BYTES);
	CHECK_EQ(run(FSCK_REPAIR, false), error);
	memcpy(head_super(), page, sizeof(page));
	CHECK(disk_is_as_saved());
}

static void write_ends(void)
{
	static u8 page[DISK_PAGE_BYTES];

	CHECK_EQ(volume_write(&disk.host, &vol, true, page), 0);
}

static void a_newer_version_is_refused_by_name(void)
{
	small_volume();
	vol.super.version = cpu_to_le32(77);
	write_ends();
	expect_refusal(-EPROTONOSUPPORT, "77");
}

static void unknown_features_are_refused_by_name(void)
{
	small_volume();
	vol.super.feature_names[0].bit = 64 + 5;
	strcpy(vol.super.feature_names[0].name, "dedup");
	vol.super.feature_names[1].bit = 32 + 1;
	strcpy(vol.super.feature_names[1].name, "quota");

	vol.super.compat_features = cpu_to_le32(8);
	write_ends();
	CHECK_EQ(run(FSCK_REPAIR, false), CLEAN);

	vol.super.ro_compat_features = cpu_to_le32(2);
	write_ends();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
	expect_refusal(-EPROTONOSUPPORT, "'quota'");

	vol.super.ro_compat_features = 0;
	vol.super.incompat_features = cpu_to_le32(32);
	write_ends();
	expect_refusal(-EPROTONOSUPPORT, "'dedup'");
}

static void an_unknown_codec_is_refused_by_name(void)
{
	small_volume();
	vol.codecs.choice[0].id = 13;
	write_ends();
	expect_refusal(-EPROTONOSUPPORT, "13");
}

static void absurd_sizes_are_refused_at_once(void)
{
	static u8 page[DISK_PAGE_BYTES];
	__le32 *const fields[] = {
		&vol.super.block_bytes, &vol.super.segment_shift, &vol.super.max_entries
	};
	u64 second;

	for (unsigned int i = 0; i < ARRAY_SIZE(fields); i++) {
		small_volume();
		*fields[i] = cpu_to_le32(SZ_1G);
		CHECK_EQ(super_write(&disk.host, &vol, 0, page), 0);
		expect_refusal(-EUCLEAN, "impossible sizes");
		CHECK_EQ(run(FSCK_REPAIR, false), CORRECTED);
	}

	read_volume();
	second = tail();
	vol.logical_sectors = BIT_ULL(60);
	write_ends();
	expect_refusal(-EUCLEAN, "checkpoints are damaged");

	vol.logical_sectors = 8;
	vol.segments = DISK_MAX_SEGMENTS;
	vol.disk_bytes = segment_address(&vol.geo, vol.segments) + DISK_END_BYTES;
	vol.counts = space_counts_empty(&vol.geo, 0, vol.segments);
	CHECK_EQ(super_write(&disk.host, &vol, 0, page), 0);
	checkpoint_encode(&vol, disk.data + DISK_CHECKPOINT_OFFSET);
	wipe(second, 2 * DISK_PAGE_BYTES);
	expect_refusal(-ENXIO, "has shrunk");
}

int main(void)
{
	RUN(a_sound_volume_passes_however_it_was_stopped);
	RUN(records_are_read_in_large_runs);
	RUN(damaged_blocks_are_listed_as_merged_ranges);
	RUN(a_record_that_does_not_decode_is_damaged);
	RUN(a_damaged_map_page_lists_all_that_the_log_does_not_replace);
	RUN(metadata_that_lies_is_found_and_mended);
	RUN(a_newer_version_is_refused_by_name);
	RUN(unknown_features_are_refused_by_name);
	RUN(an_unknown_codec_is_refused_by_name);
	RUN(absurd_sizes_are_refused_at_once);
	return test_status();
}
