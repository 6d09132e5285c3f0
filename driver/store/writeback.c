// SPDX-License-Identifier: GPL-2.0
/*
 * From the cache to the log: fetch what a dirty block lacks, compress several
 * blocks at once, and append each group's entries together. The groups stay
 * claimed throughout, so their entries reach the log in the order of the writes.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

static u32 first_sector(const struct geometry *geo, u32 block)
{
	return block * geo->block_sectors;
}

static unsigned int block_states(const struct geometry *geo, const struct group *group, u32 block)
{
	return group_states(group, first_sector(geo, block), first_sector(geo, block + 1));
}

/* A bit for each block of @group that has sectors in all of @states. */
static unsigned int blocks_with(const struct geometry *geo, const struct group *group,
				unsigned int states)
{
	unsigned int blocks = 0, block;

	for (block = 0; block < BIT(geo->group_shift); block++)
		if ((block_states(geo, group, block) & states) == states)
			blocks |= BIT(block);
	return blocks;
}

static unsigned int partial_blocks(const struct geometry *geo, const struct group *group)
{
	return blocks_with(geo, group, BIT(SECTOR_DIRTY) | BIT(SECTOR_UNKNOWN));
}

static u64 output_block_nr(const struct geometry *geo, const struct output *output)
{
	return (output->group->nr << geo->group_shift) + output->block;
}

/* Choosing */

static struct group *oldest_unclaimed(struct store *s)
{
	struct group *group;

	list_for_each_entry(group, &s->cache.waiting, age_link)
		if (!group->claimed)
			return group;
	return NULL;
}

static bool crowded(const struct group_cache *cache)
{
	return cache->nr_waiting >= cache->nr_groups / 4;
}

static struct group *pick(struct store *s, bool was_crowded)
{
	struct group *oldest = oldest_unclaimed(s);

	if (oldest && oldest->ticket <= s->cache.due_ticket)
		return oldest;
	return list_first_entry_or_null(&s->cache.whole, struct group, link) ?:
	       was_crowded ? oldest : NULL;
}

bool writeback_ready(struct store *s)
{
	const struct group_cache *cache = &s->cache;
	const struct group *oldest;

	if (!cache->nr_waiting || list_empty(&s->jobs.free) ||
	    s->jobs.nr_writing >= s->jobs.nr_jobs * 3 / 4)
		return false;
	/* A degraded store keeps its dirty groups, but a trial still needs its answer. */
	if (cache->nr_trials)
		return cache->nr_whole;
	if (s->mode != STORE_READ_WRITE)
		return false;
	if (cache->nr_whole << s->vol.geo.group_shift >= JOB_WRITE_BLOCKS)
		return true;
	oldest = oldest_unclaimed(s);
	return oldest && (oldest->ticket <= cache->due_ticket || crowded(cache));
}

static bool add_group(struct store *s, struct job *job, struct group *group, u32 *room)
{
	const struct geometry *geo = &s->vol.geo;
	unsigned int dirty = blocks_with(geo, group, BIT(SECTOR_DIRTY)), block;
	u32 bytes = hweight8(dirty) * job_output_bytes(geo) +
		    hweight8(partial_blocks(geo, group)) * job_fetch_bytes(s);

	if (bytes > *room || job->nr_outputs + hweight8(dirty) > JOB_WRITE_BLOCKS)
		return false;
	*room -= bytes;
	cache_claim_dirty(s, group);
	job->groups[job->nr_groups++] = group;
	for (block = 0; dirty >> block; block++)
		if (dirty & BIT(block))
			job->outputs[job->nr_outputs++] = (struct output){
				.group = group,
				.block = block,
				.entry = job_allocate(job, job_output_bytes(geo)),
				.sequence = s->vol.next_sequence++,
			};
	return true;
}

/* Ending */

static void end_group(struct store *s, struct group *group, int error)
{
	struct store_request *trial = group->trial;

	if (!error) {
		bool rewritten = group_states(group, 0, s->vol.geo.group_sectors) ==
				 BIT(SECTOR_DIRTY);

		cache_make_clean(s, group);
		cache_release(s, group, !rewritten);
	} else if (trial) {
		cache_forget(s, group);
	} else {
		/* Its writes were acknowledged: keep them readable, and fail every flush. */
		store_degrade(s, "cannot store acknowledged writes to block %llu: %s",
			      group->nr << s->vol.geo.group_shift,
			      error == -ENOSPC ? "the cleaner cannot free a segment" :
						 "its old content or its map page cannot be read");
		cache_give_up(s, group);
	}

	if (!trial)
		return;
	trial->error = trial->error ?: error;
	if (!--trial->trials)
		request_continue(s, trial, trial->error);
}

static void end_job(struct store *s, struct job *job, int error)
{
	while (job->cursor < job->nr_groups)
		end_group(s, job->groups[job->cursor++], error);
	job_put(s, job);
	store_changed(s);
}

/* Appending */

/* Whether a trial that adds so much may go ahead. */
static int judge(struct store *s, s64 growth)
{
	if (growth <= 0 || growth <= store_available(s))
		return 0;
	/* Homes are counted generously until a checkpoint has taken them. */
	if (store_pending_homes(s)) {
		background_request(s);
		return -EAGAIN;
	}
	/* The fault that left a segment stuck may have passed. */
	if (s->background.retry_due) {
		background_kick(s);
		return -EAGAIN;
	}
	return -ENOSPC;
}

static void append_output(struct store *s, const struct output *output,
			  const struct disk_map_entry *old)
{
	u64 block_nr = output_block_nr(&s->vol.geo, output);
	struct disk_item item = entry_item(output->entry);
	struct disk_map_entry mapped;

	if (!entry_has(item.what, DISK_ENTRY_RANGE)) {
		mapped = item_mapped(&item, log_append(s, output->entry));
		map_set(s, block_nr, old, &mapped);
	} else if (old->info) {
		log_append(s, output->entry);
		map_set(s, block_nr, old, NULL);
	}
}

static int append_group(struct store *s, const struct output *outputs, unsigned int count,
			struct list_head **waiters)
{
	struct disk_map_entry old[GROUP_MAX_BLOCKS];
	u32 entries = 0, bytes = 0, homes = 0;
	bool only_zeros = true;
	unsigned int i;
	s64 growth = 0;
	int r;

	for (i = 0; i < count; i++) {
		u64 block_nr = output_block_nr(&s->vol.geo, &outputs[i]);
		__le64 what = outputs[i].entry->what;

		r = map_lookup(s, block_nr, &old[i]);
		*waiters = s->trees.awaited;
		if (r)
			return r;
		if (!entry_has(what, DISK_ENTRY_RANGE)) {
			homes = max(homes, map_homes_needed(s, block_nr, &old[i]));
			growth += entry_bytes(what);
		} else if (!old[i].info) {
			continue;
		}
		growth -= mapped_bytes(&old[i]);
		only_zeros &= outputs[i].only_zeros;
		bytes += entry_bytes(what);
		entries++;
	}
	if (!entries)
		return 0;

	/* Zeroing is never refused. It adds a mask at most, which the reserve absorbs. */
	*waiters = &s->progress;
	r = outputs->group->trial && !only_zeros ? judge(s, growth + homes * DISK_HOME_BYTES) : 0;
	r = r ?: log_reserve(s, entries, bytes, homes);
	for (i = 0; i < count && !r; i++)
		append_output(s, &outputs[i], &old[i]);
	return r;
}

static void append_run(struct store_worker *worker, struct store_task *task)
{
	struct job *job = container_of(task, struct job, task);
	const struct output *output = job->outputs;
	struct store *s = worker->s;

	while (job->cursor < job->nr_groups && s->mode == STORE_READ_WRITE) {
		struct group *group = job->groups[job->cursor];
		struct list_head *waiters = NULL;
		unsigned int count = 1;
		int r;

		while (output->group != group)
			output++;
		if (output + 1 < job->outputs + job->nr_outputs && output[1].group == group)
			count++;

		r = task->error ?: append_group(s, output, count, &waiters);
		task->error = 0;
		if (r == -EAGAIN) {
			store_changed(s);
			task_park(task, waiters);
			return;
		}
		job->cursor++;
		end_group(s, group, r);
	}
	end_job(s, job, -EROFS);
}

/* Compressing: all without the lock */

/* Sets a bit for each sector in @state, and says whether there was one. */
static bool make_mask(const struct geometry *geo, const struct output *output,
		      enum sector_state state, u8 *mask)
{
	const u8 *states = output->group->state + first_sector(geo, output->block);
	bool any = false;
	u32 i;

	memset(mask, 0, geo->mask_bytes);
	for (i = 0; i < geo->block_sectors; i++) {
		if (states[i] == state) {
			mask[i / 8] |= BIT(i % 8);
			any = true;
		}
	}
	return any;
}

/* What lies past the volume's end is zeros. Were it lost, no write could heal it. */
static void zero_past_end(const struct geometry *geo, const struct output *output, sector_t end)
{
	sector_t first = output_block_nr(geo, output) * geo->block_sectors;
	u8 *states = output->group->state + first_sector(geo, output->block);
	u8 *data = output->group->data[output->block];
	u64 i;

	for (i = end - min(end, first); i < geo->block_sectors; i++) {
		if (states[i] == SECTOR_UNKNOWN || states[i] == SECTOR_LOST) {
			states[i] = SECTOR_CLEAN;
			memset(data + (i << STORE_SECTOR_SHIFT), 0, STORE_SECTOR_BYTES);
		}
	}
}

/* Gives up the sectors that could not be fetched. Returns the flags of the block's record. */
static u64 settle(const struct geometry *geo, struct output *output)
{
	u8 *states = output->group->state + first_sector(geo, output->block);
	u8 *data = output->group->data[output->block];
	u64 flags = 0;
	u32 i;

	output->only_zeros = output->group->trial;
	for (i = 0; i < geo->block_sectors; i++, data += STORE_SECTOR_BYTES) {
		if (states[i] == SECTOR_UNKNOWN || states[i] == SECTOR_LOST) {
			states[i] = SECTOR_LOST;
			memset(data, 0, STORE_SECTOR_BYTES);
			flags = DISK_ENTRY_LOST_MASK;
		} else if (states[i] == SECTOR_DIRTY && output->only_zeros) {
			output->only_zeros = !memchr_inv(data, 0, STORE_SECTOR_BYTES);
		}
	}
	if (flags)
		make_mask(geo, output, SECTOR_LOST, (u8 *)(output->entry + 1));
	return flags;
}

/* Zeroing part of a block can make its image larger. The old one with a mask is then better. */
static void keep_old_image(const struct geometry *geo, struct output *output,
			   const struct disk_entry *old)
{
	u64 flags = DISK_ENTRY_ZERO_MASK | (le64_to_cpu(output->entry->what) &
					    DISK_ENTRY_LOST_MASK);
	u32 image_bytes = entry_bytes(old->what) - record_offset(geo, le64_to_cpu(old->what), 0);
	u8 *record = (u8 *)output->entry, *zeros = record + sizeof(*old);
	u32 i;

	if (record_offset(geo, flags, 0) + image_bytes >= entry_bytes(output->entry->what))
		return;

	make_mask(geo, output, SECTOR_DIRTY, zeros);
	for (i = 0; entry_has(old->what, DISK_ENTRY_ZERO_MASK) && i < geo->mask_bytes; i++)
		zeros[i] |= record_part(geo, old, DISK_ENTRY_ZERO_MASK)[i];
	if (flags & DISK_ENTRY_LOST_MASK)
		make_mask(geo, output, SECTOR_LOST, zeros + geo->mask_bytes);
	memcpy(record + record_offset(geo, flags, 0), record_part(geo, old, 0), image_bytes);
	output->entry->value = old->value;
	record_seal(geo, output->entry, output_block_nr(geo, output), flags, entry_codec(old->what),
		    image_bytes, output->sequence);
}

static const struct disk_entry *old_record(const struct job *job, const struct output *output)
{
	const struct fetch *fetch;

	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++)
		if (fetch->group == output->group && fetch->block == output->block)
			return fetch->error ? NULL : fetch->record;
	return NULL;
}

static void encode(struct store_worker *worker, struct job *job, const struct codec_list *codecs)
{
	const struct geometry *geo = &worker->s->vol.geo;
	struct codec_block blocks[JOB_WRITE_BLOCKS];
	struct output *outputs[JOB_WRITE_BLOCKS];
	u64 flags[JOB_WRITE_BLOCKS];
	unsigned int count = 0, i;

	for (i = 0; i < job->nr_outputs; i++) {
		struct output *output = &job->outputs[i];
		const u8 *data = output->group->data[output->block];

		flags[count] = settle(geo, output);
		if (!flags[count] && !memchr_inv(data, 0, geo->block_bytes)) {
			range_make(geo, output->entry, output_block_nr(geo, output), 1,
				   output->sequence);
			continue;
		}
		blocks[count].data = data;
		blocks[count].image = (u8 *)output->entry + record_offset(geo, flags[count], 0);
		outputs[count++] = output;
	}

	for (i = 0; i < count; i++) {
		struct output *output = outputs[i];
		const struct disk_entry *old = output->only_zeros ? old_record(job, output) : NULL;

		if (!(i % CODEC_BATCH))
			codec_encode(worker->codec, codecs, &blocks[i],
				     min_t(unsigned int, count - i, CODEC_BATCH));
		record_finish(geo, output->entry, output_block_nr(geo, output), flags[i],
			      &blocks[i], output->sequence);
		if (old)
			keep_old_image(geo, output, old);
	}
}

static bool found_damage(const struct job *job)
{
	unsigned int i;

	for (i = 0; i < job->nr_fetches; i++)
		if (job->fetches[i].error == -EBADMSG)
			return true;
	return false;
}

static void compress(struct store_worker *worker, struct job *job)
{
	struct store *s = worker->s;
	struct codec_list codecs = s->vol.codecs;
	sector_t end = s->vol.logical_sectors;
	unsigned int i;

	if (job->disk_is_away) {
		end_job(s, job, -EIO);
		return;
	}

	store_unlock(s);
	job_decode(worker, job);
	/* One bad transfer must not cost the sectors that were not being written. */
	if (!job->reread && found_damage(job)) {
		job->reread = true;
		job_clear_fetches(job);
		task_post(s, &job->task);
		store_lock(s);
		return;
	}
	for (i = 0; i < job->nr_outputs; i++)
		zero_past_end(&s->vol.geo, &job->outputs[i], end);
	encode(worker, job, &codecs);
	store_lock(s);

	job_report(s, job);
	job->task.run = append_run;
	append_run(worker, &job->task);
}

static void plan_run(struct store_worker *worker, struct store_task *task)
{
	struct job *job = container_of(task, struct job, task);
	struct store *s = worker->s;
	int r = task->error;

	while (!r && job->cursor < job->nr_groups) {
		struct group *group = job->groups[job->cursor];

		r = job_plan(s, job, group, partial_blocks(&s->vol.geo, group));
		job->cursor += !r;
	}
	if (r == -EAGAIN) {
		task_park(task, s->trees.awaited);
		return;
	}

	job->cursor = 0;
	if (r)
		end_job(s, job, -EIO);
	else
		job_fetch(worker, job, compress);
}

void writeback_next(struct store_worker *worker)
{
	struct store *s = worker->s;
	struct job *job = job_get(s, NULL);
	bool was_crowded = crowded(&s->cache);
	u32 room = job->high;
	struct group *group;

	do {
		group = pick(s, was_crowded);
	} while (group && add_group(s, job, group, &room));

	job->task.run = plan_run;
	plan_run(worker, &job->task);
}
