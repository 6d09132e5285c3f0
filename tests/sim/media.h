/* SPDX-License-Identifier: GPL-2.0 */
/* What the simulated disk holds, and what it may hold after a power cut. */
#ifndef SIM_MEDIA_H
#define SIM_MEDIA_H

#include <linux/sizes.h>
#include <linux/types.h>

#define MEDIA_MAX_BYTES		(4ULL * SZ_1G)	/* of which little can be written */

/* One write or discard. Both ends are multiples of 4096. */
struct media_write {
	u64 id;
	u64 offset;
	u32 bytes;
	unsigned int kind;		/* a bit, the caller's own */
};

enum media_loss {
	LOSE_NOTHING,
	LOSE_EVERYTHING,
	LOSE_SOME_WRITES,
	LOSE_FEW_WRITES,
	LOSE_OLD_WRITES,		/* the worst reordering: only the last ones land */
	LOSE_ONE_KIND,
	LOSE_SOME_PAGES,
	LOSE_SOME_SECTORS,
	LOSE_FEW_SECTORS,
	NR_LOSSES
};

/* Pages that were never written, or were discarded, read as @blank bytes. */
void media_reset(u8 blank);
void media_read(u64 offset, u32 bytes, void *data);
/* Puts it in the volatile cache. No @data is a discard; @torn leaves out some sectors. */
void media_write(const struct media_write *write, const void *data, bool torn);
/* From now on a flush covers it. */
void media_complete(const struct media_write *write);
/* A complete write with FUA. */
void media_make_durable(const struct media_write *write);
/* A flush covers what was complete when it took its mark. */
u64 media_mark(void);
void media_flush(u64 mark);
/* The kinds of all that is in the volatile cache and, for a @mark, was complete by then. */
unsigned int media_unflushed(u64 mark);
/* Loses one in so many of the complete pages in the cache. */
void media_drop(u32 one_in_so_many);
void media_cut(enum media_loss loss);

/* These are durable at once. */
void media_erase(u64 offset, u64 bytes);
void media_poke(u64 offset, u32 bytes, const void *data);

#endif
