// SPDX-License-Identifier: GPL-2.0
/*
 * A checkpoint: the trees as of a point between two frames, and the segments
 * that the log will use from there on. Writes go on meanwhile, into a new
 * overlay and into the segments that the last checkpoint listed; this one
 * lists those again, so a replay from either finds the same frames.
 */
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

bool checkpoint_is_awaited(struct upkeep *u)
{
	bool awaited;

	mutex_lock(&u->ledger->lock);
	awaited = u->log->checkpoint_awaited;
	mutex_unlock(&u->ledger->lock);
	return awaited;
}

static u32 kept_from_log(const struct upkeep *u)
{
	u32 segments = u->ledger->vol.segments;

	return max(reserved_free(segments), u->space->for_homes + reserved_for_moves(segments));
}

/* 1. Freeze */

/* New map pages use up the kept segments, and there may be no garbage to clean for more. */
static int shorten_log(struct upkeep *u)
{
	struct volume *vol = &u->ledger->vol;
	bool too_long;
	int r = 0;

	do {
		mutex_lock(&u->ledger->lock);
		too_long = vol->log_count > u->log->at + 1 &&
			   vol->counts.free < kept_from_log(u);
		vol->log_count -= too_long;
		mutex_unlock(&u->ledger->lock);
		if (too_long)
			r = space_close_segment(u->space, vol->log_segments[vol->log_count]);
	} while (too_long && !r);
	return r;
}

/* Fixes the point in the log. Returns how many of its segments lie before that. */
static u32 freeze(struct upkeep *u)
{
	struct volume *next = &u->next;
	u32 passed;

	map_lock_all(u->map);
	log_close(u->log);
	map_freeze(u->map);
	*next = u->ledger->vol;
	/* A paused log gives all its segments back. */
	passed = u->log->paused ? next->log_count : u->log->at;
	map_unlock_all(u->map);

	next->generation++;
	next->log_count -= passed;
	memmove(next->log_segments, next->log_segments + passed,
		next->log_count * sizeof(next->log_segments[0]));
	if (!next->log_count)
		next->log_offset = 0;
	return passed;
}

/* 2. Fold */

static int move_pages(struct upkeep *u, const struct checkpoint_steps *steps)
{
	return steps && steps->move_pages ? steps->move_pages(u) : 0;
}

static int fold(struct upkeep *u, u32 passed, const struct checkpoint_steps *steps)
{
	u32 unlink_room = unlink_batch_room(&u->rt->geo);
	struct live_batch live = {
		.space = u->space,
		.changes = (struct live_change *)(u->buffer + unlink_room * sizeof(u32)),
		.room = (u->ends - u->buffer - unlink_room * sizeof(u32)) / sizeof(struct live_change),
	};
	struct unlink_batch unlinks = {
		.map = u->map,
		.live = &live,
		.usage = &u->next.usage,
		.numbers = (u32 *)u->buffer,
		.room = unlink_room,
	};
	u32 i;
	int r;

	/* Ordering: homes are taken before any is freed, as the last checkpoint names those. */
	r = fold_records(u->map, &unlinks) ?: move_pages(u, steps) ?: fold_zeros(u->map, &unlinks);
	r = r ?: unlink_apply(&unlinks) ?: live_apply(&live);
	for (i = 0; i < passed && !r; i++)
		r = space_close_segment(u->space, u->ledger->vol.log_segments[i]);
	return r;
}

/* 3. Give the log new segments */

/*
 * Sets free segments aside for the map pages that writes may need before the next
 * checkpoint, and returns how many pairs that makes. Needs the ledger's lock.
 */
static u64 budget_homes(struct upkeep *u)
{
	const struct volume *vol = &u->ledger->vol;
	u32 moves = reserved_for_moves(vol->segments), homes = u->ledger->active.homes;
	u32 promised = homes - min_t(u64, homes, vol->counts.free_homes);
	struct space_map *space = u->space;

	space->for_homes = min(vol->counts.free - min(vol->counts.free, moves),
			       reserved_for_homes(vol->segments));
	space->for_homes = max(space->for_homes, DIV_ROUND_UP(promised, vol->geo.segment_homes));
	return vol->counts.free_homes + (u64)space->for_homes * vol->geo.segment_homes;
}

static u32 log_quota(const struct upkeep *u)
{
	const struct volume *vol = &u->ledger->vol;
	u32 most = log_max_segments(&vol->geo, vol->segments);

	if (u->ledger->limit >= vol->segments)
		return most;
	/* A shrink needs the free segments for itself. */
	if (u->log->paused)
		return 0;
	return clamp((vol->counts.free - u->space->beyond.free) / 4, 2U, most);
}

static int refill_log(struct upkeep *u)
{
	struct ledger *ledger = u->ledger;
	struct volume *next = &u->next;
	u32 quota = log_quota(u);
	int r = 0;

	/*
	 * Homes that were free may have gone with their emptied segments. Until the
	 * commit, writes must fit both this checkpoint and a replay from the last.
	 */
	mutex_lock(&ledger->lock);
	ledger->home_budget = min(budget_homes(u) + ledger->frozen.homes, ledger->home_budget);
	mutex_unlock(&ledger->lock);

	while (!r && next->log_count < quota &&
	       ledger->vol.counts.free > kept_from_log(u))
		r = tree_limit_dirty(u->trees) ?:
		    space_take_segment(u->space, SPACE_AFTER_CHECKPOINT,
				       &next->log_segments[next->log_count++]);
	return r;
}

/* 4. Commit */

/* Under the ledger's lock, which it drops meanwhile. */
static void wait_for_log(struct upkeep *u)
{
	struct wait_point wait;

	wait_on(&wait, &u->log->synced);
	mutex_unlock(&u->ledger->lock);
	thread_wait(u->rt, &wait);
	mutex_lock(&u->ledger->lock);
}

static void hold_log_flushes(struct upkeep *u)
{
	struct log *log = u->log;

	mutex_lock(&u->ledger->lock);
	/* Ordering: the frames that the trees point into are written before the commit's flush. */
	while (runtime_writable(u->rt) && log->written < u->next.next_frame - 1)
		wait_for_log(u);
	/* Ordering: flushes never overlap, since a disk may report a lost write to only one. */
	log->sync_held = true;
	while (log->syncing)
		wait_for_log(u);
	mutex_unlock(&u->ledger->lock);
}

static void release_log_flushes(struct upkeep *u)
{
	struct log *log = u->log;

	mutex_lock(&u->ledger->lock);
	log->durable = max(log->durable, u->next.next_frame - 1);
	log->sync_held = false;
	wait_list_wake(u->rt, &log->synced, 0);
	mutex_unlock(&u->ledger->lock);
}

/* After a resize: no raw data near the disk's end, and no second tail for a repair to find. */
static int wipe_tails(struct upkeep *u, u32 old_segments)
{
	struct store_host *host = &u->rt->persistent_host;
	u64 old_tail = tail_address(&u->next.geo, old_segments);
	int r = volume_wipe_tail(host, &u->next, u->buffer, u->next.geo.segment_bytes);

	if (!r && old_segments != u->next.segments)
		r = host_wipe(host, old_tail, old_tail + 2 * DISK_PAGE_BYTES, u->ends,
			      2 * DISK_PAGE_BYTES);
	return r ?: host_flush(host);
}

static int commit(struct upkeep *u, bool resized, u32 version)
{
	const struct volume *vol = &u->ledger->vol;
	struct volume *next = &u->next;
	u32 old_segments = next->segments;
	int r;

	/* No use of a volume gets this far, but its disk can start it anywhere. */
	if (!volume_counters_valid(next))
		runtime_degrade(u->rt, "its counters have run out; copy the data to a new volume");
	r = tree_write(u->trees);
	if (r)
		return r;
	hold_log_flushes(u);
	if (!runtime_writable(u->rt))
		return -EROFS;

	memcpy(next->roots, u->trees->pages.roots, sizeof(next->roots));
	next->counts = vol->counts;
	next->disk_bytes = vol->disk_bytes;
	next->segments = vol->segments;
	if (version)
		next->super.version = cpu_to_le32(version);
	r = volume_write(&u->rt->persistent_host, next, resized || version, u->ends);
	if (!r && resized)
		r = wipe_tails(u, old_segments);
	if (!r)
		release_log_flushes(u);
	return r;
}

/* 5. Let everybody use what the checkpoint has released */

static void publish_log(struct upkeep *u, u32 passed)
{
	struct volume *vol = &u->ledger->vol;
	struct log *log = u->log;

	vol->log_count = u->next.log_count;
	memcpy(vol->log_segments, u->next.log_segments,
	       vol->log_count * sizeof(vol->log_segments[0]));
	if (log->paused)
		vol->log_offset = 0;
	log->at = log->paused ? 0 : log->at - passed;
	log->segments_given = vol->log_count;
	log->checkpoint_sequence = u->next.next_sequence;
	log->checkpoint_awaited = false;
	log->awaits_epoch = false;
	log->starved = u->cleaner.gave_up && !u->advanced &&
		       vol->counts.free <= reserved_free(vol->segments);
	wait_list_wake(u->rt, &log->room, 0);
}

static void publish(struct upkeep *u, u32 passed)
{
	struct ledger *ledger = u->ledger;

	tree_committed(u->trees);
	u->advanced = ledger->frozen.entries || passed || u->space->freed;
	u->cleaner.untidy |= ledger->frozen.entries || passed;
	u->cleaner.untidy |= u->repacked;
	u->repacked = false;
	u->trees->summarizes_map = volume_packs(&u->next);
	WRITE_ONCE(u->rt->shares, volume_shares(&u->next));
	u->space->freed = 0;
	u->trimmer.wanted = u->rt->host->can_discard;
	u->trimmer.again = u->trimmer.cursor;
	runtime_count(u->rt, COUNT_CHECKPOINTS, 1);

	map_lock_all(u->map);
	map_drop_frozen(u->map);
	ledger->vol.super.version = u->next.super.version;
	ledger->vol.generation = u->next.generation;
	ledger->home_budget = budget_homes(u);
	ledger->tree_links = u->next.usage.links.grains;
	u->stale_ticks = 0;
	publish_log(u, passed);
	ledger_changed(ledger);
	map_unlock_all(u->map);
}

int checkpoint_write(struct upkeep *u, const struct checkpoint_steps *steps)
{
	bool resizes = steps && steps->resize;
	u32 passed;
	int r;

	r = runtime_writable(u->rt) ? shorten_log(u) : -EROFS;
	if (r)
		goto fail;

	passed = freeze(u);
	r = fold(u, passed, steps);
	if (!r && resizes)
		r = steps->resize(u, steps->disk_bytes);
	r = r ?: refill_log(u) ?: commit(u, resizes, steps ? steps->version : 0);
	if (r)
		goto fail;

	/* Ordering: reads that may have looked up a freed segment end before it is reused. */
	datapath_drain_fetchers(u->path);
	publish(u, passed);
	return 0;

fail:
	runtime_degrade(u->rt, "cannot bring the maps up to date (error %d); run lzwsetup check", r);
	return r;
}
