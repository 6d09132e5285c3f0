/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ways to wait. A worker never sleeps for I/O or for another worker. A step
 * that cannot go on returns -EAGAIN and names a wait point, and its task runs
 * again when that is woken. So a few workers keep a deep queue in flight, and
 * one alone makes progress.
 */
#ifndef DM_LZW_RUNTIME_WAIT_H
#define DM_LZW_RUNTIME_WAIT_H

#include <linux/spinlock.h>

#include "driver/store/store.h"

struct runtime;

/* It lives as long as the store. Not for use in an interrupt. */
struct wait_list {
	spinlock_t lock;	/* guards the rest */
	struct list_head tasks;
	unsigned int wakes;
	int error;		/* of the last wake */
};

/* A list as of some moment. A wake since then is not lost, however late the wait begins. */
struct wait_point {
	struct wait_list *list;
	unsigned int wakes;
};

void wait_list_init(struct wait_list *list);
/* Has each waiting task run again, with @error in task->error. */
void wait_list_wake(struct runtime *rt, struct wait_list *list, int error);

/* Call it under the lock that guards the condition, which the waker holds too. */
static inline int wait_on(struct wait_point *wait, struct wait_list *list)
{
	wait->list = list;
	wait->wakes = READ_ONCE(list->wakes);
	return -EAGAIN;
}

/* The task may be running elsewhere by the time that this returns. */
void task_wait(struct runtime *rt, struct store_task *task, const struct wait_point *wait);
/* For a thread that is no worker, with no lock held. Returns the waker's error. */
int thread_wait(struct runtime *rt, const struct wait_point *wait);

/*
 * A line of tasks that wait for the same resource, first come first served. One
 * at a time is called, and then leaves or joins again. The resource's lock guards it.
 */
struct wait_line {
	struct list_head tasks;
	struct store_task *called;
};

void line_init(struct wait_line *line);
/* Whether others have the right of way. */
bool line_is_ahead(const struct wait_line *line, const struct store_task *task);
/* A task that was called keeps its place. */
void line_join(struct wait_line *line, struct store_task *task);
/* For any task that no longer needs to wait, called or not. */
void line_leave(struct wait_line *line, const struct store_task *task);
/* There is some of the resource now. */
void line_call(struct runtime *rt, struct wait_line *line);

#endif
