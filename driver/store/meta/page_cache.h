/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The cache of the two trees' pages, in shards by key. Anybody may copy from a
 * page. Only the owner makes pages dirty and changes them. It pays for each with
 * a spare page, so a shard never runs out of clean ones, and a lookup never waits
 * for a write. A shard also lends up to half of its pages, to keep branches dirty
 * while the leaves below them come and go.
 */
#ifndef DM_LZW_META_PAGE_CACHE_H
#define DM_LZW_META_PAGE_CACHE_H

#include "driver/store/meta/readahead.h"

#define PAGE_SHARD_BITS		3
#define PAGE_SHARDS		8
#define PAGE_SHARD_LOADS	64
/* One change touches at most so many pages, with the homes that it takes or frees. */
#define MAX_TOUCHED_PAGES	40
#define MAX_DIRTY_PAGES		(512 + MAX_TOUCHED_PAGES)

enum page_state {
	PAGE_UNUSED,
	PAGE_LOADING,
	PAGE_CLEAN,
	PAGE_DIRTY,
};

struct cached_page {
	struct list_head hash_link;
	struct list_head link;		/* on one of the lists below, unless it is loading */
	u64 key;
	enum page_state state;
	bool kept;			/* dirty, at its shard's cost and not at a spare's */
	union disk_page *data;
	union {
		struct page_load *load;		/* while it is loading */
		struct disk_pointer *pointer;	/* while it is dirty: in its parent, or a root */
	};
};

struct page_load {
	struct async_io read;
	struct list_head link;
	struct wait_list waiters;
	struct page_shard *shard;
	struct cached_page *page;
	__le32 checksum;		/* that the page must have */
	bool reads_ahead;
	unsigned int tries;
	int error;
};

struct page_shard {
	struct mutex lock;		/* guards the rest, and the content of its pages */
	struct page_cache *cache;
	struct list_head *buckets;
	struct list_head leaves;	/* clean or unused, the next to go first */
	struct list_head branches;	/* clean pages above the leaves, which stay longer */
	unsigned int nr_pages;		/* on both, loading or kept */
	unsigned int nr_branches;
	unsigned int nr_kept;
	unsigned int nr_loading;
	unsigned int version;		/* changes when one of its pages becomes dirty */
	struct list_head free_loads;
	struct wait_list load_turn;
	struct page_load loads[PAGE_SHARD_LOADS];
} ____cacheline_aligned_in_smp;

/* Pages that were allocated together. */
struct page_block {
	union disk_page *data;		/* followed by their descriptors */
	unsigned int per_shard;
	unsigned int spares;
};

struct page_cache {
	struct runtime *rt;
	u32 segments;			/* of the volume, to check pages by */
	unsigned int bucket_bits;
	struct list_head *buckets;
	struct page_block base;
	struct page_block extra;	/* which an idle volume gives back */
	struct readahead readahead;

	/* The owner's. It changes these under the lock of any one shard. */
	struct list_head spare;
	struct list_head dirty;
	unsigned int nr_dirty;		/* without those that are kept */
	/* Each is guarded as its tree's top page is. */
	struct disk_pointer roots[TREE_COUNT];

	/* These two change under the locks of all shards. */
	unsigned int nr_pages;
	unsigned int nr_spares;		/* with those that are dirty now */
	struct page_shard shards[PAGE_SHARDS];
};

/* If it fails, page_cache_exit() is still due. */
int __must_check page_cache_init(struct page_cache *cache, struct runtime *rt, u32 cache_bytes);
void page_cache_exit(struct page_cache *cache);
/* One at a time. Shrinking does nothing while a page is dirty or loading. */
int __must_check page_cache_grow(struct page_cache *cache);
void page_cache_shrink(struct page_cache *cache);

enum load_urgency {
	LOAD_AHEAD,		/* may use half of the turns to load */
	LOAD_NOW,
	LOAD_FOR_OWNER,		/* has a turn of its own, or reads could starve it */
};

/* Some bytes of a page, and where to put them. */
struct page_query {
	u64 key;
	u32 offset;
	u32 bytes;
	void *to;
	enum load_urgency urgency;
};

/*
 * Returns 0 with the bytes. If there is no such page, since all below it is
 * zeros, gives zeros and returns how many levels from its own up lack their page.
 * -EAGAIN: a load is under way. If that fails, the wait ends with -EIO, or with
 * -EUCLEAN if the page is damaged.
 */
int __must_check page_read(struct page_cache *cache, const struct page_query *query,
			   struct wait_point *wait);
/* Starts to load a page that will be wanted soon. True if that can begin only after @wait. */
bool page_prefetch(struct page_cache *cache, u64 key, struct wait_point *wait);

/* The rest are for the owner. */

/* Forgets the clean pages of @tree, after any load of one has ended. Sleeps. */
void page_cache_forget(struct page_cache *cache, enum tree_id tree);

struct cached_page *page_find_dirty(struct page_cache *cache, u64 key);
/* NULL unless the page is cached. Its parent, which holds @pointer, is dirty. */
struct cached_page *page_make_dirty(struct page_cache *cache, u64 key,
				    struct disk_pointer *pointer);
/* The same for a page that does not exist yet. It is all zeros. */
struct cached_page *page_make_new(struct page_cache *cache, u64 key, struct disk_pointer *pointer);
/* Gives a dirty page's spare back. False if its shard has lent all that it can. */
bool __must_check page_keep(struct page_cache *cache, struct cached_page *page);
/* A dirty page has been written, or exists no more. */
void page_make_clean(struct page_cache *cache, struct cached_page *page);
void page_remove(struct page_cache *cache, struct cached_page *page);

/* The owner may read a dirty page as it likes, but changes it only between these two. */
void page_lock(struct page_cache *cache, u64 key);
void page_unlock(struct page_cache *cache, u64 key);
/* Changes the pointer to page @key. */
void page_set_pointer(struct page_cache *cache, u64 key, struct disk_pointer *pointer,
		      struct disk_pointer value);

#endif
