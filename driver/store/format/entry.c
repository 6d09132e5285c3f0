// SPDX-License-Identifier: GPL-2.0
/* Entries, frame headers and map entries: making them, and checking what was read. */
#include <linux/string.h>

#include "driver/store/format/entry.h"
#include "driver/store/format/volume.h"

static u8 item_codec(const struct disk_item *item)
{
	if (entry_is_packed(item->descriptor))
		return FIELD_GET(DISK_PACKING_CODEC, le32_to_cpu(item->packing));
	return entry_codec(item->descriptor);
}

/* The three parts of the number in a link's map entry. */
#define LINK_LOW	GENMASK(16, 0)
#define LINK_MIDDLE	GENMASK(24, 17)
#define LINK_HIGH	GENMASK(31, 25)

u64 link_target(const struct disk_map_entry *mapped, u64 grain_nr)
{
	u32 attributes = le32_to_cpu(mapped->attributes);
	u32 base = FIELD_PREP(LINK_LOW, FIELD_GET(DISK_MAP_BYTES, attributes)) |
		   FIELD_PREP(LINK_MIDDLE, FIELD_GET(DISK_MAP_TAG, attributes)) |
		   FIELD_PREP(LINK_HIGH, FIELD_GET(DISK_MAP_LINK_HIGH, le64_to_cpu(mapped->place)));

	return DISK_SHARED_FIRST + (u32)(base + grain_nr % STORE_MAP_PAGE_GRAINS);
}

struct disk_map_entry item_mapped(const struct disk_item *item, u64 address)
{
	struct disk_map_entry mapped = { .checksum = item->checksum };
	u32 attributes = FIELD_PREP(DISK_MAP_BYTES, entry_bytes(item->descriptor));

	if (entry_is_links(item->descriptor)) {
		u32 base = le32_to_cpu(item->shared_nr) -
			   entry_grain(item->descriptor) % STORE_MAP_PAGE_GRAINS;

		attributes = FIELD_PREP(DISK_MAP_BYTES, FIELD_GET(LINK_LOW, base)) |
			     FIELD_PREP(DISK_MAP_TAG, FIELD_GET(LINK_MIDDLE, base));
		mapped.place = cpu_to_le64(FIELD_PREP(DISK_MAP_LINK_HIGH, FIELD_GET(LINK_HIGH, base)));
	}
	mapped.attributes = cpu_to_le32(attributes | FIELD_PREP(DISK_MAP_CODEC, item_codec(item)) |
					FIELD_PREP(DISK_MAP_STATE, STORE_GRAIN_STORED));
	mapped_set_place(&mapped, address, hweight32(item_grains(item)));
	return mapped;
}

static bool links_valid(const struct geometry *geo, const struct disk_item *item)
{
	u32 bytes = entry_bytes(item->descriptor), count = entry_links(item->descriptor);
	u64 grain_nr = entry_grain(item->descriptor);
	struct grain_range cluster = cluster_of(geo, grain_nr);

	return geometry_shares(geo) && !entry_has(item->descriptor, DISK_ENTRY_MASKS) &&
	       bytes > sizeof(struct disk_entry) && bytes == links_bytes(count) &&
	       grain_nr + count <= min(cluster.first + cluster.count, DISK_SHARED_FIRST) &&
	       le32_to_cpu(item->shared_nr) % STORE_MAP_PAGE_GRAINS + count <= DISK_SHARED_SLOTS;
}

/* It never costs more than its grains would raw, which keeps a volume of the default size roomy. */
static bool packed_valid(const struct geometry *geo, const struct disk_item *item)
{
	u32 bytes = entry_bytes(item->descriptor), grains = item_grains(item);
	u64 grain_nr = entry_grain(item->descriptor);
	struct grain_range cluster = cluster_of(geo, grain_nr);

	if (!item_is_long(item) &&
	    (geo->run_grains != DISK_RUN_GRAINS || grains != GENMASK(DISK_RUN_GRAINS - 1, 0)))
		return false;
	return !entry_has(item->descriptor, DISK_ENTRY_MASKS) &&
	       le32_to_cpu(item->packing) < 2 * DISK_PACKING_RUN && (grains & 1) && grains > 1 &&
	       grain_nr + fls(grains) <= cluster.first + cluster.count &&
	       item_codec(item) != CODEC_NONE && item_codec(item) < CODEC_COUNT &&
	       bytes > sizeof(struct disk_entry) + (2 - item_is_long(item)) * sizeof(struct disk_block) &&
	       bytes <= min_t(u32, geo->max_record_bytes, DISK_MAX_PACKED_BYTES) &&
	       record_cost(geo, bytes) <=
			hweight32(grains) * (sizeof(struct disk_entry) + geo->grain_bytes);
}

bool item_valid(const struct geometry *geo, const struct disk_item *item)
{
	u32 bytes = entry_bytes(item->descriptor);
	u32 image;

	if (entry_has(item->descriptor, DISK_ENTRY_RANGE)) {
		u32 first = entry_grain(item->descriptor) & (STORE_MAP_PAGE_GRAINS - 1);
		u32 grains = le32_to_cpu(item->range_grains);

		return bytes == sizeof(struct disk_entry) && grains &&
		       grains <= STORE_MAP_PAGE_GRAINS - first;
	}

	if (entry_is_packed(item->descriptor))
		return packed_valid(geo, item);
	if (entry_is_links(item->descriptor))
		return links_valid(geo, item);

	image = record_offset(geo, le64_to_cpu(item->descriptor), 0);
	if (entry_codec(item->descriptor) == CODEC_NONE)
		return bytes == image + geo->grain_bytes;
	return entry_codec(item->descriptor) < CODEC_COUNT && bytes > image &&
	       bytes < image + geo->grain_bytes;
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

void entry_renumber(const struct geometry *geo, struct disk_entry *entry, u64 sequence)
{
	entry->sequence = cpu_to_le64(sequence);
	entry->checksum = entry_checksum(geo, entry);
}

void entry_seal(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 flags,
		u32 bytes, u64 sequence)
{
	entry->descriptor = cpu_to_le64(FIELD_PREP(DISK_ENTRY_GRAIN, grain_nr) |
					FIELD_PREP(DISK_ENTRY_BYTES, bytes) | flags);
	entry_renumber(geo, entry, sequence);
}

void range_make(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u32 grains,
		u64 sequence)
{
	entry->range_grains = cpu_to_le32(grains);
	entry_seal(geo, entry, grain_nr, DISK_ENTRY_RANGE, sizeof(*entry), sequence);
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
	if (volume_packs(vol))
		frame->block_bytes |= cpu_to_le32(FIELD_PREP(DISK_FRAME_VERSION, volume_version(vol)));
	frame->grain_bytes = cpu_to_le16(le32_to_cpu(vol->super.grain_bytes));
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
