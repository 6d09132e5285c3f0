/* SPDX-License-Identifier: GPL-2.0 */
/* For tests that reach into a started store. */
#ifndef TEST_STORE_INSIDE_H
#define TEST_STORE_INSIDE_H

#include "driver/store/internal.h"

static inline int inside_run(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int (*const *fn)(struct upkeep *u) = errand->context;

	return (*fn)(u);
}

/* Has the owner call @fn, and returns its result. */
static inline int as_owner(struct store *s, int (*fn)(struct upkeep *u))
{
	struct errand errand = { .run = inside_run, .context = &fn, .to_the_end = true };
	struct store_error why;

	return errand_call(&s->upkeep, &errand, &why);
}

static inline int forget_space_map(struct upkeep *u)
{
	page_cache_forget(&u->trees->pages, TREE_SPACE);
	return 0;
}

/* The grain's own entry, also if that is a link. It is zeros if the map cannot be read. */
static inline struct disk_map_entry look_up_entry(struct store *s, u64 grain_nr)
{
	struct disk_map_entry mapped = { };
	struct wait_point wait;

	while (map_lookup(&s->map, grain_nr, 1, &mapped, &wait) == -EAGAIN && !thread_wait(&s->rt, &wait))
		;
	return mapped;
}

/* From now on the owner does only what it is asked to. */
static inline void stop_background(struct store *s)
{
	mutex_lock(&s->ledger.lock);
	s->upkeep.stopping = true;
	mutex_unlock(&s->ledger.lock);
}

#endif
