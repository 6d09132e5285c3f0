// SPDX-License-Identifier: GPL-2.0
/*
 * What the owner does next: errands, checkpoints, cleaning, repacking, sweeps and trimming.
 * Each run takes one bounded step, so that errands get their turn.
 */
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

#define QUIET_TICKS		2	/* without writes, before the log is sealed by a checkpoint */
#define REPACK_TICKS		4	/* between checkpoints that only repacking needs */
#define STALE_TICKS		60	/* between checkpoints, at most */
#define RETRY_TICKS		120	/* between tries at stuck segments */
#define BUSY_TRIM_RUNS		2
#define IDLE_TRIM_RUNS		16

/* What the owner goes by, as of one hold of the ledger's lock. */
struct outlook {
	bool checkpoint_due;
	bool retry_due;
	bool quiet;
	bool low;			/* on space */
	bool resting;
	bool stopping;
};

/* Changes with every write, on its way in and on its way out. Needs the ledger's lock. */
static u64 write_activity(const struct upkeep *u)
{
	return runtime_counted(u->rt, COUNT_USER_WRITTEN_BYTES) +
	       runtime_counted(u->rt, COUNT_USER_DISCARDED_BYTES) +
	       u->ledger->vol.next_sequence - u->own_sequences;
}

/* Needs the ledger's lock. Repacking frees a segment at each step, and is committed less often. */
static bool wants_commit(const struct upkeep *u, unsigned int quiet_ticks)
{
	if (!u->ledger->active.entries && !u->space->freed && !u->repacked)
		return false;
	return u->stale_ticks >= STALE_TICKS ||
	       (quiet_ticks >= QUIET_TICKS && (!u->repacked || u->stale_ticks >= REPACK_TICKS));
}

static struct outlook look_around(struct upkeep *u)
{
	struct outlook outlook;
	unsigned int quiet_ticks;

	mutex_lock(&u->ledger->lock);
	quiet_ticks = u->written_at_tick == write_activity(u) ? u->quiet_ticks : 0;
	outlook = (struct outlook){
		.checkpoint_due = log_checkpoint_due(u->log) || wants_commit(u, quiet_ticks),
		.retry_due = u->log->stuck_retry_due,
		.quiet = quiet_ticks,
		.low = u->ledger->space != STORE_SPACE_OK,
		.resting = u->pace.resting,
		.stopping = u->stopping,
	};
	mutex_unlock(&u->ledger->lock);
	return outlook;
}

static int run_sweep(struct upkeep *u)
{
	int r = sweep_step(u);

	pace_give_way(u);
	return r;
}

static int tidy(struct upkeep *u)
{
	int r;

	if (pace_give_way(u))
		return 0;
	r = cleaner_tidy(u);
	u->cleaner.untidy = r > 0;
	return r <= 0 ? r : checkpoint_write(u, NULL);
}

static int retry_stuck(struct upkeep *u)
{
	int r = cleaner_retry(u);

	mutex_lock(&u->ledger->lock);
	u->log->stuck_retry_due = r > 0 && u->ledger->vol.counts.stuck;
	wait_list_wake(u->rt, &u->log->room, 0);
	mutex_unlock(&u->ledger->lock);
	return r <= 0 ? r : checkpoint_write(u, NULL);
}

/* The pages that trimming has changed are written, so that an idle volume can let go of them. */
static int trim_when_quiet(struct upkeep *u)
{
	return trim_free_segments(u, IDLE_TRIM_RUNS) ?: u->trimmer.wanted ? 0 : tree_write(u->trees);
}

/* Returns 1 if there may be more to do, 0 if not, or an error. */
static int step(struct upkeep *u)
{
	struct outlook outlook = look_around(u);
	bool writable = runtime_writable(u->rt);
	int r;

	if (outlook.stopping)
		return 0;
	if (writable && outlook.checkpoint_due) {
		r = room_make(u);
		if (r < 0)
			return r;
		return (victims_shortfall(u) ? 0 : trim_free_segments(u, BUSY_TRIM_RUNS)) ?: 1;
	}
	if (writable && outlook.retry_due)
		return retry_stuck(u) ?: 1;
	r = writable ? rest_reclaim(u) : 0;
	if (r)
		return r;
	if (u->sweep.status.state == STORE_SWEEP_RUNNING && !outlook.resting)
		return run_sweep(u) ?: 1;
	if (writable && !outlook.resting && (outlook.quiet || outlook.low))
		r = rest_cold(u);
	if (r || !writable || !outlook.quiet)
		return r;
	if (u->trimmer.wanted)
		return trim_when_quiet(u) ?: 1;
	if (u->cleaner.untidy && !outlook.resting)
		return tidy(u) ?: 1;
	return 0;
}

static int begin_epoch(struct upkeep *u)
{
	struct volume *vol = &u->ledger->vol;
	unsigned int waited_ticks = 0;
	int r;

	/* Ordering: an older checkpoint in the other end goes before its homes are overwritten. */
	do {
		r = volume_mirror(&u->rt->persistent_host, vol, u->ends);
	} while (r && runtime_writable(u->rt) && reread_wait(u, &waited_ticks));
	if (r) {
		runtime_degrade(u->rt, "cannot read either checkpoint; check the disk");
		return r;
	}

	mutex_lock(&u->ledger->lock);
	vol->epoch++;
	vol->open = true;
	strscpy(vol->host, u->host_name, sizeof(vol->host));
	mutex_unlock(&u->ledger->lock);
	return mover_close(u) ?: checkpoint_write(u, NULL);
}

static void check_result(struct upkeep *u, int result)
{
	if (result < 0)
		runtime_degrade(u->rt, "cannot read or change the maps (error %d); run lzwsetup check",
				result);
}

static void upkeep_main(struct work_struct *work)
{
	struct upkeep *u = container_of(work, struct upkeep, work);
	bool running, has_errand, new_epoch;
	int r;

	mutex_lock(&u->ledger->lock);
	running = u->running;
	has_errand = u->errand_state == ERRAND_POSTED;
	new_epoch = running && u->log->awaits_epoch && runtime_writable(u->rt);
	mutex_unlock(&u->ledger->lock);
	if (!running)
		return;

	rest_tend(u);
	if (new_epoch)
		check_result(u, begin_epoch(u));
	if (has_errand)
		errand_run_posted(u);
	r = step(u);
	check_result(u, r);
	if (r)
		upkeep_kick(u);

	mutex_lock(&u->ledger->lock);
	u->wants_ticks = u->trimmer.wanted || u->cleaner.untidy || u->space->freed ||
			 u->repacked || rest_wants_ticks(u);
	mutex_unlock(&u->ledger->lock);
}

static void tell_of_growth(struct upkeep *u)
{
	u64 due = volume_growth_due(&u->ledger->vol);

	if (due & ~u->growth_told)
		runtime_event(u->rt);
	u->growth_told = due;
}

void upkeep_tick(struct upkeep *u)
{
	u64 written = write_activity(u);
	struct log *log = u->log;

	u->quiet_ticks = written == u->written_at_tick ? u->quiet_ticks + 1 : 0;
	u->written_at_tick = written;
	u->stale_ticks++;
	tell_of_growth(u);
	log->starved = false;
	log->trapped_tried = 0;
	if (!(++u->ticks % RETRY_TICKS))
		log->stuck_retry_due = u->ledger->vol.counts.stuck;

	if (runtime_writable(u->rt) && (u->wants_ticks || u->ledger->active.entries ||
					log->stuck_retry_due || log_checkpoint_due(log)))
		upkeep_kick(u);
	if (u->errand_state != ERRAND_NONE)
		wait_list_wake(u->rt, &u->errand_changed, 0);
}

/* Life cycle */

static int do_nothing(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	return 0;
}

void upkeep_start(struct upkeep *u)
{
	struct errand errand = { .run = do_nothing };
	struct store_error why;
	int fault __maybe_unused;

	u->trimmer = (struct trimmer){ .wanted = u->rt->host->can_discard };
	pace_reset(u);
	sweep_resume(u);
	mutex_lock(&u->ledger->lock);
	u->running = true;
	u->stopping = false;
	u->growth_told = 0;
	u->pace.resting = false;
	rest_reset(u);
	u->log->awaits_epoch = true;
	u->log->stuck_retry_due = u->ledger->vol.counts.stuck;
	mutex_unlock(&u->ledger->lock);
	/* The epoch comes before any errand. A fault has been reported, and the owner sits it out. */
	fault = errand_call(u, &errand, &why);
}

static int close_volume(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	bool writable = runtime_writable(u->rt);

	mutex_lock(&u->ledger->lock);
	u->running = false;
	u->ledger->vol.open &= !writable;
	mutex_unlock(&u->ledger->lock);
	return writable ? checkpoint_write(u, NULL) : 0;
}

int upkeep_stop(struct upkeep *u)
{
	struct errand errand = { .run = close_volume, .to_the_end = true };
	struct store_error why;
	int r;

	mutex_lock(&u->ledger->lock);
	u->stopping = true;
	mutex_unlock(&u->ledger->lock);
	r = errand_call(u, &errand, &why);
	cancel_delayed_work_sync(&u->pace.rest);
	flush_workqueue(u->wq);
	return r;
}

static size_t buffer_bytes(struct upkeep *u)
{
	const struct geometry *geo = &u->rt->geo;
	size_t to_clean = geo->segment_bytes + 2 * DISK_PAGE_BYTES;
	size_t to_fold = round_up(unlink_batch_room(geo) * sizeof(u32) + geo->segment_bytes / 2,
				  DISK_PAGE_BYTES);

	return max(max(to_clean, to_fold), pass_lay_out(u, NULL)) + 2 * DISK_PAGE_BYTES;
}

int upkeep_init(struct upkeep *u, struct datapath *path, struct space_map *space)
{
	u->rt = path->rt;
	u->ledger = path->ledger;
	u->trees = path->map->trees;
	u->space = space;
	u->map = path->map;
	u->log = path->log;
	u->path = path;
	INIT_WORK(&u->work, upkeep_main);
	wait_list_init(&u->errand_changed);
	pace_init(u);
	rest_prepare(u);

	/* The owner waits for the workers, so it needs a rescuer of its own. */
	u->wq = alloc_workqueue("dm-lzw-bg", WQ_UNBOUND | WQ_MEM_RECLAIM, 1);
	u->log->upkeep_wq = u->wq;
	u->log->upkeep_work = &u->work;
	u->buffer = runtime_alloc(u->rt, buffer_bytes(u));
	if (!u->wq || !u->buffer)
		return -ENOMEM;
	pass_lay_out(u, u->buffer);
	u->ends = u->buffer + buffer_bytes(u) - 2 * DISK_PAGE_BYTES;
	return 0;
}

void upkeep_exit(struct upkeep *u)
{
	if (u->wq)
		destroy_workqueue(u->wq);
	workspace_destroy(u->rt, u->sweep.repack.pass.workspace);
	rest_release(u);
	runtime_free(u->rt, u->buffer, buffer_bytes(u));
}
