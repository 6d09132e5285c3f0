/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The two radix trees and their shared cache of pages. Level 0 is the leaves.
 * All functions need the lock. A clean page is valid only until the lock is
 * dropped; a dirty one until tree_relieve() or tree_write().
 */
#ifndef DM_LZW_TREE_H
#define DM_LZW_TREE_H

#include "driver/store/volume.h"
#include "driver/store/worker.h"

enum tree_page_state {
	TREE_PAGE_UNUSED,
	TREE_PAGE_LOADING,
	TREE_PAGE_CLEAN,
	TREE_PAGE_DIRTY,
};

struct tree_page {
	struct list_head hash_link;
	struct list_head link;		/* on the lru or the dirty list */
	struct list_head waiters;	/* for the load */
	u64 key;
	enum tree_page_state state;
	__le32 checksum;		/* that the load expects */
	unsigned int tries;
	union disk_page *data;
	struct async_io io;
};

struct tree_cache {
	struct tree_page *pages;
	union disk_page *data;
	struct list_head *buckets;
	unsigned int bucket_bits;
	unsigned int nr_pages;
	unsigned int nr_dirty;
	unsigned int nr_loading;
	unsigned int nr_writing;
	bool for_owner;			/* it has a turn of its own, or reads could starve it */
	struct list_head lru;		/* unused and clean pages, the oldest first */
	struct list_head dirty;
	struct list_head load_waiters;	/* for a turn to load */
	struct list_head *awaited;	/* where to wait after -EAGAIN */
};

static inline unsigned int tree_levels(enum tree_id tree)
{
	return tree == TREE_MAP ? DISK_MAP_LEVELS : DISK_SPACE_LEVELS;
}

/* Half of the turns to load are left for pages that are waited for. */
static inline unsigned int tree_prefetch_limit(const struct tree_cache *cache)
{
	return cache->nr_pages / 16;
}

static inline u64 pointer_homes(const struct disk_pointer *pointer)
{
	return le64_to_cpu(pointer->homes) & DISK_POINTER_ADDRESS;
}

/* Of the current home. */
static inline u64 pointer_address(const struct disk_pointer *pointer)
{
	return pointer_homes(pointer) +
	       (le64_to_cpu(pointer->homes) & DISK_POINTER_SECOND ? DISK_PAGE_BYTES : 0);
}

__le32 tree_checksum(const struct geometry *geo, enum tree_id tree, unsigned int level, u64 index,
		     const union disk_page *data);
/* Pure functions. The pointer is to that page; the page's checksum is left to the caller. */
bool tree_pointer_valid(const struct volume *vol, enum tree_id tree, unsigned int level, u64 index,
			const struct disk_pointer *pointer);
bool tree_page_valid(const struct volume *vol, enum tree_id tree, unsigned int level, u64 index,
		     const union disk_page *data);

/* Forgets every page. None may be in I/O. */
void tree_reset(struct store *s);
/* Forgets the clean pages, so that they are read and verified again. */
void tree_forget_clean(struct store *s);

/*
 * Finds a page without sleeping. Returns 0 with the page, or, if there is none
 * and all below it is zeros, how many levels from @level up lack their page.
 * -EAGAIN: a load has begun. Unless that was all that the caller wanted, it
 * parks on s->trees.awaited at once, and is woken with -EIO if the load fails.
 */
int __must_check tree_find(struct store *s, enum tree_id tree, unsigned int level, u64 index,
			   union disk_page **data);
/*
 * Starts to load a leaf that will be wanted soon. True if a page above it has
 * to load first, which can be waited for as after tree_find().
 */
bool tree_prefetch(struct store *s, enum tree_id tree, u64 leaf);

/*
 * For a caller that may sleep, after a lookup gave *@result. If that is -EAGAIN,
 * waits, and returns true to try again, or false with the load's error there.
 */
bool tree_retry(struct store *s, int *result);

/* The rest sleep, and are for the owner. */

/* As tree_find(), but waits. */
int __must_check tree_get(struct store *s, enum tree_id tree, unsigned int level, u64 index,
			  union disk_page **data);

/*
 * Advances *@leaf to the first before @end all of whose pointers, as far as
 * they exist, pass @wanted. Does not read that leaf. -ENOENT if there is none.
 * On -EIO, *@leaf is the first below the page that cannot be read.
 */
int __must_check tree_next(struct store *s, enum tree_id tree, u64 *leaf, u64 end,
			   bool (*wanted)(const struct disk_pointer *pointer, u64 arg), u64 arg);

/* Gets a page for changing, and makes it if there is none. */
int __must_check tree_touch(struct store *s, enum tree_id tree, unsigned int level, u64 index,
			    union disk_page **data);
/* The pointer to a page whose parent, if it has one, is dirty. */
struct disk_pointer *tree_pointer(struct store *s, enum tree_id tree, unsigned int level,
				  u64 index);
/* Forgets one cached page, dirty or not. */
void tree_forget(struct store *s, enum tree_id tree, unsigned int level, u64 index);
/* Removes a dirty leaf of the block map if it is all zeros, and so on upward. */
int __must_check tree_prune(struct store *s, u64 leaf);

/* To be called between changes, each of which touches a few leaves at most. */
int __must_check tree_relieve(struct store *s);
/* Writes all dirty pages, which brings the roots up to date. */
int __must_check tree_write(struct store *s);
/* The roots are in a durable checkpoint. */
void tree_committed(struct store *s);

#endif
