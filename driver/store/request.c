// SPDX-License-Identifier: GPL-2.0
/* Requests on their way in and out: checking, queueing, waiting, and flushes. */
#include <linux/completion.h>
#include <linux/string.h>

#include "driver/store/internal.h"

#define FORESEEN_WRITES	8

struct transfer {
	struct store_request request;
	struct completion *done;
	u8 *buffer;
};

/* Flushes */

static void end_flushes(struct store *s, struct list_head *flushes, u64 last_ticket, int error)
{
	struct store_request *request, *next;

	list_for_each_entry_safe(request, next, flushes, task.link) {
		if (request->ticket > last_ticket)
			break;
		list_del(&request->task.link);
		request_end(s, request, error);
	}
}

static void flush_done(struct store_worker *worker, struct async_io *async)
{
	struct store *s = worker->s;

	s->flush.in_flight = false;
	if (async->task.error)
		store_degrade(s, "cannot flush the disk (error %d)", async->task.error);
	else
		s->log.durable = max(s->log.durable, s->flush.covered);
	if (s->flush.held)
		tasks_wake(s, &s->progress);
	flush_advance(s);
}

void flush_advance(struct store *s)
{
	struct flush_queue *flush = &s->flush;
	struct store_request *request, *next;

	/* A degraded store may have lost writes that it acknowledged. */
	if (s->mode != STORE_READ_WRITE) {
		end_flushes(s, &flush->for_groups, U64_MAX, -EIO);
		end_flushes(s, &flush->for_frames, U64_MAX, -EIO);
		return;
	}

	list_for_each_entry_safe(request, next, &flush->for_groups, task.link) {
		/* Ordering: a flush waits until the groups that were dirty before it are logged. */
		if (cache_oldest_ticket(s) <= request->ticket)
			break;
		request->ticket = log_close(s);
		list_move_tail(&request->task.link, &flush->for_frames);
	}

	end_flushes(s, &flush->for_frames, s->log.durable, 0);
	request = list_first_entry_or_null(&flush->for_frames, struct store_request, task.link);
	if (!request || flush->in_flight || flush->held || request->ticket > s->log.written)
		return;

	/* Ordering: the disk's flush covers only the frames that were written when it began. */
	flush->covered = s->log.written;
	flush->in_flight = true;
	async_start(s, &flush->io, STORE_FLUSH, 0, 0, NULL, flush_done);
}

static void flush_start(struct store *s, struct store_request *request)
{
	if (s->mode == STORE_READ_ONLY) {
		request_end(s, request, 0);
		return;
	}
	if (s->flush.writes)
		s->flush.writes_before = s->flush.writes;
	s->flush.writes = 0;
	request->ticket = cache_expedite(s);
	list_add_tail(&request->task.link, &s->flush.for_groups);
	flush_advance(s);
}

/*
 * Where a few writes and a flush take turns, the next flush can be foreseen.
 * Writing the groups out now overlaps their reading with its way here.
 */
static void foresee_flush(struct store *s)
{
	if (++s->flush.writes == s->flush.writes_before && s->flush.writes <= FORESEEN_WRITES)
		cache_expedite(s);
}

/* Reads, writes and discards */

static struct store_queue *queue_of(struct store *s, const struct store_request *request)
{
	return request->op == STORE_READ ? &s->reads : &s->writes;
}

/* A request that was parked has waited its turn already. */
static void request_woken(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = container_of(task, struct store_request, task);
	struct store_queue *queue = queue_of(worker->s, request);

	if (task->error) {
		request_end(worker->s, request, task->error);
		return;
	}
	list_add(&task->link, &queue->requests);
	queue->stalled = false;
}

void request_wait_for_group(struct store *s, struct store_request *request, struct group *holder)
{
	struct store_queue *queue = queue_of(s, request);

	if (holder) {
		task_park(&request->task, &holder->waiters);
		return;
	}
	list_add(&request->task.link, &queue->requests);
	queue->stalled = true;
}

void request_continue(struct store *s, struct store_request *request, int error)
{
	if (error == -ENOSPC)
		store_refused_write(s);
	if (request->op == STORE_WRITE && request->done_sectors == request->nr_sectors)
		foresee_flush(s);

	if (error)
		request_end(s, request, error);
	else if (request->done_sectors < request->nr_sectors)
		list_add_tail(&request->task.link, &queue_of(s, request)->requests);
	else if (request->fua && request->op != STORE_READ)
		/* Ordering: a write with FUA ends only after a flush that began after it. */
		flush_start(s, request);
	else
		request_end(s, request, 0);
}

static int check(const struct store *s, const struct store_request *request)
{
	if (s->mode == STORE_FAILED)
		return -EIO;
	if (request->op == STORE_FLUSH)
		return 0;
	if (request->sector > s->vol.logical_sectors ||
	    request->nr_sectors > s->vol.logical_sectors - request->sector)
		return -EINVAL;
	return request->op != STORE_READ && s->mode != STORE_READ_WRITE ? -EROFS : 0;
}

static void request_admit(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = container_of(task, struct store_request, task);
	u64 bytes = request->nr_sectors << STORE_SECTOR_SHIFT;
	struct store *s = worker->s;
	int r = check(s, request);

	request_begin(s);
	if (r) {
		request_end(s, request, r);
		return;
	}

	s->background.requests++;
	task->run = request_woken;
	switch (request->op) {
	case STORE_FLUSH:
		flush_start(s, request);
		return;
	case STORE_READ:
		s->stats.user_read_bytes += bytes;
		break;
	case STORE_WRITE:
		s->stats.user_written_bytes += bytes;
		break;
	case STORE_DISCARD:
		s->stats.user_discarded_bytes += bytes;
		break;
	}
	request_continue(s, request, 0);
}

void store_submit(struct store *s, struct store_request *request)
{
	request->task.run = request_admit;
	request->task.error = 0;
	request->done_sectors = 0;
	request->trials = 0;
	request->error = 0;
	task_post(s, &request->task);
}

static void transfer_copy(struct store_request *request, void *buffer, u32 bytes)
{
	struct transfer *transfer = container_of(request, struct transfer, request);

	if (request->op == STORE_READ)
		memcpy(transfer->buffer, buffer, bytes);
	else
		memcpy(buffer, transfer->buffer, bytes);
	transfer->buffer += bytes;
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
