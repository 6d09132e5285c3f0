// SPDX-License-Identifier: GPL-2.0
/*
 * Frames. The log uses only segments that a durable checkpoint lists, in that
 * order, so a replay knows where to look. A frame stays in memory, and can be
 * read there, until it and all before it are written. A write that fails is
 * repeated until it succeeds.
 */
#include <linux/string.h>

#include "driver/store/log/log.h"

static void set_extent(struct log_frame *frame, u32 segment_nr, u64 address, u32 bytes)
{
	mutex_lock(&frame->lock);
	WRITE_ONCE(frame->segment_nr, segment_nr);
	frame->address = address;
	frame->end = address + bytes;
	mutex_unlock(&frame->lock);
}

bool log_peek(struct log *log, u64 address, u32 bytes, void *to)
{
	u32 segment_nr = segment_of(&log->ledger->rt->geo, address);
	struct log_frame *frame;
	bool found = false;

	for (frame = log->frames; frame < log->frames + LOG_FRAMES && !found; frame++) {
		if (READ_ONCE(frame->segment_nr) != segment_nr)
			continue;
		mutex_lock(&frame->lock);
		found = address >= frame->address && address + bytes <= frame->end;
		if (found && to)
			memcpy(to, frame->data + (address - frame->address), bytes);
		mutex_unlock(&frame->lock);
	}
	return found;
}

/* Writing */

static void retire_written(struct log *log)
{
	struct log_frame *frame, *next;

	list_for_each_entry_safe(frame, next, &log->unwritten, link) {
		/* Ordering: a frame counts as written only when all before it are. */
		if (!frame->written)
			break;
		log->written = frame->number;
		set_extent(frame, DISK_NO_SEGMENT, 0, 0);
		list_move(&frame->link, &log->free);
	}
}

static void write_done(struct store_worker *worker, struct async_io *async, int error)
{
	struct log_frame *frame = container_of(async, struct log_frame, write);
	struct log *log = frame->log;

	mutex_lock(&log->ledger->lock);
	frame->written = !error;
	if (frame->syncing)
		log->syncing = false;
	if (!error && async->io.fua)
		log->durable = max(log->durable, frame->number);
	retire_written(log);
	wait_list_wake(worker->rt, &log->synced, 0);
	wait_list_wake(worker->rt, &log->room, 0);
	mutex_unlock(&log->ledger->lock);
}

void log_put_frame(struct log_frame *frame)
{
	/* Ordering: a frame is written only when every entry has been copied into it. */
	if (atomic_dec_and_test(&frame->users))
		async_persist(frame->log->ledger->rt, &frame->write, write_done);
}

static u64 close_frame(struct log *log, bool to_sync)
{
	struct volume *vol = &log->ledger->vol;
	struct runtime *rt = log->ledger->rt;
	struct log_frame *frame = log->open;
	struct disk_frame *header;
	u32 bytes;

	lockdep_assert_held(&log->ledger->lock);
	if (!frame || !runtime_writable(rt))
		return vol->next_frame - 1;
	log->open = NULL;

	header = (struct disk_frame *)frame->data;
	header->number = cpu_to_le64(frame->number);
	header->durable = cpu_to_le64(log->durable);
	header->count = cpu_to_le16(log->count);
	header->list_checksum = frame_list_checksum(&rt->geo, log->items, log->count);
	bytes = frame_seal(vol, header, DISK_FRAME_LOG, frame->address, frame->bytes);
	set_extent(frame, frame->segment_nr, frame->address, frame->bytes);
	/* Ordering: the next frame starts a new page, so no write puts an older one at risk. */
	vol->log_offset += bytes;

	/* Ordering: FUA stands in for a flush only when all earlier frames are durable. */
	frame->syncing = to_sync && rt->host->has_fua && log->durable == frame->number - 1 &&
			 !log->syncing && !log->sync_held;
	log->syncing |= frame->syncing;
	frame->write.io = io_write(frame->address, bytes, frame->data);
	frame->write.io.fua = frame->syncing;
	log_put_frame(frame);
	return vol->next_frame - 1;
}

u64 log_close(struct log *log)
{
	return close_frame(log, false);
}

u64 log_close_to_sync(struct log *log)
{
	return close_frame(log, true);
}

static void flush_done(struct store_worker *worker, struct async_io *async, int error)
{
	struct log *log = container_of(async, struct log, flush);

	mutex_lock(&log->ledger->lock);
	log->syncing = false;
	if (!error)
		log->durable = max(log->durable, log->flush_covers);
	wait_list_wake(worker->rt, &log->synced, 0);
	mutex_unlock(&log->ledger->lock);
}

int log_sync(struct log *log, u64 number, struct wait_point *wait)
{
	if (log->durable >= number)
		return 0;
	if (log->written >= number && !log->syncing && !log->sync_held) {
		/* Ordering: a flush covers only the frames that were written when it began. */
		log->flush_covers = log->written;
		log->syncing = true;
		log->flush.io = (struct store_io){ .op = STORE_FLUSH };
		async_persist(log->ledger->rt, &log->flush, flush_done);
	}
	return wait_on(wait, &log->synced);
}

/* Filling */

static void open_frame(struct log *log)
{
	struct log_frame *frame = list_first_entry(&log->free, struct log_frame, link);
	struct disk_frame *header = (struct disk_frame *)frame->data;
	struct volume *vol = &log->ledger->vol;
	u32 segment_nr = vol->log_segments[log->at];

	list_move_tail(&frame->link, &log->unwritten);
	frame->number = vol->next_frame++;
	frame->room = min(log->frame_bytes, vol->geo.segment_bytes - vol->log_offset);
	frame->bytes = frame_header_bytes(log->count);
	frame->written = false;
	atomic_set(&frame->users, 1);
	set_extent(frame, segment_nr, segment_address(&vol->geo, segment_nr) + vol->log_offset,
		   frame->room);

	*header = (struct disk_frame){
		.previous_address = cpu_to_le64(log->first_address),
		.previous_count = cpu_to_le16(log->count),
	};
	memcpy(header->previous, log->items, log->count * sizeof(log->items[0]));
	log->count = 0;
	log->first_address = frame->address + frame->bytes;
	log->open = frame;
}

int log_make_room(struct log *log, u32 count, u32 bytes)
{
	struct volume *vol = &log->ledger->vol;

	if (log->open && log->count + count <= DISK_FRAME_ENTRIES &&
	    log->open->bytes + bytes <= log->open->room)
		return 0;

	log_close(log);
	if (log->open || list_empty(&log->free))
		return -EAGAIN;
	if (log->at < vol->log_count &&
	    vol->log_offset + frame_header_bytes(log->count) + bytes > vol->geo.segment_bytes) {
		log->at++;
		vol->log_offset = 0;
	}
	if (log->at == vol->log_count)
		return -ENOSPC;
	open_frame(log);
	return 0;
}

u32 log_place(struct log *log, const struct disk_item *item)
{
	u32 offset = log->open->bytes;

	log->open->bytes += entry_bytes(item->descriptor);
	log->items[log->count++] = *item;
	return offset;
}

/* Life cycle */

void log_reset(struct log *log, u32 at)
{
	log->at = at;
	log->written = log->ledger->vol.next_frame - 1;
	log->durable = log->written;
	log->count = 0;
	log->first_address = 0;
}

static size_t extra_bytes(const struct log *log)
{
	return (LOG_FRAMES - 1) * log->frame_bytes;
}

int log_grow(struct log *log)
{
	unsigned int i;

	if (log->extra)
		return 0;
	log->extra = runtime_alloc(log->ledger->rt, extra_bytes(log));
	if (!log->extra)
		return -ENOMEM;

	mutex_lock(&log->ledger->lock);
	for (i = 1; i < LOG_FRAMES; i++) {
		log->frames[i].data = log->extra + (i - 1) * log->frame_bytes;
		list_add_tail(&log->frames[i].link, &log->free);
	}
	wait_list_wake(log->ledger->rt, &log->room, 0);
	mutex_unlock(&log->ledger->lock);
	return 0;
}

void log_shrink(struct log *log)
{
	unsigned int i;
	bool unused;

	mutex_lock(&log->ledger->lock);
	unused = log->extra && list_empty(&log->unwritten);
	for (i = 1; unused && i < LOG_FRAMES; i++)
		list_del(&log->frames[i].link);
	mutex_unlock(&log->ledger->lock);
	if (!unused)
		return;
	runtime_free(log->ledger->rt, log->extra, extra_bytes(log));
	log->extra = NULL;
}

int log_init(struct log *log, struct block_map *map)
{
	struct runtime *rt = map->ledger->rt;
	struct log_frame *frame;

	log->ledger = map->ledger;
	log->map = map;
	log->frame_bytes = min_t(u32, LOG_FRAME_BYTES, rt->geo.segment_bytes);
	INIT_LIST_HEAD(&log->free);
	INIT_LIST_HEAD(&log->unwritten);
	wait_list_init(&log->room);
	wait_list_init(&log->synced);
	for (frame = log->frames; frame < log->frames + LOG_FRAMES; frame++) {
		frame->log = log;
		frame->segment_nr = DISK_NO_SEGMENT;
		mutex_init(&frame->lock);
	}

	log->base = runtime_alloc(rt, log->frame_bytes);
	log->frames[0].data = log->base;
	list_add(&log->frames[0].link, &log->free);
	return log->base ? 0 : -ENOMEM;
}

void log_exit(struct log *log)
{
	runtime_free(log->ledger->rt, log->extra, extra_bytes(log));
	runtime_free(log->ledger->rt, log->base, log->frame_bytes);
}
