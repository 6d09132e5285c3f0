// SPDX-License-Identifier: GPL-2.0
/*
 * The block map. Writes change only the active overlay, and only the owner
 * changes the tree. An overlay always wins over the tree, so the cleaner can
 * move a record while its grain is being overwritten: the move is made in the
 * tree, where the next checkpoint replaces it.
 *
 * vol.usage always describes the map as a lookup sees it. The space map's live
 * bytes describe the tree alone.
 */
#include <linux/string.h>

#include "driver/store/meta/map.h"

#define STACK_ENTRIES	32

/* Grains up to @end that one overlay answers for: one @record, or zeros if that is NULL. */
struct run {
	const struct disk_map_entry *record;
	u64 end;
};

static struct map_shard *shard_of(struct block_map *map, u64 grain_nr)
{
	return &map->shards[map_leaf(grain_nr) % MAP_SHARDS];
}

struct map_shard *map_lock(struct block_map *map, u64 grain_nr)
{
	struct map_shard *shard = shard_of(map, grain_nr);

	mutex_lock(&shard->lock);
	return shard;
}

/* Looking up */

/* True if @overlay has the grain. If not, ends @run where it next has one. */
static bool overlay_run(const struct overlay *overlay, u64 grain_nr, struct run *run)
{
	const struct extent *extent = overlay_seek(overlay, grain_nr);

	if (!extent)
		return false;
	if (extent->grain_nr > grain_nr) {
		run->end = min(run->end, extent->grain_nr);
		return false;
	}
	run->record = extent_is_zeros(extent) ? NULL : &extent->mapped;
	run->end = min(run->end, extent_end(extent));
	return true;
}

static bool overlays_run(const struct map_shard *shard, u64 grain_nr, struct run *run)
{
	return overlay_run(&shard->active, grain_nr, run) ||
	       overlay_run(&shard->frozen, grain_nr, run);
}

int map_lookup_locked(struct block_map *map, u64 grain_nr, u32 count,
		      struct disk_map_entry *mapped, struct wait_point *wait)
{
	const struct map_shard *shard = shard_of(map, grain_nr);
	u64 end = grain_nr + count;
	int r;

	lockdep_assert_held(&shard->lock);
	while (grain_nr < end) {
		struct run run = { .end = end };

		if (!overlays_run(shard, grain_nr, &run)) {
			struct page_query query = map_query(grain_nr, run.end - grain_nr, mapped);

			r = page_read(&map->trees->pages, &query, wait);
			if (r < 0)
				return r;
		} else if (run.record) {
			*mapped = *run.record;
		} else {
			memset(mapped, 0, (run.end - grain_nr) * sizeof(*mapped));
		}
		mapped += run.end - grain_nr;
		grain_nr = run.end;
	}
	return 0;
}

int map_lookup(struct block_map *map, u64 grain_nr, u32 count, struct disk_map_entry *mapped,
	       struct wait_point *wait)
{
	struct map_shard *shard = map_lock(map, grain_nr);
	int r = map_lookup_locked(map, grain_nr, count, mapped, wait);

	map_unlock(shard);
	return r;
}

static bool can_follow(const struct disk_map_entry *mapped)
{
	return mapped_is_link(mapped) && mapped_state(mapped) == STORE_GRAIN_STORED;
}

int map_follow(struct block_map *map, u64 grain_nr, u32 count, struct disk_map_entry *mapped,
	       struct wait_point *wait)
{
	struct page_query query;
	u32 done = 1, i;
	u64 target;
	int r;

	if (!can_follow(mapped))
		return 1;
	target = link_target(mapped, grain_nr);
	while (done < count && map_slot(target + done) && can_follow(&mapped[done]) &&
	       link_target(&mapped[done], grain_nr + done) == target + done)
		done++;

	query = map_query(target, done, mapped);
	r = page_read(&map->trees->pages, &query, wait);
	if (r < 0)
		return r;
	/* A link that leads nowhere is an error, and never zeros. */
	for (i = 0; i < done; i++)
		if (!mapped_has_data(&mapped[i]))
			mapped[i] = mapped_lost();
	return done;
}

int map_weigh_locked(struct block_map *map, struct grain_range range,
		     const struct disk_map_entry *next, struct usage_change *change,
		     struct wait_point *wait)
{
	const struct geometry *geo = &map->ledger->rt->geo;
	struct disk_map_entry entries[DISK_CLUSTER_GRAINS];
	u64 at = range.first, end = range.first + range.count;
	int r;

	while (at < end) {
		struct grain_range cluster = cluster_of(geo, at);

		r = map_lookup_locked(map, cluster.first, cluster.count, entries, wait);
		if (r)
			return r;
		usage_count(geo, &change->gone, entries, cluster.count);
		for (; at < min(end, cluster.first + cluster.count); at++)
			entries[at - cluster.first] = next ? *next++ : (struct disk_map_entry){ };
		usage_count(geo, &change->added, entries, cluster.count);
	}
	return 0;
}

void map_prefetch(struct block_map *map, u64 grain_nr)
{
	struct wait_point unused;

	page_prefetch(&map->trees->pages, map_key(grain_nr), &unused);
}

static u32 overlay_grains(const struct overlay *overlay, struct grain_range cluster)
{
	const struct extent *extent = overlay_seek(overlay, cluster.first);
	u64 end = cluster.first + cluster.count;
	u32 bits = 0;

	for (; extent && extent->grain_nr < end; extent = overlay_next(extent))
		bits |= BIT(min(extent_end(extent), end) - cluster.first) -
			BIT(max(extent->grain_nr, cluster.first) - cluster.first);
	return bits;
}

u32 map_overlaid(struct block_map *map, struct grain_range cluster)
{
	struct map_shard *shard = map_lock(map, cluster.first);
	u32 bits = overlay_grains(&shard->active, cluster) | overlay_grains(&shard->frozen, cluster);

	map_unlock(shard);
	return bits;
}

static u64 overlay_next_leaf(const struct overlay *overlay, u64 leaf, u64 end)
{
	const struct extent *extent = overlay_seek(overlay, leaf << DISK_TREE_SHIFT);

	return extent ? min(end, map_leaf(extent->grain_nr)) : end;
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

	for (; extent && map_leaf(extent->grain_nr) == leaf; extent = overlay_next(extent))
		if (extent_is_zeros(extent) == zeros)
			return true;
	return false;
}

u32 map_homes_needed_locked(struct block_map *map, u64 grain_nr)
{
	const struct page_query query = map_query(grain_nr, 0, NULL);
	const struct map_shard *shard = shard_of(map, grain_nr);
	u64 leaf = map_leaf(grain_nr);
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

void map_count_entry(struct block_map *map, const struct disk_item *item, struct extent_pair **pairs)
{
	struct ledger *ledger = map->ledger;
	u32 i;

	lockdep_assert_held(&ledger->lock);
	if (entry_has(item->descriptor, DISK_ENTRY_RANGE)) {
		ledger->active.has_zeros = true;
		ledger->vol.ranges++;
	}
	for (i = 0; i < item_extents(item); i++) {
		ledger->active.entries++;
		if (++map->ring_next >= map->ring_entries)
			map->ring_next = 0;
		pairs[i] = &map->ring[map->ring_next];
	}
}

void map_enter(struct map_shard *shard, struct extent_pair *const *pairs,
	       const struct disk_item *item, u64 address)
{
	struct disk_map_entry mapped = item_mapped(item, address);
	u64 grain_nr = entry_grain(item->descriptor);
	u32 i;

	if (entry_has(item->descriptor, DISK_ENTRY_RANGE))
		overlay_zero(&shard->active, *pairs, grain_nr, le32_to_cpu(item->range_grains));
	else
		for (i = 0; i < item_extents(item); i++)
			overlay_set(&shard->active, pairs[i], grain_nr + i, &mapped);
}

/* Counts a cluster whose entries in the tree are @entries, as a lookup sees it. */
static void count_merged(const struct geometry *geo, const struct map_shard *shard,
			 struct grain_range cluster, const struct disk_map_entry *entries,
			 struct volume_usage *usage)
{
	struct disk_map_entry merged[DISK_CLUSTER_GRAINS];

	memcpy(merged, entries, cluster.count * sizeof(*merged));
	overlay_lay(&shard->frozen, cluster, merged);
	overlay_lay(&shard->active, cluster, merged);
	usage_count(geo, usage, merged, cluster.count);
}

int map_replace(struct block_map *map, struct live_batch *live, struct grain_range cluster,
		const struct disk_map_entry *entries)
{
	struct ledger *ledger = map->ledger;
	struct usage_change change = { };
	struct disk_map_entry *slots;
	struct cached_page *page;
	struct map_shard *shard;
	int r;

	r = live_reserve(live, cluster.count) ?: tree_limit_dirty(map->trees) ?:
	    tree_touch(map->trees, map_key(cluster.first), &page);
	if (r)
		return r;
	slots = &page->data->grains[map_slot(cluster.first)];
	live_compare(live, slots, entries, cluster.count);

	shard = map_lock(map, cluster.first);
	count_merged(&ledger->rt->geo, shard, cluster, slots, &change.gone);
	count_merged(&ledger->rt->geo, shard, cluster, entries, &change.added);
	if (memcmp(&change.gone, &change.added, sizeof(change.gone))) {
		mutex_lock(&ledger->lock);
		usage_apply(&ledger->vol.usage, &change);
		mutex_unlock(&ledger->lock);
	}
	tree_change(map->trees, page, slots, entries, cluster.count * sizeof(*slots));
	map_unlock(shard);
	return 0;
}

/* What was written lately */

void map_note_write(struct block_map *map, u64 leaf)
{
	map->recent[0][leaf % MAP_RECENT_LEAVES / 8] |= BIT(leaf % 8);
}

bool map_is_recent(const struct block_map *map, u64 leaf)
{
	u32 at = leaf % MAP_RECENT_LEAVES / 8;

	return (map->recent[0][at] | map->recent[1][at]) & BIT(leaf % 8);
}

void map_age(struct block_map *map)
{
	memcpy(map->recent[1], map->recent[0], sizeof(map->recent[1]));
	memset(map->recent[0], 0, sizeof(map->recent[0]));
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
		    (!walk->next[first] || walk->next[i]->grain_nr < walk->next[first]->grain_nr))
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
