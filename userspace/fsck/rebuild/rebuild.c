// SPDX-License-Identifier: GPL-2.0
/* Rebuilds lost pages: gathers, drafts, proves, and marks what is not proved. */
#include "userspace/fsck/rebuild/internal.h"

/* Leaves that may be made only to say that their zeros are in doubt. */
#define MAX_BLANK_LEAVES	16384
#define BLANK_SHARE		64	/* and they take no more of the disk than 1 in this */

/* Reads the space map from one of its root's fixed homes. Returns its age, or 0. */
static u64 try_space_root(struct fsck *f, unsigned int home, struct disk_pointer *root)
{
	const unsigned int level = DISK_SPACE_LEVELS - 1;
	u64 generation = 1;

	*root = (struct disk_pointer){
		.homes = cpu_to_le64(space_page_homes(&f->vol.geo, level, 0) |
				     (home ? DISK_POINTER_SECOND : 0)),
	};
	/* Nothing vouches for the root, but it must vouch for all below it. */
	if (fsck_read(f, pointer_address(root), DISK_PAGE_BYTES, f->page) ||
	    !f->page->pointers[0].homes)
		return 0;
	root->checksum = page_checksum(&f->vol.geo, page_key(TREE_SPACE, level, 0), f->page);
	if (!space_map_read(f, root, false))
		return 0;

	for (u32 nr = 0; nr < f->vol.segments; nr++)
		generation = max(generation, le64_to_cpu(segment_peek(f, nr)->stored.generation));
	return generation < DISK_MAX_COUNTER / 4 ? generation : 0;
}

/*
 * Loads the newer space map. One alone will not do, for the newer may be the
 * one that is gone. Returns how many of @roots may be the newer: none, the
 * first, or both. Both have the same segments in use then.
 */
static unsigned int find_space_map(struct fsck *f, struct disk_pointer roots[2])
{
	u64 first = try_space_root(f, 0, &roots[0]), second = try_space_root(f, 1, &roots[1]);

	if (!first || !second) {
		space_map_read(f, NULL, false);
		return 0;
	}
	if (second > first)
		roots[0] = roots[1];
	space_map_read(f, &roots[0], false);
	f->last_generation = max(f->last_generation, max(first, second));
	return first == second ? 2 : 1;
}

static u64 draft_and_prove(struct rebuild *r)
{
	drafts_make(r);
	return drafts_prove(r);
}

static void draft_without_checkpoint(struct rebuild *r)
{
	struct fsck *f = r->f;
	struct disk_pointer roots[2];
	unsigned int count = find_space_map(f, roots);
	u64 doubts;

	gather_entries(r);
	/* Nothing then tells whether the last frame that is there was the last. */
	f->report->may_be_stale |= !count && r->frames.count;

	doubts = draft_and_prove(r);
	if (doubts && count == 2) {
		space_map_read(f, &roots[1], false);
		if (draft_and_prove(r) > doubts) {
			space_map_read(f, &roots[0], false);
			draft_and_prove(r);
		}
	}
	if (count && r->records_missing) {
		r->unbroken_from = U64_MAX;
		draft_and_prove(r);
	}
}

static u64 lost_leaves_end(const struct fsck *f, const struct lost_page *lost)
{
	return clamp(map_leaf(volume_grains(f) - 1) + 1, lost->first_leaf,
		     lost->first_leaf + lost->leaves);
}

/* Records are missing, and may be those of leaves that nothing was found for. */
static void add_blank_drafts(struct rebuild *r)
{
	struct fsck *f = r->f;
	u64 most = min_t(u64, f->vol.disk_bytes / DISK_HOME_BYTES / BLANK_SHARE, MAX_BLANK_LEAVES);
	size_t found = r->drafts.count, at = 0;
	u64 leaves = 0;

	array_for_each(lost, &f->lost_pages)
		leaves += lost_leaves_end(f, lost) - lost->first_leaf;
	if (leaves > found + most) {
		f->report->may_be_stale = true;
		return;
	}

	array_for_each(lost, &f->lost_pages) {
		for (u64 leaf = lost->first_leaf; leaf < lost_leaves_end(f, lost); leaf++) {
			while (at < found && r->drafts.items[at].leaf < leaf)
				at++;
			if (at == found || r->drafts.items[at].leaf != leaf)
				draft_add(r, leaf);
		}
	}
}

static struct disk_map_entry final_entry(const struct rebuild *r, const struct draft *draft,
					 unsigned int slot)
{
	static const struct disk_map_entry zeros;
	const struct disk_map_entry *mapped = &draft->page->grains[slot];
	u8 verdict = draft->verdicts[slot];

	if (!grain_exists(r->f, draft->leaf << DISK_TREE_SHIFT | slot))
		return zeros;
	if (verdict == VERDICT_EXACT || (verdict == VERDICT_SURE && !draft->suspect[slot]))
		return *mapped;
	if (verdict < VERDICT_UNLIKELY && !r->records_missing)
		return draft->suspect[slot] ? mapped_doubted_zeros() : zeros;
	return mapped->attributes ? mapped_as(*mapped, STORE_GRAIN_DOUBTED) : mapped_doubted_zeros();
}

static void finalize_draft(struct rebuild *r, struct draft *draft)
{
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		struct disk_map_entry mapped = final_entry(r, draft, i);

		draft->page->grains[i] = mapped;
		if (!mapped_bytes(&mapped))
			continue;
		tally_of(r, &mapped)->kept += mapped_bytes(&mapped);
		tally_of(r, &mapped)->needed |= !mapped_in_doubt(&mapped);
	}
}

/* Whether nothing but records in doubt keeps the segment from being free. */
static bool can_be_freed(const struct rebuild *r, u32 segment_nr)
{
	const struct segment *segment = segment_peek(r->f, segment_nr);

	return !segment_holds_map(r->f, segment_nr) && !segment->tree_bytes && !segment->open &&
	       !r->tallies[segment_nr].needed;
}

/* Nothing is live in a segment that the log has yet to reach. Frees up to @most of those. */
static u32 free_unreached(struct rebuild *r, u32 most)
{
	const struct fsck *f = r->f;
	u32 freed = 0;

	array_for_each(change, &f->logged)
		if (mapped_bytes(&change->mapped))
			tally_of(r, &change->mapped)->needed = true;
	for (u32 i = 1; i < f->vol.log_count && freed < most; i++) {
		u32 nr = f->vol.log_segments[i];

		if (segment_holds_map(f, nr) || segment_peek(f, nr)->tree_bytes ||
		    r->tallies[nr].needed)
			continue;
		r->tallies[nr].kept = 0;
		freed++;
	}
	return freed;
}

/*
 * Old copies can lie in every segment that was free, and a volume that has none
 * cannot even discard. So some are let go, until the map and the cleaner have
 * room: first those known to be dead, which take no page before the commit, and
 * then those that hold the least. At least as many were free before.
 */
static void make_room(struct rebuild *r)
{
	const struct volume *vol = &r->f->vol;
	u64 pages = r->drafts.count + r->drafts.count / DISK_TREE_FANOUT + DISK_MAP_LEVELS;
	u64 wanted = LEAST_FREE_SEGMENTS + geometry_map_segments(&vol->geo, vol->segments, pages) -
		     zones_in(vol->segments);

	for (u32 nr = 0; nr < vol->segments && wanted; nr++)
		wanted -= can_be_freed(r, nr) && !r->tallies[nr].kept;
	wanted -= free_unreached(r, min_t(u64, wanted, LEAST_FREE_SEGMENTS));
	for (; wanted; wanted--) {
		struct segment_tally *lightest = NULL;

		for (u32 nr = 0; nr < vol->segments; nr++)
			if (r->tallies[nr].kept && can_be_freed(r, nr) &&
			    (!lightest || r->tallies[nr].kept < lightest->kept))
				lightest = &r->tallies[nr];
		if (!lightest)
			return;
		lightest->kept = 0;
	}
}

static void adopt_draft(struct rebuild *r, struct draft *draft)
{
	struct fsck *f = r->f;

	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		struct disk_map_entry *mapped = &draft->page->grains[i];

		if (mapped_bytes(mapped) && !tally_of(r, mapped)->kept)
			*mapped = mapped_lost();
		f->report->rebuilt_blocks += !!mapped_bytes(mapped);
		f->gave_up |= is_marked(mapped) && !leaf_is_shared(f, draft->leaf);
	}
	*array_push(&f->map_pages[0]) =
		(struct map_page){ .index = draft->leaf, .rebuilt = draft->page };
	draft->page = NULL;
}

void rebuild_lost_pages(struct fsck *f)
{
	struct rebuild r = { .f = f };

	if (f->has_checkpoint) {
		gather_entries(&r);
		draft_and_prove(&r);
	} else {
		draft_without_checkpoint(&r);
	}
	if (r.records_missing)
		add_blank_drafts(&r);
	array_for_each(draft, &r.drafts)
		finalize_draft(&r, draft);
	make_room(&r);
	array_for_each(draft, &r.drafts)
		adopt_draft(&r, draft);

	drafts_free(&r);
	array_free(&r.by_leaf);
	array_free(&r.entries);
	array_free(&r.frames);
}
