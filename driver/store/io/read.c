// SPDX-License-Identifier: GPL-2.0
/*
 * Reads, in the order in which things happen. One step claims as many groups of a
 * leaf as one job holds, fetches what they lack, and copies them out. While it
 * holds a group it waits for nothing but the disk.
 */
#include "driver/store/io/io.h"

#define UNREADABLE	(BIT(SECTOR_UNKNOWN) | BIT(SECTOR_LOST))

static void plan_fetches(struct store_worker *worker, struct store_task *task);
static void deliver(struct store_worker *worker, struct job *job);

/* 1. Claim */

/* Returns a job that has some groups, or fails as cache_claim() does. */
static int claim_groups(struct io_shard *shard, struct store_request *request, struct job **claimed,
			struct wait_point *wait)
{
	const struct geometry *geo = &shard->path->rt->geo;
	sector_t done = request->done_sectors;
	struct job *job;
	int r = 0;

	if (line_is_ahead(&shard->readers, &request->task) || !shard_can_read(shard))
		return -EBUSY;
	job = job_get(shard, request);
	while (!r && done < request->nr_sectors && job->nr_groups < JOB_GRAINS >> geo->group_shift) {
		struct span span = span_at(request, done);

		if (job->nr_groups &&
		    group_leaf(geo, span.group_nr) != group_leaf(geo, job->groups[0]->nr))
			break;
		r = cache_claim(shard, span.group_nr, &job->groups[job->nr_groups], wait);
		job->nr_groups += !r;
		done += span.end - span.first;
	}
	if (!job->nr_groups) {
		job_put(job);
		return r;
	}
	job->phase = fetcher_begin(shard);
	*claimed = job;
	return 0;
}

void read_step(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = request_of(task);
	struct job *job = NULL;
	struct wait_point wait;
	struct io_shard *shard;
	int r;

	shard = shard_lock(request->path, span_at(request, request->done_sectors).group_nr);
	r = claim_groups(shard, request, &job, &wait);
	if (r == -EBUSY)
		line_join(&shard->readers, task);
	else
		line_leave(&shard->readers, task);
	shard_unlock(shard);

	if (r == -EAGAIN)
		task_wait(worker->rt, task, &wait);
	if (!job)
		return;
	job_clear_fetches(job);
	job->task.run = plan_fetches;
	plan_fetches(worker, &job->task);
}

/* 2. Look up, and fetch */

/* The request's span in the job's group @i. */
static struct span job_span(const struct job *job, unsigned int i)
{
	const struct store_request *request = job->request;
	sector_t first = job->groups[i]->nr * request->path->rt->geo.group_sectors;

	return span_at(request, i ? first - request->sector : request->done_sectors);
}

/* A bit for each grain of which the request needs a sector that group @i lacks. */
static unsigned int grains_to_fetch(struct runtime *rt, const struct job *job, unsigned int i)
{
	struct span span = job_span(job, i);
	u32 sectors = rt->geo.grain_sectors;
	unsigned int grains = 0, grain;

	for (grain = span.first >= sectors; grain * sectors < span.end; grain++) {
		if (group_states(job->groups[i], max(span.first, grain * sectors),
				 min(span.end, (grain + 1) * sectors)) & BIT(SECTOR_UNKNOWN))
			grains |= BIT(grain);
		else
			runtime_count(rt, COUNT_BLOCK_HITS, 1);
	}
	return grains;
}

static void plan_fetches(struct store_worker *worker, struct store_task *task)
{
	struct job *job = container_of(task, struct job, task);
	struct store_request *request = job->request;
	struct io_shard *shard = job->shard;
	int r = take_error(task);
	struct wait_point wait;

	while (!r && job->cursor < job->nr_groups) {
		r = job_plan(job, job->groups[job->cursor],
			     grains_to_fetch(worker->rt, job, job->cursor), &wait);
		job->cursor += !r;
	}
	if (r == -EAGAIN) {
		task_wait(worker->rt, task, &wait);
		return;
	}

	/* The groups that it did not get to are left for the next step. */
	if (r) {
		bool failed = !job->cursor;

		mutex_lock(&shard->lock);
		while (job->nr_groups > job->cursor)
			cache_release(shard, job->groups[--job->nr_groups], false);
		if (failed)
			job_put(job);
		shard_unlock(shard);
		if (failed) {
			request_continue(request, -EIO);
			return;
		}
	}
	job->cursor = 0;
	job_fetch(worker, job, deliver);
}

/* 3. Decode, and copy out */

/* Only the groups at either end can have something for a later read. */
static bool worth_keeping(const struct job *job, unsigned int i)
{
	return !i || i == job->nr_groups - 1;
}

/*
 * Copies out the job's group @i. What is not to be kept goes through the worker's
 * scratch, which is in its CPU's cache, where the group may be in another's.
 */
static int deliver_group(struct decoder *decoder, struct job *job, unsigned int i)
{
	struct store_request *request = job->request;
	const struct geometry *geo = &request->path->rt->geo;
	struct span span = span_at(request, request->done_sectors), part = span;
	struct group *group = job->groups[i];

	for (; part.first < span.end; part.first = part.end) {
		struct fetch *fetch = job->fetches + job->cursor;
		u32 grain = part.first >= geo->grain_sectors;
		bool fetched = job->cursor < job->nr_fetches && fetch->group == group &&
			       fetch->grain == grain;
		const u8 *data = fetched ? fetch_decode(decoder, fetch, worth_keeping(job, i)) : NULL;

		part.end = min(span.end, (grain + 1) * geo->grain_sectors);
		job->cursor += fetched;
		if (data)
			span_copy_grain(&part, data, request);
		else if (!(group_states(group, part.first, part.end) & UNREADABLE))
			span_copy(&part, group, request);
		else
			return -EIO;
	}
	request->done_sectors += span.end - span.first;
	return 0;
}

static void deliver(struct store_worker *worker, struct job *job)
{
	struct store_request *request = job->request;
	struct io_shard *shard = job->shard;
	struct decoder decoder;
	unsigned int i;
	int error = 0;

	if (job->nr_fetches > GROUP_MAX_GRAINS)
		worker_run_batch(worker);
	decoder = decoder_begin(worker, shard->path);
	for (i = 0; i < job->nr_groups && !error; i++)
		error = deliver_group(&decoder, job, i);
	/* After an error, so that all damage is reported. */
	while (job->cursor < job->nr_fetches)
		fetch_decode(&decoder, &job->fetches[job->cursor++], true);
	decoder_end(&decoder);
	job_report(job);

	mutex_lock(&shard->lock);
	for (i = 0; i < job->nr_groups; i++)
		cache_release(shard, job->groups[i], worth_keeping(job, i));
	job_put(job);
	shard_unlock(shard);
	request_continue(request, error);
}
