// SPDX-License-Identifier: GPL-2.0
/* The sizes and places that follow from a volume's format. */
#include <linux/log2.h>

#include "driver/store/format/geometry.h"

bool geometry_block_valid(u32 block_bytes)
{
	if (block_bytes == 6 * SZ_1K || block_bytes == 12 * SZ_1K)
		return true;
	return is_power_of_2(block_bytes) && block_bytes >= SZ_4K &&
	       block_bytes <= DISK_MAX_BLOCK_BYTES;
}

bool geometry_init(struct geometry *geo, u64 seed, u32 block_bytes, u32 segment_shift,
		   u32 max_entries)
{
	if (!geometry_block_valid(block_bytes) ||
	    segment_shift < DISK_MIN_SEGMENT_SHIFT || segment_shift > DISK_MAX_SEGMENT_SHIFT ||
	    BIT(segment_shift) < 8 * block_bytes ||
	    max_entries < DISK_MIN_ENTRIES || max_entries > DISK_MAX_ENTRIES)
		return false;

	geo->seed = seed;
	geo->block_bytes = block_bytes;
	geo->block_sectors = block_bytes >> STORE_SECTOR_SHIFT;
	geo->group_shift = IS_ALIGNED(block_bytes, SZ_4K) ? 0 : 1;
	geo->group_sectors = geo->block_sectors << geo->group_shift;
	geo->mask_bytes = DIV_ROUND_UP(geo->block_sectors, 8);
	geo->max_record_bytes = sizeof(struct disk_entry) + 2 * geo->mask_bytes + block_bytes;
	geo->segment_shift = segment_shift;
	geo->segment_bytes = BIT(segment_shift);
	/* Moving one segment's records can cost two frames, an unused end and one padding. */
	geo->segment_capacity = geo->segment_bytes - 2 * sizeof(struct disk_frame) -
				geo->max_record_bytes - DISK_PAGE_BYTES;
	geo->segment_homes = geo->segment_bytes / DISK_HOME_BYTES;
	geo->max_entries = max_entries;
	return true;
}

u64 geometry_capacity(const struct geometry *geo, u32 segments, u64 taken)
{
	taken += reserved_segments(segments);
	return taken < segments ? (segments - taken) * geo->segment_capacity : 0;
}

u64 geometry_map_segments(const struct geometry *geo, u32 segments, u64 homes)
{
	u64 zones = zones_in(segments);

	return max_t(u64, zones,
		     DIV_ROUND_UP_ULL(homes + zones * DISK_SPACE_LEVELS, geo->segment_homes));
}
