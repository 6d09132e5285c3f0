// SPDX-License-Identifier: GPL-2.0
/*
 * The workers. A worker never waits for I/O or for another worker: a task that
 * cannot go on is parked on a list, and runs again when that list is woken. So
 * a few workers keep a deep queue in flight, and one alone makes progress.
 */
#include <linux/blkdev.h>
#include <linux/completion.h>
#include <linux/sched.h>
#include <linux/sched/rt.h>

#include "driver/store/internal.h"

#define STEPS_PER_YIELD	32
#define LONE_STEPS	8	/* more than a small request takes at a time */
#define LONE_REQUESTS	16	/* in a row, before the next is expected to be alone too */

/* Where new work comes from, in turn, once no task is runnable. */
static const struct source {
	bool (*ready)(struct store *s);
	void (*run)(struct store_worker *worker);
} sources[] = {
	{ read_ready, read_next },
	{ write_ready, write_next },
	{ writeback_ready, writeback_next },
};

struct sleeper {
	struct store_task task;
	struct completion *woken;
};

static const struct source *ready_source(struct store *s)
{
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(sources); i++) {
		unsigned int n = (s->sched.next_source + i) % ARRAY_SIZE(sources);

		if (sources[n].ready(s))
			return &sources[n];
	}
	return NULL;
}

/*
 * Needs the inbox lock. A lone request is served on this CPU, which is likely
 * about to idle: waking another would add to the latency of each of its steps.
 * Under load, or beside a task that need never give way, the scheduler chooses.
 */
static void wake_worker(struct scheduler *sched)
{
	struct store_worker *worker;

	worker = list_first_entry_or_null(&sched->idle, struct store_worker, idle_link);
	if (!worker)
		return;
	list_del(&worker->idle_link);
	if (sched->nr_awake++ || sched->loaded || rt_task(current)) {
		queue_work(sched->wq, &worker->work);
	} else {
		sched->local = worker;
		queue_work(sched->local_wq, &sched->local_work);
	}
}

void task_post(struct store *s, struct store_task *task)
{
	unsigned long flags;

	spin_lock_irqsave(&s->sched.inbox_lock, flags);
	list_add_tail(&task->link, &s->sched.inbox);
	wake_worker(&s->sched);
	spin_unlock_irqrestore(&s->sched.inbox_lock, flags);
}

void tasks_wake(struct store *s, struct list_head *waiters)
{
	list_splice_tail_init(waiters, &s->sched.runnable);
}

void request_begin(struct store *s)
{
	struct scheduler *sched = &s->sched;

	if (sched->nr_requests++)
		sched->lone_requests = 0;
	else if (sched->lone_requests < LONE_REQUESTS)
		sched->lone_requests++;
}

void request_end(struct store *s, struct store_request *request, int error)
{
	s->sched.nr_requests--;
	request->error = error;
	list_add_tail(&request->task.link, &s->sched.to_end);
}

void store_lock(struct store *s)
{
	mutex_lock(&s->lock);
}

static void unlock_and_hand_over(struct store *s)
{
	struct store_request *request, *next_request;
	struct async_io *async, *next_async;
	struct store_host *host = s->host;
	struct blk_plug plug;
	LIST_HEAD(requests);
	LIST_HEAD(ios);

	list_splice_init(&s->sched.to_submit, &ios);
	list_splice_init(&s->sched.to_end, &requests);
	mutex_unlock(&s->lock);

	if (!list_empty(&ios)) {
		blk_start_plug(&plug);
		list_for_each_entry_safe(async, next_async, &ios, task.link)
			host->submit(host, &async->io);
		blk_finish_plug(&plug);
	}
	list_for_each_entry_safe(request, next_request, &requests, task.link)
		request->end(request, request->error);
}

void store_unlock(struct store *s)
{
	unsigned long flags;

	if (!list_empty(&s->sched.runnable) || ready_source(s)) {
		spin_lock_irqsave(&s->sched.inbox_lock, flags);
		wake_worker(&s->sched);
		spin_unlock_irqrestore(&s->sched.inbox_lock, flags);
	}
	unlock_and_hand_over(s);
}

void store_yield(struct store *s)
{
	store_unlock(s);
	cond_resched();
	store_lock(s);
}

/* Takes in the inbox. With @may_idle and nothing there, marks the worker idle instead. */
static bool check_inbox(struct store_worker *worker, bool may_idle)
{
	struct scheduler *sched = &worker->s->sched;
	unsigned long flags;
	bool found;

	spin_lock_irqsave(&sched->inbox_lock, flags);
	found = !list_empty(&sched->inbox);
	if (found) {
		list_splice_tail_init(&sched->inbox, &sched->runnable);
	} else if (may_idle) {
		list_add(&worker->idle_link, &sched->idle);
		sched->nr_awake--;
		sched->loaded = sched->lone_requests < LONE_REQUESTS;
	}
	spin_unlock_irqrestore(&sched->inbox_lock, flags);
	return found;
}

static bool worker_step(struct store_worker *worker)
{
	struct scheduler *sched = &worker->s->sched;
	const struct source *source;
	struct store_task *task;

	if (list_empty(&sched->runnable)) {
		source = ready_source(worker->s);
		if (!check_inbox(worker, !source)) {
			if (!source)
				return false;
			sched->next_source = source - sources + 1;
			source->run(worker);
			return true;
		}
	}
	task = list_first_entry(&sched->runnable, struct store_task, link);
	list_del(&task->link);
	task->run(worker, task);
	return true;
}

/* Once idle, a worker may run again elsewhere, so the hand-over uses nothing of its own. */
static void worker_main(struct work_struct *work)
{
	struct store_worker *worker = container_of(work, struct store_worker, work);
	struct store *s = worker->s;
	unsigned int steps = 0;

	store_lock(s);
	/* A step that takes long drops the lock itself. Short ones hand over their I/O together. */
	while (worker_step(worker))
		if (!(++steps % STEPS_PER_YIELD))
			store_yield(s);
	unlock_and_hand_over(s);
}

/* A worker that finds much to do must not stay bound to one CPU. */
static void local_main(struct work_struct *work)
{
	struct store_worker *worker = container_of(work, struct scheduler, local_work)->local;
	struct store *s = worker->s;
	unsigned int steps = 0;

	store_lock(s);
	while (worker_step(worker)) {
		if (++steps == LONE_STEPS) {
			queue_work(s->sched.wq, &worker->work);
			break;
		}
	}
	unlock_and_hand_over(s);
}

static void count_io(struct store *s, enum store_op op, u32 bytes, int error)
{
	if (op == STORE_DISCARD)
		s->stats.disk_discarded_bytes += error ? 0 : bytes;
	else if (error)
		s->stats.io_errors++;
	else if (op == STORE_READ)
		s->stats.disk_read_bytes += bytes;
	else
		s->stats.disk_written_bytes += bytes;
}

static void async_run(struct store_worker *worker, struct store_task *task)
{
	struct async_io *async = container_of(task, struct async_io, task);
	struct store *s = worker->s;

	count_io(s, async->io.op, async->io.bytes, task->error);
	if (!--s->sched.ios_in_flight && s->stopping)
		tasks_wake(s, &s->progress);
	async->done(worker, async);
}

static void async_end(struct store_io *io, int error)
{
	struct async_io *async = container_of(io, struct async_io, io);

	async->task.error = error;
	task_post(async->s, &async->task);
}

void async_start(struct store *s, struct async_io *async, enum store_op op, u64 offset, u32 bytes,
		 void *data, void (*done)(struct store_worker *, struct async_io *))
{
	async->io = (struct store_io){ op, offset, bytes, data, async_end };
	async->task.run = async_run;
	async->s = s;
	async->done = done;
	s->sched.ios_in_flight++;
	list_add_tail(&async->task.link, &s->sched.to_submit);
}

static void sleeper_run(struct store_worker *worker, struct store_task *task)
{
	complete(container_of(task, struct sleeper, task)->woken);
}

int store_sleep(struct store *s, struct list_head *waiters)
{
	DECLARE_COMPLETION_ONSTACK(woken);
	struct sleeper sleeper = { .task.run = sleeper_run, .woken = &woken };

	task_park(&sleeper.task, waiters);
	store_unlock(s);
	wait_for_completion(&woken);
	store_lock(s);
	return sleeper.task.error;
}

int store_io(struct store *s, enum store_op op, u64 offset, u32 bytes, void *data)
{
	int r;

	store_unlock(s);
	r = host_io(s->host, op, offset, bytes, data);
	store_lock(s);
	count_io(s, op, bytes, r);
	return r;
}

void scheduler_init(struct store *s)
{
	struct scheduler *sched = &s->sched;
	unsigned int i;

	spin_lock_init(&sched->inbox_lock);
	INIT_LIST_HEAD(&sched->inbox);
	INIT_LIST_HEAD(&sched->idle);
	INIT_LIST_HEAD(&sched->runnable);
	INIT_LIST_HEAD(&sched->to_submit);
	INIT_LIST_HEAD(&sched->to_end);
	INIT_WORK(&sched->local_work, local_main);
	for (i = 0; i < sched->nr_workers; i++) {
		INIT_WORK(&sched->workers[i].work, worker_main);
		list_add_tail(&sched->workers[i].idle_link, &sched->idle);
	}
}
