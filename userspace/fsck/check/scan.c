// SPDX-License-Identifier: GPL-2.0
/*
 * Lists the frames and the entries that lie in a segment. Past damage it goes
 * on byte by byte. It never looks inside an entry that it has found, where a
 * user's data may imitate anything.
 */
#include "driver/store/log.h"
#include "userspace/fsck/check/check.h"

struct scanner {
	const struct geometry *geo;
	struct scan *scan;
	const u8 *data;
	u64 address;
	u32 frame_end;		/* of the last frame found, with its padding */
};

static const struct disk_entry *add_entry(struct scanner *scanner, u32 at, bool intact)
{
	struct scan *scan = scanner->scan;
	struct scan_entry *found = array_push(&scan->entries);

	*found = (struct scan_entry){
		.entry = (const void *)(scanner->data + at),
		.address = scanner->address + at,
		.frame = at < scanner->frame_end ? scan->frames.count - 1 : SCAN_NO_FRAME,
		.intact = intact,
	};
	return found->entry;
}

/* Adds the entries from @at to @end. Returns whether they are those that the frame wrote. */
static bool list_entries(struct scanner *scanner, struct scan_frame *frame, u32 at, u32 end)
{
	const struct geometry *geo = scanner->geo;
	struct disk_item items[DISK_FRAME_ENTRIES];
	bool is_log = frame->header->kind == DISK_FRAME_LOG;
	u32 count = 0;

	frame->intact = true;
	while (at < end) {
		const struct disk_entry *entry = (const void *)(scanner->data + at);
		bool intact;

		if (!entry_valid(geo, entry, end - at) || count == DISK_FRAME_ENTRIES)
			return false;
		intact = entry_intact(geo, entry);
		frame->intact &= intact;
		add_entry(scanner, at, intact);
		if (is_log)
			items[count++] = entry_item(entry);
		at += entry_bytes(entry->what);
	}
	/* Moves have no list, so nothing vouches for the header of a damaged record. */
	return is_log ? frame->header->list_checksum == log_list_checksum(geo, items, count) :
			frame->intact;
}

/* Returns where to go on. */
static u32 take_frame(struct scanner *scanner, u32 at)
{
	const struct disk_frame *header = (const void *)(scanner->data + at);
	u32 first = at + frame_header_bytes(le16_to_cpu(header->previous_count));
	u32 end = at + le32_to_cpu(header->bytes);
	struct scan_frame *frame = array_push(&scanner->scan->frames);
	size_t entries = scanner->scan->entries.count;

	*frame = (struct scan_frame){ .header = header, .after_gap = at != scanner->frame_end };
	scanner->frame_end = round_up(end, DISK_PAGE_BYTES);
	frame->listed = list_entries(scanner, frame, first, end);
	if (frame->listed)
		return scanner->frame_end;

	frame->intact = false;
	scanner->scan->entries.count = entries;
	return first;
}

static u32 step(struct scanner *scanner, u32 at)
{
	const struct geometry *geo = scanner->geo;
	const void *here = scanner->data + at;

	if (IS_ALIGNED(at, DISK_PAGE_BYTES)) {
		if (frame_valid(geo, here, scanner->address + at))
			return take_frame(scanner, at);
		/* An entry can begin with zeros, but its header is not all zeros. */
		if (!memchr_inv(here, 0, DISK_PAGE_BYTES))
			return at + DISK_PAGE_BYTES - sizeof(struct disk_entry);
	}
	if (entry_valid(geo, here, geo->segment_bytes - at) && entry_intact(geo, here))
		return at + entry_bytes(add_entry(scanner, at, true)->what);
	return at + 1;
}

void scan_segment(struct fsck *f, const struct geometry *geo, u32 segment_nr, struct scan *scan)
{
	struct scanner scanner = {
		.geo = geo,
		.scan = scan,
		.data = f->buffer,
		.address = segment_address(geo, segment_nr),
	};

	scan->frames.count = 0;
	scan->entries.count = 0;
	fsck_read(f, scanner.address, geo->segment_bytes, f->buffer);
	for (u32 at = 0; at < geo->segment_bytes;)
		at = step(&scanner, at);
}

void scan_free(struct scan *scan)
{
	array_free(&scan->frames);
	array_free(&scan->entries);
}
