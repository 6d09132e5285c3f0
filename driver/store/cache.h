/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The cache of groups, which is also their lock. All functions need the
 * store's lock. Whoever has claimed a group may use its content without it.
 */
#ifndef DM_LZW_CACHE_H
#define DM_LZW_CACHE_H

#include "driver/store/geometry.h"

enum sector_state {
	SECTOR_UNKNOWN,		/* not read yet */
	SECTOR_CLEAN,
	SECTOR_DIRTY,
	SECTOR_LOST,
};

struct group {
	struct list_head hash_link;
	struct list_head link;		/* on lru or whole, unless claimed */
	struct list_head age_link;	/* on waiting or writing, while dirty */
	struct list_head waiters;	/* for its release */
	u64 nr;
	u64 ticket;			/* orders its first change against flushes; 0 if clean */
	bool claimed;
	/* The write that is not acknowledged until the group is known to fit. */
	struct store_request *trial;
	u8 *data[GROUP_MAX_BLOCKS];	/* each with CODEC_SLACK */
	u8 state[GROUP_MAX_SECTORS];
};

struct group_cache {
	struct group *groups;
	u8 *data;
	struct list_head *buckets;
	unsigned int bucket_bits;
	unsigned int nr_groups;

	struct list_head lru;		/* clean, the oldest first */
	struct list_head whole;		/* dirty, and with nothing more to gather */
	struct list_head waiting;	/* dirty, by ticket */
	struct list_head writing;	/* dirty, and claimed by a writeback */
	unsigned int nr_whole;
	unsigned int nr_waiting;
	unsigned int nr_reserved;	/* dirty groups that hold a reservation, and */
	unsigned int nr_trials;		/* those that do not; never both at once */
	u64 last_ticket;
	u64 due_ticket;			/* groups up to it are written out at once */
};

/* The part of a request that falls in one group. */
struct span {
	u64 group_nr;
	u32 first;			/* sector within the group */
	u32 end;
};

/* The span that begins at @request's sector @done. */
struct span span_at(const struct geometry *geo, const struct store_request *request,
		    sector_t done);
/* Moves the span's bytes between the request and the group. Needs only the claim. */
void span_copy(const struct geometry *geo, const struct span *span, struct group *group,
	       struct store_request *request);

/* A bit for each enum sector_state that sectors @first to @end have. Needs only the claim. */
static inline unsigned int group_states(const struct group *group, u32 first, u32 end)
{
	unsigned int states = 0;

	while (first < end)
		states |= BIT(group->state[first++]);
	return states;
}

static inline void group_set(struct group *group, u32 first, u32 end, enum sector_state state)
{
	while (first < end)
		group->state[first++] = state;
}

static inline u32 cache_stride(const struct geometry *geo)
{
	return geo->block_bytes + round_up(CODEC_SLACK, 64);
}

void cache_reset(struct store *s);
struct group *cache_find(struct store *s, u64 group_nr);

/*
 * Claims a group for a request. If it cannot, returns NULL with *@holder the
 * group to wait on, or NULL if it takes the release of any.
 */
struct group *cache_claim(struct store *s, u64 group_nr, struct group **holder);
/* With @keep, a clean group is the last to be reused; otherwise the first. */
void cache_release(struct store *s, struct group *group, bool keep);

/* For a claimed, clean group. Without @trial it takes a reservation. */
void cache_make_dirty(struct store *s, struct group *group, struct store_request *trial);
/* Claims a dirty group that nobody holds, for writing it out. */
void cache_claim_dirty(struct store *s, struct group *group);
/* A claimed, dirty group is in the log. */
void cache_make_clean(struct store *s, struct group *group);
/* A claimed, dirty group cannot be logged, ever: releases it, still dirty. */
void cache_give_up(struct store *s, struct group *group);
/* Forgets a group's content, dirty or not, and releases it if it is claimed. */
void cache_forget(struct store *s, struct group *group);

/* Has every group that is dirty now written out. Returns the ticket that covers them. */
u64 cache_expedite(struct store *s);
/* The ticket of the oldest dirty group, or U64_MAX. */
u64 cache_oldest_ticket(struct store *s);

#endif
