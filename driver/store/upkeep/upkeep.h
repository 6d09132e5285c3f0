/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The upkeep: all that changes the trees. It runs in one work item, which is
 * therefore their owner, and sleeps as it likes. Its files, each after its callers:
 *
 *   background.c  what the owner does next
 *   errand.c      how a control call has the owner do something
 *   pace.c        how work that can wait gives way
 *   resize.c      a new size of the disk
 *   sweep.c       scrubs and recompression
 *   cleaner.c     emptying segments
 *   victims.c     choosing them
 *   checkpoint.c  a checkpoint
 *   mover.c       writing moved records
 *   trim.c        discarding free segments below
 *   reread.c      whether to try a failed read again
 *
 * Functions are for the owner and take their own locks, unless they say otherwise.
 */
#ifndef DM_LZW_UPKEEP_UPKEEP_H
#define DM_LZW_UPKEEP_UPKEEP_H

#include "driver/store/io/datapath.h"
#include "driver/store/meta/fold.h"

#define CLEANER_VICTIMS		64

struct upkeep;

/* Records go to vol.move_segment. The tree learns of them once they are written. */
struct mover {
	u32 offset;			/* of the next frame within that segment */
	struct live_change freed[STORE_MAP_PAGE_BLOCKS];
};

struct victim {
	u32 segment_nr;
	u64 score;
};

struct cleaner {
	u32 cursor;			/* the zone where the next sample begins */
	u32 stuck_cursor;		/* the segment where the next retry begins */
	struct victim victims[CLEANER_VICTIMS];	/* the best first */
	unsigned int nr_victims;
	unsigned int waited_ticks;	/* for reads, since a segment was last read whole */
	bool gave_up;			/* in the round that the checkpoint under way ends */
	bool untidy;			/* there may be segments worth cleaning when idle */
};

struct trimmer {
	u32 cursor;
	bool wanted;			/* something may be left to trim */
	bool again;			/* the pass under way may have missed something */
};

struct sweep_status {
	enum store_sweep kind;
	enum store_sweep_state state;
	u64 total_blocks;
	u64 done_blocks;
	u64 rewritten_blocks;
	u64 saved_bytes;
	u64 errors;
};

/* What a sweep needs while it runs. */
struct sweep_memory {
	struct codec_tools tools;
	u8 *buffer;
};

struct sweep {
	struct sweep_status status;
	struct sweep_memory memory;
	struct codec_list codecs;
	u64 block_nr;			/* the next to look at */
	u32 zone;			/* of the space map, after the last block */
	u32 unwritten;			/* bytes of new records that the mover has not had */
	unsigned int waited_ticks;	/* for reads, since a step last met no error */
};

struct pace {
	u64 requests;			/* as last counted */
	u64 debt_ms;
	struct delayed_work rest;
	bool resting;			/* under the ledger's lock */
};

/* What a control call wants done. It is copied, since its caller may stop waiting. */
struct errand {
	int (*run)(struct upkeep *u, const struct errand *errand, struct store_error *why);
	u64 number;
	struct codec_list codecs;
	struct sweep_memory memory;	/* belongs to run(), if that begins */
	void *context;			/* only with @to_the_end */
	bool to_the_end;		/* the caller waits even while there is a fault */
	bool begun;			/* a result */
};

enum errand_state {
	ERRAND_NONE,
	ERRAND_POSTED,
	ERRAND_RUNNING,
	ERRAND_ABANDONED,		/* running, and nobody waits for it */
	ERRAND_DONE,
};

struct upkeep {
	/* Fixed by upkeep_init(). */
	struct runtime *rt;
	struct ledger *ledger;
	struct trees *trees;
	struct space_map *space;
	struct block_map *map;
	struct log *log;
	struct datapath *path;
	struct workqueue_struct *wq;
	struct work_struct work;
	char host_name[STORE_HOST_BYTES];

	/* The owner's. No step leaves anything in the two buffers for a later one. */
	u8 *buffer;			/* one segment and two pages */
	u8 *ends;			/* two pages, for the ends of the disk */
	struct volume next;		/* the checkpoint that is being written */
	bool advanced;			/* the last one took in entries, or closed or freed a segment */
	u64 rehome_leaf;		/* where a shrink goes on moving map pages */
	struct mover mover;
	struct cleaner cleaner;
	struct trimmer trimmer;
	struct sweep sweep;
	struct pace pace;

	/* Under the ledger's lock. */
	bool running;
	bool stopping;			/* it only runs errands */
	bool wants_ticks;		/* it has work that waits for a time */
	u64 written_at_tick;
	unsigned int ticks;
	unsigned int quiet_ticks;	/* since anything was written */
	unsigned int stale_ticks;	/* since the last checkpoint */
	struct sweep_status sweep_shown;
	struct errand errand;
	enum errand_state errand_state;
	bool errand_interrupted;
	int errand_result;
	struct store_error errand_why;	/* the owner's while the errand runs */
	struct wait_list errand_changed;
};

/* background.c. These are for the top layer, which is the owner while the upkeep does not run. */

/* If it fails, upkeep_exit() is still due. */
int __must_check upkeep_init(struct upkeep *u, struct datapath *path, struct space_map *space);
void upkeep_exit(struct upkeep *u);
/* Returns once a writable volume has begun a new epoch, or cannot for now. */
void upkeep_start(struct upkeep *u);
/* Ends with a checkpoint that closes the volume, if that is writable. */
int __must_check upkeep_stop(struct upkeep *u);
/* Needs the ledger's lock. */
void upkeep_tick(struct upkeep *u);

static inline void upkeep_kick(struct upkeep *u)
{
	queue_work(u->wq, &u->work);
}

/* errand.c */

/* For anybody but the owner. Fails, and does not wait, while there is a fault. */
int __must_check errand_call(struct upkeep *u, struct errand *errand, struct store_error *why);
/* Runs the errand that is posted, if any. */
void errand_run_posted(struct upkeep *u);
/* Lets the errand's caller look at the host, and says whether it wants the errand cut short. */
bool errand_interrupted(struct upkeep *u);
/* For anybody: says why the volume takes no change now, or returns 0. */
int __must_check upkeep_check_writable(struct runtime *rt, struct store_error *why);

/* pace.c */

void pace_init(struct upkeep *u);
/* Forgets the requests so far. */
void pace_reset(struct upkeep *u);
/* Begins a rest, and returns true, if the requests since the last call have earned one. */
bool pace_give_way(struct upkeep *u);

/* resize.c: as store_resize_physical(). */
int __must_check resize_physical(struct upkeep *u, u64 disk_bytes, struct store_error *why);

/* sweep.c */

/* These two are for anybody. */
int __must_check sweep_memory_create(struct runtime *rt, struct sweep_memory *memory);
void sweep_memory_destroy(struct runtime *rt, struct sweep_memory *memory);
/* Takes over @memory, also if it fails. */
int __must_check sweep_start(struct upkeep *u, enum store_sweep kind,
			     const struct codec_list *codecs, struct sweep_memory memory,
			     struct store_error *why);
/* -EAGAIN: it needs a free segment first. */
int __must_check sweep_step(struct upkeep *u);
/* Writes the new records that it holds. Nothing else may change the tree before that. */
int __must_check sweep_commit(struct upkeep *u);
void sweep_end(struct upkeep *u, enum store_sweep_state state);
/* Neither upkeep is running. */
void sweep_inherit(struct upkeep *u, struct upkeep *old);

static inline bool sweep_runs(const struct sweep *sweep, enum store_sweep kind)
{
	return sweep->status.state == STORE_SWEEP_RUNNING && sweep->status.kind == kind;
}

/*
 * cleaner.c. These return how many segments they have dealt with, or an error. The
 * next checkpoint frees those.
 */

/* Cleans the segments that pay best, below the ledger's limit, to win @goal. */
int __must_check cleaner_run(struct upkeep *u, u32 goal);
/* Cleans segments that are at least half garbage. */
int __must_check cleaner_tidy(struct upkeep *u);
/* Tries some stuck segments again. Counts only those that it empties. */
int __must_check cleaner_retry(struct upkeep *u);
/* Empties data segments beyond the limit into at most @most others. */
int __must_check cleaner_evacuate(struct upkeep *u, u32 most);

/* victims.c */

/* Fills in the cleaner's victims, each of which gains at least @least 255ths. */
int __must_check victims_choose(struct upkeep *u, u8 least);
/* How many segments the log is short of having enough ahead of it. */
u32 victims_shortfall(struct upkeep *u);

/* checkpoint.c */

/* What a resize adds to a checkpoint. */
struct checkpoint_steps {
	/* May take and free homes. */
	int (*move_pages)(struct upkeep *u);
	/* If set, makes the space map and the ledger describe a disk of @disk_bytes. */
	int (*resize)(struct upkeep *u, u64 disk_bytes);
	u64 disk_bytes;
};

/* @steps may be NULL. A failure degrades the volume. */
int __must_check checkpoint_write(struct upkeep *u, const struct checkpoint_steps *steps);
/* Free segments that a checkpoint does not give to the log. */
u32 checkpoint_kept_segments(const struct upkeep *u);

/* mover.c */

/* Where the records lie in a buffer for mover_write(), which needs two pages after them. */
#define MOVER_OFFSET	sizeof(struct disk_frame)

/* Whether @bytes of records can be written without taking a segment. */
bool mover_has_room(const struct upkeep *u, u32 bytes);
/*
 * Writes @bytes of records whose blocks the tree has, and points the tree at them.
 * They are copies, or else @recompressed. May take one segment, which the caller has seen to.
 */
int __must_check mover_write(struct upkeep *u, u8 *buffer, u32 bytes, bool recompressed);
/* Gives up the rest of the segment. */
int __must_check mover_close(struct upkeep *u);

/* trim.c: discards up to @runs runs of free segments on the disk below. */
int __must_check trim_free_segments(struct upkeep *u, unsigned int runs);

/* reread.c: after a read has failed, sleeps until it is worth another try, or returns false. */
bool __must_check reread_wait(struct upkeep *u, unsigned int *waited_ticks);

#endif
