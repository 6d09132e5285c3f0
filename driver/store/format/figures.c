// SPDX-License-Identifier: GPL-2.0
/*
 * What a volume holds and can hold. Capacity is counted in record bytes, at
 * segment_capacity to a segment; what users see is in bytes of disk.
 */
#include <linux/string.h>

#include "driver/store/format/volume.h"

#define FIGURE(member)	{ #member, offsetof(struct store_info, member) }

const struct store_figure store_figures[] = {
	FIGURE(format_version),
	FIGURE(created_seconds),
	FIGURE(generation),
	FIGURE(block_bytes),
	FIGURE(grain_bytes),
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
	FIGURE(trapped_bytes),
	FIGURE(at_rest_data_bytes),
	FIGURE(at_rest_live_bytes),
	FIGURE(at_rest_gain_bytes),
	FIGURE(shared_data_bytes),
	FIGURE(shared_saved_bytes),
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
	FIGURE(grow_kinds),
	FIGURE(grow_step_bytes),
	FIGURE(grow_limit_bytes),
	FIGURE(grow_due),
	FIGURE(last_scrub_seconds),
	FIGURE(last_scrub_blocks),
	FIGURE(last_scrub_errors),
	FIGURE(memory_bytes),
	FIGURE(user_read_bytes),
	FIGURE(user_written_bytes),
	FIGURE(user_discarded_bytes),
	FIGURE(disk_read_bytes),
	FIGURE(disk_written_bytes),
	FIGURE(disk_discarded_bytes),
	FIGURE(stored_bytes),
	FIGURE(cleaner_written_bytes),
	FIGURE(repacked_bytes),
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

/* A grain's share of the two homes of its map page. */
#define MAP_BYTES_PER_GRAIN	(2 * sizeof(struct disk_map_entry))

/* Growing stops I/O for a moment, so it waits until 1/32 of the logical size has been earned. */
#define EARNED_STEP_SHIFT	5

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

/* Those of the block map that @leaves in a row take. */
static u64 homes_for(u64 leaves)
{
	u64 homes = 0;
	unsigned int level;

	for (level = 0; level < DISK_MAP_LEVELS; level++) {
		homes += leaves;
		leaves = DIV_ROUND_UP_ULL(leaves, DISK_TREE_FANOUT);
	}
	return homes;
}

/*
 * Once its other copies are overwritten, a shared grain costs more than an unshared one.
 * The cleaner's reserve lends up to 1% for that, which no default size has to spare.
 */
static u64 with_sharing_loan(const struct geometry *geo, u64 capacity, u64 shared_leaves,
			     u64 link_bytes)
{
	if (likely(!shared_leaves))
		return capacity;
	return capacity + min(homes_for(shared_leaves) * DISK_HOME_BYTES + geo->segment_capacity +
			      link_bytes, div_u64(capacity, 100));
}

static u64 capacity_with(const struct volume *vol, u32 segments, u64 map_segments)
{
	u64 capacity = geometry_capacity(&vol->geo, segments, map_segments + vol->counts.stuck);

	return with_sharing_loan(&vol->geo, capacity, vol->shared_leaves, vol->usage.links.bytes);
}

u64 volume_full_capacity(const struct volume *vol, u32 segments)
{
	u64 map = vol->counts.map;

	/* Of the map segments beyond a smaller size, only the content counts. */
	if (segments < vol->segments)
		map = geometry_map_segments(&vol->geo, segments, volume_homes(vol));
	return capacity_with(vol, segments, map);
}

u64 volume_capacity(const struct volume *vol, u32 segments)
{
	return minus(volume_full_capacity(vol, segments), volume_closed_reserve(vol));
}

u32 volume_group_cost(const struct volume *vol)
{
	return (vol->geo.max_plain_bytes << vol->geo.group_shift) +
	       DISK_MAP_LEVELS * DISK_HOME_BYTES;
}

/* Trapped space is won back before any write is refused, so it counts as room. */
static u64 lasting_cost(const struct volume *vol)
{
	return minus(usage_cost(&vol->usage), vol->usage.trapped_bytes);
}

static u64 most_map_segments(const struct volume *vol, u64 grains, u64 shared_leaves)
{
	return geometry_map_segments(&vol->geo, vol->segments,
				     homes_for(DIV_ROUND_UP_ULL(grains, DISK_TREE_FANOUT)) +
				     homes_for(shared_leaves));
}

static u64 raw_cost(const struct volume *vol, u64 grains)
{
	return grains * vol->geo.max_plain_bytes + volume_group_cost(vol) + vol->reserve_bytes;
}

static bool always_fits(const struct volume *vol, u64 grains)
{
	u64 map = max_t(u64, vol->counts.map, most_map_segments(vol, grains, vol->shared_leaves));

	return lasting_cost(vol) + raw_cost(vol, minus(grains, usage_held_grains(&vol->usage))) <=
	       capacity_with(vol, vol->segments, map);
}

/* Even if all that it holds is overwritten. */
static bool never_fills(const struct volume *vol, u64 shared_leaves, u64 link_bytes)
{
	const struct geometry *geo = &vol->geo;
	u64 grains = geometry_grains(geo, vol->logical_sectors);
	u64 capacity = geometry_capacity(geo, vol->segments, most_map_segments(vol, grains, shared_leaves));

	return raw_cost(vol, grains) + link_bytes <=
	       with_sharing_loan(geo, capacity, shared_leaves, link_bytes);
}

bool volume_affords_sharing(const struct volume *vol, u64 shared_leaves, u64 link_bytes)
{
	return !never_fills(vol, 0, 0) || never_fills(vol, shared_leaves, link_bytes);
}

sector_t volume_safe_sectors(const struct volume *vol)
{
	u64 low = 0, high = div_u64(STORE_MAX_LOGICAL_SECTORS, vol->geo.grain_sectors);

	while (low < high) {
		u64 middle = low + (high - low + 1) / 2;

		if (always_fits(vol, middle))
			low = middle;
		else
			high = middle - 1;
	}
	return round_down(low * vol->geo.grain_sectors, SZ_4K / STORE_SECTOR_BYTES);
}

enum store_space volume_space(const struct volume *vol, u32 segments, enum store_space before)
{
	u64 capacity = volume_capacity(vol, segments);
	u64 available = minus(capacity, lasting_cost(vol));
	u64 mark = capacity * vol->low_water_percent;

	if (available < vol->geo.max_plain_bytes ||
	    (before == STORE_SPACE_FULL && available < volume_group_cost(vol)))
		return STORE_SPACE_FULL;
	if (before != STORE_SPACE_OK)
		mark += mark / 16;
	if (available * 100 >= mark)
		return STORE_SPACE_OK;
	/* There is nothing to warn of on a volume that cannot run out. */
	if (segments == vol->segments &&
	    always_fits(vol, geometry_grains(&vol->geo, vol->logical_sectors)))
		return STORE_SPACE_OK;
	return STORE_SPACE_LOW;
}

int growth_check(const struct store_growth *growth, u32 version, struct store_error *why)
{
	if (growth->kinds & ~STORE_GROW_ALL || (growth->step_bytes | growth->limit_bytes) > S64_MAX)
		return store_refuse(why, -EINVAL, "there is no such way to grow");
	if (version < 2 && (growth->kinds || growth->step_bytes))
		return store_refuse(why, -EOPNOTSUPP,
				    "format version 1 cannot grow by itself; run lzwsetup upgrade first");
	if (!growth->step_bytes != !growth->limit_bytes)
		return store_refuse(why, -EINVAL, "to extend the disk takes both a step and a limit");
	return 0;
}

/*
 * A volume that takes what it earns never runs out of space, and so is never low.
 * It is its filesystem that then needs more disk.
 */
static bool needs_disk(const struct volume *vol)
{
	u64 capacity = volume_capacity(vol, vol->segments);

	return volume_space(vol, vol->segments, STORE_SPACE_OK) != STORE_SPACE_OK ||
	       (vol->growth.kinds & STORE_GROW_EARNED &&
		minus(capacity, lasting_cost(vol)) * 100 < capacity * vol->low_water_percent);
}

u64 volume_growth_due(const struct volume *vol)
{
	u64 grains = geometry_grains(&vol->geo, vol->logical_sectors), due = 0;
	u64 worth = grains + max_t(u64, grains >> EARNED_STEP_SHIFT, SZ_1M / vol->geo.grain_bytes);

	if (vol->growth.kinds & STORE_GROW_DISK && needs_disk(vol))
		due |= STORE_GROW_DISK;
	if (vol->growth.kinds & STORE_GROW_EARNED && always_fits(vol, worth))
		due |= STORE_GROW_EARNED;
	return due;
}

/* What records usually take in the log: themselves, their items, and half the worst padding. */
static u64 with_padding(const struct geometry *geo, const struct volume_usage *usage)
{
	u64 logged = minus(usage->all.grains, usage->rested.grains);

	return (usage->all.bytes + usage->links.bytes + on_disk(geo, usage_cost(usage))) / 2 +
	       div_u64(logged * sizeof(struct disk_item), geo->run_grains);
}

u64 usage_disk_bytes(const struct geometry *geo, const struct volume_usage *usage)
{
	return with_padding(geo, usage) + usage->all.grains * MAP_BYTES_PER_GRAIN;
}

static void describe_disk(const struct volume *vol, u32 log_at, struct store_info *info)
{
	const struct geometry *geo = &vol->geo;
	u64 live = vol->usage.all.bytes;
	u64 padded = with_padding(geo, &vol->usage);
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
	available = minus(volume_capacity(vol, vol->segments), usage_cost(&vol->usage));
	available = min(rest, on_disk(geo, available));
	info->reserve_bytes = rest - available;
	info->garbage_bytes = min(available, minus(written, padded));
	info->free_bytes = available - info->garbage_bytes;
}

static void describe_data(const struct volume *vol, struct store_info *info)
{
	const struct geometry *geo = &vol->geo;
	const struct amount *all = &vol->usage.all;
	u64 held = usage_held_grains(&vol->usage);
	u64 available = minus(volume_capacity(vol, vol->segments), lasting_cost(vol));
	u32 raw = geo->grain_bytes + sizeof(struct disk_entry);
	u32 usual = all->grains ? min_t(u64, raw, div64_u64(lasting_cost(vol), all->grains)) : raw;
	unsigned int id;

	info->logical_bytes = vol->logical_sectors << STORE_SECTOR_SHIFT;
	info->data_bytes = min(held * geo->grain_bytes, info->logical_bytes);
	info->shared_data_bytes = min(vol->usage.links.grains * geo->grain_bytes, info->data_bytes);
	info->shared_saved_bytes = minus(info->shared_data_bytes,
					 vol->usage.shared_grains * geo->grain_bytes);
	info->earned_bytes = volume_safe_sectors(vol) << STORE_SECTOR_SHIFT;
	/* The estimate forgets the spare homes in map segments; what is earned is certain. */
	info->fits_raw_bytes = max(div_u64(available, raw + MAP_BYTES_PER_GRAIN) * geo->grain_bytes,
				   minus(info->earned_bytes, info->data_bytes));
	info->fits_bytes = max(div_u64(available, usual + MAP_BYTES_PER_GRAIN) * geo->grain_bytes,
			       info->fits_raw_bytes);
	info->lost_blocks = grains_in_blocks(geo, vol->usage.lost_grains);
	info->zero_blocks = minus(DIV_ROUND_UP_ULL(info->logical_bytes, geo->block_bytes),
				  grains_in_blocks(geo, held + vol->usage.lost_grains));
	for (id = 0; id < CODEC_COUNT; id++) {
		info->usage[id].blocks = grains_in_blocks(geo, vol->usage.codec[id].grains);
		info->usage[id].bytes = vol->usage.codec[id].bytes;
	}
}

/* The rest is taken to shrink as that at rest has; or, with too little to go by, by a quarter. */
static u64 guess_gain(const struct volume_usage *usage)
{
	const struct amount *rested = &usage->rested;
	u64 bytes = minus(usage->all.bytes, rested->bytes + usage->trapped_bytes);
	u64 grains = minus(usage->all.grains, rested->grains);

	if (rested->grains < STORE_MAP_PAGE_GRAINS)
		return minus(bytes, usage->codec[CODEC_NONE].bytes) / 4;
	return minus(bytes, grains * div64_u64(rested->bytes, rested->grains));
}

static void describe_rest(const struct volume *vol, struct store_info *info)
{
	const struct volume_usage *usage = &vol->usage;

	info->trapped_bytes = min(usage->trapped_bytes, info->live_bytes);
	info->at_rest_data_bytes = min(usage->rested.grains * vol->geo.grain_bytes, info->data_bytes);
	info->at_rest_live_bytes = min(usage->rested.bytes, info->live_bytes);
	if (volume_packs(vol))
		info->at_rest_gain_bytes = info->trapped_bytes + guess_gain(usage);
}

static void describe_upkeep(const struct volume *vol, struct store_info *info)
{
	info->grow_kinds = vol->growth.kinds;
	info->grow_step_bytes = vol->growth.step_bytes;
	info->grow_limit_bytes = vol->growth.limit_bytes;
	info->grow_due = volume_growth_due(vol);
	info->last_scrub_seconds = vol->scrubs.last_seconds;
	info->last_scrub_blocks = grains_in_blocks(&vol->geo, vol->scrubs.last_grains);
	info->last_scrub_errors = vol->scrubs.last_errors;
}

void volume_describe(const struct volume *vol, u32 log_at, struct store_info *info)
{
	memcpy(info->identity.uuid, vol->super.uuid, STORE_UUID_BYTES);
	memcpy(info->identity.label, vol->super.label, STORE_LABEL_BYTES);
	strscpy(info->open_by, vol->open ? vol->host : "", sizeof(info->open_by));
	info->codecs = vol->codecs;
	info->at_rest = vol->at_rest;
	info->space = volume_space(vol, vol->segments, info->space);
	info->format_version = volume_version(vol);
	info->created_seconds = div_u64(le64_to_cpu(vol->super.created), 1000000000);
	info->generation = vol->generation;
	info->block_bytes = vol->geo.block_bytes;
	info->grain_bytes = vol->geo.grain_bytes;
	info->segment_bytes = vol->geo.segment_bytes;
	info->segments = vol->segments;
	info->damaged_segments = vol->counts.stuck;
	info->emergency_bytes = vol->reserve_bytes;
	info->emergency_open_bytes = vol->reserve_bytes - volume_closed_reserve(vol);
	info->low_water_percent = vol->low_water_percent;
	describe_disk(vol, log_at, info);
	describe_data(vol, info);
	describe_rest(vol, info);
	describe_upkeep(vol, info);
}
