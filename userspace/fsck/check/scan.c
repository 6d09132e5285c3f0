// SPDX-License-Identifier: GPL-2.0
/* Lists the frames and the entries that the store's own walk finds in a segment. */
#include "driver/store/format/walk.h"
#include "userspace/fsck/check/check.h"

struct scanner {
	struct segment_walk walk;
	struct scan *scan;
	u32 frame_end;		/* of the last frame found, with its padding */
};

static void add_entry(struct scanner *scanner, u32 at, bool intact)
{
	struct scan *scan = scanner->scan;
	struct scan_entry *found = array_push(&scan->entries);

	*found = (struct scan_entry){
		.entry = (const void *)(scanner->walk.data + at),
		.address = scanner->walk.address + at,
		.frame = at < scanner->frame_end ? scan->frames.count - 1 : SCAN_NO_FRAME,
		.intact = intact,
	};
}

/* A frame that vouches for its entries gives them all, damaged or not. */
static void take_frame(struct scanner *scanner)
{
	struct scan_frame *frame = array_push(&scanner->scan->frames);
	struct segment_walk *walk = &scanner->walk;
	struct disk_item items[DISK_FRAME_ENTRIES];
	enum frame_health health = frame_check(walk->geo, walk->frame, items);
	u32 end = walk->at + le32_to_cpu(walk->frame->bytes);

	*frame = (struct scan_frame){
		.header = walk->frame,
		.after_gap = walk->at != scanner->frame_end,
		.listed = health != FRAME_UNLISTED,
		.intact = health == FRAME_INTACT,
	};
	scanner->frame_end = round_up(end, DISK_PAGE_BYTES);
	if (!frame->listed)
		return;

	for (u32 at = walk->next; at < end;) {
		const struct disk_entry *entry = (const void *)(walk->data + at);

		add_entry(scanner, at, frame->intact || entry_intact(walk->geo, entry));
		at += entry_bytes(entry->descriptor);
	}
	walk->next = scanner->frame_end;
}

void scan_segment(struct fsck *f, const struct geometry *geo, u32 segment_nr, struct scan *scan)
{
	struct scanner scanner = {
		.walk = walk_start(geo, f->buffer, segment_nr),
		.scan = scan,
	};
	struct segment_walk *walk = &scanner.walk;

	scan->frames.count = 0;
	scan->entries.count = 0;
	fsck_read(f, walk->address, geo->segment_bytes, f->buffer);
	while (walk_next(walk)) {
		if (walk->frame) {
			take_frame(&scanner);
		} else if (entry_intact(geo, walk->entry)) {
			add_entry(&scanner, walk->at, true);
			walk_over_entry(walk);
		}
	}
}

void scan_free(struct scan *scan)
{
	array_free(&scan->frames);
	array_free(&scan->entries);
}
