// SPDX-License-Identifier: GPL-2.0
/*
 * Calls to the store that need I/O, from messages and from a shutdown. None is
 * begun on a device that is suspended or on a disk that hangs.
 *
 * A commit runs in a work item, so that whoever asked for it can stop waiting:
 * neither a monitor nor a reboot may hang with the disk. It changes nothing
 * that a user sees, so it does no harm if it completes later.
 */
#include "driver/target/target.h"

#define POLL_PERIOD	(HZ / 10)

static int check_disk_answers(struct lzw_volume *v, unsigned int seconds, struct store_error *why)
{
	struct lzw_backlog backlog = lzw_disk_backlog(&v->watch);
	u64 waited = div_u64(backlog.oldest_ms, MSEC_PER_SEC);

	if (seconds ? waited < seconds : !backlog.hung)
		return 0;
	return store_refuse(why, -ETIMEDOUT,
			    "the disk %pg has not answered for %llu s; check it and its connection",
			    v->dev->bdev, waited);
}

static int interrupted(struct store_error *why)
{
	return store_refuse(why, -EINTR, "the program that sent the message was killed");
}

static int hold_running(struct lzw_volume *v, struct store_error *why)
{
	if (down_read_killable(&v->run_lock))
		return interrupted(why);
	if (v->running)
		return 0;
	up_read(&v->run_lock);
	return store_refuse(why, -EBUSY, "the device is suspended; resume it first");
}

int lzw_control_begin(struct lzw_volume *v, struct store_error *why)
{
	return check_disk_answers(v, 0, why) ?: hold_running(v, why);
}

void lzw_control_end(struct lzw_volume *v)
{
	up_read(&v->run_lock);
}

static void commit_work(struct work_struct *work)
{
	struct lzw_volume *v = container_of(work, struct lzw_volume, commit.work);
	struct lzw_commit *commit = &v->commit;
	s64 number = atomic64_read(&commit->asked);
	struct store_error why = { };
	int r = hold_running(v, &why);

	if (!r) {
		r = store_checkpoint(v->store, &why);
		lzw_control_end(v);
	}

	mutex_lock(&commit->lock);
	commit->error = r;
	commit->why = why;
	atomic64_set(&commit->done, number);
	mutex_unlock(&commit->lock);
	wake_up_all(&commit->waiters);
}

int lzw_commit(struct lzw_volume *v, unsigned int seconds, struct store_error *why)
{
	struct lzw_commit *commit = &v->commit;
	s64 number = atomic64_inc_return(&commit->asked);
	long left;
	int r;

	queue_work(system_long_wq, &commit->work);
	while (!(left = wait_event_killable_timeout(commit->waiters,
						    atomic64_read(&commit->done) >= number,
						    POLL_PERIOD))) {
		r = check_disk_answers(v, seconds, why);
		if (r)
			return r;
	}
	if (left < 0)
		return interrupted(why);

	/* This may be the outcome of a later commit, which covers the same writes. */
	mutex_lock(&commit->lock);
	r = commit->error;
	*why = commit->why;
	mutex_unlock(&commit->lock);
	return r;
}

void lzw_control_init(struct lzw_volume *v)
{
	init_rwsem(&v->run_lock);
	INIT_WORK(&v->commit.work, commit_work);
	init_waitqueue_head(&v->commit.waiters);
	mutex_init(&v->commit.lock);
}

void lzw_control_exit(struct lzw_volume *v)
{
	cancel_work_sync(&v->commit.work);
}
