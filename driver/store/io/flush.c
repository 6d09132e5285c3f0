// SPDX-License-Identifier: GPL-2.0
/*
 * Flushes. One waits until the groups that were dirty before it are in the log,
 * closes the log's frame, and waits until that is durable. While the disk fails
 * it ends with an error instead; what it waited for stays in memory, for the next.
 */
#include "driver/store/io/io.h"

#define FORESEEN_WRITES	8
#define NO_FRAME	U64_MAX

/* Needs the ledger's lock. */
static int advance(struct store_request *request, struct wait_point *wait)
{
	struct datapath *path = request->path;
	const struct group *oldest = list_first_entry_or_null(&path->dirty, struct group, dirty_link);

	if (request->flush_frame == NO_FRAME) {
		/* Ordering: a flush waits until the groups that were dirty before it are logged. */
		if (oldest && oldest->serial <= request->flush_serial)
			return wait_on(wait, &path->oldest_logged);
		/* Ordering: a flush fails if one of those groups could not be logged. */
		request->error = request->flush_stalls != path->stalls ? -EIO : 0;
		request->flush_frame = log_close_to_sync(path->log);
	}
	return log_sync(path->log, request->flush_frame, wait) ?: request->error;
}

/* Drops the ledger's lock. */
static void advance_and_unlock(struct store_request *request)
{
	struct runtime *rt = request->path->rt;
	struct wait_point wait;
	int r;

	/* A degraded volume may have lost writes that it acknowledged. */
	r = runtime_writable(rt) ? advance(request, &wait) : -EIO;
	if (r == -EAGAIN)
		r = runtime_fault(rt) ?: r;
	mutex_unlock(&request->path->ledger->lock);

	if (r == -EAGAIN)
		task_wait(rt, &request->task, &wait);
	else
		request_end(request, r);
}

static void flush_step(struct store_worker *worker, struct store_task *task)
{
	mutex_lock(&request_of(task)->path->ledger->lock);
	advance_and_unlock(request_of(task));
}

void flush_start(struct store_request *request)
{
	struct datapath *path = request->path;
	int writes = atomic_xchg(&path->writes_since_flush, 0);

	if (runtime_mode(path->rt) == STORE_READ_ONLY) {
		request_end(request, 0);
		return;
	}
	if (writes)
		atomic_set(&path->writes_before_flush, writes);

	request->task.run = flush_step;
	request->flush_frame = NO_FRAME;
	mutex_lock(&path->ledger->lock);
	request->flush_serial = dirty_expedite(path);
	request->flush_stalls = path->stalls;
	advance_and_unlock(request);
}

/*
 * Where a few writes and a flush take turns, the next flush can be foreseen.
 * Writing the groups out now overlaps their reading with its way here.
 */
void flush_note_write(struct datapath *path)
{
	int writes;

	if (atomic_read(&path->writes_since_flush) > FORESEEN_WRITES)
		return;
	writes = atomic_inc_return(&path->writes_since_flush);
	if (writes > FORESEEN_WRITES || writes != atomic_read(&path->writes_before_flush))
		return;
	mutex_lock(&path->ledger->lock);
	dirty_expedite(path);
	mutex_unlock(&path->ledger->lock);
}
