// SPDX-License-Identifier: GPL-2.0
/* The mode, faults of the disk, and what the host is told of both. */
#include <linux/delay.h>

#include "driver/store/runtime/runtime.h"

#define REPORT_BYTES	200

void runtime_report(struct runtime *rt, enum store_report level, const char *fmt, ...)
{
	char text[REPORT_BYTES];
	va_list args;

	if (!rt->host->report)
		return;
	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	rt->host->report(rt->host, level, text);
}

void runtime_report_grain(struct runtime *rt, u64 grain_nr, const struct disk_map_entry *mapped,
			  int error)
{
	const char *fault = error == -EBADMSG ? "is damaged: bad checksum" : "cannot be read";
	u64 sector = grain_nr * rt->geo.grain_sectors;

	if (error == -EBADMSG)
		runtime_count(rt, COUNT_CHECKSUM_ERRORS, 1);
	if (grain_nr >= DISK_SHARED_FIRST && READ_ONCE(rt->shares))
		runtime_report(rt, STORE_DAMAGE,
			       "shared data at byte %llu %s; lzwsetup check lists its copies",
			       mapped_address(mapped), fault);
	else
		runtime_report(rt, STORE_DAMAGE, "%sblock %llu (sectors %llu to %llu), at byte %llu, %s",
			       mapped_is_link(mapped) ? "the spare copy of the link of " : "",
			       grain_block(&rt->geo, grain_nr), sector,
			       sector + rt->geo.grain_sectors - 1, mapped_address(mapped), fault);
}

void runtime_event(struct runtime *rt)
{
	if (rt->host->event)
		rt->host->event(rt->host);
}

static void announce_change(struct runtime *rt)
{
	runtime_event(rt);
	queue_work(rt->wq, &rt->change_work);
}

void health_init(struct runtime *rt)
{
	spin_lock_init(&rt->health.lock);
	wait_list_init(&rt->health.retry);
	wait_list_init(&rt->health.outcome);
}

void runtime_set_mode(struct runtime *rt, enum store_mode mode)
{
	spin_lock(&rt->health.lock);
	WRITE_ONCE(rt->health.mode, mode);
	rt->health.impatient = false;
	spin_unlock(&rt->health.lock);
}

void runtime_degrade(struct runtime *rt, const char *fmt, ...)
{
	struct health *health = &rt->health;
	char cause[REPORT_BYTES];
	bool was_writable;
	va_list args;

	spin_lock(&health->lock);
	was_writable = runtime_writable(rt);
	if (was_writable)
		WRITE_ONCE(health->mode, STORE_DEGRADED);
	spin_unlock(&health->lock);
	if (!was_writable)
		return;

	va_start(args, fmt);
	vsnprintf(cause, sizeof(cause), fmt, args);
	va_end(args);
	runtime_report(rt, STORE_ERROR, "the volume is now read-only: %s", cause);
	announce_change(rt);
	wait_list_wake(rt, &health->retry, 0);
	wait_list_wake(rt, &health->outcome, 0);
}

/* Needs the lock. Returns whether the error has changed. */
static bool update_error(struct health *health)
{
	int before = health->error;

	if (!health->nr_failing) {
		health->failing_ticks = 0;
		WRITE_ONCE(health->error, 0);
	} else if (health->cause == -ENOSPC) {
		WRITE_ONCE(health->error, -ENOSPC);
	} else if (health->failing_ticks >= PATIENCE_TICKS) {
		WRITE_ONCE(health->error, -EIO);
	}
	return health->error != before;
}

static void announce_fault(struct runtime *rt)
{
	int error = runtime_write_error(rt);

	if (error == -ENOSPC)
		runtime_report(rt, STORE_WARNING,
			       "the disk below has run out of space; writes fail until it has room, and nothing is lost");
	else if (error == -EIO)
		runtime_report(rt, STORE_ERROR,
			       "the disk has been failing for %u s; writes fail until it works again, and nothing is lost",
			       STORE_PATIENCE_SECONDS);
	else if (!error)
		runtime_report(rt, STORE_NOTICE, "the disk works again, and writes go on");
	announce_change(rt);
}

int fault_note(struct runtime *rt, bool *failing, int error, struct wait_point *wait)
{
	struct health *health = &rt->health;
	bool changed, again;

	if (!error && !*failing)
		return 0;

	spin_lock(&health->lock);
	again = error && runtime_writable(rt);
	health->nr_failing += again - *failing;
	*failing = again;
	if (again) {
		health->cause = error;
		error = wait_on(wait, &health->retry);
	}
	changed = update_error(health);
	spin_unlock(&health->lock);

	if (changed)
		announce_fault(rt);
	if (changed || again)
		wait_list_wake(rt, &health->outcome, 0);
	return error;
}

int fault_recheck(struct runtime *rt, struct wait_point *wait)
{
	int r = 0;

	if (likely(!runtime_fault(rt)))
		return 0;
	spin_lock(&rt->health.lock);
	if (runtime_fault(rt))
		r = wait_on(wait, &rt->health.outcome);
	spin_unlock(&rt->health.lock);
	wait_list_wake(rt, &rt->health.retry, 0);
	return r;
}

bool fault_tick(struct runtime *rt)
{
	struct health *health = &rt->health;
	bool failing, changed, hopeless;
	int cause;

	spin_lock(&health->lock);
	failing = health->nr_failing;
	cause = health->cause;
	if (failing && health->failing_ticks <= PATIENCE_TICKS)
		health->failing_ticks++;
	hopeless = health->impatient && health->failing_ticks > PATIENCE_TICKS;
	changed = update_error(health);
	spin_unlock(&health->lock);

	if (changed)
		announce_fault(rt);
	if (hopeless)
		runtime_degrade(rt, "it must stop, and its disk %s",
				cause == -ENOSPC ? "has no space" : "keeps failing");
	if (failing)
		wait_list_wake(rt, &health->retry, 0);
	return failing;
}

void fault_lose_patience(struct runtime *rt)
{
	spin_lock(&rt->health.lock);
	rt->health.impatient = true;
	/* Even a fault that is old gets a last try. */
	rt->health.failing_ticks = min_t(unsigned int, rt->health.failing_ticks, PATIENCE_TICKS - 1);
	spin_unlock(&rt->health.lock);
}

bool patience_wait(unsigned int *ticks)
{
	if (*ticks >= PATIENCE_TICKS)
		return false;
	++*ticks;
	msleep(TICK_MS);
	return true;
}
