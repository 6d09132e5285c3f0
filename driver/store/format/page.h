/* SPDX-License-Identifier: GPL-2.0 */
/* The pages of the two trees: their names, their checksums and their checks. Pure functions. */
#ifndef DM_LZW_FORMAT_PAGE_H
#define DM_LZW_FORMAT_PAGE_H

#include "driver/store/format/entry.h"
#include "driver/store/format/volume.h"

#define MAP_LEAVES	(DISK_MAX_GRAINS >> DISK_TREE_SHIFT)

static inline u64 map_leaf(u64 grain_nr)
{
	return grain_nr >> DISK_TREE_SHIFT;
}

static inline u32 map_slot(u64 grain_nr)
{
	return grain_nr % STORE_MAP_PAGE_GRAINS;
}

#define SHARED_FIRST_LEAF	(DISK_SHARED_FIRST >> DISK_TREE_SHIFT)

/* Where the count of the links to a shared grain lies in its leaf. */
static inline __le32 *link_count(union disk_page *leaf, u32 slot)
{
	return &leaf->counts[DISK_SHARED_SLOTS + slot / DISK_COUNTS_PER_ENTRY]
			.links[slot % DISK_COUNTS_PER_ENTRY];
}

static inline unsigned int tree_levels(enum tree_id tree)
{
	return tree == TREE_MAP ? DISK_MAP_LEVELS : DISK_SPACE_LEVELS;
}

/* A key names one page, and salts its checksum. Level 0 is the leaves. */
static inline u64 page_key(enum tree_id tree, unsigned int level, u64 index)
{
	return index << 4 | level << 1 | tree;
}

static inline enum tree_id key_tree(u64 key)
{
	return key & 1;
}

static inline unsigned int key_level(u64 key)
{
	return key >> 1 & 7;
}

static inline u64 key_index(u64 key)
{
	return key >> 4;
}

static inline u64 key_above(u64 key, unsigned int levels)
{
	return page_key(key_tree(key), key_level(key) + levels,
			key_index(key) >> (levels * DISK_TREE_SHIFT));
}

/* Where the page's pointer lies in its parent. */
static inline unsigned int key_slot(u64 key)
{
	return key_index(key) % DISK_TREE_FANOUT;
}

static inline bool key_is_top(u64 key)
{
	return key_level(key) == tree_levels(key_tree(key)) - 1;
}

static inline u64 pointer_homes(const struct disk_pointer *pointer)
{
	return le64_to_cpu(pointer->homes) & DISK_POINTER_ADDRESS;
}

/* Of the current home. */
static inline u64 pointer_address(const struct disk_pointer *pointer)
{
	return pointer_homes(pointer) +
	       (le64_to_cpu(pointer->homes) & DISK_POINTER_SECOND ? DISK_PAGE_BYTES : 0);
}

__le32 page_checksum(const struct geometry *geo, u64 key, const union disk_page *data);
/* For a volume of @segments. The pointer is to page @key. Neither looks at the checksum. */
bool pointer_valid(const struct geometry *geo, u32 segments, u64 key,
		   const struct disk_pointer *pointer);
bool page_valid(const struct geometry *geo, u32 segments, u64 key, const union disk_page *data);

#endif
