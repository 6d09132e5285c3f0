// SPDX-License-Identifier: GPL-2.0
/*
 * Hands out memory from one region, so that a crash can drop it all at once.
 * To ASan, whatever is not allocated is out of bounds.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <linux/kernel.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "driver/codec/codec.h"
#include "arena.h"
#include "asan.h"
#include "scheduler.h"

#define ARENA_BYTES	SZ_256M
#define GAP_BYTES	64
#define MAX_ALLOCATIONS	8192

unsigned int arena_live;
unsigned int arena_calls;
unsigned int arena_fail_at;
bool arena_exhausted;

static char *arena;
static size_t used_bytes;
static struct {
	const void *start;
	size_t bytes;
} allocations[MAX_ALLOCATIONS];
static bool for_ever;

void arena_drop(void)
{
	asan_forbid(arena, used_bytes);
	used_bytes = 0;
	arena_live = 0;
}

static void *map_zeros(size_t bytes)
{
	void *p = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
		       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	sim_check(p != MAP_FAILED, "out of memory");
	return p;
}

void *kvzalloc(size_t bytes, int gfp)
{
	size_t start = round_up(used_bytes + GAP_BYTES, bytes >= SZ_4K ? SZ_4K : GAP_BYTES);

	if (for_ever)
		return map_zeros(bytes);
	sim_might_sleep();
	if (++arena_calls == arena_fail_at || arena_exhausted)
		return NULL;
	if (!arena)
		arena = map_zeros(ARENA_BYTES);
	sim_check(start + bytes + GAP_BYTES <= ARENA_BYTES && arena_live < MAX_ALLOCATIONS,
		  "no room to allocate %zu bytes", bytes);
	asan_forbid(arena + used_bytes, start - used_bytes);
	asan_forbid(arena + start + bytes, GAP_BYTES);
	asan_allow(arena + start, bytes);
	used_bytes = start + bytes;
	allocations[arena_live].start = arena + start;
	allocations[arena_live++].bytes = bytes;
	return memset(arena + start, 0, bytes);
}

void kvfree(const void *p)
{
	unsigned int i = arena_live;

	if (!p)
		return;
	while (i && allocations[i - 1].start != p)
		i--;
	sim_check(i, "freeing memory that is not allocated");
	asan_forbid(p, allocations[i - 1].bytes);
	allocations[i - 1] = allocations[--arena_live];
	if (!arena_live)
		arena_drop();
}

/*
 * Zeroing megabytes of codec workspace at each boot would cost more than all
 * the rest. A codec keeps nothing between calls and no thread is switched inside
 * one, so the linker gives every worker the same workspace for each block size.
 */
struct codec_workspace *__wrap_codec_workspace_create(u32 block_bytes)
{
	static struct codec_workspace *shared[SZ_128K / SZ_1K + 1];
	struct codec_workspace **ws = &shared[block_bytes / SZ_1K];

	if (++arena_calls == arena_fail_at || arena_exhausted)
		return NULL;
	if (!*ws) {
		for_ever = true;
		*ws = __real_codec_workspace_create(block_bytes);
		for_ever = false;
	}
	return *ws;
}

void __wrap_codec_workspace_destroy(struct codec_workspace *ws)
{
}
