// SPDX-License-Identifier: GPL-2.0
/*
 * The space map, read whole and compared with the block map. It holds nothing
 * that the block map does not imply, so a repair writes it anew. Until then it
 * is the best evidence of what a lost map page held.
 */
#include "userspace/fsck/check/check.h"

/* Reading */

static void check_summary(struct fsck *f, unsigned int level, u64 index,
			  const struct disk_pointer *pointer, const union disk_page *data)
{
	struct disk_pointer right;

	space_summarize(&f->vol.geo, level, data, &right);
	if ((right.has & ~pointer->has) || right.best_gain > pointer->best_gain)
		fsck_problem(f, FSCK_SPACE_MAP,
			     "the summary of space map page %llu of level %u hides some of it",
			     index, level);
}

/* A valid pointer leads to a zone that the volume has. */
static bool walk(struct fsck *f, unsigned int level, u64 index, const struct disk_pointer *pointer,
		 union disk_page *pages, bool complain)
{
	const char *fault = map_page_read(f, TREE_SPACE, level, index, pointer, &pages[level]);
	unsigned int shift = level * DISK_TREE_SHIFT;
	bool whole = true;

	if (fault) {
		if (complain)
			fsck_problem(f, FSCK_SPACE_MAP, "space map page %llu of level %u %s", index,
				     level, fault);
		for (u64 zone = index << shift;
		     zone >> shift == index && zone < zones_in(f->vol.segments); zone++)
			f->zone_lost[zone] = true;
		return false;
	}

	if (complain)
		check_summary(f, level, index, pointer, &pages[level]);
	for (unsigned int i = 0; !level && i < DISK_ZONE_SEGMENTS; i++)
		segment_get(f, index << DISK_ZONE_SHIFT | i)->stored = pages[0].segments[i];
	for (unsigned int i = 0; level && i < DISK_TREE_FANOUT; i++)
		if (pages[level].pointers[i].homes)
			whole &= walk(f, level - 1, index << DISK_TREE_SHIFT | i,
				      &pages[level].pointers[i], pages, complain);
	return whole;
}

bool space_map_read(struct fsck *f, const struct disk_pointer *root, bool complain)
{
	for (u32 zone = 0; zone < zones_in(f->vol.segments); zone++) {
		f->zone_lost[zone] = !root;
		for (unsigned int i = 0; f->zones[zone] && i < DISK_ZONE_SEGMENTS; i++)
			f->zones[zone][i].stored = (struct disk_space_entry){ };
	}
	if (!root || !root->homes)
		return root;
	return walk(f, DISK_SPACE_LEVELS - 1, 0, root, (void *)f->buffer, complain);
}

/* Follows the path to the first segment that f->vol lacks, and looks at all that comes after. */
static bool root_reaches_further(struct fsck *f, u64 address)
{
	const u32 end = f->vol.segments, zone = end >> DISK_ZONE_SHIFT;
	const union disk_page *page = f->page;

	fsck_read(f, address, DISK_PAGE_BYTES, f->page);
	for (unsigned int level = DISK_SPACE_LEVELS - 1; level--;) {
		u64 index = zone >> (level * DISK_TREE_SHIFT);
		struct disk_pointer next = page->pointers[index % DISK_TREE_FANOUT];

		/* Nothing vouches for the root, but a page's homes follow from its number. */
		for (u64 i = index + 1; i % DISK_TREE_FANOUT; i++) {
			const struct disk_pointer *later = &page->pointers[i % DISK_TREE_FANOUT];

			if (pointer_homes(later) == space_page_homes(&f->vol.geo, level, i) &&
			    (later->has & DISK_HAS_CONTENT))
				return true;
		}
		if (pointer_homes(&next) != space_page_homes(&f->vol.geo, level, index) ||
		    fsck_read(f, pointer_address(&next), DISK_PAGE_BYTES, f->page) ||
		    page_checksum(&f->vol.geo, page_key(TREE_SPACE, level, index), page) != next.checksum)
			return false;
	}
	for (u32 i = end % DISK_ZONE_SEGMENTS; i < DISK_ZONE_SEGMENTS; i++)
		if (page->segments[i].state > DISK_SEGMENT_UNTRIMMED)
			return true;
	return false;
}

/* One root may be older than a shrink, so it takes both. */
bool space_map_exceeds_disk(struct fsck *f)
{
	u64 homes = space_page_homes(&f->vol.geo, DISK_SPACE_LEVELS - 1, 0);

	return root_reaches_further(f, homes) && root_reaches_further(f, homes + DISK_PAGE_BYTES);
}

/* Auditing */

static void miscounted(struct fsck *f, const char *what)
{
	fsck_problem(f, FSCK_CHECKPOINT, "the checkpoint %s", what);
	f->miscounted = true;
}

static void name_open(struct fsck *f, u32 segment_nr)
{
	struct segment *segment = segment_get(f, segment_nr);

	if (segment->open)
		miscounted(f, "names a segment twice");
	segment->open = true;
}

static bool homes_agree(const struct fsck *f, u32 segment_nr, const struct segment *segment)
{
	for (u32 pair = 0; pair < 128; pair++) {
		bool usable = pair < f->vol.geo.segment_homes &&
			      (segment_nr % DISK_ZONE_SEGMENTS || pair >= DISK_SPACE_LEVELS);
		bool used = has_pair(segment->tree_homes, pair);

		/* Below a lost page there may be more. */
		if (stored_has_pair(segment, pair) != used &&
		    (used || !usable || !f->lost_pages.count))
			return false;
	}
	return true;
}

static bool state_agrees(const struct fsck *f, u32 segment_nr, const struct segment *segment)
{
	const struct disk_space_entry *stored = &segment->stored;
	bool homes = stored_has_homes(segment);

	switch (space_state(segment_nr, stored)) {
	case DISK_SEGMENT_OPEN:
		return segment->open && !homes;
	case DISK_SEGMENT_DATA:
	case DISK_SEGMENT_STUCK:
		return !segment->open && !homes && stored->live_bytes;
	case DISK_SEGMENT_MAP:
		return !segment->open && !stored->live_bytes &&
		       (homes || !(segment_nr % DISK_ZONE_SEGMENTS));
	default:
		return !segment->open && !homes && !stored->live_bytes &&
		       le64_to_cpu(stored->generation) <= f->vol.generation;
	}
}

/* Below a lost page there may be more. */
static bool sum_agrees(const struct fsck *f, u64 stored, u64 found)
{
	return stored == found || (stored > found && f->lost_pages.count);
}

/* Returns whether the space map is right about the segment, as far as can be told. */
static bool audit_segment(struct fsck *f, u32 segment_nr)
{
	const struct segment *segment = segment_peek(f, segment_nr);
	u32 live = le32_to_cpu(segment->stored.live_bytes);

	if (segment_nr >= f->vol.segments) {
		if (!memchr_inv(&segment->stored, 0, sizeof(segment->stored)))
			return true;
		fsck_problem(f, FSCK_SPACE_MAP, "the space map has segment %u, past the disk's end",
			     segment_nr);
	} else if (!sum_agrees(f, live, segment->tree_cost)) {
		fsck_problem(f, FSCK_SPACE_MAP,
			     "segment %u has %llu live bytes, and the space map says %u",
			     segment_nr, segment->tree_cost, live);
	} else if (!sum_agrees(f, stored_named_bytes(segment), segment->tree_bytes)) {
		fsck_problem(f, FSCK_SPACE_MAP, "the space map miscounts the grains in segment %u",
			     segment_nr);
	} else if (!homes_agree(f, segment_nr, segment)) {
		fsck_problem(f, FSCK_SPACE_MAP,
			     "the space map is wrong about the map pages in segment %u",
			     segment_nr);
	} else if (!state_agrees(f, segment_nr, segment)) {
		fsck_problem(f, FSCK_SPACE_MAP, "the space map gives segment %u the wrong state",
			     segment_nr);
	} else {
		return true;
	}
	return false;
}

static void audit_totals(struct fsck *f, const struct space_counts *counts, bool counted)
{
	const struct space_counts *stored = &f->vol.counts;

	if (counted && (counts->free != stored->free || counts->map != stored->map ||
			counts->stuck != stored->stuck || counts->free_homes != stored->free_homes))
		miscounted(f, "miscounts the segments");
	if (!f->lost_pages.count && memcmp(&f->tree_usage, &f->vol.usage, sizeof(f->tree_usage)))
		miscounted(f, "miscounts the data held");
}

void space_map_audit(struct fsck *f)
{
	static const struct disk_space_entry unused;
	const struct volume *vol = &f->vol;
	struct space_counts counts = space_counts_empty(&vol->geo, 0, vol->segments);
	bool counted = true;

	for (u32 i = 0; i < vol->log_count; i++)
		name_open(f, vol->log_segments[i]);
	if (vol->move_segment != DISK_NO_SEGMENT)
		name_open(f, vol->move_segment);

	for (u32 zone = 0; zone < zones_in(vol->segments); zone++) {
		bool right = !f->zone_lost[zone];

		for (u32 i = 0; !f->zone_lost[zone] && f->zones[zone] && i < DISK_ZONE_SEGMENTS;
		     i++) {
			u32 nr = zone << DISK_ZONE_SHIFT | i;

			right &= audit_segment(f, nr);
			space_count(&vol->geo, &counts, nr, &unused, -1);
			space_count(&vol->geo, &counts, nr, &segment_peek(f, nr)->stored, 1);
		}
		/* A leaf that is wrong about one segment is no evidence about the others. */
		f->zone_lost[zone] = !right;
		counted &= right;
	}
	audit_totals(f, &counts, counted);
}
