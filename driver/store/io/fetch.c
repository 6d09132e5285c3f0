// SPDX-License-Identifier: GPL-2.0
/*
 * Fetching records. A job counts as a fetcher from before its lookups until its
 * reads have ended, and no segment is reused while a fetcher may know of it.
 * Should the disk give other bytes anyway, the map's copy of the record's
 * checksum refuses them.
 */
#include <linux/string.h>

#include "driver/store/io/io.h"

/* Reading through a frame's padding and the next header beats a second request. */
#define MAX_GAP_BYTES	(2 * DISK_PAGE_BYTES)

static struct runtime *job_runtime(const struct job *job)
{
	return job->shard->path->rt;
}

u32 fetch_bytes(const struct runtime *rt)
{
	return rt->geo.max_record_bytes + 2 * rt->host->sector_bytes;
}

u32 output_bytes(const struct geometry *geo)
{
	return round_up(geo->max_record_bytes + CODEC_SLACK, 8);
}

/* Planning */

void job_clear_fetches(struct job *job)
{
	job->low = 0;
	job->nr_fetches = 0;
	job->leader = NULL;
}

static struct store_io record_read(const struct job *job, const struct disk_map_entry *mapped)
{
	u32 sector_bytes = job_runtime(job)->host->sector_bytes;
	u64 address = le64_to_cpu(mapped->address), start = round_down(address, sector_bytes);
	struct store_io io;

	io = io_read(start, round_up(address + mapped_bytes(mapped), sector_bytes) - start, NULL);
	if (job->request)
		io.request = job->request->whole ?: job->request;
	return io;
}

static void plan_read(struct job *job, struct fetch *fetch, u32 spare)
{
	struct store_io *io = job->leader ? &job->leader->read.io : NULL;
	struct store_io own = record_read(job, &fetch->mapped);

	/* A writeback reads each record alone: it may give up what a neighbour has spoiled. */
	if (!io || !job->request || own.offset < io->offset ||
	    own.offset > io->offset + io->bytes + min_t(u32, spare, MAX_GAP_BYTES)) {
		job->leader = fetch;
		io = &fetch->read.io;
		*io = own;
		io->data = job->buffer + job->low;
		io->bytes = 0;
	}
	if (own.offset + own.bytes > io->offset + io->bytes) {
		job->low += own.offset + own.bytes - io->offset - io->bytes;
		io->bytes = own.offset + own.bytes - io->offset;
	}
	fetch->record = (const void *)((u8 *)io->data +
				       (le64_to_cpu(fetch->mapped.address) - io->offset));
}

/* The record as a large read has fetched it, unless the block has changed since. */
static const struct disk_entry *find_in_window(const struct job *job, u64 block_nr,
					       const struct disk_map_entry *mapped)
{
	const struct window_content *window = job->request ? job->request->window : NULL;

	if (!window || block_nr - window->first_block >= window->nr_blocks ||
	    memcmp(mapped, &window->mapped[block_nr - window->first_block], sizeof(*mapped)))
		return NULL;
	return window->records[block_nr - window->first_block];
}

static void plan_block(struct job *job, struct group *group, u32 block,
		       const struct disk_map_entry *mapped, u32 spare)
{
	struct fetch *fetch = &job->fetches[job->nr_fetches++];
	struct runtime *rt = job_runtime(job);
	u32 bytes = mapped_bytes(mapped);

	fetch->job = job;
	fetch->group = group;
	fetch->block = block;
	fetch->mapped = *mapped;
	fetch->record = NULL;
	fetch->error = 0;
	fetch->read.io.bytes = 0;
	if (mapped_state(mapped) != STORE_BLOCK_STORED)
		return;

	runtime_count(rt, COUNT_BLOCK_MISSES, 1);
	fetch->record = find_in_window(job, group_block(&rt->geo, group, block), mapped);
	if (!fetch->record && log_peek(job->shard->path->log, le64_to_cpu(mapped->address), bytes,
				       job->buffer + job->high - bytes))
		fetch->record = job_allocate(job, bytes);
	if (fetch->record)
		job->leader = NULL;
	else
		plan_read(job, fetch, spare);
}

int job_plan(struct job *job, struct group *group, unsigned int blocks, struct wait_point *wait)
{
	struct disk_map_entry mapped[GROUP_MAX_BLOCKS];
	u32 count = hweight8(blocks), needed = 0, first, spare, i;
	struct runtime *rt = job_runtime(job);
	int r;

	if (!blocks)
		return 0;
	first = __ffs(blocks);
	r = map_lookup(job->shard->path->map, group_block(&rt->geo, group, first), count, mapped,
		       wait);
	if (r)
		return r;
	for (i = 0; i < count; i++)
		needed += mapped_bytes(&mapped[i]) + 2 * rt->host->sector_bytes;
	if (needed > job->high - job->low || job->nr_fetches + count > JOB_BLOCKS)
		return -ENOBUFS;

	spare = (job->high - job->low - needed) / GROUP_MAX_BLOCKS;
	for (i = 0; i < count; i++)
		plan_block(job, group, first + i, &mapped[i], spare);
	return 0;
}

/* Reading */

static void read_done(struct store_worker *worker, struct async_io *async, int error);

/*
 * Each record whose read has failed gets another, of its own. Those come one at a
 * time, because neighbours share a sector of the buffer, and a disk may decrypt in place.
 */
static bool read_again(struct job *job)
{
	while (job->retried < job->nr_fetches) {
		struct fetch *fetch = &job->fetches[job->retried++];
		struct store_io *io = &fetch->read.io;

		if (!fetch->error)
			continue;
		*io = record_read(job, &fetch->mapped);
		io->data = (u8 *)fetch->record - (le64_to_cpu(fetch->mapped.address) - io->offset);
		atomic_set(&job->nr_reads, 1);
		async_start(job_runtime(job), &fetch->read, read_done);
		return true;
	}
	return false;
}

static void put_read(struct store_worker *worker, struct job *job)
{
	if (atomic_dec_and_test(&job->nr_reads) && !read_again(job))
		job->fetched(worker, job);
}

/* A read that fails may leave anything in its buffer, and so spoils each record that it touches. */
static void read_done(struct store_worker *worker, struct async_io *async, int error)
{
	struct fetch *own = container_of(async, struct fetch, read), *fetch;
	const u8 *start = async->io.data, *end = start + async->io.bytes;
	struct job *job = own->job;

	own->error = 0;
	for (fetch = job->fetches; error && fetch < job->fetches + job->nr_fetches; fetch++) {
		const u8 *record = (const u8 *)fetch->record;

		if (record && record < end && record + mapped_bytes(&fetch->mapped) > start)
			fetch->error = error == -ENODATA ? error : -EIO;
	}
	put_read(worker, job);
}

void job_fetch(struct store_worker *worker, struct job *job,
	       void (*fetched)(struct store_worker *worker, struct job *job))
{
	unsigned int i;

	job->fetched = fetched;
	job->retried = 0;
	atomic_set(&job->nr_reads, 1);
	for (i = 0; i < job->nr_fetches; i++) {
		if (!job->fetches[i].read.io.bytes)
			continue;
		atomic_inc(&job->nr_reads);
		async_start(worker->rt, &job->fetches[i].read, read_done);
	}
	put_read(worker, job);
}

/* Decoding */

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

bool fetch_decode(struct codec_tools *tools, struct fetch *fetch, bool keep)
{
	const struct geometry *geo = &job_runtime(fetch->job)->geo;
	const struct disk_entry *record = fetch->record;
	bool whole = block_states(geo, fetch->group, fetch->block) == BIT(SECTOR_UNKNOWN);
	u8 *decoded = whole && keep ? fetch->group->data[fetch->block] : tools->scratch;
	u64 block_nr = group_block(geo, fetch->group, fetch->block);

	if (!fetch->error && record &&
	    (!record_matches(geo, record, block_nr, &fetch->mapped) ||
	     record_decode(geo, tools->workspace, record, decoded)))
		fetch->error = -EBADMSG;
	if (fetch->error)
		return false;
	if (whole && !keep && record && !entry_has(record->descriptor, DISK_ENTRY_MASKS))
		return true;
	merge(geo, fetch, decoded);
	return false;
}

void job_report(const struct job *job)
{
	struct runtime *rt = job_runtime(job);
	const struct fetch *fetch;

	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++)
		if (fetch->error)
			runtime_report_block(rt, group_block(&rt->geo, fetch->group, fetch->block),
					     &fetch->mapped, fetch->error);
}
