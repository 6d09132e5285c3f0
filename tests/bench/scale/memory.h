/* SPDX-License-Identifier: GPL-2.0 */
/* The memory that the store holds, counted at the allocator. */
#ifndef SCALE_MEMORY_H
#define SCALE_MEMORY_H

#include <linux/types.h>

extern u64 memory_bytes;
extern u64 memory_peak_bytes;

/* For the model's own memory, which is not counted. Zeroed, and never NULL. */
void *model_allocate(size_t count, size_t bytes);

#endif
