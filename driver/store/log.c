// SPDX-License-Identifier: GPL-2.0
/*
 * The log. It uses only segments that a durable checkpoint lists, in that
 * order, so a replay knows where to look. A frame stays in memory until it and
 * all before it are written; after a failed write they stay for good, and so
 * remain readable.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

static struct log_frame *frame_nr(struct log *log, u64 number)
{
	return &log->frames[number % LOG_FRAMES];
}

void log_reset(struct store *s)
{
	struct log *log = &s->log;
	unsigned int i;

	for (i = 0; i < LOG_FRAMES; i++)
		log->frames[i].data = log->data + i * log->frame_bytes;
	log->open = false;
	log->paused = false;
	log->at = 0;
	log->written = s->vol.next_frame - 1;
	log->durable = log->written;
	log->count = 0;
	log->first_address = 0;
}

static void write_done(struct store_worker *worker, struct async_io *async)
{
	struct store *s = worker->s;
	struct log *log = &s->log;

	if (async->task.error) {
		store_degrade(s, "cannot write the log at byte %llu (error %d)", async->io.offset,
			      async->task.error);
		return;
	}

	/* Ordering: a frame counts as written only when all before it are. */
	container_of(async, struct log_frame, write)->written = true;
	while (log->written + 1 < s->vol.next_frame && frame_nr(log, log->written + 1)->written)
		log->written++;
	flush_advance(s);
	tasks_wake(s, &s->progress);
}

u64 log_close(struct store *s)
{
	struct log *log = &s->log;
	u64 number = s->vol.next_frame - 1;
	struct log_frame *frame = frame_nr(log, number);
	struct disk_frame *header = (struct disk_frame *)frame->data;
	u32 bytes;

	if (!log->open || s->mode != STORE_READ_WRITE)
		return number;
	log->open = false;

	header->number = cpu_to_le64(number);
	header->durable = cpu_to_le64(log->durable);
	header->count = cpu_to_le16(log->count);
	header->list_checksum = log_list_checksum(&s->vol.geo, log->items, log->count);
	bytes = frame_seal(&s->vol, header, DISK_FRAME_LOG, frame->address, frame->bytes);

	/* Ordering: the next frame starts a new page, so no write puts an older one at risk. */
	s->vol.log_offset += bytes;
	async_start(s, &frame->write, STORE_WRITE, frame->address, bytes, frame->data, write_done);
	return number;
}

static void open_frame(struct store *s)
{
	struct volume *vol = &s->vol;
	struct log *log = &s->log;
	struct log_frame *frame = frame_nr(log, vol->next_frame++);
	struct disk_frame *header = (struct disk_frame *)frame->data;

	frame->address = segment_address(&vol->geo, vol->log_segments[log->at]) + vol->log_offset;
	frame->room = min(log->frame_bytes, vol->geo.segment_bytes - vol->log_offset);
	frame->bytes = frame_header_bytes(log->count);
	frame->written = false;

	*header = (struct disk_frame){
		.previous_address = cpu_to_le64(log->first_address),
		.previous_count = cpu_to_le16(log->count),
	};
	memcpy(header->previous, log->items, log->count * sizeof(log->items[0]));
	log->count = 0;
	log->first_address = frame->address + frame->bytes;
	log->open = true;
}

/* Only a checkpoint can help; or, if the cleaner has nothing to give, not even that. */
static int need_checkpoint(struct store *s, bool needs_segments)
{
	/* Whatever was logged since the cleaner gave up may have made garbage. */
	if (needs_segments && s->background.starved && !s->log.at &&
	    !s->map.active.entries && !s->map.frozen.entries)
		return -ENOSPC;
	background_request(s);
	return -EAGAIN;
}

int log_reserve(struct store *s, u32 entries, u32 bytes, u32 homes)
{
	struct volume *vol = &s->vol;
	struct log *log = &s->log;
	struct log_frame *frame = frame_nr(log, vol->next_frame - 1);

	if (log->paused)
		return -EAGAIN;
	if (s->map.active.entries + s->map.frozen.entries + entries > vol->geo.max_entries)
		return need_checkpoint(s, false);
	if (homes && store_pending_homes(s) + homes > s->background.home_budget)
		return need_checkpoint(s, !store_pending_homes(s));

	/* Ordering: all of one change to a group goes into one frame. */
	if (log->open && log->count + entries <= DISK_FRAME_ENTRIES &&
	    frame->bytes + bytes <= frame->room)
		return 0;

	log_close(s);
	if (vol->next_frame - log->written > LOG_FRAMES)
		return -EAGAIN;
	if (log->at < vol->log_count &&
	    vol->log_offset + frame_header_bytes(log->count) + bytes > vol->geo.segment_bytes) {
		log->at++;
		vol->log_offset = 0;
	}
	if (log->at == vol->log_count)
		return need_checkpoint(s, true);
	open_frame(s);
	return 0;
}

u64 log_append(struct store *s, const struct disk_entry *entry)
{
	struct log *log = &s->log;
	struct log_frame *frame = frame_nr(log, s->vol.next_frame - 1);
	u64 address = frame->address + frame->bytes;
	u32 bytes = entry_bytes(entry->what);

	memcpy(frame->data + frame->bytes, entry, bytes);
	frame->bytes += bytes;
	log->items[log->count++] = entry_item(entry);
	if (entry_has(entry->what, DISK_ENTRY_RANGE))
		s->vol.ranges++;
	else
		s->stats.stored_bytes += bytes;
	return address;
}

const void *log_peek(struct store *s, u64 address, u32 bytes)
{
	u64 number;

	for (number = s->log.written + 1; number < s->vol.next_frame; number++) {
		const struct log_frame *frame = frame_nr(&s->log, number);

		if (address >= frame->address && address + bytes <= frame->address + frame->bytes)
			return frame->data + (address - frame->address);
	}
	return NULL;
}
