// SPDX-License-Identifier: GPL-2.0
/*
 * A new size of the disk. It takes effect in one checkpoint. Before the disk can
 * shrink, its last segments are emptied by ordinary moves and checkpoints, so a
 * crash on the way leaves the old size and all the data.
 */
#include <linux/sched.h>

#include "driver/store/upkeep/upkeep.h"

#define PAGES_PER_CHECKPOINT	1024
#define PATIENT_ROUNDS		8	/* that empty nothing, before writes are held back */

/* The parts that run within a checkpoint */

static u32 free_below(const struct upkeep *u)
{
	return u->ledger->vol.counts.free - u->space->beyond.free;
}

/* Free segments below the limit, beyond those that the smaller volume must keep. */
static u32 spare_below(const struct upkeep *u)
{
	return free_below(u) - min(free_below(u), reserved_free(u->ledger->limit));
}

static int move_page(struct upkeep *u, u64 key, u64 old_homes)
{
	struct disk_pointer pointer;
	struct cached_page *page;
	u64 homes;
	int r;

	r = tree_limit_dirty(u->trees) ?: tree_touch(u->trees, key, &page) ?:
	    space_take_low_homes(u->space, spare_below(u), &homes);
	if (r)
		return r;
	pointer = *page->pointer;
	pointer.homes = cpu_to_le64(homes | DISK_POINTER_FRESH);
	page_set_pointer(&u->trees->pages, key, page->pointer, pointer);
	return space_free_homes(u->space, old_homes);
}

/* Moves the pages above @leaf, and itself, that lie beyond the limit. Returns how many. */
static int move_path(struct upkeep *u, u64 leaf)
{
	const struct disk_pointer *pointer = &u->trees->pages.roots[TREE_MAP];
	u64 limit = segment_address(&u->rt->geo, u->ledger->limit);
	u64 leaf_key = page_key(TREE_MAP, 0, leaf);
	unsigned int level = DISK_MAP_LEVELS;
	const union disk_page *data;
	int moved = 0, r;

	while (level--) {
		if (pointer_homes(pointer) >= limit) {
			r = move_page(u, key_above(leaf_key, level), pointer_homes(pointer));
			if (r)
				return r;
			moved++;
		}
		if (!level)
			break;
		r = tree_get(u->trees, key_above(leaf_key, level), &data);
		if (r)
			return r < 0 ? r : -EUCLEAN;
		pointer = &data->pointers[key_slot(key_above(leaf_key, level - 1))];
	}
	return moved;
}

/* Pairs of homes that the block map uses beyond the limit. */
static u64 homes_beyond(const struct upkeep *u)
{
	u64 zones = zones_in(u->ledger->vol.segments) - zones_in(u->ledger->limit);
	const struct space_counts *beyond = &u->space->beyond;

	return (u64)beyond->map * u->rt->geo.segment_homes - beyond->free_homes -
	       zones * DISK_SPACE_LEVELS;
}

static bool exists(const struct disk_pointer *pointer, u64 unused)
{
	return pointer->homes;
}

static int move_pages(struct upkeep *u)
{
	unsigned int moved = 0;
	bool wrapped = false;
	int r;

	while (homes_beyond(u) && moved < PAGES_PER_CHECKPOINT) {
		r = tree_next(u->trees, TREE_MAP, &u->rehome_leaf, MAP_LEAVES, exists, 0) ?:
		    move_path(u, u->rehome_leaf);
		if (r == -ENOENT && !wrapped) {
			wrapped = true;
			u->rehome_leaf = 0;
			continue;
		}
		if (r < 0)
			return r == -ENOENT || r == -ENOSPC ? 0 : r;
		moved += r;
		u->rehome_leaf++;
		cond_resched();
	}
	return 0;
}

/* Leaves zeros for all segments from @segments on, which is what a later growth must find. */
static int truncate_space(struct upkeep *u, u32 segments)
{
	u32 kept = (segments - 1) % DISK_ZONE_SEGMENTS + 1;
	u64 key = space_key(segments - 1);
	struct cached_page *page;
	int r;

	r = tree_write(u->trees) ?: tree_touch(u->trees, key, &page);
	if (r)
		return r;
	tree_change(u->trees, page, page->data->segments + kept, NULL,
		    (DISK_ZONE_SEGMENTS - kept) * sizeof(page->data->segments[0]));

	for (; !key_is_top(key); key = key_above(key, 1)) {
		kept = key_slot(key) + 1;
		page = page_find_dirty(&u->trees->pages, key_above(key, 1));
		tree_change(u->trees, page, page->data->pointers + kept, NULL,
			    (DISK_TREE_FANOUT - kept) * sizeof(page->data->pointers[0]));
	}
	page_cache_forget(&u->trees->pages, TREE_SPACE);
	return 0;
}

static int resize_space(struct upkeep *u, u64 disk_bytes)
{
	struct volume *vol = &u->ledger->vol;
	u32 segments = geometry_segments(&vol->geo, disk_bytes);
	int sign = segments < vol->segments ? -1 : 1, r;
	struct space_counts change;

	if (sign < 0) {
		r = truncate_space(u, segments);
		if (r)
			return r;
	}
	change = space_counts_empty(&vol->geo, min(segments, vol->segments),
				    max(segments, vol->segments));
	u->space->home_cursor = 0;
	WRITE_ONCE(u->trees->pages.segments, segments);

	mutex_lock(&u->ledger->lock);
	vol->counts.free += sign * change.free;
	vol->counts.map += sign * change.map;
	vol->counts.free_homes += sign * change.free_homes;
	vol->segments = segments;
	vol->disk_bytes = disk_bytes;
	mutex_unlock(&u->ledger->lock);
	return 0;
}

/* Emptying the end of the disk */

static const struct checkpoint_steps shrink_steps = { .move_pages = move_pages };

static void pause_log(struct upkeep *u, bool paused)
{
	mutex_lock(&u->ledger->lock);
	u->log->paused = paused;
	wait_list_wake(u->rt, &u->log->room, 0);
	mutex_unlock(&u->ledger->lock);
}

/* From here on, writes may fill only what lies below @segments. */
static void set_limit(struct upkeep *u, u32 segments)
{
	u->space->beyond = space_counts_empty(&u->rt->geo, segments, u->ledger->vol.segments);
	mutex_lock(&u->ledger->lock);
	u->ledger->limit = segments;
	ledger_changed(u->ledger);
	mutex_unlock(&u->ledger->lock);
}

static int count_beyond(struct upkeep *u)
{
	static const struct disk_space_entry unused;
	const struct geometry *geo = &u->rt->geo;
	struct disk_space_entry entry;
	u32 nr;
	int r;

	for (nr = u->ledger->limit; ; nr++) {
		r = space_find(u->space, &nr, u->ledger->vol.segments, DISK_HAS_CONTENT) ?:
		    space_get(u->space, nr, &entry);
		if (r)
			return r == -ENOENT ? 0 : r;
		space_count(geo, &u->space->beyond, nr, &unused, -1);
		space_count(geo, &u->space->beyond, nr, &entry, 1);
		cond_resched();
	}
}

/* Segments and homes beyond the limit that still hold something. */
static u64 left_beyond(const struct upkeep *u)
{
	return u->ledger->vol.segments - u->ledger->limit - u->space->beyond.free -
	       u->space->beyond.map + homes_beyond(u);
}

static bool log_is_beyond(const struct upkeep *u)
{
	u32 i;

	for (i = 0; i < u->ledger->vol.log_count; i++)
		if (u->ledger->vol.log_segments[i] >= u->ledger->limit)
			return true;
	return false;
}

/* One round of moves and a checkpoint. Returns whether it achieved anything, or an error. */
static int shrink_round(struct upkeep *u, bool hold_writes)
{
	bool had_log = u->ledger->vol.log_count;
	u64 before = left_beyond(u);
	int done = 0, r = 0;

	if (u->ledger->vol.move_segment >= u->ledger->limit && spare_below(u))
		r = mover_close(u);
	if (!r && spare_below(u))
		r = done = cleaner_evacuate(u, spare_below(u));
	if (r >= 0 && !done)
		r = done = cleaner_run(u, CLEANER_VICTIMS / 8);
	if (r < 0)
		return r;

	pause_log(u, hold_writes || log_is_beyond(u));
	r = checkpoint_write(u, &shrink_steps);
	pause_log(u, hold_writes);
	return r ?: done || had_log || left_beyond(u) < before;
}

/* Returns 0 with everything beyond the limit durably empty, and the log paused. */
static int empty_beyond(struct upkeep *u)
{
	unsigned int idle_rounds = 0;
	u64 least = U64_MAX;
	int r;

	for (;;) {
		bool hold_writes = !left_beyond(u) || idle_rounds >= PATIENT_ROUNDS;

		if (errand_interrupted(u))
			return -EINTR;
		r = shrink_round(u, hold_writes);
		if (r < 0)
			return r;
		if (hold_writes && !left_beyond(u) && free_below(u) >= reserved_free(u->ledger->limit))
			return 0;

		idle_rounds = left_beyond(u) < least ? 0 : idle_rounds + 1;
		least = min(least, left_beyond(u));
		if (r || !hold_writes)
			continue;
		r = cleaner_retry(u);
		if (r <= 0)
			return r ?: -ENOSPC;
		r = checkpoint_write(u, &shrink_steps);
		if (r)
			return r;
	}
}

/* In one hold of the lock, so that no write is promised room between the two. */
static int check_and_limit(struct upkeep *u, u32 segments, struct store_error *why)
{
	struct ledger *ledger = u->ledger;
	u64 capacity, needed;
	int r = 0;

	mutex_lock(&ledger->lock);
	capacity = volume_capacity(&ledger->vol, segments);
	needed = ledger_taken(ledger);
	if (capacity && needed <= capacity)
		ledger->limit = segments;
	else
		r = store_refuse(why, -ENOSPC,
				 "the data would not fit: it takes %llu bytes, and that size has room for %llu; choose a larger size",
				 needed, capacity);
	mutex_unlock(&ledger->lock);
	return r;
}

static int shrink(struct upkeep *u, u32 segments, struct store_error *why)
{
	int r = check_and_limit(u, segments, why);

	if (r)
		return r;
	set_limit(u, segments);
	r = count_beyond(u) ?: empty_beyond(u);
	if (!r)
		return 0;
	if (r == -EINTR)
		return store_refuse(why, r, "interrupted; the size is as before");
	if (r != -ENOSPC) {
		runtime_degrade(u->rt, "cannot read or change the maps (error %d); run lzwsetup check",
				r);
		return upkeep_check_writable(u->rt, why);
	}
	if (u->space->beyond.stuck)
		return store_refuse(why, -EIO,
				    "damaged records past the new end cannot be moved; overwrite them, or run lzwsetup repair");
	return store_refuse(why, -ENOSPC, "the data would not fit; choose a larger size");
}

int resize_physical(struct upkeep *u, u64 disk_bytes, struct store_error *why)
{
	const struct checkpoint_steps steps = {
		.move_pages = move_pages,
		.resize = resize_space,
		.disk_bytes = disk_bytes,
	};
	const struct geometry *geo = &u->rt->geo;
	u64 segments = geometry_segments(geo, disk_bytes);
	struct store_host *host = u->rt->host;
	int r = 0;

	if (disk_bytes > host->disk_bytes(host))
		return store_refuse(why, -EINVAL, "the disk has only %llu bytes; grow it first",
				    host->disk_bytes(host));
	if (segments < DISK_MIN_SEGMENTS || segments > DISK_MAX_SEGMENTS)
		return store_refuse(why, -EINVAL, "this volume can span %llu to %llu bytes",
				    segment_address(geo, DISK_MIN_SEGMENTS) + DISK_END_BYTES,
				    segment_address(geo, DISK_MAX_SEGMENTS));

	if (segments < u->ledger->vol.segments)
		r = shrink(u, segments, why);
	/* Ordering: the new tail goes where a durable checkpoint has nothing. */
	if (!r && checkpoint_write(u, &steps))
		r = upkeep_check_writable(u->rt, why);
	set_limit(u, u->ledger->vol.segments);
	pause_log(u, false);
	return r;
}
