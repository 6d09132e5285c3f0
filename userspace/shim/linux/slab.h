/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SLAB_H
#define SHIM_LINUX_SLAB_H

#include <linux/types.h>

#define GFP_KERNEL	0

/* Zeroed. Aligned to 4096 from that size up, as the kernel's large allocations are. */
void *kvzalloc(size_t bytes, int gfp);
void kvfree(const void *p);

#endif
