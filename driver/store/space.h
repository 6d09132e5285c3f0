/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The space map: the state and the live bytes of each segment, and the homes of
 * map pages. Unless it is pure, a function sleeps and is for the owner, under
 * the lock. If the map contradicts itself, the store degrades.
 */
#ifndef DM_LZW_SPACE_H
#define DM_LZW_SPACE_H

#include "driver/store/volume.h"

struct space_map {
	/* Segments from here on are being given up; otherwise it is vol.segments. */
	u32 limit;
	struct space_counts beyond;	/* their part of vol.counts */
	u32 freed;			/* free segments that await the next checkpoint */
	u32 for_homes;			/* free segments that only map pages may take */
	u32 cursor;
	u32 trim_cursor;
	bool may_trim;			/* something may be left to trim */
	bool trim_again;		/* the pass under way may have missed something */
};

/* Pure functions */

u64 space_page_homes(const struct geometry *geo, unsigned int level, u64 index);
bool space_leaf_valid(const struct volume *vol, const union disk_page *data);
void space_summarize(const struct geometry *geo, unsigned int level, const union disk_page *data,
		     struct disk_pointer *pointer);
enum disk_segment_state space_state(u32 segment_nr, const struct disk_space_entry *entry);
/* What cleaning a data segment is sure to win, in 255ths of its capacity. */
u8 space_gain(const struct geometry *geo, const struct disk_space_entry *entry);
/* Adds what @entry stands for to @counts, or with a @sign of -1 takes it out. */
void space_count(const struct geometry *geo, struct space_counts *counts, u32 segment_nr,
		 const struct disk_space_entry *entry, int sign);

/* Reading and changing */

void space_reset(struct store *s);
int __must_check space_get(struct store *s, u32 segment_nr, struct disk_space_entry *entry);
int __must_check space_set(struct store *s, u32 segment_nr, const struct disk_space_entry *entry);
int __must_check space_set_state(struct store *s, u32 segment_nr, enum disk_segment_state state);
/* Frees a data segment whose last record this takes. */
int __must_check space_add_live(struct store *s, u32 segment_nr, s32 bytes);

/* Advances *@segment_nr to the first before @end that has one of DISK_HAS_*, or -ENOENT. */
int __must_check space_find(struct store *s, u32 *segment_nr, u32 end, u8 has);

/* Free segments that can be written before the next checkpoint. */
u32 space_free_now(const struct store *s);

enum space_when {
	SPACE_NOW,
	SPACE_AFTER_CHECKPOINT,		/* may be one that the checkpoint itself releases */
};

/* Opens a free segment. The caller has seen that there is one. */
int __must_check space_take_segment(struct store *s, enum space_when when, u32 *segment_nr);
/* An open segment gets nothing more: it becomes a data segment, or free. */
int __must_check space_close_segment(struct store *s, u32 segment_nr);
int __must_check space_take_homes(struct store *s, u64 *address);
/* The same, but below the limit: -ENOSPC if there are none and @may_grow is false. */
int __must_check space_take_low_homes(struct store *s, bool may_grow, u64 *address);
/* No homes may be taken from here until the checkpoint is durable, but below the limit. */
int __must_check space_free_homes(struct store *s, u64 address);

/* Discards up to @runs runs of free segments on the disk below. */
int __must_check space_trim(struct store *s, unsigned int runs);

#endif
