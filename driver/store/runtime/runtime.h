/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The runtime: what every layer above needs in order to run.
 *
 *   worker.c     the workers, which run tasks
 *   wait.c       how a task or a thread waits
 *   disk.c       I/O on the host's disk, and its retries
 *   health.c     the mode, faults of the disk, and reports
 *   resources.c  memory, codec workspaces and counters
 *
 * Its locks are the last in the lock order, so its functions can be called under
 * any other. None sleeps, unless it says so.
 */
#ifndef DM_LZW_RUNTIME_RUNTIME_H
#define DM_LZW_RUNTIME_RUNTIME_H

#include <linux/atomic.h>
#include <linux/cache.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "driver/store/format/entry.h"
#include "driver/store/runtime/wait.h"

#define TICK_MS		500
#define PATIENCE_TICKS	(STORE_PATIENCE_SECONDS * 1000 / TICK_MS)

enum counter {
	COUNT_REQUESTS,
	COUNT_USER_READ_BYTES,
	COUNT_USER_WRITTEN_BYTES,
	COUNT_USER_DISCARDED_BYTES,
	COUNT_DISK_READ_BYTES,
	COUNT_DISK_WRITTEN_BYTES,
	COUNT_DISK_DISCARDED_BYTES,
	COUNT_STORED_BYTES,
	COUNT_MOVED_BYTES,
	COUNT_REPACKED_BYTES,
	COUNT_CLEANED_SEGMENTS,
	COUNT_CHECKPOINTS,
	COUNT_MAP_HITS,
	COUNT_MAP_MISSES,
	COUNT_BLOCK_HITS,
	COUNT_BLOCK_MISSES,
	COUNT_CHECKSUM_ERRORS,
	COUNT_IO_ERRORS,
	COUNT_NO_SPACE_ERRORS,
	COUNT_IOS_STARTED,
	COUNT_IOS_ENDED,
	NR_COUNTERS
};

/* What it takes to encode and decode blocks. */
struct codec_tools {
	struct codec_workspace *workspace;
	u8 *scratch;			/* one grain or two runs, and CODEC_SLACK */
};

struct store_worker {
	struct runtime *rt;
	struct work_struct work;
	struct work_struct bound_work;	/* the same, on the CPU that woke it */

	/* Short tasks: submitting I/O, and ending requests. Only the worker itself uses these. */
	struct list_head batch;
	unsigned int batch_age;		/* in steps */
	unsigned int steals;

	spinlock_t lock;		/* guards the next four; taken in interrupts */
	struct list_head for_batch;	/* from other threads */
	struct list_head tasks;
	unsigned int nr_queued;
	bool awake;

	struct mutex tools_lock;	/* guards the next */
	struct codec_tools tools;	/* only the first worker's are always there */

	/* These are for all who run on the CPUs that this worker stands for. */
	atomic_t nr_requests;		/* in flight */
	atomic_t lone_requests;		/* in a row that met no other */
	atomic64_t counters[NR_COUNTERS];
} ____cacheline_aligned_in_smp;

/*
 * A fault is I/O that the volume cannot do without, and that keeps failing. It
 * is tried again at each tick. Meanwhile writes wait, or end with @error.
 */
struct health {
	spinlock_t lock;		/* guards the next six */
	enum store_mode mode;
	int error;
	int cause;			/* the disk's last error */
	unsigned int nr_failing;
	unsigned int failing_ticks;
	bool impatient;			/* a fault that lasts degrades the volume */
	struct wait_list retry;		/* the failing I/O waits here */
	struct wait_list outcome;	/* woken when it fails again, or the fault ends */
};

struct runtime {
	/* Fixed by store_create(). */
	struct store_host *host;
	struct geometry geo;
	struct store_worker *workers;
	unsigned int nr_workers;
	struct workqueue_struct *wq;
	struct workqueue_struct *bound_wq;
	/* The top layer's. It runs when runtime_write_error() has changed, and wakes all waiters. */
	struct work_struct change_work;
	/* The host, but its writes and flushes sleep as disk_persist() does. */
	struct store_host persistent_host;

	bool packs;			/* as volume_packs(); an upgrade sets it early */
	bool shares;			/* grains from DISK_SHARED_FIRST on are shared ones */
	bool lone;			/* requests come one at a time */
	struct health health;

	atomic_t nr_asleep ____cacheline_aligned_in_smp;
	atomic64_t memory_bytes;
	/* Writes into the disk's cache, not counting those that failed. */
	atomic64_t writes_started;
	atomic64_t writes_ended;
	atomic64_t writes_flushed;
};

/* worker.c */

/* Needs only @rt->host. If it fails, workers_exit() is still due. */
int __must_check workers_init(struct runtime *rt, unsigned int nr_workers);
void workers_exit(struct runtime *rt);
/* Sleeps until no task runs and no I/O is in flight. */
void workers_drain(struct runtime *rt);

/* These three have a worker run @task, with no lock held. They work in any context. */

/* For a caller that has little left to do: a worker keeps the task for itself. */
void task_post(struct runtime *rt, struct store_task *task);
/* For a caller that stays busy: another worker gets the task if one is asleep. */
void task_share(struct runtime *rt, struct store_task *task);
/* For a short task. A worker gathers some, so that the disk and the submitter are woken less. */
void task_batch(struct runtime *rt, struct store_task *task);
/* For a task that is about to compute for long, with no lock held: runs the batch now. */
void worker_run_batch(struct store_worker *worker);

/* Counts a request as in flight, on the worker that it returns. Works in any context. */
struct store_worker *runtime_begin_request(struct runtime *rt);
void runtime_end_request(struct store_worker *home);
unsigned int runtime_requests_in_flight(struct runtime *rt);

/* disk.c */

struct async_io;

typedef void async_done_fn(struct store_worker *worker, struct async_io *async, int error);

struct async_io {
	struct store_io io;		/* the caller's to fill in, but for end() */
	struct store_task task;
	struct runtime *rt;
	async_done_fn *done;
	u64 covers;			/* the writes that had ended when a flush began */
	bool persistent;
	bool failing;
};

void disk_init(struct runtime *rt);
/* Starts the I/O. Its @done runs on a worker, with no lock held. */
void async_start(struct runtime *rt, struct async_io *async, async_done_fn *done);
/*
 * The same, but a failure is a fault: @done gets an error only once the volume
 * is no longer writable. A write with FUA that has to be tried again loses its FUA.
 */
void async_persist(struct runtime *rt, struct async_io *async, async_done_fn *done);

/* These three sleep, so no worker may call them. */
int __must_check disk_io(struct runtime *rt, struct store_io io);
int __must_check disk_persist(struct runtime *rt, struct store_io io);
/* Pages that cannot be read become zeros. Returns where the last of those ends, or 0. */
u32 disk_read_segment(struct runtime *rt, u32 segment_nr, u8 *data);

static inline struct store_io io_read(u64 offset, u32 bytes, void *data)
{
	return (struct store_io){ .op = STORE_READ, .offset = offset, .bytes = bytes, .data = data };
}

static inline struct store_io io_write(u64 offset, u32 bytes, void *data)
{
	return (struct store_io){ .op = STORE_WRITE, .offset = offset, .bytes = bytes, .data = data };
}

/* health.c */

void health_init(struct runtime *rt);
/* For a store that is not running. It also restores its patience. */
void runtime_set_mode(struct runtime *rt, enum store_mode mode);
/* Turns a writable volume read-only for good. */
__printf(2, 3) void runtime_degrade(struct runtime *rt, const char *fmt, ...);
__printf(3, 4) void runtime_report(struct runtime *rt, enum store_report level,
				   const char *fmt, ...);
/* Counts and reports a record that is damaged (-EBADMSG) or cannot be read. */
void runtime_report_grain(struct runtime *rt, u64 grain_nr, const struct disk_map_entry *mapped,
			  int error);
void runtime_event(struct runtime *rt);

static inline enum store_mode runtime_mode(struct runtime *rt)
{
	return READ_ONCE(rt->health.mode);
}

static inline bool runtime_writable(struct runtime *rt)
{
	return runtime_mode(rt) == STORE_READ_WRITE;
}

/* -ENOSPC while the disk is out of room, -EIO while another fault outlasts patience, or 0. */
static inline int runtime_fault(struct runtime *rt)
{
	return runtime_writable(rt) ? READ_ONCE(rt->health.error) : 0;
}

/* What a change must end with, instead of waiting: -EROFS, a fault, or 0. */
static inline int runtime_write_error(struct runtime *rt)
{
	return runtime_writable(rt) ? READ_ONCE(rt->health.error) : -EROFS;
}

/*
 * Takes the result of one try at I/O that the volume cannot do without. *@failing
 * is false before the first. Returns -EAGAIN if it is to be tried again after
 * @wait, and else @error.
 */
int __must_check fault_note(struct runtime *rt, bool *failing, int error, struct wait_point *wait);
/* If there is a fault, has its I/O tried now, and returns -EAGAIN to wait for the outcome. */
int __must_check fault_recheck(struct runtime *rt, struct wait_point *wait);
/* Returns whether some I/O is failing. */
bool fault_tick(struct runtime *rt);
void fault_lose_patience(struct runtime *rt);

/* After a failed read: sleeps for a tick, or returns false if *@ticks have used up patience. */
bool __must_check patience_wait(unsigned int *ticks);

/* resources.c. Allocating and freeing sleep, and so does tools_get(). */

/* Zeroed, fit for I/O, and counted. */
void *runtime_alloc(struct runtime *rt, size_t bytes);
/* The same, but in one piece if that is to be had, so that one request to the disk can fill it. */
void *runtime_alloc_contiguous(struct runtime *rt, size_t bytes);
void runtime_free(struct runtime *rt, void *memory, size_t bytes);

/* The distance between two decoded grains. */
static inline u32 grain_stride(const struct geometry *geo)
{
	return geo->grain_bytes + round_up(CODEC_SLACK, 64);
}

struct codec_workspace *workspace_create(struct runtime *rt, u32 block_bytes);
void workspace_destroy(struct runtime *rt, struct codec_workspace *workspace);
int __must_check tools_create(struct runtime *rt, struct codec_tools *tools);
void tools_destroy(struct runtime *rt, struct codec_tools *tools);
/* Locks the worker's own tools, or the first worker's if it has none. */
struct codec_tools *tools_get(struct store_worker *worker);
void tools_put(struct codec_tools *tools);
/* Gives tools to all workers but the first, and takes them away. */
int __must_check workers_grow(struct runtime *rt);
void workers_shrink(struct runtime *rt);

struct store_worker *runtime_cpu_worker(struct runtime *rt);

static inline void runtime_count(struct runtime *rt, enum counter which, u64 amount)
{
	atomic64_add(amount, &runtime_cpu_worker(rt)->counters[which]);
}

u64 runtime_counted(struct runtime *rt, enum counter which);

#endif
