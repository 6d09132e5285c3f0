/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An overlay: changes to the block map that its tree does not have yet, as
 * extents that never overlap. An extent is one record, or a run of zeros within
 * one map page. Pure data structure; the caller locks.
 */
#ifndef DM_LZW_OVERLAY_H
#define DM_LZW_OVERLAY_H

#include <linux/rbtree.h>

#include "driver/store/entry.h"

struct extent {
	struct rb_node node;
	u64 block_nr;
	/* For zeros, all but the address is 0, and that holds the number of blocks. */
	struct disk_map_entry mapped;
};

/* A change adds at most two extents, so twice max_entries never run out. */
struct extent_pool {
	struct extent *extents;
	u32 count;
	u32 used;		/* those after it have never been given out */
	struct rb_node *free;	/* chained by rb_right */
};

struct overlay {
	struct rb_root root;
	u32 entries;		/* log entries that went into it */
	u32 homes;		/* the most pairs that applying it can take */
	bool has_zeros;
};

static inline bool extent_is_zeros(const struct extent *extent)
{
	return !extent->mapped.info;
}

static inline u64 extent_end(const struct extent *extent)
{
	return extent->block_nr +
	       (extent_is_zeros(extent) ? le64_to_cpu(extent->mapped.address) : 1);
}

/* The first extent that ends after @block_nr, or NULL. */
struct extent *overlay_seek(const struct overlay *overlay, u64 block_nr);
struct extent *overlay_next(const struct extent *extent);

void overlay_set(struct overlay *overlay, struct extent_pool *pool, u64 block_nr,
		 const struct disk_map_entry *mapped);
void overlay_zero(struct overlay *overlay, struct extent_pool *pool, u64 block_nr, u32 blocks);
void overlay_clear(struct overlay *overlay, struct extent_pool *pool);

#endif
