// SPDX-License-Identifier: GPL-2.0
/* The pages of the two trees: their checksums, and the checks of what was read. */
#include "driver/store/format/page.h"
#include "driver/store/format/segment.h"

__le32 page_checksum(const struct geometry *geo, u64 key, const union disk_page *data)
{
	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_PAGE + (key << 8), data, sizeof(*data)));
}

bool pointer_valid(const struct geometry *geo, u32 segments, u64 key,
		   const struct disk_pointer *pointer)
{
	u64 homes = pointer_homes(pointer);

	if (homes < DISK_END_BYTES || homes >= segment_address(geo, segments))
		return false;
	return key_tree(key) == TREE_MAP ||
	       homes == space_page_homes(geo, key_level(key), key_index(key));
}

static bool place_valid(const struct geometry *geo, u32 segments, const struct disk_map_entry *mapped)
{
	u64 address = mapped_address(mapped);

	return mapped_sharers(mapped) <= geo->cluster_grains &&
	       address >= DISK_END_BYTES && address < segment_address(geo, segments) &&
	       (address & (geo->segment_bytes - 1)) + mapped_bytes(mapped) <= geo->segment_bytes;
}

static bool link_valid(const struct geometry *geo, u32 segments, const struct disk_map_entry *mapped)
{
	return geometry_shares(geo) &&
	       (mapped_state(mapped) == STORE_GRAIN_STORED ||
		mapped_state(mapped) == STORE_GRAIN_DOUBTED) &&
	       (mapped_bytes(mapped) ? place_valid(geo, segments, mapped) : mapped_sharers(mapped) == 1);
}

static bool mapped_valid(const struct geometry *geo, u32 segments,
			 const struct disk_map_entry *mapped)
{
	u32 bytes = mapped_bytes(mapped);

	if (mapped_is_link(mapped))
		return link_valid(geo, segments, mapped);
	if (mapped_state(mapped) == STORE_GRAIN_ZERO)
		return !mapped->place && !mapped->checksum && !mapped->attributes;
	if (mapped_state(mapped) == STORE_GRAIN_LOST)
		return !mapped->place && !bytes;
	return bytes > sizeof(struct disk_entry) && bytes <= geo->max_record_bytes &&
	       !(le64_to_cpu(mapped->place) & DISK_MAP_LINK_HIGH) &&
	       mapped_codec(mapped) < CODEC_COUNT && place_valid(geo, segments, mapped);
}

static bool map_leaf_valid(const struct geometry *geo, u32 segments, u64 leaf,
			   const union disk_page *data)
{
	bool may_count = geometry_shares(geo) && leaf >= SHARED_FIRST_LEAF;
	unsigned int i;

	for (i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		if (may_count && i >= DISK_SHARED_SLOTS && !data->counts[i].zeros)
			continue;
		if (!mapped_valid(geo, segments, &data->grains[i]))
			return false;
	}
	return true;
}

bool page_valid(const struct geometry *geo, u32 segments, u64 key, const union disk_page *data)
{
	unsigned int i;

	if (!key_level(key))
		return key_tree(key) == TREE_MAP ? map_leaf_valid(geo, segments, key_index(key), data) :
						   space_leaf_valid(geo, data);

	for (i = 0; i < DISK_TREE_FANOUT; i++) {
		u64 child = page_key(key_tree(key), key_level(key) - 1,
				     key_index(key) << DISK_TREE_SHIFT | i);

		if (data->pointers[i].homes &&
		    !pointer_valid(geo, segments, child, &data->pointers[i]))
			return false;
	}
	return true;
}
