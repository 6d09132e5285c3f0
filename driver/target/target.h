/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The "lzw" target joins device-mapper to the store, and holds no data itself.
 *
 *   table.c    the table line, and the life cycle
 *   claim.c    the list of volumes: who may write to a disk, hibernation and shutdown
 *   limits.c   the queue limits
 *   bio.c      bios from above become requests to the store
 *   disk.c     the store's I/O becomes bios to the disk below
 *   watch.c    how long the disk takes to answer
 *   control.c  calls to the store that need I/O
 *   report.c   the kernel log, events and the status line
 *   message.c  messages
 *
 * Lock order: claim.c's list of volumes, run_lock, the store's own locks, then
 * wait_lock. Nothing is taken under the others.
 */
#ifndef DM_LZW_TARGET_H
#define DM_LZW_TARGET_H

#include <linux/bio.h>
#include <linux/blkdev.h>
#include <linux/device-mapper.h>
#include <linux/ratelimit.h>
#include <linux/rwsem.h>
#include <linux/workqueue.h>

#include "compat.h"
#include "driver/store/store.h"

#define DM_MSG_PREFIX "lzw"

#define LZW_SPLIT_SECTORS (STORE_SPLIT_BYTES >> SECTOR_SHIFT)

/*
 * Takes a length and a text that may quote the disk or a user. Unprintable bytes
 * are escaped, so that it can neither forge a line nor drive a terminal.
 */
#define LZW_TEXT "%*pEhp"

/* As the table gave them. Zero is each one's default. */
struct lzw_options {
	unsigned int cache_kib;
	unsigned int buffer_kib;
	unsigned int workers;
	unsigned int no_space_timeout;	/* seconds */
	bool no_discard_passdown;
};

/* The longest timeout that can be asked for. */
#define LZW_MAX_SECONDS 86400

struct lzw_request_list;

struct lzw_watch {
	struct lzw_request_list __percpu *lists;
	struct delayed_work watchdog;
	bool hung;			/* as the watchdog last reported */
};

/* Commits are numbered as they are asked for. One run of the work serves all so far. */
struct lzw_commit {
	struct work_struct work;
	atomic64_t asked;
	atomic64_t done;
	wait_queue_head_t waiters;
	struct mutex lock;		/* guards the outcome of the last one, which follows */
	int error;
	struct store_error why;
};

/* One loaded table. During a reload a device has two, of which at most one runs. */
struct lzw_volume {
	struct dm_target *ti;
	struct dm_dev *dev;
	struct lzw_options options;
	struct store *store;
	struct store_host host;
	struct list_head link;		/* in claim.c's list of volumes */
	bool read_only;			/* by the table, or by the disk */

	/* Held for reading by a control call, so that no suspend overtakes it. */
	struct rw_semaphore run_lock;
	bool running;
	bool has_run;			/* so it is whole, where a table being loaded is not */
	struct lzw_commit commit;

	/* The system is going down, so a write is acknowledged only once it is durable. */
	bool write_through;

	/* A stop lost acknowledged writes, and no flush has failed for it yet. */
	atomic_t lost_writes;

	/* bio.c: writes that wait for space. The lock guards the three members after it. */
	spinlock_t wait_lock;
	struct list_head waiting;
	bool waited_out;		/* the timeout has passed, and space has not returned */
	bool suspending;
	struct delayed_work retry_work;
	struct workqueue_struct *retry_queue;

	/* disk.c */
	struct bio_set bios;
	struct bio_set spill_bios;
	struct lzw_watch watch;

	/* report.c */
	struct work_struct event_work;
	struct ratelimit_state damage_rate;

	/* message.c */
	struct mutex error_lock;	/* guards last_error */
	struct store_error last_error;
};

static inline struct lzw_volume *lzw_volume_of(struct store_host *host)
{
	return container_of(host, struct lzw_volume, host);
}

static inline const char *lzw_name(const struct lzw_volume *v)
{
	return dm_table_device_name(v->ti->table);
}

/* table.c */

/* Writes the arguments that would load this table again. */
void lzw_emit_table(const struct lzw_volume *v, char *result, unsigned int maxlen);

/* claim.c */

int __must_check lzw_claims_init(void);
void lzw_claims_exit(void);
/* A refusal sets ti->error. */
int __must_check lzw_claim_disk(struct lzw_volume *v);
void lzw_release_disk(struct lzw_volume *v);
/* Takes over what outlives a reload: a sweep, and the news that writes were lost. */
void lzw_inherit(struct lzw_volume *v);

/* limits.c */

void lzw_io_hints(struct dm_target *ti, struct queue_limits *limits);

/* bio.c */

/* Also tells device-mapper which bios to send. */
int __must_check lzw_bio_init(struct lzw_volume *v);
/* Must come before the store is destroyed. */
void lzw_bio_exit(struct lzw_volume *v);
int lzw_map(struct dm_target *ti, struct bio *bio);
/* NULL for a request that the store has made itself. */
struct bio *lzw_request_bio(struct store_request *request);
/* Has the waiting writes tried again. Never sleeps. */
void lzw_retry_waiting(struct lzw_volume *v);
/* While it is set, no write waits for space. */
void lzw_set_suspending(struct lzw_volume *v, bool suspending);

/* disk.c */

/* Fills in the I/O half of @v->host. A refusal sets ti->error. */
int __must_check lzw_disk_init(struct lzw_volume *v);
void lzw_disk_exit(struct lzw_volume *v);

/* watch.c */

struct lzw_watched {
	struct list_head link;
	struct lzw_request_list *list;
	unsigned long since;		/* in jiffies */
};

/* The requests that the disk has yet to answer. */
struct lzw_backlog {
	unsigned int requests;
	u64 oldest_ms;			/* 0 if there are none */
	bool hung;			/* the oldest has waited for hung_seconds */
};

int __must_check lzw_watch_init(struct lzw_watch *watch);
void lzw_watch_exit(struct lzw_watch *watch);
/* These two never sleep, and work in any context. */
void lzw_watch_request(struct lzw_watch *watch, struct lzw_watched *request);
void lzw_unwatch_request(struct lzw_watched *request);
struct lzw_backlog lzw_disk_backlog(struct lzw_watch *watch);

/* control.c */

void lzw_control_init(struct lzw_volume *v);
/* Must come before the store is destroyed. */
void lzw_control_exit(struct lzw_volume *v);
/* If it succeeds, the store runs until lzw_control_end(). */
int __must_check lzw_control_begin(struct lzw_volume *v, struct store_error *why);
void lzw_control_end(struct lzw_volume *v);
/*
 * Makes all acknowledged writes durable. Stops waiting, with -ETIMEDOUT, once a
 * request to the disk is @seconds old, or with 0 once the disk counts as hung.
 * Not for use after lzw_control_begin().
 */
int __must_check lzw_commit(struct lzw_volume *v, unsigned int seconds, struct store_error *why);

/* report.c */

extern const char *const lzw_mode_names[];
extern const char *const lzw_space_names[];
extern const char *const lzw_sweep_names[];
extern const char *const lzw_sweep_state_names[];

/* Fills in the reporting half of @v->host. */
void lzw_report_init(struct lzw_volume *v);
void lzw_report_exit(struct lzw_volume *v);
/* Logs "@what: @cause" as an error. */
void lzw_log_failure(const struct lzw_volume *v, const char *what, const char *cause);
void lzw_status(struct dm_target *ti, status_type_t type, unsigned int flags, char *result,
		unsigned int maxlen);

/* message.c */

int lzw_message(struct dm_target *ti, unsigned int argc, char **argv, char *result,
		unsigned int maxlen);

#endif
