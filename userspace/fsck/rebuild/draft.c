// SPDX-License-Identifier: GPL-2.0
/*
 * Picks a record for each grain of a lost leaf, by write sequence. Where a
 * record lies decides only among its own copies, and whether it can be live.
 */
#include "userspace/fsck/rebuild/internal.h"

/* What the log has for one grain. */
struct candidates {
	const struct found_entry *top;		/* the newest that is beyond question */
	const struct found_entry *best;	/* the newest record that can be live */
	const struct found_entry *spare;	/* the newest record anywhere */
	const struct found_entry *old_top;	/* as the first two, but without what is recent */
	const struct found_entry *old_best;
	const struct found_entry *unbroken;	/* the newest with the whole log after it */
	const struct found_entry *torn;	/* the newest that a power cut may have damaged */
};

static const struct seen_frame *frame_of(const struct rebuild *r, const struct found_entry *found)
{
	return found->frame == NO_FRAME ? NULL : &r->frames.items[found->frame];
}

static bool is_open(const struct fsck *f, u32 segment_nr)
{
	return segment_peek(f, segment_nr)->stored.state == DISK_SEGMENT_OPEN;
}

static bool frame_is_recent(const struct rebuild *r, const struct seen_frame *frame)
{
	return frame && frame->is_log && frame->number >= r->recent_from &&
	       is_open(r->f, frame->segment_nr);
}

static bool is_recent(const struct rebuild *r, const struct found_entry *found)
{
	return found && (found->frame == NO_FRAME ? tally_of(r, &found->mapped)->has_recent :
						  frame_is_recent(r, frame_of(r, found)));
}

static bool can_be_live(const struct rebuild *r, const struct found_entry *found)
{
	const struct seen_frame *frame = frame_of(r, found);
	u32 segment_nr = mapped_segment_nr(r->f, &found->mapped);

	if (frame && frame->leftover)
		return false;
	return !segment_known(r->f, segment_nr) || unclaimed_bytes(r->f, segment_nr) ||
	       is_recent(r, found);
}

/* Among copies: a good one, then a recompressed one, then one that the cleaner has made. */
static int compare_records(const struct rebuild *r, const struct found_entry *a,
			   const struct found_entry *b)
{
	const struct seen_frame *in_a = frame_of(r, a), *in_b = frame_of(r, b);

	return compare_numbers(a->sequence, b->sequence) ?:
	       compare_numbers(a->intact, b->intact) ?: compare_numbers(b->unframed, a->unframed) ?:
	       compare_numbers(mapped_bytes(&b->mapped), mapped_bytes(&a->mapped)) ?:
	       compare_numbers(in_a && !in_a->is_log, in_b && !in_b->is_log) ?:
	       compare_numbers(tally_of(r, &a->mapped)->newest, tally_of(r, &b->mapped)->newest);
}

static void keep_better(const struct rebuild *r, const struct found_entry **kept,
			const struct found_entry *found)
{
	if (!*kept || compare_records(r, found, *kept) > 0)
		*kept = found;
}

static void consider_entry(const struct rebuild *r, struct candidates *candidates,
			   const struct found_entry *found)
{
	const struct seen_frame *frame = frame_of(r, found);
	bool recent = is_recent(r, found);

	if (!found->intact && !frame->flushed && !r->f->has_checkpoint) {
		keep_better(r, &candidates->torn, found);
		return;
	}
	/* A repacking that a power cut undid has the higher number, and yet replaced nothing. */
	if (found->intact && !found->unframed &&
	    (frame->is_log || !volume_packs(&r->f->vol) || can_be_live(r, found))) {
		keep_better(r, &candidates->top, found);
		if (!recent)
			keep_better(r, &candidates->old_top, found);
		if (frame->is_log && frame->number >= r->unbroken_from && !r->ends_early)
			keep_better(r, &candidates->unbroken, found);
	}
	if (found->zeroed_grains ||
	    segment_holds_map(r->f, mapped_segment_nr(r->f, &found->mapped)))
		return;

	if (found->intact)
		keep_better(r, &candidates->spare, found);
	if (!can_be_live(r, found))
		return;
	keep_better(r, &candidates->best, found);
	if (!recent)
		keep_better(r, &candidates->old_best, found);
}

static bool is_not_older(const struct found_entry *found, const struct found_entry *rival)
{
	return found && (!rival || found->sequence >= rival->sequence);
}

/* Fills @by_slot for the leaf of the entry at @at. Returns where the next leaf's begin. */
static size_t collect_candidates(const struct rebuild *r, size_t at, struct candidates *by_slot)
{
	u64 leaf = map_leaf(r->by_leaf.items[at]->grain_nr);

	memset(by_slot, 0, STORE_MAP_PAGE_GRAINS * sizeof(*by_slot));
	for (; at < r->by_leaf.count && map_leaf(r->by_leaf.items[at]->grain_nr) == leaf; at++) {
		const struct found_entry *found = r->by_leaf.items[at];

		for (u32 i = 0; i < (found->zeroed_grains ?: 1); i++)
			consider_entry(r, &by_slot[map_slot(found->grain_nr) + i], found);
	}
	return at;
}

static void tally_segments(struct rebuild *r, struct candidates *by_slot)
{
	for (size_t at = 0, end; at < r->by_leaf.count; at = end) {
		end = collect_candidates(r, at, by_slot);
		for (; at < end; at++) {
			const struct found_entry *found = r->by_leaf.items[at];
			struct segment_tally *tally = tally_of(r, &found->mapped);

			if (found->zeroed_grains)
				continue;
			tally->found += mapped_bytes(&found->mapped);
			if (is_not_older(found, by_slot[map_slot(found->grain_nr)].top))
				tally->newest += mapped_bytes(&found->mapped);
		}
	}
}

/* Returns the entry that decides the grain, if any does. */
static const struct found_entry *decide_grain(const struct candidates *candidates, u8 *verdict)
{
	const struct found_entry *found = candidates->best;

	if (!is_not_older(found, candidates->top) &&
	    is_not_older(candidates->spare, candidates->top)) {
		*verdict = VERDICT_SPARE;
		return candidates->spare;
	}
	if (is_not_older(found, candidates->top)) {
		*verdict = found->unframed ? VERDICT_UNLIKELY : VERDICT_LIKELY;
	} else {
		found = candidates->top;
		*verdict = VERDICT_NONE;
		if (!found || !found->zeroed_grains)
			return NULL;
	}
	/* Whatever is newer than the end of an unbroken log is a repacking of the same content. */
	if (candidates->unbroken &&
	    (candidates->unbroken->sequence == found->sequence ||
	     (!candidates->unbroken->zeroed_grains && !found->unframed && found->intact && !found->logged)))
		*verdict = VERDICT_SURE;
	return found;
}

static void fill_draft(struct rebuild *r, struct draft *draft, const struct candidates *by_slot)
{
	u64 sequences[STORE_MAP_PAGE_GRAINS] = { };
	bool recent[STORE_MAP_PAGE_GRAINS];

	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct candidates *candidates = &by_slot[i];
		const struct found_entry *found = decide_grain(candidates, &draft->verdicts[i]);

		if (found && !found->zeroed_grains) {
			draft->page->grains[i] = found->mapped;
			sequences[i] = found->sequence;
		}
		draft->suspect[i] = candidates->torn && !is_not_older(found, candidates->torn);
		recent[i] = is_recent(r, found) || draft->suspect[i];
		if (is_recent(r, found) && is_not_older(candidates->old_best, candidates->old_top))
			tally_of(r, &candidates->old_best->mapped)->replaced +=
				mapped_bytes(&candidates->old_best->mapped);
	}
	orphans_apply(r, draft, sequences, recent);
}

/* The checkpoint came after all of the log that the space map has closed or counted. */
static void find_recent(struct rebuild *r)
{
	const struct fsck *f = r->f;
	u32 last_segment = DISK_NO_SEGMENT;

	r->recent_from = f->has_checkpoint ? U64_MAX : 0;
	array_for_each(frame, &r->frames) {
		if (!frame->trusted || !frame->is_log)
			continue;
		if (!is_open(f, frame->segment_nr) ||
		    (frame->segment_nr != last_segment && unclaimed_bytes(f, frame->segment_nr)))
			r->recent_from = max(r->recent_from, frame->number);
		last_segment = frame->segment_nr;
	}

	array_for_each(frame, &r->frames) {
		struct segment_tally *tally = &r->tallies[frame->segment_nr];

		if (!frame->trusted || frame->leftover)
			continue;
		tally->has_recent |= frame_is_recent(r, frame);
		tally->has_gaps |= !frame->listed || (frame->is_log && frame->after_gap);
	}
}

static bool is_of_the_log(const struct seen_frame *frame)
{
	return frame->trusted && frame->is_log && !frame->leftover;
}

static u64 generation_of(const struct fsck *f, const struct seen_frame *frame)
{
	return le64_to_cpu(segment_peek(f, frame->segment_nr)->stored.generation);
}

/*
 * The log's last segment stays open, except that a shrink or a repair closes it.
 * It may then be cleaned away, and older frames in the segments that are open
 * now look like the end. They are not older if their segment has live bytes, or
 * was opened no later than one with an earlier frame was closed.
 */
static bool log_may_end_early(const struct rebuild *r)
{
	const struct seen_frame *last = NULL;
	const struct fsck *f = r->f;

	/* Without a space map either, the report warns of stale grains. */
	if (f->has_checkpoint || !segment_known(f, 0))
		return false;
	array_for_each(frame, &r->frames) {
		if (!is_of_the_log(frame) || !is_open(f, frame->segment_nr))
			continue;
		if (unclaimed_bytes(f, frame->segment_nr))
			return false;
		if (!last || frame->number > last->number)
			last = frame;
	}
	array_for_each(frame, &r->frames)
		if (last && is_of_the_log(frame) && frame->number < last->number &&
		    segment_peek(f, frame->segment_nr)->stored.state == DISK_SEGMENT_DATA &&
		    generation_of(f, frame) >= generation_of(f, last))
			return false;
	return true;
}

struct draft *draft_add(struct rebuild *r, u64 leaf)
{
	struct draft *draft = array_push(&r->drafts);

	*draft = (struct draft){
		.leaf = leaf,
		.lost = lost_page_over(r->f, leaf),
		.page = fsck_alloc(1, sizeof(*draft->page)),
	};
	return draft;
}

static int compare_drafts(const void *a, const void *b)
{
	return compare_numbers(((const struct draft *)a)->leaf, ((const struct draft *)b)->leaf);
}

/* A damaged leaf was there, whether or not anything is found for it. */
static void add_damaged_leaves(struct rebuild *r)
{
	typeof(r->drafts) found = r->drafts;

	array_for_each(lost, &r->f->lost_pages) {
		size_t at;

		found.items = r->drafts.items;
		at = array_seek(&found, leaf, lost->first_leaf);
		if (lost->leaves == 1 &&
		    (at == found.count || found.items[at].leaf != lost->first_leaf))
			draft_add(r, lost->first_leaf);
	}
	array_sort(&r->drafts, compare_drafts);
}

void drafts_make(struct rebuild *r)
{
	struct candidates by_slot[STORE_MAP_PAGE_GRAINS];

	drafts_free(r);
	r->tallies = fsck_alloc(r->f->vol.segments, sizeof(*r->tallies));
	r->ends_early = log_may_end_early(r);
	find_recent(r);
	tally_segments(r, by_slot);
	orphans_find(r);

	for (size_t at = 0; at < r->by_leaf.count && !r->f->error;) {
		struct draft *draft = draft_add(r, map_leaf(r->by_leaf.items[at]->grain_nr));

		at = collect_candidates(r, at, by_slot);
		fill_draft(r, draft, by_slot);
	}
	add_damaged_leaves(r);
}

void drafts_free(struct rebuild *r)
{
	array_for_each(draft, &r->drafts)
		free(draft->page);
	array_free(&r->drafts);
	array_free(&r->orphans);
	free(r->tallies);
	r->tallies = NULL;
}
