// SPDX-License-Identifier: GPL-2.0
/*
 * The clock of CPU time costs a system call, which would disturb what it times.
 * So holds are timed by the wall clock, and the CPU's is asked only after a gap
 * that is long enough for another process to have run.
 */
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <linux/hash.h>
#include <linux/kernel.h>
#include <linux/sizes.h>

#include "tests/sim/scheduler.h"
#include "holds.h"
#include "profile.h"

#define NS_PER_SECOND	1000000000ULL
#define GAP_NS		20000
#define SAMPLE_NS	50000
#define LOCK_BITS	14
#define MAX_CLASSES	32
#define HISTORY_HOLDS	SZ_256M

struct lock_class {
	const char *name;
	bool for_io;
	u32 instances;
	u64 longest_ns;
	u64 longest_repeated_ns;
	struct stack longest_stack;
};

struct lock {
	const void *address;
	struct lock_class *class;
	u64 taken_at;
	u64 holds;
	s64 held_ns;
};

/* Shared between the two runs of a row. */
static struct history {
	u64 nr_holds;		/* set as the first run ends */
	u32 held_ns[HISTORY_HOLDS];
} *history;

static u64 nr_holds;
static struct lock_class classes[MAX_CLASSES];
static struct lock locks[1 << LOCK_BITS];
static u32 nr_locks;
static struct profile profile;
static bool profiling;
static u64 sampled_ns;

/* A thread's time is the wall clock less these. */
static s64 off_cpu_ns, skipped_ns;
static u64 last_wall_ns, overhead_ns;

static u64 read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

static u64 thread_ns(void)
{
	u64 wall = read_clock(CLOCK_MONOTONIC), gap = wall - last_wall_ns;
	u64 now = wall - off_cpu_ns - skipped_ns;

	if (gap > GAP_NS) {
		u64 cpu = read_clock(CLOCK_THREAD_CPUTIME_ID);
		s64 before = off_cpu_ns;

		wall = read_clock(CLOCK_MONOTONIC);
		off_cpu_ns = wall - cpu;
		now -= clamp_t(s64, off_cpu_ns - before, 0, gap);
		skipped_ns = cpu - now;
	}
	last_wall_ns = wall;
	skipped_ns += overhead_ns;
	return now;
}

u64 holds_pause(void)
{
	return sim_lock_watcher ? thread_ns() : 0;
}

void holds_resume(u64 paused)
{
	s64 away = holds_pause() - paused;

	skipped_ns += away + overhead_ns;
}

static struct lock *find_lock(const void *address)
{
	u32 i = hash_64((uintptr_t)address, LOCK_BITS);

	while (locks[i].address && locks[i].address != address)
		i = (i + 1) % ARRAY_SIZE(locks);
	return &locks[i];
}

static void made(const void *address, const char *name)
{
	struct lock *lock = find_lock(address);
	struct lock_class *class = classes;

	name += *name == '&';
	while (class->name && strcmp(class->name, name))
		class++;
	nr_locks += !lock->address;
	sim_check(class < classes + MAX_CLASSES - 1 && nr_locks < ARRAY_SIZE(locks),
		  "too many locks");
	class->name = name;
	class->for_io = !strstr(name, "tools") && !strstr(name, "control");
	class->instances += lock->class != class;
	*lock = (struct lock){ .address = address, .class = class };
}

static void taken(const void *address)
{
	struct lock *lock = find_lock(address);

	sim_check(lock->class, "a lock was never initialised");
	lock->taken_at = thread_ns();
}

/* Returns the shorter of this hold's times in the two runs, or in the first run the only one. */
static s64 compare_with_history(s64 held_ns)
{
	u32 *first_ns;

	if (!history)
		return held_ns;
	sim_check(nr_holds < HISTORY_HOLDS, "too many holds to remember; lower --percent");
	first_ns = &history->held_ns[nr_holds++];
	if (history->nr_holds)
		return min_t(s64, held_ns, *first_ns);
	*first_ns = clamp_t(s64, held_ns, 0, U32_MAX);
	return held_ns;
}

static void released(const void *address)
{
	u64 now = thread_ns();
	struct lock *lock = find_lock(address);
	struct lock_class *class = lock->class;
	s64 held = now - lock->taken_at, repeated = compare_with_history(held);

	lock->holds++;
	lock->held_ns += held;
	class->longest_ns = max_t(s64, class->longest_ns, held);
	if (repeated > (s64)class->longest_repeated_ns) {
		class->longest_repeated_ns = repeated;
		stack_take(&class->longest_stack);
		holds_resume(now);
	}
	if (profiling && class->for_io && held > 0) {
		u64 samples = (sampled_ns % SAMPLE_NS + held) / SAMPLE_NS;

		sampled_ns += held;
		if (samples) {
			profile_add(&profile, samples * SAMPLE_NS);
			holds_resume(now);
		}
	}
}

/* The cost of watching is what a hold of nothing seems to take, in the best of some rounds. */
static void calibrate(void)
{
	struct lock *lock = find_lock(&overhead_ns);
	u64 best = U64_MAX;

	made(&overhead_ns, "nothing");
	for (int round = 0; round < 100; round++) {
		lock->held_ns = 0;
		for (int i = 0; i < 1000; i++) {
			taken(&overhead_ns);
			released(&overhead_ns);
		}
		best = min_t(u64, best, lock->held_ns / 1000);
	}
	overhead_ns = best;
	*lock->class = (struct lock_class){ };
	*lock = (struct lock){ };
}

void holds_remember(void)
{
	history = mmap(NULL, sizeof(*history), PROT_READ | PROT_WRITE,
		       MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	sim_check(history != MAP_FAILED, "out of memory");
}

void holds_forget(void)
{
	munmap(history, sizeof(*history));
	history = NULL;
}

void holds_watch(bool with_profile)
{
	static const struct sim_lock_watcher watcher = { made, taken, released };

	sim_lock_watcher = &watcher;
	calibrate();
	profiling = with_profile;
}

void holds_reset(void)
{
	for (struct lock *lock = locks; lock < locks + ARRAY_SIZE(locks); lock++) {
		lock->holds = 0;
		lock->held_ns = 0;
	}
	for (struct lock_class *class = classes; class->name; class++) {
		class->longest_ns = 0;
		class->longest_repeated_ns = 0;
	}
	nr_holds = 0;
	profile.count = 0;
	sampled_ns = 0;
}

struct holds_summary holds_summarize(void)
{
	struct holds_summary sum = { };

	for (const struct lock *lock = locks; lock < locks + ARRAY_SIZE(locks); lock++) {
		const struct lock_class *class = lock->class;

		if (!class || !class->for_io)
			continue;
		if (class->instances == 1) {
			sum.global_holds += lock->holds;
			sum.busiest_global_ns = max(sum.busiest_global_ns, lock->held_ns);
		} else {
			sum.busiest_shard_ns = max(sum.busiest_shard_ns, lock->held_ns);
		}
		sum.longest_ns = max(sum.longest_ns, class->longest_ns);
		sum.longest_repeated_ns = max(sum.longest_repeated_ns, class->longest_repeated_ns);
	}
	if (history) {
		sum.is_second_run = history->nr_holds;
		sim_check(!history->nr_holds || history->nr_holds == nr_holds,
			  "the two runs took different locks");
		history->nr_holds = nr_holds;
	}
	return sum;
}

static void print_class(const struct lock_class *class, double requests)
{
	s64 held_ns = 0, busiest_ns = 0;
	u64 holds = 0;

	for (const struct lock *lock = locks; lock < locks + ARRAY_SIZE(locks); lock++) {
		if (lock->class == class) {
			holds += lock->holds;
			held_ns += lock->held_ns;
			busiest_ns = max(busiest_ns, lock->held_ns);
		}
	}
	printf("    %-28s %-7s %5u %9.3f %9.3f %11.3f %11.1f%s\n", class->name,
	       class->instances == 1 ? "global" : "sharded", class->instances,
	       holds / requests, held_ns / requests / 1000, busiest_ns / requests / 1000,
	       class->longest_repeated_ns / 1000.0, class->for_io ? "" : "  (no requests share it)");
	if (profiling && class->for_io && holds) {
		printf("        the longest ends in ");
		stack_print(&class->longest_stack);
	}
}

void holds_print(u64 requests)
{
	printf("    %-28s %13s %9s %9s %11s %11s\n", "lock, for each request", "objects", "holds",
	       "us held", "the busiest", "longest, us");
	for (const struct lock_class *class = classes; class->name; class++)
		print_class(class, requests);
	if (profiling) {
		puts("  Time held, by where the hold ends:");
		profile_print(&profile, sampled_ns);
	}
}
