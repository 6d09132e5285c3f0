// SPDX-License-Identifier: GPL-2.0
/* Shared grains, and the counts of the links to them. */
#include <linux/sched.h>
#include <linux/sort.h>
#include <linux/string.h>

#include "driver/store/meta/shared.h"

static int contradiction(struct block_map *map)
{
	runtime_degrade(map->ledger->rt, "the links to shared data are miscounted; run lzwsetup repair");
	return -EUCLEAN;
}

static int touch_leaf(struct block_map *map, u64 grain_nr, struct cached_page **page)
{
	int r = tree_limit_dirty(map->trees) ?: tree_read(map->trees, map_query(grain_nr, 0, NULL));

	if (r < 0)
		return r;
	if (r || map_slot(grain_nr) >= DISK_SHARED_SLOTS)
		return contradiction(map);
	return tree_touch(map->trees, map_key(grain_nr), page);
}

static u32 get_count(struct cached_page *page, u64 grain_nr)
{
	return le32_to_cpu(*link_count(page->data, map_slot(grain_nr)));
}

static void set_count(struct block_map *map, struct cached_page *page, u64 grain_nr, u32 links)
{
	__le32 value = cpu_to_le32(links);

	tree_change(map->trees, page, link_count(page->data, map_slot(grain_nr)), &value, sizeof(value));
}

/* Adding links */

int shared_add_links(struct block_map *map, struct grain_range range)
{
	struct cached_page *page;
	u32 first_links = 0;
	u64 at;
	int r;

	r = touch_leaf(map, range.first, &page);
	if (r)
		return r;
	for (at = range.first; at < range.first + range.count; at++) {
		first_links += !get_count(page, at);
		set_count(map, page, at, get_count(page, at) + 1);
	}
	mutex_lock(&map->ledger->lock);
	map->ledger->vol.usage.shared_grains += first_links;
	map->ledger->tree_links += range.count;
	mutex_unlock(&map->ledger->lock);
	return 0;
}

static bool may_have_room(const struct disk_pointer *pointer, u64 unused)
{
	return !(pointer->has & DISK_HAS_FULL);
}

int shared_find_room(struct block_map *map, u64 *grain_nr, u32 count)
{
	u64 leaf = map_leaf(*grain_nr);
	const union disk_page *data;
	int missing, slot, r;

	for (;; leaf++, *grain_nr = leaf << DISK_TREE_SHIFT) {
		/* A leaf that has been begun is used up, full or not. */
		r = map_slot(*grain_nr) ? 0 : tree_next(map->trees, TREE_MAP, &leaf, MAP_LEAVES,
							may_have_room, 0);
		if (r)
			return r == -ENOENT ? -ENOSPC : r;
		missing = tree_get(map->trees, page_key(TREE_MAP, 0, leaf), &data);
		if (missing < 0)
			return missing;
		slot = shared_find_slots(&map->ledger->rt->geo, data, map_slot(*grain_nr), count);
		if (slot >= 0) {
			*grain_nr = leaf << DISK_TREE_SHIFT | slot;
			return missing;
		}
		cond_resched();
	}
}

/* Taking them out */

void unlink_note(struct unlink_batch *batch, struct grain_range range,
		 const struct disk_map_entry *entries)
{
	u32 i;

	for (i = 0; i < range.count; i++)
		if (mapped_is_link(&entries[i]))
			batch->numbers[batch->count++] =
				link_target(&entries[i], range.first + i) - DISK_SHARED_FIRST;
}

static int by_number(const void *a, const void *b)
{
	u32 first = *(const u32 *)a, second = *(const u32 *)b;

	return (first > second) - (first < second);
}

static u64 noted(const struct unlink_batch *batch, u32 at)
{
	return DISK_SHARED_FIRST + batch->numbers[at];
}

/* Loads the leaves for the links from @at on. Returns where it stopped. */
static u32 load_ahead(struct unlink_batch *batch, u32 at)
{
	bool room = true;

	while (room && at < batch->count)
		room = tree_want_leaf(batch->map->trees, TREE_MAP, map_leaf(noted(batch, at++)));
	tree_load_wanted(batch->map->trees);
	return at;
}

/* Gives a cluster the @entries that are left once @freed grains have gone. */
static void free_grains(struct unlink_batch *batch, struct cached_page *page, struct grain_range cluster,
			const struct disk_map_entry *entries, u32 freed)
{
	struct disk_map_entry *slots = &page->data->grains[map_slot(cluster.first)];
	struct usage_change change = { .gone.shared_grains = freed };
	struct ledger *ledger = batch->map->ledger;

	usage_count(&ledger->rt->geo, &change.gone, slots, cluster.count);
	usage_count(&ledger->rt->geo, &change.added, entries, cluster.count);
	live_compare(batch->live, slots, entries, cluster.count);
	tree_change(batch->map->trees, page, slots, entries, cluster.count * sizeof(*slots));

	usage_apply(batch->usage, &change);
	mutex_lock(&ledger->lock);
	usage_apply(&ledger->vol.usage, &change);
	mutex_unlock(&ledger->lock);
	batch->map->shared_cursor = 0;
}

/* Deals with the links from *@at on that lead into one cluster. */
static int unlink_cluster(struct unlink_batch *batch, u32 *at)
{
	struct grain_range cluster = cluster_of(&batch->map->ledger->rt->geo, noted(batch, *at));
	struct disk_map_entry entries[DISK_CLUSTER_GRAINS];
	struct cached_page *page;
	u32 freed = 0;
	int r;

	r = live_reserve(batch->live, cluster.count) ?: touch_leaf(batch->map, noted(batch, *at), &page);
	if (r)
		return r;
	cluster.count = min(cluster.count, DISK_SHARED_SLOTS - map_slot(cluster.first));
	memcpy(entries, &page->data->grains[map_slot(cluster.first)], cluster.count * sizeof(*entries));

	for (; *at < batch->count && noted(batch, *at) < cluster.first + cluster.count; ++*at) {
		u64 grain_nr = noted(batch, *at);
		u32 links = get_count(page, grain_nr);

		if (!links)
			return contradiction(batch->map);
		set_count(batch->map, page, grain_nr, links - 1);
		if (links == 1)
			entries[grain_nr - cluster.first] = (struct disk_map_entry){ };
		freed += links == 1;
	}
	if (!freed)
		return 0;
	free_grains(batch, page, cluster, entries, freed);
	return space_prune(batch->live->space, page->key);
}

int unlink_apply(struct unlink_batch *batch)
{
	u32 at = 0, ahead = 0;
	int r = 0;

	sort(batch->numbers, batch->count, sizeof(*batch->numbers), by_number, NULL);
	while (!r && at < batch->count) {
		if (at >= ahead)
			ahead = load_ahead(batch, at);
		r = unlink_cluster(batch, &at);
	}
	batch->count = 0;
	return r;
}
