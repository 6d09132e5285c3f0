// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's locks, completions and workqueues on simulated threads. Each
 * call is a chance for another thread to run.
 */
#include <linux/completion.h>
#include <linux/delay.h>
#include <linux/mutex.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/smp.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>

#include "dice.h"
#include "scheduler.h"

#define DEFAULT_MAX_ACTIVE	16

struct workqueue_struct {
	struct list_head waiting;
	int active;
	int max_active;
	int delayed;
};

const struct sim_lock_watcher *sim_lock_watcher;

#define watch(event, ...)	(sim_lock_watcher ? sim_lock_watcher->event(__VA_ARGS__) : (void)0)

void cond_resched(void)
{
	sim_preempt();
}

void msleep(unsigned int milliseconds)
{
	sim_sleep(milliseconds * MILLISECOND);
}

/* A thread may be moved to another CPU at any time. */
unsigned int raw_smp_processor_id(void)
{
	return roll();
}

struct work_struct *current_work(void)
{
	return sim_task();
}

void mutex_init_named(struct mutex *lock, const char *name)
{
	lock->sim_owner = NULL;
	watch(made, lock, name);
}

void mutex_destroy(struct mutex *lock)
{
	sim_check(!lock->sim_owner, "destroying a mutex that is held");
}

void mutex_lock(struct mutex *lock)
{
	sim_might_sleep();
	sim_check(lock->sim_owner != sim_self(), "taking a mutex twice");
	sim_preempt();
	while (lock->sim_owner)
		sim_wait(lock);
	lock->sim_owner = sim_self();
	watch(taken, lock);
}

void mutex_unlock(struct mutex *lock)
{
	sim_check(lock->sim_owner == sim_self(), "unlocking a mutex that is not ours");
	watch(released, lock);
	lock->sim_owner = NULL;
	sim_wake(lock);
	sim_preempt();
}

void spin_lock_init_named(spinlock_t *lock, const char *name)
{
	watch(made, lock, name);
}

void spin_lock(spinlock_t *lock)
{
	sim_preempt();
	sim_enter_atomic();
	watch(taken, lock);
}

void spin_unlock(spinlock_t *lock)
{
	watch(released, lock);
	sim_leave_atomic();
	sim_preempt();
}

void complete(struct completion *c)
{
	c->done++;
	sim_wake(c);
	sim_preempt();
}

void wait_for_completion(struct completion *c)
{
	sim_might_sleep();
	sim_preempt();
	while (!c->done)
		sim_wait(c);
	c->done--;
}

struct workqueue_struct *alloc_workqueue(const char *name, unsigned int flags, int max_active)
{
	struct workqueue_struct *wq = kvzalloc(sizeof(*wq), GFP_KERNEL);

	if (wq) {
		INIT_LIST_HEAD(&wq->waiting);
		wq->max_active = max_active ?: DEFAULT_MAX_ACTIVE;
	}
	return wq;
}

void flush_workqueue(struct workqueue_struct *wq)
{
	sim_might_sleep();
	while (wq->active)
		sim_wait(wq);
}

void destroy_workqueue(struct workqueue_struct *wq)
{
	flush_workqueue(wq);
	sim_check(!wq->delayed, "destroying a workqueue that has delayed work");
	kvfree(wq);
}

static struct work_struct *next_work(struct workqueue_struct *wq)
{
	struct work_struct *work;

	list_for_each_entry(work, &wq->waiting, link)
		if (!work->running)
			return work;
	return NULL;
}

static void worker(void *arg)
{
	struct workqueue_struct *wq = arg;
	struct work_struct *work;

	sim_preempt();
	while ((work = next_work(wq))) {
		list_del(&work->link);
		work->pending = false;
		work->running = true;
		sim_set_task(work);
		work->func(work);
		work->running = false;
		sim_wake(work);
		sim_preempt();
	}
	wq->active--;
	sim_wake(wq);
}

static void enqueue(struct work_struct *work)
{
	struct workqueue_struct *wq = work->wq;

	list_add_tail(&work->link, &wq->waiting);
	if (!work->running && wq->active < wq->max_active) {
		wq->active++;
		sim_spawn(worker, wq);
	}
}

static void end_delay(void *arg)
{
	struct work_struct *work = arg;

	work->wq->delayed--;
	enqueue(work);
}

static bool queue_after(struct workqueue_struct *wq, struct work_struct *work, u64 delay)
{
	if (work->pending)
		return false;
	work->pending = true;
	work->wq = wq;
	if (delay) {
		wq->delayed++;
		sim_after(delay, end_delay, work);
	} else {
		enqueue(work);
	}
	sim_preempt();
	return true;
}

bool queue_work(struct workqueue_struct *wq, struct work_struct *work)
{
	return queue_after(wq, work, 0);
}

bool queue_delayed_work(struct workqueue_struct *wq, struct delayed_work *dwork,
			unsigned long delay)
{
	return queue_after(wq, &dwork->work, delay * SECOND / HZ);
}

bool cancel_work_sync(struct work_struct *work)
{
	bool was_pending = work->pending;

	sim_might_sleep();
	if (sim_cancel(end_delay, work))
		work->wq->delayed--;
	else if (was_pending)
		list_del(&work->link);
	/* As in the kernel, it cannot queue itself while it is being cancelled. */
	work->pending = true;
	while (work->running)
		sim_wait(work);
	work->pending = false;
	return was_pending;
}
