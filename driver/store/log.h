/* SPDX-License-Identifier: GPL-2.0 */
/* The log: frames that are filled in memory and written in order. All functions need the lock. */
#ifndef DM_LZW_LOG_H
#define DM_LZW_LOG_H

#include "driver/store/entry.h"
#include "driver/store/worker.h"

#define LOG_FRAMES		8
#define LOG_FRAME_BYTES		SZ_256K

struct log_frame {
	struct async_io write;
	u8 *data;
	u64 address;
	u32 bytes;
	u32 room;
	bool written;
};

/* Its position is in struct volume: next_frame, log_segments[at] and log_offset. */
struct log {
	struct log_frame frames[LOG_FRAMES];	/* by number, round and round */
	u8 *data;
	u32 frame_bytes;
	bool open;		/* frame next_frame - 1 is being filled */
	bool paused;		/* by the owner, who may then replace all its segments */
	u32 at;			/* log_count when there is no segment left */
	u64 written;		/* all frames up to this one are on the disk */
	u64 durable;		/* and these have been flushed */

	/* The newest frame's list, which the one after it repeats. */
	struct disk_item items[DISK_FRAME_ENTRIES];
	u32 count;
	u64 first_address;
};

void log_reset(struct store *s);

/*
 * Makes room in one frame for @entries of @bytes in all, which may need @homes.
 * -EAGAIN: park on s->progress. -ENOSPC: the cleaner cannot make room.
 */
int __must_check log_reserve(struct store *s, u32 entries, u32 bytes, u32 homes);
/* After log_reserve(), under the same hold of the lock. Returns the entry's address. */
u64 log_append(struct store *s, const struct disk_entry *entry);
/* Starts to write the open frame. Returns the number of the last frame. */
u64 log_close(struct store *s);
/* The record at @address, if its frame is not on the disk yet; else NULL. */
const void *log_peek(struct store *s, u64 address, u32 bytes);

static inline __le32 log_list_checksum(const struct geometry *geo, const struct disk_item *items,
				       u32 count)
{
	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_LIST, items, count * sizeof(*items)));
}

#endif
