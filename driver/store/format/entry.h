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

static inline u64 entry_grain(__le64 descriptor)
{
	return FIELD_GET(DISK_ENTRY_GRAIN, le64_to_cpu(descriptor));
}

static inline u32 entry_bytes(__le64 descriptor)
{
	return FIELD_GET(DISK_ENTRY_BYTES, le64_to_cpu(descriptor));
}

/* For a packed record, this is DISK_CODEC_PACKED. */
static inline u8 entry_codec(__le64 descriptor)
{
	return FIELD_GET(DISK_ENTRY_CODEC, le64_to_cpu(descriptor));
}

static inline bool entry_has(__le64 descriptor, u64 flag)
{
	return le64_to_cpu(descriptor) & flag;
}

static inline bool entry_is_packed(__le64 descriptor)
{
	return !entry_has(descriptor, DISK_ENTRY_RANGE) &&
	       entry_codec(descriptor) == DISK_CODEC_PACKED;
}

static inline bool entry_is_links(__le64 descriptor)
{
	return !entry_has(descriptor, DISK_ENTRY_RANGE) && entry_codec(descriptor) == DISK_CODEC_LINK;
}

/* The length of a record of links. */
static inline u32 links_bytes(u32 grains)
{
	return sizeof(struct disk_entry) + grains * sizeof(struct disk_link);
}

static inline u32 entry_links(__le64 descriptor)
{
	return (entry_bytes(descriptor) - sizeof(struct disk_entry)) / sizeof(struct disk_link);
}

static inline struct disk_item entry_item(const struct disk_entry *entry)
{
	return (struct disk_item){
		.checksum = entry->checksum,
		.data_checksum = entry->data_checksum,
		.descriptor = entry->descriptor,
	};
}

/* A bit for each grain of a record, from its first on. A range has one bit. */
static inline u32 item_grains(const struct disk_item *item)
{
	if (entry_is_links(item->descriptor))
		return BIT(entry_links(item->descriptor)) - 1;
	return entry_is_packed(item->descriptor) ? le32_to_cpu(item->packing) & DISK_PACKING_GRAINS : 1;
}

static inline u32 record_grains(const struct disk_entry *entry)
{
	struct disk_item item = entry_item(entry);

	return item_grains(&item);
}

static inline bool item_is_long(const struct disk_item *item)
{
	return entry_is_packed(item->descriptor) && !(le32_to_cpu(item->packing) & DISK_PACKING_RUN);
}

static inline bool record_is_long(const struct disk_entry *entry)
{
	struct disk_item item = entry_item(entry);

	return item_is_long(&item);
}

static inline u64 mapped_address(const struct disk_map_entry *mapped)
{
	return le64_to_cpu(mapped->place) & DISK_MAP_ADDRESS;
}

/* The grains that the record is counted for, live or dead. */
static inline u32 mapped_sharers(const struct disk_map_entry *mapped)
{
	return FIELD_GET(DISK_MAP_OTHERS, le64_to_cpu(mapped->place)) + 1;
}

static inline void mapped_set_place(struct disk_map_entry *mapped, u64 address, u32 sharers)
{
	mapped->place = cpu_to_le64((le64_to_cpu(mapped->place) & DISK_MAP_LINK_HIGH) | address |
				    FIELD_PREP(DISK_MAP_OTHERS, sharers - 1));
}

static inline u8 mapped_codec(const struct disk_map_entry *mapped)
{
	return FIELD_GET(DISK_MAP_CODEC, le32_to_cpu(mapped->attributes));
}

static inline bool mapped_is_link(const struct disk_map_entry *mapped)
{
	return mapped_codec(mapped) == DISK_CODEC_LINK;
}

/* Of its record. A link has none if a repair has found that damaged. */
static inline u32 mapped_bytes(const struct disk_map_entry *mapped)
{
	if (unlikely(mapped_is_link(mapped)))
		return mapped_address(mapped) ? links_bytes(mapped_sharers(mapped)) : 0;
	return FIELD_GET(DISK_MAP_BYTES, le32_to_cpu(mapped->attributes));
}

static inline enum store_grain_state mapped_state(const struct disk_map_entry *mapped)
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

/* A link has none. */
static inline u32 mapped_marks(const struct disk_map_entry *mapped)
{
	return mapped_is_link(mapped) ? 0 : le32_to_cpu(mapped->attributes) & DISK_MAP_MARKS;
}

static inline void mapped_set_marks(struct disk_map_entry *mapped, u32 marks)
{
	if (!mapped_is_link(mapped))
		mapped->attributes = cpu_to_le32((le32_to_cpu(mapped->attributes) & ~DISK_MAP_MARKS) |
						 marks);
}

static inline struct disk_map_entry mapped_lost(void)
{
	return (struct disk_map_entry){
		.attributes = cpu_to_le32(FIELD_PREP(DISK_MAP_STATE, STORE_GRAIN_LOST)),
	};
}

/* Whether it names a record that has the grain's data. */
static inline bool mapped_has_data(const struct disk_map_entry *mapped)
{
	return !mapped_is_link(mapped) && mapped_bytes(mapped);
}

/* The shared grain that the link @mapped, of @grain_nr, leads to. */
u64 link_target(const struct disk_map_entry *mapped, u64 grain_nr);

static inline bool mapped_same_record(const struct disk_map_entry *a, const struct disk_map_entry *b)
{
	return a->place == b->place && a->checksum == b->checksum && mapped_bytes(a) == mapped_bytes(b);
}

/* The map entry for each grain of the record @item, lying at @address. */
struct disk_map_entry item_mapped(const struct disk_item *item, u64 address);

/* Whether the fields make sense; nothing below may be given an entry that fails this. */
bool item_valid(const struct geometry *geo, const struct disk_item *item);
/* The same, for an entry that has @room bytes to lie in. Reads no more than those. */
bool entry_valid(const struct geometry *geo, const struct disk_entry *entry, u32 room);
bool entry_intact(const struct geometry *geo, const struct disk_entry *entry);

/* Writes the header of an entry whose other bytes are in place. */
void entry_seal(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 flags,
		u32 bytes, u64 sequence);
void entry_renumber(const struct geometry *geo, struct disk_entry *entry, u64 sequence);

void range_make(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u32 grains,
		u64 sequence);

/* Where the mask that @flag announces lies in a plain record, or with 0 its image. */
u32 record_offset(const struct geometry *geo, u64 flags, u64 flag);

static inline u32 frame_header_bytes(u32 previous_count)
{
	return sizeof(struct disk_frame) + previous_count * sizeof(struct disk_item);
}

static inline u32 frame_version(const struct disk_frame *frame)
{
	return FIELD_GET(DISK_FRAME_VERSION, le32_to_cpu(frame->block_bytes)) ?: 1;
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
