/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An overlay: changes to the block map that its tree does not have yet, as
 * extents that never overlap. An extent is one grain of a record, or a run of zeros within
 * one map page. Pure data structure; the caller locks.
 */
#ifndef DM_LZW_OVERLAY_H
#define DM_LZW_OVERLAY_H

#include <linux/rbtree.h>

#include "driver/store/format/entry.h"

struct extent {
	struct rb_node node;
	u64 grain_nr;
	/* For zeros, all but the place is 0, and that holds the number of grains. */
	struct disk_map_entry mapped;
};

/* A change adds itself, and the far part of any run of zeros that it cuts in two. */
struct extent_pair {
	struct extent change;
	struct extent rest;
};

struct overlay {
	struct rb_root root;
};

static inline bool extent_is_zeros(const struct extent *extent)
{
	return !extent->mapped.attributes;
}

static inline u64 extent_end(const struct extent *extent)
{
	return extent->grain_nr +
	       (extent_is_zeros(extent) ? le64_to_cpu(extent->mapped.place) : 1);
}

/* The first extent that ends after @grain_nr, or NULL. */
struct extent *overlay_seek(const struct overlay *overlay, u64 grain_nr);
struct extent *overlay_next(const struct extent *extent);

/* These give the @entries of @range what the extent, or the overlay, says of them. */
void extent_lay(const struct extent *extent, struct grain_range range,
		struct disk_map_entry *entries);
void overlay_lay(const struct overlay *overlay, struct grain_range range,
		 struct disk_map_entry *entries);

/* These use @pair for as long as the overlay lasts. */
void overlay_set(struct overlay *overlay, struct extent_pair *pair, u64 grain_nr,
		 const struct disk_map_entry *mapped);
void overlay_zero(struct overlay *overlay, struct extent_pair *pair, u64 grain_nr, u32 grains);

#endif
