// SPDX-License-Identifier: GPL-2.0
/* Changes to the live bytes of segments, in batches. */
#include <linux/sort.h>

#include "driver/store/meta/live.h"

void live_add(struct live_batch *batch, const struct disk_map_entry *mapped, int sign)
{
	const struct geometry *geo = &batch->space->ledger->rt->geo;
	struct live_change *next = &batch->changes[batch->count];
	s32 bytes = sign * (s32)mapped_bytes(mapped);
	u32 segment_nr;

	if (!bytes)
		return;
	segment_nr = segment_of(geo, le64_to_cpu(mapped->address));
	/* A map that is wrong can name one segment any number of times. */
	if (batch->count && next[-1].segment_nr == segment_nr &&
	    next[-1].bytes > -SZ_1G && next[-1].bytes < SZ_1G) {
		next[-1].bytes += bytes;
		return;
	}
	*next = (struct live_change){ segment_nr, bytes };
	batch->count++;
}

static int by_segment(const void *a, const void *b)
{
	u32 first = ((const struct live_change *)a)->segment_nr;
	u32 second = ((const struct live_change *)b)->segment_nr;

	return (first > second) - (first < second);
}

/* Loads the pages for the changes from @at on. Returns where it stopped. */
static u32 load_ahead(struct live_batch *batch, u32 at)
{
	struct trees *trees = batch->space->trees;
	bool room = true;

	while (room && at < batch->count)
		room = tree_want_leaf(trees, TREE_SPACE,
				      batch->changes[at++].segment_nr >> DISK_ZONE_SHIFT);
	tree_load_wanted(trees);
	return at;
}

int live_apply(struct live_batch *batch)
{
	const struct live_change *changes = batch->changes;
	u32 at = 0, ahead = 0;
	int r = 0;

	sort(batch->changes, batch->count, sizeof(*changes), by_segment, NULL);
	while (!r && at < batch->count) {
		u32 segment_nr = changes[at].segment_nr;
		s64 bytes = 0;

		if (at >= ahead)
			ahead = load_ahead(batch, at);
		while (at < batch->count && changes[at].segment_nr == segment_nr)
			bytes += changes[at++].bytes;
		r = tree_limit_dirty(batch->space->trees) ?:
		    space_add_live(batch->space, segment_nr, bytes);
	}
	batch->count = 0;
	return r;
}

int live_reserve(struct live_batch *batch, u32 count)
{
	return batch->count + count <= batch->room ? 0 : live_apply(batch);
}
