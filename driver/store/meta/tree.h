/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The two radix trees, as the owner sees them. The owner is whoever runs the
 * upkeep: there is one at a time, and it sleeps as it likes. It holds no lock
 * when it calls these, and struct trees is its own.
 */
#ifndef DM_LZW_META_TREE_H
#define DM_LZW_META_TREE_H

#include "driver/store/meta/page_cache.h"

#define MAX_AHEAD_PAGES		256

struct page_write {
	struct async_io write;
	struct trees *trees;
};

struct trees {
	struct page_cache pages;
	/* The space map's: finds a pair of homes for a new page of the block map. */
	int (*take_homes)(void *context, u64 *address);
	void *context;
	bool summarizes_map;		/* as volume_packs() */

	union disk_page copy;		/* what tree_get() gives */
	u64 ahead[MAX_AHEAD_PAGES];	/* keys */
	unsigned int nr_ahead;

	struct page_write writes[MAX_DIRTY_PAGES];
	atomic_t nr_writing;
	struct wait_list written;
};

/* Takes the trees of a checkpoint. Nothing may be running. */
void trees_reset(struct trees *trees, const struct volume *vol);

/* As page_read(), but sleeps. Anybody but a worker may call this one. */
int __must_check tree_try_read(struct trees *trees, struct page_query query);
/*
 * The same, for a page that the owner cannot do without. If that cannot be read,
 * it is a fault, and this sleeps until it passes or the volume is degraded.
 */
int __must_check tree_read(struct trees *trees, struct page_query query);
/* As tree_read(), for a whole page. *@data is valid until the next call here. */
int __must_check tree_get(struct trees *trees, u64 key, const union disk_page **data);

/*
 * Advances *@leaf to the first before @end all of whose pointers, as far as
 * they exist, pass @wanted. Does not read that leaf. -ENOENT if there is none.
 */
int __must_check tree_next(struct trees *trees, enum tree_id tree, u64 *leaf, u64 end,
			   bool (*wanted)(const struct disk_pointer *pointer, u64 arg), u64 arg);

/*
 * The owner uses leaves one by one, and would wait for the disk at each. So it
 * first names some, until this returns false, and has them loaded side by side.
 */
bool __must_check tree_want_leaf(struct trees *trees, enum tree_id tree, u64 leaf);
/* Sleeps until their loads have begun. An error is left for the lookup. */
void tree_load_wanted(struct trees *trees);

/* Gets a page for changing, and makes it if there is none. It stays dirty until it is written. */
int __must_check tree_touch(struct trees *trees, u64 key, struct cached_page **page);
/* Copies @bytes to @to, within a dirty page. A @from of NULL gives zeros. */
void tree_change(struct trees *trees, struct cached_page *page, void *to, const void *from,
		 size_t bytes);
/* Marks a dirty leaf as written by a user, so that a search for copies can pass over the others. */
void tree_stamp(struct trees *trees, struct cached_page *page, u64 generation);
/* Removes a dirty page if it is all zeros. Returns the homes that it had, or else 0. */
u64 tree_remove_if_empty(struct trees *trees, u64 key);

/* To be called between changes: writes the dirty pages if another might not find room. */
int __must_check tree_limit_dirty(struct trees *trees);
/* Writes all dirty pages, which brings the roots up to date. */
int __must_check tree_write(struct trees *trees);
/* The roots are in a durable checkpoint. */
void tree_committed(struct trees *trees);

#endif
