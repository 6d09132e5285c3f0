/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The store's state, and the contracts of the files that have no header.
 *
 * Two kinds of thread work on it. Workers serve requests and never sleep but on
 * the lock. The owner, which is the background work or a control call, changes
 * the trees and writes checkpoints, and sleeps as it likes. It holds the lock
 * too, but drops it whenever it waits or computes.
 *
 * Lock order:
 *	control		one resize at a time
 *	owner		the trees' content, the space map, the cleaner, the sweep
 *	lock		everything in struct store that names no other
 *	inbox_lock	see struct scheduler
 *
 * The geometry and all buffers are fixed by store_create(), and need no lock.
 */
#ifndef DM_LZW_INTERNAL_H
#define DM_LZW_INTERNAL_H

#include <linux/mutex.h>

#include "driver/store/cleaner.h"
#include "driver/store/job.h"
#include "driver/store/log.h"
#include "driver/store/map.h"
#include "driver/store/space.h"
#include "driver/store/tree.h"

struct store_queue {
	struct list_head requests;
	bool stalled;		/* the first waits for the release of any group */
};

/* A flush's ticket is first a group's ticket, and then a frame's number. */
struct flush_queue {
	struct list_head for_groups;
	struct list_head for_frames;
	struct async_io io;
	u64 covered;
	bool in_flight;
	bool held;		/* by a commit, which flushes the disk itself */
	u64 writes;		/* since the last flush, and */
	u64 writes_before;	/* between the last two */
};

struct background {
	struct workqueue_struct *wq;
	struct work_struct work;
	struct delayed_work tick;
	struct store_worker tools;	/* the owner's codec workspace and scratch block */

	bool requested;		/* somebody waits for a checkpoint */
	bool advanced;		/* the last one took in entries, or closed or freed a segment */
	bool starved;		/* it did not, and could give the log nothing */
	bool retry_due;		/* it is time to try stuck segments again */
	bool untidy;		/* there may be segments worth cleaning when idle */
	u32 log_given;		/* segments that the last checkpoint left the log */
	u64 sequence;		/* the next number, as of the last checkpoint */
	u64 home_budget;	/* pairs that the overlays may need */
	u64 requests;		/* ever admitted, and */
	u64 requests_at_tick;	/* how many at the last tick */
	u64 written_at_tick;
	unsigned int quiet_ticks;	/* since anything was written */
	unsigned int stale_ticks;	/* since the last checkpoint */
	unsigned int ticks;
	bool idle;		/* no request came between the last two ticks */
};

struct sweep {
	struct codec_list codecs;
	u64 block_nr;		/* the next to look at */
	u32 zone;		/* of the space map, after the last block */
	u64 requests;		/* background.requests when it last had to give way */
	bool waiting;		/* for the next tick */
};

struct store {
	struct store_host *host;
	struct store_options options;
	struct mutex control;
	struct mutex owner;
	struct mutex lock;

	enum store_mode mode;
	bool stopping;
	bool loaded;		/* memory holds a replayed volume, not just a checkpoint */
	bool miscounted;	/* the replay met a map page that cannot be read */
	bool salvage;		/* for repair: replay past what cannot be read */
	u64 salvaged_frames;	/* that it had to skip */

	struct volume vol;	/* as it is now; but the generation is the last durable */
	struct volume next;	/* the owner's: the checkpoint that is being written */
	u8 *pages;		/* the owner's: two pages for the ends of the disk */
	u8 *control_block;	/* one block, for the holder of @control */
	bool short_of_memory;

	struct scheduler sched;
	/* Woken when a frame, a page write, the last old reader or a checkpoint ends. */
	struct list_head progress;
	struct store_queue reads;
	struct store_queue writes;
	struct flush_queue flush;
	struct group_cache cache;
	struct job_pool jobs;
	struct log log;
	struct block_map map;
	struct tree_cache trees;
	struct space_map space;
	struct mover mover;
	struct cleaner cleaner;
	struct background background;
	struct sweep sweep;
	u64 rehome_leaf;	/* where a shrink goes on moving map pages */

	struct store_info stats;	/* its counters, the state of space, and the sweep */
};

/* store.c: as store_create(), but for a repair that has made up @vol itself. Needs no lock. */
int __must_check store_create_from(struct store **store, struct store_host *host,
				   const struct store_options *options, const struct volume *vol,
				   struct store_error *why);

/* Unless a comment says otherwise, a function here needs the lock. */

/* status.c */

__printf(3, 4) void store_report(struct store *s, enum store_report level, const char *fmt, ...);
/* Counts and reports a record that is damaged (-EBADMSG) or cannot be read. */
void store_report_block(struct store *s, u64 block_nr, const struct disk_map_entry *mapped,
			int error);
/* Turns a writable store read-only for good. Everything that waits is woken. */
__printf(2, 3) void store_degrade(struct store *s, const char *fmt, ...);
void store_event(struct store *s);
/* Record bytes that writes may still add, reservations aside. */
u64 store_available(const struct store *s);
/* The emergency is over: half a reserve is free besides the whole of it. */
bool reserve_can_close(const struct store *s);
/* Follows up on a change to the map: the state of space, flushes, the background. */
void store_changed(struct store *s);
void store_refused_write(struct store *s);

static inline u32 store_pending_homes(const struct store *s)
{
	return s->map.active.homes + s->map.frozen.homes;
}

/* request.c */

static inline struct store_request *queue_pop(struct store_queue *queue)
{
	struct store_request *request;

	request = list_first_entry(&queue->requests, struct store_request, task.link);
	list_del(&request->task.link);
	return request;
}

/* After a step: ends the request, or queues it for the next. */
void request_continue(struct store *s, struct store_request *request, int error);
/* Waits as cache_claim() says. */
void request_wait_for_group(struct store *s, struct store_request *request, struct group *holder);
void flush_advance(struct store *s);

/* read.c, write.c, writeback.c: the workers' sources. A _next() drops the lock to copy. */

bool read_ready(struct store *s);
void read_next(struct store_worker *worker);
bool write_ready(struct store *s);
void write_next(struct store_worker *worker);
bool writeback_ready(struct store *s);
void writeback_next(struct store_worker *worker);

/* discard.c: takes the request's next step, unless that covers a group only in part. */
bool discard_groups(struct store *s, struct store_request *request);

/* background.c */

/* Take and drop both the owner's mutex and the lock. */
void store_own(struct store *s);
void store_disown(struct store *s);
void background_init(struct store *s);
void background_start(struct store *s);
/* Needs neither lock; s->stopping is set. */
void background_stop(struct store *s);
/* Starts the background work if a checkpoint is due. */
void background_check(struct store *s);
void background_request(struct store *s);
void background_kick(struct store *s);

/* The rest sleep, and are for the owner. */

/* checkpoint.c. A failure degrades the store. */

int __must_check checkpoint_write(struct store *s);
/* The same, and the volume then spans @disk_bytes; what that cuts off is empty. */
int __must_check checkpoint_resize(struct store *s, u64 disk_bytes);
/* Free segments that a checkpoint does not give to the log. */
u32 checkpoint_kept_segments(const struct store *s);

/* recovery.c: replays the log after the checkpoint in s->vol into the active overlay. */
int __must_check recovery_replay(struct store *s, struct store_error *why);

/* resize.c */

/* While shrinking: moves some map pages below the limit. */
int __must_check resize_move_pages(struct store *s);
/* Makes the space map and s->vol describe a disk of @disk_bytes. */
int __must_check resize_space(struct store *s, u64 disk_bytes);

/* sweep.c */

/* Whether a sweep is running and need not give way. Does not sleep. */
bool sweep_ready(struct store *s);
/* -EAGAIN: it needs a free segment first. */
int __must_check sweep_step(struct store *s);
void sweep_end(struct store *s, enum store_sweep_state state);

/* control.c: refuses a change if the store is not writable. */
int __must_check control_check(struct store *s, struct store_error *why);
/* Writes a checkpoint, or says why not. */
int __must_check control_commit(struct store *s, struct store_error *why);

#endif
