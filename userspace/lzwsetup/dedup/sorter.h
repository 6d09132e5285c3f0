/* SPDX-License-Identifier: GPL-2.0 */
/* Sorts any number of pairs in a fixed amount of memory. What does not fit goes to a file. */
#ifndef LZWSETUP_SORTER_H
#define LZWSETUP_SORTER_H

#include "userspace/lzwsetup/cli/cli.h"

/* They are sorted by key, and then by value. */
struct pair {
	u64 key;
	u64 value;
};

struct sorted_run;

struct sorter {
	const char *folder;
	struct pair *buffer;
	size_t room;
	size_t count;
	size_t taken;		/* of those, if there are no runs */
	int fd;			/* of the runs, or -1 */
	u64 written;		/* pairs */
	struct sorted_run *runs;	/* once it is finished, a heap by their next pairs */
	size_t run_count;
	enum status status;	/* after a failure, which the user has heard of, it does nothing */
};

/* It takes @bytes of memory, and as much again for a moment. */
void sorter_init(struct sorter *sorter, const char *folder, size_t bytes);
void sorter_add(struct sorter *sorter, struct pair pair);
/* Ends the adding. */
void sorter_finish(struct sorter *sorter);
/* False at the end, and after a failure. */
bool __must_check sorter_next(struct sorter *sorter, struct pair *pair);
/* Returns whether all has gone well. */
enum status __must_check sorter_exit(struct sorter *sorter);

/* Opens a new file that has no name. Returns -1, having said why, if it cannot. */
int scratch_file(const char *folder);

#endif
