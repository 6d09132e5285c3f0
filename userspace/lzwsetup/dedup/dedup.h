/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding the copies on a volume, and having the store share them. The store
 * compares the bytes itself, so all that is here may be wrong and cost only time.
 *
 *   dedup.c   a run: scan, match and share
 *   index.c   the hashes of all grains, which are kept for the next run
 *   lock.c    one run at a time
 *   access.c  the volume: open in the kernel, or a store of the tool's own
 *   sorter.c  sorting more than fits in memory
 */
#ifndef LZWSETUP_DEDUP_H
#define LZWSETUP_DEDUP_H

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/mapper/mapper.h"

#define DEDUP_DEFAULT_MEMORY	SZ_256M
#define DEDUP_MIN_MEMORY	SZ_1M
#define LEAF_BYTES		(STORE_MAP_PAGE_GRAINS * STORE_SHARE_BYTES)

/* access.c */

struct dedup_volume {
	const char *name;
	struct store_info info;
	u64 grains;		/* that can be read whole */

	/* One of these two. */
	struct store *store;
	const struct mapped *mapped;

	int fd;			/* of that */
	char *listing;		/* its last answer to "map" */
	char *next_line;
};

void access_store(struct dedup_volume *volume, const char *name, struct store *store);
/* @mapped has been queried. */
enum status __must_check access_mapped(struct dedup_volume *volume, const struct mapped *mapped);
void access_end(struct dedup_volume *volume);

/* Says why a volume cannot share, and what can be done instead. */
enum status __must_check access_check(struct dedup_volume *volume);
enum status __must_check access_commit(struct dedup_volume *volume);
/* As store_next_leaf(), in rising order. At the end, *@found is false. */
enum status __must_check access_next_leaf(struct dedup_volume *volume, u64 leaf_nr,
					  struct store_leaf *leaf, bool *found);
/* @data is aligned to a page. */
bool __must_check access_read(struct dedup_volume *volume, u64 grain_nr, u32 grains, u8 *data);
enum status __must_check access_share(struct dedup_volume *volume,
				      const struct store_share_range *ranges, unsigned int count,
				      bool dry_run, struct store_share_result *result);

/* index.c */

struct indexed_leaf {
	struct store_leaf leaf;
	u8 fresh;		/* its copies have not been looked for since it was read */
	u64 hashes[STORE_MAP_PAGE_GRAINS];	/* 0 for a grain that has none */
};

struct dedup_index {
	const char *folder;
	char *path;		/* NULL if it is not to be kept */
	struct index_header {
		char magic[16];
		u8 uuid[STORE_UUID_BYTES];
		u64 created_seconds;
		u64 seed;	/* of the hashes, so that nobody can aim at one */
		u64 settled;	/* no leaf is fresh, whatever it says */
	} header;
	FILE *file;		/* NULL while it is empty */
	FILE *next;		/* that a scan is writing */
};

/* A @name of NULL makes one that ends with the program. One that is unfit counts as empty. */
void index_open(struct dedup_index *index, const char *folder, const char *name,
		const struct store_info *info);
void index_close(struct dedup_index *index);
void index_rewind(struct dedup_index *index);
/* False at the end. */
bool __must_check index_read(struct dedup_index *index, struct indexed_leaf *leaf);
/* A scan writes it anew, in the order of the leaves, while it reads the old one. */
enum status __must_check index_begin(struct dedup_index *index);
enum status __must_check index_write(struct dedup_index *index, const struct indexed_leaf *leaf);
enum status __must_check index_replace(struct dedup_index *index);
/* All copies among the fresh leaves have been dealt with. */
enum status __must_check index_settle(struct dedup_index *index);

/* lock.c */

struct dedup_lock {
	int fd;
};

struct dedup_progress {
	char title[16];
	u64 done_bytes;
	u64 total_bytes;
};

/* Makes @folder if it is missing. */
enum status __must_check lock_open(struct dedup_lock *lock, const char *folder, const char *name);
void lock_close(struct dedup_lock *lock);
bool __must_check lock_try(struct dedup_lock *lock);
/* The other process that has it: 0 if none has, and -1 if it cannot be seen from here. */
pid_t lock_holder(const struct dedup_lock *lock);
/* Until it is free, or interrupted(). */
void lock_wait(const struct dedup_lock *lock);
void lock_post_progress(const struct dedup_lock *lock, const struct dedup_progress *progress);
struct dedup_progress lock_get_progress(const struct dedup_lock *lock);

/* dedup.c */

struct dedup_job {
	struct dedup_volume *volume;
	struct dedup_index *index;
	u64 memory_bytes;
	bool dry_run;
	const struct dedup_lock *lock;	/* optional: where others see its progress */
	const char *title;		/* of the step that is under way */

	/* Results, which each run adds to. */
	u64 read_bytes;
	u64 unreadable_bytes;
	struct store_share_result result;
};

/* Once interrupted(), it ends early, and the next run goes on from there. */
enum status __must_check dedup_run(struct dedup_job *job);
void dedup_print(const struct dedup_job *job);
void dedup_json(struct json_object *object, const struct dedup_job *job);

#endif
