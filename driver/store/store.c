// SPDX-License-Identifier: GPL-2.0
/* The store's life cycle, its tick, and the door for requests. */
#include <linux/completion.h>
#include <linux/delay.h>
#include <linux/jiffies.h>
#include <linux/log2.h>
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "driver/store/internal.h"

#define DEFAULT_BUFFER_BYTES	(3 * SZ_1M)
#define BUFFER_BYTES_PER_WORKER	SZ_512K
/* Enough for the pages above the block map's leaves, and as much again. */
#define MIN_DEFAULT_CACHE_BYTES	SZ_8M
#define MAX_DEFAULT_CACHE_BYTES	SZ_32M
#define DISK_BYTES_PER_CACHE_BYTE	(48 * SZ_1K)

/* Requests */

struct transfer {
	struct store_request request;
	struct completion *done;
	u8 *buffer;
};

void store_submit(struct store *s, struct store_request *request)
{
	if (request->op != STORE_FLUSH)
		memory_demand(s, request->nr_sectors);
	datapath_submit(&s->path, request);
}

static void transfer_copy(struct store_request *request, size_t offset, void *buffer, u32 bytes)
{
	u8 *own = container_of(request, struct transfer, request)->buffer + offset;

	if (request->op == STORE_READ)
		memcpy(own, buffer, bytes);
	else
		memcpy(buffer, own, bytes);
}

static void transfer_end(struct store_request *request, int error)
{
	complete(container_of(request, struct transfer, request)->done);
}

int store_transfer(struct store *s, enum store_op op, sector_t sector, sector_t nr_sectors,
		   void *buffer)
{
	DECLARE_COMPLETION_ONSTACK(done);
	struct transfer transfer = {
		.request = {
			.op = op,
			.sector = sector,
			.nr_sectors = nr_sectors,
			.copy = transfer_copy,
			.end = transfer_end,
		},
		.done = &done,
		.buffer = buffer,
	};

	store_submit(s, &transfer.request);
	wait_for_completion(&done);
	return transfer.request.error;
}

/* Time, and changes of health */

static void wake_all(struct store *s)
{
	mutex_lock(&s->ledger.lock);
	wait_list_wake(&s->rt, &s->log.room, 0);
	wait_list_wake(&s->rt, &s->log.synced, 0);
	wait_list_wake(&s->rt, &s->upkeep.errand_changed, 0);
	mutex_unlock(&s->ledger.lock);
	datapath_wake(&s->path);
}

static void health_changed(struct work_struct *work)
{
	struct store *s = container_of(work, struct store, rt.change_work);

	wake_all(s);
	datapath_write_out(&s->path);
}

/* Writes out what has waited in memory, tries again what has failed, and notices idleness. */
static void tick(struct work_struct *work)
{
	struct store *s = container_of(to_delayed_work(work), struct store, tick);

	/* A thread that sleeps through a long fault would otherwise be reported as hung. */
	if (fault_tick(&s->rt))
		wake_all(s);
	datapath_write_out(&s->path);
	memory_tick(s);

	mutex_lock(&s->ledger.lock);
	log_close(&s->log);
	upkeep_tick(&s->upkeep);
	if (s->ticking)
		queue_delayed_work(s->rt.wq, &s->tick, msecs_to_jiffies(TICK_MS));
	mutex_unlock(&s->ledger.lock);
}

static void set_ticking(struct store *s, bool ticking)
{
	mutex_lock(&s->ledger.lock);
	s->ticking = ticking;
	mutex_unlock(&s->ledger.lock);
	if (ticking)
		queue_delayed_work(s->rt.wq, &s->tick, msecs_to_jiffies(TICK_MS));
	else
		cancel_delayed_work_sync(&s->tick);
}

/* Creating and destroying */

static int check_options(const struct store_host *host, const struct store_options *options,
			 struct store_error *why)
{
	if (options->cache_bytes && (options->cache_bytes < STORE_MIN_CACHE_BYTES ||
				     options->cache_bytes > STORE_MAX_CACHE_BYTES))
		return store_refuse(why, -EINVAL, "the cache must be 256 KiB to 1 GiB");
	if (options->buffer_bytes > SZ_256M)
		return store_refuse(why, -EINVAL, "the buffer can be at most 256 MiB");
	if (!is_power_of_2(host->sector_bytes) || host->sector_bytes < STORE_SECTOR_BYTES ||
	    host->sector_bytes > DISK_PAGE_BYTES)
		return store_refuse(why, -EINVAL,
				    "the disk's sectors are %u bytes, and must be 512 to 4096",
				    host->sector_bytes);
	return 0;
}

static u32 default_cache_bytes(u64 disk_bytes)
{
	return min_t(u64, MIN_DEFAULT_CACHE_BYTES + div_u64(disk_bytes, DISK_BYTES_PER_CACHE_BYTE),
		     MAX_DEFAULT_CACHE_BYTES);
}

/* Forgets all that memory holds of the volume, and starts from a checkpoint. */
static void take_checkpoint(struct store *s, const struct volume *vol)
{
	map_lock_all(&s->map);
	map_drop_frozen(&s->map);
	map_freeze(&s->map);
	map_drop_frozen(&s->map);
	s->ledger.vol = *vol;
	s->ledger.limit = vol->segments;
	s->ledger.tree_links = vol->usage.links.grains;
	s->map.shared_cursor = 0;
	s->log.sequence_floor = 0;
	log_reset(&s->log, 0);
	map_unlock_all(&s->map);

	WRITE_ONCE(s->rt.packs, volume_packs(vol));
	WRITE_ONCE(s->rt.shares, volume_shares(vol));
	atomic64_set(&s->path.logical_sectors, vol->logical_sectors);
	trees_reset(&s->trees, vol);
	space_reset(&s->space, &s->ledger, &s->trees);
	datapath_forget(&s->path);
}

/* Goes on after a failure, so that every layer can be taken down in the same way. */
static int init_layers(struct store *s, const struct store_options *options,
		       const struct volume *vol)
{
	unsigned int workers = clamp_t(unsigned int, options->workers, 1, STORE_MAX_WORKERS);
	u32 buffer_bytes = max_t(u32, DEFAULT_BUFFER_BYTES, workers * BUFFER_BYTES_PER_WORKER);
	struct runtime *rt = &s->rt;
	int r;

	health_init(rt);
	disk_init(rt);
	INIT_WORK(&rt->change_work, health_changed);
	r = workers_init(rt, workers) ?: tools_create(rt, &rt->workers[0].tools);

	mutex_init(&s->ledger.lock);
	s->ledger.rt = rt;
	wait_list_init(&s->trees.written);
	r = page_cache_init(&s->trees.pages, rt,
			    options->cache_bytes ?: default_cache_bytes(vol->disk_bytes)) ?: r;
	map_init(&s->map, &s->ledger, &s->trees);
	r = log_init(&s->log, &s->map) ?: r;
	r = datapath_init(&s->path, &s->log, options->buffer_bytes ?: buffer_bytes) ?: r;
	r = upkeep_init(&s->upkeep, &s->path, &s->space) ?: r;
	if (vol->usage.rested.grains)
		datapath_expect_long(&s->path);
	return r ?: memory_init(s);
}

void store_destroy(struct store *s)
{
	memory_exit(s);
	upkeep_exit(&s->upkeep);
	workers_exit(&s->rt);
	datapath_exit(&s->path);
	log_exit(&s->log);
	map_exit(&s->map);
	page_cache_exit(&s->trees.pages);
	mutex_destroy(&s->ledger.lock);
	mutex_destroy(&s->control);
	vfree(s);
}

static int refuse_memory(struct store_error *why)
{
	return store_refuse(why, -ENOMEM, "out of memory");
}

int store_create_from(struct store **store, struct store_host *host,
		      const struct store_options *options, const struct volume *vol,
		      struct store_error *why)
{
	struct store *s = vzalloc(sizeof(*s));

	if (!s)
		return refuse_memory(why);
	s->read_only = options->read_only;
	mutex_init(&s->control);
	INIT_DELAYED_WORK(&s->tick, tick);
	s->rt.host = host;
	s->rt.geo = vol->geo;
	atomic64_set(&s->rt.memory_bytes, round_up(sizeof(*s), SZ_4K));
	strscpy(s->upkeep.host_name, options->host_name, sizeof(s->upkeep.host_name));
	if (init_layers(s, options, vol)) {
		store_destroy(s);
		return refuse_memory(why);
	}

	runtime_set_mode(&s->rt, s->read_only ? STORE_READ_ONLY : STORE_READ_WRITE);
	take_checkpoint(s, vol);
	*store = s;
	return 0;
}

int store_create(struct store **store, struct store_host *host,
		 const struct store_options *options, struct store_error *why)
{
	struct {
		u8 page[DISK_PAGE_BYTES];
		struct volume vol;
	} *first;
	int r;

	r = check_options(host, options, why);
	if (r)
		return r;
	first = vzalloc(sizeof(*first));
	if (!first)
		return refuse_memory(why);
	r = volume_read(host, &first->vol, !options->read_only, first->page, why) ?:
	    store_create_from(store, host, options, &first->vol, why);
	vfree(first);
	return r;
}

/* Starting and stopping */

static bool same_volume(const struct geometry *a, const struct geometry *b)
{
	return a->seed == b->seed && a->block_bytes == b->block_bytes &&
	       a->grain_bytes == b->grain_bytes &&
	       a->segment_shift == b->segment_shift && a->max_entries == b->max_entries;
}

/* *@map_error says why the map could not tell what the log has replaced. */
static int try_load(struct store *s, int *map_error, struct store_error *why)
{
	struct log_replay replay = { .buffer = s->upkeep.buffer };
	struct volume *vol = &s->upkeep.next;
	int r;

	*map_error = 0;
	r = volume_read(&s->rt.persistent_host, vol, !s->read_only, s->upkeep.ends, why);
	if (r)
		return r;
	if (!same_volume(&vol->geo, &s->rt.geo))
		return store_refuse(why, -ESTALE,
				    "the disk holds another volume now; close this one, and open that");

	take_checkpoint(s, vol);
	if (!vol->open)
		return 0;
	r = map_grow(&s->map) ? refuse_memory(why) : log_replay(&s->log, &replay, why);
	if (!r)
		*map_error = fold_count_replayed(&s->map);
	return r;
}

static int load(struct store *s, struct store_error *why)
{
	unsigned int waited_ticks = 0;
	int r, map_error;
	u64 io_errors;

	runtime_set_mode(&s->rt, s->read_only ? STORE_READ_ONLY : STORE_READ_WRITE);
	/* What a failed read has hidden can look like damage. */
	do {
		io_errors = runtime_counted(&s->rt, COUNT_IO_ERRORS);
		r = try_load(s, &map_error, why);
		workers_drain(&s->rt);
	} while ((r || map_error) && runtime_counted(&s->rt, COUNT_IO_ERRORS) != io_errors &&
		 patience_wait(&waited_ticks));

	if (r) {
		runtime_set_mode(&s->rt, STORE_FAILED);
		sweep_end(&s->upkeep, STORE_SWEEP_FAILED);
	} else if (map_error) {
		/* Without the old entries the usage is wrong, so it can only be read or repaired. */
		runtime_degrade(&s->rt, "a map page that the log changes %s; run lzwsetup repair",
				map_error == -EIO ? "cannot be read" : "is damaged");
	}
	return r;
}

int store_start(struct store *s, struct store_error *why)
{
	int r = runtime_mode(&s->rt) == STORE_DEGRADED ? 0 : load(s, why);

	set_ticking(s, true);
	upkeep_start(&s->upkeep);
	return r;
}

static bool has_stalled_groups(struct store *s)
{
	bool stalled;

	mutex_lock(&s->ledger.lock);
	stalled = s->path.nr_stalled;
	mutex_unlock(&s->ledger.lock);
	return stalled;
}

static int flush_to_stop(struct store *s)
{
	int r;

	if (runtime_mode(&s->rt) == STORE_FAILED)
		return 0;
	/* A fault either passes, or now degrades the volume. */
	fault_lose_patience(&s->rt);
	while ((r = store_transfer(s, STORE_FLUSH, 0, 0, NULL)) && runtime_writable(&s->rt) &&
	       !has_stalled_groups(s))
		msleep(TICK_MS / 10);
	return r;
}

int store_stop(struct store *s)
{
	int flushed = flush_to_stop(s), closed = upkeep_stop(&s->upkeep);

	/* What is still dirty must stay in memory, and no longer try to reach the disk. */
	if (flushed)
		runtime_degrade(&s->rt, "it must stop, and some writes cannot be stored");
	set_ticking(s, false);
	memory_stop(s);
	workers_drain(&s->rt);
	flush_workqueue(s->upkeep.wq);
	return flushed || closed ? -EIO : 0;
}

void store_inherit_sweep(struct store *s, struct store *old)
{
	if (same_volume(&s->rt.geo, &old->rt.geo))
		sweep_inherit(&s->upkeep, &old->upkeep);
}
