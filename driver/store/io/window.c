// SPDX-License-Identifier: GPL-2.0
/*
 * Large reads. A disk that seeks, or charges by the request, wants one request for
 * what lies together. So a large read first fetches its records into a window, in
 * the order of the disk and across small gaps. Then it goes on as several ordinary
 * reads, side by side, which find their records there.
 *
 * A window only saves requests. If none is free, or a grain has changed since, or
 * a read has failed, the ordinary read fetches for itself.
 */
#include <linux/sort.h>

#include "driver/store/io/io.h"

#define MIN_SECTORS	(SZ_128K >> STORE_SECTOR_SHIFT)
#define MAX_SECTORS	(STORE_LARGE_READ_BYTES >> STORE_SECTOR_SHIFT)
#define PART_SECTORS	(STORE_SPLIT_BYTES >> STORE_SECTOR_SHIFT)
#define MAX_PARTS	(MAX_SECTORS / PART_SECTORS + 2)
#define MAX_RUNS	16

enum window_state {
	WINDOW_ABSENT,
	WINDOW_FREE,
	WINDOW_BUSY,
};

struct record_place {
	u64 address;
	u32 bytes;
	u32 index;		/* of its grain, within the window */
};

/* Records that one request reads. */
struct window_run {
	struct async_io read;
	struct read_window *window;
	const struct record_place *first, *end;
};

struct read_window {
	struct window_slot *slot;
	u8 *buffer;
	struct store_task task;
	struct store_request *request;
	sector_t nr_sectors;		/* of that, which it serves */
	struct io_shard *shard;		/* where it counts as a fetcher */
	int phase;
	u32 followed;			/* grains that have been looked at for links */
	atomic_t pending;		/* runs, and then parts */
	atomic_t error;

	struct window_content content;
	struct record_place places[WINDOW_GRAINS];
	struct window_run runs[MAX_RUNS];
	struct store_request parts[MAX_PARTS];
};

static void look_up(struct store_worker *worker, struct store_task *task);
static void put_run(struct read_window *window);

/* 1. Take a window */

static struct read_window *take_window(struct datapath *path)
{
	struct window_slot *slot;

	for (slot = path->windows; slot < path->windows + path->nr_windows; slot++)
		if (atomic_cmpxchg(&slot->state, WINDOW_FREE, WINDOW_BUSY) == WINDOW_FREE)
			return slot->window;
	return NULL;
}

void window_step(struct store_worker *worker, struct store_task *task)
{
	struct store_request *request = request_of(task);
	sector_t left = request->nr_sectors - request->done_sectors;
	sector_t first = request->sector + request->done_sectors;
	struct read_window *window = left < MIN_SECTORS ? NULL : take_window(request->path);
	const struct geometry *geo = &worker->rt->geo;
	struct window_content *content;

	if (!window) {
		task->run = read_step;
		read_step(worker, task);
		return;
	}

	content = &window->content;
	window->request = request;
	window->nr_sectors = min_t(sector_t, left, MAX_SECTORS);
	content->first_grain = div_u64(first, geo->grain_sectors);
	content->nr_grains = geometry_grains(geo, first + window->nr_sectors) - content->first_grain;

	window->shard = shard_lock(request->path, content->first_grain >> geo->group_shift);
	window->phase = fetcher_begin(window->shard);
	shard_unlock(window->shard);
	map_prefetch(request->path->map, content->first_grain + content->nr_grains - 1);
	window->task.run = look_up;
	look_up(worker, &window->task);
}

/* 2. Look its grains up, and read them */

static int by_address(const void *a, const void *b)
{
	u64 first = ((const struct record_place *)a)->address;
	u64 second = ((const struct record_place *)b)->address;

	return (first > second) - (first < second);
}

/* Lists the records that are on the disk, in its order. Returns the list's end. */
static const struct record_place *list_places(struct read_window *window, u32 *all_bytes)
{
	struct window_content *content = &window->content;
	struct record_place *place = window->places;
	u32 i;

	for (i = 0; i < content->nr_grains; i++) {
		const struct disk_map_entry *mapped = &content->mapped[i];

		content->records[i] = NULL;
		*place = (struct record_place){ mapped_address(mapped), mapped_bytes(mapped), i };
		if (mapped_state(mapped) == STORE_GRAIN_STORED &&
		    !log_peek(window->request->path->log, place->address, place->bytes, NULL))
			*all_bytes += place++->bytes / mapped_sharers(mapped);
	}
	sort(window->places, place - window->places, sizeof(*place), by_address, NULL);
	return place;
}

static void run_done(struct store_worker *worker, struct async_io *async, int error)
{
	struct window_run *run = container_of(async, struct window_run, read);
	const struct record_place *place;

	for (place = run->first; !error && place < run->end; place++)
		run->window->content.records[place->index] =
			(const void *)((u8 *)async->io.data + (place->address - async->io.offset));
	put_run(run->window);
}

/* Extends a run toward @end, within @room bytes. Its gaps are paid from *@spare. */
static void extend_run(struct window_run *run, const struct record_place *end, u32 sector_bytes,
		       u32 room, u32 *spare)
{
	u64 start = round_down(run->first->address, sector_bytes), reach = run->first->address;

	for (run->end = run->first; run->end < end; run->end++) {
		u64 gap = run->end->address - min(run->end->address, reach);
		u64 next = max(reach, run->end->address + run->end->bytes);

		if (gap > *spare || round_up(next, sector_bytes) - start > room)
			break;
		*spare -= gap;
		reach = next;
	}
	run->read.io = io_read(start, round_up(reach, sector_bytes) - start, NULL);
}

static void start_runs(struct runtime *rt, struct read_window *window)
{
	u32 room = window->request->path->window_bytes - DISK_PAGE_BYTES, used = 0, spare = 0;
	const struct record_place *end = list_places(window, &spare), *next = window->places;
	struct window_run *run = window->runs;

	/* The gaps may add up to as much as the records do. */
	atomic_set(&window->pending, 1);
	while (next < end && run < window->runs + MAX_RUNS) {
		run->window = window;
		run->first = next;
		extend_run(run, end, rt->host->sector_bytes, room - used, &spare);
		next = max(run->end, next + 1);
		if (run->end - run->first < 2)
			continue;
		run->read.io.data = window->buffer + used;
		run->read.io.request = window->request;
		used += run->read.io.bytes;
		atomic_inc(&window->pending);
		async_start(rt, &run++->read, run_done);
	}
	put_run(window);
}

/* Its grains are not claimed, so it may get any record. Each read checks what it takes. */
static void follow_links(struct store_worker *worker, struct store_task *task)
{
	struct read_window *window = container_of(task, struct read_window, task);
	struct window_content *content = &window->content;
	int r = take_error(task);
	struct wait_point wait;

	while (r >= 0 && window->followed < content->nr_grains) {
		r = map_follow(window->request->path->map, content->first_grain + window->followed,
			       content->nr_grains - window->followed,
			       &content->mapped[window->followed], &wait);
		window->followed += max(r, 0);
	}
	if (r == -EAGAIN) {
		task_wait(worker->rt, task, &wait);
		return;
	}
	content->nr_grains = window->followed;
	start_runs(worker->rt, window);
}

static void look_up(struct store_worker *worker, struct store_task *task)
{
	struct read_window *window = container_of(task, struct read_window, task);
	struct window_content *content = &window->content;
	int r = take_error(task);
	struct wait_point wait;
	u32 done, count;

	for (done = 0; !r && done < content->nr_grains; done += count) {
		u64 grain_nr = content->first_grain + done;

		count = min(content->nr_grains - done, STORE_MAP_PAGE_GRAINS - map_slot(grain_nr));
		r = map_lookup(window->request->path->map, grain_nr, count, &content->mapped[done],
			       &wait);
	}
	if (r == -EAGAIN) {
		task_wait(worker->rt, task, &wait);
		return;
	}
	if (r)
		content->nr_grains = 0;
	window->followed = 0;
	task->run = follow_links;
	follow_links(worker, task);
}

/* 3. Go on in parts */

static void put_part(struct read_window *window)
{
	struct store_request *request = window->request;
	int error;

	if (!atomic_dec_and_test(&window->pending))
		return;
	error = atomic_xchg(&window->error, 0);
	request->done_sectors += window->nr_sectors;
	atomic_set_release(&window->slot->state, WINDOW_FREE);
	request_continue(request, error);
}

static void end_part(struct store_request *part, int error)
{
	struct read_window *window = container_of(part->window, struct read_window, content);

	if (error)
		atomic_set(&window->error, error);
	put_part(window);
}

static void start_parts(struct read_window *window)
{
	struct store_request *request = window->request, *part = window->parts;
	sector_t sector = request->sector + request->done_sectors;
	sector_t end = sector + window->nr_sectors;
	u32 into;

	atomic_set(&window->pending, 1);
	while (sector < end) {
		div_u64_rem(sector, PART_SECTORS, &into);
		*part = (struct store_request){
			.op = STORE_READ,
			.sector = sector,
			.nr_sectors = min_t(sector_t, end - sector, PART_SECTORS - into),
			.end = end_part,
			.task.run = read_step,
			.path = request->path,
			.whole = request,
			.window = &window->content,
		};
		sector += part->nr_sectors;
		atomic_inc(&window->pending);
		task_post(request->path->rt, &part++->task);
	}
	put_part(window);
}

static void put_run(struct read_window *window)
{
	if (!atomic_dec_and_test(&window->pending))
		return;
	mutex_lock(&window->shard->lock);
	fetcher_end(window->shard, &window->phase);
	shard_unlock(window->shard);
	start_parts(window);
}

/* Memory */

static void free_window(struct datapath *path, struct window_slot *slot)
{
	runtime_free(path->rt, slot->window->buffer, path->window_bytes);
	runtime_free(path->rt, slot->window, sizeof(*slot->window));
	slot->window = NULL;
}

int windows_grow(struct datapath *path)
{
	struct window_slot *slot;

	for (slot = path->windows; slot < path->windows + path->nr_windows; slot++) {
		if (slot->window)
			continue;
		slot->window = runtime_alloc(path->rt, sizeof(*slot->window));
		if (!slot->window)
			return -ENOMEM;
		slot->window->slot = slot;
		slot->window->buffer = runtime_alloc_contiguous(path->rt, path->window_bytes);
		if (!slot->window->buffer) {
			free_window(path, slot);
			return -ENOMEM;
		}
		atomic_set_release(&slot->state, WINDOW_FREE);
	}
	return 0;
}

void windows_shrink(struct datapath *path)
{
	struct window_slot *slot;

	for (slot = path->windows; slot < path->windows + path->nr_windows; slot++)
		if (atomic_cmpxchg(&slot->state, WINDOW_FREE, WINDOW_ABSENT) == WINDOW_FREE)
			free_window(path, slot);
}
