// SPDX-License-Identifier: GPL-2.0
/*
 * What a volume holds and can hold. Capacity is counted in record bytes, at
 * segment_capacity to a segment; what users see is in bytes of disk.
 */
#include <linux/log2.h>
#include <linux/string.h>

#include "driver/store/format/volume.h"

#define FIGURE(member)	{ #member, offsetof(struct store_info, member) }

const struct store_figure store_figures[] = {
	FIGURE(format_version),
	FIGURE(created_seconds),
	FIGURE(generation),
	FIGURE(block_bytes),
	FIGURE(segment_bytes),
	FIGURE(segments),
	FIGURE(logical_bytes),
	FIGURE(disk_bytes),
	FIGURE(live_bytes),
	FIGURE(garbage_bytes),
	FIGURE(metadata_bytes),
	FIGURE(reserve_bytes),
	FIGURE(free_bytes),
	FIGURE(data_bytes),
	FIGURE(used_bytes),
	FIGURE(allocated_bytes),
	FIGURE(fits_bytes),
	FIGURE(fits_raw_bytes),
	FIGURE(earned_bytes),
	FIGURE(zero_blocks),
	FIGURE(lost_blocks),
	FIGURE(damaged_segments),
	FIGURE(emergency_bytes),
	FIGURE(emergency_open_bytes),
	FIGURE(low_water_percent),
	FIGURE(memory_bytes),
	FIGURE(user_read_bytes),
	FIGURE(user_written_bytes),
	FIGURE(user_discarded_bytes),
	FIGURE(disk_read_bytes),
	FIGURE(disk_written_bytes),
	FIGURE(disk_discarded_bytes),
	FIGURE(stored_bytes),
	FIGURE(cleaner_written_bytes),
	FIGURE(cleaned_segments),
	FIGURE(checkpoints),
	FIGURE(map_hits),
	FIGURE(map_misses),
	FIGURE(block_hits),
	FIGURE(block_misses),
	FIGURE(checksum_errors),
	FIGURE(io_errors),
	FIGURE(no_space_errors),
	FIGURE(disk_errno),
	FIGURE(stalled_blocks),
	FIGURE(sweep_total_blocks),
	FIGURE(sweep_done_blocks),
	FIGURE(sweep_rewritten_blocks),
	FIGURE(sweep_saved_bytes),
	FIGURE(sweep_errors),
	{ }
};

static_assert((ARRAY_SIZE(store_figures) - 1) * sizeof(u64) ==
	      sizeof(struct store_info) - offsetof(struct store_info, format_version));

/* A block's share of the two homes of its map page. */
#define MAP_BYTES_PER_BLOCK	(2 * sizeof(struct disk_map_entry))

static u64 minus(u64 a, u64 b)
{
	return a > b ? a - b : 0;
}

static u64 scale(u64 value, u32 times, u32 over)
{
	u32 rest;
	u64 whole = div_u64_rem(value, over, &rest);

	return whole * times + div_u64((u64)rest * times, over);
}

static u64 on_disk(const struct geometry *geo, u64 record_bytes)
{
	return scale(record_bytes, geo->segment_bytes, geo->segment_capacity);
}

struct space_counts space_counts_empty(const struct geometry *geo, u32 first, u32 end)
{
	u32 zones = zones_in(end) - zones_in(first);

	return (struct space_counts){
		.free_homes = (u64)zones * (geo->segment_homes - DISK_SPACE_LEVELS),
		.free = end - first - zones,
		.map = zones,
	};
}

u64 volume_closed_reserve(const struct volume *vol)
{
	return vol->reserve_bytes * (2 - vol->reserve_halves_open) / 2;
}

u64 volume_homes(const struct volume *vol)
{
	return minus((u64)vol->counts.map * vol->geo.segment_homes,
		     vol->counts.free_homes + (u64)zones_in(vol->segments) * DISK_SPACE_LEVELS);
}

u64 volume_full_capacity(const struct volume *vol, u32 segments)
{
	u64 map = vol->counts.map;

	/* Of the map segments beyond a smaller size, only the content counts. */
	if (segments < vol->segments)
		map = geometry_map_segments(&vol->geo, segments, volume_homes(vol));
	return geometry_capacity(&vol->geo, segments, map + vol->counts.stuck);
}

u64 volume_capacity(const struct volume *vol, u32 segments)
{
	return minus(volume_full_capacity(vol, segments), volume_closed_reserve(vol));
}

u32 volume_group_cost(const struct volume *vol)
{
	return (vol->geo.max_record_bytes << vol->geo.group_shift) +
	       DISK_MAP_LEVELS * DISK_HOME_BYTES;
}

static bool always_fits(const struct volume *vol, u64 blocks)
{
	const struct geometry *geo = &vol->geo;
	u64 homes = 0, pages = blocks, map;
	unsigned int level;

	for (level = 0; level < DISK_MAP_LEVELS; level++) {
		pages = DIV_ROUND_UP_ULL(pages, DISK_TREE_FANOUT);
		homes += pages;
	}
	map = max_t(u64, vol->counts.map, geometry_map_segments(geo, vol->segments, homes));

	return vol->usage.all.bytes + minus(blocks, vol->usage.all.blocks) * geo->max_record_bytes +
	       volume_group_cost(vol) + vol->reserve_bytes <=
	       geometry_capacity(geo, vol->segments, map + vol->counts.stuck);
}

sector_t volume_safe_sectors(const struct volume *vol)
{
	u64 low = 0, high = div_u64(STORE_MAX_LOGICAL_SECTORS, vol->geo.block_sectors);

	while (low < high) {
		u64 middle = low + (high - low + 1) / 2;

		if (always_fits(vol, middle))
			low = middle;
		else
			high = middle - 1;
	}
	return round_down(low * vol->geo.block_sectors, SZ_4K / STORE_SECTOR_BYTES);
}

enum store_space volume_space(const struct volume *vol, u32 segments, enum store_space before)
{
	u64 capacity = volume_capacity(vol, segments);
	u64 available = minus(capacity, vol->usage.all.bytes);
	u64 mark = capacity * vol->low_water_percent;

	if (available < vol->geo.max_record_bytes ||
	    (before == STORE_SPACE_FULL && available < volume_group_cost(vol)))
		return STORE_SPACE_FULL;
	if (before != STORE_SPACE_OK)
		mark += mark / 16;
	if (available * 100 >= mark)
		return STORE_SPACE_OK;
	/* There is nothing to warn of on a volume that cannot run out. */
	if (segments == vol->segments &&
	    always_fits(vol, geometry_blocks(&vol->geo, vol->logical_sectors)))
		return STORE_SPACE_OK;
	return STORE_SPACE_LOW;
}

/* What records usually take in the log: themselves, their items, and half the worst padding. */
static u64 with_padding(const struct geometry *geo, u64 blocks, u64 record_bytes)
{
	return (record_bytes + on_disk(geo, record_bytes)) / 2 + blocks * sizeof(struct disk_item);
}

u64 store_cost_bytes(u32 block_bytes, u32 segment_bytes, u64 blocks, u64 image_bytes)
{
	struct geometry geo;

	if (!geometry_init(&geo, 0, block_bytes, ilog2(segment_bytes), DISK_MAX_ENTRIES))
		return 0;
	return with_padding(&geo, blocks, image_bytes + blocks * sizeof(struct disk_entry)) +
	       blocks * MAP_BYTES_PER_BLOCK;
}

static void describe_disk(const struct volume *vol, u32 log_at, struct store_info *info)
{
	const struct geometry *geo = &vol->geo;
	u64 live = vol->usage.all.bytes;
	u64 padded = with_padding(geo, vol->usage.all.blocks, live);
	u64 zones = DIV_ROUND_UP_ULL(padded >> geo->segment_shift, DISK_ZONE_SEGMENTS);
	/* The superblocks and the checkpoints take two pairs of pages. */
	u64 pages = (volume_homes(vol) + zones + 2) * DISK_HOME_BYTES;
	u64 unused = (u64)vol->counts.free + vol->counts.map + vol->log_count - log_at;
	u64 written = (minus(vol->segments, unused) << geo->segment_shift) + vol->log_offset;
	u64 available, rest;

	info->disk_bytes = vol->disk_bytes;
	info->live_bytes = min(live, vol->disk_bytes);
	info->used_bytes = min(padded + pages, vol->disk_bytes);
	info->metadata_bytes = info->used_bytes - info->live_bytes;
	info->allocated_bytes = max(written, live) + pages;

	/* The reserve is no particular place: it is taken from free space first. */
	rest = vol->disk_bytes - info->used_bytes;
	available = min(rest, on_disk(geo, minus(volume_capacity(vol, vol->segments), live)));
	info->reserve_bytes = rest - available;
	info->garbage_bytes = min(available, minus(written, padded));
	info->free_bytes = available - info->garbage_bytes;
}

static void describe_data(const struct volume *vol, struct store_info *info)
{
	const struct geometry *geo = &vol->geo;
	const struct store_usage *all = &vol->usage.all;
	u64 available = minus(volume_capacity(vol, vol->segments), all->bytes);
	u32 raw = geo->block_bytes + sizeof(struct disk_entry);
	u32 usual = all->blocks ? min_t(u64, raw, div64_u64(all->bytes, all->blocks)) : raw;

	info->logical_bytes = vol->logical_sectors << STORE_SECTOR_SHIFT;
	info->data_bytes = min(all->blocks * geo->block_bytes, info->logical_bytes);
	info->earned_bytes = volume_safe_sectors(vol) << STORE_SECTOR_SHIFT;
	/* The estimate forgets the spare homes in map segments; what is earned is certain. */
	info->fits_raw_bytes = max(div_u64(available, raw + MAP_BYTES_PER_BLOCK) * geo->block_bytes,
				   minus(info->earned_bytes, info->data_bytes));
	info->fits_bytes = max(div_u64(available, usual + MAP_BYTES_PER_BLOCK) * geo->block_bytes,
			       info->fits_raw_bytes);
	info->zero_blocks = minus(geometry_blocks(geo, vol->logical_sectors),
				  all->blocks + vol->usage.lost_blocks);
	info->lost_blocks = vol->usage.lost_blocks;
	memcpy(info->usage, vol->usage.codec, sizeof(info->usage));
}

void volume_describe(const struct volume *vol, u32 log_at, struct store_info *info)
{
	memcpy(info->identity.uuid, vol->super.uuid, STORE_UUID_BYTES);
	memcpy(info->identity.label, vol->super.label, STORE_LABEL_BYTES);
	strscpy(info->open_by, vol->open ? vol->host : "", sizeof(info->open_by));
	info->codecs = vol->codecs;
	info->space = volume_space(vol, vol->segments, info->space);
	info->format_version = le32_to_cpu(vol->super.version);
	info->created_seconds = div_u64(le64_to_cpu(vol->super.created), 1000000000);
	info->generation = vol->generation;
	info->block_bytes = vol->geo.block_bytes;
	info->segment_bytes = vol->geo.segment_bytes;
	info->segments = vol->segments;
	info->damaged_segments = vol->counts.stuck;
	info->emergency_bytes = vol->reserve_bytes;
	info->emergency_open_bytes = vol->reserve_bytes - volume_closed_reserve(vol);
	info->low_water_percent = vol->low_water_percent;
	describe_disk(vol, log_at, info);
	describe_data(vol, info);
}
