/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The parts of the data path, each after those that call it.
 *
 *   submit.c     a request comes in
 *   window.c     a large read is fetched in one piece, and cut into parts
 *   read.c       a read takes what is cached, and fetches the rest
 *   discard.c    a discard of whole groups goes straight to the log
 *   write.c      a write goes into the cache
 *   writeback.c  dirty groups go from the cache to the log
 *   encode.c     grains become records
 *   fetch.c      records are read, and fill what groups lack
 *   decode.c     each is decoded once
 *   step.c       what follows a request's step
 *   flush.c      a flush waits for the groups, and then for the log
 *   order.c      what is written in order stays in order
 *   shard.c      a shard's lock and its jobs, and who is next
 *   cache.c      a shard's groups
 *   dirty.c      the dirty groups of all shards, and room for them
 *   request.c    a request's parts, and its end
 */
#ifndef DM_LZW_IO_IO_H
#define DM_LZW_IO_IO_H

#include "driver/store/format/record.h"
#include "driver/store/io/datapath.h"

#define JOB_GRAINS		48
#define JOB_WRITE_GRAINS	(CODEC_BATCH * DISK_RUN_GRAINS)
#define WINDOW_GRAINS		(STORE_LARGE_READ_BYTES / SZ_4K + 1)

enum sector_state {
	SECTOR_UNKNOWN,		/* not read yet */
	SECTOR_CLEAN,
	SECTOR_DIRTY,
	SECTOR_LOST,
};

/* The unit of the cache, and its own lock: whoever has claimed it may use its content. */
struct group {
	struct list_head hash_link;
	struct list_head link;		/* on lru, whole or tentative, unless claimed */
	struct list_head age_link;	/* on waiting or deferred */
	struct list_head dirty_link;	/* under the ledger's lock */
	u64 nr;
	u64 serial;			/* orders its first change against flushes; 0 if clean */
	/* The write that is not acknowledged until the group is known to fit. */
	struct store_request *tentative;
	unsigned int failures;		/* to log it, at one a tick */
	bool claimed;
	bool awaited;
	bool deferred;
	u8 *data[GROUP_MAX_GRAINS];	/* each with CODEC_SLACK */
	u8 state[GROUP_MAX_SECTORS];
};

/* The part of a request that falls in one group. */
struct span {
	u64 group_nr;
	u32 first;			/* sector within the group */
	u32 end;
};

/* One grain to bring into the cache. */
struct fetch {
	struct job *job;
	struct group *group;
	u32 grain;			/* within the group */
	u64 stored_nr;			/* its own number, or that of its shared grain */
	struct disk_map_entry mapped;	/* of that */
	const struct disk_entry *record;	/* NULL if it has none */
	bool unchanged;			/* the grain has been written with what it held */
	int error;			/* -EBADMSG for damage, or the disk's error */
	struct async_io read;		/* may cover the next fetches too; or has no bytes */
};

/* One grain to log. */
struct output {
	struct group *group;
	unsigned int group_index;	/* within the job */
	u32 grain;
	struct disk_entry *entry;	/* NULL once there is nothing to log for it */
	u64 sequence;
	bool begins_run;		/* it may share a record with the next two */
	bool in_run;			/* it does, and is not the first */
	bool is_noise;
	bool splits;			/* it takes its grain out of a packed record */
	bool saw_damage;		/* in its old record */
	bool only_zeros;		/* are what was written to it, and it was not shared */
};

/* A few claimed groups of one shard, and a buffer for their records. */
struct job {
	struct store_task task;
	struct io_shard *shard;
	struct store_request *request;	/* for a read; NULL for a writeback */
	void (*fetched)(struct store_worker *worker, struct job *job);
	int phase;			/* in which it counts as a fetcher; or -1 */

	u8 *buffer;
	u32 buffer_bytes;
	u32 low;			/* reads fill it from the start, and */
	u32 high;			/* all else from the end */

	struct group *groups[JOB_GRAINS];
	unsigned int nr_groups;
	unsigned int cursor;		/* the next group or fetch of the step that is under way */

	bool packs;			/* as the runtime had it when a writeback began */
	struct fetch fetches[JOB_GRAINS];
	unsigned int nr_fetches;
	struct fetch *leader;		/* whose read the next fetch may join */
	atomic_t nr_reads;		/* in flight */
	unsigned int retried;		/* fetches that have had their second try */

	struct output outputs[JOB_WRITE_GRAINS];
	unsigned int nr_outputs;
	int errors[JOB_WRITE_GRAINS];	/* of a writeback's groups */
	unsigned int nr_ended;		/* of those groups */
	u64 serial;			/* of the first, if its place in the log matters; or 0 */
};

/* What a large read has fetched for its parts. It does not change while they run. */
struct window_content {
	u64 first_grain;
	u32 nr_grains;
	struct disk_map_entry mapped[WINDOW_GRAINS];
	const struct disk_entry *records[WINDOW_GRAINS];	/* NULL if it is not there */
};

static inline struct store_request *request_of(struct store_task *task)
{
	return container_of(task, struct store_request, task);
}

/* The error that ended the task's last wait. */
static inline int take_error(struct store_task *task)
{
	int error = task->error;

	task->error = 0;
	return error;
}

static inline u64 group_grain(const struct geometry *geo, const struct group *group, u32 grain)
{
	return (group->nr << geo->group_shift) + grain;
}

static inline u64 group_leaf(const struct geometry *geo, u64 group_nr)
{
	return map_leaf(group_nr << geo->group_shift);
}

/* A bit for each enum sector_state that sectors @first to @end have. */
static inline unsigned int group_states(const struct group *group, u32 first, u32 end)
{
	unsigned int states = 0;

	while (first < end)
		states |= BIT(group->state[first++]);
	return states;
}

static inline unsigned int grain_states(const struct geometry *geo, const struct group *group,
					u32 grain)
{
	return group_states(group, grain * geo->grain_sectors, (grain + 1) * geo->grain_sectors);
}

static inline void group_set(struct group *group, u32 first, u32 end, enum sector_state state)
{
	while (first < end)
		group->state[first++] = state;
}

/* What is best encoded together. */
static inline unsigned int write_batch_grains(const struct geometry *geo)
{
	return geo->run_grains > 1 ? JOB_WRITE_GRAINS : 2 * CODEC_BATCH;
}

static inline bool group_is_stalled(const struct group *group)
{
	return group->failures > PATIENCE_TICKS;
}

/* Steps. Each is the function of a request's task, but for the shard's writeback. */

void window_step(struct store_worker *worker, struct store_task *task);
void read_step(struct store_worker *worker, struct store_task *task);
void discard_step(struct store_worker *worker, struct store_task *task);
void write_step(struct store_worker *worker, struct store_task *task);
void writeback_step(struct store_worker *worker, struct store_task *task);

/* window.c */

int __must_check windows_grow(struct datapath *path);
void windows_shrink(struct datapath *path);

/* encode.c: fills in the entries of the outputs whose groups have no error. */
void job_encode(struct job *job, struct codec_tools *tools, const struct codec_list *codecs);

/* decode.c. None needs a lock. */

/* It holds the worker's tools, and remembers the last record. */
struct decoder {
	struct datapath *path;
	struct codec_tools *tools;
	const struct disk_entry *record;
	int error;			/* of that */
	unsigned int blocks;		/* a bit for each of a run's that the scratch has */
	struct decoded_record *held;	/* which has it, if it is long */
};

struct decoder decoder_begin(struct store_worker *worker, struct datapath *path);
/* Lets go of the last record, but keeps the tools. */
void decoder_forget(struct decoder *decoder);
void decoder_end(struct decoder *decoder);
/*
 * Returns the grain's data without its masks, which is valid until the next call; or
 * NULL if the record is damaged. A plain record is decoded @to, if that is given.
 */
const u8 *decoder_grain(struct decoder *decoder, const struct disk_entry *record, u64 grain_nr,
			const struct disk_map_entry *mapped, u8 *to);
/* The same if a long record is still decoded, and else NULL. Put *@held after a success. */
const u8 *decoded_get(struct datapath *path, u64 grain_nr, const struct disk_map_entry *mapped,
		      struct decoded_record **held);
void decoded_put(struct decoded_record *held);

int __must_check decoded_init(struct datapath *path, u32 buffer_bytes);
void decoded_exit(struct datapath *path);
int __must_check decoded_grow(struct datapath *path);
void decoded_shrink(struct datapath *path);
void decoded_forget(struct datapath *path);

/* fetch.c. None needs a lock. */

/* The most buffer that fetching one grain takes, and that a new record takes. */
u32 fetch_bytes(const struct runtime *rt, bool packs);
u32 output_bytes(const struct geometry *geo);
void job_clear_fetches(struct job *job);
/*
 * Plans to fetch the grains of @group that have a bit in @grains. The job must
 * count as a fetcher. Plans nothing if it fails: as map_lookup() does, or with
 * -ENOBUFS if the job is full.
 */
int __must_check job_plan(struct job *job, struct group *group, unsigned int grains,
			  struct wait_point *wait);
/* Reads what was planned, and then calls @fetched; at once if there is nothing to read. */
void job_fetch(struct store_worker *worker, struct job *job,
	       void (*fetched)(struct store_worker *worker, struct job *job));
/*
 * Decodes into the sectors that were unknown. Those of a failed fetch stay so.
 * Without @keep they may too, and it then returns where the grain's data is.
 */
const u8 *fetch_decode(struct decoder *decoder, struct fetch *fetch, bool keep);
/* Counts and reports the fetches that failed. */
void job_report(const struct job *job);

static inline void *job_allocate(struct job *job, u32 bytes)
{
	job->high -= bytes;
	return job->buffer + job->high;
}

/* step.c: ends the request, or posts it for its next step. May be called under a shard's lock. */
void request_continue(struct store_request *request, int error);

/* flush.c. The same goes for these. */

/* Turns the request into a flush, and takes that as far as it can go now. */
void flush_start(struct store_request *request);
void flush_note_write(struct datapath *path);

/* order.c. The same goes for these. A task that is told to wait is posted when its turn comes. */

/* False if a large write must wait. Works in any context. */
bool order_take_turn(struct store_request *request);
void order_pass_turn(struct store_request *request);
/* True if a job must wait behind others, before it appends or once it has found @log_is_full. */
bool order_queue_for_log(struct job *job, bool log_is_full);
/* The job has appended all that it will. */
void order_leave_log(struct job *job);

/* shard.c. Functions that take a shard or a job need its lock. */

struct io_shard *shard_lock(struct datapath *path, u64 group_nr);
/* Also starts whatever can go on now: the first in either line, and the writeback. */
void shard_unlock(struct io_shard *shard);
bool shard_can_read(const struct io_shard *shard);
bool shard_can_dirty(const struct io_shard *shard);
/* No group can become dirty there until the disk works again. */
bool shard_is_stalled(const struct io_shard *shard);
bool shard_can_write_back(struct io_shard *shard);
/* The next group to write back, if one is worth it; with @any, whether it is or not. */
struct group *shard_pick_dirty(struct io_shard *shard, bool any);
bool shard_is_crowded(const struct io_shard *shard);

/* There must be a free one. */
struct job *job_get(struct io_shard *shard, struct store_request *request);
void job_put(struct job *job);
/* From before a lookup until its record is read, so that no segment is reused meanwhile. */
int fetcher_begin(struct io_shard *shard);
void fetcher_end(struct io_shard *shard, int *phase);

/* cache.c. These need the shard's lock. */

struct group *cache_find(struct io_shard *shard, u64 group_nr);
/* Claims a group for a request. -EAGAIN: somebody holds it. -EBUSY: no group is free. */
int __must_check cache_claim(struct io_shard *shard, u64 group_nr, struct group **group,
			     struct wait_point *wait);
int cache_wait_for(struct io_shard *shard, struct group *group, struct wait_point *wait);
/* With @keep, a clean group is the last to be reused; otherwise the first. */
void cache_release(struct io_shard *shard, struct group *group, bool keep);
/* For a claimed, clean group. Fails as dirty_admit() does. */
int __must_check cache_make_dirty(struct io_shard *shard, struct group *group,
				  struct store_request *request, struct wait_point *wait);
/* Claims a dirty group that nobody holds, for writing it out. */
void cache_claim_dirty(struct io_shard *shard, struct group *group);
/* Such a group is in the log. */
void cache_make_clean(struct io_shard *shard, struct group *group);
/* Such a group could not be logged: releases it, still dirty. With @failed, that counts. */
void cache_defer(struct io_shard *shard, struct group *group, bool failed);
void cache_retry_deferred(struct io_shard *shard);
/* Forgets a group's content, dirty or not, and releases it if it is claimed. */
void cache_forget(struct io_shard *shard, struct group *group);

/* dirty.c. These take the ledger's lock. Those with a shard need its lock. */

/* Gives the group its serial, and a reservation or else a tentative write. -EAGAIN: not yet. */
int __must_check dirty_admit(struct io_shard *shard, struct group *group,
			     struct store_request *request, struct wait_point *wait);
void dirty_remove(struct io_shard *shard, struct group *group);
/* A stalled group has failed, @again or for the first time: so do the flushes that wait. */
void dirty_stall(struct io_shard *shard, struct group *group, bool again);
/* The first leaf from @leaf on that has a dirty group, or @end. */
u64 dirty_next_leaf(struct datapath *path, u64 leaf, u64 end);
/* This needs the ledger's lock. Has all dirty groups written out; returns the last serial. */
u64 dirty_expedite(struct datapath *path);
/* This needs none. */
void shard_post_writeback(struct io_shard *shard);

/* request.c. None needs a lock. */

/* The span that begins at @request's sector @done. */
struct span span_at(const struct store_request *request, sector_t done);
/* Moves the span's bytes between the request and the group, which is claimed. */
void span_copy(const struct span *span, struct group *group, struct store_request *request);
/* The same for a span within one grain, whose content is at @data. */
void span_copy_grain(const struct span *span, const u8 *data, struct store_request *request);
void request_end(struct store_request *request, int error);

#endif
