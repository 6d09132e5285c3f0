// SPDX-License-Identifier: GPL-2.0
/* The store's life cycle. All its memory is allocated here, by the options and the geometry. */
#include <linux/log2.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "compat.h"
#include "driver/store/internal.h"

#define MAX_WORKERS		256
#define DEFAULT_BUFFER_BYTES	(3 * SZ_1M)
#define BUFFER_BYTES_PER_WORKER	SZ_512K
#define BUFFER_BYTES_PER_JOB	SZ_64K
#define MIN_GROUPS		8
#define MIN_JOBS		4
#define MAX_JOBS		512

/* Counts what it allocates, and remembers a failure, so that callers check once. */
static void *allocate(struct store *s, size_t count, size_t bytes)
{
	void *p = s->short_of_memory ? NULL : vzalloc(count * bytes);

	s->short_of_memory = !p;
	s->stats.memory_bytes += round_up(count * bytes, SZ_4K);
	return p;
}

static struct list_head *allocate_buckets(struct store *s, unsigned int items, unsigned int *bits)
{
	*bits = ilog2(roundup_pow_of_two(items));
	return allocate(s, BIT(*bits), sizeof(struct list_head));
}

static void equip(struct store *s, struct store_worker *worker)
{
	worker->s = s;
	worker->scratch = allocate(s, 1, cache_stride(&s->vol.geo));
	worker->codec = s->short_of_memory ? NULL : codec_workspace_create(s->vol.geo.block_bytes);
	if (worker->codec)
		s->stats.memory_bytes += codec_workspace_bytes(worker->codec);
	else
		s->short_of_memory = true;
}

static void unequip(struct store_worker *worker)
{
	if (worker->codec)
		codec_workspace_destroy(worker->codec);
	vfree(worker->scratch);
}

static void allocate_workers(struct store *s)
{
	struct scheduler *sched = &s->sched;
	unsigned int i;

	sched->workers = allocate(s, s->options.workers, sizeof(*sched->workers));
	if (!sched->workers)
		return;
	sched->nr_workers = s->options.workers;
	for (i = 0; i < sched->nr_workers; i++)
		equip(s, &sched->workers[i]);
	equip(s, &s->background.tools);

	/* The background waits for the workers, so it needs a rescuer of its own. */
	sched->wq = alloc_workqueue("dm-lzw", WQ_UNBOUND | WQ_MEM_RECLAIM, sched->nr_workers + 1);
	sched->local_wq = alloc_workqueue("dm-lzw-local",
					  WQ_PERCPU | WQ_CPU_INTENSIVE | WQ_MEM_RECLAIM, 1);
	s->background.wq = alloc_workqueue("dm-lzw-bg", WQ_UNBOUND | WQ_MEM_RECLAIM, 1);
	s->short_of_memory |= !sched->wq || !sched->local_wq || !s->background.wq;
}

static void allocate_buffers(struct store *s)
{
	const struct geometry *geo = &s->vol.geo;
	u32 group_bytes = cache_stride(geo) << geo->group_shift;
	u32 one_group = (job_fetch_bytes(s) + job_output_bytes(geo)) << geo->group_shift;
	struct group_cache *cache = &s->cache;
	struct job_pool *jobs = &s->jobs;

	cache->nr_groups = max_t(u32, s->options.buffer_bytes / group_bytes, MIN_GROUPS);
	cache->groups = allocate(s, cache->nr_groups, sizeof(*cache->groups));
	cache->data = allocate(s, cache->nr_groups, group_bytes);
	cache->buckets = allocate_buckets(s, cache->nr_groups, &cache->bucket_bits);

	jobs->nr_jobs = clamp_t(u32, s->options.buffer_bytes / BUFFER_BYTES_PER_JOB, MIN_JOBS,
				MAX_JOBS);
	jobs->buffer_bytes = max_t(u32, JOB_BUFFER_BYTES, round_up(one_group + CODEC_SLACK, SZ_4K));
	jobs->jobs = allocate(s, jobs->nr_jobs, sizeof(*jobs->jobs));
	jobs->data = allocate(s, jobs->nr_jobs, jobs->buffer_bytes);
	jobs->probe = allocate(s, 1, DISK_PAGE_BYTES);

	s->log.frame_bytes = min_t(u32, LOG_FRAME_BYTES, geo->segment_bytes);
	s->log.data = allocate(s, LOG_FRAMES, s->log.frame_bytes);
	s->cleaner.data = allocate(s, 1, geo->segment_bytes);
	s->mover.data = allocate(s, 1, geo->segment_bytes);
	s->control_block = allocate(s, 1, geo->block_bytes);
}

static void allocate_maps(struct store *s)
{
	struct tree_cache *trees = &s->trees;

	trees->nr_pages = s->options.cache_bytes / DISK_PAGE_BYTES;
	trees->pages = allocate(s, trees->nr_pages, sizeof(*trees->pages));
	trees->data = allocate(s, trees->nr_pages, sizeof(*trees->data));
	trees->buckets = allocate_buckets(s, trees->nr_pages, &trees->bucket_bits);

	s->map.pool.count = 2 * s->vol.geo.max_entries;
	s->map.pool.extents = allocate(s, s->map.pool.count, sizeof(struct extent));
}

void store_destroy(struct store *s)
{
	unsigned int i;

	if (s->background.wq)
		destroy_workqueue(s->background.wq);
	if (s->sched.local_wq)
		destroy_workqueue(s->sched.local_wq);
	if (s->sched.wq)
		destroy_workqueue(s->sched.wq);
	unequip(&s->background.tools);
	for (i = 0; i < s->sched.nr_workers; i++)
		unequip(&s->sched.workers[i]);
	vfree(s->sched.workers);

	vfree(s->map.pool.extents);
	vfree(s->trees.buckets);
	vfree(s->trees.data);
	vfree(s->trees.pages);
	vfree(s->control_block);
	vfree(s->mover.data);
	vfree(s->cleaner.data);
	vfree(s->log.data);
	vfree(s->jobs.probe);
	vfree(s->jobs.data);
	vfree(s->jobs.jobs);
	vfree(s->cache.buckets);
	vfree(s->cache.data);
	vfree(s->cache.groups);
	vfree(s->pages);
	mutex_destroy(&s->lock);
	mutex_destroy(&s->owner);
	mutex_destroy(&s->control);
	vfree(s);
}

static int take_options(struct store *s, const struct store_options *options,
			struct store_error *why)
{
	struct store_options *own = &s->options;
	u32 sector_bytes = s->host->sector_bytes;

	*own = *options;
	own->workers = clamp_t(unsigned int, own->workers, 1, MAX_WORKERS);
	own->cache_bytes = own->cache_bytes ?: STORE_DEFAULT_CACHE_BYTES;
	own->buffer_bytes = own->buffer_bytes ?:
			    max_t(u32, DEFAULT_BUFFER_BYTES, own->workers * BUFFER_BYTES_PER_WORKER);

	if (own->cache_bytes < STORE_MIN_CACHE_BYTES || own->cache_bytes > STORE_MAX_CACHE_BYTES)
		return store_refuse(why, -EINVAL, "the cache must be 256 KiB to 1 GiB");
	if (own->buffer_bytes > SZ_256M)
		return store_refuse(why, -EINVAL, "the buffer can be at most 256 MiB");
	if (!is_power_of_2(sector_bytes) || sector_bytes < STORE_SECTOR_BYTES ||
	    sector_bytes > DISK_PAGE_BYTES)
		return store_refuse(why, -EINVAL,
				    "the disk's sectors are %u bytes, and must be 512 to 4096",
				    sector_bytes);
	return 0;
}

/* Forgets all but s->vol. Nothing may be running. */
static void reset(struct store *s)
{
	tree_reset(s);
	map_reset(s);
	space_reset(s);
	log_reset(s);
	cache_reset(s);
	s->mover.offset = 0;
	s->mover.bytes = 0;
	s->miscounted = false;
	s->salvaged_frames = 0;
}

static void init(struct store *s)
{
	INIT_LIST_HEAD(&s->progress);
	INIT_LIST_HEAD(&s->reads.requests);
	INIT_LIST_HEAD(&s->writes.requests);
	INIT_LIST_HEAD(&s->flush.for_groups);
	INIT_LIST_HEAD(&s->flush.for_frames);
	scheduler_init(s);
	background_init(s);
	jobs_reset(s);
	reset(s);
	s->mode = s->options.read_only ? STORE_READ_ONLY : STORE_READ_WRITE;
	s->stopping = true;
}

int store_create_from(struct store **store, struct store_host *host,
		      const struct store_options *options, const struct volume *vol,
		      struct store_error *why)
{
	struct store *s = vzalloc(sizeof(*s));
	int r;

	if (!s)
		return store_refuse(why, -ENOMEM, "out of memory");
	s->host = host;
	s->stats.memory_bytes = round_up(sizeof(*s), SZ_4K);
	mutex_init(&s->control);
	mutex_init(&s->owner);
	mutex_init(&s->lock);
	s->pages = allocate(s, 2, DISK_PAGE_BYTES);

	r = take_options(s, options, why);
	if (vol)
		s->vol = *vol;
	else if (!r && s->pages)
		r = volume_read(host, &s->vol, !options->read_only, s->pages, why);
	if (!r && s->pages) {
		allocate_workers(s);
		allocate_buffers(s);
		allocate_maps(s);
	}
	if (!r && s->short_of_memory)
		r = store_refuse(why, -ENOMEM, "out of memory");
	if (r) {
		store_destroy(s);
		return r;
	}

	init(s);
	*store = s;
	return 0;
}

int store_create(struct store **store, struct store_host *host,
		 const struct store_options *options, struct store_error *why)
{
	return store_create_from(store, host, options, NULL, why);
}

static bool same_volume(const struct geometry *a, const struct geometry *b)
{
	return a->seed == b->seed && a->block_bytes == b->block_bytes &&
	       a->segment_shift == b->segment_shift && a->max_entries == b->max_entries;
}

static int load(struct store *s, struct store_error *why)
{
	int r;

	store_unlock(s);
	r = volume_read(s->host, &s->next, !s->options.read_only, s->pages, why);
	store_lock(s);
	if (r)
		return r;
	if (!same_volume(&s->next.geo, &s->vol.geo))
		return store_refuse(why, -ESTALE, "the disk holds another volume now");

	s->vol = s->next;
	reset(s);
	return s->vol.open ? recovery_replay(s, why) : 0;
}

static int begin_epoch(struct store *s)
{
	int r;

	if (s->miscounted) {
		store_degrade(s, "a map page that the log changes is damaged; run lzwsetup repair");
		return -EIO;
	}

	/* Ordering: an older checkpoint in the other end goes before its homes are overwritten. */
	store_unlock(s);
	r = volume_mirror(s->host, &s->vol, s->pages);
	store_lock(s);
	if (r) {
		s->stats.io_errors++;
		store_degrade(s, "cannot write a checkpoint (error %d)", r);
		return r;
	}

	/* Ordering: the new epoch is durable before a frame bears it. */
	s->vol.epoch++;
	s->vol.open = true;
	strscpy(s->vol.host, s->options.host_name, sizeof(s->vol.host));
	return mover_close(s) ?: checkpoint_write(s);
}

int store_start(struct store *s, struct store_error *why)
{
	int r = 0;

	store_own(s);
	if (s->mode != STORE_DEGRADED) {
		s->mode = s->options.read_only ? STORE_READ_ONLY : STORE_READ_WRITE;
		s->loaded = false;
		r = load(s, why);
		s->loaded = !r;
	}
	if (r) {
		s->mode = STORE_FAILED;
		sweep_end(s, STORE_SWEEP_FAILED);
	} else if (s->mode == STORE_READ_WRITE && begin_epoch(s)) {
		store_degrade(s, "cannot read or change the maps; run lzwsetup check");
	}
	background_start(s);
	store_disown(s);
	return r;
}

int store_stop(struct store *s)
{
	int r = store_transfer(s, STORE_FLUSH, 0, 0, NULL);

	store_lock(s);
	s->stopping = true;
	if (s->mode == STORE_FAILED)
		r = 0;
	store_unlock(s);
	background_stop(s);

	store_own(s);
	if (s->mode == STORE_READ_WRITE) {
		s->vol.open = false;
		r = checkpoint_write(s);
	}
	while (s->sched.ios_in_flight || s->jobs.nr_writing)
		store_sleep(s, &s->progress);
	store_disown(s);
	flush_workqueue(s->sched.local_wq);
	flush_workqueue(s->sched.wq);
	return r;
}
