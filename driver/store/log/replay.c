// SPDX-License-Identifier: GPL-2.0
/*
 * Replaying the log into the active overlay. It writes nothing.
 *
 * Frames are taken in order, each whole or not at all. The first that is
 * missing or bad is the end, torn by the crash, unless a later frame says that
 * it had been flushed. Then it was damaged afterward, and is replayed from its
 * list, so that its grains give their new content or an error, never the old.
 */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/format/walk.h"
#include "driver/store/log/log.h"

#define SEARCH_BYTES	SZ_8M

/* A page of one of the log's segments. */
struct place {
	u32 at;
	u32 offset;
};

struct reader {
	struct log *log;
	struct runtime *rt;
	const struct volume *vol;
	struct log_replay *replay;
	u64 number;		/* of the next frame */
	struct place place;	/* where that may begin */
	u32 buffered;		/* the segment that the buffer holds, as an index */
	u32 bad_end;		/* of the last page in that segment that could not be read */
	bool unreadable;	/* such a page lies where this frame may be */
	bool looked_ahead;
	u64 durable;		/* the highest mark in the log */
};

static u64 place_address(const struct reader *reader, struct place place)
{
	return segment_address(&reader->rt->geo, reader->vol->log_segments[place.at]) + place.offset;
}

static bool is_ours(const struct reader *reader, const struct disk_frame *frame, u64 address)
{
	/* Ordering: frames that an earlier crash left beyond a hole have an older epoch. */
	return frame_valid(&reader->rt->geo, frame, address) && frame->kind == DISK_FRAME_LOG &&
	       le64_to_cpu(frame->epoch) == reader->vol->epoch &&
	       le64_to_cpu(frame->number) >= reader->number &&
	       le64_to_cpu(frame->number) < DISK_MAX_COUNTER;
}

/* The frame at @place, if it is this one or a later. Valid until the next call. */
static const struct disk_frame *frame_at(struct reader *reader, struct place place)
{
	u8 *buffer = reader->replay->buffer;
	const struct disk_frame *frame = (const void *)(buffer + place.offset);

	if (place.at >= reader->vol->log_count || place.offset >= reader->rt->geo.segment_bytes)
		return NULL;
	if (reader->buffered != place.at) {
		reader->bad_end = disk_read_segment(reader->rt, reader->vol->log_segments[place.at],
						    buffer);
		reader->buffered = place.at;
	}
	if (place.offset < reader->bad_end && place.at <= reader->place.at + 1)
		reader->unreadable = true;
	return is_ours(reader, frame, place_address(reader, place)) ? frame : NULL;
}

static bool may_start_with_frame(struct reader *reader, u32 at)
{
	u64 address = place_address(reader, (struct place){ at, 0 });
	void *page = reader->replay->buffer + reader->rt->geo.segment_bytes;

	return disk_io(reader->rt, io_read(address, DISK_PAGE_BYTES, page)) ||
	       is_ours(reader, page, address);
}

/*
 * Advances @place to the next frame, from itself on. Far from any frame, only a
 * segment's first page is tried. That misses only damage of more than
 * SEARCH_BYTES that ends within the log's last segment; a little more of it
 * would leave nothing for any search to find.
 */
static const struct disk_frame *search(struct reader *reader, struct place *place)
{
	const struct geometry *geo = &reader->rt->geo;
	u32 near = place->at + (SEARCH_BYTES >> geo->segment_shift);

	for (; place->at < reader->vol->log_count; place->at++, place->offset = 0) {
		if (place->at > near && !may_start_with_frame(reader, place->at))
			continue;
		for (; place->offset < geo->segment_bytes; place->offset += DISK_PAGE_BYTES) {
			const struct disk_frame *frame = frame_at(reader, *place);

			if (frame)
				return frame;
		}
	}
	return NULL;
}

static void step_over(struct place *place, const struct disk_frame *frame)
{
	place->offset += round_up(le32_to_cpu(frame->bytes), DISK_PAGE_BYTES);
}

static bool was_flushed(struct reader *reader)
{
	struct place place = reader->place;
	const struct disk_frame *frame;

	while (!reader->looked_ahead && (frame = search(reader, &place))) {
		reader->durable = max(reader->durable, le64_to_cpu(frame->durable));
		step_over(&place, frame);
	}
	reader->looked_ahead = true;
	return reader->durable >= reader->number;
}

static void replay_item(struct log *log, const struct disk_item *item, u64 address)
{
	struct map_shard *shard = map_lock(log->map, entry_grain(item->descriptor));
	struct extent_pair *pairs[DISK_RUN_GRAINS];

	mutex_lock(&log->ledger->lock);
	map_count_entry(log->map, item, pairs);
	mutex_unlock(&log->ledger->lock);
	map_enter(shard, pairs, item, address);
	map_unlock(shard);
}

/* Replays @count @items, the first of which lies at @address. */
static int replay_list(struct reader *reader, const struct disk_item *items, u32 count, u64 address)
{
	const struct geometry *geo = &reader->rt->geo;
	u64 end = round_down(address, geo->segment_bytes) + geo->segment_bytes, at = address;
	u32 extents = reader->log->ledger->active.entries, i;

	if (address < DISK_END_BYTES || address >= segment_address(geo, reader->vol->segments))
		return -EUCLEAN;
	for (i = 0; i < count; i++) {
		at += entry_bytes(items[i].descriptor);
		if (!item_valid(geo, &items[i]) || item_is_long(&items[i]) ||
		    entry_is_links(items[i].descriptor))
			return -EUCLEAN;
		extents += item_extents(&items[i]);
		if (at > end || extents > geo->max_entries)
			return -EUCLEAN;
	}
	for (i = 0; i < count; i++) {
		replay_item(reader->log, &items[i], address);
		address += entry_bytes(items[i].descriptor);
	}
	reader->number++;
	return 0;
}

/* Replays a flushed frame, whose own headers are damaged, from the list in the next. */
static int replay_from_next(struct reader *reader)
{
	const struct disk_frame *frame;
	u64 number;

	while ((frame = search(reader, &reader->place)) &&
	       le64_to_cpu(frame->number) == reader->number)
		step_over(&reader->place, frame);
	if (!frame)
		return -EUCLEAN;

	number = le64_to_cpu(frame->number) - 1;
	if (number != reader->number) {
		if (!reader->replay->salvage)
			return -EUCLEAN;
		reader->replay->lost_frames += number - reader->number;
		reader->number = number;
	}
	return replay_list(reader, frame->previous, le16_to_cpu(frame->previous_count),
			   le64_to_cpu(frame->previous_address));
}

/* Replays the next frame. -ENOENT at the end of the log. */
static int replay_frame(struct reader *reader)
{
	struct place place = reader->place;
	const struct disk_frame *frame = frame_at(reader, place);
	struct disk_item *items = reader->log->items;
	enum frame_health health = FRAME_UNLISTED;
	u64 address = 0;
	u32 count = 0;

	if (!frame || le64_to_cpu(frame->number) != reader->number) {
		place = (struct place){ place.at + 1, 0 };
		frame = frame_at(reader, place);
	}
	if (frame && le64_to_cpu(frame->number) == reader->number) {
		health = frame_check(&reader->rt->geo, frame, items);
		count = le16_to_cpu(frame->count);
		address = place_address(reader, place) + frame_entries_offset(frame);
		step_over(&place, frame);
	}

	if (health != FRAME_INTACT) {
		/* Ordering: a frame that may be torn is replayed whole or not at all. */
		if (!was_flushed(reader))
			return -ENOENT;
		runtime_count(reader->rt, COUNT_CHECKSUM_ERRORS, !reader->unreadable);
		runtime_report(reader->rt, STORE_WARNING, "frame %llu of the log %s", reader->number,
			       reader->unreadable ? "cannot be read" : "is damaged");
		if (health == FRAME_UNLISTED)
			return replay_from_next(reader);
	}
	reader->place = place;
	return replay_list(reader, items, count, address);
}

int log_replay(struct log *log, struct log_replay *replay, struct store_error *why)
{
	struct ledger *ledger = log->ledger;
	struct reader reader = {
		.log = log,
		.rt = ledger->rt,
		.vol = &ledger->vol,
		.replay = replay,
		.number = ledger->vol.next_frame,
		.place = { 0, ledger->vol.log_offset },
		.buffered = U32_MAX,
	};
	int r;

	do {
		reader.unreadable = false;
		r = replay_frame(&reader);
		cond_resched();
	} while (!r);

	/* What looks like the end, or like a hole, may be a frame that the disk would not give. */
	if (reader.unreadable && !replay->salvage)
		return store_refuse(why, -EIO,
				    "the log cannot be read; if the disk stays so, run lzwsetup repair");
	if (r != -ENOENT && !replay->salvage)
		return store_refuse(why, -EUCLEAN,
				    "flushed writes are missing from the log at frame %llu; run lzwsetup repair",
				    reader.number);
	replay->lost_frames += r != -ENOENT || reader.unreadable;

	mutex_lock(&ledger->lock);
	ledger->vol.next_frame = reader.number;
	ledger->vol.next_sequence += DISK_SEQUENCE_GAP;
	ledger->vol.log_offset = reader.place.offset;
	log_reset(log, reader.place.at);
	mutex_unlock(&ledger->lock);
	return 0;
}
