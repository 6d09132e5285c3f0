// SPDX-License-Identifier: GPL-2.0
/* What follows a request's step. */
#include "driver/store/io/io.h"

static void finish(struct store_request *request)
{
	if (request->op == STORE_WRITE)
		flush_note_write(request->path);
	/* Ordering: a write with FUA ends only after a flush that began after it. */
	if (request->fua && request->op != STORE_READ)
		flush_start(request);
	else
		request_end(request, 0);
}

void request_continue(struct store_request *request, int error)
{
	if (!error && request->done_sectors < request->nr_sectors) {
		task_post(request->path->rt, &request->task);
		return;
	}
	order_pass_turn(request);
	if (error)
		request_end(request, error);
	else
		finish(request);
}
