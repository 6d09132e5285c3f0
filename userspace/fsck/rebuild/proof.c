// SPDX-License-Identifier: GPL-2.0
/*
 * Proves the drafts against what else was written about the lost leaves: a
 * parent's checksum, the live bytes of each segment, and the checkpoint's totals.
 *
 * Records of the same size are common, so a sum that fits proves nothing about
 * any set of records, only about one that is known to include all that are live.
 */
#include "userspace/fsck/rebuild/internal.h"

/* By the parent's checksum */

static bool confirm_guess(struct fsck *f, struct draft *draft, const union disk_page *guess)
{
	if (page_checksum(&f->vol.geo, page_key(TREE_MAP, 0, draft->leaf), guess) !=
	    draft->lost->pointer.checksum || !leaf_valid(f, draft->leaf, guess))
		return false;
	*draft->page = *guess;
	memset(draft->verdicts, VERDICT_EXACT, sizeof(draft->verdicts));
	return true;
}

struct marks_guess {
	u32 marks;
	u32 least_sharers;	/* of the entries that have them */
};

/* The log has neither the tags of a recompression nor the marks of a repair. @old may. */
static void make_guess(const struct draft *draft, u8 least, struct marks_guess marks,
		       const union disk_page *old, union disk_page *guess)
{
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct disk_map_entry *before = old ? &old->grains[i] : NULL;
		struct disk_map_entry *mapped = &guess->grains[i];

		*mapped = draft->verdicts[i] >= least ? draft->page->grains[i] :
							(struct disk_map_entry){ };
		if (before && mapped->attributes && before->checksum == mapped->checksum)
			mapped->attributes = before->attributes;
		else if (before && !mapped->attributes && mapped_state(before) == STORE_GRAIN_LOST)
			*mapped = *before;
		else if (mapped->attributes && mapped_sharers(mapped) >= marks.least_sharers)
			mapped_set_marks(mapped, marks.marks);
	}
}

/* A small fault leaves all but one entry as they were. */
static bool confirm_patched(struct fsck *f, struct draft *draft, const union disk_page *homes,
			    union disk_page *guess)
{
	*guess = homes[0];
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct disk_map_entry tries[] = {
			draft->page->grains[i], homes[1].grains[i], { }
		};

		for (unsigned int n = 0; n < ARRAY_SIZE(tries); n++) {
			guess->grains[i] = tries[n];
			if (memcmp(&tries[n], &homes[0].grains[i], sizeof(tries[n])) &&
			    confirm_guess(f, draft, guess))
				return true;
		}
		guess->grains[i] = homes[0].grains[i];
	}
	return false;
}

static void prove_by_checksum(struct fsck *f, struct draft *draft, bool patch)
{
	u64 address = pointer_address(&draft->lost->pointer);
	union disk_page *homes = (void *)f->buffer, *guess = &homes[2];
	const union disk_page *olds[] = { NULL, &homes[0], &homes[1] };
	u32 tag = FIELD_PREP(DISK_MAP_TAG, f->vol.recompress_tag);
	u32 rested = volume_packs(&f->vol) ? DISK_MAP_RESTED | tag : tag;
	const struct marks_guess marks[] = { { }, { rested, 1 }, { rested, f->vol.geo.run_grains + 1 } };

	if (draft->lost->leaves > 1 || !draft->lost->pointer.homes ||
	    !memchr_inv(draft->verdicts, VERDICT_EXACT, sizeof(draft->verdicts)))
		return;
	fsck_read(f, address, DISK_PAGE_BYTES, &homes[0]);
	fsck_read(f, address ^ DISK_PAGE_BYTES, DISK_PAGE_BYTES, &homes[1]);
	if (confirm_guess(f, draft, &homes[1]))
		return;

	for (u8 least = VERDICT_UNLIKELY; least <= VERDICT_SURE; least++) {
		for (unsigned int n = 0; n < ARRAY_SIZE(olds) * ARRAY_SIZE(marks); n++) {
			make_guess(draft, least, marks[n % ARRAY_SIZE(marks)],
				   olds[n / ARRAY_SIZE(marks)], guess);
			if (confirm_guess(f, draft, guess))
				return;
		}
	}
	if (patch)
		confirm_patched(f, draft, homes, guess);
}

/* By the live bytes of each segment */

static void tally_drafts(struct rebuild *r)
{
	array_for_each(draft, &r->drafts) {
		for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
			const struct disk_map_entry *mapped = &draft->page->grains[i];
			u32 bytes = mapped_bytes(mapped);
			u8 verdict = draft->verdicts[i];

			if (!bytes)
				continue;
			tally_of(r, mapped)->sure += verdict >= VERDICT_SURE ? bytes : 0;
			tally_of(r, mapped)->likely += verdict == VERDICT_LIKELY ? bytes : 0;
			tally_of(r, mapped)->unlikely += verdict == VERDICT_UNLIKELY ? bytes : 0;
		}
	}
}

/* Whether the space map counts all of the log, so that nothing is later than it. */
static bool log_is_counted(const struct rebuild *r)
{
	array_for_each(frame, &r->frames) {
		const struct segment_tally *tally = &r->tallies[frame->segment_nr];

		if (tally->has_recent &&
		    tally->sure + tally->likely != unclaimed_bytes(r->f, frame->segment_nr))
			return false;
	}
	return true;
}

static bool bytes_add_up(const struct segment_tally *tally, u32 live, u32 bytes, bool counted)
{
	return !tally->has_gaps && (live == bytes + tally->replaced || (counted && live == bytes));
}

/* Returns whether live bytes are missing from the segment. */
static bool decide_segment(struct segment_tally *tally, u32 live, bool counted)
{
	u32 all = tally->sure + tally->likely + tally->unlikely;

	if (tally->has_recent)
		return live > tally->found;
	if (live == tally->sure) {
		tally->outcome[0] = VERDICT_NONE;
		tally->outcome[1] = VERDICT_NONE;
	} else if (bytes_add_up(tally, live, tally->sure + tally->likely, counted)) {
		tally->outcome[0] = VERDICT_NONE;
		tally->outcome[1] = VERDICT_SURE;
	} else if (bytes_add_up(tally, live, all, counted)) {
		tally->outcome[0] = VERDICT_SURE;
		tally->outcome[1] = VERDICT_SURE;
	} else {
		/* Where entries are gone, dead records may stand in for a live one. */
		return live > all + tally->replaced || tally->has_gaps;
	}
	return false;
}

static void apply_outcomes(struct rebuild *r)
{
	array_for_each(draft, &r->drafts) {
		for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
			struct disk_map_entry *mapped = &draft->page->grains[i];
			u8 *verdict = &draft->verdicts[i];

			if (!is_unsure(*verdict))
				continue;
			*verdict = tally_of(r, mapped)->outcome[*verdict == VERDICT_LIKELY];
			if (*verdict == VERDICT_NONE)
				*mapped = (struct disk_map_entry){ };
		}
	}
}

/* Returns whether the space map is all there. */
static bool prove_by_segments(struct rebuild *r)
{
	struct fsck *f = r->f;
	bool all_known = true, counted;

	for (u32 nr = 0; nr < f->vol.segments; nr++) {
		struct segment_tally *tally = &r->tallies[nr];

		/* Writing only where needed keeps a large, empty disk's tallies out of memory. */
		if (tally->sure || tally->likely || tally->unlikely) {
			tally->sure = 0;
			tally->likely = 0;
			tally->unlikely = 0;
		}
	}
	tally_drafts(r);
	counted = log_is_counted(r);

	r->records_missing = false;
	for (u32 nr = 0; nr < f->vol.segments; nr++) {
		struct segment_tally *tally = &r->tallies[nr];

		if (tally->likely || tally->unlikely) {
			tally->outcome[0] = VERDICT_UNLIKELY;
			tally->outcome[1] = VERDICT_LIKELY;
		}
		if (!segment_known(f, nr))
			all_known = false;
		else if ((tally->found || unclaimed_bytes(f, nr)) &&
			 decide_segment(tally, unclaimed_bytes(f, nr), counted))
			r->records_missing = true;
	}
	apply_outcomes(r);
	return all_known;
}

/* By totals */

static void mark_all_sure(struct rebuild *r, u8 least)
{
	array_for_each(draft, &r->drafts)
		for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++)
			if (is_unsure(draft->verdicts[i]) && draft->verdicts[i] >= least)
				draft->verdicts[i] = VERDICT_SURE;
}

static struct volume_usage usage_from(const struct rebuild *r, u8 least)
{
	struct volume_usage usage = r->f->tree_usage;

	array_for_each(draft, &r->drafts) {
		make_guess(draft, least, (struct marks_guess){ .least_sharers = U32_MAX }, NULL,
			   r->f->page);
		usage_count(&r->f->vol.geo, &usage, r->f->page->grains, STORE_MAP_PAGE_GRAINS);
	}
	return usage;
}

/* Whether no segment has been wiped whole, which older raw records could hide in the totals. */
static bool segments_add_up(const struct rebuild *r)
{
	const struct fsck *f = r->f;
	const struct volume *vol = &f->vol;
	u64 in_use = (u64)vol->counts.free + vol->counts.map;

	for (u32 nr = 0; nr < vol->segments; nr++) {
		const struct segment *segment = segment_peek(f, nr);
		const struct segment_tally *tally = &r->tallies[nr];
		bool used = tally->sure || tally->likely;

		if (used && tally->has_gaps)
			return false;
		in_use += used || segment->open || segment->tree_bytes;
	}
	return in_use == vol->segments;
}

static bool prove_by_usage(struct rebuild *r)
{
	struct volume_usage usage = usage_from(r, VERDICT_LIKELY);

	/* These follow from marks, which the records do not have. */
	usage.rested = r->f->vol.usage.rested;
	usage.trapped_bytes = r->f->vol.usage.trapped_bytes;
	usage.shared_grains = r->f->vol.usage.shared_grains;
	if (!r->f->has_checkpoint || memcmp(&usage, &r->f->vol.usage, sizeof(usage)) ||
	    (usage.codec[CODEC_NONE].grains && !segments_add_up(r)))
		return false;
	mark_all_sure(r, VERDICT_LIKELY);
	return true;
}

static bool any_gaps(const struct rebuild *r)
{
	array_for_each(frame, &r->frames)
		if (r->tallies[frame->segment_nr].has_gaps)
			return true;
	return false;
}

/*
 * An earlier repair left grains lost or in doubt, or links without their records,
 * and which ones is lost with their leaves.
 */
static bool marks_are_missing(const struct rebuild *r)
{
	struct volume_usage found = usage_from(r, VERDICT_EXACT);
	const struct volume_usage *all = &r->f->vol.usage;

	return r->f->has_checkpoint &&
	       (found.lost_grains < all->lost_grains || found.unrecorded_links < all->unrecorded_links);
}

static u64 count_doubts(struct rebuild *r, bool all_suspect)
{
	u64 doubts = 0;

	array_for_each(draft, &r->drafts) {
		for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
			draft->suspect[i] |= all_suspect;
			doubts += draft->verdicts[i] != VERDICT_EXACT &&
				  (draft->suspect[i] || is_unsure(draft->verdicts[i]) ||
				   (r->records_missing && draft->verdicts[i] < VERDICT_UNLIKELY));
		}
	}
	return doubts;
}

u64 drafts_prove(struct rebuild *r)
{
	bool all_known, marks_missing;

	/* Each of these can settle what lets the other go on. */
	for (unsigned int round = 0; round < 2; round++) {
		array_for_each(draft, &r->drafts)
			prove_by_checksum(r->f, draft, !round);
		all_known = prove_by_segments(r);
	}

	if (!all_known)
		r->records_missing |= !prove_by_usage(r) && r->unbroken_from > 1;
	else if (!r->records_missing && r->all_ranges && !r->ends_early && !any_gaps(r))
		mark_all_sure(r, VERDICT_LIKELY);

	marks_missing = marks_are_missing(r);
	r->records_missing |= marks_missing;
	return count_doubts(r, marks_missing);
}
