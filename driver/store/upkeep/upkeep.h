/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The upkeep: all that changes the trees. It runs in one work item, which is
 * therefore their owner, and sleeps as it likes. Its files, each after its callers:
 *
 *   background.c  what the owner does next
 *   errand.c      how a control call has the owner do something
 *   rest.c        repacking that nobody asks for: cold data, and trapped space
 *   pace.c        how work that can wait gives way
 *   resize.c      a new size of the disk
 *   sweep.c       scrubs and recompression
 *   share.c       storing equal grains once
 *   repack.c      encoding stored grains anew
 *   pass.c        a walk over the block map, and reading its records
 *   room.c        winning free segments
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

#include "driver/store/format/record.h"
#include "driver/store/io/datapath.h"
#include "driver/store/meta/fold.h"

#define CLEANER_VICTIMS		128

struct upkeep;

/* Records go to vol.move_segment. The tree learns of them once they are written. */
struct mover {
	u32 offset;			/* of the next frame within that segment */
	struct live_change changes[STORE_MAP_PAGE_GRAINS];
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

/* A pass goes through the block map in order, a step at a time. */
struct pass {
	/* Whether to go below the pointer to page @key. NULL takes all. */
	bool (*wants)(struct upkeep *u, const struct pass *pass, u64 key,
		      const struct disk_pointer *pointer);
	/* Gets the tree's entries. Returns how many grains it has read, or an error. */
	int (*visit)(struct upkeep *u, struct pass *pass, struct grain_range cluster,
		     const struct disk_map_entry *entries);
	struct codec_workspace *workspace;	/* NULL borrows a worker's */

	u64 grain_nr;			/* the next to look at */
	u64 done_grains;
	u64 errors;
	unsigned int waited_ticks;	/* for reads, since a step last met no error */
	u64 read_start, read_end;	/* what this step has of the disk */
};

#define PASS_STATE_BYTES	(2 * DISK_PAGE_BYTES)

/* The parts of the owner's buffer that a step of a pass uses. */
struct pass_buffers {
	u8 *read;
	u8 *decoded;			/* one record's data */
	u8 *gathered;			/* one cluster's */
	union disk_page *page;
	u8 *frame;			/* new records, for the mover */
	void *state;			/* PASS_STATE_BYTES, for what is too large for the stack */
};

enum repack_goal {
	REPACK_ALL,			/* that these codecs have not tried */
	REPACK_LOOSE,			/* that is not at rest */
	REPACK_TRAPPED,			/* only the survivors of records that trap space */
	REPACK_TIGHT,			/* the same, with their neighbours */
};

struct repack {
	struct pass pass;
	enum repack_goal goal;
	struct codec_list codecs;
	bool only_cold;
	u8 least_gain;			/* of a leaf, for the last two goals */

	bool changed;
	u64 rewritten_grains;
	u64 saved_bytes;

	/* Within one step. */
	u64 sequence;
	u32 marks;
	u32 unwritten;			/* bytes of new records */
};

struct sweep_status {
	enum store_sweep kind;
	enum store_sweep_state state;
	u64 total_grains;
	u64 done_grains;
	u64 rewritten_grains;
	u64 saved_bytes;
	u64 errors;
};

struct sweep {
	struct sweep_status status;
	struct repack repack;		/* a scrub uses only its pass */
	u32 zone;			/* of the space map, after the last grain */
	unsigned int saved_tick;	/* when a checkpoint last took down how far a scrub is */
};

/* What store_share() has yet to do, and what it has done. */
struct share_order {
	struct store_share_range ranges[STORE_MAX_SHARE_RANGES];
	unsigned int count;
	unsigned int done;
	bool dry_run;
	bool committed;			/* for its sake: what is hidden now is being written */
	struct store_share_result result;
};

enum loan_state {
	LOAN_NONE,
	LOAN_ASKED,
	LOAN_ANSWERED,
};

/* A workspace for long records is large. So it is allocated on demand, and not by the owner. */
struct workspace_loan {
	struct work_struct work;
	enum loan_state state;			/* under the ledger's lock, as is the next */
	struct codec_workspace *workspace;	/* NULL if there was no memory */
	unsigned int asked_tick;
	unsigned int used_tick;
};

struct rest {
	struct workspace_loan loan;
	unsigned int now;		/* the tick */
	unsigned int aged_tick;

	struct repack cold;
	bool cold_runs;
	unsigned int cold_tick;		/* when the next may begin */

	struct repack reclaim;
	bool reclaim_runs;
	bool reclaim_thorough;		/* the last pass won nothing, so this one tries all */
	u64 reclaim_sees;		/* trapped bytes in the tree when that began */
	u64 reclaimed_generation;	/* in which nothing more is to be won */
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
	struct store_growth growth;
	struct codec_workspace *workspace;	/* belongs to run(), if that begins */
	struct share_order *order;	/* is copied too, and back when it is done */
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
	struct workqueue_struct *memory_wq;	/* the top layer's, where work may wait for memory */
	struct work_struct work;
	char host_name[STORE_HOST_BYTES];

	/* The owner's. No step leaves anything in the two buffers for a later one. */
	u8 *buffer;			/* at least one segment and two pages */
	struct pass_buffers parts;	/* of that */
	u8 *ends;			/* two pages, for the ends of the disk */
	struct volume next;		/* the checkpoint that is being written */
	bool advanced;			/* the last one took in entries, or closed or freed a segment */
	bool repacked;			/* repacking has changed the tree since the last one */
	u64 rehome_leaf;		/* where a shrink goes on moving map pages */
	struct mover mover;
	struct cleaner cleaner;
	struct trimmer trimmer;
	struct sweep sweep;
	struct rest rest;
	struct pace pace;

	/* Under the ledger's lock. */
	bool running;
	bool stopping;			/* it only runs errands */
	bool wants_ticks;		/* it has work that waits for a time */
	u64 own_sequences;		/* numbers that repacking has taken */
	u64 written_at_tick;
	unsigned int ticks;
	unsigned int quiet_ticks;	/* since anything was written */
	unsigned int stale_ticks;	/* since the last checkpoint */
	u64 growth_told;		/* the kinds that are due, as the host was last told */
	struct sweep_status sweep_shown;
	struct errand errand;
	enum errand_state errand_state;
	bool errand_interrupted;
	int errand_result;
	struct store_error errand_why;	/* the owner's while the errand runs */
	struct share_order errand_order;	/* the same */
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

/* rest.c */

void rest_prepare(struct upkeep *u);
void rest_release(struct upkeep *u);
/* These two need the ledger's lock. Resetting forgets the passes under way. */
void rest_reset(struct upkeep *u);
bool rest_wants_ticks(struct upkeep *u);
/* Keeps up with the clock. Comes before each step. */
void rest_tend(struct upkeep *u);
/* These return 1 if they have taken a step, 0 if there is none to take now, or an error. */
int __must_check rest_reclaim(struct upkeep *u);
int __must_check rest_cold(struct upkeep *u);
/* Goes through the whole volume at once, for an errand. -ENOSPC if it lacks free segments. */
int __must_check rest_all(struct upkeep *u, enum repack_goal goal, struct codec_workspace *workspace);

/* pace.c */

void pace_init(struct upkeep *u);
/* Forgets the requests so far. */
void pace_reset(struct upkeep *u);
/* Begins a rest, and returns true, if the requests since the last call have earned one. */
bool pace_give_way(struct upkeep *u);

/* resize.c: as store_resize_physical(). */
int __must_check resize_physical(struct upkeep *u, u64 disk_bytes, struct store_error *why);

/* sweep.c */

/* Takes over @workspace, also if it fails. */
int __must_check sweep_start(struct upkeep *u, enum store_sweep kind,
			     const struct codec_list *codecs, struct codec_workspace *workspace,
			     struct store_error *why);
/* Takes up the scrub that the checkpoint names, unless a sweep is running. */
void sweep_resume(struct upkeep *u);
int __must_check sweep_step(struct upkeep *u);
/* Commits that a scrub has begun, moved on or ended, if the volume can keep that now. */
int __must_check sweep_save(struct upkeep *u);
void sweep_end(struct upkeep *u, enum store_sweep_state state);
/* Neither upkeep is running. */
void sweep_inherit(struct upkeep *u, struct upkeep *old);

/* share.c */

/*
 * Does some of @order, with a workspace for a whole cluster. -ENOSPC: it needs more room.
 * -EDQUOT: see volume_affords_sharing().
 */
int __must_check share_step(struct upkeep *u, struct share_order *order,
			    struct codec_workspace *workspace);

/* repack.c */

/* @workspace encodes a whole cluster. Without one, each grain gets a record of its own. */
void repack_start(struct repack *repack, enum repack_goal goal, struct codec_workspace *workspace);
bool repack_wants(struct upkeep *u, const struct repack *repack, u64 key,
		  const struct disk_pointer *pointer);
/* As pass_step(). -ENOSPC if no free segment is to be had. */
int __must_check repack_step(struct upkeep *u, struct repack *repack);
/* Sets the goal, and the codecs that the volume's settings give for it. */
void repack_aim(struct upkeep *u, struct repack *repack, enum repack_goal goal);
/* Has vol.recompress_tag stand for @codecs. */
void repack_take_tag(struct upkeep *u, const struct codec_list *codecs);

/* The parts of a step, for sharing. */

/* For new records. Take it before looking at what they replace. */
u64 repack_take_sequence(struct upkeep *u);
/* Whether the new @records decode, and cost less than *@gain. If so, takes their cost from that. */
bool __must_check repack_is_better(const struct upkeep *u, struct codec_workspace *workspace,
				   const u8 *records, u32 bytes, u32 *gain);
bool repack_has_room(const struct upkeep *u, u32 bytes);
int __must_check repack_write_out(struct upkeep *u, struct repack *repack);
/* With nothing unwritten. -ENOSPC if it can win no free segment. */
int __must_check repack_make_room(struct upkeep *u);

/* pass.c */

/* The room for @u->parts. With @buffer, also lays them out there. */
size_t pass_lay_out(struct upkeep *u, u8 *buffer);
u32 pass_frame_bytes(const struct geometry *geo);
/* Visits clusters until it has read about @data_bytes. Returns 1 at the end, 0, or an error. */
int __must_check pass_step(struct upkeep *u, struct pass *pass, u32 data_bytes);
/* Copies the @entries of a cluster to @view, with zeros for those that an overlay hides. */
void pass_view(struct upkeep *u, struct grain_range cluster, const struct disk_map_entry *entries,
	       struct disk_map_entry *view);
/*
 * Reads and verifies the record of @grains, a bit for each in the cluster, and decodes
 * it into @u->parts.decoded. Reads ahead, at most to grain @ahead of the same leaf. Counts and
 * reports a failure: -EBADMSG or -EIO.
 */
int __must_check pass_load(struct upkeep *u, struct pass *pass, struct grain_range cluster,
			   u32 grains, u64 ahead, const struct disk_entry **record);
/* As tree_try_read(), with patience. */
int __must_check pass_read_page(struct upkeep *u, struct pass *pass, struct page_query query);
/* Nothing may sleep between these two. */
struct codec_workspace *pass_get_workspace(struct upkeep *u, const struct pass *pass,
					   struct codec_tools **borrowed);
void pass_put_workspace(struct codec_tools *borrowed);

/* room.c: one round of cleaning and a checkpoint. Returns whether it changed anything, or an error. */
int __must_check room_make(struct upkeep *u);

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

/* What a resize or an upgrade adds to a checkpoint. */
struct checkpoint_steps {
	/* If set, may take and free homes. */
	int (*move_pages)(struct upkeep *u);
	/* If set, makes the space map and the ledger describe a disk of @disk_bytes. */
	int (*resize)(struct upkeep *u, u64 disk_bytes);
	u64 disk_bytes;
	/* If not 0, the format version that both superblocks get. */
	u32 version;
};

/* Whether writes stand still until the next one. */
bool checkpoint_is_awaited(struct upkeep *u);
/* @steps may be NULL. A failure degrades the volume. */
int __must_check checkpoint_write(struct upkeep *u, const struct checkpoint_steps *steps);

/* mover.c */

/* Where the records lie in a buffer for mover_write(), which needs two pages after them. */
#define MOVER_OFFSET	sizeof(struct disk_frame)

/* Whether @bytes of records can be written without taking a segment. */
bool mover_has_room(const struct upkeep *u, u32 bytes);
/*
 * Writes @bytes of records whose grains the tree has, and points the tree at them. They
 * are copies, or else those of @repack. May take one segment, which the caller has seen to.
 */
int __must_check mover_write(struct upkeep *u, u8 *buffer, u32 bytes, const struct repack *repack);
/* A bit for each grain of its cluster whose entry may name this record. */
u32 mover_candidates(const struct geometry *geo, const struct disk_entry *record);
struct live_batch mover_batch(struct upkeep *u);
/* Gives up the rest of the segment. */
int __must_check mover_close(struct upkeep *u);

/* trim.c: discards up to @runs runs of free segments on the disk below. */
int __must_check trim_free_segments(struct upkeep *u, unsigned int runs);

/* reread.c: after a read has failed, sleeps until it is worth another try, or returns false. */
bool __must_check reread_wait(struct upkeep *u, unsigned int *waited_ticks);

#endif
