// SPDX-License-Identifier: GPL-2.0
/* Bringing an overlay and the tree together, leaf by leaf, with the next leaves on their way. */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/meta/fold.h"

enum extent_kinds {
	EXTENT_RECORDS	= BIT(0),
	EXTENT_ZEROS	= BIT(1),
};

/* A walk over the extents of some kinds that loads their leaves ahead. */
struct fold {
	struct trees *trees;
	enum extent_kinds kinds;
	struct overlay_walk walk;
	struct overlay_walk ahead;
	u32 lead;		/* extents by which @ahead is ahead */
};

static void fold_start(struct fold *fold, struct block_map *map, bool frozen,
		       enum extent_kinds kinds)
{
	*fold = (struct fold){ .trees = map->trees, .kinds = kinds };
	overlay_walk_start(&fold->walk, map, frozen);
	fold->ahead = fold->walk;
}

static const struct extent *next_of_kind(struct overlay_walk *walk, enum extent_kinds kinds)
{
	const struct extent *extent;

	do {
		extent = overlay_walk_next(walk);
	} while (extent && !(kinds & (extent_is_zeros(extent) ? EXTENT_ZEROS : EXTENT_RECORDS)));
	return extent;
}

static const struct extent *fold_next(struct fold *fold)
{
	const struct extent *extent;
	bool room = true;

	if (!fold->lead) {
		for (; room && (extent = next_of_kind(&fold->ahead, fold->kinds)); fold->lead++)
			room = tree_want_leaf(fold->trees, TREE_MAP, map_leaf(extent->grain_nr));
		tree_load_wanted(fold->trees);
	}
	fold->lead -= !!fold->lead;
	return next_of_kind(&fold->walk, fold->kinds);
}

static int fold_extent(struct block_map *map, struct unlink_batch *unlinks, const struct extent *extent)
{
	struct disk_map_entry entries[DISK_CLUSTER_GRAINS], *slots;
	u32 count = extent_end(extent) - extent->grain_nr;
	struct live_batch *live = unlinks->live;
	struct trees *trees = map->trees;
	struct grain_range cluster;
	struct cached_page *page;
	u64 at;
	int r;

	r = live_reserve(live, count + 2 * DISK_CLUSTER_GRAINS) ?: tree_limit_dirty(trees) ?:
	    tree_touch(trees, map_key(extent->grain_nr), &page);
	if (r)
		return r;
	tree_stamp(trees, page, map->ledger->vol.generation);
	unlink_note(unlinks, (struct grain_range){ extent->grain_nr, count },
		    &page->data->grains[map_slot(extent->grain_nr)]);
	for (at = extent->grain_nr; at < extent_end(extent); at = cluster.first + cluster.count) {
		cluster = cluster_of(&map->ledger->rt->geo, at);
		slots = &page->data->grains[map_slot(cluster.first)];
		memcpy(entries, slots, cluster.count * sizeof(*slots));
		extent_lay(extent, cluster, entries);
		live_compare(live, slots, entries, cluster.count);
		tree_change(trees, page, slots, entries, cluster.count * sizeof(*slots));
	}
	map_note_write(map, map_leaf(extent->grain_nr));
	return 0;
}

int fold_records(struct block_map *map, struct unlink_batch *unlinks)
{
	const struct extent *extent;
	struct fold fold;
	int r = 0;

	fold_start(&fold, map, true, EXTENT_RECORDS);
	while (!r && (extent = fold_next(&fold)))
		r = fold_extent(map, unlinks, extent);
	return r;
}

static int fold_range(struct block_map *map, struct unlink_batch *unlinks, const struct extent *extent)
{
	u64 key = map_key(extent->grain_nr);
	int r = tree_read(map->trees, (struct page_query){ .key = key });

	if (r)
		return min(r, 0);
	r = fold_extent(map, unlinks, extent) ?: space_prune(unlinks->live->space, key);
	return r || unlinks->count + STORE_MAP_PAGE_GRAINS <= unlinks->room ? r : unlink_apply(unlinks);
}

int fold_zeros(struct block_map *map, struct unlink_batch *unlinks)
{
	const struct extent *extent;
	struct fold fold;
	int r = 0;

	if (!map->ledger->frozen.has_zeros)
		return 0;
	fold_start(&fold, map, true, EXTENT_ZEROS);
	while (!r && (extent = fold_next(&fold)))
		r = fold_range(map, unlinks, extent);
	return r;
}

/* Lays the extent over the entries of its @leaf. */
static void count_extent(struct ledger *ledger, const struct extent *extent,
			 struct disk_map_entry *leaf, u32 homes)
{
	const struct geometry *geo = &ledger->rt->geo;
	struct usage_change change = { };
	struct grain_range cluster;
	u64 at;

	for (at = extent->grain_nr; at < extent_end(extent); at = cluster.first + cluster.count) {
		cluster = cluster_of(geo, at);
		usage_count(geo, &change.gone, leaf + map_slot(cluster.first), cluster.count);
		extent_lay(extent, cluster, leaf + map_slot(cluster.first));
		usage_count(geo, &change.added, leaf + map_slot(cluster.first), cluster.count);
	}
	mutex_lock(&ledger->lock);
	usage_apply(&ledger->vol.usage, &change);
	ledger->active.homes += homes;
	mutex_unlock(&ledger->lock);
}

int fold_count_replayed(struct block_map *map)
{
	struct disk_map_entry *old = map->trees->copy.grains;
	u64 leaf = U64_MAX, housed = U64_MAX;
	const struct extent *extent;
	int missing = 0, r = 0;
	struct fold fold;

	fold_start(&fold, map, false, EXTENT_RECORDS | EXTENT_ZEROS);
	while ((extent = fold_next(&fold))) {
		u32 homes = 0;

		if (map_leaf(extent->grain_nr) != leaf) {
			leaf = map_leaf(extent->grain_nr);
			missing = tree_try_read(map->trees, map_query(leaf << DISK_TREE_SHIFT,
								      STORE_MAP_PAGE_GRAINS, old));
			cond_resched();
		}
		if (missing < 0) {
			r = missing;
			continue;
		}
		if (!extent_is_zeros(extent) && housed != leaf) {
			housed = leaf;
			homes = missing;
		}
		count_extent(map->ledger, extent, old, homes);
	}
	return r;
}
