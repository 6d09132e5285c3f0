// SPDX-License-Identifier: GPL-2.0
/*
 * Radix trees of 4 KiB pages behind a cache of fixed size.
 *
 * A page has two homes. The first change after a checkpoint switches its
 * pointer to the home that the checkpoint does not name, and marks the pointer
 * fresh; until the next checkpoint the page can then be written there any
 * number of times. A fresh mark counts only within a page that is itself
 * fresh, so clearing the roots' marks clears them all.
 *
 * Only the owner dirties pages, and a dirty page's parent is dirty. Most of the
 * cache is always clean, so a lookup never waits for a write.
 */
#include <linux/hash.h>
#include <linux/string.h>

#include "driver/store/internal.h"

#define LOAD_TRIES		3
#define MAX_TOUCHED_PAGES	40	/* by one change, with the homes that it takes or frees */

static u64 make_key(enum tree_id tree, unsigned int level, u64 index)
{
	return index << 4 | level << 1 | tree;
}

static enum tree_id key_tree(u64 key)
{
	return key & 1;
}

static unsigned int key_level(u64 key)
{
	return key >> 1 & 7;
}

static u64 key_index(u64 key)
{
	return key >> 4;
}

static u64 index_above(u64 index, unsigned int levels)
{
	return index >> (levels * DISK_TREE_SHIFT);
}

static const char *tree_name(enum tree_id tree)
{
	return tree == TREE_MAP ? "block map" : "space map";
}

__le32 tree_checksum(const struct geometry *geo, enum tree_id tree, unsigned int level, u64 index,
		     const union disk_page *data)
{
	return cpu_to_le32(geometry_checksum(geo,
					     DISK_SALT_PAGE + (make_key(tree, level, index) << 8),
					     data, sizeof(*data)));
}

static __le32 page_checksum(const struct store *s, const struct tree_page *page)
{
	return tree_checksum(&s->vol.geo, key_tree(page->key), key_level(page->key),
			     key_index(page->key), page->data);
}

static struct list_head *bucket(struct tree_cache *cache, u64 key)
{
	return &cache->buckets[hash_64(key, cache->bucket_bits)];
}

static struct tree_page *cached(struct store *s, enum tree_id tree, unsigned int level, u64 index)
{
	u64 key = make_key(tree, level, index);
	struct list_head *head = bucket(&s->trees, key);
	struct tree_page *page;

	list_for_each_entry(page, head, hash_link)
		if (page->key == key)
			return page;
	return NULL;
}

/* The limits on dirty and loading pages leave the lru list never empty. */
static struct tree_page *page_take(struct tree_cache *cache, u64 key, enum tree_page_state state)
{
	struct tree_page *page = list_first_entry(&cache->lru, struct tree_page, link);

	list_del_init(&page->link);
	list_move(&page->hash_link, bucket(cache, key));
	page->key = key;
	page->state = state;
	return page;
}

static void page_drop(struct tree_cache *cache, struct tree_page *page)
{
	if (page->state == TREE_PAGE_DIRTY)
		cache->nr_dirty--;
	page->state = TREE_PAGE_UNUSED;
	list_del_init(&page->hash_link);
	list_move(&page->link, &cache->lru);
}

void tree_reset(struct store *s)
{
	struct tree_cache *cache = &s->trees;
	unsigned int i;

	INIT_LIST_HEAD(&cache->lru);
	INIT_LIST_HEAD(&cache->dirty);
	INIT_LIST_HEAD(&cache->load_waiters);
	cache->nr_dirty = 0;
	for (i = 0; i < BIT(cache->bucket_bits); i++)
		INIT_LIST_HEAD(&cache->buckets[i]);
	for (i = 0; i < cache->nr_pages; i++) {
		struct tree_page *page = &cache->pages[i];

		page->state = TREE_PAGE_UNUSED;
		page->data = &cache->data[i];
		INIT_LIST_HEAD(&page->hash_link);
		INIT_LIST_HEAD(&page->waiters);
		list_add_tail(&page->link, &cache->lru);
	}
	tree_committed(s);
}

void tree_forget_clean(struct store *s)
{
	unsigned int i;

	for (i = 0; i < s->trees.nr_pages; i++)
		if (s->trees.pages[i].state == TREE_PAGE_CLEAN)
			page_drop(&s->trees, &s->trees.pages[i]);
}

void tree_forget(struct store *s, enum tree_id tree, unsigned int level, u64 index)
{
	struct tree_page *page = cached(s, tree, level, index);

	if (page && page->state != TREE_PAGE_LOADING)
		page_drop(&s->trees, page);
}

/* Loading */

bool tree_pointer_valid(const struct volume *vol, enum tree_id tree, unsigned int level, u64 index,
			const struct disk_pointer *pointer)
{
	u64 homes = pointer_homes(pointer);

	if (homes < DISK_END_BYTES || homes >= segment_address(&vol->geo, vol->segments))
		return false;
	return tree == TREE_MAP || homes == space_page_homes(&vol->geo, level, index);
}

bool tree_page_valid(const struct volume *vol, enum tree_id tree, unsigned int level, u64 index,
		     const union disk_page *data)
{
	unsigned int i;

	if (!level)
		return tree == TREE_MAP ? map_leaf_valid(vol, data) : space_leaf_valid(vol, data);

	for (i = 0; i < DISK_TREE_FANOUT; i++)
		if (data->pointers[i].homes &&
		    !tree_pointer_valid(vol, tree, level - 1, index << DISK_TREE_SHIFT | i,
					&data->pointers[i]))
			return false;
	return true;
}

static bool page_valid(const struct store *s, const struct tree_page *page)
{
	return page_checksum(s, page) == page->checksum &&
	       tree_page_valid(&s->vol, key_tree(page->key), key_level(page->key),
			       key_index(page->key), page->data);
}

static void load_failed(struct store *s, struct tree_page *page)
{
	struct store_task *task;

	if (!page->io.task.error)
		s->stats.checksum_errors++;
	store_report(s, STORE_DAMAGE, "%s page %llu of level %u, at byte %llu, %s",
		     tree_name(key_tree(page->key)), key_index(page->key), key_level(page->key),
		     page->io.io.offset,
		     page->io.task.error ? "cannot be read" : "is damaged; run lzwsetup repair");
	list_for_each_entry(task, &page->waiters, link)
		task->error = -EIO;
	page_drop(&s->trees, page);
}

static void load_done(struct store_worker *worker, struct async_io *async)
{
	struct tree_page *page = container_of(async, struct tree_page, io);
	struct store *s = worker->s;
	bool good = !async->task.error && page_valid(s, page);

	if (!good && ++page->tries < LOAD_TRIES) {
		async_start(s, async, STORE_READ, async->io.offset, DISK_PAGE_BYTES, page->data,
			    load_done);
		return;
	}
	if (good) {
		page->state = TREE_PAGE_CLEAN;
		list_add_tail(&page->link, &s->trees.lru);
	} else {
		load_failed(s, page);
	}
	s->trees.nr_loading--;
	tasks_wake(s, &page->waiters);
	tasks_wake(s, &s->trees.load_waiters);
}

/* @pointer comes by value: its own page may be the one that is evicted. */
static int load(struct store *s, enum tree_id tree, unsigned int level, u64 index,
		struct disk_pointer pointer)
{
	struct tree_cache *cache = &s->trees;
	struct tree_page *page;

	if (!tree_pointer_valid(&s->vol, tree, level, index, &pointer))
		return -EIO;
	if (cache->nr_loading >= cache->nr_pages / 8 + cache->for_owner) {
		cache->awaited = &cache->load_waiters;
		return -EAGAIN;
	}

	page = page_take(cache, make_key(tree, level, index), TREE_PAGE_LOADING);
	page->checksum = pointer.checksum;
	page->tries = 0;
	cache->nr_loading++;
	cache->awaited = &page->waiters;
	s->stats.map_misses++;
	async_start(s, &page->io, STORE_READ, pointer_address(&pointer), DISK_PAGE_BYTES,
		    page->data, load_done);
	return -EAGAIN;
}

int tree_find(struct store *s, enum tree_id tree, unsigned int level, u64 index,
	      union disk_page **data)
{
	const struct disk_pointer *pointer = &s->vol.roots[tree];
	struct tree_page *page = NULL;
	unsigned int missing;

	lockdep_assert_held(&s->lock);
	for (missing = 0; level + missing < tree_levels(tree); missing++) {
		page = cached(s, tree, level + missing, index_above(index, missing));
		if (page)
			break;
	}

	if (page) {
		if (page->state == TREE_PAGE_LOADING) {
			s->trees.awaited = &page->waiters;
			return -EAGAIN;
		}
		if (page->state == TREE_PAGE_CLEAN)
			list_move_tail(&page->link, &s->trees.lru);
		if (!missing) {
			s->stats.map_hits++;
			*data = page->data;
			return 0;
		}
		pointer = &page->data->pointers[index_above(index, missing - 1) % DISK_TREE_FANOUT];
	}

	if (!pointer->homes)
		return missing;
	return load(s, tree, level + missing - 1, index_above(index, missing - 1), *pointer);
}

bool tree_prefetch(struct store *s, enum tree_id tree, u64 leaf)
{
	union disk_page *data;

	/* A leaf that is there already does not count as used. */
	return s->trees.nr_loading < tree_prefetch_limit(&s->trees) && !cached(s, tree, 0, leaf) &&
	       tree_find(s, tree, 0, leaf, &data) == -EAGAIN && !cached(s, tree, 0, leaf);
}

int tree_get(struct store *s, enum tree_id tree, unsigned int level, u64 index,
	     union disk_page **data)
{
	int r;

	do {
		s->trees.for_owner = true;
		r = tree_find(s, tree, level, index, data);
		s->trees.for_owner = false;
	} while (tree_retry(s, &r));
	return r;
}

bool tree_retry(struct store *s, int *result)
{
	if (*result != -EAGAIN)
		return false;
	*result = store_sleep(s, s->trees.awaited);
	return !*result;
}

int tree_next(struct store *s, enum tree_id tree, u64 *leaf, u64 end,
	      bool (*wanted)(const struct disk_pointer *pointer, u64 arg), u64 arg)
{
	unsigned int top = tree_levels(tree) - 1, level = top;
	const struct disk_pointer *pointer = &s->vol.roots[tree];
	union disk_page *data;
	int r;

	while (*leaf < end) {
		if (wanted(pointer, arg)) {
			if (!level || !pointer->homes)
				return 0;
			r = tree_get(s, tree, level, index_above(*leaf, level), &data);
			if (r)
				return r < 0 ? r : -EIO;
			level--;
			pointer = &data->pointers[index_above(*leaf, level) % DISK_TREE_FANOUT];
			continue;
		}

		*leaf = (index_above(*leaf, level) + 1) << (level * DISK_TREE_SHIFT);
		if (level == top)
			break;
		if (index_above(*leaf, level) % DISK_TREE_FANOUT) {
			pointer++;
		} else {
			level = top;
			pointer = &s->vol.roots[tree];
			store_yield(s);
		}
	}
	return -ENOENT;
}

/* Changing */

struct disk_pointer *tree_pointer(struct store *s, enum tree_id tree, unsigned int level,
				  u64 index)
{
	if (level == tree_levels(tree) - 1)
		return &s->vol.roots[tree];
	return &cached(s, tree, level + 1, index_above(index, 1))->data->pointers[index %
										DISK_TREE_FANOUT];
}

static int make_page(struct store *s, enum tree_id tree, unsigned int level, u64 index,
		     struct disk_pointer *pointer)
{
	struct tree_page *page;
	u64 homes;
	int r;

	if (tree == TREE_SPACE) {
		homes = space_page_homes(&s->vol.geo, level, index);
	} else {
		r = space_take_homes(s, &homes);
		if (r)
			return r;
	}
	pointer->homes = cpu_to_le64(homes | DISK_POINTER_FRESH);
	page = page_take(&s->trees, make_key(tree, level, index), TREE_PAGE_CLEAN);
	memset(page->data, 0, DISK_PAGE_BYTES);
	return 0;
}

/* Dirties a page whose parent is dirty. */
static int touch_one(struct store *s, enum tree_id tree, unsigned int level, u64 index)
{
	struct disk_pointer *pointer = tree_pointer(s, tree, level, index);
	struct tree_page *page;
	union disk_page *data;
	unsigned int i;
	int r;

	r = pointer->homes ? tree_get(s, tree, level, index, &data) :
			     make_page(s, tree, level, index, pointer);
	if (r)
		return r < 0 ? r : -EIO;
	page = cached(s, tree, level, index);

	if (!(le64_to_cpu(pointer->homes) & DISK_POINTER_FRESH)) {
		/* Ordering: a page never goes to the home that the last checkpoint names. */
		pointer->homes ^= cpu_to_le64(DISK_POINTER_SECOND);
		pointer->homes |= cpu_to_le64(DISK_POINTER_FRESH);
		for (i = 0; level && i < DISK_TREE_FANOUT; i++)
			page->data->pointers[i].homes &= ~cpu_to_le64(DISK_POINTER_FRESH);
	}
	/* Until the page is written, anything may be in it. */
	if (tree == TREE_SPACE) {
		pointer->has = U8_MAX;
		pointer->best_gain = U8_MAX;
	}

	page->state = TREE_PAGE_DIRTY;
	list_move_tail(&page->link, &s->trees.dirty);
	s->trees.nr_dirty++;
	return 0;
}

int tree_touch(struct store *s, enum tree_id tree, unsigned int level, u64 index,
	       union disk_page **data)
{
	struct tree_page *page;
	unsigned int up;
	int r;

	lockdep_assert_held(&s->owner);
	for (up = 0; level + up < tree_levels(tree); up++) {
		page = cached(s, tree, level + up, index_above(index, up));
		if (page && page->state == TREE_PAGE_DIRTY)
			break;
	}
	while (up--) {
		r = touch_one(s, tree, level + up, index_above(index, up));
		if (r)
			return r;
	}
	*data = cached(s, tree, level, index)->data;
	return 0;
}

int tree_prune(struct store *s, u64 leaf)
{
	unsigned int level;
	int r = 0;

	for (level = 0; level < DISK_MAP_LEVELS && !r; level++) {
		u64 index = index_above(leaf, level);
		struct tree_page *page = cached(s, TREE_MAP, level, index);
		struct disk_pointer *pointer = tree_pointer(s, TREE_MAP, level, index);
		u64 homes = pointer_homes(pointer);

		if (memchr_inv(page->data, 0, DISK_PAGE_BYTES))
			break;
		memset(pointer, 0, sizeof(*pointer));
		page_drop(&s->trees, page);
		r = space_free_homes(s, homes);
	}
	return r;
}

/* Writing */

static void write_done(struct store_worker *worker, struct async_io *async)
{
	struct store *s = worker->s;

	if (async->task.error)
		store_degrade(s, "cannot write a map page at byte %llu (error %d)",
			      async->io.offset, async->task.error);
	if (!--s->trees.nr_writing)
		tasks_wake(s, &s->progress);
}

static void write_page(struct store *s, struct tree_page *page)
{
	enum tree_id tree = key_tree(page->key);
	unsigned int level = key_level(page->key);
	struct disk_pointer *pointer = tree_pointer(s, tree, level, key_index(page->key));

	if (tree == TREE_SPACE)
		space_summarize(&s->vol.geo, level, page->data, pointer);
	pointer->checksum = page_checksum(s, page);
	s->trees.nr_writing++;
	async_start(s, &page->io, STORE_WRITE, pointer_address(pointer), DISK_PAGE_BYTES,
		    page->data, write_done);
}

int tree_write(struct store *s)
{
	struct tree_cache *cache = &s->trees;
	unsigned int level, count = 0;
	struct tree_page *page;

	if (s->mode != STORE_READ_WRITE)
		return -EIO;

	/* Children first: a parent holds their checksums. */
	for (level = 0; level < DISK_MAP_LEVELS; level++) {
		list_for_each_entry(page, &cache->dirty, link) {
			if (key_level(page->key) != level)
				continue;
			write_page(s, page);
			if (!(++count % 16))
				store_yield(s);
		}
	}

	/* Ordering: pages are on the disk before they can be evicted, or flushed for a commit. */
	while (cache->nr_writing)
		store_sleep(s, &s->progress);
	if (s->mode != STORE_READ_WRITE)
		return -EIO;

	list_for_each_entry(page, &cache->dirty, link)
		page->state = TREE_PAGE_CLEAN;
	list_splice_tail_init(&cache->dirty, &cache->lru);
	cache->nr_dirty = 0;
	return 0;
}

int tree_relieve(struct store *s)
{
	if (s->trees.nr_dirty < (s->trees.nr_pages - MAX_TOUCHED_PAGES) / 2)
		return 0;
	return tree_write(s);
}

void tree_committed(struct store *s)
{
	enum tree_id tree;

	for (tree = 0; tree < TREE_COUNT; tree++)
		s->vol.roots[tree].homes &= ~cpu_to_le64(DISK_POINTER_FRESH);
}
