// SPDX-License-Identifier: GPL-2.0
/* The data path as a whole: its memory, and what is done to all of its shards. */
#include <linux/log2.h>

#include "driver/store/io/io.h"

#define BASE_GROUPS		4	/* of a shard, as are the next; or as many runs */
#define BASE_JOBS		2
#define MAX_JOBS		512
#define JOB_BUFFER_BYTES	(112 * SZ_1K)
#define BUFFER_BYTES_PER_JOB	SZ_64K

#define for_each_shard(shard, path) \
	for (shard = (path)->shards; shard < (path)->shards + (path)->nr_shards; shard++)

void datapath_write_out(struct datapath *path)
{
	struct io_shard *shard;

	mutex_lock(&path->ledger->lock);
	dirty_expedite(path);
	mutex_unlock(&path->ledger->lock);
	for_each_shard(shard, path) {
		mutex_lock(&shard->lock);
		cache_retry_deferred(shard);
		shard_unlock(shard);
	}
}

void datapath_wake(struct datapath *path)
{
	struct io_shard *shard;
	unsigned int i;

	mutex_lock(&path->ledger->lock);
	wait_list_wake(path->rt, &path->oldest_logged, 0);
	wait_list_wake(path->rt, &path->admission, 0);
	mutex_unlock(&path->ledger->lock);
	for_each_shard(shard, path) {
		mutex_lock(&shard->lock);
		for (i = 0; i < GROUP_WAIT_LISTS; i++)
			wait_list_wake(path->rt, &shard->released[i], 0);
		shard_unlock(shard);
	}
}

void datapath_drain_fetchers(struct datapath *path)
{
	struct wait_point wait;
	struct io_shard *shard;

	for_each_shard(shard, path) {
		bool any;

		mutex_lock(&shard->lock);
		any = shard->fetchers[shard->phase];
		shard->phase = !shard->phase;
		wait_on(&wait, &shard->old_fetchers_gone);
		mutex_unlock(&shard->lock);
		if (any)
			thread_wait(path->rt, &wait);
	}
}

void datapath_forget(struct datapath *path)
{
	struct io_shard *shard;
	struct group *group;

	for_each_shard(shard, path) {
		mutex_lock(&shard->lock);
		list_for_each_entry(group, &shard->lru, link)
			list_del_init(&group->hash_link);
		mutex_unlock(&shard->lock);
	}
	decoded_forget(path);
}

/* Memory. A block holds the jobs' buffers, the groups' data, the jobs, and the groups. */

static u32 group_bytes(const struct geometry *geo)
{
	return grain_stride(geo) << geo->group_shift;
}

static size_t block_bytes(const struct geometry *geo, const struct shard_block *block)
{
	return (size_t)block->nr_jobs * (block->job_bytes + sizeof(struct job)) +
	       (size_t)block->nr_groups * (group_bytes(geo) + sizeof(struct group));
}

/* Needs the shard's lock. */
static void add_block(struct io_shard *shard, const struct shard_block *block)
{
	const struct geometry *geo = &shard->path->rt->geo;
	u8 *data = block->memory + (size_t)block->nr_jobs * block->job_bytes;
	struct job *jobs = (struct job *)(data + (size_t)block->nr_groups * group_bytes(geo));
	struct group *groups = (struct group *)(jobs + block->nr_jobs);
	unsigned int i, j;

	for (i = 0; i < block->nr_jobs; i++) {
		jobs[i].shard = shard;
		jobs[i].buffer = block->memory + (size_t)i * block->job_bytes;
		jobs[i].buffer_bytes = block->job_bytes;
		list_add(&jobs[i].task.link, &shard->free_jobs);
	}
	for (i = 0; i < block->nr_groups; i++) {
		INIT_LIST_HEAD(&groups[i].hash_link);
		list_add(&groups[i].link, &shard->lru);
		for (j = 0; j < BIT(geo->group_shift); j++, data += grain_stride(geo))
			groups[i].data[j] = data;
	}
	shard->nr_jobs += block->nr_jobs;
	shard->nr_groups += block->nr_groups;
}

/* Leaves the shard empty, with its base block alone. */
static void start_afresh(struct io_shard *shard)
{
	unsigned int i;

	for (i = 0; i < BIT(shard->path->bucket_bits); i++)
		INIT_LIST_HEAD(&shard->buckets[i]);
	INIT_LIST_HEAD(&shard->lru);
	INIT_LIST_HEAD(&shard->free_jobs);
	shard->nr_jobs = 0;
	shard->nr_groups = 0;
	add_block(shard, &shard->base);
}

static void free_block(struct runtime *rt, struct shard_block *block)
{
	runtime_free(rt, block->memory, block_bytes(&rt->geo, block));
	block->memory = NULL;
}

int datapath_grow(struct datapath *path)
{
	struct io_shard *shard;

	for_each_shard(shard, path) {
		struct shard_block *extra = &shard->extra;

		if (extra->memory)
			continue;
		extra->memory = runtime_alloc(path->rt, block_bytes(&path->rt->geo, extra));
		if (!extra->memory)
			return -ENOMEM;
		mutex_lock(&shard->lock);
		add_block(shard, extra);
		shard_unlock(shard);
	}
	return windows_grow(path) ?: decoded_grow(path);
}

bool datapath_wants_more(struct datapath *path)
{
	return READ_ONCE(path->decoded_wanted);
}

void datapath_shrink(struct datapath *path)
{
	struct io_shard *shard;

	/* Whoever has claimed a group has a job, or has made it dirty. */
	for_each_shard(shard, path) {
		bool unused;

		mutex_lock(&shard->lock);
		unused = shard->extra.memory && !shard->nr_dirty && !shard->nr_reading &&
			 !shard->nr_writing;
		if (unused)
			start_afresh(shard);
		shard_unlock(shard);
		if (unused)
			free_block(path->rt, &shard->extra);
	}
	windows_shrink(path);
	decoded_shrink(path);
}

static size_t buckets_bytes(const struct datapath *path)
{
	return sizeof(struct list_head) << path->bucket_bits;
}

static int shard_init(struct datapath *path, struct io_shard *shard, u32 buffer_bytes)
{
	struct runtime *rt = path->rt;
	u32 one_group = (fetch_bytes(rt, true) + output_bytes(&rt->geo)) << rt->geo.group_shift;
	u32 base_groups = BASE_GROUPS * rt->geo.run_grains;
	unsigned int i;

	mutex_init(&shard->lock);
	shard->path = path;
	INIT_LIST_HEAD(&shard->whole);
	INIT_LIST_HEAD(&shard->tentative);
	INIT_LIST_HEAD(&shard->waiting);
	INIT_LIST_HEAD(&shard->deferred);
	for (i = 0; i < GROUP_WAIT_LISTS; i++)
		wait_list_init(&shard->released[i]);
	wait_list_init(&shard->old_fetchers_gone);
	line_init(&shard->readers);
	line_init(&shard->writers);
	shard->writeback.run = writeback_step;

	shard->base = (struct shard_block){
		.nr_groups = base_groups,
		.nr_jobs = BASE_JOBS,
		.job_bytes = round_up(one_group + CODEC_SLACK, SZ_4K),
	};
	shard->extra = (struct shard_block){
		.nr_groups = max_t(u32, buffer_bytes / group_bytes(&rt->geo), base_groups) -
			     base_groups,
		.nr_jobs = clamp_t(u32, buffer_bytes / BUFFER_BYTES_PER_JOB, 1,
				   MAX_JOBS / path->nr_shards),
		.job_bytes = max_t(u32, JOB_BUFFER_BYTES, shard->base.job_bytes),
	};
	shard->buckets = runtime_alloc(rt, buckets_bytes(path));
	shard->base.memory = runtime_alloc(rt, block_bytes(&rt->geo, &shard->base));
	if (!shard->buckets || !shard->base.memory)
		return -ENOMEM;
	start_afresh(shard);
	return 0;
}

int datapath_init(struct datapath *path, struct log *log, u32 buffer_bytes)
{
	struct runtime *rt = log->ledger->rt;
	struct io_shard *shard;
	int r;

	path->rt = rt;
	path->ledger = log->ledger;
	path->map = log->map;
	path->log = log;
	path->nr_shards = clamp_t(unsigned int, BIT(fls(rt->nr_workers)) / 4, 2, MAX_IO_SHARDS);
	path->nr_windows = clamp_t(u32, buffer_bytes / SZ_1M, 1, MAX_WINDOWS);
	path->window_bytes = clamp_t(u32, round_up(buffer_bytes, SZ_4K), SZ_128K, STORE_MAX_IO_BYTES);
	INIT_LIST_HEAD(&path->dirty);
	wait_list_init(&path->oldest_logged);
	wait_list_init(&path->admission);
	spin_lock_init(&path->turn_lock);
	atomic64_set(&path->stream_end, -1);
	INIT_LIST_HEAD(&path->turn_queue);
	INIT_LIST_HEAD(&path->log_queue);
	r = decoded_init(path, buffer_bytes);

	buffer_bytes /= path->nr_shards;
	path->bucket_bits = ilog2(buffer_bytes / group_bytes(&rt->geo) + BASE_GROUPS) + 1;
	for_each_shard(shard, path)
		r = r ?: shard_init(path, shard, buffer_bytes);
	return r;
}

void datapath_exit(struct datapath *path)
{
	struct io_shard *shard;

	windows_shrink(path);
	decoded_exit(path);
	for_each_shard(shard, path) {
		free_block(path->rt, &shard->extra);
		free_block(path->rt, &shard->base);
		runtime_free(path->rt, shard->buckets, buckets_bytes(path));
	}
}
