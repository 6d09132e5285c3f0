/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A job: a few claimed groups, and a buffer for their records. Reads and
 * writebacks both use one to fetch what the cache lacks. Functions need the
 * lock unless they say otherwise.
 */
#ifndef DM_LZW_JOB_H
#define DM_LZW_JOB_H

#include "driver/store/cache.h"
#include "driver/store/entry.h"
#include "driver/store/worker.h"

#define JOB_BLOCKS		32
#define JOB_WRITE_BLOCKS	(2 * CODEC_BATCH)
#define JOB_BUFFER_BYTES	(112 * SZ_1K)

struct job;

/* One block to bring into the cache. */
struct fetch {
	struct job *job;
	struct group *group;
	u32 block;			/* within the group */
	struct disk_map_entry mapped;
	const struct disk_entry *record;	/* in the job's buffer; NULL if it has none */
	int error;			/* -EBADMSG for damage, or the disk's error */
	/* This read also covers the @followers fetches after it. */
	struct async_io read;
	u32 followers;
};

/* One block to log. */
struct output {
	struct group *group;
	u32 block;
	struct disk_entry *entry;
	u64 sequence;
	bool only_zeros;		/* are what was written to it */
};

enum job_stage {
	JOB_MERGED,		/* neighbours are read together */
	JOB_SINGLE,		/* each that failed is read alone */
	JOB_PROBE,		/* does the disk answer at all? */
	JOB_LAST,		/* it does: one last try */
};

struct job {
	struct store_task task;
	struct store_request *request;	/* for a read; NULL for a writeback */
	void (*fetched)(struct store_worker *worker, struct job *job);

	u8 *buffer;
	u32 low;		/* reads fill it from the start, and */
	u32 high;		/* all else from the end */

	struct group *groups[JOB_BLOCKS];
	unsigned int nr_groups;
	unsigned int cursor;	/* a writeback's next group, or a read's next fetch */

	struct fetch fetches[JOB_BLOCKS];
	unsigned int nr_fetches;
	struct fetch *leader;	/* whose read the next fetch may join */
	unsigned int pending;
	enum job_stage stage;
	unsigned int retried;	/* fetches that this stage has been through */
	bool reread;		/* a writeback has fetched its damaged records twice */
	int reader_phase;	/* in which it is counted among s->readers; or -1 */
	bool disk_is_away;

	struct output outputs[JOB_WRITE_BLOCKS];
	unsigned int nr_outputs;
};

struct job_pool {
	struct job *jobs;
	u8 *data;
	u8 *probe;		/* a page that is read into and never looked at */
	unsigned int nr_jobs;
	u32 buffer_bytes;
	struct list_head free;
	unsigned int nr_writing;
	/* Jobs that may be reading at addresses that they looked up. */
	unsigned int readers[2];
	unsigned int phase;
};

/* The most buffer that fetching one block takes, and that a new record takes. */
u32 job_fetch_bytes(const struct store *s);
u32 job_output_bytes(const struct geometry *geo);

void jobs_reset(struct store *s);
/* There must be a free one. */
struct job *job_get(struct store *s, struct store_request *request);
void job_put(struct store *s, struct job *job);
void job_clear_fetches(struct job *job);
void *job_allocate(struct job *job, u32 bytes);

/*
 * Plans to fetch the blocks of @group that have a bit in @blocks. Plans nothing
 * if it fails: -EAGAIN or -EIO as tree_find(), -ENOBUFS if the job is full.
 */
int __must_check job_plan(struct store *s, struct job *job, struct group *group,
			  unsigned int blocks);
/* Reads what was planned, and then calls @fetched; at once if there is nothing to read. */
void job_fetch(struct store_worker *worker, struct job *job,
	       void (*fetched)(struct store_worker *worker, struct job *job));
/*
 * Without the lock: decodes into the sectors that were unknown. Those of a failed fetch
 * stay so. Without @keep they may too, and true says that worker->scratch has the block.
 */
bool fetch_decode(struct store_worker *worker, struct fetch *fetch, bool keep);
/* The same for every fetch, with @keep. */
void job_decode(struct store_worker *worker, struct job *job);
/* Counts and reports the fetches that failed. */
void job_report(struct store *s, const struct job *job);

/* For the owner: sleeps until no read can be at an address that was looked up before now. */
void jobs_drain_readers(struct store *s);

#endif
