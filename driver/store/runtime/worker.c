// SPDX-License-Identifier: GPL-2.0
/*
 * The workers. Each has queues of its own, so that they share no lock. A task
 * goes to one that is asleep if there is any, and one that runs out of work takes
 * some from the others. No task depends on that: an awake worker empties its queues.
 */
#include <linux/blkdev.h>
#include <linux/delay.h>
#include <linux/sched.h>
#include <linux/sched/rt.h>

#include "compat.h"
#include "driver/store/runtime/runtime.h"

#define BATCH_STEPS	16
#define BOUND_STEPS	16	/* more than a small request takes at a time */
#define LONE_REQUESTS	16	/* in a row, before the next is expected to be alone too */

/* By its address alone, since somebody else's work item may have been freed while it runs. */
static struct store_worker *this_worker(struct runtime *rt)
{
	unsigned long offset = (unsigned long)current_work() - (unsigned long)rt->workers;

	return offset / sizeof(*rt->workers) < rt->nr_workers ?
	       &rt->workers[offset / sizeof(*rt->workers)] : NULL;
}

static struct store_worker *next_worker(struct runtime *rt, struct store_worker *worker)
{
	return ++worker == rt->workers + rt->nr_workers ? rt->workers : worker;
}

static struct store_worker *asleep_or(struct runtime *rt, struct store_worker *first)
{
	struct store_worker *worker = first;

	if (!atomic_read(&rt->nr_asleep))
		return first;
	while (READ_ONCE(worker->awake) && (worker = next_worker(rt, worker)) != first)
		;
	return worker;
}

/*
 * A lone request is served on this CPU, which is likely about to idle: waking
 * another would add to the latency of each of its steps. Under load, or beside
 * a task that need never give way, the scheduler chooses.
 */
static void wake(struct store_worker *worker)
{
	struct runtime *rt = worker->rt;
	bool first = atomic_dec_return(&rt->nr_asleep) == rt->nr_workers - 1;

	WRITE_ONCE(worker->awake, true);
	if (first && READ_ONCE(rt->lone) && !rt_task(current))
		queue_work(rt->bound_wq, &worker->bound_work);
	else
		queue_work(rt->wq, &worker->work);
}

static void enqueue(struct store_worker *worker, struct store_task *task, bool for_batch)
{
	unsigned long flags;

	spin_lock_irqsave(&worker->lock, flags);
	list_add_tail(&task->link, for_batch ? &worker->for_batch : &worker->tasks);
	WRITE_ONCE(worker->nr_queued, worker->nr_queued + !for_batch);
	if (!worker->awake)
		wake(worker);
	spin_unlock_irqrestore(&worker->lock, flags);
}

void task_share(struct runtime *rt, struct store_task *task)
{
	struct store_worker *self = this_worker(rt);

	/* Whoever serves a lone request is nearly done with it. */
	if (self && READ_ONCE(rt->lone) && !READ_ONCE(self->nr_queued))
		enqueue(self, task, false);
	else
		enqueue(asleep_or(rt, self ?: runtime_cpu_worker(rt)), task, false);
}

void task_post(struct runtime *rt, struct store_task *task)
{
	struct store_worker *self = this_worker(rt);

	if (self && !READ_ONCE(self->nr_queued))
		enqueue(self, task, false);
	else
		enqueue(asleep_or(rt, self ?: runtime_cpu_worker(rt)), task, false);
}

void task_batch(struct runtime *rt, struct store_task *task)
{
	struct store_worker *self = this_worker(rt);

	if (self)
		list_add_tail(&task->link, &self->batch);
	else
		enqueue(asleep_or(rt, runtime_cpu_worker(rt)), task, true);
}

void worker_run_batch(struct store_worker *worker)
{
	struct store_task *task;
	struct blk_plug plug;

	worker->batch_age = 0;
	if (list_empty(&worker->batch))
		return;
	blk_start_plug(&plug);
	while ((task = list_first_entry_or_null(&worker->batch, struct store_task, link))) {
		list_del(&task->link);
		task->run(worker, task);
	}
	blk_finish_plug(&plug);
}

/* Needs the worker's lock. */
static struct store_task *dequeue(struct store_worker *worker)
{
	struct store_task *task = list_first_entry_or_null(&worker->tasks, struct store_task, link);

	if (task) {
		list_del(&task->link);
		WRITE_ONCE(worker->nr_queued, worker->nr_queued - 1);
	}
	return task;
}

static struct store_task *steal(struct store_worker *thief)
{
	struct store_worker *other = thief;
	struct store_task *task = NULL;
	unsigned long flags;

	while (!task && (other = next_worker(thief->rt, other)) != thief) {
		if (!READ_ONCE(other->nr_queued))
			continue;
		spin_lock_irqsave(&other->lock, flags);
		task = dequeue(other);
		spin_unlock_irqrestore(&other->lock, flags);
	}
	return task;
}

/* Returns false if it has nothing left, and is asleep. It may then be running again elsewhere. */
static bool take_own(struct store_worker *worker, struct store_task **task)
{
	unsigned long flags;
	bool awake;

	spin_lock_irqsave(&worker->lock, flags);
	list_splice_tail_init(&worker->for_batch, &worker->batch);
	*task = dequeue(worker);
	awake = *task || !list_empty(&worker->batch);
	if (!awake) {
		WRITE_ONCE(worker->awake, false);
		atomic_inc(&worker->rt->nr_asleep);
	}
	spin_unlock_irqrestore(&worker->lock, flags);
	return awake;
}

static bool worker_step(struct store_worker *worker)
{
	struct store_task *task = NULL;

	if (!READ_ONCE(worker->nr_queued) || ++worker->batch_age >= BATCH_STEPS)
		worker_run_batch(worker);
	/* What other threads have given it is never left behind for long. */
	if (!READ_ONCE(worker->nr_queued) && ++worker->steals % BATCH_STEPS)
		task = steal(worker);
	if (!task && !take_own(worker, &task))
		return false;
	if (task)
		task->run(worker, task);
	return true;
}

static void worker_main(struct work_struct *work)
{
	while (worker_step(container_of(work, struct store_worker, work)))
		cond_resched();
}

/* A worker that finds much to do must not stay bound to one CPU. */
static void bound_main(struct work_struct *work)
{
	struct store_worker *worker = container_of(work, struct store_worker, bound_work);
	unsigned int steps;

	for (steps = 0; steps < BOUND_STEPS; steps++)
		if (!worker_step(worker))
			return;
	queue_work(worker->rt->wq, &worker->work);
}

struct store_worker *runtime_begin_request(struct runtime *rt)
{
	struct store_worker *home = runtime_cpu_worker(rt);
	bool lone = atomic_inc_return(&home->nr_requests) == 1;

	if (!lone)
		atomic_set(&home->lone_requests, 0);
	else if (atomic_read(&home->lone_requests) < LONE_REQUESTS)
		lone = atomic_inc_return(&home->lone_requests) == LONE_REQUESTS;
	if (lone != READ_ONCE(rt->lone))
		WRITE_ONCE(rt->lone, lone);
	return home;
}

void runtime_end_request(struct store_worker *home)
{
	atomic_dec(&home->nr_requests);
}

unsigned int runtime_requests_in_flight(struct runtime *rt)
{
	unsigned int i, sum = 0;

	for (i = 0; i < rt->nr_workers; i++)
		sum += atomic_read(&rt->workers[i].nr_requests);
	return sum;
}

void workers_drain(struct runtime *rt)
{
	for (;;) {
		u64 ended = runtime_counted(rt, COUNT_IOS_ENDED);

		flush_workqueue(rt->bound_wq);
		flush_workqueue(rt->wq);
		if (atomic_add_return(0, &rt->nr_asleep) == rt->nr_workers &&
		    runtime_counted(rt, COUNT_IOS_STARTED) == ended)
			return;
		fsleep(1000);
	}
}

int workers_init(struct runtime *rt, unsigned int nr_workers)
{
	unsigned int i;

	rt->workers = runtime_alloc(rt, nr_workers * sizeof(*rt->workers));
	if (!rt->workers)
		return -ENOMEM;
	rt->nr_workers = nr_workers;
	atomic_set(&rt->nr_asleep, nr_workers);
	for (i = 0; i < nr_workers; i++) {
		struct store_worker *worker = &rt->workers[i];

		worker->rt = rt;
		INIT_WORK(&worker->work, worker_main);
		INIT_WORK(&worker->bound_work, bound_main);
		spin_lock_init(&worker->lock);
		INIT_LIST_HEAD(&worker->batch);
		INIT_LIST_HEAD(&worker->for_batch);
		INIT_LIST_HEAD(&worker->tasks);
		mutex_init(&worker->tools_lock);
	}

	/* One more than the workers, for timers. */
	rt->wq = alloc_workqueue("dm-lzw", WQ_UNBOUND | WQ_MEM_RECLAIM, nr_workers + 1);
	rt->bound_wq = alloc_workqueue("dm-lzw-local",
				       WQ_PERCPU | WQ_CPU_INTENSIVE | WQ_MEM_RECLAIM, 1);
	return rt->wq && rt->bound_wq ? 0 : -ENOMEM;
}

void workers_exit(struct runtime *rt)
{
	unsigned int i;

	if (rt->bound_wq)
		destroy_workqueue(rt->bound_wq);
	if (rt->wq)
		destroy_workqueue(rt->wq);
	for (i = 0; i < rt->nr_workers; i++) {
		tools_destroy(rt, &rt->workers[i].tools);
		mutex_destroy(&rt->workers[i].tools_lock);
	}
	runtime_free(rt, rt->workers, rt->nr_workers * sizeof(*rt->workers));
}
