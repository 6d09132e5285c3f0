/* SPDX-License-Identifier: GPL-2.0 */
/* The steps that write a repair to the disk. They come after all the others. */
#ifndef FSCK_WRITE_H
#define FSCK_WRITE_H

#include "userspace/fsck/state/state.h"

/* restore.c */

/* Rewrites the superblocks and checkpoints that differ from f->vol's, and no other. */
void ends_restore(struct fsck *f);
/* Zeros the rest of a head that has lost its superblock. */
void ends_clear_head(struct fsck *f);

/* allocate.c */

struct homes_cursor {
	unsigned int tier;
	u32 segment_nr;
	u32 pair;
	u32 free_segments;
};

/* The records have been verified. */
struct homes_cursor homes_begin(const struct fsck *f);
/* Returns the address of a pair of homes for a new page, and adds it to new_homes. */
u64 homes_allocate(struct fsck *f, struct homes_cursor *at);

/* commit.c */

/* Writes both trees and a checkpoint. */
void commit_repair(struct fsck *f);
/* Whether the checkpoint is that of an unfinished repair, which had stale grains to warn of. */
bool commit_marked_stale(const struct fsck *f);

#endif
