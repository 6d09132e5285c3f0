// SPDX-License-Identifier: GPL-2.0
/* Memory for a check or a repair. */
#include "userspace/fsck/state/state.h"

static void *allocated(void *memory)
{
	if (memory)
		return memory;
	fprintf(stderr, "%s: out of memory; free some or add swap, and try again\n",
		program_invocation_short_name);
	exit(FSCK_EXIT_FAILED);
}

void *fsck_alloc(size_t count, size_t bytes)
{
	return allocated(calloc(count, bytes));
}

void *array_grow(void *items, size_t count, size_t *room, size_t item_bytes)
{
	if (count < *room)
		return items;
	*room = count + count / 2 + 16;
	return allocated(reallocarray(items, *room, item_bytes));
}
