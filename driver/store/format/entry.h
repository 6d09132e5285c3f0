/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Entries, frame headers and map entries: making them, and checking what was
 * read. Pure functions, safe on any bytes.
 */
#ifndef DM_LZW_ENTRY_H
#define DM_LZW_ENTRY_H

#include <linux/bitfield.h>

#include "driver/store/format/geometry.h"

struct volume;

static inline u64 entry_block(__le64 descriptor)
{
	return FIELD_GET(DISK_ENTRY_BLOCK, le64_to_cpu(descriptor));
}

static inline u32 entry_bytes(__le64 descriptor)
{
	return FIELD_GET(DISK_ENTRY_BYTES, le64_to_cpu(descriptor));
}

static inline u8 entry_codec(__le64 descriptor)
{
	return FIELD_GET(DISK_ENTRY_CODEC, le64_to_cpu(descriptor));
}

static inline bool entry_has(__le64 descriptor, u64 flag)
{
	return le64_to_cpu(descriptor) & flag;
}

static inline struct disk_item entry_item(const struct disk_entry *entry)
{
	return (struct disk_item){
		.checksum = entry->checksum,
		.data_checksum = entry->data_checksum,
		.descriptor = entry->descriptor,
	};
}

static inline u32 mapped_bytes(const struct disk_map_entry *mapped)
{
	return FIELD_GET(DISK_MAP_BYTES, le32_to_cpu(mapped->attributes));
}

static inline u8 mapped_codec(const struct disk_map_entry *mapped)
{
	return FIELD_GET(DISK_MAP_CODEC, le32_to_cpu(mapped->attributes));
}

static inline enum store_block_state mapped_state(const struct disk_map_entry *mapped)
{
	return FIELD_GET(DISK_MAP_STATE, le32_to_cpu(mapped->attributes));
}

static inline u8 mapped_tag(const struct disk_map_entry *mapped)
{
	return FIELD_GET(DISK_MAP_TAG, le32_to_cpu(mapped->attributes));
}

static inline void mapped_set_tag(struct disk_map_entry *mapped, u8 tag)
{
	mapped->attributes = cpu_to_le32((le32_to_cpu(mapped->attributes) & ~DISK_MAP_TAG) |
					 FIELD_PREP(DISK_MAP_TAG, tag));
}

/* The map entry for the record @item, lying at @address. */
struct disk_map_entry item_mapped(const struct disk_item *item, u64 address);

/* Whether the fields make sense; nothing below may be given an entry that fails this. */
bool item_valid(const struct geometry *geo, const struct disk_item *item);
/* The same, for an entry that has @room bytes to lie in. Reads no more than those. */
bool entry_valid(const struct geometry *geo, const struct disk_entry *entry, u32 room);
bool entry_intact(const struct geometry *geo, const struct disk_entry *entry);

void range_make(const struct geometry *geo, struct disk_entry *entry, u64 block_nr, u32 blocks,
		u64 sequence);

/* Where the mask that @flag announces lies in a record, or with 0 its image. */
u32 record_offset(const struct geometry *geo, u64 flags, u64 flag);

static inline const u8 *record_part(const struct geometry *geo, const struct disk_entry *entry,
				    u64 flag)
{
	return (const u8 *)entry + record_offset(geo, le64_to_cpu(entry->descriptor), flag);
}

/* Whether the mask @flag, if the record has one, names @sector. */
bool record_masks(const struct geometry *geo, const struct disk_entry *entry, u64 flag,
		  u32 sector);

/* Writes the header of a record whose data_checksum, masks and image are in place. */
void record_seal(const struct geometry *geo, struct disk_entry *entry, u64 block_nr, u64 flags,
		 u8 codec, u32 image_bytes, u64 sequence);
/* The same, for a block that codec_encode() has put at the record's image. */
void record_finish(const struct geometry *geo, struct disk_entry *entry, u64 block_nr, u64 flags,
		   const struct codec_block *block, u64 sequence);

/* Whether @entry is intact, and is the very record that @mapped names for @block_nr. */
bool record_matches(const struct geometry *geo, const struct disk_entry *entry, u64 block_nr,
		    const struct disk_map_entry *mapped);
/* Decodes and verifies the image; masks are left to the caller. Needs CODEC_SLACK. */
int __must_check record_decode(const struct geometry *geo, struct codec_workspace *codec,
			       const struct disk_entry *entry, u8 *data);

static inline u32 frame_header_bytes(u32 previous_count)
{
	return sizeof(struct disk_frame) + previous_count * sizeof(struct disk_item);
}

/*
 * Completes a header whose other fields are set, and pads the frame with zeros.
 * Returns the bytes to write.
 */
u32 frame_seal(const struct volume *vol, struct disk_frame *frame, enum disk_frame_kind kind,
	       u64 address, u32 bytes);
/* Checks the header in the page that was read from @address, but not the entries. */
bool frame_valid(const struct geometry *geo, const struct disk_frame *frame, u64 address);

static inline __le32 frame_list_checksum(const struct geometry *geo, const struct disk_item *items,
					 u32 count)
{
	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_LIST, items, count * sizeof(*items)));
}

#endif
