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

u32 fetch_bytes(const struct runtime *rt, bool packs)
{
	return (packs ? rt->geo.max_record_bytes : rt->geo.max_plain_bytes) +
	       2 * rt->host->sector_bytes;
}

u32 output_bytes(const struct geometry *geo)
{
	return round_up(geo->max_plain_bytes + CODEC_SLACK, 8);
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
	u64 address = mapped_address(mapped), start = round_down(address, sector_bytes);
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
				       (mapped_address(&fetch->mapped) - io->offset));
}

/* The record as a large read has fetched it, unless the grain has changed since. */
static const struct disk_entry *find_in_window(const struct job *job, u64 grain_nr,
					       const struct disk_map_entry *mapped)
{
	const struct window_content *window = job->request ? job->request->window : NULL;

	if (!window || grain_nr - window->first_grain >= window->nr_grains ||
	    memcmp(mapped, &window->mapped[grain_nr - window->first_grain], sizeof(*mapped)))
		return NULL;
	return window->records[grain_nr - window->first_grain];
}

/* Fills the grain's unknown sectors from @decoded, which is NULL if it has no record. */
static void merge(const struct geometry *geo, const struct fetch *fetch, const u8 *decoded)
{
	u8 *state = fetch->group->state + fetch->grain * geo->grain_sectors;
	const struct disk_entry *record = fetch->record;
	u8 *data = fetch->group->data[fetch->grain];
	u32 i;

	for (i = 0; i < geo->grain_sectors; i++) {
		u32 offset = i << STORE_SECTOR_SHIFT;

		if (state[i] != SECTOR_UNKNOWN)
			continue;
		state[i] = SECTOR_CLEAN;
		if (mapped_state(&fetch->mapped) > STORE_GRAIN_STORED ||
		    (record && record_masks(geo, record, DISK_ENTRY_LOST_MASK, i)))
			state[i] = SECTOR_LOST;
		else if (!decoded || (record && record_masks(geo, record, DISK_ENTRY_ZERO_MASK, i)))
			memset(data + offset, 0, STORE_SECTOR_BYTES);
		else if (decoded != data)
			memcpy(data + offset, decoded + offset, STORE_SECTOR_BYTES);
	}
}

/* Serves a read from a long record that is still decoded. */
static bool take_decoded(const struct fetch *fetch)
{
	struct datapath *path = fetch->job->shard->path;
	struct decoded_record *held;
	const u8 *decoded = decoded_get(path, fetch->stored_nr, &fetch->mapped, &held);

	if (!decoded)
		return false;
	merge(&path->rt->geo, fetch, decoded);
	decoded_put(held);
	runtime_count(path->rt, COUNT_BLOCK_HITS, 1);
	return true;
}

/* The record, if the job fetches it for another grain. */
static const struct disk_entry *find_planned(const struct job *job,
					     const struct disk_map_entry *mapped)
{
	const struct fetch *fetch = job->fetches + job->nr_fetches;

	while (mapped_sharers(mapped) > 1 && fetch-- > job->fetches)
		if (fetch->record && mapped_same_record(&fetch->mapped, mapped))
			return fetch->record;
	return NULL;
}

static void plan_record(struct job *job, struct fetch *fetch, u64 grain_nr, u32 spare)
{
	const struct disk_map_entry *mapped = &fetch->mapped;
	u32 bytes = mapped_bytes(mapped);

	runtime_count(job_runtime(job), COUNT_BLOCK_MISSES, 1);
	fetch->record = find_in_window(job, grain_nr, mapped);
	if (!fetch->record && log_peek(job->shard->path->log, mapped_address(mapped), bytes,
				       job->buffer + job->high - bytes))
		fetch->record = job_allocate(job, bytes);
	if (fetch->record)
		job->leader = NULL;
	else
		plan_read(job, fetch, spare);
}

static void plan_grain(struct job *job, struct group *group, u32 grain, u64 stored_nr,
		       const struct disk_map_entry *mapped, u32 spare)
{
	u64 grain_nr = group_grain(&job_runtime(job)->geo, group, grain);
	struct fetch *fetch = &job->fetches[job->nr_fetches];

	fetch->job = job;
	fetch->group = group;
	fetch->grain = grain;
	fetch->stored_nr = stored_nr;
	fetch->mapped = *mapped;
	fetch->record = NULL;
	fetch->unchanged = false;
	fetch->error = 0;
	fetch->read.io.bytes = 0;
	if (mapped_state(mapped) == STORE_GRAIN_STORED) {
		fetch->record = find_planned(job, mapped);
		if (!fetch->record && job->request && take_decoded(fetch))
			return;
		if (!fetch->record)
			plan_record(job, fetch, grain_nr, spare);
	}
	job->nr_fetches++;
}

int job_plan(struct job *job, struct group *group, unsigned int grains, struct wait_point *wait)
{
	struct disk_map_entry mapped[GROUP_MAX_GRAINS];
	u32 count = hweight8(grains), needed = 0, first, spare, i;
	struct block_map *map = job->shard->path->map;
	struct runtime *rt = job_runtime(job);
	u64 grain_nr, stored_nr;
	int r;

	if (!grains)
		return 0;
	first = __ffs(grains);
	grain_nr = group_grain(&rt->geo, group, first);
	r = map_lookup(map, grain_nr, count, mapped, wait);
	if (r)
		return r;
	stored_nr = grain_nr;
	/* Where there are links, a group is one grain. */
	if (mapped_is_link(mapped)) {
		stored_nr = link_target(mapped, grain_nr);
		r = map_follow(map, grain_nr, 1, mapped, wait);
		if (r < 0)
			return r;
	}
	for (i = 0; i < count; i++)
		if (!find_planned(job, &mapped[i]))
			needed += mapped_bytes(&mapped[i]) + 2 * rt->host->sector_bytes;
	if (needed > job->high - job->low || job->nr_fetches + count > JOB_GRAINS)
		return -ENOBUFS;

	spare = (job->high - job->low - needed) / GROUP_MAX_GRAINS;
	for (i = 0; i < count; i++)
		plan_grain(job, group, first + i, stored_nr + i, &mapped[i], spare);
	return 0;
}

/* Reading */

static void read_done(struct store_worker *worker, struct async_io *async, int error);

static bool is_first_of_record(const struct fetch *fetch)
{
	const struct fetch *first = fetch->job->fetches;

	while (first->record != fetch->record)
		first++;
	return first == fetch;
}

/*
 * Each record whose read has failed gets another, of its own. Those come one at a
 * time, because neighbours share a sector of the buffer, and a disk may decrypt in place.
 */
static bool read_again(struct job *job)
{
	while (job->retried < job->nr_fetches) {
		struct fetch *fetch = &job->fetches[job->retried++];
		struct store_io *io = &fetch->read.io;

		if (!fetch->error || !is_first_of_record(fetch))
			continue;
		*io = record_read(job, &fetch->mapped);
		io->data = (u8 *)fetch->record - (mapped_address(&fetch->mapped) - io->offset);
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

	if (!error && !own->error) {
		put_read(worker, job);
		return;
	}
	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++) {
		const u8 *record = (const u8 *)fetch->record;

		if (fetch->record == own->record)
			fetch->error = 0;
		if (error && record && record < end && record + mapped_bytes(&fetch->mapped) > start)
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

/* Whether the grain's dirty sectors hold what its record says of them. */
static bool is_unchanged(const struct geometry *geo, const struct fetch *fetch, const u8 *decoded)
{
	const u8 *state = fetch->group->state + fetch->grain * geo->grain_sectors;
	const u8 *data = fetch->group->data[fetch->grain];
	u32 i;

	for (i = 0; i < geo->grain_sectors; i++) {
		u32 offset = i << STORE_SECTOR_SHIFT;

		if (state[i] != SECTOR_DIRTY)
			continue;
		if (record_masks(geo, fetch->record, DISK_ENTRY_LOST_MASK, i))
			return false;
		if (record_masks(geo, fetch->record, DISK_ENTRY_ZERO_MASK, i) ?
		    !!memchr_inv(data + offset, 0, STORE_SECTOR_BYTES) :
		    !!memcmp(data + offset, decoded + offset, STORE_SECTOR_BYTES))
			return false;
	}
	return true;
}

const u8 *fetch_decode(struct decoder *decoder, struct fetch *fetch, bool keep)
{
	const struct geometry *geo = &job_runtime(fetch->job)->geo;
	const struct disk_entry *record = fetch->record;
	bool whole = grain_states(geo, fetch->group, fetch->grain) == BIT(SECTOR_UNKNOWN);
	const u8 *decoded = NULL;

	if (!fetch->error && record) {
		decoded = decoder_grain(decoder, record, fetch->stored_nr, &fetch->mapped,
					whole && keep ? fetch->group->data[fetch->grain] : NULL);
		fetch->error = decoded ? 0 : -EBADMSG;
	}
	if (fetch->error)
		return NULL;
	if (record && whole && !keep && !entry_has(record->descriptor, DISK_ENTRY_MASKS))
		return decoded;
	fetch->unchanged = record && fetch->group->tentative && is_unchanged(geo, fetch, decoded);
	merge(geo, fetch, decoded);
	return NULL;
}

void job_report(const struct job *job)
{
	struct runtime *rt = job_runtime(job);
	const struct fetch *fetch;

	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++)
		if (fetch->error && is_first_of_record(fetch))
			runtime_report_grain(rt, group_grain(&rt->geo, fetch->group, fetch->grain),
					     &fetch->mapped, fetch->error);
}
