// SPDX-License-Identifier: GPL-2.0
/*
 * A shard's cache of groups. It gathers small writes into whole grains, and keeps
 * decompressed grains for the reads that follow.
 */
#include <linux/hash.h>

#include "driver/store/io/io.h"

static struct list_head *bucket(struct io_shard *shard, u64 group_nr)
{
	return &shard->buckets[hash_64(group_nr, shard->path->bucket_bits)];
}

struct group *cache_find(struct io_shard *shard, u64 group_nr)
{
	struct list_head *head = bucket(shard, group_nr);
	struct group *group;

	lockdep_assert_held(&shard->lock);
	list_for_each_entry(group, head, hash_link)
		if (group->nr == group_nr)
			return group;
	return NULL;
}

static void claim(struct io_shard *shard, struct group *group)
{
	if (group->serial && !group->tentative && !list_empty(&group->link))
		shard->nr_whole--;
	list_del_init(&group->link);
	group->claimed = true;
}

/* A group that is due belongs to the writeback, or busy requests could starve a flush. */
static bool is_held(struct datapath *path, const struct group *group)
{
	return group->claimed || group->tentative ||
	       (group->serial && group->serial <= atomic64_read(&path->due_serial) &&
		!group->deferred && !runtime_write_error(path->rt));
}

static struct wait_list *released_list(struct io_shard *shard, const struct group *group)
{
	return &shard->released[group->nr % GROUP_WAIT_LISTS];
}

int cache_wait_for(struct io_shard *shard, struct group *group, struct wait_point *wait)
{
	group->awaited = true;
	return wait_on(wait, released_list(shard, group));
}

int cache_claim(struct io_shard *shard, u64 group_nr, struct group **claimed,
		struct wait_point *wait)
{
	struct group *group = cache_find(shard, group_nr);

	if (group && is_held(shard->path, group))
		return cache_wait_for(shard, group, wait);
	if (!group) {
		group = list_first_entry_or_null(&shard->lru, struct group, link);
		if (!group)
			return -EBUSY;
		group->nr = group_nr;
		group_set(group, 0, shard->path->rt->geo.group_sectors, SECTOR_UNKNOWN);
		list_move(&group->hash_link, bucket(shard, group_nr));
	}
	claim(shard, group);
	*claimed = group;
	return 0;
}

void cache_release(struct io_shard *shard, struct group *group, bool keep)
{
	struct runtime *rt = shard->path->rt;

	group->claimed = false;
	if (!group->serial) {
		if (keep)
			list_add_tail(&group->link, &shard->lru);
		else
			list_add(&group->link, &shard->lru);
	} else if (group->tentative) {
		list_add_tail(&group->link, &shard->tentative);
	} else if (!group->deferred &&
		   group_states(group, 0, rt->geo.group_sectors) == BIT(SECTOR_DIRTY)) {
		list_add_tail(&group->link, &shard->whole);
		shard->nr_whole++;
	}
	if (group->awaited)
		wait_list_wake(rt, released_list(shard, group), 0);
	group->awaited = false;
}

int cache_make_dirty(struct io_shard *shard, struct group *group, struct store_request *request,
		     struct wait_point *wait)
{
	int r = dirty_admit(shard, group, request, wait);

	if (r)
		return r;
	list_add_tail(&group->age_link, &shard->waiting);
	shard->nr_waiting++;
	return 0;
}

void cache_claim_dirty(struct io_shard *shard, struct group *group)
{
	claim(shard, group);
	list_del(&group->age_link);
	shard->nr_waiting -= !group->deferred;
	group->deferred = false;
}

void cache_make_clean(struct io_shard *shard, struct group *group)
{
	u32 i;

	dirty_remove(shard, group);
	if (group_is_stalled(group) && !--shard->nr_stalled)
		runtime_event(shard->path->rt);
	group->failures = 0;
	for (i = 0; i < shard->path->rt->geo.group_sectors; i++)
		if (group->state[i] == SECTOR_DIRTY)
			group->state[i] = SECTOR_CLEAN;
}

void cache_defer(struct io_shard *shard, struct group *group, bool failed)
{
	bool was_stalled = group_is_stalled(group);

	group->failures += failed && !was_stalled;
	if (failed && group_is_stalled(group)) {
		dirty_stall(shard, group, was_stalled);
		shard->nr_stalled += !was_stalled;
	}
	group->deferred = true;
	list_add_tail(&group->age_link, &shard->deferred);
	cache_release(shard, group, true);
}

void cache_retry_deferred(struct io_shard *shard)
{
	struct group *group;

	list_for_each_entry(group, &shard->deferred, age_link) {
		group->deferred = false;
		shard->nr_waiting++;
	}
	list_splice_init(&shard->deferred, &shard->waiting);
}

void cache_forget(struct io_shard *shard, struct group *group)
{
	if (!group->claimed && group->serial)
		cache_claim_dirty(shard, group);
	else if (!group->claimed)
		claim(shard, group);
	if (group->serial)
		cache_make_clean(shard, group);
	list_del_init(&group->hash_link);
	cache_release(shard, group, false);
}
