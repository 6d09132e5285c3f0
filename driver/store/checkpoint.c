// SPDX-License-Identifier: GPL-2.0
/*
 * A checkpoint: the trees as of a point between two frames, and the segments
 * that the log will use from there on. Writes go on meanwhile, into a new
 * overlay and into the segments that the last checkpoint listed; this one
 * lists those again, so a replay from either finds the same frames.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

u32 checkpoint_kept_segments(const struct store *s)
{
	u32 kept = reserved_free(s->vol.segments);

	/* Recompression fills segments before it frees any, so it may not use the cleaner's. */
	if (s->stats.sweep == STORE_SWEEP_RECOMPRESS && s->stats.sweep_state == STORE_SWEEP_RUNNING)
		kept += reserved_for_moves(s->vol.segments) / 2;
	return kept;
}

/* But writes come before recompression. */
static u32 kept_from_log(const struct store *s, u32 log_count)
{
	u32 kept = log_count < 2 ? reserved_free(s->vol.segments) : checkpoint_kept_segments(s);

	return max(kept, s->space.for_homes + reserved_for_moves(s->vol.segments));
}

/* New map pages use up the kept segments, and there may be no garbage to clean for more. */
static int shorten_log(struct store *s)
{
	struct volume *vol = &s->vol;
	int r = 0;

	while (!r && vol->log_count > s->log.at + 1 &&
	       vol->counts.free < kept_from_log(s, vol->log_count - s->log.at - 1))
		r = space_close_segment(s, vol->log_segments[--vol->log_count]);
	return r;
}

/* Fixes the point in the log. Returns how many of its segments lie before that. */
static u32 freeze(struct store *s)
{
	struct volume *next = &s->next;
	/* A paused log gives all its segments back. */
	u32 passed = s->log.paused ? s->vol.log_count : s->log.at;

	log_close(s);
	map_freeze(s);
	*next = s->vol;
	next->generation++;
	next->log_count -= passed;
	memmove(next->log_segments, next->log_segments + passed,
		next->log_count * sizeof(next->log_segments[0]));
	if (!next->log_count)
		next->log_offset = 0;
	return passed;
}

static int apply(struct store *s, u32 passed)
{
	u32 i;
	int r;

	/* Ordering: homes are taken before any is freed, as the last checkpoint names those. */
	r = map_apply_records(s) ?: resize_move_pages(s) ?: map_apply_zeros(s);
	for (i = 0; i < passed && !r; i++)
		r = space_close_segment(s, s->vol.log_segments[i]);
	return r;
}

/* Sets free segments aside for the map pages that writes may need before the next checkpoint. */
static void budget_homes(struct store *s)
{
	const struct volume *vol = &s->vol;
	u32 moves = reserved_for_moves(vol->segments);
	u32 promised = s->map.active.homes - min_t(u64, s->map.active.homes,
						   vol->counts.free_homes);

	s->space.for_homes = min(vol->counts.free - min(vol->counts.free, moves),
				 reserved_for_homes(vol->segments));
	s->space.for_homes = max(s->space.for_homes,
				 DIV_ROUND_UP(promised, vol->geo.segment_homes));
	s->background.home_budget = vol->counts.free_homes +
				    (u64)s->space.for_homes * vol->geo.segment_homes;
}

static u32 log_quota(const struct store *s)
{
	u32 most = log_max_segments(&s->vol.geo, s->vol.segments);

	if (s->space.limit >= s->vol.segments)
		return most;
	/* A shrink needs the free segments for itself. */
	if (s->log.paused)
		return 0;
	return clamp((s->vol.counts.free - s->space.beyond.free) / 4, 2U, most);
}

static int refill_log(struct store *s)
{
	struct volume *next = &s->next;
	u64 before = s->background.home_budget;
	u32 quota = log_quota(s);
	int r = 0;

	/*
	 * Homes that were free may have gone with their emptied segments. Until the
	 * commit, writes must fit both this checkpoint and a replay from the last.
	 */
	budget_homes(s);
	s->background.home_budget = min(before, s->background.home_budget + s->map.frozen.homes);

	while (!r && next->log_count < quota &&
	       s->vol.counts.free > kept_from_log(s, next->log_count))
		r = tree_relieve(s) ?: space_take_segment(s, SPACE_AFTER_CHECKPOINT,
							  &next->log_segments[next->log_count++]);
	return r;
}

/* After a resize: no raw data near the disk's end, and no second tail for a repair to find. */
static int wipe_tails(struct store *s, u32 old_segments)
{
	u64 old_tail = tail_address(&s->next.geo, old_segments);
	int r = volume_wipe_tail(s->host, &s->next, s->cleaner.data, s->next.geo.segment_bytes);

	if (!r && old_segments != s->next.segments)
		r = host_wipe(s->host, old_tail, old_tail + 2 * DISK_PAGE_BYTES, s->pages,
			      2 * DISK_PAGE_BYTES);
	return r ?: host_flush(s->host);
}

static int commit(struct store *s, bool resized)
{
	struct volume *next = &s->next;
	u32 old_segments = next->segments;
	int r;

	/* No use of a volume gets this far, but its disk can start it anywhere. */
	if (!volume_counters_valid(next))
		store_degrade(s, "its counters have run out; copy the data to a new volume");
	r = tree_write(s);
	if (r)
		return r;
	/* Ordering: the frames that the trees point into are written before the commit's flush. */
	while (s->mode == STORE_READ_WRITE && s->log.written < next->next_frame - 1)
		store_sleep(s, &s->progress);
	/* Ordering: flushes never overlap, since a disk may report a lost write to only one. */
	s->flush.held = true;
	while (s->flush.in_flight)
		store_sleep(s, &s->progress);
	if (s->mode != STORE_READ_WRITE)
		return -EIO;

	memcpy(next->roots, s->vol.roots, sizeof(next->roots));
	next->counts = s->vol.counts;
	next->disk_bytes = s->vol.disk_bytes;
	next->segments = s->vol.segments;

	store_unlock(s);
	r = volume_write(s->host, next, resized, s->pages);
	if (!r && resized)
		r = wipe_tails(s, old_segments);
	store_lock(s);

	if (r) {
		s->stats.io_errors++;
		store_degrade(s, "cannot write a checkpoint (error %d)", r);
		return -EIO;
	}
	s->stats.disk_written_bytes += 2 * DISK_PAGE_BYTES;
	s->log.durable = max(s->log.durable, next->next_frame - 1);
	s->flush.held = false;
	flush_advance(s);
	return 0;
}

/* Lets everybody use what the checkpoint has released. */
static void publish(struct store *s, u32 passed)
{
	struct volume *vol = &s->vol;

	vol->generation = s->next.generation;
	vol->log_count = s->next.log_count;
	memcpy(vol->log_segments, s->next.log_segments,
	       vol->log_count * sizeof(vol->log_segments[0]));
	if (s->log.paused)
		vol->log_offset = 0;
	s->log.at = s->log.paused ? 0 : s->log.at - passed;
	s->background.advanced = s->map.frozen.entries || passed || s->space.freed;
	s->space.freed = 0;
	s->space.may_trim = s->host->can_discard;
	s->space.trim_again = s->space.trim_cursor;
	tree_committed(s);
	s->background.untidy |= s->map.frozen.entries || passed;
	overlay_clear(&s->map.frozen, &s->map.pool);
	budget_homes(s);

	s->stats.checkpoints++;
	s->background.requested = false;
	s->background.starved = false;
	s->background.stale_ticks = 0;
	s->background.sequence = s->next.next_sequence;
	s->background.log_given = vol->log_count;
	s->writes.stalled = false;
	tasks_wake(s, &s->progress);
	store_changed(s);
}

static int checkpoint(struct store *s, u64 disk_bytes)
{
	u32 passed;
	int r;

	lockdep_assert_held(&s->owner);
	r = s->mode != STORE_READ_WRITE ? -EROFS : mover_commit(s) ?: shorten_log(s);
	if (r)
		goto fail;

	passed = freeze(s);
	r = apply(s, passed);
	if (!r && disk_bytes)
		r = resize_space(s, disk_bytes);
	r = r ?: refill_log(s) ?: commit(s, disk_bytes);
	if (r)
		goto fail;

	/* Ordering: reads that may have looked up a freed segment end before it is reused. */
	jobs_drain_readers(s);
	publish(s, passed);
	return 0;

fail:
	store_degrade(s, "cannot bring the maps up to date (error %d); run lzwsetup check", r);
	return r;
}

int checkpoint_write(struct store *s)
{
	return checkpoint(s, 0);
}

int checkpoint_resize(struct store *s, u64 disk_bytes)
{
	return checkpoint(s, disk_bytes);
}
