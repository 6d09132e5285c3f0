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

static u32 plain_bytes(u32 data_bytes)
{
	return sizeof(struct disk_entry) + 2 * DIV_ROUND_UP(data_bytes, SZ_4K) + data_bytes;
}

static void init_grains(struct geometry *geo)
{
	u32 cluster = min_t(u32, DISK_CLUSTER_BYTES, geo->segment_bytes / 2) / geo->grain_bytes;

	geo->grain_sectors = geo->grain_bytes >> STORE_SECTOR_SHIFT;
	geo->group_shift = IS_ALIGNED(geo->grain_bytes, SZ_4K) ? 0 : 1;
	geo->group_sectors = geo->grain_sectors << geo->group_shift;
	geo->run_grains = geo->grain_bytes == geo->block_bytes ? 1 : DISK_RUN_GRAINS;
	geo->cluster_grains = cluster - cluster % geo->run_grains;
	geo->mask_bytes = DIV_ROUND_UP(geo->grain_sectors, 8);
	geo->max_plain_bytes = plain_bytes(geo->grain_bytes);
	geo->max_record_bytes = max(geo->max_plain_bytes,
				    min_t(u32, DISK_MAX_PACKED_BYTES, geo->segment_bytes / 8));
}

bool geometry_init(struct geometry *geo, u64 seed, u32 block_bytes, u32 grain_bytes,
		   u32 segment_shift, u32 max_entries)
{
	if (!geometry_block_valid(block_bytes) ||
	    (grain_bytes && (grain_bytes != SZ_4K || block_bytes != 6 * SZ_1K)) ||
	    segment_shift < DISK_MIN_SEGMENT_SHIFT || segment_shift > DISK_MAX_SEGMENT_SHIFT ||
	    BIT(segment_shift) < 8 * block_bytes ||
	    max_entries < DISK_MIN_ENTRIES || max_entries > DISK_MAX_ENTRIES)
		return false;

	geo->seed = seed;
	geo->block_bytes = block_bytes;
	geo->grain_bytes = grain_bytes ?: block_bytes;
	geo->segment_shift = segment_shift;
	geo->segment_bytes = BIT(segment_shift);
	init_grains(geo);
	geo->end_bytes = plain_bytes(block_bytes);
	/* Moving one segment's records can cost two frames, an unused end and one padding. */
	geo->segment_capacity = geo->segment_bytes - 2 * sizeof(struct disk_frame) -
				geo->end_bytes - DISK_PAGE_BYTES;
	geo->segment_homes = geo->segment_bytes / DISK_HOME_BYTES;
	geo->max_entries = max_entries;
	return true;
}

u64 geometry_capacity(const struct geometry *geo, u32 segments, u64 taken)
{
	u64 bytes;

	taken += reserved_segments(segments);
	bytes = taken < segments ? (segments - taken) * geo->segment_capacity : 0;
	/*
	 * Grains that are smaller than the block need 0.44% more for headers and map pages,
	 * and up to one more segment for the latter. The cleaner's reserve pays for that.
	 */
	if (geo->run_grains > 1)
		bytes += div_u64(bytes, 200) + min_t(u64, bytes / 64, geo->segment_capacity);
	return bytes;
}

u64 geometry_map_segments(const struct geometry *geo, u32 segments, u64 homes)
{
	u64 zones = zones_in(segments);

	return max_t(u64, zones,
		     DIV_ROUND_UP_ULL(homes + zones * DISK_SPACE_LEVELS, geo->segment_homes));
}
