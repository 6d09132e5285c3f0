/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A batch of the block map's leaves that the owner is about to use. It looks
 * blocks up one by one, and would otherwise wait for the disk at each.
 */
#ifndef DM_LZW_BATCH_H
#define DM_LZW_BATCH_H

#include "driver/store/store.h"

#define BATCH_LEAVES	64

struct leaf_batch {
	u32 leaves[BATCH_LEAVES];
	unsigned int count;
};

/* Adds the block's leaf. Returns whether there is room for another. */
bool __must_check batch_add(const struct store *s, struct leaf_batch *batch, u64 block_nr);
/* Starts the loads, and sleeps only for the pages above. An error is left for the lookup. */
void batch_load(struct store *s, const struct leaf_batch *batch);

#endif
