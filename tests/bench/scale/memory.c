// SPDX-License-Identifier: GPL-2.0
/* The linker puts these around the shim's allocator. */
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <linux/kernel.h>
#include <linux/slab.h>

#include "tests/sim/scheduler.h"
#include "memory.h"
#include "wrapped.h"

struct allocation {
	const void *start;
	size_t bytes;
};

u64 memory_bytes;
u64 memory_peak_bytes;

static void *allocations;

void *model_allocate(size_t count, size_t bytes)
{
	void *p = calloc(count, bytes);

	sim_check(p, "out of memory; try a smaller size");
	return p;
}

static int by_start(const void *a, const void *b)
{
	const struct allocation *first = a, *second = b;

	return (first->start > second->start) - (first->start < second->start);
}

void *__wrap_kvzalloc(size_t bytes, int gfp)
{
	struct allocation *allocation = model_allocate(1, sizeof(*allocation));
	void *p = __real_kvzalloc(bytes, gfp);

	*allocation = (struct allocation){ p, bytes };
	sim_check(p && tsearch(allocation, &allocations, by_start), "out of memory");
	memory_bytes += bytes;
	memory_peak_bytes = max(memory_peak_bytes, memory_bytes);
	/* The kernel's memory is there from the start. A page fault would lengthen a lock's hold. */
	return memset(p, 0, bytes);
}

void __wrap_kvfree(const void *p)
{
	struct allocation key = { .start = p }, **found = tfind(&key, &allocations, by_start);

	if (found) {
		struct allocation *allocation = *found;

		memory_bytes -= allocation->bytes;
		tdelete(&key, &allocations, by_start);
		free(allocation);
	}
	__real_kvfree(p);
}
