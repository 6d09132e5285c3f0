// SPDX-License-Identifier: GPL-2.0
/* Loading leaves of the block map side by side. */
#include "driver/store/batch.h"
#include "driver/store/internal.h"

static_assert(MAP_LEAVES - 1 <= U32_MAX);

bool batch_add(const struct store *s, struct leaf_batch *batch, u64 block_nr)
{
	if (!batch->count || batch->leaves[batch->count - 1] != map_leaf(block_nr))
		batch->leaves[batch->count++] = map_leaf(block_nr);
	return batch->count < min_t(unsigned int, BATCH_LEAVES, tree_prefetch_limit(&s->trees));
}

void batch_load(struct store *s, const struct leaf_batch *batch)
{
	unsigned int round, i;

	/* A round gets one level further down. Reads may evict its pages, so there is a last one. */
	for (round = 0; round < 2 * DISK_MAP_LEVELS; round++) {
		struct list_head *waiters = NULL;

		for (i = 0; i < batch->count; i++)
			if (tree_prefetch(s, TREE_MAP, batch->leaves[i]))
				waiters = s->trees.awaited;
		if (!waiters || store_sleep(s, waiters))
			return;
	}
}
