// SPDX-License-Identifier: GPL-2.0
/*
 * I/O on the host's disk. A write that fails can be repeated, since its bytes
 * are still in memory. A flush cannot: the disk may have dropped its cache, and
 * no later flush would say so. That degrades the volume, unless the cache held
 * nothing of ours.
 */
#include <linux/completion.h>
#include <linux/string.h>

#include "driver/store/runtime/runtime.h"

struct waited_io {
	struct async_io async;
	struct completion *ended;
};

static bool is_cached_write(const struct store_io *io)
{
	return io->op == STORE_WRITE && !io->fua;
}

static void submit(struct async_io *async)
{
	struct runtime *rt = async->rt;

	if (is_cached_write(&async->io))
		atomic64_inc(&rt->writes_started);
	else if (async->io.op == STORE_FLUSH)
		async->covers = atomic64_read(&rt->writes_ended);
	rt->host->submit(rt->host, &async->io);
}

static void note_success(struct runtime *rt, const struct async_io *async)
{
	const struct store_io *io = &async->io;

	if (is_cached_write(io))
		atomic64_inc(&rt->writes_ended);
	if (io->op == STORE_READ)
		runtime_count(rt, COUNT_DISK_READ_BYTES, io->bytes);
	else if (io->op == STORE_WRITE)
		runtime_count(rt, COUNT_DISK_WRITTEN_BYTES, io->bytes);
	else if (io->op == STORE_DISCARD)
		runtime_count(rt, COUNT_DISK_DISCARDED_BYTES, io->bytes);
	else
		atomic64_set(&rt->writes_flushed, async->covers);
}

static void note_failure(struct runtime *rt, const struct store_io *io, int error)
{
	/* A layer below may stand in for FUA with a flush. */
	bool flushed = io->op == STORE_FLUSH || (io->fua && error != -ENOSPC);

	if (is_cached_write(io))
		atomic64_dec(&rt->writes_started);
	if (io->op != STORE_DISCARD && error != -ENOSPC)
		runtime_count(rt, COUNT_IO_ERRORS, 1);
	/* Ordering: after a flush that may have lost writes, no later one passes for success. */
	if (flushed && atomic64_read(&rt->writes_started) != atomic64_read(&rt->writes_flushed))
		runtime_degrade(rt, "the disk failed a flush (error %d), and may have lost writes",
				error);
}

/* Returns the result, or -EAGAIN to submit it again after @wait. */
static int conclude(struct async_io *async, struct wait_point *wait)
{
	struct store_io *io = &async->io;
	int r = async->task.error;

	if (r)
		note_failure(async->rt, io, r);
	else
		note_success(async->rt, async);
	if (r && r != -ENOSPC && r != -ENODATA && r != -EOPNOTSUPP)
		r = -EIO;
	if (!async->persistent)
		return r;

	if (r && r != -ENOSPC && !async->failing)
		runtime_report(async->rt, STORE_DAMAGE, "the disk failed a %s at byte %llu",
			       io->op == STORE_READ ? "read" :
			       io->op == STORE_WRITE ? "write" : "flush", io->offset);
	io->fua &= !r;
	return fault_note(async->rt, &async->failing, r, wait);
}

static void submit_task(struct store_worker *worker, struct store_task *task)
{
	submit(container_of(task, struct async_io, task));
}

static void ended_task(struct store_worker *worker, struct store_task *task)
{
	struct async_io *async = container_of(task, struct async_io, task);
	struct wait_point wait;
	int r = conclude(async, &wait);

	if (r == -EAGAIN) {
		task->run = submit_task;
		task_wait(worker->rt, task, &wait);
		return;
	}
	async->done(worker, async, r);
	runtime_count(worker->rt, COUNT_IOS_ENDED, 1);
}

static void async_end(struct store_io *io, int error)
{
	struct async_io *async = container_of(io, struct async_io, io);

	async->task.error = error;
	async->task.run = ended_task;
	task_post(async->rt, &async->task);
}

static void start(struct runtime *rt, struct async_io *async, bool persistent)
{
	async->io.end = async_end;
	async->task.run = submit_task;
	async->rt = rt;
	async->persistent = persistent;
	async->failing = false;
	runtime_count(rt, COUNT_IOS_STARTED, 1);
	task_batch(rt, &async->task);
}

void async_start(struct runtime *rt, struct async_io *async, async_done_fn *done)
{
	async->done = done;
	start(rt, async, false);
}

void async_persist(struct runtime *rt, struct async_io *async, async_done_fn *done)
{
	async->done = done;
	start(rt, async, true);
}

static void waited_end(struct store_io *io, int error)
{
	struct waited_io *waited = container_of(io, struct waited_io, async.io);

	waited->async.task.error = error;
	complete(waited->ended);
}

static int wait_for_io(struct runtime *rt, const struct store_io *io, bool persistent)
{
	DECLARE_COMPLETION_ONSTACK(ended);
	struct waited_io waited = {
		.async = { .io = *io, .rt = rt, .persistent = persistent },
		.ended = &ended,
	};
	struct wait_point wait;
	int r;

	waited.async.io.end = waited_end;
	for (;;) {
		submit(&waited.async);
		wait_for_completion(&ended);
		r = conclude(&waited.async, &wait);
		if (r != -EAGAIN)
			return r;
		thread_wait(rt, &wait);
	}
}

int disk_io(struct runtime *rt, struct store_io io)
{
	return wait_for_io(rt, &io, false);
}

int disk_persist(struct runtime *rt, struct store_io io)
{
	return wait_for_io(rt, &io, true);
}

u32 disk_read_segment(struct runtime *rt, u32 segment_nr, u8 *data)
{
	u32 bytes = rt->geo.segment_bytes, bad_end = 0, at;
	struct store_io whole = io_read(segment_address(&rt->geo, segment_nr), bytes, data);

	if (!disk_io(rt, whole))
		return 0;
	/* If the disk does not even give its first page, it is no use to try each. */
	if (disk_io(rt, io_read(0, DISK_PAGE_BYTES, data))) {
		memset(data, 0, bytes);
		return bytes;
	}
	for (at = 0; at < bytes; at += DISK_PAGE_BYTES) {
		if (disk_io(rt, io_read(whole.offset + at, DISK_PAGE_BYTES, data + at))) {
			memset(data + at, 0, DISK_PAGE_BYTES);
			bad_end = at + DISK_PAGE_BYTES;
		}
	}
	return bad_end;
}

static void persistent_submit(struct store_host *host, struct store_io *io)
{
	io->end(io, wait_for_io(container_of(host, struct runtime, persistent_host), io,
				io->op != STORE_READ));
}

static u64 persistent_disk_bytes(struct store_host *host)
{
	host = container_of(host, struct runtime, persistent_host)->host;
	return host->disk_bytes(host);
}

void disk_init(struct runtime *rt)
{
	rt->persistent_host.submit = persistent_submit;
	rt->persistent_host.disk_bytes = persistent_disk_bytes;
	rt->persistent_host.sector_bytes = rt->host->sector_bytes;
	/* Whoever had the disk before may have left writes in its cache. */
	atomic64_set(&rt->writes_started, 1);
	atomic64_set(&rt->writes_ended, 1);
}
