// SPDX-License-Identifier: GPL-2.0
/*
 * Writes, and the ends of discards that cover a group in part: into the cache.
 *
 * A write is acknowledged from the cache only if its groups hold a reservation
 * for the worst case. Near full they get none, and go on trial instead: they
 * are compressed first, and the write fails only if what it really adds does
 * not fit. The two ways never run at once, so a trial is judged by exact figures.
 */
#include "driver/store/internal.h"

enum admission {
	ADMIT_LATER,
	ADMIT_RESERVED,
	ADMIT_ON_TRIAL,
};

bool write_ready(struct store *s)
{
	return !list_empty(&s->writes.requests) && !s->writes.stalled;
}

/* How one more group may become dirty. */
static enum admission admission(struct store *s)
{
	const struct group_cache *cache = &s->cache;

	if (cache->nr_reserved + cache->nr_trials >= cache->nr_groups / 2)
		return ADMIT_LATER;
	if (store_available(s) >= (u64)(cache->nr_reserved + 1) * volume_group_cost(&s->vol))
		return cache->nr_trials ? ADMIT_LATER : ADMIT_RESERVED;
	if (!cache->nr_reserved)
		return ADMIT_ON_TRIAL;
	cache_expedite(s);
	return ADMIT_LATER;
}

static struct group *claim_for_write(struct store *s, struct store_request *request, u64 group_nr,
				     struct group **holder)
{
	struct group *group = cache_find(s, group_nr);
	enum admission how;

	if (group && group->ticket)
		return cache_claim(s, group_nr, holder);

	*holder = NULL;
	how = admission(s);
	group = how == ADMIT_LATER ? NULL : cache_claim(s, group_nr, holder);
	if (!group)
		return NULL;
	cache_make_dirty(s, group, how == ADMIT_ON_TRIAL ? request : NULL);
	if (group->trial) {
		/* So that the old record is fetched: keeping its image may be the only way. */
		group_set(group, 0, s->vol.geo.group_sectors, SECTOR_UNKNOWN);
		request->trials++;
	}
	return group;
}

static void write_groups(struct store *s, struct store_request *request, unsigned int most)
{
	const struct geometry *geo = &s->vol.geo;
	struct group *groups[JOB_BLOCKS], *holder = NULL;
	sector_t done = request->done_sectors;
	unsigned int count, i;
	struct span span;

	for (count = 0; count < most && done < request->nr_sectors; count++) {
		span = span_at(geo, request, done);
		groups[count] = claim_for_write(s, request, span.group_nr, &holder);
		if (!groups[count])
			break;
		done += span.end - span.first;
	}
	if (!count) {
		request_wait_for_group(s, request, holder);
		return;
	}

	store_unlock(s);
	for (i = 0; i < count; i++) {
		span = span_at(geo, request, request->done_sectors);
		span_copy(geo, &span, groups[i], request);
		group_set(groups[i], span.first, span.end, SECTOR_DIRTY);
		request->done_sectors += span.end - span.first;
	}
	store_lock(s);

	for (i = 0; i < count; i++)
		cache_release(s, groups[i], true);
	if (!request->trials)
		request_continue(s, request, 0);
}

void write_next(struct store_worker *worker)
{
	struct store *s = worker->s;
	struct store_request *request = queue_pop(&s->writes);

	if (s->mode != STORE_READ_WRITE)
		request_end(s, request, -EROFS);
	else if (request->op == STORE_WRITE)
		write_groups(s, request, JOB_BLOCKS);
	else if (!discard_groups(s, request))
		write_groups(s, request, 1);
}
