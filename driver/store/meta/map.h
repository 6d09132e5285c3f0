/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The block map: the active overlay, over the frozen one, over the tree. The
 * overlays are in shards by leaf. A function that takes a wait point does not
 * sleep for the disk, and fails as page_read() does.
 */
#ifndef DM_LZW_META_MAP_H
#define DM_LZW_META_MAP_H

#include "driver/store/meta/ledger.h"
#include "driver/store/meta/overlay.h"
#include "driver/store/meta/tree.h"

#define MAP_SHARDS		8
#define MAP_BASE_ENTRIES	512

struct map_shard {
	struct mutex lock;		/* guards the rest */
	struct overlay active;		/* takes the log's changes */
	struct overlay frozen;		/* is going into the tree, until that is durable */
	bool frozen_has_zeros;		/* in any shard */
} ____cacheline_aligned_in_smp;

struct block_map {
	struct ledger *ledger;
	struct trees *trees;
	struct extent_pair *extra;	/* for max_entries; an idle volume gives it back */

	/*
	 * Under the ledger's lock. Each log entry takes the next pair of a ring,
	 * which is free again once the entry's overlay has been folded.
	 */
	struct extent_pair *ring;
	u32 ring_entries;
	u32 ring_next;

	struct map_shard shards[MAP_SHARDS];
	struct extent_pair base[MAP_BASE_ENTRIES];
};

void map_init(struct block_map *map, struct ledger *ledger, struct trees *trees);
void map_exit(struct block_map *map);
/* One at a time. Shrinking does nothing unless both overlays are empty. */
int __must_check map_grow(struct block_map *map);
void map_shrink(struct block_map *map);

/* Gives the entries of @count blocks within one leaf. */
int __must_check map_lookup(struct block_map *map, u64 block_nr, u32 count,
			    struct disk_map_entry *mapped, struct wait_point *wait);
/* Starts to load the block's leaf. */
void map_prefetch(struct block_map *map, u64 block_nr);
/* Whether an overlay hides the tree's entry for the block. */
bool map_overlaid(struct block_map *map, u64 block_nr);
/* Advances *@leaf, at most to @end, over those that are sure to be zeros; also when it fails. */
int __must_check map_skip_leaves(struct block_map *map, u64 *leaf, u64 end,
				 struct wait_point *wait);

/* A change to some blocks of one leaf is made under one hold of their shard's lock. */

struct map_shard *map_lock(struct block_map *map, u64 block_nr);

static inline void map_unlock(struct map_shard *shard)
{
	mutex_unlock(&shard->lock);
}

int __must_check map_lookup_locked(struct block_map *map, u64 block_nr, u32 count,
				   struct disk_map_entry *mapped, struct wait_point *wait);
/* Adds what the blocks hold to @usage. */
int __must_check map_measure_locked(struct block_map *map, u64 block_nr, u32 count,
				    struct volume_usage *usage, struct wait_point *wait);
/* The most pairs of homes that storing a block that is zeros now can add. */
u32 map_homes_needed_locked(struct block_map *map, u64 block_nr);
/* Needs the ledger's lock too. The pending entries must be fewer than @map->ring_entries. */
struct extent_pair *map_count_entry(struct block_map *map, const struct disk_item *item);
/* Enters the log entry @item, which lies at @address. */
void map_enter(struct map_shard *shard, struct extent_pair *pair, const struct disk_item *item,
	       u64 address);

/* The rest are for the owner. */

/* These take and drop the locks of all shards, and then the ledger's. */
void map_lock_all(struct block_map *map);
void map_unlock_all(struct block_map *map);
/* Between those two. The frozen overlay must be empty. */
void map_freeze(struct block_map *map);
/* Between those two. The tree has all that the frozen overlay had, durably. */
void map_drop_frozen(struct block_map *map);

/* The extents of an overlay that does not change, in the order of their blocks. */
struct overlay_walk {
	const struct extent *next[MAP_SHARDS];
};

void overlay_walk_start(struct overlay_walk *walk, struct block_map *map, bool frozen);
/* NULL at the end. */
const struct extent *overlay_walk_next(struct overlay_walk *walk);

static inline u64 map_key(u64 block_nr)
{
	return page_key(TREE_MAP, 0, map_leaf(block_nr));
}

/* For the tree's own entries of @count blocks within one leaf. */
static inline struct page_query map_query(u64 block_nr, u32 count, struct disk_map_entry *mapped)
{
	return (struct page_query){
		.key = map_key(block_nr),
		.offset = map_slot(block_nr) * sizeof(*mapped),
		.bytes = count * sizeof(*mapped),
		.to = mapped,
		.urgency = LOAD_NOW,
	};
}

/* Replaces the tree's own entry, and keeps the usage in step, but not the space map. Sleeps. */
int __must_check map_replace(struct block_map *map, u64 block_nr,
			     const struct disk_map_entry *mapped);

#endif
