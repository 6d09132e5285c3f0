// SPDX-License-Identifier: GPL-2.0
/* Changes to the live bytes of segments, in batches. */
#include <linux/sort.h>

#include "driver/store/format/usage.h"
#include "driver/store/meta/live.h"

/* With @begins, this entry is the one that counts for its record. */
static void add(struct live_batch *batch, const struct disk_map_entry *mapped, bool begins, int sign)
{
	const struct geometry *geo = &batch->space->ledger->rt->geo;
	u32 bytes = mapped_bytes(mapped), cost = begins ? record_cost(geo, bytes) : 0;
	struct live_change *change = &batch->changes[batch->count];
	u32 segment_nr, back;

	if (!bytes)
		return;
	segment_nr = segment_of(geo, mapped_address(mapped));
	for (back = 1; back <= min(batch->count, 2U); back++)
		/* A map that is wrong can name one segment any number of times. */
		if ((change - back)->segment_nr == segment_nr && abs((change - back)->bytes) < SZ_1G)
			break;
	if (back <= min(batch->count, 2U))
		change -= back;
	else
		batch->changes[batch->count++] = (struct live_change){ .segment_nr = segment_nr };
	change->bytes += sign * (s32)cost;
	change->repeated_bytes += sign * (bytes - cost);
}

void live_compare(struct live_batch *batch, const struct disk_map_entry *before,
		  const struct disk_map_entry *after, u32 count)
{
	u32 i;

	for (i = 0; i < count; i++) {
		bool began = begins_record(before, i), begins = begins_record(after, i);

		if (began == begins && mapped_same_record(&before[i], &after[i]))
			continue;
		add(batch, &after[i], begins, 1);
		add(batch, &before[i], began, -1);
	}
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
		u32 repeated_bytes = 0;
		s64 bytes = 0;

		if (at >= ahead)
			ahead = load_ahead(batch, at);
		for (; at < batch->count && changes[at].segment_nr == segment_nr; at++) {
			bytes += changes[at].bytes;
			repeated_bytes += changes[at].repeated_bytes;
		}
		r = tree_limit_dirty(batch->space->trees) ?:
		    space_add_live(batch->space, segment_nr, bytes, repeated_bytes);
	}
	batch->count = 0;
	return r;
}

int live_reserve(struct live_batch *batch, u32 count)
{
	return batch->count + 2 * count <= batch->room ? 0 : live_apply(batch);
}
