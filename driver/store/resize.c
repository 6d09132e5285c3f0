// SPDX-License-Identifier: GPL-2.0
/*
 * Resizing. Either size changes in one checkpoint. Before the disk can shrink,
 * its last segments are emptied by ordinary moves and checkpoints, so a crash
 * on the way leaves the old size and all the data.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

#define PAGES_PER_CHECKPOINT	1024
#define PATIENT_ROUNDS		8	/* that empty nothing, before writes are held back */

/* The logical size */

static int find_data(struct store *s, sector_t sector, sector_t end, bool *found)
{
	const struct geometry *geo = &s->vol.geo;
	u64 block_nr = geometry_blocks(geo, sector);
	u32 partial = min(block_nr * geo->block_sectors, end) - sector;
	struct store_block block;
	int r;

	r = store_next_block(s, block_nr, &block);
	*found = r != -ENOENT;
	if (*found || !partial)
		return r == -ENOENT ? 0 : r;

	/* What cannot be read may be data too. */
	*found = store_transfer(s, STORE_READ, sector, partial, s->control_block) ||
		 memchr_inv(s->control_block, 0, partial << STORE_SECTOR_SHIFT);
	return 0;
}

/* Leaves zeros from @sector to @end, which is what a later growth must find there. */
static int cut_off(struct store *s, sector_t sector, sector_t end, bool force, bool dry_run,
		   struct store_error *why)
{
	bool found;
	int r;

	r = store_transfer(s, STORE_FLUSH, 0, 0, NULL) ?: find_data(s, sector, end, &found);
	if (r)
		return store_refuse(why, r, "cannot tell what lies past the new end (error %d)", r);
	if (found && !force)
		return store_refuse(why, -ENOTEMPTY,
				    "data lies past the new end; discard it first, or use --force to lose it");
	if (!found || dry_run)
		return 0;

	r = store_transfer(s, STORE_DISCARD, sector, end - sector, NULL) ?:
	    store_transfer(s, STORE_FLUSH, 0, 0, NULL);
	return r ? store_refuse(why, r, "cannot discard past the new end (error %d)", r) : 0;
}

int store_resize_logical(struct store *s, sector_t sectors, bool force, bool dry_run,
			 struct store_error *why)
{
	sector_t before;
	int r;

	if (!sectors || sectors > STORE_MAX_LOGICAL_SECTORS)
		return store_refuse(why, -EINVAL, "the logical size must be 512 bytes to 4 PiB");

	mutex_lock(&s->control);
	store_lock(s);
	r = control_check(s, why);
	before = s->vol.logical_sectors;
	store_unlock(s);

	if (!r && sectors < before)
		r = cut_off(s, sectors, before, force, dry_run, why);
	if (!r && !dry_run) {
		store_own(s);
		r = control_check(s, why);
		if (!r) {
			s->vol.logical_sectors = sectors;
			r = control_commit(s, why);
		}
		store_disown(s);
	}
	mutex_unlock(&s->control);
	return r;
}

/* The parts of a shrink that run within a checkpoint */

/* Free segments below the limit, beyond those that the smaller volume must keep. */
static u32 spare_below(const struct store *s)
{
	u32 below = s->vol.counts.free - s->space.beyond.free;

	return below - min(below, reserved_free(s->space.limit));
}

/* Moves the pages above @leaf, and itself, that lie beyond the limit. Returns how many. */
static int move_path(struct store *s, u64 leaf)
{
	u64 limit = segment_address(&s->vol.geo, s->space.limit), old, homes;
	const struct disk_pointer *pointer = &s->vol.roots[TREE_MAP];
	unsigned int level = DISK_MAP_LEVELS;
	union disk_page *data;
	int moved = 0, r;

	while (level--) {
		u64 index = leaf >> (level * DISK_TREE_SHIFT);

		old = pointer_homes(pointer);
		if (old >= limit) {
			r = tree_relieve(s) ?: tree_touch(s, TREE_MAP, level, index, &data) ?:
			    space_take_low_homes(s, spare_below(s), &homes);
			if (r)
				return r;
			tree_pointer(s, TREE_MAP, level, index)->homes =
				cpu_to_le64(homes | DISK_POINTER_FRESH);
			r = space_free_homes(s, old);
			if (r)
				return r;
			moved++;
		}
		if (!level)
			break;
		r = tree_get(s, TREE_MAP, level, index, &data);
		if (r)
			return r < 0 ? r : -EIO;
		pointer = &data->pointers[(leaf >> ((level - 1) * DISK_TREE_SHIFT)) %
					  DISK_TREE_FANOUT];
	}
	return moved;
}

/* Pairs of homes that the block map uses beyond the limit. */
static u64 homes_beyond(const struct store *s)
{
	u64 zones = zones_in(s->vol.segments) - zones_in(s->space.limit);

	return (u64)s->space.beyond.map * s->vol.geo.segment_homes - s->space.beyond.free_homes -
	       zones * DISK_SPACE_LEVELS;
}

int resize_move_pages(struct store *s)
{
	unsigned int moved = 0;
	bool wrapped = false;
	int r;

	while (s->space.limit < s->vol.segments && homes_beyond(s) &&
	       moved < PAGES_PER_CHECKPOINT) {
		r = map_next_leaf(s, &s->rehome_leaf) ?: move_path(s, s->rehome_leaf);
		if (r == -ENOENT && !wrapped) {
			wrapped = true;
			s->rehome_leaf = 0;
			continue;
		}
		if (r < 0)
			return r == -ENOENT || r == -ENOSPC ? 0 : r;
		moved += r;
		s->rehome_leaf++;
		store_yield(s);
	}
	return 0;
}

/* Leaves zeros for all segments from @segments on, which is what a later growth must find. */
static int truncate_space(struct store *s, u32 segments)
{
	u32 slot = segments % DISK_ZONE_SEGMENTS;
	u64 zone = zones_in(segments) - 1;
	union disk_page *data;
	unsigned int level;
	int r;

	r = tree_write(s) ?: tree_touch(s, TREE_SPACE, 0, zone, &data);
	if (r)
		return r;
	if (slot)
		memset(&data->segments[slot], 0, (DISK_ZONE_SEGMENTS - slot) * sizeof(data->segments[0]));

	for (level = 0; level < DISK_SPACE_LEVELS - 1; level++, zone >>= DISK_TREE_SHIFT) {
		struct disk_pointer *last = tree_pointer(s, TREE_SPACE, level, zone);

		memset(last + 1, 0,
		       (DISK_TREE_FANOUT - 1 - zone % DISK_TREE_FANOUT) * sizeof(*last));
	}
	tree_forget_clean(s);
	return 0;
}

int resize_space(struct store *s, u64 disk_bytes)
{
	struct volume *vol = &s->vol;
	u32 segments = geometry_segments(&vol->geo, disk_bytes);
	struct space_counts change;
	int sign = segments < vol->segments ? -1 : 1, r;

	if (sign < 0) {
		r = truncate_space(s, segments);
		if (r)
			return r;
	}
	change = space_counts_empty(&vol->geo, min(segments, vol->segments),
				    max(segments, vol->segments));
	vol->counts.free += sign * change.free;
	vol->counts.map += sign * change.map;
	vol->counts.free_homes += sign * change.free_homes;
	vol->segments = segments;
	vol->disk_bytes = disk_bytes;
	return 0;
}

/* The physical size */

static void clear_limit(struct store *s)
{
	s->space.limit = s->vol.segments;
	s->space.beyond = (struct space_counts){ };
	s->log.paused = false;
	tasks_wake(s, &s->progress);
	store_changed(s);
}

/* Counts what lies from @segments on. From here on, writes may fill only what lies below. */
static int set_limit(struct store *s, u32 segments)
{
	static const struct disk_space_entry unused;
	const struct geometry *geo = &s->vol.geo;
	struct disk_space_entry entry;
	u32 nr;
	int r;

	s->space.limit = segments;
	s->space.beyond = space_counts_empty(geo, segments, s->vol.segments);
	for (nr = segments; ; nr++) {
		r = space_find(s, &nr, s->vol.segments, DISK_HAS_CONTENT) ?:
		    space_get(s, nr, &entry);
		if (r)
			return r == -ENOENT ? 0 : r;
		space_count(geo, &s->space.beyond, nr, &unused, -1);
		space_count(geo, &s->space.beyond, nr, &entry, 1);
	}
}

/* Segments and homes beyond the limit that still hold something. */
static u64 left_beyond(const struct store *s)
{
	return s->vol.segments - s->space.limit - s->space.beyond.free - s->space.beyond.map +
	       homes_beyond(s);
}

static bool log_is_beyond(const struct store *s)
{
	u32 i;

	for (i = 0; i < s->vol.log_count; i++)
		if (s->vol.log_segments[i] >= s->space.limit)
			return true;
	return false;
}

/* One round of moves and a checkpoint. Returns whether it achieved anything, or an error. */
static int shrink_round(struct store *s, bool hold_writes)
{
	u64 before = left_beyond(s);
	bool had_log = s->vol.log_count;
	int done = 0, r = 0;

	if (s->vol.move_segment >= s->space.limit && spare_below(s))
		r = mover_close(s);
	if (!r && spare_below(s))
		r = done = cleaner_evacuate(s, spare_below(s));
	if (r >= 0 && !done)
		r = done = cleaner_run(s, CLEANER_VICTIMS / 4);
	if (r < 0)
		return r;

	s->log.paused = hold_writes || log_is_beyond(s);
	r = checkpoint_write(s);
	s->log.paused = hold_writes;
	return r ?: done || had_log || left_beyond(s) < before;
}

static bool has_kept_segments(const struct store *s)
{
	return s->vol.counts.free - s->space.beyond.free >= reserved_free(s->space.limit);
}

/* Returns 0 with everything beyond the limit durably empty, and the log paused. */
static int empty_beyond(struct store *s)
{
	unsigned int idle_rounds = 0;
	u64 least = U64_MAX;
	int r;

	for (;;) {
		bool hold_writes = !left_beyond(s) || idle_rounds >= PATIENT_ROUNDS;

		if (s->host->interrupted && s->host->interrupted(s->host))
			return -EINTR;
		r = shrink_round(s, hold_writes);
		if (r < 0)
			return r;
		if (hold_writes && !left_beyond(s) && has_kept_segments(s))
			return 0;

		idle_rounds = left_beyond(s) < least ? 0 : idle_rounds + 1;
		least = min(least, left_beyond(s));
		if (r || !hold_writes)
			continue;
		r = cleaner_retry(s);
		if (r <= 0)
			return r ?: -ENOSPC;
		r = checkpoint_write(s);
		if (r)
			return r;
	}
}

static int shrink(struct store *s, u32 segments, struct store_error *why)
{
	u64 capacity = volume_capacity(&s->vol, segments);
	u64 needed = s->vol.usage.all.bytes + (u64)store_pending_homes(s) * DISK_HOME_BYTES +
		     (u64)s->cache.nr_reserved * volume_group_cost(&s->vol);
	int r;

	if (!capacity || needed > capacity)
		return store_refuse(why, -ENOSPC,
				    "the data would not fit: it takes %llu bytes, and that size has room for %llu",
				    needed, capacity);

	r = set_limit(s, segments) ?: empty_beyond(s);
	if (r == -EINTR)
		return store_refuse(why, r, "interrupted; the size is as before");
	if (r != -ENOSPC)
		return r ? store_refuse(why, -EIO, "cannot read or change the maps (error %d)", r) : 0;
	if (s->space.beyond.stuck)
		return store_refuse(why, -EIO,
				    "damaged records past the new end cannot be moved; overwrite them, or run lzwsetup repair");
	return store_refuse(why, -ENOSPC, "the data would not fit; choose a larger size");
}

static int resize_physical(struct store *s, u64 disk_bytes, struct store_error *why)
{
	u64 segments = geometry_segments(&s->vol.geo, disk_bytes);
	u64 least = segment_address(&s->vol.geo, DISK_MIN_SEGMENTS) + DISK_END_BYTES;
	int r = 0;

	if (disk_bytes > s->host->disk_bytes(s->host))
		return store_refuse(why, -EINVAL, "the disk has only %llu bytes; grow it first",
				    s->host->disk_bytes(s->host));
	if (segments < DISK_MIN_SEGMENTS || segments > DISK_MAX_SEGMENTS)
		return store_refuse(why, -EINVAL, "this volume can span %llu to %llu bytes", least,
				    segment_address(&s->vol.geo, DISK_MAX_SEGMENTS));

	if (segments < s->vol.segments)
		r = shrink(s, segments, why);
	/* Ordering: the new tail goes where a durable checkpoint has nothing. */
	if (!r && checkpoint_resize(s, disk_bytes))
		r = control_check(s, why);
	clear_limit(s);
	return r;
}

int store_resize_physical(struct store *s, u64 disk_bytes, struct store_error *why)
{
	int r;

	/* So that reservations and homes are no longer guesses. */
	r = store_checkpoint(s, why);
	if (r)
		return r;
	store_own(s);
	r = control_check(s, why) ?: resize_physical(s, round_down(disk_bytes, DISK_PAGE_BYTES), why);
	store_disown(s);
	return r;
}
