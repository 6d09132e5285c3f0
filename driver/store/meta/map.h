/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The block map: the active overlay, over the frozen one, over the tree. The
 * overlays are in shards by leaf. A function that takes a wait point does not
 * sleep for the disk, and fails as page_read() does.
 */
#ifndef DM_LZW_META_MAP_H
#define DM_LZW_META_MAP_H

#include "driver/store/format/usage.h"
#include "driver/store/meta/live.h"
#include "driver/store/meta/overlay.h"

#define MAP_SHARDS		8
#define MAP_BASE_ENTRIES	512
#define MAP_RECENT_LEAVES	32768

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
	 * Under the ledger's lock. Each range or grain of the log takes a pair of a ring,
	 * which is free again once the entry's overlay has been folded.
	 */
	struct extent_pair *ring;
	u32 ring_entries;
	u32 ring_next;

	/* The owner's: a bit for each leaf that was written lately, and in the period before. */
	u8 recent[2][MAP_RECENT_LEAVES / 8];

	/* The owner's: where, from DISK_SHARED_FIRST, the search for unused shared grains goes on. */
	u64 shared_cursor;

	struct map_shard shards[MAP_SHARDS];
	struct extent_pair base[MAP_BASE_ENTRIES];
};

void map_init(struct block_map *map, struct ledger *ledger, struct trees *trees);
void map_exit(struct block_map *map);
/* One at a time. Shrinking does nothing unless both overlays are empty. */
int __must_check map_grow(struct block_map *map);
void map_shrink(struct block_map *map);

/* Gives the entries of @count grains within one leaf. */
int __must_check map_lookup(struct block_map *map, u64 grain_nr, u32 count,
			    struct disk_map_entry *mapped, struct wait_point *wait);
/*
 * If the first of @count entries is a link, replaces it with that of its shared grain, and so
 * for those that follow on from it. Returns how many it is done with. The caller keeps the
 * grains from being overwritten, or else may see them as lost or get some other grain's entry.
 */
int __must_check map_follow(struct block_map *map, u64 grain_nr, u32 count,
			    struct disk_map_entry *mapped, struct wait_point *wait);
/* Starts to load the grain's leaf. */
void map_prefetch(struct block_map *map, u64 grain_nr);
/* A bit for each grain of a cluster whose entry in the tree an overlay hides. */
u32 map_overlaid(struct block_map *map, struct grain_range cluster);
/* Advances *@leaf, at most to @end, over those that are sure to be zeros; also when it fails. */
int __must_check map_skip_leaves(struct block_map *map, u64 *leaf, u64 end,
				 struct wait_point *wait);

/* A change to some grains of one leaf is made under one hold of their shard's lock. */

struct map_shard *map_lock(struct block_map *map, u64 grain_nr);

static inline void map_unlock(struct map_shard *shard)
{
	mutex_unlock(&shard->lock);
}

int __must_check map_lookup_locked(struct block_map *map, u64 grain_nr, u32 count,
				   struct disk_map_entry *mapped, struct wait_point *wait);
/* Adds to @change what it would do to give the grains the entries @next, or zeros for NULL. */
int __must_check map_weigh_locked(struct block_map *map, struct grain_range range,
				  const struct disk_map_entry *next, struct usage_change *change,
				  struct wait_point *wait);
/* The most pairs of homes that storing a grain that is zeros now can add. */
u32 map_homes_needed_locked(struct block_map *map, u64 grain_nr);

/* How many pairs a log entry takes, and as how many entries it counts. */
static inline u32 item_extents(const struct disk_item *item)
{
	return hweight32(item_grains(item));
}

/* Needs the ledger's lock too. The pending entries must stay within @map->ring_entries. */
void map_count_entry(struct block_map *map, const struct disk_item *item, struct extent_pair **pairs);
/* Enters the log entry @item, which lies at @address. */
void map_enter(struct map_shard *shard, struct extent_pair *const *pairs,
	       const struct disk_item *item, u64 address);

/* The rest are for the owner. */

/* These take and drop the locks of all shards, and then the ledger's. */
void map_lock_all(struct block_map *map);
void map_unlock_all(struct block_map *map);
/* Between those two. The frozen overlay must be empty. */
void map_freeze(struct block_map *map);
/* Between those two. The tree has all that the frozen overlay had, durably. */
void map_drop_frozen(struct block_map *map);

/* The extents of an overlay that does not change, in the order of their grains. */
struct overlay_walk {
	const struct extent *next[MAP_SHARDS];
};

void overlay_walk_start(struct overlay_walk *walk, struct block_map *map, bool frozen);
/* NULL at the end. */
const struct extent *overlay_walk_next(struct overlay_walk *walk);

static inline u64 map_key(u64 grain_nr)
{
	return page_key(TREE_MAP, 0, map_leaf(grain_nr));
}

/* For the tree's own entries of @count grains within one leaf. */
static inline struct page_query map_query(u64 grain_nr, u32 count, struct disk_map_entry *mapped)
{
	return (struct page_query){
		.key = map_key(grain_nr),
		.offset = map_slot(grain_nr) * sizeof(*mapped),
		.bytes = count * sizeof(*mapped),
		.to = mapped,
		.urgency = LOAD_NOW,
	};
}

/* Replaces the tree's own entries of a cluster, and keeps all counts in step. Sleeps. */
int __must_check map_replace(struct block_map *map, struct live_batch *live,
			     struct grain_range cluster, const struct disk_map_entry *entries);

/* Leaves share these bits, so one may pass for recent that is not. */
void map_note_write(struct block_map *map, u64 leaf);
bool map_is_recent(const struct block_map *map, u64 leaf);
/* Begins a period. */
void map_age(struct block_map *map);

#endif
