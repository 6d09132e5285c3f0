// SPDX-License-Identifier: GPL-2.0
/*
 * The cache of groups. It gathers small writes into whole blocks, and keeps
 * decompressed blocks for the reads that follow. At most half of it is dirty,
 * so reads go on while writes wait for the log.
 */
#include <linux/hash.h>
#include <linux/string.h>

#include "driver/store/internal.h"

struct span span_at(const struct geometry *geo, const struct store_request *request,
		    sector_t done)
{
	struct span span;

	span.group_nr = div_u64_rem(request->sector + done, geo->group_sectors, &span.first);
	span.end = min_t(u64, geo->group_sectors, span.first + request->nr_sectors - done);
	return span;
}

void span_copy(const struct geometry *geo, const struct span *span, struct group *group,
	       struct store_request *request)
{
	u32 at = span->first;

	while (at < span->end) {
		u32 block = at >= geo->block_sectors;
		u32 start = block * geo->block_sectors;
		u32 end = min(span->end, start + geo->block_sectors);
		u8 *data = group->data[block] + ((at - start) << STORE_SECTOR_SHIFT);

		if (request->op == STORE_DISCARD)
			memset(data, 0, (end - at) << STORE_SECTOR_SHIFT);
		else
			request->copy(request, data, (end - at) << STORE_SECTOR_SHIFT);
		at = end;
	}
}

void cache_reset(struct store *s)
{
	const struct geometry *geo = &s->vol.geo;
	struct group_cache *cache = &s->cache;
	u8 *data = cache->data;
	unsigned int i, block;

	INIT_LIST_HEAD(&cache->lru);
	INIT_LIST_HEAD(&cache->whole);
	INIT_LIST_HEAD(&cache->waiting);
	INIT_LIST_HEAD(&cache->writing);
	for (i = 0; i < BIT(cache->bucket_bits); i++)
		INIT_LIST_HEAD(&cache->buckets[i]);
	for (i = 0; i < cache->nr_groups; i++) {
		struct group *group = &cache->groups[i];

		INIT_LIST_HEAD(&group->hash_link);
		INIT_LIST_HEAD(&group->waiters);
		list_add_tail(&group->link, &cache->lru);
		for (block = 0; block < BIT(geo->group_shift); block++) {
			group->data[block] = data;
			data += cache_stride(geo);
		}
	}
}

static struct list_head *bucket(struct group_cache *cache, u64 group_nr)
{
	return &cache->buckets[hash_64(group_nr, cache->bucket_bits)];
}

struct group *cache_find(struct store *s, u64 group_nr)
{
	struct list_head *head = bucket(&s->cache, group_nr);
	struct group *group;

	list_for_each_entry(group, head, hash_link)
		if (group->nr == group_nr)
			return group;
	return NULL;
}

static void claim(struct group_cache *cache, struct group *group)
{
	if (group->ticket && !list_empty(&group->link))
		cache->nr_whole--;
	list_del_init(&group->link);
	group->claimed = true;
}

/* A group that is due belongs to the writeback, or busy requests could starve a flush. */
static bool is_held(const struct store *s, const struct group *group)
{
	return group->claimed || group->trial ||
	       (group->ticket && group->ticket <= s->cache.due_ticket &&
		s->mode == STORE_READ_WRITE);
}

struct group *cache_claim(struct store *s, u64 group_nr, struct group **holder)
{
	struct group_cache *cache = &s->cache;
	struct group *group = cache_find(s, group_nr);

	*holder = group;
	if (group && is_held(s, group))
		return NULL;
	if (!group) {
		group = list_first_entry_or_null(&cache->lru, struct group, link);
		if (!group)
			return NULL;
		group->nr = group_nr;
		group_set(group, 0, s->vol.geo.group_sectors, SECTOR_UNKNOWN);
		list_move(&group->hash_link, bucket(cache, group_nr));
	}
	claim(cache, group);
	return group;
}

void cache_release(struct store *s, struct group *group, bool keep)
{
	struct group_cache *cache = &s->cache;

	group->claimed = false;
	if (!group->ticket) {
		if (keep)
			list_add_tail(&group->link, &cache->lru);
		else
			list_add(&group->link, &cache->lru);
	} else if (group->trial ||
		   group_states(group, 0, s->vol.geo.group_sectors) == BIT(SECTOR_DIRTY)) {
		list_add_tail(&group->link, &cache->whole);
		cache->nr_whole++;
	}
	tasks_wake(s, &group->waiters);
	s->reads.stalled = false;
	s->writes.stalled = false;
}

void cache_make_dirty(struct store *s, struct group *group, struct store_request *trial)
{
	struct group_cache *cache = &s->cache;

	group->ticket = ++cache->last_ticket;
	group->trial = trial;
	if (trial)
		cache->nr_trials++;
	else
		cache->nr_reserved++;
	list_add_tail(&group->age_link, &cache->waiting);
	cache->nr_waiting++;
}

void cache_claim_dirty(struct store *s, struct group *group)
{
	claim(&s->cache, group);
	list_move_tail(&group->age_link, &s->cache.writing);
	s->cache.nr_waiting--;
}

void cache_make_clean(struct store *s, struct group *group)
{
	u32 i;

	if (group->trial)
		s->cache.nr_trials--;
	else
		s->cache.nr_reserved--;
	group->trial = NULL;
	group->ticket = 0;
	list_del(&group->age_link);
	for (i = 0; i < s->vol.geo.group_sectors; i++)
		if (group->state[i] == SECTOR_DIRTY)
			group->state[i] = SECTOR_CLEAN;
}

void cache_give_up(struct store *s, struct group *group)
{
	list_move(&group->age_link, &s->cache.waiting);
	s->cache.nr_waiting++;
	cache_release(s, group, true);
}

void cache_forget(struct store *s, struct group *group)
{
	if (!group->claimed && group->ticket)
		cache_claim_dirty(s, group);
	else if (!group->claimed)
		claim(&s->cache, group);
	if (group->ticket)
		cache_make_clean(s, group);
	list_del_init(&group->hash_link);
	cache_release(s, group, false);
}

u64 cache_expedite(struct store *s)
{
	s->cache.due_ticket = s->cache.last_ticket;
	return s->cache.due_ticket;
}

u64 cache_oldest_ticket(struct store *s)
{
	const struct group *group;
	u64 oldest;

	group = list_first_entry_or_null(&s->cache.waiting, struct group, age_link);
	oldest = group ? group->ticket : U64_MAX;
	list_for_each_entry(group, &s->cache.writing, age_link)
		oldest = min(oldest, group->ticket);
	return oldest;
}
