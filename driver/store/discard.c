// SPDX-License-Identifier: GPL-2.0
/*
 * Discards of whole groups. One step skips what is zeros already, and logs one
 * range within the first map page that has anything; then other requests have
 * their turn. So a discard costs what is mapped, not what it covers.
 */
#include "driver/store/internal.h"

#define PREFETCH_LEAVES	8

/* Forgets @group if asked to; otherwise says whether somebody has it in hand. */
static bool visit(struct store *s, struct group *group, bool forget)
{
	if (!forget)
		return group->claimed || group->trial;
	cache_forget(s, group);
	return false;
}

/* Visits the cached groups from @first to @end, and returns the one that stopped it. */
static struct group *visit_cached(struct store *s, u64 first, u64 end, bool forget)
{
	struct group *group;
	unsigned int i;

	if (end - first < s->cache.nr_groups / 4) {
		for (; first < end; first++) {
			group = cache_find(s, first);
			if (group && visit(s, group, forget))
				return group;
		}
		return NULL;
	}
	for (i = 0; i < s->cache.nr_groups; i++) {
		group = &s->cache.groups[i];
		if (group->nr >= first && group->nr < end && !list_empty(&group->hash_link) &&
		    visit(s, group, forget))
			return group;
	}
	return NULL;
}

static int log_zeros(struct store *s, u64 block_nr, u32 blocks, struct list_head **waiters)
{
	struct disk_entry range;
	union disk_page *data;
	int r;

	r = tree_find(s, TREE_MAP, 0, map_leaf(block_nr), &data);
	*waiters = s->trees.awaited;
	if (r < 0)
		return r;
	r = log_reserve(s, 1, sizeof(range), 0);
	*waiters = &s->progress;
	if (r)
		return r;
	r = map_zero(s, block_nr, blocks);
	if (WARN_ON_ONCE(r))
		return -EIO;
	range_make(&s->vol.geo, &range, block_nr, blocks, s->vol.next_sequence++);
	log_append(s, &range);
	return 0;
}

/* Discards from @first on, and lowers *@end to where it got. -EAGAIN: park on *@waiters. */
static int discard_step(struct store *s, u64 first, u64 *end, struct list_head **waiters)
{
	unsigned int shift = s->vol.geo.group_shift;
	u64 block_nr = first << shift, last_leaf = map_leaf((*end << shift) - 1), leaf;
	struct group *held;
	bool mapped;
	int r;

	r = map_skip_zeros(s, &block_nr, *end << shift);
	*waiters = s->trees.awaited;
	if (r && block_nr >> shift == first)
		return r;
	mapped = !r && block_nr < *end << shift;
	leaf = map_leaf(block_nr);
	*end = mapped ? min(*end, (leaf + 1) << (DISK_TREE_SHIFT - shift)) : block_nr >> shift;

	/* Ordering: an older write that is on its way to the log gets there before the range. */
	held = visit_cached(s, first, *end, false);
	if (held) {
		*waiters = &held->waiters;
		return -EAGAIN;
	}
	if (mapped) {
		r = log_zeros(s, block_nr, (*end << shift) - block_nr, waiters);
		if (r)
			return r;
	}
	visit_cached(s, first, *end, true);

	for (last_leaf = min(last_leaf, leaf + PREFETCH_LEAVES); leaf < last_leaf; leaf++)
		tree_prefetch(s, TREE_MAP, leaf + 1);
	return 0;
}

bool discard_groups(struct store *s, struct store_request *request)
{
	const struct geometry *geo = &s->vol.geo;
	struct span span = span_at(geo, request, request->done_sectors);
	u64 end = div_u64(request->sector + request->nr_sectors, geo->group_sectors);
	struct list_head *waiters;
	int r;

	if (span.first || end == span.group_nr)
		return false;

	r = discard_step(s, span.group_nr, &end, &waiters);
	if (r == -EAGAIN) {
		task_park(&request->task, waiters);
		return true;
	}
	if (!r) {
		request->done_sectors += (end - span.group_nr) * geo->group_sectors;
		store_changed(s);
	}
	request_continue(s, request, r);
	/* A step is long enough that reads should not wait behind the next to be submitted. */
	store_yield(s);
	return true;
}
