/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The whole store, which only the files of this folder see. Each folder below it
 * uses only those that follow it here:
 *
 *   upkeep/   checkpoints, the cleaner, repacking, sweeps, resizing
 *   io/       reads, writes, discards and flushes
 *   log/      frames, appending, replay
 *   meta/     the ledger, the two trees, the block map, the space map
 *   runtime/  workers, waiting, the disk and its faults
 *   format/   the bytes on the disk
 *
 * Two kinds of thread work on it. Workers serve requests, and sleep only on locks.
 * The owner does the upkeep, and sleeps as it likes, but never with a lock held.
 *
 * Lock order:
 *	control			one change of the logical size at a time
 *	a worker's tools
 *	a decoded record
 *	an I/O shard
 *	a map shard		several only in the order of their numbers
 *	a page shard		the same; never held with the ledger's
 *	the ledger
 *	a frame
 *	the runtime's spinlocks
 */
#ifndef DM_LZW_INTERNAL_H
#define DM_LZW_INTERNAL_H

#include "driver/store/upkeep/upkeep.h"

/* An idle volume gives back all but what it needs to make progress, and a busy one regains it. */
struct memory_keeper {
	struct workqueue_struct *wq;	/* I/O never waits for it, so it may wait for memory */
	struct work_struct grow;
	struct work_struct shrink;
	bool shrunk;
	atomic_t demand;		/* since it shrank */

	/* The tick's. */
	u64 activity;
	unsigned int idle_ticks;
};

struct store {
	bool read_only;
	struct mutex control;
	struct delayed_work tick;
	bool ticking;			/* under the ledger's lock */
	struct memory_keeper memory;

	struct runtime rt;
	struct ledger ledger;
	struct trees trees;
	struct space_map space;
	struct block_map map;
	struct log log;
	struct datapath path;
	struct upkeep upkeep;
};

/* store.c: as store_create(), but for the volume @vol, which need not be on the disk. */
int __must_check store_create_from(struct store **store, struct store_host *host,
				   const struct store_options *options, const struct volume *vol,
				   struct store_error *why);

/* memory.c */

/* Allocates all that a busy volume has. If it fails, memory_exit() is still due. */
int __must_check memory_init(struct store *s);
void memory_exit(struct store *s);
/* After this, and without ticks or requests, the memory stays as it is. */
void memory_stop(struct store *s);
void memory_tick(struct store *s);
/* Counts a request of @sectors toward growing again. Works in any context. */
void memory_demand(struct store *s, sector_t sectors);

#endif
