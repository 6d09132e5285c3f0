// SPDX-License-Identifier: GPL-2.0
/*
 * A shard's lock and its jobs, and who is next. At most half of its groups are
 * dirty, and neither reads nor writebacks get all of its jobs, so each goes on
 * while the other waits.
 */
#include "driver/store/io/io.h"

#define MAX_WHOLE_SECTORS	(SZ_128K >> STORE_SECTOR_SHIFT)

struct io_shard *shard_lock(struct datapath *path, u64 group_nr)
{
	u64 leaf = group_leaf(&path->rt->geo, group_nr);
	struct io_shard *shard = &path->shards[leaf & (path->nr_shards - 1)];

	mutex_lock(&shard->lock);
	return shard;
}

bool shard_can_read(const struct io_shard *shard)
{
	return !list_empty(&shard->free_jobs) && shard->nr_reading < shard->nr_jobs * 7 / 8;
}

/* Whole groups gain nothing by waiting, and those of two shards would be mixed in the log. */
bool shard_can_dirty(const struct io_shard *shard)
{
	const struct geometry *geo = &shard->path->rt->geo;
	u32 sectors = shard->nr_whole * geo->group_sectors;

	return shard->nr_dirty < shard->nr_groups / 2 &&
	       (shard->nr_whole < write_batch_grains(geo) || sectors < MAX_WHOLE_SECTORS);
}

bool shard_is_stalled(const struct io_shard *shard)
{
	return shard->nr_stalled >= shard->nr_groups / 2;
}

bool shard_is_crowded(const struct io_shard *shard)
{
	return shard->nr_waiting >= shard->nr_groups / 4;
}

static struct group *oldest_unclaimed(const struct io_shard *shard)
{
	struct group *group;

	list_for_each_entry(group, &shard->waiting, age_link)
		if (!group->claimed)
			return group;
	return NULL;
}

static bool is_due(const struct io_shard *shard, const struct group *group)
{
	return group && group->serial <= atomic64_read(&shard->path->due_serial);
}

struct group *shard_pick_dirty(struct io_shard *shard, bool any)
{
	struct group *group = list_first_entry_or_null(&shard->tentative, struct group, link);

	/* While nothing can be logged, a tentative write still needs its answer. */
	if (group || runtime_write_error(shard->path->rt))
		return group;
	group = oldest_unclaimed(shard);
	if (is_due(shard, group))
		return group;
	return list_first_entry_or_null(&shard->whole, struct group, link) ?: any ? group : NULL;
}

/* A writer that has filled a leaf goes on in another shard, and must leave nothing behind. */
static bool has_whole_batch(const struct io_shard *shard)
{
	const struct geometry *geo = &shard->path->rt->geo;
	const struct group *last = list_last_entry(&shard->whole, struct group, link);

	return shard->nr_whole << geo->group_shift >= write_batch_grains(geo) ||
	       (shard->nr_whole && group_leaf(geo, last->nr + 1) != group_leaf(geo, last->nr));
}

bool shard_can_write_back(struct io_shard *shard)
{
	const struct group *group;

	if (!shard->nr_waiting || list_empty(&shard->free_jobs) ||
	    shard->nr_writing >= shard->nr_jobs * 3 / 4)
		return false;
	group = shard_pick_dirty(shard, true);
	return group && (group->tentative || is_due(shard, group) || shard_is_crowded(shard) ||
			 has_whole_batch(shard));
}

void shard_unlock(struct io_shard *shard)
{
	struct runtime *rt = shard->path->rt;
	bool has_group = !list_empty(&shard->lru);

	if (has_group && shard_can_read(shard))
		line_call(rt, &shard->readers);
	if ((has_group && shard_can_dirty(shard)) || shard_is_stalled(shard) ||
	    runtime_write_error(rt))
		line_call(rt, &shard->writers);
	if (shard_can_write_back(shard))
		shard_post_writeback(shard);
	mutex_unlock(&shard->lock);
}

int fetcher_begin(struct io_shard *shard)
{
	shard->fetchers[shard->phase]++;
	return shard->phase;
}

void fetcher_end(struct io_shard *shard, int *phase)
{
	if (*phase < 0)
		return;
	if (!--shard->fetchers[*phase] && *phase != shard->phase)
		wait_list_wake(shard->path->rt, &shard->old_fetchers_gone, 0);
	*phase = -1;
}

struct job *job_get(struct io_shard *shard, struct store_request *request)
{
	struct job *job = list_first_entry(&shard->free_jobs, struct job, task.link);

	list_del(&job->task.link);
	shard->nr_reading += !!request;
	shard->nr_writing += !request;
	job->task.error = 0;
	job->request = request;
	job->phase = -1;
	job->high = job->buffer_bytes - CODEC_SLACK;
	job->nr_groups = 0;
	job->cursor = 0;
	job->nr_outputs = 0;
	job->nr_ended = 0;
	return job;
}

void job_put(struct job *job)
{
	struct io_shard *shard = job->shard;

	fetcher_end(shard, &job->phase);
	shard->nr_reading -= !!job->request;
	shard->nr_writing -= !job->request;
	/* The few that an idle volume keeps are small, and so are used last. */
	if (job->buffer_bytes == shard->extra.job_bytes)
		list_add(&job->task.link, &shard->free_jobs);
	else
		list_add_tail(&job->task.link, &shard->free_jobs);
}
