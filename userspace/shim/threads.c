// SPDX-License-Identifier: GPL-2.0
/* The kernel's locks, completions and workqueues, on POSIX threads. */
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <linux/completion.h>
#include <linux/delay.h>
#include <linux/mutex.h>
#include <linux/sched.h>
#include <linux/smp.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>

struct workqueue_struct {
	pthread_mutex_t lock;		/* guards the lists, and the state of their items */
	pthread_cond_t wake;
	pthread_cond_t finished;
	struct list_head ready;
	struct list_head delayed;
	unsigned int running;
	bool ending;
	unsigned int nr_threads;
	pthread_t threads[];
};

static __thread struct work_struct *running_work;

void cond_resched(void)
{
}

void msleep(unsigned int milliseconds)
{
	struct timespec left = { milliseconds / 1000, milliseconds % 1000 * 1000000L };

	while (nanosleep(&left, &left))
		;
}

unsigned int raw_smp_processor_id(void)
{
	return sched_getcpu();
}

struct work_struct *current_work(void)
{
	return running_work;
}

/* The kernel's locks spin for a while before they sleep, and the engine counts on it. */
static void init_adaptive(pthread_mutex_t *lock)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_settype(&attr, PTHREAD_MUTEX_ADAPTIVE_NP);
	pthread_mutex_init(lock, &attr);
	pthread_mutexattr_destroy(&attr);
}

void mutex_init_named(struct mutex *lock, const char *name)
{
	init_adaptive(&lock->thread);
}

void mutex_destroy(struct mutex *lock)
{
	pthread_mutex_destroy(&lock->thread);
}

void mutex_lock(struct mutex *lock)
{
	pthread_mutex_lock(&lock->thread);
}

void mutex_unlock(struct mutex *lock)
{
	pthread_mutex_unlock(&lock->thread);
}

void spin_lock_init_named(spinlock_t *lock, const char *name)
{
	init_adaptive(&lock->thread);
}

void spin_lock(spinlock_t *lock)
{
	pthread_mutex_lock(&lock->thread);
}

void spin_unlock(spinlock_t *lock)
{
	pthread_mutex_unlock(&lock->thread);
}

void complete(struct completion *c)
{
	pthread_mutex_lock(&c->thread_lock);
	c->done++;
	pthread_cond_signal(&c->thread_wake);
	pthread_mutex_unlock(&c->thread_lock);
}

void wait_for_completion(struct completion *c)
{
	pthread_mutex_lock(&c->thread_lock);
	while (!c->done)
		pthread_cond_wait(&c->thread_wake, &c->thread_lock);
	c->done--;
	pthread_mutex_unlock(&c->thread_lock);
}

static u64 now(void)
{
	struct timespec ts;

	clock_gettime(CLOCK_MONOTONIC, &ts);
	return (u64)ts.tv_sec * HZ + ts.tv_nsec / (1000000000 / HZ);
}

/* Readies the delayed items that are due. Returns when the next one is, or U64_MAX. */
static u64 ready_due_work(struct workqueue_struct *wq)
{
	struct work_struct *work, *tmp;
	u64 next = U64_MAX;

	list_for_each_entry_safe(work, tmp, &wq->delayed, link) {
		if (work->due <= now())
			list_move_tail(&work->link, &wq->ready);
		else
			next = min(next, work->due);
	}
	return next;
}

static bool run_one(struct workqueue_struct *wq)
{
	struct work_struct *work;

	list_for_each_entry(work, &wq->ready, link) {
		if (work->running)
			continue;
		list_del(&work->link);
		work->pending = false;
		work->running = true;
		wq->running++;
		pthread_mutex_unlock(&wq->lock);
		running_work = work;
		work->func(work);
		pthread_mutex_lock(&wq->lock);
		work->running = false;
		wq->running--;
		pthread_cond_broadcast(&wq->finished);
		return true;
	}
	return false;
}

static void *thread_main(void *arg)
{
	struct workqueue_struct *wq = arg;

	pthread_mutex_lock(&wq->lock);
	while (!wq->ending) {
		u64 next = ready_due_work(wq);
		struct timespec until = { next / HZ, next % HZ * (1000000000 / HZ) };

		if (run_one(wq))
			continue;
		if (next == U64_MAX)
			pthread_cond_wait(&wq->wake, &wq->lock);
		else
			pthread_cond_clockwait(&wq->wake, &wq->lock, CLOCK_MONOTONIC, &until);
	}
	pthread_mutex_unlock(&wq->lock);
	return NULL;
}

struct workqueue_struct *alloc_workqueue(const char *name, unsigned int flags, int max_active)
{
	struct workqueue_struct *wq = calloc(1, sizeof(*wq) + max_active * sizeof(pthread_t));
	sigset_t asked, before;

	if (!wq)
		return NULL;
	init_adaptive(&wq->lock);
	pthread_cond_init(&wq->wake, NULL);
	pthread_cond_init(&wq->finished, NULL);
	INIT_LIST_HEAD(&wq->ready);
	INIT_LIST_HEAD(&wq->delayed);

	/* A request to stop is for the program's own threads. */
	sigemptyset(&asked);
	sigaddset(&asked, SIGINT);
	sigaddset(&asked, SIGTERM);
	pthread_sigmask(SIG_BLOCK, &asked, &before);
	while (wq->nr_threads < max_active &&
	       !pthread_create(&wq->threads[wq->nr_threads], NULL, thread_main, wq))
		wq->nr_threads++;
	pthread_sigmask(SIG_SETMASK, &before, NULL);

	if (wq->nr_threads)
		return wq;
	free(wq);
	return NULL;
}

void flush_workqueue(struct workqueue_struct *wq)
{
	pthread_mutex_lock(&wq->lock);
	while (wq->running || !list_empty(&wq->ready))
		pthread_cond_wait(&wq->finished, &wq->lock);
	pthread_mutex_unlock(&wq->lock);
}

void destroy_workqueue(struct workqueue_struct *wq)
{
	flush_workqueue(wq);
	pthread_mutex_lock(&wq->lock);
	wq->ending = true;
	pthread_cond_broadcast(&wq->wake);
	pthread_mutex_unlock(&wq->lock);
	while (wq->nr_threads)
		pthread_join(wq->threads[--wq->nr_threads], NULL);
	free(wq);
}

static bool enqueue(struct workqueue_struct *wq, struct work_struct *work, unsigned long delay)
{
	bool queued;

	pthread_mutex_lock(&wq->lock);
	queued = !work->pending;
	if (queued) {
		work->wq = wq;
		work->pending = true;
		work->due = delay ? now() + delay : 0;
		list_add_tail(&work->link, delay ? &wq->delayed : &wq->ready);
		/* The thread that runs it now looks at the lists next, and no other could take it. */
		if (delay || !work->running)
			pthread_cond_signal(&wq->wake);
	}
	pthread_mutex_unlock(&wq->lock);
	return queued;
}

bool queue_work(struct workqueue_struct *wq, struct work_struct *work)
{
	return enqueue(wq, work, 0);
}

bool queue_delayed_work(struct workqueue_struct *wq, struct delayed_work *dwork,
			unsigned long delay)
{
	return enqueue(wq, &dwork->work, delay);
}

bool cancel_work_sync(struct work_struct *work)
{
	struct workqueue_struct *wq = work->wq;
	bool was_pending;

	if (!wq)
		return false;
	pthread_mutex_lock(&wq->lock);
	while (work->running)
		pthread_cond_wait(&wq->finished, &wq->lock);
	was_pending = work->pending;
	if (was_pending)
		list_del(&work->link);
	work->pending = false;
	pthread_mutex_unlock(&wq->lock);
	return was_pending;
}
