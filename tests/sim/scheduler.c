// SPDX-License-Identifier: GPL-2.0
/*
 * Picks the next thread or timer by the dice. Whichever thread stops running
 * does the picking, on its own stack. Nothing depends on an address or on the
 * real clock, so a seed replays exactly.
 */
#include <stdlib.h>
#include <string.h>

#include "asan.h"
#include "dice.h"
#include "fiber.h"
#include "scheduler.h"

#define MAX_THREADS	320
#define MAX_TIMERS	4096
#define HUNG_STEPS	5000000
#define HUNG_TIME	(3600 * SECOND)

struct sim_thread {
	struct fiber fiber;
	void (*fn)(void *arg);		/* NULL while the thread is unused */
	void *arg;
	void *task;
	const void *channel;
	unsigned int chances_to_stall;
};

struct timer {
	u64 due;
	void (*fn)(void *arg);
	void *arg;
};

u64 dice_state;
struct sim_pace sim_pace;
u64 sim_now;
u64 sim_seed;
bool sim_verbose;

static struct sim_thread threads[MAX_THREADS];
static struct sim_thread *const root = threads;
static struct sim_thread *self = threads;
static unsigned int nr_threads = 1;
static struct sim_thread *runnable[MAX_THREADS];
static unsigned int nr_runnable;
static struct timer timers[MAX_TIMERS];		/* the soonest is last */
static unsigned int nr_timers;
static unsigned int atomic_depth;
static u64 steps_since_progress, progress_time;
static bool halted, in_interrupt;

static struct {
	const char *file;
	int line;
	char text[512];
	bool hung;
} failure;

void sim_print(const char *fmt, ...)
{
	va_list args;

	printf("# %llu.%06llu t%-2d ", sim_now / SECOND, sim_now % SECOND, (int)(self - threads));
	va_start(args, fmt);
	vprintf(fmt, args);
	va_end(args);
	putchar('\n');
}

static void jump_to(struct sim_thread *next)
{
	struct sim_thread *previous = self;

	self = next;
	if (next != previous)
		fiber_switch(&previous->fiber, &next->fiber);
}

/* Each thread reports in turn, since only the root's stack leads back to the harness. */
static __noreturn void report_failure(void)
{
	const char *file = failure.file;

	if (self != root) {
		if (sim_verbose && self->fn) {
			fflush(stdout);
			asan_print_stack();
		}
		jump_to(root);
	}
	for (unsigned int i = 1; failure.hung && i < nr_threads; i++)
		if (threads[i].fn && threads[i].channel)
			jump_to(&threads[i]);
	failure.file = NULL;
	test_fail(file, failure.line, "seed %llu: %s", sim_seed, failure.text);
}

void sim_fail(const char *file, int line, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vsnprintf(failure.text, sizeof(failure.text), fmt, args);
	va_end(args);
	failure.file = file;
	failure.line = line;
	self->channel = NULL;
	report_failure();
}

static void switch_to(struct sim_thread *next)
{
	jump_to(next);
	if (failure.file)
		report_failure();
}

static void check_alive(bool alive, const char *why)
{
	failure.hung = !alive;
	sim_check(alive, "%s", why);
}

static void step(void)
{
	sim_now += !sim_pace.instant;
	check_alive(++steps_since_progress < HUNG_STEPS, "livelock: the threads get nowhere");
}

static void schedule(void)
{
	struct sim_thread *next;
	unsigned int i;

	sim_might_sleep();
	for (;;) {
		struct timer timer;

		step();
		if (nr_runnable && (!nr_timers || timers[nr_timers - 1].due > sim_now))
			break;
		check_alive(nr_timers, "deadlock: every thread waits");
		timer = timers[--nr_timers];
		sim_now = max(sim_now, timer.due);
		check_alive(sim_now - progress_time < HUNG_TIME, "deadlock: only timers run");
		atomic_depth++;
		in_interrupt = true;
		timer.fn(timer.arg);
		in_interrupt = false;
		atomic_depth--;
	}
	i = below(nr_runnable);
	next = runnable[i];
	runnable[i] = runnable[--nr_runnable];
	switch_to(next);
}

static void thread_main(void)
{
	for (;;) {
		self->fn(self->arg);
		self->fn = NULL;
		schedule();
	}
}

void sim_spawn(void (*fn)(void *arg), void *arg)
{
	struct sim_thread *thread = threads + 1;

	while (thread < threads + nr_threads && thread->fn)
		thread++;
	if (thread == threads + nr_threads) {
		sim_check(nr_threads < MAX_THREADS, "too many threads");
		fiber_reset(&thread->fiber, thread_main);
		nr_threads++;
	}
	thread->fn = fn;
	thread->arg = arg;
	thread->task = NULL;
	thread->channel = NULL;
	thread->chances_to_stall = 0;
	runnable[nr_runnable++] = thread;
}

struct sim_thread *sim_self(void)
{
	return self;
}

void sim_set_task(void *task)
{
	self->task = task;
}

void *sim_task(void)
{
	return in_interrupt ? NULL : self->task;
}

void sim_wait(const void *channel)
{
	self->channel = channel;
	schedule();
}

void sim_wake(const void *channel)
{
	for (unsigned int i = 0; i < nr_threads; i++) {
		if (threads[i].channel == channel) {
			threads[i].channel = NULL;
			runnable[nr_runnable++] = &threads[i];
		}
	}
}

static void end_sleep(void *thread)
{
	sim_wake(thread);
}

void sim_sleep(u64 time)
{
	sim_after(time, end_sleep, self);
	sim_wait(self);
}

void sim_stall_at(unsigned int chance)
{
	self->chances_to_stall = chance;
}

void sim_preempt(void)
{
	u64 dice = roll();

	if (atomic_depth)
		return;
	step();
	if (self->chances_to_stall && !--self->chances_to_stall) {
		sim_sleep(SECOND);
	} else if (sim_pace.stall_one_in && !((dice >> 32) * sim_pace.stall_one_in >> 32)) {
		sim_sleep(skewed(sim_pace.longest_stall));
	} else if (sim_pace.yield_one_in && !((u64)(u32)dice * sim_pace.yield_one_in >> 32)) {
		runnable[nr_runnable++] = self;
		schedule();
	}
}

void sim_progress(void)
{
	steps_since_progress = 0;
	progress_time = sim_now;
}

void sim_enter_atomic(void)
{
	atomic_depth++;
}

void sim_leave_atomic(void)
{
	sim_check(atomic_depth, "unlocking a spinlock that is not held");
	atomic_depth--;
}

void sim_might_sleep(void)
{
	sim_check(!atomic_depth, "sleeping in an interrupt or under a spinlock");
}

void sim_after(u64 delay, void (*fn)(void *arg), void *arg)
{
	unsigned int i = nr_timers++;

	sim_check(nr_timers <= MAX_TIMERS, "too many timers");
	for (; i && timers[i - 1].due <= sim_now + delay; i--)
		timers[i] = timers[i - 1];
	timers[i] = (struct timer){ sim_now + delay, fn, arg };
}

bool sim_cancel(void (*fn)(void *arg), void *arg)
{
	for (unsigned int i = 0; i < nr_timers; i++) {
		if (timers[i].fn == fn && timers[i].arg == arg) {
			memmove(&timers[i], &timers[i + 1], (--nr_timers - i) * sizeof(*timers));
			return true;
		}
	}
	return false;
}

struct call {
	void (*fn)(void *arg);
	void *arg;
};

static void run_call(void *arg)
{
	const struct call *call = arg;

	call->fn(call->arg);
	sim_wake(call);
}

bool sim_run(void (*fn)(void *arg), void *arg)
{
	struct call call = { fn, arg };

	halted = false;
	sim_spawn(run_call, &call);
	root->channel = &call;
	/* Not by schedule(): a timer that halts must not find itself on the root's stack. */
	switch_to(runnable[--nr_runnable]);
	return halted;
}

void sim_halt(void)
{
	sim_check(self != root, "a halt outside sim_run()");
	halted = true;
	jump_to(root);
	abort();
}

void sim_crash(void)
{
	sim_check(self == root, "a crash inside sim_run()");
	root->channel = NULL;
	nr_threads = 1;
	nr_runnable = 0;
	nr_timers = 0;
	atomic_depth = 0;
	in_interrupt = false;
	sim_progress();
}

void sim_reset(u64 seed)
{
	sim_seed = seed;
	dice_state = scramble(seed);
	sim_now = 0;
	sim_pace = (struct sim_pace){ .yield_one_in = 2 };
	sim_crash();
}
