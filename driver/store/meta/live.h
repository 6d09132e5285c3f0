/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Changes to the live bytes of segments, gathered and then made in the order of
 * the disk. The records that a checkpoint replaces lie anywhere, and one by one
 * each would cost a read and a write of the space map. For the owner.
 */
#ifndef DM_LZW_META_LIVE_H
#define DM_LZW_META_LIVE_H

#include "driver/store/meta/space.h"

struct live_change {
	u32 segment_nr;
	s32 bytes;
	u32 repeated_bytes;
};

struct live_batch {
	struct space_map *space;
	struct live_change *changes;
	u32 room;		/* at least for one cluster */
	u32 count;
};

/* Makes room for a change of @count entries. As live_apply(), it may write the dirty pages. */
int __must_check live_reserve(struct live_batch *batch, u32 count);
/* Counts the change of one cluster's entries. */
void live_compare(struct live_batch *batch, const struct disk_map_entry *before,
		  const struct disk_map_entry *after, u32 count);
int __must_check live_apply(struct live_batch *batch);

#endif
