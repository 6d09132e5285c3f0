// SPDX-License-Identifier: GPL-2.0
/*
 * The block map. Writes change only the active overlay, and only the owner
 * changes the tree. An overlay always wins over the tree, so the cleaner can
 * move a record while its block is being overwritten: the move is made in the
 * tree, where the next checkpoint replaces it.
 *
 * vol.usage always describes the map as a lookup sees it. The space map's live
 * bytes describe the tree alone.
 */
#include <linux/string.h>

#include "driver/store/batch.h"
#include "driver/store/internal.h"

#define STEP_EXTENTS	256	/* between two chances for others to take the lock */

enum extent_kinds {
	EXTENT_RECORDS	= BIT(0),
	EXTENT_ZEROS	= BIT(1),
};

/* Blocks up to @end that one source answers for: @entries, or zeros if that is NULL. */
struct run {
	const struct disk_map_entry *entries;
	u64 end;
};

static bool mapped_valid(const struct volume *vol, const struct disk_map_entry *mapped)
{
	const struct geometry *geo = &vol->geo;
	u64 address = le64_to_cpu(mapped->address);
	u32 bytes = mapped_bytes(mapped);

	if (mapped_state(mapped) == STORE_BLOCK_ZERO)
		return !address && !mapped->checksum && !mapped->info;
	if (mapped_state(mapped) == STORE_BLOCK_LOST)
		return !address && !bytes;
	return bytes > sizeof(struct disk_entry) && bytes <= geo->max_record_bytes &&
	       mapped_codec(mapped) < CODEC_COUNT &&
	       address >= DISK_END_BYTES && address < segment_address(geo, vol->segments) &&
	       (address & (geo->segment_bytes - 1)) + bytes <= geo->segment_bytes;
}

bool map_leaf_valid(const struct volume *vol, const union disk_page *data)
{
	unsigned int i;

	for (i = 0; i < STORE_MAP_PAGE_BLOCKS; i++)
		if (!mapped_valid(vol, &data->blocks[i]))
			return false;
	return true;
}

void map_reset(struct store *s)
{
	s->map.active = (struct overlay){ .root = RB_ROOT };
	s->map.frozen = s->map.active;
	s->map.pool.used = 0;
	s->map.pool.free = NULL;
}

static void add(u64 *total, u32 amount, int sign)
{
	/* A checkpoint can lie about its totals; they must not wrap. */
	*total = sign > 0 ? *total + amount : *total - min_t(u64, *total, amount);
}

void usage_count(struct volume_usage *usage, const struct disk_map_entry *mapped, int sign)
{
	u32 bytes = mapped_bytes(mapped);

	if (bytes) {
		add(&usage->codec[mapped_codec(mapped)].blocks, 1, sign);
		add(&usage->codec[mapped_codec(mapped)].bytes, bytes, sign);
		add(&usage->all.blocks, 1, sign);
		add(&usage->all.bytes, bytes, sign);
	}
	if (mapped_state(mapped) > STORE_BLOCK_STORED)
		add(&usage->lost_blocks, 1, sign);
}

/* True if @overlay has the block. If not, ends @run where it next has one. */
static bool overlay_run(const struct overlay *overlay, u64 block_nr, struct run *run)
{
	const struct extent *extent = overlay_seek(overlay, block_nr);

	if (!extent)
		return false;
	if (extent->block_nr > block_nr) {
		run->end = min(run->end, extent->block_nr);
		return false;
	}
	run->entries = extent_is_zeros(extent) ? NULL : &extent->mapped;
	run->end = min(run->end, extent_end(extent));
	return true;
}

static int find_run(struct store *s, u64 block_nr, u64 end, struct run *run)
{
	union disk_page *data;
	unsigned int shift;
	int r;

	run->end = end;
	if (overlay_run(&s->map.active, block_nr, run) ||
	    overlay_run(&s->map.frozen, block_nr, run))
		return 0;

	r = tree_find(s, TREE_MAP, 0, map_leaf(block_nr), &data);
	if (r < 0)
		return r;
	run->entries = r ? NULL : &data->blocks[map_slot(block_nr)];
	shift = max(r, 1) * DISK_TREE_SHIFT;
	run->end = min(run->end, ((block_nr >> shift) + 1) << shift);
	return 0;
}

int map_lookup(struct store *s, u64 block_nr, struct disk_map_entry *mapped)
{
	struct run run;
	int r = find_run(s, block_nr, block_nr + 1, &run);

	if (!r)
		*mapped = run.entries ? *run.entries : (struct disk_map_entry){ };
	return r;
}

int map_skip_zeros(struct store *s, u64 *block_nr, u64 end)
{
	struct run run;
	int r;

	while (*block_nr < end) {
		r = find_run(s, *block_nr, end, &run);
		if (r)
			return r;
		for (; run.entries && *block_nr < run.end; ++*block_nr)
			if ((run.entries++)->info)
				return 0;
		*block_nr = run.end;
	}
	return 0;
}

bool map_overlaid(struct store *s, u64 block_nr)
{
	struct run run = { .end = block_nr + 1 };

	return overlay_run(&s->map.active, block_nr, &run) ||
	       overlay_run(&s->map.frozen, block_nr, &run);
}

/* Whether @overlay has a record, or else zeros, in @leaf. */
static bool leaf_has(const struct overlay *overlay, u64 leaf, bool zeros)
{
	const struct extent *extent = overlay_seek(overlay, leaf << DISK_TREE_SHIFT);

	for (; extent && map_leaf(extent->block_nr) == leaf; extent = overlay_next(extent))
		if (extent_is_zeros(extent) == zeros)
			return true;
	return false;
}

u32 map_homes_needed(struct store *s, u64 block_nr, const struct disk_map_entry *old)
{
	const struct overlay *frozen = &s->map.frozen;
	u64 leaf = map_leaf(block_nr);
	union disk_page *data;
	int missing;

	if (old->info || leaf_has(&s->map.active, leaf, false))
		return 0;
	missing = tree_find(s, TREE_MAP, 0, leaf, &data);
	/* The frozen overlay's zeros may yet remove pages that are there now. */
	if (missing < 0 || (frozen->has_zeros && (missing || leaf_has(frozen, leaf, true))))
		return DISK_MAP_LEVELS;
	return missing;
}

void map_set(struct store *s, u64 block_nr, const struct disk_map_entry *old,
	     const struct disk_map_entry *mapped)
{
	usage_count(&s->vol.usage, old, -1);
	if (!mapped) {
		overlay_zero(&s->map.active, &s->map.pool, block_nr, 1);
		return;
	}
	s->map.active.homes += map_homes_needed(s, block_nr, old);
	usage_count(&s->vol.usage, mapped, 1);
	overlay_set(&s->map.active, &s->map.pool, block_nr, mapped);
}

int map_zero(struct store *s, u64 block_nr, u32 blocks)
{
	struct volume_usage usage = s->vol.usage;
	u64 at, end = block_nr + blocks;
	struct run run;
	int r;

	for (at = block_nr; at < end; at = run.end) {
		r = find_run(s, at, end, &run);
		if (r)
			return r;
		for (; run.entries && at < run.end; at++)
			usage_count(&usage, run.entries++, -1);
	}
	s->vol.usage = usage;
	overlay_zero(&s->map.active, &s->map.pool, block_nr, blocks);
	return 0;
}

/* The tree */

static bool exists(const struct disk_pointer *pointer, u64 unused)
{
	return pointer->homes;
}

int map_next_leaf(struct store *s, u64 *leaf)
{
	return tree_next(s, TREE_MAP, leaf, MAP_LEAVES, exists, 0);
}

int map_tree_lookup(struct store *s, u64 block_nr, struct disk_map_entry *mapped)
{
	union disk_page *data;
	int r = tree_get(s, TREE_MAP, 0, map_leaf(block_nr), &data);

	if (r < 0)
		return r;
	*mapped = r ? (struct disk_map_entry){ } : data->blocks[map_slot(block_nr)];
	return 0;
}

static u32 mapped_segment(const struct store *s, const struct disk_map_entry *mapped)
{
	return segment_of(&s->vol.geo, le64_to_cpu(mapped->address));
}

static int touch_block(struct store *s, u64 block_nr, struct disk_map_entry **slot)
{
	union disk_page *data;
	int r = tree_relieve(s) ?: tree_touch(s, TREE_MAP, 0, map_leaf(block_nr), &data);

	if (!r)
		*slot = &data->blocks[map_slot(block_nr)];
	return r;
}

static int replace(struct store *s, u64 block_nr, const struct disk_map_entry *mapped, bool hidden)
{
	struct disk_map_entry old, *slot;
	int r;

	r = touch_block(s, block_nr, &slot);
	if (r)
		return r;
	old = *slot;
	*slot = *mapped;
	if (!hidden && !map_overlaid(s, block_nr)) {
		usage_count(&s->vol.usage, &old, -1);
		usage_count(&s->vol.usage, mapped, 1);
	}

	/* Only its tag has changed: counted twice, it could overfill its segment. */
	if (mapped->address == old.address && mapped_bytes(mapped) == mapped_bytes(&old))
		return 0;
	if (mapped_bytes(mapped))
		r = space_add_live(s, mapped_segment(s, mapped), mapped_bytes(mapped));
	if (!r && mapped_bytes(&old))
		r = space_add_live(s, mapped_segment(s, &old), -(s32)mapped_bytes(&old));
	return r;
}

int map_tree_set(struct store *s, u64 block_nr, const struct disk_map_entry *mapped)
{
	return replace(s, block_nr, mapped, false);
}

void map_freeze(struct store *s)
{
	s->map.frozen = s->map.active;
	s->map.active = (struct overlay){ .root = RB_ROOT };
}

/* Zeros the entries from *@block_nr on for as long as they lie in one segment. */
static int zero_some(struct store *s, u64 *block_nr, u64 end)
{
	u32 segment_nr = 0, bytes = 0;
	struct disk_map_entry *slot;
	int r;

	r = touch_block(s, *block_nr, &slot);
	if (r)
		return r;
	for (; *block_nr < end; ++*block_nr, slot++) {
		if (mapped_bytes(slot)) {
			if (bytes && mapped_segment(s, slot) != segment_nr)
				break;
			segment_nr = mapped_segment(s, slot);
			bytes += mapped_bytes(slot);
		}
		*slot = (struct disk_map_entry){ };
	}
	return bytes ? space_add_live(s, segment_nr, -(s32)bytes) : 0;
}

static int apply_zeros(struct store *s, const struct extent *extent)
{
	u64 block_nr = extent->block_nr;
	union disk_page *data;
	int r;

	r = tree_get(s, TREE_MAP, 0, map_leaf(block_nr), &data);
	if (r)
		return min(r, 0);
	while (!r && block_nr < extent_end(extent))
		r = zero_some(s, &block_nr, extent_end(extent));
	return r ?: tree_prune(s, map_leaf(extent->block_nr));
}

static enum extent_kinds extent_kind(const struct extent *extent)
{
	return extent_is_zeros(extent) ? EXTENT_ZEROS : EXTENT_RECORDS;
}

/* Loads leaves for the extents of these @kinds from @extent on. Returns where it stopped. */
static const struct extent *load_ahead(struct store *s, const struct overlay *overlay,
				       const struct extent *extent, enum extent_kinds kinds)
{
	struct leaf_batch batch = { };
	unsigned int steps;
	bool room = true;

	for (steps = 0; extent && room && steps < STEP_EXTENTS; steps++) {
		if (extent_kind(extent) & kinds) {
			room = batch_add(s, &batch, extent->block_nr);
			extent = overlay_seek(overlay,
					      (map_leaf(extent->block_nr) + 1) << DISK_TREE_SHIFT);
		} else {
			extent = overlay_next(extent);
		}
	}
	batch_load(s, &batch);
	return extent;
}

static int apply(struct store *s, enum extent_kinds kind)
{
	const struct extent *extent = overlay_seek(&s->map.frozen, 0), *ahead = extent;
	unsigned int work = 0;
	int r = 0;

	for (; extent && !r; extent = overlay_next(extent)) {
		if (extent == ahead)
			ahead = load_ahead(s, &s->map.frozen, extent, kind);
		if (extent_kind(extent) == kind) {
			r = kind == EXTENT_ZEROS ? apply_zeros(s, extent) :
				replace(s, extent->block_nr, &extent->mapped, true);
			work += extent_end(extent) - extent->block_nr;
		}
		if (++work >= STEP_EXTENTS) {
			work = 0;
			store_yield(s);
		}
	}
	return r;
}

int map_apply_records(struct store *s)
{
	return apply(s, EXTENT_RECORDS);
}

int map_apply_zeros(struct store *s)
{
	return s->map.frozen.has_zeros ? apply(s, EXTENT_ZEROS) : 0;
}

/* Counts the extents of one leaf, from its first on, and advances *@extent past them. */
static int count_leaf(struct store *s, const struct extent **extent)
{
	u64 leaf = map_leaf((*extent)->block_nr), at;
	union disk_page *data;
	int missing = tree_get(s, TREE_MAP, 0, leaf, &data);

	if (missing > 0 && leaf_has(&s->map.active, leaf, false))
		s->map.active.homes += missing;
	for (; *extent && map_leaf((*extent)->block_nr) == leaf; *extent = overlay_next(*extent)) {
		for (at = (*extent)->block_nr; !missing && at < extent_end(*extent); at++)
			usage_count(&s->vol.usage, &data->blocks[map_slot(at)], -1);
		if (!extent_is_zeros(*extent))
			usage_count(&s->vol.usage, &(*extent)->mapped, 1);
	}
	return min(missing, 0);
}

int map_count_replayed(struct store *s)
{
	const struct extent *extent = overlay_seek(&s->map.active, 0), *ahead = extent;
	int r = 0;

	while (extent) {
		if (extent == ahead) {
			store_yield(s);
			ahead = load_ahead(s, &s->map.active, extent, EXTENT_RECORDS | EXTENT_ZEROS);
		}
		r = count_leaf(s, &extent) ?: r;
	}
	return r;
}
