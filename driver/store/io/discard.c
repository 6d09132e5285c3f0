// SPDX-License-Identifier: GPL-2.0
/*
 * Discards of whole groups. One step skips the leaves that are zeros already, and
 * logs one range within the first that has anything. So a discard costs what is
 * mapped, not what it covers.
 */
#include "driver/store/io/io.h"

#define PREFETCH_LEAVES	8

static u64 leaf_first_group(const struct geometry *geo, u64 leaf)
{
	return leaf << (DISK_TREE_SHIFT - geo->group_shift);
}

/* Advances *@first over whole leaves, but not past the one that @end is in. */
static int skip_zeros(struct datapath *path, u64 *first, u64 end, struct wait_point *wait)
{
	const struct geometry *geo = &path->rt->geo;
	u64 leaf = group_leaf(geo, *first), last = group_leaf(geo, end - 1), i;
	int r;

	if (leaf == last)
		return 0;
	/* Data goes from the cache to the map, so in this order none is missed. */
	r = map_skip_leaves(path->map, &leaf, dirty_next_leaf(path, leaf, last), wait);
	*first = max(*first, leaf_first_group(geo, leaf));
	for (i = leaf; !r && i <= min(last, leaf + PREFETCH_LEAVES); i++)
		map_prefetch(path->map, i << DISK_TREE_SHIFT);
	return r;
}

/* For groups of one leaf, under their shard's lock. */
static int discard_groups(struct io_shard *shard, u64 first, u64 end, struct wait_point *wait)
{
	unsigned int shift = shard->path->rt->geo.group_shift;
	struct group *group;
	bool cached = false;
	u64 nr;
	int r;

	for (nr = first; nr < end; nr++) {
		group = cache_find(shard, nr);
		/* Ordering: an older write on its way to the log gets there before the range. */
		if (group && (group->claimed || group->tentative))
			return cache_wait_for(shard, group, wait);
		cached |= !!group;
	}

	r = log_append_zeros(shard->path->log, first << shift, (end - first) << shift, wait);
	for (nr = first; !r && cached && nr < end; nr++) {
		group = cache_find(shard, nr);
		if (group)
			cache_forget(shard, group);
	}
	return r;
}

void discard_step(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = request_of(task);
	const struct geometry *geo = &worker->rt->geo;
	struct span span = span_at(request, request->done_sectors);
	u64 end = div_u64(request->sector + request->nr_sectors, geo->group_sectors);
	u64 first = span.group_nr;
	struct wait_point wait;
	struct io_shard *shard;
	int r;

	if (span.first || first == end) {
		write_step(worker, task);
		return;
	}

	r = take_error(task) ?: runtime_write_error(worker->rt) ?:
	    skip_zeros(request->path, &first, end, &wait);
	if (!r) {
		end = min(end, leaf_first_group(geo, group_leaf(geo, first) + 1));
		shard = shard_lock(request->path, first);
		r = discard_groups(shard, first, end, &wait);
		shard_unlock(shard);
	}

	request->done_sectors += ((r ? first : end) - span.group_nr) * geo->group_sectors;
	if (r == -EAGAIN)
		task_wait(worker->rt, task, &wait);
	else
		request_continue(request, r);
}
