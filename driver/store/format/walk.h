/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The one parser of a segment's content, for the cleaner, the replay and fsck.
 * Pure functions, safe on any bytes.
 */
#ifndef DM_LZW_FORMAT_WALK_H
#define DM_LZW_FORMAT_WALK_H

#include "driver/store/format/entry.h"

/*
 * A walk finds whatever looks like a frame's header or an entry. After a header
 * it goes on with the frame's first entry. After an entry it goes on one byte
 * further, unless the caller believes that entry and steps over it. So it gets
 * past any damage, but need never look inside a record, where a user's data may
 * imitate anything.
 */
struct segment_walk {
	const struct geometry *geo;
	const u8 *data;		/* the whole segment */
	u64 address;		/* of the segment */
	u32 next;		/* the byte at which to go on */

	/* The last find, at byte @at. One of the two is NULL. */
	u32 at;
	const struct disk_frame *frame;
	const struct disk_entry *entry;
};

static inline struct segment_walk walk_start(const struct geometry *geo, const u8 *data,
					     u32 segment_nr)
{
	return (struct segment_walk){
		.geo = geo,
		.data = data,
		.address = segment_address(geo, segment_nr),
	};
}

/* False at the segment's end. */
bool __must_check walk_next(struct segment_walk *walk);

static inline void walk_over_entry(struct segment_walk *walk)
{
	walk->next = walk->at + entry_bytes(walk->entry->descriptor);
}

/* Where a frame's first entry lies, from the frame's start. */
static inline u32 frame_entries_offset(const struct disk_frame *frame)
{
	return frame_header_bytes(le16_to_cpu(frame->previous_count));
}

enum frame_health {
	FRAME_INTACT,
	FRAME_LISTED,		/* a record is damaged, but every entry's header is as written */
	FRAME_UNLISTED,		/* its entries' headers cannot be trusted */
};

/* Checks the entries of a frame that frame_valid() has passed. Lists a log frame's in @items. */
enum frame_health frame_check(const struct geometry *geo, const struct disk_frame *frame,
			      struct disk_item items[DISK_FRAME_ENTRIES]);

#endif
