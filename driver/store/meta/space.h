/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The space map: the state and the live bytes of each segment, and the homes of
 * map pages. It is the owner's, and its functions sleep. If it contradicts
 * itself, the volume degrades.
 */
#ifndef DM_LZW_META_SPACE_H
#define DM_LZW_META_SPACE_H

#include "driver/store/format/segment.h"
#include "driver/store/meta/ledger.h"
#include "driver/store/meta/tree.h"

struct space_map {
	struct ledger *ledger;
	struct trees *trees;

	struct space_counts beyond;	/* the part of vol.counts from the ledger's limit on */
	u32 freed;			/* free segments that await the next checkpoint */
	u32 for_homes;			/* free segments that only map pages may take */
	u32 cursor;			/* where the search for a free segment begins */
	u32 home_cursor;		/* no segment before it has a spare pair of homes */
};

/* Starts from the checkpoint in the ledger. */
void space_reset(struct space_map *space, struct ledger *ledger, struct trees *trees);

static inline u64 space_key(u32 segment_nr)
{
	return page_key(TREE_SPACE, 0, segment_nr >> DISK_ZONE_SHIFT);
}

static inline struct page_query space_query(u32 segment_nr, struct disk_space_entry *entry)
{
	return (struct page_query){
		.key = space_key(segment_nr),
		.offset = segment_nr % DISK_ZONE_SEGMENTS * sizeof(*entry),
		.bytes = sizeof(*entry),
		.to = entry,
	};
}

int __must_check space_get(struct space_map *space, u32 segment_nr, struct disk_space_entry *entry);
int __must_check space_set(struct space_map *space, u32 segment_nr,
			   const struct disk_space_entry *entry);
/* Frees a data segment whose last record this takes. */
int __must_check space_add_live(struct space_map *space, u32 segment_nr, s64 bytes,
				u32 repeated_bytes);

/* Advances *@segment_nr to the first before @end that has one of DISK_HAS_*, or -ENOENT. */
int __must_check space_find(struct space_map *space, u32 *segment_nr, u32 end, u8 has);

/* Free segments that can be written before the next checkpoint. */
u32 space_free_now(const struct space_map *space);
/* Whether the checkpoint that freed the segment is durable. */
bool space_released_durably(const struct space_map *space, const struct disk_space_entry *entry);

enum space_when {
	SPACE_NOW,
	SPACE_AFTER_CHECKPOINT,		/* may be one that the checkpoint itself releases */
};

/* Opens a free segment. The caller has seen that there is one. */
int __must_check space_take_segment(struct space_map *space, enum space_when when, u32 *segment_nr);
/* An open segment gets nothing more: it becomes a data segment, or free. */
int __must_check space_close_segment(struct space_map *space, u32 segment_nr);
/* Takes homes below the limit: -ENOSPC if there are none and @may_grow is false. */
int __must_check space_take_low_homes(struct space_map *space, bool may_grow, u64 *address);
/* No homes may be taken from here until the checkpoint is durable, but below the limit. */
int __must_check space_free_homes(struct space_map *space, u64 address);
/* Removes a dirty leaf of the block map if it is all zeros, and so on upward. Frees their homes. */
int __must_check space_prune(struct space_map *space, u64 key);

#endif
