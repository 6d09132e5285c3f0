// SPDX-License-Identifier: GPL-2.0
/*
 * Writes, and the ends of discards that cover a group in part: into the cache.
 * One step claims some groups of one leaf, copies into them, and releases them.
 * writeback.c takes them on from there.
 */
#include "driver/store/io/io.h"

/* -EBUSY: wait in the shard's line. */
static int claim_for_write(struct io_shard *shard, struct store_request *request, u64 group_nr,
			   struct group **claimed, struct wait_point *wait)
{
	struct group *group = cache_find(shard, group_nr);
	int r;

	if (group && group->serial)
		return cache_claim(shard, group_nr, claimed, wait);
	if (shard_is_stalled(shard))
		return -EIO;
	if (line_is_ahead(&shard->writers, &request->task) || !shard_can_dirty(shard))
		return -EBUSY;

	r = cache_claim(shard, group_nr, &group, wait);
	if (r)
		return r;
	r = cache_make_dirty(shard, group, request, wait);
	if (r) {
		cache_release(shard, group, true);
		return r;
	}
	if (group->tentative) {
		/* So that the old record is fetched: keeping its image may be the only way. */
		group_set(group, 0, shard->path->rt->geo.group_sectors, SECTOR_UNKNOWN);
		request->nr_tentative++;
	}
	*claimed = group;
	return 0;
}

/* Returns how many it has claimed, or why not even one. */
static int claim_groups(struct io_shard *shard, struct store_request *request,
			struct group *groups[JOB_GRAINS], struct wait_point *wait)
{
	const struct geometry *geo = &shard->path->rt->geo;
	int most = request->op == STORE_WRITE ? JOB_GRAINS : 1, count = 0;
	sector_t done = request->done_sectors;
	int r = runtime_write_error(shard->path->rt);

	while (!r && count < most && done < request->nr_sectors) {
		struct span span = span_at(request, done);

		if (count && group_leaf(geo, span.group_nr) != group_leaf(geo, groups[0]->nr))
			break;
		r = claim_for_write(shard, request, span.group_nr, &groups[count], wait);
		count += !r;
		done += span.end - span.first;
	}
	return count ?: r;
}

void write_step(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = request_of(task);
	struct group *groups[JOB_GRAINS];
	struct wait_point wait;
	struct io_shard *shard;
	int count, i;
	bool tentative;

	shard = shard_lock(request->path, span_at(request, request->done_sectors).group_nr);
	count = claim_groups(shard, request, groups, &wait);
	if (count == -EBUSY)
		line_join(&shard->writers, task);
	else
		line_leave(&shard->writers, task);
	shard_unlock(shard);

	if (count == -EAGAIN)
		task_wait(worker->rt, task, &wait);
	else if (count < 0 && count != -EBUSY)
		request_continue(request, count);
	if (count < 0)
		return;

	if (groups[count - 1]->nr == span_at(request, request->nr_sectors - 1).group_nr)
		order_pass_turn(request);
	for (i = 0; i < count; i++) {
		struct span span = span_at(request, request->done_sectors);

		span_copy(&span, groups[i], request);
		group_set(groups[i], span.first, span.end, SECTOR_DIRTY);
		request->done_sectors += span.end - span.first;
	}

	/* A tentative write goes on when the writeback has answered for its last group. */
	mutex_lock(&shard->lock);
	tentative = request->nr_tentative;
	for (i = 0; i < count; i++)
		cache_release(shard, groups[i], true);
	shard_unlock(shard);
	if (!tentative)
		request_continue(request, 0);
}
