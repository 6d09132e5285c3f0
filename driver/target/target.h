/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The "lzw" target joins device-mapper to the store, and holds no data itself.
 *
 *   table.c    the table line, and the life cycle
 *   claim.c    who may write to a disk
 *   bio.c      bios from above become requests to the store
 *   disk.c     the store's I/O becomes bios to the disk below
 *   report.c   the kernel log, events and the status line
 *   message.c  messages
 *
 * Lock order: run_lock, then the store's own lock, then wait_lock. Nothing is
 * taken under error_lock, nor under claim.c's list of volumes.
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

/*
 * Takes a length and a text that may quote the disk or a user. Unprintable bytes
 * are escaped, so that it can neither forge a line nor drive a terminal.
 */
#define LZW_TEXT "%*pEhp"

/* As the table gave them. Zero is each one's default. */
struct lzw_options {
	unsigned int cache_kib;
	unsigned int buffer_kib;
	unsigned int no_space_timeout;	/* seconds */
	bool no_discard_passdown;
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

	/* Held for reading by a message that needs I/O, so that no suspend overtakes it. */
	struct rw_semaphore run_lock;
	bool running;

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
/* The filesystem above outlives a reload, and must still learn that it has lost writes. */
void lzw_inherit_lost_writes(struct lzw_volume *v);

/* bio.c */

/* Also tells device-mapper which bios to send. */
int __must_check lzw_bio_init(struct lzw_volume *v);
/* Must come before the store is destroyed. */
void lzw_bio_exit(struct lzw_volume *v);
int lzw_map(struct dm_target *ti, struct bio *bio);
void lzw_io_hints(struct dm_target *ti, struct queue_limits *limits);
/* Has the waiting writes tried again. Never sleeps. */
void lzw_retry_waiting(struct lzw_volume *v);
/* While it is set, no write waits for space. */
void lzw_set_suspending(struct lzw_volume *v, bool suspending);

/* disk.c */

/* Fills in the I/O half of @v->host. A refusal sets ti->error. */
int __must_check lzw_disk_init(struct lzw_volume *v);
void lzw_disk_exit(struct lzw_volume *v);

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
