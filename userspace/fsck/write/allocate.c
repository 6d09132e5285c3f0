// SPDX-License-Identifier: GPL-2.0
/*
 * Room for the repaired block map. A new page goes where nothing lies that the
 * volume as it is needs, and, as long as there is such a place, where nothing
 * lies that a second repair would learn from.
 */
#include "userspace/fsck/write/write.h"

enum tier {
	TIER_SPARE_PAIRS,
	TIER_FREE_SEGMENTS,
	TIER_LOST_PAIRS,
	TIER_DEAD_SEGMENTS,
	TIERS
};

static bool segment_is_usable(const struct fsck *f, u32 segment_nr, enum tier tier)
{
	const struct segment *segment = segment_peek(f, segment_nr);
	const struct disk_space_entry *stored = &segment->stored;
	bool known = segment_known(f, segment_nr);

	if (segment->live_bytes)
		return false;
	if (segment_holds_map(f, segment_nr) || any_homes(segment->new_homes))
		return true;
	if (segment->tree_bytes || segment->open || segment_nr == f->newest_segment)
		return false;
	if (known && stored->state == DISK_SEGMENT_MAP)
		return true;
	if (known ? stored->state <= DISK_SEGMENT_UNTRIMMED : !segment->has_frames)
		return tier >= TIER_FREE_SEGMENTS;
	return tier == TIER_DEAD_SEGMENTS;
}

static bool pair_is_usable(const struct fsck *f, u32 segment_nr, u32 pair, enum tier tier)
{
	const struct segment *segment = segment_peek(f, segment_nr);

	if ((!(segment_nr % DISK_ZONE_SEGMENTS) && pair < DISK_SPACE_LEVELS) ||
	    has_pair(segment->tree_homes, pair) || has_pair(segment->new_homes, pair))
		return false;
	return tier >= TIER_LOST_PAIRS ||
	       !(stored_has_pair(segment, pair) || has_pair(segment->lost_homes, pair));
}

u64 homes_allocate(struct fsck *f, struct homes_cursor *at)
{
	const struct geometry *geo = &f->vol.geo;

	for (; at->tier < TIERS; at->tier++, at->segment_nr = 0) {
		for (; at->segment_nr < f->vol.segments; at->segment_nr++, at->pair = 0) {
			if (!segment_is_usable(f, at->segment_nr, at->tier))
				continue;
			/* A full volume cannot spare its free segments. */
			if (at->tier == TIER_FREE_SEGMENTS && !at->pair &&
			    !segment_holds_map(f, at->segment_nr) &&
			    !any_homes(segment_peek(f, at->segment_nr)->new_homes) &&
			    at->free_segments-- <= LEAST_FREE_SEGMENTS) {
				at->free_segments++;
				continue;
			}
			for (; at->pair < geo->segment_homes; at->pair++) {
				if (!pair_is_usable(f, at->segment_nr, at->pair, at->tier))
					continue;
				set_pair(segment_get(f, at->segment_nr)->new_homes, at->pair);
				return segment_address(geo, at->segment_nr) +
				       at->pair++ * DISK_HOME_BYTES;
			}
		}
	}
	fsck_fail(f, -ENOSPC,
		  "the volume has no room for a new block map; save what can be read with 'lzwsetup export --keep-going'");
	return DISK_END_BYTES;
}

struct homes_cursor homes_begin(const struct fsck *f)
{
	struct homes_cursor at = { };

	for (u32 nr = 0; nr < f->vol.segments; nr++)
		at.free_segments += !segment_holds_map(f, nr) && !segment_peek(f, nr)->live_bytes;
	return at;
}
