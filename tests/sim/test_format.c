// SPDX-License-Identifier: GPL-2.0
/* The checks of what is read from the disk: each takes a sound structure, with one thing wrong. */
#include "driver/store/format/segment.h"
#include "script.h"

#define SEGMENTS	40
#define ADDRESS		(DISK_END_BYTES + SZ_64K)

static struct volume vol;
static const struct geometry *const geo = &vol.geo;
static union {
	struct disk_super super;
	struct disk_checkpoint checkpoint;
	struct disk_frame frame;
	struct disk_entry entry;
	union disk_page page;
	u8 bytes[2 * SZ_4K];
} buffer __aligned(SZ_4K);

static void begin(void)
{
	new_cold_volume();
	MUST(volume_read(&disk.host, &vol, false, &buffer, &rig.why));
	memset(&buffer, 0, sizeof(buffer));
}

static void sizes_that_make_no_volume_are_refused(void)
{
	struct geometry any;

	EXPECT(geometry_init(&any, 0, SZ_4K, 0, 16, 16) && geometry_init(&any, 0, SZ_64K, 0, 20, 49152));
	EXPECT(!geometry_init(&any, 0, 5 * SZ_1K, 0, 20, 16));
	EXPECT(!geometry_init(&any, 0, 2 * SZ_1K, 0, 20, 16));
	EXPECT(!geometry_init(&any, 0, SZ_128K, 0, 20, 16));
	EXPECT(!geometry_init(&any, 0, SZ_4K, 0, 15, 16));
	EXPECT(!geometry_init(&any, 0, SZ_4K, 0, 21, 16));
	EXPECT(!geometry_init(&any, 0, SZ_16K, 0, 16, 16));
	EXPECT(!geometry_init(&any, 0, SZ_4K, 0, 16, 15));
	EXPECT(!geometry_init(&any, 0, SZ_4K, 0, 16, 49153));
}

/* Entries */

static bool is_valid(u64 block_nr, u64 flags, u8 codec, u32 bytes, u32 range_grains)
{
	const struct disk_entry entry = {
		.range_grains = cpu_to_le32(range_grains),
		.descriptor = cpu_to_le64(block_nr | flags | FIELD_PREP(DISK_ENTRY_CODEC, codec) |
					  FIELD_PREP(DISK_ENTRY_BYTES, bytes)),
	};

	return entry_valid(geo, &entry, SZ_64K);
}

static void an_entry_whose_fields_disagree_is_refused(void)
{
	const u32 header = sizeof(struct disk_entry), raw = header + 6144;
	const u8 too_short[8] = { };

	begin();
	EXPECT(is_valid(250, DISK_ENTRY_RANGE, 0, header, 6));
	EXPECT(!is_valid(250, DISK_ENTRY_RANGE, 0, header + 1, 6));
	EXPECT(!is_valid(250, DISK_ENTRY_RANGE, 0, header, 0));
	EXPECT(!is_valid(250, DISK_ENTRY_RANGE, 0, header, 7));
	EXPECT(is_valid(0, 0, CODEC_NONE, raw, 0) && !is_valid(0, 0, CODEC_NONE, raw - 1, 0));
	EXPECT(is_valid(0, 0, CODEC_LZW, raw - 1, 0) && !is_valid(0, 0, CODEC_LZW, raw, 0));
	EXPECT(!is_valid(0, 0, CODEC_LZW, header, 0));
	EXPECT(!is_valid(0, 0, CODEC_COUNT, raw - 1, 0));
	EXPECT(!entry_valid(geo, (const void *)too_short, sizeof(too_short)));

	record_seal(geo, &buffer.entry, 0, 0, CODEC_LZW, 100, DISK_MAX_COUNTER - 1);
	EXPECT(entry_valid(geo, &buffer.entry, header + 100));
	EXPECT(!entry_valid(geo, &buffer.entry, header + 99));
	record_seal(geo, &buffer.entry, 0, 0, CODEC_LZW, 100, DISK_MAX_COUNTER);
	EXPECT(!entry_valid(geo, &buffer.entry, header + 100));
}

static struct disk_map_entry mapped_entry(void)
{
	struct disk_item item = entry_item(&buffer.entry);

	return item_mapped(&item, ADDRESS);
}

static void only_the_record_that_the_map_names_matches(void)
{
	struct disk_map_entry mapped, other;

	begin();
	record_seal(geo, &buffer.entry, 7, 0, CODEC_LZW, 100, 1);
	mapped = mapped_entry();
	EXPECT(record_matches(geo, &buffer.entry, 7, &mapped));
	EXPECT(!record_matches(geo, &buffer.entry, 8, &mapped));
	other = mapped;
	other.attributes = cpu_to_le32(le32_to_cpu(mapped.attributes) + 1);
	EXPECT(!record_matches(geo, &buffer.entry, 7, &other));
	buffer.bytes[50] ^= 1;
	EXPECT(!record_matches(geo, &buffer.entry, 7, &mapped));
	record_seal(geo, &buffer.entry, 7, 0, CODEC_LZW, 100, 1);
	EXPECT(!record_matches(geo, &buffer.entry, 7, &mapped));

	record_seal(geo, &buffer.entry, 7, 0, CODEC_NONE, 100, 1);
	mapped = mapped_entry();
	EXPECT(!record_matches(geo, &buffer.entry, 7, &mapped));
	range_make(geo, &buffer.entry, 7, 1, 1);
	mapped = mapped_entry();
	EXPECT(!record_matches(geo, &buffer.entry, 7, &mapped));
}

/* Frames */

static bool frame_passes(u32 count, u32 previous_count, u32 bytes, u64 address)
{
	buffer.frame = (struct disk_frame){
		.count = cpu_to_le16(count),
		.previous_count = cpu_to_le16(previous_count),
	};
	frame_seal(&vol, &buffer.frame, DISK_FRAME_LOG, address, bytes);
	return frame_valid(geo, &buffer.frame, address);
}

static void a_frame_that_cannot_be_is_refused(void)
{
	const u32 most = DISK_FRAME_ENTRIES;

	begin();
	EXPECT(!frame_passes(most + 1, 0, SZ_8K, ADDRESS));
	EXPECT(!frame_passes(0, most + 1, SZ_8K, ADDRESS));
	EXPECT(!frame_passes(0, most, frame_header_bytes(most) - 1, ADDRESS));
	EXPECT(!frame_passes(0, 0, SZ_4K + 1, ADDRESS - SZ_4K));
	EXPECT(frame_passes(most, most, SZ_8K, ADDRESS));
	EXPECT(!frame_valid(geo, &buffer.frame, ADDRESS + SZ_4K));
	buffer.frame.magic = 0;
	EXPECT(!frame_valid(geo, &buffer.frame, ADDRESS));
	EXPECT(frame_passes(0, 0, SZ_8K, ADDRESS));
	buffer.frame.number ^= cpu_to_le64(1);
	EXPECT(!frame_valid(geo, &buffer.frame, ADDRESS));
}

/* Pages */

static bool leaf_passes(enum store_grain_state state, u64 address, u32 checksum, u32 bytes, u8 codec)
{
	buffer.page.grains[9] = (struct disk_map_entry){
		.place = cpu_to_le64(address),
		.checksum = cpu_to_le32(checksum),
		.attributes = cpu_to_le32(FIELD_PREP(DISK_MAP_STATE, state) | bytes |
					  FIELD_PREP(DISK_MAP_CODEC, codec)),
	};
	return page_valid(geo, SEGMENTS, page_key(TREE_MAP, 0, 0), &buffer.page);
}

static void a_map_entry_that_cannot_be_is_refused(void)
{
	begin();
	EXPECT(leaf_passes(STORE_GRAIN_ZERO, 0, 0, 0, 0));
	EXPECT(!leaf_passes(STORE_GRAIN_ZERO, ADDRESS, 0, 0, 0));
	EXPECT(!leaf_passes(STORE_GRAIN_ZERO, 0, 1, 0, 0));
	EXPECT(!leaf_passes(STORE_GRAIN_ZERO, 0, 0, 100, 0));
	EXPECT(leaf_passes(STORE_GRAIN_LOST, 0, 0, 0, 0));
	EXPECT(!leaf_passes(STORE_GRAIN_LOST, ADDRESS, 0, 0, 0));
	EXPECT(!leaf_passes(STORE_GRAIN_LOST, 0, 0, 100, 0));
	EXPECT(leaf_passes(STORE_GRAIN_STORED, ADDRESS - 100, 0, 100, 1));
	EXPECT(!leaf_passes(STORE_GRAIN_STORED, ADDRESS - 100, 0, 101, 1));
	EXPECT(!leaf_passes(STORE_GRAIN_STORED, ADDRESS, 0, sizeof(struct disk_entry), 1));
	EXPECT(!leaf_passes(STORE_GRAIN_STORED, ADDRESS, 0, geo->max_record_bytes + 1, 1));
	EXPECT(!leaf_passes(STORE_GRAIN_STORED, ADDRESS, 0, 100, CODEC_COUNT));
	EXPECT(!leaf_passes(STORE_GRAIN_STORED, DISK_END_BYTES - 100, 0, 100, 1));
	EXPECT(!leaf_passes(STORE_GRAIN_STORED, segment_address(geo, SEGMENTS), 0, 100, 1));
}

static bool branch_passes(enum tree_id tree, u64 homes)
{
	buffer.page.pointers[0].homes = cpu_to_le64(homes);
	return page_valid(geo, SEGMENTS, page_key(tree, 1, 0), &buffer.page);
}

static bool zone_passes(unsigned int slot, u8 state, u32 live_bytes)
{
	memset(&buffer, 0, sizeof(buffer));
	buffer.page.segments[slot].state = state;
	buffer.page.segments[slot].live_bytes = cpu_to_le32(live_bytes);
	return page_valid(geo, SEGMENTS, page_key(TREE_SPACE, 0, 0), &buffer.page);
}

static void a_pointer_or_a_segment_that_cannot_be_is_refused(void)
{
	begin();
	EXPECT(branch_passes(TREE_MAP, ADDRESS) && !branch_passes(TREE_MAP, SZ_64K));
	EXPECT(!branch_passes(TREE_MAP, segment_address(geo, SEGMENTS)));
	EXPECT(branch_passes(TREE_SPACE, DISK_END_BYTES) && !branch_passes(TREE_SPACE, ADDRESS));
	EXPECT(zone_passes(1, DISK_SEGMENT_DATA, SZ_64K));
	EXPECT(!zone_passes(1, DISK_SEGMENT_DATA, segment_max_live(&vol.geo) + 1));
	EXPECT(!zone_passes(1, DISK_SEGMENT_STATES, 0));
	EXPECT(!zone_passes(0, DISK_SEGMENT_DATA, 0));
}

/* The two ends */

static int decode_super(bool seal, bool writable)
{
	struct volume decoded;

	if (seal)
		buffer.super.checksum = cpu_to_le32(xxh64(buffer.bytes + 12, 512 - 12, 0));
	return super_decode(&decoded, &buffer, 0, writable, &rig.why);
}

#define SUPER_WITH(member, value) \
	(buffer.super = vol.super, buffer.super.member = (value), decode_super(true, true))

static void a_superblock_that_cannot_be_is_refused_with_its_cause(void)
{
	begin();
	MUST(SUPER_WITH(compat_features, cpu_to_le32(1)));
	buffer.super.created ^= cpu_to_le64(1);
	REFUSED(decode_super(false, true), -EUCLEAN, "is damaged");
	REFUSED(SUPER_WITH(magic, 0), -ENODATA, "not a dm-lzw volume");
	REFUSED(SUPER_WITH(address, cpu_to_le64(SZ_4K)), -EUCLEAN, "is damaged");
	REFUSED(SUPER_WITH(version, cpu_to_le32(99)), -EPROTONOSUPPORT, "version 99");
	REFUSED(SUPER_WITH(version, 0), -EPROTONOSUPPORT, "version 0");
	REFUSED(SUPER_WITH(incompat_features, cpu_to_le32(2)), -EPROTONOSUPPORT, "bit 65");
	REFUSED(SUPER_WITH(ro_compat_features, cpu_to_le32(2)), -EPROTONOSUPPORT, "read-only");
	MUST(decode_super(true, false));
	REFUSED(SUPER_WITH(block_bytes, cpu_to_le32(5000)), -EUCLEAN, "impossible sizes");
	REFUSED(SUPER_WITH(segments, cpu_to_le64(15)), -EUCLEAN, "impossible sizes");
	REFUSED(SUPER_WITH(segments, cpu_to_le64(DISK_MAX_SEGMENTS + 1ULL)), -EUCLEAN, "impossible");
}

static int decode_checkpoint(bool seal)
{
	struct volume decoded = vol;

	if (seal)
		buffer.checkpoint.checksum = cpu_to_le32(geometry_checksum(geo, DISK_SALT_CHECKPOINT,
									   buffer.bytes + 12,
									   SZ_4K - 12));
	return checkpoint_decode(&decoded, &buffer, &rig.why);
}

/* Encodes the sound checkpoint, runs the statements on @cp, and decodes that. */
#define CHECKPOINT_WITH(...) ({						\
	struct disk_checkpoint *cp = &buffer.checkpoint;		\
									\
	checkpoint_encode(&vol, cp);					\
	__VA_ARGS__;							\
	decode_checkpoint(true);					\
})
#define DAMAGED(...)	REFUSED(CHECKPOINT_WITH(__VA_ARGS__), -EUCLEAN, "are damaged")

static void a_checkpoint_that_cannot_be_is_refused(void)
{
	const __le64 most_blocks = cpu_to_le64(DISK_MAX_GRAINS), all_ones = cpu_to_le64(U64_MAX);
	__le64 disk_bytes;

	begin();
	disk_bytes = cpu_to_le64(vol.disk_bytes);
	MUST(CHECKPOINT_WITH(cp->low_water_percent = 100));
	buffer.checkpoint.ranges ^= cpu_to_le64(1);
	REFUSED(decode_checkpoint(false), -EUCLEAN, "are damaged");
	DAMAGED(cp->magic = 0);

	DAMAGED(cp->disk_bytes = cpu_to_le64(rig_disk_bytes(15)), cp->free_segments = 0,
		cp->log_count = 0, cp->log_offset = 0);
	DAMAGED(cp->disk_bytes = cpu_to_le64(rig_disk_bytes(BIT_ULL(32) + SEGMENTS)));
	DAMAGED(cp->disk_bytes = cpu_to_le64(vol.disk_bytes + 512));
	DAMAGED(cp->logical_sectors = 0);
	DAMAGED(cp->logical_sectors = cpu_to_le64(STORE_MAX_LOGICAL_SECTORS + 1));
	DAMAGED(cp->next_frame = 0);
	DAMAGED(cp->epoch = cpu_to_le64(DISK_MAX_COUNTER / 2));
	DAMAGED(cp->recompress.count = CODEC_LIST_MAX + 1);
	DAMAGED(cp->low_water_percent = 101);
	DAMAGED(cp->reserve_halves_open = 3);
	DAMAGED(cp->reserve_bytes = cpu_to_le64(vol.disk_bytes + 1));

	/* A count of all ones would vanish in the sum. */
	DAMAGED(cp->usage[CODEC_LZW].grains = all_ones);
	DAMAGED(cp->usage[CODEC_LZW].bytes = all_ones);
	DAMAGED(cp->usage[CODEC_LZW].grains = most_blocks);
	DAMAGED(cp->usage[CODEC_LZW].bytes = disk_bytes);
	DAMAGED(cp->lost_grains = all_ones);

	DAMAGED(cp->free_segments = cpu_to_le32(SEGMENTS));
	DAMAGED(cp->map_segments = 0);
	DAMAGED(cp->free_homes = cpu_to_le64(SZ_1M));

	DAMAGED(cp->log_offset = cpu_to_le32(SZ_64K + SZ_4K));
	DAMAGED(cp->log_offset = cpu_to_le32(512));
	DAMAGED(cp->log_offset = cpu_to_le32(SZ_4K), cp->log_count = 0);
	DAMAGED(cp->log_segments[0] = cpu_to_le32(SEGMENTS));
	DAMAGED(cp->log_segments[0] = 0);
	DAMAGED(cp->move_segment = 0);

	REFUSED(CHECKPOINT_WITH(cp->usage[CODEC_COUNT].grains = cpu_to_le64(1)), -EPROTONOSUPPORT,
		"unknown codec");
	EXPECT_EQ(CHECKPOINT_WITH(cp->codecs.choice[0].id = CODEC_COUNT), -EPROTONOSUPPORT);
}

static void a_checkpoint_with_more_log_segments_than_fit_is_refused(void)
{
	__le32 *segments = (__le32 *)(buffer.bytes + offsetof(struct disk_checkpoint, log_segments));

	begin();
	checkpoint_encode(&vol, &buffer);
	for (unsigned int i = 0; i <= DISK_LOG_SEGMENTS; i++)
		segments[i] = cpu_to_le32(1);
	buffer.checkpoint.log_count = cpu_to_le32(DISK_LOG_SEGMENTS);
	MUST(decode_checkpoint(true));
	buffer.checkpoint.log_count = cpu_to_le32(DISK_LOG_SEGMENTS + 1);
	EXPECT_EQ(decode_checkpoint(true), -EUCLEAN);
}

void run_format_tests(void)
{
	RUN(sizes_that_make_no_volume_are_refused);
	RUN(an_entry_whose_fields_disagree_is_refused);
	RUN(only_the_record_that_the_map_names_matches);
	RUN(a_frame_that_cannot_be_is_refused);
	RUN(a_map_entry_that_cannot_be_is_refused);
	RUN(a_pointer_or_a_segment_that_cannot_be_is_refused);
	RUN(a_superblock_that_cannot_be_is_refused_with_its_cause);
	RUN(a_checkpoint_that_cannot_be_is_refused);
	RUN(a_checkpoint_with_more_log_segments_than_fit_is_refused);
}
