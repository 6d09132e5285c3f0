// SPDX-License-Identifier: GPL-2.0
/* Entries, frame headers and map entries: making them, and checking what was read. */
#include <linux/string.h>

#include "driver/store/format/entry.h"
#include "driver/store/format/volume.h"

struct disk_map_entry item_mapped(const struct disk_item *item, u64 address)
{
	return (struct disk_map_entry){
		.address = cpu_to_le64(address),
		.checksum = item->checksum,
		.attributes = cpu_to_le32(FIELD_PREP(DISK_MAP_BYTES, entry_bytes(item->descriptor)) |
					  FIELD_PREP(DISK_MAP_CODEC, entry_codec(item->descriptor)) |
					  FIELD_PREP(DISK_MAP_STATE, STORE_BLOCK_STORED)),
	};
}

bool item_valid(const struct geometry *geo, const struct disk_item *item)
{
	u32 bytes = entry_bytes(item->descriptor);
	u32 image;

	if (entry_has(item->descriptor, DISK_ENTRY_RANGE)) {
		u32 first = entry_block(item->descriptor) & (STORE_MAP_PAGE_BLOCKS - 1);
		u32 blocks = le32_to_cpu(item->range_blocks);

		return bytes == sizeof(struct disk_entry) && blocks &&
		       blocks <= STORE_MAP_PAGE_BLOCKS - first;
	}

	image = record_offset(geo, le64_to_cpu(item->descriptor), 0);
	if (entry_codec(item->descriptor) == CODEC_NONE)
		return bytes == image + geo->block_bytes;
	return entry_codec(item->descriptor) < CODEC_COUNT && bytes > image &&
	       bytes < image + geo->block_bytes;
}

bool entry_valid(const struct geometry *geo, const struct disk_entry *entry, u32 room)
{
	struct disk_item item;

	if (room < sizeof(*entry) || le64_to_cpu(entry->sequence) >= DISK_MAX_COUNTER)
		return false;
	item = entry_item(entry);
	return entry_bytes(entry->descriptor) <= room && item_valid(geo, &item);
}

static __le32 entry_checksum(const struct geometry *geo, const struct disk_entry *entry)
{
	const size_t skip = sizeof(entry->checksum);

	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_ENTRY, (const u8 *)entry + skip,
					     entry_bytes(entry->descriptor) - skip));
}

bool entry_intact(const struct geometry *geo, const struct disk_entry *entry)
{
	return entry->checksum == entry_checksum(geo, entry);
}

static void entry_seal(const struct geometry *geo, struct disk_entry *entry, u64 block_nr,
		       u64 flags, u32 bytes, u64 sequence)
{
	entry->descriptor = cpu_to_le64(FIELD_PREP(DISK_ENTRY_BLOCK, block_nr) |
					FIELD_PREP(DISK_ENTRY_BYTES, bytes) | flags);
	entry->sequence = cpu_to_le64(sequence);
	entry->checksum = entry_checksum(geo, entry);
}

void range_make(const struct geometry *geo, struct disk_entry *entry, u64 block_nr, u32 blocks,
		u64 sequence)
{
	entry->range_blocks = cpu_to_le32(blocks);
	entry_seal(geo, entry, block_nr, DISK_ENTRY_RANGE, sizeof(*entry), sequence);
}

u32 record_offset(const struct geometry *geo, u64 flags, u64 flag)
{
	u32 offset = sizeof(struct disk_entry);

	if ((flags & DISK_ENTRY_ZERO_MASK) && flag != DISK_ENTRY_ZERO_MASK)
		offset += geo->mask_bytes;
	if ((flags & DISK_ENTRY_LOST_MASK) && !flag)
		offset += geo->mask_bytes;
	return offset;
}

bool record_masks(const struct geometry *geo, const struct disk_entry *entry, u64 flag,
		  u32 sector)
{
	return entry_has(entry->descriptor, flag) &&
	       (record_part(geo, entry, flag)[sector / 8] & BIT(sector % 8));
}

void record_seal(const struct geometry *geo, struct disk_entry *entry, u64 block_nr, u64 flags,
		 u8 codec, u32 image_bytes, u64 sequence)
{
	entry_seal(geo, entry, block_nr,
		   (flags & DISK_ENTRY_MASKS) | FIELD_PREP(DISK_ENTRY_CODEC, codec),
		   record_offset(geo, flags, 0) + image_bytes, sequence);
}

static __le32 data_checksum(const struct geometry *geo, const u8 *data)
{
	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_DATA, data, geo->block_bytes));
}

void record_finish(const struct geometry *geo, struct disk_entry *entry, u64 block_nr, u64 flags,
		   const struct codec_block *block, u64 sequence)
{
	u32 image_bytes = block->image_bytes;

	/* A raw image is the data, so one checksum covers both. */
	if (block->codec == CODEC_NONE) {
		image_bytes = geo->block_bytes;
		memcpy(block->image, block->data, image_bytes);
		entry->data_checksum = 0;
	} else {
		entry->data_checksum = data_checksum(geo, block->data);
	}
	record_seal(geo, entry, block_nr, flags, block->codec, image_bytes, sequence);
}

bool record_matches(const struct geometry *geo, const struct disk_entry *entry, u64 block_nr,
		    const struct disk_map_entry *mapped)
{
	return entry_valid(geo, entry, mapped_bytes(mapped)) &&
	       !entry_has(entry->descriptor, DISK_ENTRY_RANGE) &&
	       entry_block(entry->descriptor) == block_nr &&
	       entry_bytes(entry->descriptor) == mapped_bytes(mapped) &&
	       entry->checksum == mapped->checksum && entry_intact(geo, entry);
}

int record_decode(const struct geometry *geo, struct codec_workspace *codec,
		  const struct disk_entry *entry, u8 *data)
{
	u32 offset = record_offset(geo, le64_to_cpu(entry->descriptor), 0);
	const u8 *image = (const u8 *)entry + offset;
	int r;

	if (entry_codec(entry->descriptor) == CODEC_NONE) {
		memcpy(data, image, geo->block_bytes);
		return 0;
	}
	r = codec_decode(codec, entry_codec(entry->descriptor), image,
			 entry_bytes(entry->descriptor) - offset, data);
	if (r)
		return r;
	return entry->data_checksum == data_checksum(geo, data) ? 0 : -EBADMSG;
}

static __le32 frame_checksum(const struct geometry *geo, const struct disk_frame *frame)
{
	const size_t skip = offsetof(struct disk_frame, list_checksum);
	u32 bytes = frame_header_bytes(le16_to_cpu(frame->previous_count));

	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_FRAME, (const u8 *)frame + skip,
					     bytes - skip));
}

u32 frame_seal(const struct volume *vol, struct disk_frame *frame, enum disk_frame_kind kind,
	       u64 address, u32 bytes)
{
	u32 padded = round_up(bytes, DISK_PAGE_BYTES);

	frame->magic = cpu_to_le64(DISK_FRAME_MAGIC);
	frame->address = cpu_to_le64(address);
	frame->epoch = cpu_to_le64(vol->epoch);
	frame->bytes = cpu_to_le32(bytes);
	frame->seed = vol->super.seed;
	frame->created = vol->super.created;
	frame->logical_sectors = cpu_to_le64(vol->logical_sectors);
	frame->ranges = cpu_to_le64(vol->ranges);
	frame->block_bytes = vol->super.block_bytes;
	frame->segment_shift = vol->geo.segment_shift;
	frame->kind = kind;
	frame->checksum = frame_checksum(&vol->geo, frame);
	memset((u8 *)frame + bytes, 0, padded - bytes);
	return padded;
}

bool frame_valid(const struct geometry *geo, const struct disk_frame *frame, u64 address)
{
	u32 room = geo->segment_bytes - (address & (geo->segment_bytes - 1));
	u32 previous_count = le16_to_cpu(frame->previous_count);
	u32 bytes = le32_to_cpu(frame->bytes);

	return le64_to_cpu(frame->magic) == DISK_FRAME_MAGIC &&
	       le64_to_cpu(frame->address) == address &&
	       le16_to_cpu(frame->count) <= DISK_FRAME_ENTRIES &&
	       previous_count <= DISK_FRAME_ENTRIES &&
	       bytes >= frame_header_bytes(previous_count) && bytes <= room &&
	       frame->checksum == frame_checksum(geo, frame);
}
