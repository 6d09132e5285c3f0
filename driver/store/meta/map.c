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

#include "driver/store/meta/map.h"

#define STACK_ENTRIES	32

/* Blocks up to @end that one overlay answers for: one @record, or zeros if that is NULL. */
struct run {
	const struct disk_map_entry *record;
	u64 end;
};

static struct map_shard *shard_of(struct block_map *map, u64 block_nr)
{
	return &map->shards[map_leaf(block_nr) % MAP_SHARDS];
}

struct map_shard *map_lock(struct block_map *map, u64 block_nr)
{
	struct map_shard *shard = shard_of(map, block_nr);

	mutex_lock(&shard->lock);
	return shard;
}

/* Looking up */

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
	run->record = extent_is_zeros(extent) ? NULL : &extent->mapped;
	run->end = min(run->end, extent_end(extent));
	return true;
}

static bool overlays_run(const struct map_shard *shard, u64 block_nr, struct run *run)
{
	return overlay_run(&shard->active, block_nr, run) ||
	       overlay_run(&shard->frozen, block_nr, run);
}

int map_lookup_locked(struct block_map *map, u64 block_nr, u32 count,
		      struct disk_map_entry *mapped, struct wait_point *wait)
{
	const struct map_shard *shard = shard_of(map, block_nr);
	u64 end = block_nr + count;
	int r;

	lockdep_assert_held(&shard->lock);
	while (block_nr < end) {
		struct run run = { .end = end };

		if (!overlays_run(shard, block_nr, &run)) {
			struct page_query query = map_query(block_nr, run.end - block_nr, mapped);

			r = page_read(&map->trees->pages, &query, wait);
			if (r < 0)
				return r;
		} else if (run.record) {
			*mapped = *run.record;
		} else {
			memset(mapped, 0, (run.end - block_nr) * sizeof(*mapped));
		}
		mapped += run.end - block_nr;
		block_nr = run.end;
	}
	return 0;
}

int map_lookup(struct block_map *map, u64 block_nr, u32 count, struct disk_map_entry *mapped,
	       struct wait_point *wait)
{
	struct map_shard *shard = map_lock(map, block_nr);
	int r = map_lookup_locked(map, block_nr, count, mapped, wait);

	map_unlock(shard);
	return r;
}

int map_measure_locked(struct block_map *map, u64 block_nr, u32 count, struct volume_usage *usage,
		       struct wait_point *wait)
{
	struct disk_map_entry mapped[STACK_ENTRIES];
	u32 some, i;
	int r;

	for (; count; block_nr += some, count -= some) {
		some = min_t(u32, count, STACK_ENTRIES);
		r = map_lookup_locked(map, block_nr, some, mapped, wait);
		if (r)
			return r;
		for (i = 0; i < some; i++)
			usage_count(usage, &mapped[i], 1);
	}
	return 0;
}

void map_prefetch(struct block_map *map, u64 block_nr)
{
	struct wait_point unused;

	page_prefetch(&map->trees->pages, map_key(block_nr), &unused);
}

bool map_overlaid(struct block_map *map, u64 block_nr)
{
	struct map_shard *shard = map_lock(map, block_nr);
	struct run run = { .end = block_nr + 1 };
	bool overlaid = overlays_run(shard, block_nr, &run);

	map_unlock(shard);
	return overlaid;
}

static u64 overlay_next_leaf(const struct overlay *overlay, u64 leaf, u64 end)
{
	const struct extent *extent = overlay_seek(overlay, leaf << DISK_TREE_SHIFT);

	return extent ? min(end, map_leaf(extent->block_nr)) : end;
}

static int skip_in_tree(struct block_map *map, u64 *leaf, u64 end, struct wait_point *wait)
{
	struct disk_pointer pointers[STACK_ENTRIES];
	u32 i;
	int r;

	while (*leaf < end) {
		u64 first = round_down(*leaf, STACK_ENTRIES), key = page_key(TREE_MAP, 0, first);
		const struct page_query query = {
			.key = key_above(key, 1),
			.offset = key_slot(key) * sizeof(pointers[0]),
			.bytes = sizeof(pointers),
			.to = pointers,
			.urgency = LOAD_NOW,
		};

		r = page_read(&map->trees->pages, &query, wait);
		if (r < 0)
			return r;
		if (r) {
			*leaf = (key_index(key_above(key, r)) + 1) << (r * DISK_TREE_SHIFT);
			continue;
		}
		for (i = *leaf - first; i < STACK_ENTRIES && *leaf < end; i++, ++*leaf)
			if (pointers[i].homes)
				return 0;
	}
	*leaf = end;
	return 0;
}

int map_skip_leaves(struct block_map *map, u64 *leaf, u64 end, struct wait_point *wait)
{
	struct map_shard *shard;

	/* Entries go from the overlays to the tree, so in this order none is missed. */
	for (shard = map->shards; shard < map->shards + MAP_SHARDS; shard++) {
		mutex_lock(&shard->lock);
		end = overlay_next_leaf(&shard->active, *leaf, end);
		end = overlay_next_leaf(&shard->frozen, *leaf, end);
		mutex_unlock(&shard->lock);
	}
	return skip_in_tree(map, leaf, end, wait);
}

/* Changing */

/* Whether @overlay has a record, or else zeros, in @leaf. */
static bool leaf_has(const struct overlay *overlay, u64 leaf, bool zeros)
{
	const struct extent *extent = overlay_seek(overlay, leaf << DISK_TREE_SHIFT);

	for (; extent && map_leaf(extent->block_nr) == leaf; extent = overlay_next(extent))
		if (extent_is_zeros(extent) == zeros)
			return true;
	return false;
}

u32 map_homes_needed_locked(struct block_map *map, u64 block_nr)
{
	const struct page_query query = map_query(block_nr, 0, NULL);
	const struct map_shard *shard = shard_of(map, block_nr);
	u64 leaf = map_leaf(block_nr);
	struct wait_point unused;
	int missing;

	if (leaf_has(&shard->active, leaf, false))
		return 0;
	missing = page_read(&map->trees->pages, &query, &unused);
	/* The frozen overlay's zeros may yet remove pages that are there now. */
	if (missing < 0 ||
	    (shard->frozen_has_zeros && (missing || leaf_has(&shard->frozen, leaf, true))))
		return DISK_MAP_LEVELS;
	return missing;
}

struct extent_pair *map_count_entry(struct block_map *map, const struct disk_item *item)
{
	struct ledger *ledger = map->ledger;

	lockdep_assert_held(&ledger->lock);
	ledger->active.entries++;
	if (entry_has(item->descriptor, DISK_ENTRY_RANGE)) {
		ledger->active.has_zeros = true;
		ledger->vol.ranges++;
	}
	if (++map->ring_next >= map->ring_entries)
		map->ring_next = 0;
	return &map->ring[map->ring_next];
}

void map_enter(struct map_shard *shard, struct extent_pair *pair, const struct disk_item *item,
	       u64 address)
{
	struct disk_map_entry mapped = item_mapped(item, address);
	u64 block_nr = entry_block(item->descriptor);

	if (entry_has(item->descriptor, DISK_ENTRY_RANGE))
		overlay_zero(&shard->active, pair, block_nr, le32_to_cpu(item->range_blocks));
	else
		overlay_set(&shard->active, pair, block_nr, &mapped);
}

int map_replace(struct block_map *map, u64 block_nr, const struct disk_map_entry *mapped)
{
	struct run run = { .end = block_nr + 1 };
	struct ledger *ledger = map->ledger;
	struct disk_map_entry *slot;
	struct cached_page *page;
	struct map_shard *shard;
	int r;

	r = tree_limit_dirty(map->trees) ?: tree_touch(map->trees, map_key(block_nr), &page);
	if (r)
		return r;
	slot = &page->data->blocks[map_slot(block_nr)];

	shard = map_lock(map, block_nr);
	if ((le32_to_cpu(slot->attributes ^ mapped->attributes) & ~DISK_MAP_TAG) &&
	    !overlays_run(shard, block_nr, &run)) {
		mutex_lock(&ledger->lock);
		usage_count(&ledger->vol.usage, slot, -1);
		usage_count(&ledger->vol.usage, mapped, 1);
		mutex_unlock(&ledger->lock);
	}
	tree_change(map->trees, page, slot, mapped, sizeof(*mapped));
	map_unlock(shard);
	return 0;
}

/* Freezing */

void map_lock_all(struct block_map *map)
{
	unsigned int i;

	for (i = 0; i < MAP_SHARDS; i++)
		mutex_lock_nested(&map->shards[i].lock, i);
	mutex_lock(&map->ledger->lock);
}

void map_unlock_all(struct block_map *map)
{
	unsigned int i;

	mutex_unlock(&map->ledger->lock);
	for (i = 0; i < MAP_SHARDS; i++)
		mutex_unlock(&map->shards[i].lock);
}

void map_freeze(struct block_map *map)
{
	struct ledger *ledger = map->ledger;
	struct map_shard *shard;

	ledger->frozen = ledger->active;
	ledger->active = (struct pending_changes){ };
	for (shard = map->shards; shard < map->shards + MAP_SHARDS; shard++) {
		shard->frozen = shard->active;
		shard->frozen_has_zeros = ledger->frozen.has_zeros;
		shard->active.root = RB_ROOT;
	}
}

void map_drop_frozen(struct block_map *map)
{
	struct map_shard *shard;

	map->ledger->frozen = (struct pending_changes){ };
	for (shard = map->shards; shard < map->shards + MAP_SHARDS; shard++) {
		shard->frozen.root = RB_ROOT;
		shard->frozen_has_zeros = false;
	}
}

void overlay_walk_start(struct overlay_walk *walk, struct block_map *map, bool frozen)
{
	unsigned int i;

	for (i = 0; i < MAP_SHARDS; i++)
		walk->next[i] = overlay_seek(frozen ? &map->shards[i].frozen :
						      &map->shards[i].active, 0);
}

const struct extent *overlay_walk_next(struct overlay_walk *walk)
{
	const struct extent *extent;
	unsigned int first = 0, i;

	for (i = 1; i < MAP_SHARDS; i++)
		if (walk->next[i] &&
		    (!walk->next[first] || walk->next[i]->block_nr < walk->next[first]->block_nr))
			first = i;
	extent = walk->next[first];
	if (extent)
		walk->next[first] = overlay_next(extent);
	return extent;
}

/* Memory */

static size_t extra_bytes(const struct runtime *rt)
{
	return rt->geo.max_entries * sizeof(struct extent_pair);
}

static void use_base_ring(struct block_map *map)
{
	map->ring = map->base;
	map->ring_entries = min_t(u32, MAP_BASE_ENTRIES, map->ledger->rt->geo.max_entries);
}

void map_init(struct block_map *map, struct ledger *ledger, struct trees *trees)
{
	unsigned int i;

	map->ledger = ledger;
	map->trees = trees;
	use_base_ring(map);
	for (i = 0; i < MAP_SHARDS; i++)
		mutex_init(&map->shards[i].lock);
}

int map_grow(struct block_map *map)
{
	struct runtime *rt = map->ledger->rt;

	if (map->extra || rt->geo.max_entries <= MAP_BASE_ENTRIES)
		return 0;
	map->extra = runtime_alloc(rt, extra_bytes(rt));
	if (!map->extra)
		return -ENOMEM;

	mutex_lock(&map->ledger->lock);
	map->ring = map->extra;
	map->ring_entries = rt->geo.max_entries;
	mutex_unlock(&map->ledger->lock);
	return 0;
}

void map_exit(struct block_map *map)
{
	runtime_free(map->ledger->rt, map->extra, extra_bytes(map->ledger->rt));
	map->extra = NULL;
}

void map_shrink(struct block_map *map)
{
	bool empty;

	mutex_lock(&map->ledger->lock);
	empty = !ledger_pending_entries(map->ledger);
	if (empty)
		use_base_ring(map);
	mutex_unlock(&map->ledger->lock);
	if (empty)
		map_exit(map);
}
