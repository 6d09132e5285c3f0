/* SPDX-License-Identifier: GPL-2.0 */
/* What the benchmark measures. Each row runs in a process of its own. */
#ifndef SCALE_ROWS_H
#define SCALE_ROWS_H

#include <linux/types.h>

struct row {
	const char *name;		/* NULL ends the table */
	const char *about;
	void (*run)(void *unused);
	void (*after_crash)(void *unused);
	u64 disk_bytes;			/* 0: each of the sizes that were asked for */
	bool times_locks;
	bool runs_twice;		/* see holds_remember() */
};

extern const struct row rows[];
/* Of each row's usual amount of work. */
extern u64 rows_percent;

#endif
