// SPDX-License-Identifier: GPL-2.0
/*
 * From the cache to the log, in the order in which things happen: claim some dirty
 * groups, fetch what their grains lack, compress them, and append each group's
 * entries together. The groups stay claimed throughout, so their entries reach the
 * log in the order of the writes.
 *
 * A group that cannot be logged stays dirty, and is tried again at each tick.
 */
#include <linux/string.h>

#include "driver/store/io/io.h"

static void plan_fetches(struct store_worker *worker, struct store_task *task);
static void compress(struct store_worker *worker, struct job *job);
static void append(struct store_worker *worker, struct store_task *task);

/* A bit for each grain of @group that has sectors in all of @states. */
static unsigned int grains_with(const struct geometry *geo, const struct group *group,
				unsigned int states)
{
	unsigned int grains = 0, grain;

	for (grain = 0; grain < BIT(geo->group_shift); grain++)
		if ((grain_states(geo, group, grain) & states) == states)
			grains |= BIT(grain);
	return grains;
}

/* On a full volume, a grain that is rewritten as it was must not leave its packed record. */
static unsigned int grains_to_fetch(const struct geometry *geo, const struct group *group, bool packs)
{
	return grains_with(geo, group,
			   BIT(SECTOR_DIRTY) | (packs && group->tentative ? 0 : BIT(SECTOR_UNKNOWN)));
}

/* 1. Claim */

static bool add_group(struct runtime *rt, struct job *job, struct group *group, u32 *room)
{
	unsigned int dirty = grains_with(&rt->geo, group, BIT(SECTOR_DIRTY)), grain;
	unsigned int partial = grains_to_fetch(&rt->geo, group, job->packs);
	u32 bytes = hweight8(dirty) * output_bytes(&rt->geo) +
		    hweight8(partial) * fetch_bytes(rt, job->packs);

	if (bytes > *room || job->nr_outputs + hweight8(dirty) > write_batch_grains(&rt->geo))
		return false;
	*room -= bytes;
	if (partial && job->phase < 0)
		job->phase = fetcher_begin(job->shard);
	cache_claim_dirty(job->shard, group);
	for (grain = 0; dirty >> grain; grain++)
		if (dirty & BIT(grain))
			job->outputs[job->nr_outputs++] = (struct output){
				.group = group,
				.group_index = job->nr_groups,
				.grain = grain,
				.entry = job_allocate(job, output_bytes(&rt->geo)),
			};
	job->errors[job->nr_groups] = 0;
	job->groups[job->nr_groups++] = group;
	return true;
}

static bool can_join_run(const struct geometry *geo, const struct group *group)
{
	return group && group->serial && !group->claimed && !group->tentative && !group->deferred &&
	       group_states(group, 0, geo->group_sectors) == BIT(SECTOR_DIRTY);
}

/* Adds the group's whole run, if all of that has been written, or else the group alone. */
static bool add_run(struct runtime *rt, struct job *job, struct group *group, u32 *room)
{
	u32 into = map_slot(group->nr) % DISK_RUN_GRAINS, i;
	struct group *run[DISK_RUN_GRAINS];

	if (rt->geo.run_grains == 1 || map_slot(group->nr) == STORE_MAP_PAGE_GRAINS - 1)
		return add_group(rt, job, group, room);
	/* The rest of the run may be on its way. */
	if (job->nr_groups && (job->nr_outputs + DISK_RUN_GRAINS > JOB_WRITE_GRAINS ||
			       *room < DISK_RUN_GRAINS * output_bytes(&rt->geo)))
		return false;
	for (i = 0; i < DISK_RUN_GRAINS; i++) {
		run[i] = i == into ? group : cache_find(job->shard, group->nr - into + i);
		if (!can_join_run(&rt->geo, run[i]))
			return add_group(rt, job, group, room);
	}
	for (i = 0; i < DISK_RUN_GRAINS; i++)
		add_group(rt, job, run[i], room);
	job->outputs[job->nr_outputs - DISK_RUN_GRAINS].begins_run = true;
	return true;
}

static struct job *claim_groups(struct io_shard *shard)
{
	bool was_crowded = shard_is_crowded(shard);
	struct job *job = job_get(shard, NULL);
	u32 room = job->high;
	struct group *group;

	job->packs = READ_ONCE(shard->path->rt->packs);
	do {
		group = shard_pick_dirty(shard, was_crowded);
	} while (group && add_run(shard->path->rt, job, group, &room));

	group = job->groups[0];
	job->serial = job->phase < 0 && !group->tentative ? group->serial : 0;
	return job;
}

void writeback_step(struct store_worker *worker, struct store_task *task)
{
	struct io_shard *shard = container_of(task, struct io_shard, writeback);
	const struct geometry *geo = &worker->rt->geo;
	struct job *job = NULL;
	unsigned int i;

	mutex_lock(&shard->lock);
	atomic_xchg(&shard->writeback_posted, 0);
	if (shard_can_write_back(shard))
		job = claim_groups(shard);
	shard_unlock(shard);
	if (!job)
		return;

	/* Each group needs its leaf, now or for the append. */
	for (i = job->serial ? 0 : 1; i < job->nr_groups; i++)
		if (!i ||
		    group_leaf(geo, job->groups[i]->nr) != group_leaf(geo, job->groups[i - 1]->nr))
			map_prefetch(shard->path->map, group_grain(geo, job->groups[i], 0));
	job_clear_fetches(job);
	job->task.run = plan_fetches;
	plan_fetches(worker, &job->task);
}

/* 2. Fetch */

static void plan_fetches(struct store_worker *worker, struct store_task *task)
{
	struct job *job = container_of(task, struct job, task);
	struct wait_point wait;

	for (; job->cursor < job->nr_groups; job->cursor++) {
		struct group *group = job->groups[job->cursor];
		int r = take_error(task) ?: job->errors[job->cursor] ?:
			job_plan(job, group, grains_to_fetch(&worker->rt->geo, group, job->packs), &wait);

		if (r == -EAGAIN) {
			task_wait(worker->rt, task, &wait);
			return;
		}
		job->errors[job->cursor] = r;
	}
	job->cursor = 0;
	job_fetch(worker, job, compress);
}

/* 3. Compress */

/* What lies past the volume's end is zeros. Were it lost, no write could heal it. */
static void zero_past_end(const struct geometry *geo, const struct output *output, sector_t end)
{
	sector_t first = group_grain(geo, output->group, output->grain) * geo->grain_sectors;
	u8 *states = output->group->state + output->grain * geo->grain_sectors;
	u8 *data = output->group->data[output->grain];
	u64 i;

	for (i = end - min(end, first); i < geo->grain_sectors; i++) {
		if (states[i] == SECTOR_UNKNOWN || states[i] == SECTOR_LOST) {
			states[i] = SECTOR_CLEAN;
			memset(data + (i << STORE_SECTOR_SHIFT), 0, STORE_SECTOR_BYTES);
		}
	}
}

static struct output *output_of(struct job *job, const struct fetch *fetch)
{
	struct output *output = job->outputs;

	while (output->group != fetch->group || output->grain != fetch->grain)
		output++;
	return output;
}

/*
 * A grain whose old record is damaged gives up the sectors that it lacks, for good.
 * That takes proof: a checksum that is wrong twice, or a medium that the disk calls
 * bad for as long as patience lasts. Returns whether to fetch once more.
 */
static bool weigh_failures(const struct geometry *geo, struct job *job)
{
	const struct fetch *fetch;
	bool again = false;

	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++) {
		struct output *output;

		/* It has what it needs, from the record or since the rest lies past the end. */
		if (!(grain_states(geo, fetch->group, fetch->grain) & BIT(SECTOR_UNKNOWN)))
			continue;
		output = output_of(job, fetch);
		if (fetch->error == -EBADMSG) {
			again |= !output->saw_damage;
			output->saw_damage = true;
		} else if (fetch->error != -ENODATA || fetch->group->failures < PATIENCE_TICKS) {
			job->errors[output->group_index] = -EIO;
		}
	}
	return again;
}

static void number_outputs(struct job *job, struct codec_list *codecs)
{
	struct ledger *ledger = job->shard->path->ledger;
	unsigned int i;

	mutex_lock(&ledger->lock);
	*codecs = ledger->vol.codecs;
	for (i = 0; i < job->nr_outputs; i++)
		job->outputs[i].sequence = ledger->vol.next_sequence++;
	mutex_unlock(&ledger->lock);
}

static void compress(struct store_worker *worker, struct job *job)
{
	sector_t end = atomic64_read(&job->shard->path->logical_sectors);
	const struct geometry *geo = &worker->rt->geo;
	struct codec_list codecs;
	struct decoder decoder;
	unsigned int i;
	bool again;

	worker_run_batch(worker);
	decoder = decoder_begin(worker, job->shard->path);
	for (i = 0; i < job->nr_fetches; i++)
		fetch_decode(&decoder, &job->fetches[i], true);
	decoder_forget(&decoder);
	for (i = 0; i < job->nr_outputs; i++)
		zero_past_end(geo, &job->outputs[i], end);
	again = weigh_failures(geo, job);
	if (!again) {
		number_outputs(job, &codecs);
		job_encode(job, decoder.tools, &codecs);
	}
	decoder_end(&decoder);

	if (again) {
		job_clear_fetches(job);
		task_post(worker->rt, &job->task);
		return;
	}
	job_report(job);
	job->task.run = append;
	append(worker, &job->task);
}

/* 4. Append, and release */

static void defer_group(struct io_shard *shard, struct group *group, int error)
{
	struct runtime *rt = shard->path->rt;
	u64 block_nr = grain_block(&rt->geo, group_grain(&rt->geo, group, 0));
	bool was_stalled = group_is_stalled(group);

	if (error == -EUCLEAN)
		runtime_degrade(rt, "the map page of block %llu is damaged; run lzwsetup repair",
				block_nr);
	cache_defer(shard, group, !runtime_write_error(rt));
	if (was_stalled || !group_is_stalled(group))
		return;
	runtime_report(rt, STORE_DAMAGE,
		       "a write to block %llu stays in memory, and flushes fail, since %s", block_nr,
		       error == -ENOSPC ? "the cleaner cannot free a segment" :
					  "its old content or its map page cannot be read");
	runtime_event(rt);
}

static void end_group(struct io_shard *shard, struct group *group, int error)
{
	u32 sectors = shard->path->rt->geo.group_sectors;
	struct store_request *tentative = group->tentative;

	if (!error) {
		bool rewritten = group_states(group, 0, sectors) == BIT(SECTOR_DIRTY);

		cache_make_clean(shard, group);
		cache_release(shard, group, !rewritten);
	} else if (tentative) {
		cache_forget(shard, group);
	} else {
		defer_group(shard, group, error);
	}

	if (!tentative)
		return;
	tentative->error = tentative->error ?: error;
	if (!--tentative->nr_tentative)
		request_continue(tentative, tentative->error);
}

/* Ordering: a write that reaches the log after a repacking has the higher sequence number. */
static void renumber(struct job *job, struct disk_entry *const *entries, u32 count)
{
	struct ledger *ledger = job->shard->path->ledger;
	u64 sequence;
	u32 i;

	mutex_lock(&ledger->lock);
	sequence = ledger->vol.next_sequence;
	ledger->vol.next_sequence += count;
	mutex_unlock(&ledger->lock);
	for (i = 0; i < count; i++)
		entry_renumber(&ledger->rt->geo, entries[i], sequence + i);
}

static int append_group(struct job *job, struct wait_point *wait)
{
	const struct store_request *tentative = job->groups[job->cursor]->tentative;
	struct disk_entry *entries[GROUP_MAX_GRAINS];
	enum log_admission admission = LOG_RESERVED;
	const struct output *output;
	u32 count = 0;
	int r;

	for (output = job->outputs; output < job->outputs + job->nr_outputs; output++) {
		if (output->group_index == job->cursor && output->in_run)
			return job->errors[job->cursor - 1];
		if (output->group_index != job->cursor || !output->entry)
			continue;
		entries[count++] = output->entry;
		/* Zeroing within a plain record adds a mask at most, which the reserve absorbs. */
		if (tentative && !output->only_zeros)
			admission = tentative->vital ? LOG_VITAL : LOG_TENTATIVE;
		else if (tentative && output->splits && admission == LOG_RESERVED)
			admission = LOG_ZEROING;
	}
	if (!count)
		return 0;
	while ((r = log_append_group(job->shard->path->log, entries, count, admission, wait)) == -ESTALE)
		renumber(job, entries, count);
	return r;
}

static void append(struct store_worker *worker, struct store_task *task)
{
	struct job *job = container_of(task, struct job, task);
	struct io_shard *shard = job->shard;
	struct wait_point wait;
	int r = 0;

	if (!task->error && order_queue_for_log(job, false))
		return;
	for (; job->cursor < job->nr_groups; job->cursor++) {
		r = take_error(task) ?: job->errors[job->cursor] ?: append_group(job, &wait);
		if (r == -EAGAIN)
			break;
		job->errors[job->cursor] = r;
	}
	if (r != -EAGAIN)
		order_leave_log(job);

	mutex_lock(&shard->lock);
	/* The job may now wait for a checkpoint, which waits for the fetchers. */
	fetcher_end(shard, &job->phase);
	for (; job->nr_ended < job->cursor; job->nr_ended++)
		end_group(shard, job->groups[job->nr_ended], job->errors[job->nr_ended]);
	if (r != -EAGAIN)
		job_put(job);
	shard_unlock(shard);
	if (r == -EAGAIN && !(wait.list == &shard->path->log->room && order_queue_for_log(job, true)))
		task_wait(worker->rt, task, &wait);
}
