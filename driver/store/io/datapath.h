/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The way of requests, as the layers above see it. io.h has the parts.
 *
 * Its state is in shards by leaf of the block map. A shard's lock comes first in
 * the lock order, and no two are held at once.
 */
#ifndef DM_LZW_IO_DATAPATH_H
#define DM_LZW_IO_DATAPATH_H

#include "driver/store/log/log.h"

#define MAX_IO_SHARDS		8
#define MAX_WINDOWS		8
#define MAX_DECODED		16
#define GROUP_WAIT_LISTS	16

/* Groups and jobs that were allocated together. */
struct shard_block {
	u8 *memory;
	unsigned int nr_groups;
	unsigned int nr_jobs;
	u32 job_bytes;
};

struct io_shard {
	struct mutex lock;		/* guards all that names no other */
	struct datapath *path;
	struct shard_block base;
	struct shard_block extra;	/* which an idle volume gives back */

	/* The cache of groups */
	struct list_head *buckets;
	struct list_head lru;		/* clean, the oldest first */
	struct list_head whole;		/* dirty, and with nothing more to gather */
	struct list_head tentative;	/* dirty, for a write that is waiting to hear */
	struct list_head waiting;	/* dirty and not being written, the oldest first */
	struct list_head deferred;	/* dirty, and to be tried again at the next tick */
	unsigned int nr_groups;
	unsigned int nr_dirty;		/* changed under the ledger's lock too */
	unsigned int nr_whole;
	unsigned int nr_waiting;
	unsigned int nr_stalled;
	struct wait_list released[GROUP_WAIT_LISTS];	/* by a group's number */

	struct list_head free_jobs;
	unsigned int nr_jobs;
	unsigned int nr_reading;
	unsigned int nr_writing;

	struct wait_line readers;	/* for a job and a group */
	struct wait_line writers;	/* for a group to make dirty */
	struct store_task writeback;
	atomic_t writeback_posted;

	/* Who may be reading at addresses that they looked up, by when they began. */
	unsigned int fetchers[2];
	unsigned int phase;
	struct wait_list old_fetchers_gone;
} ____cacheline_aligned_in_smp;

struct window_slot {
	atomic_t state;
	struct read_window *window;	/* belongs to whoever set the state */
};

/* A long record as it was last decoded, for whoever reads its other grains. */
struct decoded_record {
	struct mutex lock;		/* guards the rest; comes after a worker's tools */
	u8 *data;			/* only the first one's is always there */
	struct disk_map_entry mapped;	/* zeros if it holds none */
	u64 first;
	u32 grains;
};

struct datapath {
	/* Fixed by datapath_init(). */
	struct runtime *rt;
	struct ledger *ledger;
	struct block_map *map;
	struct log *log;
	unsigned int nr_shards;		/* a power of two */
	unsigned int bucket_bits;
	unsigned int nr_windows;
	u32 window_bytes;
	unsigned int nr_decoded;

	atomic64_t logical_sectors;	/* the ledger's, for those who do not take its lock */
	struct window_slot windows[MAX_WINDOWS];
	struct decoded_record decoded[MAX_DECODED];
	bool decoded_wanted;		/* there are long records, and slots are missing; no lock */

	/* Under the ledger's lock. Each group that becomes dirty gets the next serial. */
	struct list_head dirty ____cacheline_aligned_in_smp;	/* groups, by serial */
	u64 last_serial;
	atomic64_t due_serial;		/* groups up to it are written out at once */
	unsigned int nr_tentative;
	unsigned int nr_stalled;	/* groups that have failed for longer than patience */
	unsigned int stalls;		/* how often one of those has failed */
	struct wait_list oldest_logged;
	struct wait_list admission;
	bool admission_awaited;
	struct job *log_leader;		/* of the jobs in order.c; may be looked at without the lock */
	struct list_head log_queue;

	spinlock_t turn_lock;		/* guards the next two; taken in interrupts */
	bool turn_taken;		/* by a large write */
	struct list_head turn_queue;
	atomic64_t stream_end;		/* of the last write that took a turn; needs no lock */

	/* A guess, so under no lock. */
	atomic_t writes_since_flush;
	atomic_t writes_before_flush;

	struct io_shard shards[MAX_IO_SHARDS];
};

/* datapath.c. None needs a lock. */

/* If it fails, datapath_exit() is still due. */
int __must_check datapath_init(struct datapath *path, struct log *log, u32 buffer_bytes);
void datapath_exit(struct datapath *path);
/* One at a time. Shrinking passes over what is in use. */
int __must_check datapath_grow(struct datapath *path);
void datapath_shrink(struct datapath *path);
/* Has the next growth add slots for decoded long records. */
void datapath_expect_long(struct datapath *path);
/* Whether growing would add what only some volumes need. */
bool datapath_wants_more(struct datapath *path);
/* Empties the cache. Nothing may be running, or dirty. */
void datapath_forget(struct datapath *path);

/* Has all that is dirty written out, also what has failed before. */
void datapath_write_out(struct datapath *path);
/* Has all who wait look again at runtime_write_error(). */
void datapath_wake(struct datapath *path);
/* Sleeps until no read can be at an address that was looked up before now. */
void datapath_drain_fetchers(struct datapath *path);

/* submit.c: as store_submit(). */
void datapath_submit(struct datapath *path, struct store_request *request);

#endif
