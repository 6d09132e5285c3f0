/* SPDX-License-Identifier: GPL-2.0 */
/* The sizes and places that follow from a volume's format. Pure functions. */
#ifndef DM_LZW_GEOMETRY_H
#define DM_LZW_GEOMETRY_H

#include <linux/math64.h>
#include <linux/xxhash.h>

#include "driver/store/format/ondisk.h"

#define GROUP_MAX_GRAINS	2
#define GROUP_MAX_SECTORS	(DISK_MAX_BLOCK_BYTES / STORE_SECTOR_BYTES)

/* Fixed for the life of a volume. */
struct geometry {
	u64 seed;
	u32 block_bytes;	/* new data is compressed in these */
	u32 grain_bytes;	/* the unit of the block map */
	u32 grain_sectors;
	u32 group_shift;	/* a group is 1 << group_shift grains, a multiple of 4 KiB */
	u32 group_sectors;
	u32 run_grains;		/* that make whole blocks */
	u32 cluster_grains;	/* each leaf is cut into clusters, and no record spans two */
	u32 mask_bytes;
	u32 max_plain_bytes;	/* of a record with one grain */
	u32 max_record_bytes;
	u32 end_bytes;		/* that a segment's capacity leaves for an unused end */
	u32 segment_shift;
	u32 segment_bytes;
	u32 segment_capacity;	/* record bytes that the cleaner is sure to fit in one */
	u32 segment_homes;	/* pairs */
	u32 max_entries;
};

bool geometry_block_valid(u32 block_bytes);
/* False if the sizes do not make a volume. A @grain_bytes of 0 is the block. */
bool __must_check geometry_init(struct geometry *geo, u64 seed, u32 block_bytes,
				u32 grain_bytes, u32 segment_shift, u32 max_entries);

/* Record bytes that a volume of @segments takes, with @taken of them holding none. */
u64 geometry_capacity(const struct geometry *geo, u32 segments, u64 taken);
/* The segments that hold @homes pairs for the block map, and the space map's. */
u64 geometry_map_segments(const struct geometry *geo, u32 segments, u64 homes);

static inline u32 geometry_checksum(const struct geometry *geo, u64 salt, const void *data,
				    size_t bytes)
{
	return (u32)xxh64(data, bytes, geo->seed + salt);
}

static inline u64 geometry_segments(const struct geometry *geo, u64 disk_bytes)
{
	if (disk_bytes < 2 * DISK_END_BYTES)
		return 0;
	return (disk_bytes - 2 * DISK_END_BYTES) >> geo->segment_shift;
}

static inline u64 geometry_grains(const struct geometry *geo, sector_t sectors)
{
	return DIV_ROUND_UP_ULL(sectors, geo->grain_sectors);
}

/* Users count in blocks, whatever the grain. */
static inline u64 grains_in_blocks(const struct geometry *geo, u64 grains)
{
	return DIV_ROUND_UP_ULL(grains * geo->grain_bytes, geo->block_bytes);
}

/* The block in which a grain begins. */
static inline u64 grain_block(const struct geometry *geo, u64 grain_nr)
{
	return div_u64(grain_nr * geo->grain_bytes, geo->block_bytes);
}

/* Whether its grains can be shared. */
static inline bool geometry_shares(const struct geometry *geo)
{
	return geo->grain_bytes == STORE_SHARE_BYTES;
}

/* Some grains in a row, within one leaf of the block map. */
struct grain_range {
	u64 first;
	u32 count;
};

static inline struct grain_range cluster_of(const struct geometry *geo, u64 grain_nr)
{
	u32 slot = grain_nr % STORE_MAP_PAGE_GRAINS, into = slot % geo->cluster_grains;

	return (struct grain_range){
		.first = grain_nr - into,
		.count = min(geo->cluster_grains, STORE_MAP_PAGE_GRAINS - (slot - into)),
	};
}

static inline u32 cluster_bytes(const struct geometry *geo)
{
	return geo->cluster_grains * geo->grain_bytes;
}

/*
 * What a record takes of the capacity. Where one does not fit, it leaves the end
 * of a segment unused. A long one pays for that itself: enough that records of
 * its size are sure to fit as many of them as a segment's capacity counts.
 */
static inline u32 record_cost(const struct geometry *geo, u32 bytes)
{
	if (bytes <= geo->end_bytes)
		return bytes;
	return bytes + DIV_ROUND_UP(bytes * (bytes - geo->end_bytes),
				    geo->segment_capacity + geo->end_bytes - bytes);
}

/* By that cost, the most live bytes that a segment can have. */
static inline u32 segment_max_live(const struct geometry *geo)
{
	return geo->segment_bytes + geo->segment_bytes / 4;
}

static inline u64 segment_address(const struct geometry *geo, u32 segment_nr)
{
	return DISK_END_BYTES + ((u64)segment_nr << geo->segment_shift);
}

static inline u32 segment_of(const struct geometry *geo, u64 address)
{
	return (address - DISK_END_BYTES) >> geo->segment_shift;
}

/* Where the second superblock lies. */
static inline u64 tail_address(const struct geometry *geo, u32 segments)
{
	return segment_address(geo, segments) + DISK_TAIL_OFFSET;
}

static inline u32 zones_in(u32 segments)
{
	return DIV_ROUND_UP(segments, DISK_ZONE_SEGMENTS);
}

/*
 * Segments' worth of space that data may never fill. Free segments for new map
 * pages and for the cleaner's output come out of it, and three for those being
 * filled. The rest, some 3% of the disk, is garbage when the volume is full,
 * so there is always a segment that is worth cleaning.
 */
static inline u32 reserved_segments(u32 segments)
{
	return segments / 20 + 8;
}

static inline u32 reserved_for_homes(u32 segments)
{
	return clamp(segments / 256, 1U, 32U);
}

static inline u32 reserved_for_moves(u32 segments)
{
	return clamp(reserved_segments(segments) / 4, 2U, 32U);
}

static inline u32 reserved_free(u32 segments)
{
	return reserved_for_homes(segments) + reserved_for_moves(segments);
}

/* The most segments that a checkpoint gives the log. This bounds a replay's reading. */
static inline u32 log_max_segments(const struct geometry *geo, u32 segments)
{
	return clamp_t(u32, segments / 8, 4,
		       min_t(u32, DISK_LOG_SEGMENTS, SZ_128M >> geo->segment_shift));
}

#endif
