/* SPDX-License-Identifier: GPL-2.0 */
/* The cleaner, and the mover that it shares with recompression. For the owner, under the lock. */
#ifndef DM_LZW_CLEANER_H
#define DM_LZW_CLEANER_H

#include "driver/store/entry.h"

#define CLEANER_VICTIMS		64

/* Records on their way to vol.move_segment. The tree learns of them once they are written. */
struct mover {
	u8 *data;		/* one segment: the frame that is being filled */
	u32 offset;		/* of that frame within the segment */
	u32 bytes;		/* 0 if there is none */
	bool recompressed;	/* its records replace the old ones, and are no copies */
};

struct victim {
	u32 segment_nr;
	u64 score;
};

struct cleaner {
	u8 *data;		/* one segment; also used by recovery and sweeps */
	u32 cursor;		/* the zone where the next sample begins */
	u32 stuck_cursor;	/* the segment where the next retry begins */
	struct victim victims[CLEANER_VICTIMS];	/* the best first */
	unsigned int nr_victims;
};

/* Whether @bytes of records can be added without taking a segment. */
bool mover_has_room(const struct store *s, u32 bytes);
/* Adds a record whose block the tree has. May take a segment, which the caller has seen to. */
int __must_check mover_add(struct store *s, const struct disk_entry *record, bool recompressed);
/* Writes what was added, and points the tree at it. */
int __must_check mover_commit(struct store *s);
/* The same, and gives up the rest of the segment. */
int __must_check mover_close(struct store *s);

/*
 * Reads a segment into cleaner.data; pages that cannot be read become zeros.
 * Returns where the last of those ends, or 0; -EIO if the disk does not answer at all.
 */
int __must_check segment_read(struct store *s, u32 segment_nr);

/* How many segments the log is short of having enough ahead of it. */
u32 cleaner_shortfall(const struct store *s);

/*
 * These return how many segments they have dealt with, or an error. The next
 * checkpoint frees those.
 */

/* Cleans the segments that pay best, below the space map's limit, to win @goal. */
int __must_check cleaner_run(struct store *s, u32 goal);
/* Cleans segments that are at least half garbage. */
int __must_check cleaner_tidy(struct store *s);
/* Tries some stuck segments again. Counts only those that it empties. */
int __must_check cleaner_retry(struct store *s);
/* Empties data segments beyond the limit into at most @most others. */
int __must_check cleaner_evacuate(struct store *s, u32 most);

#endif
