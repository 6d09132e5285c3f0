/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The block map: the active overlay, over the frozen one, over the tree.
 * All functions need the lock. Those for workers return -EAGAIN as tree_find().
 */
#ifndef DM_LZW_MAP_H
#define DM_LZW_MAP_H

#include "driver/store/overlay.h"
#include "driver/store/volume.h"

struct block_map {
	struct overlay active;		/* takes the log's changes */
	struct overlay frozen;		/* is going into the tree, until that is durable */
	struct extent_pool pool;
};

static inline u64 map_leaf(u64 block_nr)
{
	return block_nr >> DISK_TREE_SHIFT;
}

static inline u32 map_slot(u64 block_nr)
{
	return block_nr % STORE_MAP_PAGE_BLOCKS;
}

#define MAP_LEAVES	(DISK_MAX_BLOCKS >> DISK_TREE_SHIFT)

bool map_leaf_valid(const struct volume *vol, const union disk_page *data);
void map_reset(struct store *s);

/* Adds @mapped to @usage, or with a @sign of -1 takes it out. */
void usage_count(struct volume_usage *usage, const struct disk_map_entry *mapped, int sign);

int __must_check map_lookup(struct store *s, u64 block_nr, struct disk_map_entry *mapped);
/* Advances *@block_nr over zeros, at most to @end; also when it fails. */
int __must_check map_skip_zeros(struct store *s, u64 *block_nr, u64 end);
/* Whether an overlay hides the tree's entry for the block. */
bool map_overlaid(struct store *s, u64 block_nr);

/* The most pairs of homes that storing the block can add, given what it is now. */
u32 map_homes_needed(struct store *s, u64 block_nr, const struct disk_map_entry *old);
/* Enters a record, or zeros if @mapped is NULL. @old is what map_lookup() has just given. */
void map_set(struct store *s, u64 block_nr, const struct disk_map_entry *old,
	     const struct disk_map_entry *mapped);
/* Enters zeros, within one leaf. Changes nothing if it fails; cannot if the leaf is cached. */
int __must_check map_zero(struct store *s, u64 block_nr, u32 blocks);

/* The rest sleep, and are for the owner. */

/* Advances *@leaf to the next that the tree has. As tree_next(). */
int __must_check map_next_leaf(struct store *s, u64 *leaf);
/* The tree's own entry. */
int __must_check map_tree_lookup(struct store *s, u64 block_nr, struct disk_map_entry *mapped);
/* Replaces the tree's own entry, and keeps the space map and the usage in step. */
int __must_check map_tree_set(struct store *s, u64 block_nr, const struct disk_map_entry *mapped);

/*
 * Brings the usage and the homes up to date with an active overlay that a replay
 * has filled directly. Goes on past a leaf that cannot be read, and returns -EIO.
 */
int __must_check map_count_replayed(struct store *s);

/* The frozen overlay must be empty. */
void map_freeze(struct store *s);
/* Takes homes and frees none. */
int __must_check map_apply_records(struct store *s);
/* Frees homes and takes none. */
int __must_check map_apply_zeros(struct store *s);

#endif
