// SPDX-License-Identifier: GPL-2.0
/*
 * The cleaner. It copies the live records out of a data segment, without
 * decompressing them. A record is live if the tree points at it, so the cleaner
 * trusts nothing in the segment: after damage it searches on, byte by byte.
 *
 * A segment in which it cannot find or verify every live byte becomes stuck. It
 * stays as it is, counts as no room, and is tried again later. So a fault of the
 * disk costs no data, and no free segment goes into a move that frees none.
 */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/format/walk.h"
#include "driver/store/upkeep/upkeep.h"

/* Below this gain a segment may not pay for its padding; see reserved_segments(). */
#define MIN_GAIN	3
#define TIDY_GAIN	128

/* The segment lies a page into the owner's buffer. Its live records are packed at the start. */
struct scan {
	struct segment_walk walk;
	u64 next_sequence;	/* no true entry has this one or a later */
	u32 missing;		/* live bytes that are not accounted for yet */
	u32 gathered;
	bool move_damaged;
	bool unreadable;	/* some of the segment, or of the map */
};

static bool is_plausible(const struct scan *scan, const struct disk_entry *entry)
{
	return entry && le64_to_cpu(entry->sequence) < scan->next_sequence;
}

/* A bit for each of the @entries of its cluster that names the entry that the walk has found. */
static u32 live_grains(struct upkeep *u, struct scan *scan, struct grain_range cluster,
		       struct disk_map_entry *entries)
{
	const struct disk_entry *entry = scan->walk.entry;
	u32 live = 0, i;
	int r;

	if (entry_has(entry->descriptor, DISK_ENTRY_RANGE))
		return 0;
	r = tree_try_read(u->trees, map_query(cluster.first, cluster.count, entries));
	scan->unreadable |= r == -EIO;
	for (i = 0; !r && i < cluster.count; i++)
		if (mapped_address(&entries[i]) == scan->walk.address + scan->walk.at &&
		    mapped_bytes(&entries[i]) == entry_bytes(entry->descriptor))
			live |= BIT(i);
	return live ? live & mover_candidates(&u->rt->geo, entry) : 0;
}

static void count_found(struct scan *scan, const struct disk_map_entry *entries, u32 live)
{
	for (; live; live &= live - 1)
		if (begins_record(entries, __ffs(live)))
			scan->missing -= min(scan->missing,
					     record_cost(scan->walk.geo,
							 mapped_bytes(&entries[__ffs(live)])));
}

/* Deals with what looks like an entry. */
static void scan_entry(struct upkeep *u, struct scan *scan)
{
	const struct disk_entry *entry = scan->walk.entry;
	struct grain_range cluster = cluster_of(&u->rt->geo, entry_grain(entry->descriptor));
	struct disk_entry *copy = (void *)(u->buffer + MOVER_OFFSET + scan->gathered);
	struct disk_map_entry entries[DISK_CLUSTER_GRAINS];
	u32 live = live_grains(u, scan, cluster, entries);
	u32 bytes = entry_bytes(entry->descriptor), first;

	if (!live) {
		if (entry_intact(&u->rt->geo, entry))
			walk_over_entry(&scan->walk);
		return;
	}
	walk_over_entry(&scan->walk);

	/* The checkpoint that frees this segment takes in the newer copies too. */
	if (!(live & ~map_overlaid(u->map, cluster))) {
		count_found(scan, entries, live);
		return;
	}
	first = __ffs(live);
	if (!record_matches(&u->rt->geo, entry, cluster.first + first, &entries[first])) {
		runtime_report_grain(u->rt, cluster.first + first, &entries[first],
				     scan->unreadable ? -EIO : -EBADMSG);
		if (!scan->move_damaged)
			return;
	}
	count_found(scan, entries, live);
	memmove(copy, entry, bytes);
	/* The mover knows a record's entries by this, even if the header is damaged. */
	copy->checksum = entries[first].checksum;
	scan->gathered += bytes;
}

/* Loads the leaves of the records from the walk's last find on. Returns where it stopped. */
static u32 load_ahead(struct upkeep *u, const struct scan *scan)
{
	struct segment_walk walk = scan->walk;
	bool room = true;

	do {
		if (!is_plausible(scan, walk.entry))
			continue;
		walk_over_entry(&walk);
		if (!entry_has(walk.entry->descriptor, DISK_ENTRY_RANGE))
			room = tree_want_leaf(u->trees, TREE_MAP,
					      map_leaf(entry_grain(walk.entry->descriptor)));
	} while (room && walk_next(&walk));
	tree_load_wanted(u->trees);
	return walk.next;
}

static void scan_segment(struct upkeep *u, u32 segment_nr, const struct disk_space_entry *entry,
			 struct scan *scan)
{
	u8 *data = u->buffer + DISK_PAGE_BYTES;
	u32 ahead = 0;

	*scan = (struct scan){
		.walk = walk_start(&u->rt->geo, data, segment_nr),
		.missing = le32_to_cpu(entry->live_bytes),
		.unreadable = disk_read_segment(u->rt, segment_nr, data),
	};
	/* What reads without an error and is wrong twice is moved as it is: still an error. */
	scan->move_damaged = entry->retried && !scan->unreadable;
	mutex_lock(&u->ledger->lock);
	scan->next_sequence = u->ledger->vol.next_sequence;
	mutex_unlock(&u->ledger->lock);

	while (scan->missing && walk_next(&scan->walk)) {
		if (!is_plausible(scan, scan->walk.entry))
			continue;
		if (scan->walk.at >= ahead)
			ahead = load_ahead(u, scan);
		scan_entry(u, scan);
		cond_resched();
	}
}

/*
 * Takes at most one segment. Returns the bytes moved; -EBADMSG if the segment is
 * now stuck; -EAGAIN if there is no room.
 */
static int clean(struct upkeep *u, u32 segment_nr)
{
	struct disk_space_entry entry;
	struct scan scan;
	int r;

	r = space_get(u->space, segment_nr, &entry);
	if (r)
		return r;
	if (space_free_now(u->space) <= u->space->for_homes &&
	    !mover_has_room(u, le32_to_cpu(entry.live_bytes)))
		return -EAGAIN;

	do {
		scan_segment(u, segment_nr, &entry, &scan);
	} while (scan.missing && scan.unreadable && entry.state != DISK_SEGMENT_STUCK &&
		 reread_wait(u, &u->cleaner.waited_ticks));
	if (!scan.unreadable)
		u->cleaner.waited_ticks = 0;

	if (!scan.missing && entry.live_bytes &&
	    MOVER_OFFSET + scan.gathered <= u->rt->geo.segment_bytes) {
		runtime_count(u->rt, COUNT_CLEANED_SEGMENTS, 1);
		return mover_write(u, u->buffer, scan.gathered, NULL) ?: scan.gathered;
	}
	runtime_report(u->rt, STORE_DAMAGE, "segment %u has %u live bytes that cannot be %s",
		       segment_nr, scan.missing, scan.unreadable ? "read" : "moved");
	entry.state = DISK_SEGMENT_STUCK;
	entry.retried |= !scan.unreadable;
	return tree_limit_dirty(u->trees) ?: space_set(u->space, segment_nr, &entry) ?: -EBADMSG;
}

static int clean_victims(struct upkeep *u, u32 goal)
{
	const struct geometry *geo = &u->rt->geo;
	u64 goal_bytes = (u64)goal * geo->segment_bytes, won = 0;
	unsigned int done;
	int r;

	for (done = 0; done < u->cleaner.nr_victims; done++) {
		/* Writers that stand still are served sooner, but each round costs a checkpoint. */
		if (won >= goal_bytes || (won >= goal_bytes * 3 / 4 && checkpoint_is_awaited(u)))
			break;
		r = clean(u, u->cleaner.victims[done].segment_nr);
		if (r == -EAGAIN)
			break;
		if (r == -EBADMSG)
			continue;
		if (r < 0)
			return r;
		won += geo->segment_capacity - min_t(u32, r, geo->segment_capacity);
	}
	return done;
}

int cleaner_run(struct upkeep *u, u32 goal)
{
	return victims_choose(u, MIN_GAIN) ?: clean_victims(u, goal);
}

int cleaner_tidy(struct upkeep *u)
{
	return victims_choose(u, TIDY_GAIN) ?: clean_victims(u, CLEANER_VICTIMS / 8);
}

int cleaner_evacuate(struct upkeep *u, u32 most)
{
	struct space_map *space = u->space;
	u32 floor = space_free_now(space) - min(most, space_free_now(space));
	u32 segment_nr = u->ledger->limit;
	struct disk_space_entry entry;
	int done = 0, r = 0;

	floor = max(floor, space->for_homes);
	for (; !r && done < CLEANER_VICTIMS && space_free_now(space) > floor; segment_nr++) {
		r = space_find(space, &segment_nr, u->ledger->vol.segments, DISK_HAS_CONTENT) ?:
		    space_get(space, segment_nr, &entry);
		if (r || space_state(segment_nr, &entry) != DISK_SEGMENT_DATA)
			continue;
		r = clean(u, segment_nr);
		r = r == -EBADMSG ? 0 : min(r, 0);
		done += !r;
	}
	return r && r != -ENOENT && r != -EAGAIN ? r : done;
}

static bool should_break_off(struct upkeep *u, bool was_awaited)
{
	bool stopping;

	mutex_lock(&u->ledger->lock);
	stopping = u->stopping;
	mutex_unlock(&u->ledger->lock);
	return stopping || (!was_awaited && checkpoint_is_awaited(u));
}

int cleaner_retry(struct upkeep *u)
{
	const struct volume *vol = &u->ledger->vol;
	u32 tries = min_t(u32, vol->counts.stuck, CLEANER_VICTIMS);
	u32 *segment_nr = &u->cleaner.stuck_cursor;
	bool awaited = checkpoint_is_awaited(u);
	int done = 0, r = 0;

	for (; !r && tries--; ++*segment_nr) {
		r = space_find(u->space, segment_nr, vol->segments, DISK_HAS_STUCK);
		if (r == -ENOENT) {
			*segment_nr = 0;
			r = space_find(u->space, segment_nr, vol->segments, DISK_HAS_STUCK);
		}
		r = r ?: clean(u, *segment_nr);
		done += r >= 0;
		r = r == -EBADMSG ? 0 : min(r, 0);
		/* A bad sector can take seconds to fail. */
		if (should_break_off(u, awaited))
			tries = 0;
	}
	return r && r != -ENOENT && r != -EAGAIN ? r : done;
}
