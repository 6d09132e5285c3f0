// SPDX-License-Identifier: GPL-2.0
/* The kernel's allocator, for a user program. The simulator has its own. */
#include <sanitizer/asan_interface.h>
#include <stdlib.h>
#include <linux/kernel.h>
#include <linux/sizes.h>
#include <linux/slab.h>

/*
 * calloc() takes large blocks from the system, whose pages cost nothing until
 * they are used; no aligned allocator does that. So align by hand, and keep the
 * block's own address just before the part that is handed out.
 */
void *kvzalloc(size_t bytes, int gfp)
{
	size_t align = bytes >= SZ_4K ? SZ_4K : 64;
	/* One byte more, so that even an empty part lies within the block, for leak checkers. */
	u8 *block = bytes < SIZE_MAX - align ? calloc(1, bytes + align + 1) : NULL;
	void **p;

	if (!block)
		return NULL;
	p = (void **)(block + align - (uintptr_t)block % align);
	p[-1] = block;
	ASAN_POISON_MEMORY_REGION((u8 *)p + bytes, block + align + 1 - (u8 *)p);
	return p;
}

void kvfree(const void *p)
{
	if (p)
		free(((void *const *)p)[-1]);
}
