// SPDX-License-Identifier: GPL-2.0
/* The cache of the trees' pages. No two shards' locks are held at once, except to resize it. */
#include <linux/hash.h>
#include <linux/log2.h>
#include <linux/string.h>

#include "driver/store/meta/page_cache.h"

#define LOAD_TRIES		3
#define BASE_PAGES_PER_SHARD	(STORE_MIN_CACHE_BYTES / DISK_PAGE_BYTES / PAGE_SHARDS)
#define BASE_SPARES		(12 + MAX_TOUCHED_PAGES)

static struct page_shard *shard_of(struct page_cache *cache, u64 key)
{
	return &cache->shards[hash_64(key, PAGE_SHARD_BITS)];
}

static struct page_shard *lock_shard(struct page_cache *cache, u64 key)
{
	struct page_shard *shard = shard_of(cache, key);

	mutex_lock(&shard->lock);
	return shard;
}

void page_lock(struct page_cache *cache, u64 key)
{
	lock_shard(cache, key);
}

void page_unlock(struct page_cache *cache, u64 key)
{
	mutex_unlock(&shard_of(cache, key)->lock);
}

static struct list_head *bucket(struct page_shard *shard, u64 key)
{
	unsigned int bits = shard->cache->bucket_bits;

	return &shard->buckets[hash_64(key, PAGE_SHARD_BITS + bits) & (BIT(bits) - 1)];
}

static struct cached_page *find(struct page_shard *shard, u64 key)
{
	struct list_head *head = bucket(shard, key);
	struct cached_page *page;

	list_for_each_entry(page, head, hash_link)
		if (page->key == key)
			return page;
	return NULL;
}

static void list_clean(struct page_shard *shard, struct cached_page *page)
{
	page->state = PAGE_CLEAN;
	list_add_tail(&page->link, key_level(page->key) ? &shard->branches : &shard->leaves);
	shard->nr_branches += !!key_level(page->key);
}

static void unlist(struct page_shard *shard, struct cached_page *page)
{
	list_del(&page->link);
	shard->nr_branches -= page->state == PAGE_CLEAN && key_level(page->key);
}

static void list_unused(struct list_head *list, struct cached_page *page)
{
	page->state = PAGE_UNUSED;
	list_del_init(&page->hash_link);
	list_add(&page->link, list);
}

/* The limit on loads leaves a page to take. A branch spares a read for each of many leaves. */
static struct cached_page *evict(struct page_shard *shard)
{
	bool branch = list_empty(&shard->leaves) ||
		      shard->nr_branches + shard->nr_kept > shard->nr_pages * 5 / 8;
	struct cached_page *page;

	page = list_first_entry(branch ? &shard->branches : &shard->leaves, struct cached_page, link);
	unlist(shard, page);
	return page;
}

/* Loading */

static void report_failure(struct runtime *rt, const struct page_load *load)
{
	u64 key = load->page->key;

	if (load->error == -EUCLEAN)
		runtime_count(rt, COUNT_CHECKSUM_ERRORS, 1);
	runtime_report(rt, STORE_DAMAGE, "%s map page %llu of level %u, at byte %llu, %s",
		       key_tree(key) == TREE_MAP ? "block" : "space", key_index(key), key_level(key),
		       load->read.io.offset,
		       load->error == -EIO ? "cannot be read" : "is damaged; run lzwsetup repair");
}

static bool is_intact(struct page_cache *cache, const struct cached_page *page, __le32 checksum)
{
	const struct geometry *geo = &cache->rt->geo;

	return page_checksum(geo, page->key, page->data) == checksum &&
	       page_valid(geo, READ_ONCE(cache->segments), page->key, page->data);
}

static void load_done(struct store_worker *worker, struct async_io *async, int error)
{
	struct page_load *load = container_of(async, struct page_load, read);
	struct page_shard *shard = load->shard;
	struct cached_page *page = load->page;
	struct runtime *rt = worker->rt;
	bool intact;

	if (load->reads_ahead)
		readahead_end(&shard->cache->readahead, error, page->data);
	intact = !error && is_intact(shard->cache, page, load->checksum);
	if (!intact && load->reads_ahead) {
		/* The fault may lie with a neighbour. */
		load->reads_ahead = false;
		async->io = io_read(async->io.offset, DISK_PAGE_BYTES, page->data);
		async_start(rt, async, load_done);
		return;
	}
	if (intact) {
		load->error = 0;
	} else {
		/* Only a page that reads without an error each time is known to be damaged. */
		if (error)
			load->error = -EIO;
		if (++load->tries < LOAD_TRIES) {
			async_start(rt, async, load_done);
			return;
		}
		report_failure(rt, load);
	}

	mutex_lock(&shard->lock);
	if (load->error)
		list_unused(&shard->leaves, page);
	else
		list_clean(shard, page);
	shard->nr_loading--;
	list_add(&load->link, &shard->free_loads);
	wait_list_wake(rt, &load->waiters, load->error);
	wait_list_wake(rt, &shard->load_turn, 0);
	mutex_unlock(&shard->lock);
}

static bool has_turn(const struct page_shard *shard, enum load_urgency urgency)
{
	unsigned int turns = min_t(unsigned int, shard->nr_pages / 4, PAGE_SHARD_LOADS - 1);

	return shard->nr_loading < (urgency == LOAD_AHEAD ? turns / 2 :
				    urgency == LOAD_NOW ? turns : turns + 1);
}

static bool is_map_leaf(u64 key)
{
	return key_tree(key) == TREE_MAP && !key_level(key);
}

/* Returns NULL if the page had been read ahead, and is cached now. */
static struct page_load *start_load(struct page_shard *shard, u64 key,
				    const struct disk_pointer *pointer)
{
	struct page_load *load = list_first_entry(&shard->free_loads, struct page_load, link);
	struct cached_page *page = evict(shard);
	struct page_cache *cache = shard->cache;
	struct runtime *rt = cache->rt;

	runtime_count(rt, COUNT_MAP_MISSES, 1);
	list_move(&page->hash_link, bucket(shard, key));
	page->key = key;
	if (is_map_leaf(key) && readahead_copy(&cache->readahead, pointer, page->data) &&
	    is_intact(cache, page, pointer->checksum)) {
		list_clean(shard, page);
		return NULL;
	}

	list_del(&load->link);
	page->state = PAGE_LOADING;
	page->load = load;
	load->page = page;
	load->checksum = pointer->checksum;
	load->tries = 0;
	load->error = -EUCLEAN;
	load->read.io = io_read(pointer_address(pointer), DISK_PAGE_BYTES, page->data);
	load->reads_ahead = is_map_leaf(key) &&
			    readahead_begin(&cache->readahead, &rt->geo, pointer, &load->read.io);
	shard->nr_loading++;
	async_start(rt, &load->read, load_done);
	return load;
}

/* What one shard says of a page. */
enum lookup {
	LOOKUP_FOUND,
	LOOKUP_LOADING,
	LOOKUP_MISSING,
	LOOKUP_NO_TURN,
};

static enum lookup copy_cached(struct page_cache *cache, const struct page_query *query,
			       unsigned int *version, struct wait_point *wait)
{
	struct page_shard *shard = lock_shard(cache, query->key);
	struct cached_page *page = find(shard, query->key);
	enum lookup result = LOOKUP_FOUND;

	if (!page) {
		*version = shard->version;
		result = LOOKUP_MISSING;
	} else if (page->state == PAGE_LOADING) {
		wait_on(wait, &page->load->waiters);
		result = LOOKUP_LOADING;
	} else {
		if (page->state == PAGE_CLEAN) {
			unlist(shard, page);
			list_clean(shard, page);
		}
		if (query->bytes)
			memcpy(query->to, (u8 *)page->data + query->offset, query->bytes);
	}
	mutex_unlock(&shard->lock);
	return result;
}

/* Loads a page that was missing at @version of its shard, before @pointer was read. */
static enum lookup load_missing(struct page_cache *cache, u64 key, unsigned int version,
				const struct disk_pointer *pointer, enum load_urgency urgency,
				struct wait_point *wait)
{
	struct page_shard *shard = lock_shard(cache, key);
	enum lookup result = LOOKUP_LOADING;
	struct page_load *load;

	/* Ordering: a page is never loaded by a pointer that the owner may have changed since. */
	if (shard->version != version || find(shard, key)) {
		result = LOOKUP_MISSING;
	} else if (has_turn(shard, urgency)) {
		load = start_load(shard, key, pointer);
		if (load)
			wait_on(wait, &load->waiters);
		else
			result = LOOKUP_MISSING;	/* so that the caller looks again */
	} else {
		wait_on(wait, &shard->load_turn);
		result = LOOKUP_NO_TURN;
	}
	mutex_unlock(&shard->lock);
	return result;
}

static enum lookup read_pointer(struct page_cache *cache, u64 key, struct disk_pointer *pointer,
				unsigned int *version, struct wait_point *wait)
{
	if (!key_is_top(key))
		return copy_cached(cache, &(struct page_query){
			.key = key_above(key, 1),
			.offset = key_slot(key) * sizeof(*pointer),
			.bytes = sizeof(*pointer),
			.to = pointer,
		}, version, wait);

	page_lock(cache, key);
	*pointer = cache->roots[key_tree(key)];
	page_unlock(cache, key);
	return LOOKUP_FOUND;
}

/* As page_read(). *@on_its_way says whether the wait is for the very page. */
static int look_up(struct page_cache *cache, const struct page_query *query, bool *on_its_way,
		   struct wait_point *wait)
{
	unsigned int version = 0, above = 0, missing;
	struct disk_pointer pointer;
	enum lookup result;
	u64 key;

	do {
		key = query->key;
		result = copy_cached(cache, query, &version, wait);
		*on_its_way = result == LOOKUP_LOADING;
		if (result != LOOKUP_MISSING)
			return *on_its_way ? -EAGAIN : 0;

		/* Climbs to the first page that is cached, and loads the one below that. */
		for (missing = 1; ; missing++, key = key_above(key, 1), version = above) {
			result = read_pointer(cache, key, &pointer, &above, wait);
			if (result != LOOKUP_MISSING)
				break;
		}
		if (result == LOOKUP_LOADING)
			return -EAGAIN;
		if (!pointer.homes)
			return missing;
		if (!pointer_valid(&cache->rt->geo, READ_ONCE(cache->segments), key, &pointer))
			return -EUCLEAN;
		result = load_missing(cache, key, version, &pointer, query->urgency, wait);
	} while (result == LOOKUP_MISSING);

	*on_its_way = result == LOOKUP_LOADING && key == query->key;
	return -EAGAIN;
}

int page_read(struct page_cache *cache, const struct page_query *query, struct wait_point *wait)
{
	bool on_its_way;
	int r = look_up(cache, query, &on_its_way, wait);

	if (!r)
		runtime_count(cache->rt, COUNT_MAP_HITS, 1);
	else if (r > 0 && query->bytes)
		memset(query->to, 0, query->bytes);
	return r;
}

bool page_prefetch(struct page_cache *cache, u64 key, struct wait_point *wait)
{
	const struct page_query query = { .key = key, .urgency = LOAD_AHEAD };
	struct wait_point blocked;
	bool on_its_way;

	if (look_up(cache, &query, &on_its_way, &blocked) != -EAGAIN || on_its_way)
		return false;
	*wait = blocked;
	return true;
}

/* Changing */

static struct cached_page *take_spare(struct page_cache *cache)
{
	struct cached_page *page = list_first_entry(&cache->spare, struct cached_page, link);

	list_del(&page->link);
	return page;
}

static void list_dirty(struct page_shard *shard, struct cached_page *page,
		       struct disk_pointer *pointer)
{
	struct page_cache *cache = shard->cache;

	page->state = PAGE_DIRTY;
	page->pointer = pointer;
	list_add_tail(&page->link, &cache->dirty);
	cache->nr_dirty++;
	shard->version++;
}

struct cached_page *page_find_dirty(struct page_cache *cache, u64 key)
{
	struct page_shard *shard = lock_shard(cache, key);
	struct cached_page *page = find(shard, key);

	if (page && page->state != PAGE_DIRTY)
		page = NULL;
	mutex_unlock(&shard->lock);
	return page;
}

struct cached_page *page_make_dirty(struct page_cache *cache, u64 key, struct disk_pointer *pointer)
{
	struct page_shard *shard = lock_shard(cache, key);
	struct cached_page *page = find(shard, key);

	if (page && page->state == PAGE_CLEAN) {
		unlist(shard, page);
		list_unused(&shard->leaves, take_spare(cache));
		list_dirty(shard, page, pointer);
	} else {
		page = NULL;
	}
	mutex_unlock(&shard->lock);
	return page;
}

struct cached_page *page_make_new(struct page_cache *cache, u64 key, struct disk_pointer *pointer)
{
	struct page_shard *shard = lock_shard(cache, key);
	struct cached_page *page = take_spare(cache);

	memset(page->data, 0, DISK_PAGE_BYTES);
	page->key = key;
	list_add(&page->hash_link, bucket(shard, key));
	list_dirty(shard, page, pointer);
	mutex_unlock(&shard->lock);
	return page;
}

bool page_keep(struct page_cache *cache, struct cached_page *page)
{
	struct page_shard *shard = lock_shard(cache, page->key);

	/* Some room stays for the few pages further up. */
	page->kept = shard->nr_kept < shard->nr_pages * (key_level(page->key) > 1 ? 16 : 15) / 32;
	if (page->kept) {
		list_unused(&cache->spare, evict(shard));
		cache->nr_dirty--;
		shard->nr_kept++;
	}
	mutex_unlock(&shard->lock);
	return page->kept;
}

/* Returns whether a spare is owed for it. */
static bool unlist_dirty(struct page_shard *shard, struct cached_page *page)
{
	bool owed = !page->kept;

	list_del(&page->link);
	shard->cache->nr_dirty -= owed;
	shard->nr_kept -= page->kept;
	page->kept = false;
	return owed;
}

void page_make_clean(struct page_cache *cache, struct cached_page *page)
{
	struct page_shard *shard = lock_shard(cache, page->key);

	if (unlist_dirty(shard, page))
		list_unused(&cache->spare, evict(shard));
	list_clean(shard, page);
	mutex_unlock(&shard->lock);
}

void page_remove(struct page_cache *cache, struct cached_page *page)
{
	struct page_shard *shard = lock_shard(cache, page->key);

	list_unused(unlist_dirty(shard, page) ? &cache->spare : &shard->leaves, page);
	mutex_unlock(&shard->lock);
}

void page_set_pointer(struct page_cache *cache, u64 key, struct disk_pointer *pointer,
		      struct disk_pointer value)
{
	struct page_shard *shard = lock_shard(cache, key_is_top(key) ? key : key_above(key, 1));

	*pointer = value;
	mutex_unlock(&shard->lock);
}

/* Forgets the bucket's clean pages of @tree. -EAGAIN if one is loading. */
static int forget_bucket(struct page_shard *shard, struct list_head *head, enum tree_id tree,
			 struct wait_point *wait)
{
	struct cached_page *page, *next;

	list_for_each_entry_safe(page, next, head, hash_link) {
		if (key_tree(page->key) != tree || page->state == PAGE_DIRTY)
			continue;
		if (page->state == PAGE_LOADING)
			return wait_on(wait, &page->load->waiters);
		unlist(shard, page);
		list_unused(&shard->leaves, page);
	}
	return 0;
}

void page_cache_forget(struct page_cache *cache, enum tree_id tree)
{
	struct page_shard *shard;
	struct wait_point wait;
	unsigned int i;
	int r;

	readahead_forget(&cache->readahead);
	for (shard = cache->shards; shard < cache->shards + PAGE_SHARDS; shard++) {
		for (i = 0; i < BIT(cache->bucket_bits); i += !r) {
			mutex_lock(&shard->lock);
			shard->version++;
			r = forget_bucket(shard, &shard->buckets[i], tree, &wait);
			mutex_unlock(&shard->lock);
			if (r)
				thread_wait(cache->rt, &wait);
		}
	}
}

/* Memory */

static size_t block_pages(const struct page_block *block)
{
	return PAGE_SHARDS * block->per_shard + block->spares;
}

static size_t block_bytes(const struct page_block *block)
{
	return block_pages(block) * (DISK_PAGE_BYTES + sizeof(struct cached_page));
}

/* Sorts the block's pages into a list for each shard, and a last one of spares. */
static void deal_pages(const struct page_block *block, struct list_head lists[PAGE_SHARDS + 1])
{
	struct cached_page *pages = (struct cached_page *)(block->data + block_pages(block));
	size_t i;

	for (i = 0; i <= PAGE_SHARDS; i++)
		INIT_LIST_HEAD(&lists[i]);
	for (i = 0; i < block_pages(block); i++) {
		pages[i].data = &block->data[i];
		INIT_LIST_HEAD(&pages[i].hash_link);
		list_unused(&lists[i < block->spares ? PAGE_SHARDS : i % PAGE_SHARDS], &pages[i]);
	}
}

static void add_pages(struct page_cache *cache, const struct page_block *block,
		      struct list_head lists[PAGE_SHARDS + 1])
{
	unsigned int i;

	for (i = 0; i < PAGE_SHARDS; i++) {
		list_splice_init(&lists[i], &cache->shards[i].leaves);
		cache->shards[i].nr_pages += block->per_shard;
	}
	list_splice_init(&lists[PAGE_SHARDS], &cache->spare);
	WRITE_ONCE(cache->nr_pages, cache->nr_pages + PAGE_SHARDS * block->per_shard);
	WRITE_ONCE(cache->nr_spares, cache->nr_spares + block->spares);
}

/* Leaves the cache empty, with the base pages alone. */
static void start_afresh(struct page_cache *cache)
{
	struct list_head lists[PAGE_SHARDS + 1];
	size_t i;

	for (i = 0; i < PAGE_SHARDS << cache->bucket_bits; i++)
		INIT_LIST_HEAD(&cache->buckets[i]);
	for (i = 0; i < PAGE_SHARDS; i++) {
		INIT_LIST_HEAD(&cache->shards[i].leaves);
		INIT_LIST_HEAD(&cache->shards[i].branches);
		cache->shards[i].nr_pages = 0;
		cache->shards[i].nr_branches = 0;
	}
	INIT_LIST_HEAD(&cache->spare);
	WRITE_ONCE(cache->nr_pages, 0);
	WRITE_ONCE(cache->nr_spares, 0);
	deal_pages(&cache->base, lists);
	add_pages(cache, &cache->base, lists);
}

static void lock_all(struct page_cache *cache)
{
	unsigned int i;

	for (i = 0; i < PAGE_SHARDS; i++)
		mutex_lock_nested(&cache->shards[i].lock, i);
}

static void unlock_all(struct page_cache *cache)
{
	unsigned int i;

	for (i = 0; i < PAGE_SHARDS; i++)
		mutex_unlock(&cache->shards[i].lock);
}

int page_cache_grow(struct page_cache *cache)
{
	struct page_block *extra = &cache->extra;
	struct list_head lists[PAGE_SHARDS + 1];

	if (extra->data || !block_pages(extra))
		return 0;
	extra->data = runtime_alloc(cache->rt, block_bytes(extra));
	if (!extra->data)
		return -ENOMEM;

	deal_pages(extra, lists);
	lock_all(cache);
	add_pages(cache, extra, lists);
	unlock_all(cache);
	return 0;
}

void page_cache_shrink(struct page_cache *cache)
{
	unsigned int busy, i;

	if (!cache->extra.data)
		return;
	lock_all(cache);
	for (busy = cache->nr_dirty, i = 0; i < PAGE_SHARDS; i++)
		busy += cache->shards[i].nr_loading + cache->shards[i].nr_kept;
	if (!busy)
		start_afresh(cache);
	unlock_all(cache);
	if (busy)
		return;
	runtime_free(cache->rt, cache->extra.data, block_bytes(&cache->extra));
	cache->extra.data = NULL;
}

static size_t buckets_bytes(const struct page_cache *cache)
{
	return (PAGE_SHARDS * sizeof(*cache->buckets)) << cache->bucket_bits;
}

static void shard_init(struct page_cache *cache, unsigned int nr)
{
	struct page_shard *shard = &cache->shards[nr];
	struct page_load *load;

	mutex_init(&cache->shards[nr].lock);
	shard->cache = cache;
	shard->buckets = cache->buckets + (nr << cache->bucket_bits);
	INIT_LIST_HEAD(&shard->free_loads);
	wait_list_init(&shard->load_turn);
	for (load = shard->loads; load < shard->loads + PAGE_SHARD_LOADS; load++) {
		load->shard = shard;
		wait_list_init(&load->waiters);
		list_add(&load->link, &shard->free_loads);
	}
}

int page_cache_init(struct page_cache *cache, struct runtime *rt, u32 cache_bytes)
{
	unsigned int per_shard = cache_bytes / DISK_PAGE_BYTES / PAGE_SHARDS, i;

	cache->rt = rt;
	cache->base = (struct page_block){ .per_shard = BASE_PAGES_PER_SHARD, .spares = BASE_SPARES };
	cache->extra.per_shard = per_shard - BASE_PAGES_PER_SHARD;
	cache->extra.spares = min_t(unsigned int, cache->extra.per_shard,
				    MAX_DIRTY_PAGES - BASE_SPARES);
	cache->bucket_bits = ilog2(per_shard);
	cache->buckets = runtime_alloc(rt, buckets_bytes(cache));
	cache->base.data = runtime_alloc(rt, block_bytes(&cache->base));
	cache->readahead.data = runtime_alloc(rt, READAHEAD_BYTES);
	if (!cache->buckets || !cache->base.data || !cache->readahead.data)
		return -ENOMEM;

	INIT_LIST_HEAD(&cache->dirty);
	for (i = 0; i < PAGE_SHARDS; i++)
		shard_init(cache, i);
	start_afresh(cache);
	return 0;
}

void page_cache_exit(struct page_cache *cache)
{
	runtime_free(cache->rt, cache->readahead.data, READAHEAD_BYTES);
	runtime_free(cache->rt, cache->extra.data, block_bytes(&cache->extra));
	runtime_free(cache->rt, cache->base.data, block_bytes(&cache->base));
	runtime_free(cache->rt, cache->buckets, buckets_bytes(cache));
}
