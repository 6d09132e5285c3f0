// SPDX-License-Identifier: GPL-2.0
/* A request's parts, and its end. */
#include <linux/string.h>

#include "driver/store/io/io.h"

struct span span_at(const struct store_request *request, sector_t done)
{
	const struct geometry *geo = &request->path->rt->geo;
	struct span span;

	span.group_nr = div_u64_rem(request->sector + done, geo->group_sectors, &span.first);
	span.end = min_t(u64, geo->group_sectors, span.first + request->nr_sectors - done);
	return span;
}

static void copy_sectors(struct store_request *request, u64 group_nr, u32 first, u32 end, u8 *data)
{
	sector_t sector = group_nr * request->path->rt->geo.group_sectors + first;
	u32 bytes = (end - first) << STORE_SECTOR_SHIFT;

	request = request->whole ?: request;
	if (request->op == STORE_DISCARD)
		memset(data, 0, bytes);
	else
		request->copy(request, (sector - request->sector) << STORE_SECTOR_SHIFT, data, bytes);
}

void span_copy(const struct span *span, struct group *group, struct store_request *request)
{
	const struct geometry *geo = &request->path->rt->geo;
	u32 at = span->first;

	while (at < span->end) {
		u32 grain = at >= geo->grain_sectors;
		u32 start = grain * geo->grain_sectors;
		u32 end = min(span->end, start + geo->grain_sectors);

		copy_sectors(request, span->group_nr, at, end,
			     group->data[grain] + ((at - start) << STORE_SECTOR_SHIFT));
		at = end;
	}
}

void span_copy_grain(const struct span *span, const u8 *data, struct store_request *request)
{
	u32 first = span->first % request->path->rt->geo.grain_sectors;

	copy_sectors(request, span->group_nr, span->first, span->end,
		     (u8 *)data + (first << STORE_SECTOR_SHIFT));
}

static void end_task(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = request_of(task);

	if (request->home)
		runtime_end_request(request->home);
	request->end(request, request->error);
}

void request_end(struct store_request *request, int error)
{
	struct runtime *rt = request->path->rt;

	if (error == -ENOSPC && request->op != STORE_READ)
		runtime_count(rt, COUNT_NO_SPACE_ERRORS, 1);
	else if (error && error != -EROFS && error != -EINVAL)
		error = -EIO;
	request->error = error;
	request->task.run = end_task;
	task_batch(rt, &request->task);
}
