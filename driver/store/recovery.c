// SPDX-License-Identifier: GPL-2.0
/*
 * Replaying the log into the active overlay. It writes nothing.
 *
 * Frames are taken in order, each whole or not at all. The first that is
 * missing or bad is the end, torn by the crash, unless a later frame says that
 * it had been flushed. Then it was damaged afterward, and is replayed from its
 * list, so that its blocks give their new content or an error, never the old.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

#define SEARCH_BYTES	SZ_8M

/* A page of one of the log's segments. */
struct place {
	u32 at;
	u32 offset;
};

struct replay {
	struct store *s;
	struct place place;	/* where frame vol.next_frame may begin */
	u32 loaded;		/* the segment that cleaner.data holds, as an index */
	u32 bad_end;		/* of the last page in that segment that could not be read */
	bool unreadable;	/* such a page lies where this frame may be */
	bool looked_ahead;
	u64 durable;		/* the highest mark in the log */
};

static u64 place_address(const struct store *s, struct place place)
{
	return segment_address(&s->vol.geo, s->vol.log_segments[place.at]) + place.offset;
}

static bool is_ours(const struct store *s, const struct disk_frame *frame, u64 address)
{
	/* Ordering: frames that an earlier crash left beyond a hole have an older epoch. */
	return frame_valid(&s->vol.geo, frame, address) && frame->kind == DISK_FRAME_LOG &&
	       le64_to_cpu(frame->epoch) == s->vol.epoch &&
	       le64_to_cpu(frame->number) >= s->vol.next_frame &&
	       le64_to_cpu(frame->number) < DISK_MAX_COUNTER;
}

/* The frame at @place, if it is this one or a later. Valid until the next call. */
static const struct disk_frame *frame_at(struct replay *replay, struct place place)
{
	struct store *s = replay->s;
	const struct disk_frame *frame = (const void *)(s->cleaner.data + place.offset);

	if (place.at >= s->vol.log_count || place.offset >= s->vol.geo.segment_bytes)
		return NULL;
	if (replay->loaded != place.at) {
		int r = segment_read(s, s->vol.log_segments[place.at]);

		if (r < 0)
			memset(s->cleaner.data, 0, s->vol.geo.segment_bytes);
		replay->bad_end = r < 0 ? s->vol.geo.segment_bytes : r;
		replay->loaded = place.at;
	}
	if (place.offset < replay->bad_end && place.at <= replay->place.at + 1)
		replay->unreadable = true;
	return is_ours(s, frame, place_address(s, place)) ? frame : NULL;
}

static bool may_start_with_frame(struct store *s, u32 at)
{
	u64 address = place_address(s, (struct place){ at, 0 });

	return store_io(s, STORE_READ, address, DISK_PAGE_BYTES, s->pages) ||
	       is_ours(s, (const void *)s->pages, address);
}

/*
 * Advances @place to the next frame, from itself on. Far from any frame, only a
 * segment's first page is tried. That misses only damage of more than
 * SEARCH_BYTES that ends within the log's last segment; a little more of it
 * would leave nothing for any search to find.
 */
static const struct disk_frame *search(struct replay *replay, struct place *place)
{
	u32 near = place->at + (SEARCH_BYTES >> replay->s->vol.geo.segment_shift);

	for (; place->at < replay->s->vol.log_count; place->at++, place->offset = 0) {
		if (place->at > near && !may_start_with_frame(replay->s, place->at))
			continue;
		for (; place->offset < replay->s->vol.geo.segment_bytes;
		     place->offset += DISK_PAGE_BYTES) {
			const struct disk_frame *frame = frame_at(replay, *place);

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

static bool was_flushed(struct replay *replay)
{
	struct place place = replay->place;
	const struct disk_frame *frame;

	while (!replay->looked_ahead && (frame = search(replay, &place))) {
		replay->durable = max(replay->durable, le64_to_cpu(frame->durable));
		step_over(&place, frame);
	}
	replay->looked_ahead = true;
	return replay->durable >= replay->s->vol.next_frame;
}

/* Lists the frame's entries in log.items. False if their headers are not what it wrote. */
static bool list_entries(struct store *s, const struct disk_frame *frame, bool *intact)
{
	const struct geometry *geo = &s->vol.geo;
	u32 at = frame_header_bytes(le16_to_cpu(frame->previous_count));
	u32 count = le16_to_cpu(frame->count), i;

	*intact = true;
	for (i = 0; i < count; i++) {
		const struct disk_entry *entry = (const void *)((const u8 *)frame + at);

		if (!entry_valid(geo, entry, le32_to_cpu(frame->bytes) - at))
			return false;
		*intact = *intact && entry_intact(geo, entry);
		s->log.items[i] = entry_item(entry);
		at += entry_bytes(entry->what);
	}
	return frame->list_checksum == log_list_checksum(geo, s->log.items, count);
}

static void replay_item(struct store *s, const struct disk_item *item, u64 address)
{
	struct disk_map_entry mapped = item_mapped(item, address);
	u64 block_nr = entry_block(item->what);

	if (entry_has(item->what, DISK_ENTRY_RANGE)) {
		overlay_zero(&s->map.active, &s->map.pool, block_nr, le32_to_cpu(item->value));
		s->vol.ranges++;
	} else {
		overlay_set(&s->map.active, &s->map.pool, block_nr, &mapped);
	}
}

/* Replays @count of log.items, the first of which lies at @address. */
static int replay_list(struct store *s, u32 count, u64 address)
{
	const struct geometry *geo = &s->vol.geo;
	u64 end = round_down(address, geo->segment_bytes) + geo->segment_bytes, at = address;
	u32 i;

	if (address < DISK_END_BYTES || address >= segment_address(geo, s->vol.segments) ||
	    s->map.active.entries + count > geo->max_entries)
		return -EUCLEAN;
	for (i = 0; i < count; i++) {
		at += entry_bytes(s->log.items[i].what);
		if (!item_valid(geo, &s->log.items[i]) || at > end)
			return -EUCLEAN;
	}
	for (i = 0; i < count; i++) {
		replay_item(s, &s->log.items[i], address);
		address += entry_bytes(s->log.items[i].what);
	}
	s->vol.next_frame++;
	return 0;
}

/* Replays a flushed frame, whose own headers are damaged, from the list in the next. */
static int replay_from_next(struct replay *replay)
{
	struct store *s = replay->s;
	const struct disk_frame *frame;
	u64 number;

	while ((frame = search(replay, &replay->place)) &&
	       le64_to_cpu(frame->number) == s->vol.next_frame)
		step_over(&replay->place, frame);
	if (!frame)
		return -EUCLEAN;

	number = le64_to_cpu(frame->number) - 1;
	if (number != s->vol.next_frame) {
		if (!s->salvage)
			return -EUCLEAN;
		s->salvaged_frames += number - s->vol.next_frame;
		s->vol.next_frame = number;
	}
	memcpy(s->log.items, frame->previous,
	       le16_to_cpu(frame->previous_count) * sizeof(frame->previous[0]));
	return replay_list(s, le16_to_cpu(frame->previous_count),
			   le64_to_cpu(frame->previous_address));
}

/* Replays frame vol.next_frame. -ENOENT at the end of the log. */
static int replay_frame(struct replay *replay)
{
	struct place place = replay->place;
	const struct disk_frame *frame = frame_at(replay, place);
	bool listed = false, intact = false;
	struct store *s = replay->s;
	u64 address = 0;
	u32 count = 0;

	if (!frame || le64_to_cpu(frame->number) != s->vol.next_frame) {
		place = (struct place){ place.at + 1, 0 };
		frame = frame_at(replay, place);
	}
	if (frame && le64_to_cpu(frame->number) == s->vol.next_frame) {
		listed = list_entries(s, frame, &intact);
		count = le16_to_cpu(frame->count);
		address = place_address(s, place) +
			  frame_header_bytes(le16_to_cpu(frame->previous_count));
		step_over(&place, frame);
	}

	if (!listed || !intact) {
		/* Ordering: a frame that may be torn is replayed whole or not at all. */
		if (!was_flushed(replay))
			return -ENOENT;
		s->stats.checksum_errors++;
		store_report(s, STORE_WARNING, "frame %llu of the log is damaged",
			     s->vol.next_frame);
		if (!listed)
			return replay_from_next(replay);
	}
	replay->place = place;
	return replay_list(s, count, address);
}

int recovery_replay(struct store *s, struct store_error *why)
{
	struct replay replay = {
		.s = s,
		.place = { 0, s->vol.log_offset },
		.loaded = U32_MAX,
	};
	int r;

	do {
		replay.unreadable = false;
		r = replay_frame(&replay);
		store_yield(s);
	} while (!r);

	if (r != -ENOENT && !s->salvage)
		return store_refuse(why, -EUCLEAN,
				    "flushed writes are missing from the log at frame %llu; run lzwsetup repair",
				    s->vol.next_frame);
	/* What looks like the end may be a frame that the disk would not give. */
	if (replay.unreadable && !s->salvage)
		return store_refuse(why, -EIO,
				    "the log cannot be read; if the disk stays so, run lzwsetup repair");
	s->salvaged_frames += r != -ENOENT || replay.unreadable;

	/* Without the old entries the usage is wrong, so this can only be read or repaired. */
	s->miscounted = map_count_replayed(s);
	s->vol.next_sequence += DISK_SEQUENCE_GAP;
	s->vol.log_offset = replay.place.offset;
	log_reset(s);
	s->log.at = replay.place.at;
	return 0;
}
