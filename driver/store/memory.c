// SPDX-License-Identifier: GPL-2.0
/*
 * Each layer has a small base that it keeps, with which every request still makes
 * progress, and extra memory for speed. So a host can run many volumes, and none
 * of them ever waits for an allocation.
 */
#include <linux/sched/mm.h>

#include "driver/store/internal.h"

#define IDLE_TICKS	(20 * 1000 / TICK_MS)
/* So many small requests, or 1 MiB, end the idleness. A probe of the device does not. */
#define GROW_DEMAND	32
#define DEMAND_SECTORS	64

static int grow(struct store *s)
{
	return datapath_grow(&s->path) ?: log_grow(&s->log) ?: workers_grow(&s->rt) ?:
	       map_grow(&s->map) ?: page_cache_grow(&s->trees.pages);
}

static void grow_work(struct work_struct *work)
{
	struct store *s = container_of(work, struct store, memory.grow);
	/* A suspend waits for this, so it must not wait for I/O to the volume. */
	unsigned int noio = memalloc_noio_save();

	if (!grow(s))
		WRITE_ONCE(s->memory.shrunk, false);
	memalloc_noio_restore(noio);
}

static void shrink_work(struct work_struct *work)
{
	struct store *s = container_of(work, struct store, memory.shrink);

	atomic_set(&s->memory.demand, 0);
	WRITE_ONCE(s->memory.shrunk, true);
	page_cache_shrink(&s->trees.pages);
	map_shrink(&s->map);
	workers_shrink(&s->rt);
	log_shrink(&s->log);
	datapath_shrink(&s->path);
}

void memory_demand(struct store *s, sector_t sectors)
{
	struct memory_keeper *memory = &s->memory;
	int demand;

	if (likely(!READ_ONCE(memory->shrunk)) || atomic_read(&memory->demand) >= GROW_DEMAND)
		return;
	demand = min_t(sector_t, 1 + sectors / DEMAND_SECTORS, GROW_DEMAND);
	if (atomic_add_return(demand, &memory->demand) >= GROW_DEMAND)
		queue_work(memory->wq, &memory->grow);
}

void memory_tick(struct store *s)
{
	static const enum counter traffic[] = {
		COUNT_USER_READ_BYTES, COUNT_USER_WRITTEN_BYTES, COUNT_USER_DISCARDED_BYTES,
		COUNT_DISK_READ_BYTES, COUNT_DISK_WRITTEN_BYTES,
	};
	struct memory_keeper *memory = &s->memory;
	u64 activity = 0;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(traffic); i++)
		activity += runtime_counted(&s->rt, traffic[i]);
	memory->idle_ticks = activity == memory->activity ? memory->idle_ticks + 1 : 0;
	memory->activity = activity;

	/* Either may have been done only in part, and is then tried again. */
	if (memory->idle_ticks && !(memory->idle_ticks % IDLE_TICKS))
		queue_work(memory->wq, &memory->shrink);
	else if (READ_ONCE(memory->shrunk) ? atomic_read(&memory->demand) >= GROW_DEMAND :
					     datapath_wants_more(&s->path))
		queue_work(memory->wq, &memory->grow);
}

void memory_stop(struct store *s)
{
	flush_workqueue(s->memory.wq);
}

int memory_init(struct store *s)
{
	INIT_WORK(&s->memory.grow, grow_work);
	INIT_WORK(&s->memory.shrink, shrink_work);
	s->memory.wq = alloc_ordered_workqueue("dm-lzw-memory", 0);
	s->upkeep.memory_wq = s->memory.wq;
	return s->memory.wq ? grow(s) : -ENOMEM;
}

void memory_exit(struct store *s)
{
	if (s->memory.wq)
		destroy_workqueue(s->memory.wq);
}
