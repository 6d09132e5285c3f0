/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The log: frames that are filled in memory and written in order.
 *
 *   append.c  one change goes into a frame and into the map, in one step
 *   frame.c   frames from their opening to their flush
 *   replay.c  reading the log after a crash
 *
 * The ledger's lock guards struct log, and functions need it unless they say otherwise.
 */
#ifndef DM_LZW_LOG_LOG_H
#define DM_LZW_LOG_LOG_H

#include "driver/store/meta/map.h"

#define LOG_FRAMES		8
#define LOG_FRAME_BYTES		SZ_256K

struct log_frame {
	struct async_io write;
	struct list_head link;
	struct log *log;
	u8 *data;
	u64 number;
	u32 bytes;
	u32 room;
	atomic_t users;		/* one while it is open, and one for each copy into it */
	bool syncing;		/* it is written with FUA, in place of a flush */
	bool written;

	/* For reads, which do not take the ledger's lock. Changed under both. */
	struct mutex lock;
	u32 segment_nr;		/* or DISK_NO_SEGMENT; may be looked at without either */
	u64 address;
	u64 end;
};

/* Its position is in the ledger: next_frame, log_segments[at] and log_offset. */
struct log {
	struct ledger *ledger;
	struct block_map *map;
	u32 frame_bytes;
	u8 *base;		/* for the first frame */
	u8 *extra;		/* for the others; an idle volume gives it back */
	struct log_frame frames[LOG_FRAMES];

	struct list_head free;
	struct list_head unwritten;	/* by number */
	struct log_frame *open;		/* frame next_frame - 1, while it is being filled */
	u32 at;				/* log_count when there is no segment left */
	struct wait_list room;		/* woken when a frame is free, and by a checkpoint */

	u64 written;			/* all frames up to this one are on the disk */
	u64 durable;			/* and these have been flushed */
	struct async_io flush;
	u64 flush_covers;
	bool syncing;			/* a flush, or a write with FUA, is in flight */
	bool sync_held;			/* by a commit, which flushes the disk itself */
	struct wait_list synced;	/* woken when any of these has changed */

	/* The newest frame's list, which the one after it repeats. */
	struct disk_item items[DISK_FRAME_ENTRIES];
	u32 count;
	u64 first_address;

	/* How it calls for a checkpoint. */
	struct workqueue_struct *upkeep_wq;
	struct work_struct *upkeep_work;
	bool checkpoint_awaited;
	bool reclaim_awaited;		/* a write waits for trapped space */

	/* What the owner tells it. */
	bool awaits_epoch;		/* no frame may be opened yet */
	bool paused;			/* the same, and all its segments may be replaced */
	bool starved;			/* the last checkpoint could give it nothing */
	bool stuck_retry_due;		/* stuck segments are about to be tried again */
	u64 trapped_tried;		/* so many trapped bytes could not be won back just now */
	u64 sequence_floor;		/* repacking has used the number before it */
	u32 segments_given;		/* by the last checkpoint */
	u64 checkpoint_sequence;	/* the next sequence number, as of that one */
};

/* append.c. These take the locks themselves. */

/* How far a change may go on a volume that is nearly full. */
enum log_admission {
	LOG_RESERVED,		/* it was promised room, or is never refused */
	LOG_TENTATIVE,		/* it must fit as it is */
	LOG_VITAL,		/* the same, with CLAIM_VITAL */
	LOG_ZEROING,		/* it zeroes a part of a packed record's grain */
};

/*
 * Logs the entries of one group, which are for consecutive grains, or one run. -EAGAIN:
 * wait. -ENOSPC: no room. -ESTALE: they need new sequence numbers. Also fails as
 * map_lookup() and runtime_write_error() do.
 */
int __must_check log_append_group(struct log *log, struct disk_entry *const *entries,
				  u32 count, enum log_admission admission, struct wait_point *wait);
/* The same for zeros within one leaf. Logs nothing if they are zeros already. */
int __must_check log_append_zeros(struct log *log, u64 grain_nr, u32 grains,
				  struct wait_point *wait);

/* These two need the lock. */

/* Half of something that the last checkpoint gave is used, so writes need not stop for the next. */
bool log_checkpoint_due(const struct log *log);
void log_await_checkpoint(struct log *log);

/* frame.c */

/* These four need no lock. If log_init() fails, log_exit() is still due. */
int __must_check log_init(struct log *log, struct block_map *map);
void log_exit(struct log *log);
/* One at a time. Shrinking does nothing while a frame is in use. */
int __must_check log_grow(struct log *log);
void log_shrink(struct log *log);

/* Starts at the position in the ledger, in its segment @at. All frames are written. */
void log_reset(struct log *log, u32 at);

/*
 * Makes room in one frame for @count entries of @bytes in all. -EAGAIN: all frames
 * are in use. -ENOSPC: all segments are.
 */
int __must_check log_make_room(struct log *log, u32 count, u32 bytes);
/* After that, takes the place for one entry. Returns where in log->open it goes. */
u32 log_place(struct log *log, const struct disk_item *item);

/* A frame is written once it is closed and all have put it. Putting needs no lock. */
static inline struct log_frame *log_get_frame(struct log *log)
{
	atomic_inc(&log->open->users);
	return log->open;
}

void log_put_frame(struct log_frame *frame);

/* Closes the open frame, if there is one. Returns the number of the last frame. */
u64 log_close(struct log *log);
/* The same, for a caller who goes on to log_sync(). */
u64 log_close_to_sync(struct log *log);
/* Returns 0 if the frames up to @number are durable. Otherwise sees to it, and gives -EAGAIN. */
int __must_check log_sync(struct log *log, u64 number, struct wait_point *wait);

/* Needs no lock. Whether the record at @address is not on the disk yet; if so, copies it @to. */
bool log_peek(struct log *log, u64 address, u32 bytes, void *to);

/* replay.c */

struct log_replay {
	u8 *buffer;		/* one segment and one page */
	bool salvage;		/* for a repair: go on past what cannot be read */

	u64 lost_frames;	/* that a salvage had to skip */
};

/* Replays the log after the ledger's checkpoint into the active overlay. Sleeps; takes locks. */
int __must_check log_replay(struct log *log, struct log_replay *replay, struct store_error *why);

#endif
