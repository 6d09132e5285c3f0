/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The holds of locks, in the holder's real CPU time. A class is the locks that
 * were initialised by one name. A class of one lock is global to the volume, and
 * a larger one is sharded.
 */
#ifndef SCALE_HOLDS_H
#define SCALE_HOLDS_H

#include <linux/types.h>

/*
 * An interrupt, or the hypervisor, can stretch any hold. But a row takes the same
 * locks in the same order each time it runs, so a child process that runs it again
 * can tell which long holds repeat. This is for the parent, before the first child.
 */
void holds_remember(void);
void holds_forget(void);

/* Before the store is created. */
void holds_watch(bool with_profile);
void holds_reset(void);

/* Of the locks that requests share: all but the control calls', and that of a worker's own tools. */
struct holds_summary {
	u64 global_holds;
	s64 busiest_global_ns;	/* the time for which one lock was held in all */
	s64 busiest_shard_ns;
	u64 longest_ns;
	bool is_second_run;
	u64 longest_repeated_ns;	/* each hold counts with the shorter of its two times */
};

struct holds_summary holds_summarize(void);

void holds_print(u64 requests);

/* What runs between these two is no part of the thread's time. */
u64 holds_pause(void);
void holds_resume(u64 paused);

#endif
