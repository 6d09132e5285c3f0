// SPDX-License-Identifier: GPL-2.0
/*
 * Fetching records. A job looks its blocks up and becomes a reader under one
 * hold of the lock, and no segment is reused while a reader may know of it.
 * Should the disk give other bytes anyway, the map's copy of the record's
 * checksum refuses them.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

/* Reading through a frame's padding and the next header beats a second request. */
#define MAX_GAP_BYTES	(2 * DISK_PAGE_BYTES)

u32 job_fetch_bytes(const struct store *s)
{
	return s->vol.geo.max_record_bytes + 2 * s->host->sector_bytes;
}

u32 job_output_bytes(const struct geometry *geo)
{
	return round_up(geo->max_record_bytes + CODEC_SLACK, 8);
}

void jobs_reset(struct store *s)
{
	struct job_pool *pool = &s->jobs;
	unsigned int i;

	INIT_LIST_HEAD(&pool->free);
	for (i = 0; i < pool->nr_jobs; i++) {
		pool->jobs[i].buffer = pool->data + (size_t)i * pool->buffer_bytes;
		list_add_tail(&pool->jobs[i].task.link, &pool->free);
	}
}

void job_clear_fetches(struct job *job)
{
	job->low = 0;
	job->nr_fetches = 0;
	job->leader = NULL;
}

struct job *job_get(struct store *s, struct store_request *request)
{
	struct job *job = list_first_entry(&s->jobs.free, struct job, task.link);

	list_del(&job->task.link);
	job->task.error = 0;
	job->request = request;
	job->high = s->jobs.buffer_bytes - CODEC_SLACK;
	job->nr_groups = 0;
	job->cursor = 0;
	job_clear_fetches(job);
	job->reread = false;
	job->reader_phase = -1;
	job->disk_is_away = false;
	job->nr_outputs = 0;
	s->jobs.nr_writing += !request;
	return job;
}

static void stop_reading(struct store *s, struct job *job)
{
	struct job_pool *pool = &s->jobs;

	if (job->reader_phase < 0)
		return;
	if (!--pool->readers[job->reader_phase] && job->reader_phase != pool->phase)
		tasks_wake(s, &s->progress);
	job->reader_phase = -1;
}

void job_put(struct store *s, struct job *job)
{
	stop_reading(s, job);
	s->jobs.nr_writing -= !job->request;
	if (s->stopping)
		tasks_wake(s, &s->progress);
	list_add(&job->task.link, &s->jobs.free);
}

void jobs_drain_readers(struct store *s)
{
	unsigned int phase = s->jobs.phase;

	s->jobs.phase = !phase;
	while (s->jobs.readers[phase])
		store_sleep(s, &s->progress);
}

void *job_allocate(struct job *job, u32 bytes)
{
	job->high -= bytes;
	return job->buffer + job->high;
}

static u64 fetch_block_nr(const struct store *s, const struct fetch *fetch)
{
	return (fetch->group->nr << s->vol.geo.group_shift) + fetch->block;
}

static void plan_read(struct store *s, struct job *job, struct fetch *fetch, u32 spare)
{
	u64 address = le64_to_cpu(fetch->mapped.address);
	u64 start = round_down(address, s->host->sector_bytes);
	u64 end = round_up(address + mapped_bytes(&fetch->mapped), s->host->sector_bytes);
	struct store_io *io = job->leader ? &job->leader->read.io : NULL;

	/* A writeback reads each record alone: it may give up what a neighbour has spoiled. */
	if (!io || !job->request || start < io->offset ||
	    start > io->offset + io->bytes + min_t(u32, spare, MAX_GAP_BYTES)) {
		job->leader = fetch;
		io = &fetch->read.io;
		io->offset = start;
		io->data = job->buffer + job->low;
	}
	if (end > io->offset + io->bytes) {
		job->low += end - io->offset - io->bytes;
		io->bytes = end - io->offset;
	}
	job->leader->followers = fetch - job->leader;
	fetch->record = (const void *)((u8 *)io->data + (address - io->offset));

	if (job->reader_phase < 0) {
		job->reader_phase = s->jobs.phase;
		s->jobs.readers[job->reader_phase]++;
	}
}

static void plan_block(struct store *s, struct job *job, struct group *group, u32 block,
		       const struct disk_map_entry *mapped, u32 spare)
{
	struct fetch *fetch = &job->fetches[job->nr_fetches++];
	u32 bytes = mapped_bytes(mapped);
	const void *unwritten;

	fetch->job = job;
	fetch->group = group;
	fetch->block = block;
	fetch->mapped = *mapped;
	fetch->record = NULL;
	fetch->error = 0;
	fetch->read.io.bytes = 0;
	if (mapped_state(mapped) != STORE_BLOCK_STORED)
		return;

	s->stats.block_misses++;
	unwritten = log_peek(s, le64_to_cpu(mapped->address), bytes);
	if (unwritten) {
		fetch->record = memcpy(job_allocate(job, bytes), unwritten, bytes);
		job->leader = NULL;
	} else {
		plan_read(s, job, fetch, spare);
	}
}

int job_plan(struct store *s, struct job *job, struct group *group, unsigned int blocks)
{
	struct disk_map_entry mapped[GROUP_MAX_BLOCKS];
	u64 block_nr = group->nr << s->vol.geo.group_shift;
	u32 needed = 0, spare, block;
	int r;

	for (block = 0; blocks >> block; block++) {
		if (!(blocks & BIT(block)))
			continue;
		r = map_lookup(s, block_nr + block, &mapped[block]);
		if (r)
			return r;
		needed += mapped_bytes(&mapped[block]) + 2 * s->host->sector_bytes;
	}
	if (needed > job->high - job->low || job->nr_fetches + hweight8(blocks) > JOB_BLOCKS)
		return -ENOBUFS;

	spare = (job->high - job->low - needed) / GROUP_MAX_BLOCKS;
	for (block = 0; blocks >> block; block++)
		if (blocks & BIT(block))
			plan_block(s, job, group, block, &mapped[block], spare);
	return 0;
}

static void read_done(struct store_worker *worker, struct async_io *async);

static void read_alone(struct store *s, struct fetch *fetch, bool probe)
{
	u64 address = le64_to_cpu(fetch->mapped.address);
	u64 start = round_down(address, s->host->sector_bytes);
	u64 end = round_up(address + mapped_bytes(&fetch->mapped), s->host->sector_bytes);
	u8 *data = (u8 *)fetch->record - (address - start);

	fetch->followers = 0;
	fetch->job->pending++;
	if (probe)
		async_start(s, &fetch->read, STORE_READ, 0, s->host->sector_bytes,
			    s->jobs.probe, read_done);
	else
		async_start(s, &fetch->read, STORE_READ, start, end - start, data, read_done);
}

/*
 * Starts the next try, if there is one. Tries come one at a time, because
 * neighbours share a sector of the buffer, and a disk may decrypt in place.
 *
 * A writeback that cannot read a block gives up the sectors that it lacks, for
 * good. That is right for a bad sector and wrong for a lost path to the disk,
 * so it first sees whether the superblock can be read.
 */
static bool try_again(struct store *s, struct job *job)
{
	enum job_stage last = job->request ? JOB_SINGLE : JOB_LAST;

	while (!job->disk_is_away) {
		while (job->retried < job->nr_fetches) {
			struct fetch *fetch = &job->fetches[job->retried++];

			if (!fetch->error)
				continue;
			if (job->stage == JOB_PROBE)
				job->retried = job->nr_fetches;
			read_alone(s, fetch, job->stage == JOB_PROBE);
			return true;
		}
		if (job->stage == last)
			break;
		job->stage++;
		job->retried = 0;
	}
	return false;
}

static void read_done(struct store_worker *worker, struct async_io *async)
{
	struct fetch *fetch = container_of(async, struct fetch, read);
	struct job *job = fetch->job;
	unsigned int i;

	if (job->stage == JOB_PROBE)
		job->disk_is_away = async->task.error;
	else
		for (i = 0; i <= fetch->followers; i++)
			fetch[i].error = fetch[i].record && async->task.error ? -EIO : 0;

	if (--job->pending || try_again(worker->s, job))
		return;
	stop_reading(worker->s, job);
	job->fetched(worker, job);
}

void job_fetch(struct store_worker *worker, struct job *job,
	       void (*fetched)(struct store_worker *worker, struct job *job))
{
	unsigned int i;

	job->fetched = fetched;
	job->stage = JOB_MERGED;
	job->retried = job->nr_fetches;
	job->pending = 0;
	for (i = 0; i < job->nr_fetches; i++) {
		struct async_io *read = &job->fetches[i].read;

		if (!read->io.bytes)
			continue;
		job->pending++;
		async_start(worker->s, read, STORE_READ, read->io.offset, read->io.bytes,
			    read->io.data, read_done);
	}
	if (!job->pending)
		fetched(worker, job);
}

/* Fills the block's unknown sectors from @decoded, which is NULL for zeros. */
static void merge(const struct geometry *geo, const struct fetch *fetch, const u8 *decoded)
{
	u8 *state = fetch->group->state + fetch->block * geo->block_sectors;
	const struct disk_entry *record = fetch->record;
	u8 *data = fetch->group->data[fetch->block];
	u32 i;

	for (i = 0; i < geo->block_sectors; i++) {
		u32 offset = i << STORE_SECTOR_SHIFT;

		if (state[i] != SECTOR_UNKNOWN)
			continue;
		state[i] = SECTOR_CLEAN;
		if (record ? record_masks(geo, record, DISK_ENTRY_LOST_MASK, i) :
			     mapped_state(&fetch->mapped) != STORE_BLOCK_ZERO)
			state[i] = SECTOR_LOST;
		else if (!record || record_masks(geo, record, DISK_ENTRY_ZERO_MASK, i))
			memset(data + offset, 0, STORE_SECTOR_BYTES);
		else if (decoded != data)
			memcpy(data + offset, decoded + offset, STORE_SECTOR_BYTES);
	}
}

bool fetch_decode(struct store_worker *worker, struct fetch *fetch, bool keep)
{
	const struct geometry *geo = &worker->s->vol.geo;
	const struct disk_entry *record = fetch->record;
	u32 first = fetch->block * geo->block_sectors;
	bool whole = group_states(fetch->group, first, first + geo->block_sectors) ==
		     BIT(SECTOR_UNKNOWN);
	u8 *decoded = whole && keep ? fetch->group->data[fetch->block] : worker->scratch;

	if (!fetch->error && record &&
	    (!record_matches(geo, record, fetch_block_nr(worker->s, fetch), &fetch->mapped) ||
	     record_decode(geo, worker->codec, record, decoded)))
		fetch->error = -EBADMSG;
	if (fetch->error)
		return false;
	if (whole && !keep && record && !entry_has(record->what, DISK_ENTRY_MASKS))
		return true;
	merge(geo, fetch, decoded);
	return false;
}

void job_decode(struct store_worker *worker, struct job *job)
{
	unsigned int i;

	for (i = 0; i < job->nr_fetches; i++)
		fetch_decode(worker, &job->fetches[i], true);
}

void job_report(struct store *s, const struct job *job)
{
	unsigned int i;

	for (i = 0; i < job->nr_fetches; i++) {
		const struct fetch *fetch = &job->fetches[i];

		if (fetch->error)
			store_report_block(s, fetch_block_nr(s, fetch), &fetch->mapped,
					   fetch->error);
	}
}
