// SPDX-License-Identifier: GPL-2.0
/*
 * Reads. A read takes as many groups as one job holds, fetches what they lack,
 * copies them out, and queues itself again for the rest. It never waits while
 * it holds a group, other than for the disk.
 */
#include "driver/store/internal.h"

#define UNREADABLE	(BIT(SECTOR_UNKNOWN) | BIT(SECTOR_LOST))

bool read_ready(struct store *s)
{
	return !list_empty(&s->reads.requests) && !s->reads.stalled && !list_empty(&s->jobs.free);
}

/* A bit for each block of which @span needs a sector that is not cached. */
static unsigned int blocks_to_fetch(struct store *s, const struct group *group,
				    const struct span *span)
{
	u32 sectors = s->vol.geo.block_sectors;
	unsigned int blocks = 0, block;

	for (block = span->first >= sectors; block * sectors < span->end; block++) {
		if (group_states(group, max(span->first, block * sectors),
				 min(span->end, (block + 1) * sectors)) & BIT(SECTOR_UNKNOWN))
			blocks |= BIT(block);
		else
			s->stats.block_hits++;
	}
	return blocks;
}

/* Only the groups at either end can have something for a later read. */
static bool worth_keeping(const struct job *job, unsigned int i)
{
	return !i || i == job->nr_groups - 1;
}

/*
 * Copies out the job's group @i. What is not to be kept goes through the worker's
 * scratch block, which is in its CPU's cache, where the group may be in another's.
 */
static int deliver_group(struct store_worker *worker, struct job *job, unsigned int i)
{
	const struct geometry *geo = &worker->s->vol.geo;
	struct store_request *request = job->request;
	struct span span = span_at(geo, request, request->done_sectors), part = span;
	struct group *group = job->groups[i];

	for (; part.first < span.end; part.first = part.end) {
		struct fetch *fetch = job->fetches + job->cursor;
		u32 block = part.first >= geo->block_sectors;
		bool fetched = job->cursor < job->nr_fetches && fetch->group == group &&
			       fetch->block == block;

		part.end = min(span.end, (block + 1) * geo->block_sectors);
		job->cursor += fetched;
		if (fetched && fetch_decode(worker, fetch, worth_keeping(job, i)))
			request->copy(request, worker->scratch, geo->block_bytes);
		else if (!(group_states(group, part.first, part.end) & UNREADABLE))
			span_copy(geo, &part, group, request);
		else
			return -EIO;
	}
	request->done_sectors += span.end - span.first;
	return 0;
}

static void read_fetched(struct store_worker *worker, struct job *job)
{
	struct store_request *request = job->request;
	struct store *s = worker->s;
	unsigned int i;
	int error = 0;

	store_unlock(s);
	for (i = 0; i < job->nr_groups && !error; i++)
		error = deliver_group(worker, job, i);
	/* After an error, so that all damage is reported. */
	while (job->cursor < job->nr_fetches)
		fetch_decode(worker, &job->fetches[job->cursor++], true);
	store_lock(s);

	job_report(s, job);
	for (i = 0; i < job->nr_groups; i++)
		cache_release(s, job->groups[i], worth_keeping(job, i));
	job_put(s, job);
	request_continue(s, request, error);
}

/* Adds the span's group to the job. -EBUSY: wait as cache_claim() says. */
static int add_span(struct store *s, struct job *job, const struct span *span,
		    struct group **holder)
{
	struct group *group = cache_claim(s, span->group_nr, holder);
	int r;

	if (!group)
		return -EBUSY;
	r = job_plan(s, job, group, blocks_to_fetch(s, group, span));
	if (r)
		cache_release(s, group, *holder);
	else
		job->groups[job->nr_groups++] = group;
	return r;
}

void read_next(struct store_worker *worker)
{
	struct store *s = worker->s;
	struct store_request *request = queue_pop(&s->reads);
	struct job *job = job_get(s, request);
	sector_t done = request->done_sectors;
	struct group *holder = NULL;
	int r = 0;

	while (!r && done < request->nr_sectors && job->nr_groups < JOB_BLOCKS) {
		struct span span = span_at(&s->vol.geo, request, done);

		r = add_span(s, job, &span, &holder);
		done += span.end - span.first;
	}
	if (job->nr_groups) {
		job_fetch(worker, job, read_fetched);
		return;
	}

	job_put(s, job);
	if (r == -EBUSY)
		request_wait_for_group(s, request, holder);
	else if (r == -EAGAIN)
		task_park(&request->task, s->trees.awaited);
	else
		request_end(s, request, -EIO);
}
