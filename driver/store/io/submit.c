// SPDX-License-Identifier: GPL-2.0
/* A request comes in: it is checked and counted, and takes the first step of its kind. */
#include "driver/store/io/io.h"

static int check(struct datapath *path, const struct store_request *request)
{
	sector_t size = atomic64_read(&path->logical_sectors);
	enum store_mode mode = runtime_mode(path->rt);

	if (mode == STORE_FAILED)
		return -EIO;
	if (request->op == STORE_FLUSH)
		return 0;
	if (request->sector > size || request->nr_sectors > size - request->sector)
		return -EINVAL;
	return request->op != STORE_READ && mode != STORE_READ_WRITE ? -EROFS : 0;
}

static const struct {
	enum counter counter;
	void (*step)(struct store_worker *worker, struct store_task *task);
} kinds[] = {
	[STORE_READ]	= { COUNT_USER_READ_BYTES, window_step },
	[STORE_WRITE]	= { COUNT_USER_WRITTEN_BYTES, write_step },
	[STORE_DISCARD]	= { COUNT_USER_DISCARDED_BYTES, discard_step },
};

static void first_step(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = request_of(task);
	struct runtime *rt = worker->rt;
	struct wait_point wait;
	int r = check(request->path, request);

	if (r) {
		request_continue(request, r);
		return;
	}
	/* The disk may work again, and then this must not fail for what is over. */
	if (request->op != STORE_READ && !request->tried_disk && fault_recheck(rt, &wait)) {
		request->tried_disk = true;
		task_wait(rt, task, &wait);
		return;
	}

	runtime_count(rt, COUNT_REQUESTS, 1);
	if (request->op == STORE_FLUSH) {
		flush_start(request);
		return;
	}
	runtime_count(rt, kinds[request->op].counter, request->nr_sectors << STORE_SECTOR_SHIFT);
	task->run = kinds[request->op].step;
	if (request->nr_sectors)
		task->run(worker, task);
	else
		request_continue(request, 0);
}

void datapath_submit(struct datapath *path, struct store_request *request)
{
	request->task.run = first_step;
	request->task.error = 0;
	request->path = path;
	request->home = runtime_begin_request(path->rt);
	request->whole = NULL;
	request->window = NULL;
	request->done_sectors = 0;
	request->nr_tentative = 0;
	request->tried_disk = false;
	request->error = 0;
	if (order_take_turn(request))
		task_post(path->rt, &request->task);
}
