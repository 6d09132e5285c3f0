// SPDX-License-Identifier: GPL-2.0
/*
 * When the owner's work is done: checkpoints, cleaning, trimming and sweeps.
 * Each run takes one bounded step, so that control calls and a stop get their
 * turn. A tick writes out what has waited in memory, and notices idleness.
 */
#include "driver/store/internal.h"

#define TICK			(HZ / 2)
#define QUIET_TICKS		2	/* without writes, before the log is sealed by a checkpoint */
#define STALE_TICKS		60	/* between checkpoints, at most */
#define RETRY_TICKS		120	/* between tries at stuck segments */
#define BUSY_TRIM_RUNS		2
#define IDLE_TRIM_RUNS		16

void store_own(struct store *s)
{
	mutex_lock(&s->owner);
	store_lock(s);
}

void store_disown(struct store *s)
{
	store_unlock(s);
	mutex_unlock(&s->owner);
}

/* Changes with every write, on its way in and on its way out. */
static u64 write_activity(const struct store *s)
{
	return s->stats.user_written_bytes + s->stats.user_discarded_bytes + s->vol.next_sequence;
}

static bool quiet_for(const struct store *s, unsigned int ticks)
{
	return s->background.quiet_ticks >= ticks &&
	       s->background.written_at_tick == write_activity(s);
}

/* Half of anything that the last checkpoint gave is used, so writes need not stop for the next. */
static bool checkpoint_due(const struct store *s)
{
	const struct background *bg = &s->background;
	const struct overlay *active = &s->map.active;

	if (bg->requested || (s->log.at && 2 * s->log.at >= bg->log_given))
		return true;
	/* Zeros over zeros use sequence numbers, and log nothing. */
	if (s->vol.next_sequence - bg->sequence >= DISK_SEQUENCE_GAP / 2)
		return true;
	if (!active->entries && !s->space.freed)
		return false;
	return 2 * active->entries >= s->vol.geo.max_entries ||
	       2 * active->homes > bg->home_budget ||
	       quiet_for(s, QUIET_TICKS) || bg->stale_ticks >= STALE_TICKS;
}

void background_kick(struct store *s)
{
	if (!s->stopping)
		queue_work(s->background.wq, &s->background.work);
}

void background_check(struct store *s)
{
	if (s->mode == STORE_READ_WRITE && checkpoint_due(s))
		background_kick(s);
}

void background_request(struct store *s)
{
	s->background.requested = true;
	background_kick(s);
}

/* Returns how many segments it dealt with, or an error. */
static int clean_for_room(struct store *s)
{
	u32 shortfall = cleaner_shortfall(s);
	u32 goal = shortfall + reserved_for_moves(s->vol.segments) / 2;
	int r;

	if (!shortfall)
		return 0;
	r = cleaner_run(s, goal);
	return r || !s->background.requested ? r : cleaner_retry(s);
}

/* One round of cleaning and a checkpoint. Returns whether it changed anything, or an error. */
static int make_room(struct store *s)
{
	int cleaned = clean_for_room(s), r;
	bool progress;

	if (cleaned < 0)
		return cleaned;
	r = checkpoint_write(s);
	if (r)
		return r;
	progress = cleaned || s->background.advanced;
	s->background.starved = !progress && s->vol.counts.free <= reserved_free(s->vol.segments);
	if (cleaned && cleaner_shortfall(s))
		background_request(s);
	return progress;
}

static int run_sweep(struct store *s)
{
	int r = sweep_step(s);

	if (r != -EAGAIN)
		return r;
	r = make_room(s);
	if (!r && space_free_now(s) <= reserved_free(s->vol.segments)) {
		store_report(s, STORE_WARNING, "no room to recompress in");
		sweep_end(s, STORE_SWEEP_FAILED);
	}
	return min(r, 0);
}

static int tidy(struct store *s)
{
	int r;

	s->background.untidy = false;
	r = cleaner_tidy(s);
	if (r <= 0)
		return r;
	s->background.untidy = true;
	return checkpoint_write(s);
}

static int retry_stuck(struct store *s)
{
	int r;

	r = cleaner_retry(s);
	s->background.retry_due = r > 0 && s->vol.counts.stuck;
	tasks_wake(s, &s->progress);
	return r <= 0 ? r : checkpoint_write(s);
}

/* Returns 1 if there may be more to do, 0 if not, or an error. */
static int step(struct store *s)
{
	struct background *bg = &s->background;
	bool writable = s->mode == STORE_READ_WRITE;
	bool idle = bg->idle && bg->requests == bg->requests_at_tick;
	int r;

	if (writable && checkpoint_due(s)) {
		r = make_room(s);
		if (r < 0)
			return r;
		return (cleaner_shortfall(s) ? 0 : space_trim(s, BUSY_TRIM_RUNS)) ?: 1;
	}
	if (writable && bg->retry_due)
		return retry_stuck(s) ?: 1;
	if (sweep_ready(s))
		return run_sweep(s) ?: 1;
	if (!writable)
		return 0;
	if (s->space.may_trim && quiet_for(s, 1))
		return space_trim(s, IDLE_TRIM_RUNS) ?: 1;
	if (idle && bg->untidy)
		return tidy(s) ?: 1;
	return 0;
}

static void background_main(struct work_struct *work)
{
	struct store *s = container_of(work, struct store, background.work);
	int r;

	store_own(s);
	r = s->stopping ? 0 : step(s);
	if (r < 0)
		store_degrade(s, "cannot read or change the maps (error %d); run lzwsetup check",
			      r);
	if (r)
		background_kick(s);
	store_disown(s);
}

static void tick(struct work_struct *work)
{
	struct store *s = container_of(to_delayed_work(work), struct store, background.tick);
	struct background *bg = &s->background;
	u64 written;

	store_lock(s);
	written = write_activity(s);
	bg->quiet_ticks = written == bg->written_at_tick ? bg->quiet_ticks + 1 : 0;
	bg->written_at_tick = written;
	bg->idle = bg->requests == bg->requests_at_tick;
	bg->requests_at_tick = bg->requests;
	bg->stale_ticks++;
	bg->starved = false;
	if (!(++bg->ticks % RETRY_TICKS))
		bg->retry_due = s->vol.counts.stuck;
	s->sweep.waiting = false;

	cache_expedite(s);
	log_close(s);
	if (sweep_ready(s) || (s->mode == STORE_READ_WRITE &&
			       (checkpoint_due(s) || bg->retry_due || s->space.may_trim ||
				bg->untidy)))
		background_kick(s);
	if (!s->stopping)
		queue_delayed_work(s->sched.wq, &bg->tick, TICK);
	store_unlock(s);
}

void background_init(struct store *s)
{
	INIT_WORK(&s->background.work, background_main);
	INIT_DELAYED_WORK(&s->background.tick, tick);
}

void background_start(struct store *s)
{
	s->stopping = false;
	s->background.retry_due = s->vol.counts.stuck;
	queue_delayed_work(s->sched.wq, &s->background.tick, TICK);
}

void background_stop(struct store *s)
{
	cancel_delayed_work_sync(&s->background.tick);
	flush_workqueue(s->background.wq);
}
