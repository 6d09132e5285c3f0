// SPDX-License-Identifier: GPL-2.0
/* The one parser of a segment's content. */
#include <linux/string.h>

#include "driver/store/format/walk.h"

bool walk_next(struct segment_walk *walk)
{
	const struct geometry *geo = walk->geo;

	walk->frame = NULL;
	walk->entry = NULL;
	while (walk->next < geo->segment_bytes) {
		const void *here = walk->data + walk->next;

		walk->at = walk->next++;
		if (IS_ALIGNED(walk->at, DISK_PAGE_BYTES)) {
			if (frame_valid(geo, here, walk->address + walk->at)) {
				walk->frame = here;
				walk->next = walk->at + frame_entries_offset(walk->frame);
				return true;
			}
			/* An entry can begin with zeros, but its header is not all zeros. */
			if (!memchr_inv(here, 0, DISK_PAGE_BYTES)) {
				walk->next = walk->at + DISK_PAGE_BYTES - sizeof(*walk->entry);
				continue;
			}
		}
		if (entry_valid(geo, here, geo->segment_bytes - walk->at)) {
			walk->entry = here;
			return true;
		}
	}
	return false;
}

enum frame_health frame_check(const struct geometry *geo, const struct disk_frame *frame,
			      struct disk_item items[DISK_FRAME_ENTRIES])
{
	u32 at = frame_entries_offset(frame), end = le32_to_cpu(frame->bytes), count = 0;
	bool is_log = frame->kind == DISK_FRAME_LOG, intact = true;

	while (at < end) {
		const struct disk_entry *entry = (const void *)((const u8 *)frame + at);

		if (!entry_valid(geo, entry, end - at) || count == DISK_FRAME_ENTRIES)
			return FRAME_UNLISTED;
		intact = intact && entry_intact(geo, entry);
		if (is_log)
			items[count++] = entry_item(entry);
		at += entry_bytes(entry->descriptor);
	}

	/* Moves have no list, so nothing vouches for the header of a damaged record. */
	if (!is_log)
		return intact ? FRAME_INTACT : FRAME_UNLISTED;
	if (count != le16_to_cpu(frame->count) ||
	    frame->list_checksum != frame_list_checksum(geo, items, count))
		return FRAME_UNLISTED;
	return intact ? FRAME_INTACT : FRAME_LISTED;
}
