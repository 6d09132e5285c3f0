// SPDX-License-Identifier: GPL-2.0
/* The kernel's allocator, for a user program. The simulator has its own. */
#include <stdlib.h>
#include <string.h>
#include <linux/sizes.h>
#include <linux/slab.h>

void *kvzalloc(size_t bytes, int gfp)
{
	void *p;

	if (posix_memalign(&p, bytes >= SZ_4K ? SZ_4K : 64, bytes))
		return NULL;
	return memset(p, 0, bytes);
}

void kvfree(const void *p)
{
	free((void *)p);
}
