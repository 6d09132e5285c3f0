/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Threads and time, both drawn from the seed. The caller of main() is a thread
 * too, the only one to outlive a crash.
 */
#ifndef SIM_SCHEDULER_H
#define SIM_SCHEDULER_H

#include <linux/types.h>

/* Virtual time is in microseconds. */
#define MILLISECOND	1000ULL
#define SECOND		1000000ULL

struct sim_thread;

/* At one in so many chances, a thread gives way, or stalls. 0 is never. */
struct sim_pace {
	u32 yield_one_in;
	u32 stall_one_in;
	u64 longest_stall;
	bool instant;		/* threads take no time to run; otherwise each step takes 1 */
};

/* For a benchmark that times the holds of locks. */
struct sim_lock_watcher {
	void (*made)(const void *lock, const char *name);
	void (*taken)(const void *lock);
	void (*released)(const void *lock);
};

extern const struct sim_lock_watcher *sim_lock_watcher;
extern struct sim_pace sim_pace;
extern u64 sim_now;
extern u64 sim_seed;
extern bool sim_verbose;

#define sim_trace(...)		(sim_verbose ? sim_print(__VA_ARGS__) : (void)0)
#define sim_check(cond, ...)	((cond) ? (void)0 : sim_fail(__FILE__, __LINE__, __VA_ARGS__))

__printf(1, 2) void sim_print(const char *fmt, ...);
/* Fails the test, from any thread. */
__noreturn __printf(3, 4)
void sim_fail(const char *file, int line, const char *fmt, ...);

void sim_reset(u64 seed);
/* Runs @fn in a thread until it returns, or until sim_halt(), which gives true. */
bool sim_run(void (*fn)(void *arg), void *arg);
__noreturn void sim_halt(void);
/* Drops every other thread, and every timer. */
void sim_crash(void);

void sim_spawn(void (*fn)(void *arg), void *arg);
struct sim_thread *sim_self(void);
/* What this thread is working on. It is NULL at first, and in an interrupt. */
void sim_set_task(void *task);
void *sim_task(void);
void sim_preempt(void);
/* This thread sleeps for a second at that call of sim_preempt() from now, counting from 1. */
void sim_stall_at(unsigned int chance);
void sim_sleep(u64 time);
void sim_wait(const void *channel);
void sim_wake(const void *channel);
/* Without a call now and then, the test fails as hung. */
void sim_progress(void);

/* Between these there is no switch, and sleeping fails the test. They nest. */
void sim_enter_atomic(void);
void sim_leave_atomic(void);
void sim_might_sleep(void);

/* @fn runs as an interrupt does. */
void sim_after(u64 delay, void (*fn)(void *arg), void *arg);
bool sim_cancel(void (*fn)(void *arg), void *arg);

#endif
