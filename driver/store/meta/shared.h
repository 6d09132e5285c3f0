/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Shared grains, and the counts of the links to them. Both are only ever in the tree,
 * and a count is of the tree's links. So a shared grain is freed by the checkpoint that
 * takes its last link out, and the log knows nothing of any of this. For the owner.
 */
#ifndef DM_LZW_META_SHARED_H
#define DM_LZW_META_SHARED_H

#include "driver/store/meta/map.h"

/* Links that a checkpoint has taken out. They lead anywhere, so they are gathered and sorted. */
struct unlink_batch {
	struct block_map *map;
	struct live_batch *live;
	struct volume_usage *usage;	/* the checkpoint's, which changes with the ledger's */
	u32 *numbers;			/* of shared grains, from DISK_SHARED_FIRST on */
	u32 room;
	u32 count;
};

/* So that the links which an overlay's records replace never fill a batch. */
static inline u32 unlink_batch_room(const struct geometry *geo)
{
	return geo->max_entries + STORE_MAP_PAGE_GRAINS;
}

/* Notes the links among the tree's @entries of @range. There must be room. */
void unlink_note(struct unlink_batch *batch, struct grain_range range,
		 const struct disk_map_entry *entries);
/* Lowers the counts, and frees what has no link left. Frees homes and takes none. */
int __must_check unlink_apply(struct unlink_batch *batch);

/* Counts one more link to each grain of @range. */
int __must_check shared_add_links(struct block_map *map, struct grain_range range);
/*
 * Advances *@grain_nr to the first of @count unused shared grains in one cluster. Returns
 * how many pages must be made for them, or -ENOSPC if there are none, or another error.
 */
int __must_check shared_find_room(struct block_map *map, u64 *grain_nr, u32 count);

#endif
