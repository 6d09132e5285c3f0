/* SPDX-License-Identifier: GPL-2.0 */
/* Workers, the store's lock, and the ways to wait. See internal.h for who may do what. */
#ifndef DM_LZW_WORKER_H
#define DM_LZW_WORKER_H

#include <linux/spinlock.h>
#include <linux/workqueue.h>

#include "driver/store/store.h"

struct store_worker {
	struct work_struct work;
	struct list_head idle_link;
	struct store *s;
	struct codec_workspace *codec;
	u8 *scratch;		/* one block, and CODEC_SLACK */
};

/* An I/O whose @done runs on a worker, under the lock, with the result in task.error. */
struct async_io {
	struct store_io io;
	struct store_task task;
	struct store *s;
	void (*done)(struct store_worker *worker, struct async_io *async);
};

struct scheduler {
	struct workqueue_struct *wq;
	struct store_worker *workers;
	unsigned int nr_workers;
	struct workqueue_struct *local_wq;	/* bound to CPUs, where @wq is not */
	struct work_struct local_work;

	spinlock_t inbox_lock;		/* guards the next five; taken in interrupts */
	struct list_head inbox;		/* new requests and ended I/O */
	struct list_head idle;		/* workers */
	unsigned int nr_awake;
	bool loaded;			/* as it was when one last went idle */
	struct store_worker *local;	/* whom local_work runs; fixed while that one is awake */

	struct list_head runnable;
	struct list_head to_submit;	/* I/O, and */
	struct list_head to_end;	/* requests: handed over when the lock is dropped */
	unsigned int next_source;
	unsigned int ios_in_flight;
	unsigned int nr_requests;	/* begun, and not ended */
	unsigned int lone_requests;	/* in a row that met no other */
};

void scheduler_init(struct store *s);

void store_lock(struct store *s);
/* Also submits and ends what was queued under the lock, and wakes a worker if there is work. */
void store_unlock(struct store *s);
/* Lets others take the lock. */
void store_yield(struct store *s);

/* Has a worker run @task. Needs no lock, and never sleeps. */
void task_post(struct store *s, struct store_task *task);

/* The rest need the lock. */

static inline void task_park(struct store_task *task, struct list_head *waiters)
{
	list_add_tail(&task->link, waiters);
}

void tasks_wake(struct store *s, struct list_head *waiters);
void request_begin(struct store *s);
void request_end(struct store *s, struct store_request *request, int error);
void async_start(struct store *s, struct async_io *async, enum store_op op, u64 offset, u32 bytes,
		 void *data, void (*done)(struct store_worker *, struct async_io *));

/* These drop the lock and sleep, so no worker may call them. */

/* Sleeps on @waiters until they are woken. Returns the error that the waker gave. */
int store_sleep(struct store *s, struct list_head *waiters);
int __must_check store_io(struct store *s, enum store_op op, u64 offset, u32 bytes, void *data);

#endif
