// SPDX-License-Identifier: GPL-2.0
/*
 * Radix trees of 4 KiB pages.
 *
 * A page has two homes. The first change after a checkpoint switches its
 * pointer to the home that the checkpoint does not name, and marks the pointer
 * fresh; until the next checkpoint the page can then be written there any
 * number of times. A fresh mark counts only within a page that is itself
 * fresh, so clearing the roots' marks clears them all.
 *
 * A dirty page's parent is dirty.
 */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/format/segment.h"
#include "driver/store/format/usage.h"
#include "driver/store/meta/tree.h"

static u64 top_key(enum tree_id tree)
{
	return page_key(tree, tree_levels(tree) - 1, 0);
}

static void set_root(struct trees *trees, enum tree_id tree, struct disk_pointer root)
{
	root.homes &= ~cpu_to_le64(DISK_POINTER_FRESH);
	page_set_pointer(&trees->pages, top_key(tree), &trees->pages.roots[tree], root);
}

void trees_reset(struct trees *trees, const struct volume *vol)
{
	enum tree_id tree;

	WRITE_ONCE(trees->pages.segments, vol->segments);
	trees->summarizes_map = volume_packs(vol);
	for (tree = 0; tree < TREE_COUNT; tree++) {
		set_root(trees, tree, vol->roots[tree]);
		page_cache_forget(&trees->pages, tree);
	}
}

void tree_committed(struct trees *trees)
{
	enum tree_id tree;

	for (tree = 0; tree < TREE_COUNT; tree++)
		set_root(trees, tree, trees->pages.roots[tree]);
}

/* Reading */

int tree_try_read(struct trees *trees, struct page_query query)
{
	struct wait_point wait;
	int r;

	query.urgency = LOAD_FOR_OWNER;
	do {
		r = page_read(&trees->pages, &query, &wait);
	} while (r == -EAGAIN && !(r = thread_wait(trees->pages.rt, &wait)));
	return r;
}

int tree_read(struct trees *trees, struct page_query query)
{
	struct runtime *rt = trees->pages.rt;
	struct wait_point wait;
	bool failing = false;

	for (;;) {
		int r = tree_try_read(trees, query);

		if (fault_note(rt, &failing, r == -EIO ? r : 0, &wait) != -EAGAIN)
			return r;
		thread_wait(rt, &wait);
	}
}

int tree_get(struct trees *trees, u64 key, const union disk_page **data)
{
	*data = &trees->copy;
	return tree_read(trees, (struct page_query){
		.key = key,
		.bytes = DISK_PAGE_BYTES,
		.to = &trees->copy,
	});
}

int tree_next(struct trees *trees, enum tree_id tree, u64 *leaf, u64 end,
	      bool (*wanted)(const struct disk_pointer *pointer, u64 arg), u64 arg)
{
	unsigned int top = tree_levels(tree) - 1, level = top;
	const struct disk_pointer *pointer = &trees->pages.roots[tree];
	const union disk_page *data;
	int r;

	while (*leaf < end) {
		u64 key = key_above(page_key(tree, 0, *leaf), level);

		if (wanted(pointer, arg)) {
			if (!level || !pointer->homes)
				return 0;
			r = tree_get(trees, key, &data);
			if (r)
				return r < 0 ? r : -EUCLEAN;
			level--;
			pointer = &data->pointers[key_slot(key_above(page_key(tree, 0, *leaf), level))];
			continue;
		}

		*leaf = (key_index(key) + 1) << (level * DISK_TREE_SHIFT);
		if (level == top)
			break;
		if (key_slot(key) < DISK_TREE_FANOUT - 1) {
			pointer++;
		} else {
			level = top;
			pointer = &trees->pages.roots[tree];
			cond_resched();
		}
	}
	return -ENOENT;
}

bool tree_want_leaf(struct trees *trees, enum tree_id tree, u64 leaf)
{
	u64 key = page_key(tree, 0, leaf);

	if (!trees->nr_ahead || trees->ahead[trees->nr_ahead - 1] != key)
		trees->ahead[trees->nr_ahead++] = key;
	return trees->nr_ahead < MAX_AHEAD_PAGES &&
	       trees->nr_ahead < READ_ONCE(trees->pages.nr_pages) / 8;
}

void tree_load_wanted(struct trees *trees)
{
	/* Reads may evict the pages above, so there is a last round. */
	unsigned int rounds = 2 * DISK_MAP_LEVELS + trees->nr_ahead, left, i;
	struct wait_point wait;

	do {
		for (left = i = 0; i < trees->nr_ahead; i++)
			if (page_prefetch(&trees->pages, trees->ahead[i], &wait))
				trees->ahead[left++] = trees->ahead[i];
		trees->nr_ahead = left;
	} while (left && --rounds && !thread_wait(trees->pages.rt, &wait));
	trees->nr_ahead = 0;
}

/* Changing */

void tree_change(struct trees *trees, struct cached_page *page, void *to, const void *from,
		 size_t bytes)
{
	page_lock(&trees->pages, page->key);
	if (from)
		memcpy(to, from, bytes);
	else
		memset(to, 0, bytes);
	page_unlock(&trees->pages, page->key);
}

static int find_homes(struct trees *trees, u64 key, u64 *homes)
{
	if (key_tree(key) == TREE_MAP)
		return trees->take_homes(trees->context, homes);
	*homes = space_page_homes(&trees->pages.rt->geo, key_level(key), key_index(key));
	return 0;
}

static void clear_fresh_marks(struct trees *trees, struct cached_page *page)
{
	unsigned int i;

	page_lock(&trees->pages, page->key);
	for (i = 0; i < DISK_TREE_FANOUT; i++)
		page->data->pointers[i].homes &= ~cpu_to_le64(DISK_POINTER_FRESH);
	page_unlock(&trees->pages, page->key);
}

/* Dirties a page whose parent is dirty. */
static int touch_one(struct trees *trees, u64 key, struct disk_pointer *pointer,
		     struct cached_page **page)
{
	struct disk_pointer value = *pointer;
	u64 homes;
	int r;

	if (!value.homes) {
		r = find_homes(trees, key, &homes);
		if (r)
			return r;
		value.homes = cpu_to_le64(homes | DISK_POINTER_FRESH);
		*page = page_make_new(&trees->pages, key, pointer);
	} else {
		while (!(*page = page_make_dirty(&trees->pages, key, pointer))) {
			r = tree_read(trees, (struct page_query){ .key = key });
			if (r)
				return r < 0 ? r : -EUCLEAN;
		}
	}

	if (!(le64_to_cpu(value.homes) & DISK_POINTER_FRESH)) {
		/* Ordering: a page never goes to the home that the last checkpoint names. */
		value.homes ^= cpu_to_le64(DISK_POINTER_SECOND);
		value.homes |= cpu_to_le64(DISK_POINTER_FRESH);
		if (key_level(key))
			clear_fresh_marks(trees, *page);
	}
	/* Until the page is written, anything may be in it. */
	if (key_tree(key) == TREE_SPACE || trees->summarizes_map) {
		value.has = key_tree(key) == TREE_SPACE ? U8_MAX : 0;
		value.best_gain = U8_MAX;
	}
	page_set_pointer(&trees->pages, key, pointer, value);
	return 0;
}

int tree_touch(struct trees *trees, u64 key, struct cached_page **page)
{
	unsigned int up = 0;
	int r = 0;

	do {
		*page = page_find_dirty(&trees->pages, key_above(key, up));
	} while (!*page && !key_is_top(key_above(key, up++)));

	while (!r && up--) {
		u64 next = key_above(key, up);

		r = touch_one(trees, next, *page ? &(*page)->data->pointers[key_slot(next)] :
						   &trees->pages.roots[key_tree(key)], page);
	}
	return r;
}

void tree_stamp(struct trees *trees, struct cached_page *page, u64 generation)
{
	struct disk_pointer value = *page->pointer;

	value.stamp = cpu_to_le16(generation);
	if (trees->summarizes_map && value.stamp != page->pointer->stamp)
		page_set_pointer(&trees->pages, page->key, page->pointer, value);
}

u64 tree_remove_if_empty(struct trees *trees, u64 key)
{
	struct cached_page *page = page_find_dirty(&trees->pages, key);
	u64 homes = pointer_homes(page->pointer);

	if (memchr_inv(page->data, 0, DISK_PAGE_BYTES))
		return 0;
	/* The pointer goes first, or a lookup could miss the page and load its old self. */
	page_set_pointer(&trees->pages, key, page->pointer, (struct disk_pointer){ });
	page_remove(&trees->pages, page);
	return homes;
}

/* Writing */

static void write_done(struct store_worker *worker, struct async_io *async, int error)
{
	struct trees *trees = container_of(async, struct page_write, write)->trees;

	if (atomic_dec_and_test(&trees->nr_writing))
		wait_list_wake(worker->rt, &trees->written, 0);
}

static void write_page(struct trees *trees, struct cached_page *page, struct page_write *write)
{
	struct disk_pointer value = *page->pointer;
	struct runtime *rt = trees->pages.rt;

	if (key_tree(page->key) == TREE_SPACE)
		space_summarize(&rt->geo, key_level(page->key), page->data, &value);
	else if (trees->summarizes_map)
		map_summarize(&rt->geo, key_level(page->key), page->data, &value);
	value.checksum = page_checksum(&rt->geo, page->key, page->data);
	page_set_pointer(&trees->pages, page->key, page->pointer, value);

	atomic_inc(&trees->nr_writing);
	write->trees = trees;
	write->write.io = io_write(pointer_address(&value), DISK_PAGE_BYTES, page->data);
	async_persist(rt, &write->write, write_done);
}

static void begin_writes(struct trees *trees, struct wait_point *wait)
{
	atomic_set(&trees->nr_writing, 1);
	wait_on(wait, &trees->written);
}

static void await_writes(struct trees *trees, struct wait_point *wait)
{
	/* Ordering: pages are on the disk before they can be evicted, or flushed for a commit. */
	if (!atomic_dec_and_test(&trees->nr_writing))
		thread_wait(trees->pages.rt, wait);
}

static int write_dirty(struct trees *trees, bool kept_too)
{
	struct page_cache *cache = &trees->pages;
	struct cached_page *page, *next;
	unsigned int level, started = 0;
	struct wait_point wait;

	if (!runtime_writable(cache->rt))
		return -EROFS;

	/* Children first: a parent holds their checksums. */
	begin_writes(trees, &wait);
	for (level = 0; level < DISK_MAP_LEVELS; level++) {
		list_for_each_entry(page, &cache->dirty, link) {
			if (key_level(page->key) != level || (page->kept && !kept_too))
				continue;
			if (started == ARRAY_SIZE(trees->writes)) {
				await_writes(trees, &wait);
				begin_writes(trees, &wait);
				started = 0;
			}
			write_page(trees, page, &trees->writes[started++]);
		}
	}
	await_writes(trees, &wait);
	readahead_forget(&cache->readahead);
	if (!runtime_writable(cache->rt))
		return -EROFS;

	list_for_each_entry_safe(page, next, &cache->dirty, link)
		if (!page->kept || kept_too)
			page_make_clean(cache, page);
	return 0;
}

int tree_write(struct trees *trees)
{
	return write_dirty(trees, true);
}

/*
 * Scattered changes seldom meet a leaf twice, but they come back to the same
 * branches. Returns whether the other pages can be written without those kept.
 */
static bool keep_branches(struct page_cache *cache)
{
	struct cached_page *page;

	list_for_each_entry(page, &cache->dirty, link)
		if (key_level(page->key) && !page->kept && !page_keep(cache, page) &&
		    key_level(page->key) > 1)
			return false;
	return true;
}

int tree_limit_dirty(struct trees *trees)
{
	struct page_cache *cache = &trees->pages;

	cond_resched();
	if (!cache->nr_dirty || cache->nr_dirty + MAX_TOUCHED_PAGES < READ_ONCE(cache->nr_spares))
		return 0;
	return write_dirty(trees, !keep_branches(cache));
}
