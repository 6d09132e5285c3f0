// SPDX-License-Identifier: GPL-2.0
/*
 * Picks a record for each block of a lost leaf, by write sequence. Where a
 * record lies decides only among its own copies, and whether it can be live.
 */
#include "userspace/fsck/rebuild.h"

/* What the log has for one block. */
struct choice {
	const struct find *top;		/* the newest that is beyond question */
	const struct find *best;	/* the newest record that can be live */
	const struct find *spare;	/* the newest record anywhere */
	const struct find *old_top;	/* as the first two, but without what is recent */
	const struct find *old_best;
	const struct find *unbroken;	/* the newest that the whole log since is known for */
	const struct find *torn;	/* the newest that a power cut may have damaged */
};

static const struct seen_frame *frame_of(const struct rebuild *r, const struct find *find)
{
	return find->frame == NO_FRAME ? NULL : &r->frames.items[find->frame];
}

static bool is_open(const struct fsck *f, u32 segment_nr)
{
	return segment_peek(f, segment_nr)->said.state == DISK_SEGMENT_OPEN;
}

static bool frame_is_recent(const struct rebuild *r, const struct seen_frame *frame)
{
	return frame && frame->is_log && frame->number >= r->recent_from &&
	       is_open(r->f, frame->segment_nr);
}

static bool is_recent(const struct rebuild *r, const struct find *find)
{
	return find && (find->frame == NO_FRAME ? sums_of(r, &find->mapped)->has_recent :
						  frame_is_recent(r, frame_of(r, find)));
}

static bool can_be_live(const struct rebuild *r, const struct find *find)
{
	const struct seen_frame *frame = frame_of(r, find);
	u32 segment_nr = mapped_segment_nr(r->f, &find->mapped);

	if (frame && frame->leftover)
		return false;
	return !segment_known(r->f, segment_nr) || unclaimed_bytes(r->f, segment_nr) ||
	       is_recent(r, find);
}

/* Among copies: a good one, then a recompressed one, then one that the cleaner has made. */
static int compare_records(const struct rebuild *r, const struct find *a, const struct find *b)
{
	const struct seen_frame *in_a = frame_of(r, a), *in_b = frame_of(r, b);

	return compare_numbers(a->sequence, b->sequence) ?:
	       compare_numbers(a->intact, b->intact) ?: compare_numbers(b->loose, a->loose) ?:
	       compare_numbers(mapped_bytes(&b->mapped), mapped_bytes(&a->mapped)) ?:
	       compare_numbers(in_a && !in_a->is_log, in_b && !in_b->is_log) ?:
	       compare_numbers(sums_of(r, &a->mapped)->newest, sums_of(r, &b->mapped)->newest);
}

static void prefer(const struct rebuild *r, const struct find **kept, const struct find *find)
{
	if (!*kept || compare_records(r, find, *kept) > 0)
		*kept = find;
}

static void weigh(const struct rebuild *r, struct choice *choice, const struct find *find)
{
	const struct seen_frame *frame = frame_of(r, find);
	bool recent = is_recent(r, find);

	if (!find->intact && !frame->flushed && !r->f->has_checkpoint) {
		prefer(r, &choice->torn, find);
		return;
	}
	if (find->intact && !find->loose) {
		prefer(r, &choice->top, find);
		if (!recent)
			prefer(r, &choice->old_top, find);
		if (frame->is_log && frame->number >= r->unbroken_from && !r->ends_early)
			prefer(r, &choice->unbroken, find);
	}
	if (find->zeroed_blocks || segment_holds_map(r->f, mapped_segment_nr(r->f, &find->mapped)))
		return;

	if (find->intact)
		prefer(r, &choice->spare, find);
	if (!can_be_live(r, find))
		return;
	prefer(r, &choice->best, find);
	if (!recent)
		prefer(r, &choice->old_best, find);
}

static bool stands(const struct find *find, const struct find *rival)
{
	return find && (!rival || find->sequence >= rival->sequence);
}

/* Fills @choices for the leaf of the find at @at. Returns where the next leaf's begin. */
static size_t choose(const struct rebuild *r, size_t at, struct choice *choices)
{
	u64 leaf = map_leaf(r->by_leaf.items[at]->block_nr);

	memset(choices, 0, STORE_MAP_PAGE_BLOCKS * sizeof(*choices));
	for (; at < r->by_leaf.count && map_leaf(r->by_leaf.items[at]->block_nr) == leaf; at++) {
		const struct find *find = r->by_leaf.items[at];

		for (u32 i = 0; i < (find->zeroed_blocks ?: 1); i++)
			weigh(r, &choices[map_slot(find->block_nr) + i], find);
	}
	return at;
}

static void weigh_segments(struct rebuild *r, struct choice *choices)
{
	for (size_t at = 0, end; at < r->by_leaf.count; at = end) {
		end = choose(r, at, choices);
		for (; at < end; at++) {
			const struct find *find = r->by_leaf.items[at];
			struct sums *sums = sums_of(r, &find->mapped);

			if (find->zeroed_blocks)
				continue;
			sums->found += mapped_bytes(&find->mapped);
			if (stands(find, choices[map_slot(find->block_nr)].top))
				sums->newest += mapped_bytes(&find->mapped);
		}
	}
}

/* Returns the entry that decides the block, if any does. */
static const struct find *decide(const struct choice *choice, u8 *verdict)
{
	const struct find *find = choice->best;

	if (!stands(find, choice->top) && stands(choice->spare, choice->top)) {
		*verdict = VERDICT_SPARE;
		return choice->spare;
	}
	if (stands(find, choice->top)) {
		*verdict = find->loose ? VERDICT_UNLIKELY : VERDICT_LIKELY;
	} else {
		find = choice->top;
		*verdict = VERDICT_NONE;
		if (!find || !find->zeroed_blocks)
			return NULL;
	}
	if (choice->unbroken && choice->unbroken->sequence == find->sequence)
		*verdict = VERDICT_SURE;
	return find;
}

static void fill_draft(struct rebuild *r, struct draft *draft, const struct choice *choices)
{
	u64 sequences[STORE_MAP_PAGE_BLOCKS] = { };
	bool recent[STORE_MAP_PAGE_BLOCKS];

	for (unsigned int i = 0; i < STORE_MAP_PAGE_BLOCKS; i++) {
		const struct choice *choice = &choices[i];
		const struct find *find = decide(choice, &draft->verdicts[i]);

		if (find && !find->zeroed_blocks) {
			draft->page->blocks[i] = find->mapped;
			sequences[i] = find->sequence;
		}
		draft->shaky[i] = choice->torn && !stands(find, choice->torn);
		recent[i] = is_recent(r, find) || draft->shaky[i];
		if (is_recent(r, find) && stands(choice->old_best, choice->old_top))
			sums_of(r, &choice->old_best->mapped)->maybe +=
				mapped_bytes(&choice->old_best->mapped);
	}
	witnesses_hear(r, draft, sequences, recent);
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
		struct sums *sums = &r->sums[frame->segment_nr];

		if (!frame->trusted || frame->leftover)
			continue;
		sums->has_recent |= frame_is_recent(r, frame);
		sums->scarred |= !frame->listed || (frame->is_log && frame->after_gap);
	}
}

static bool is_of_the_log(const struct seen_frame *frame)
{
	return frame->trusted && frame->is_log && !frame->leftover;
}

static u64 generation_of(const struct fsck *f, const struct seen_frame *frame)
{
	return le64_to_cpu(segment_peek(f, frame->segment_nr)->said.generation);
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

	/* Without a space map either, the report warns of stale blocks. */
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
		    segment_peek(f, frame->segment_nr)->said.state == DISK_SEGMENT_DATA &&
		    generation_of(f, frame) >= generation_of(f, last))
			return false;
	return true;
}

struct draft *draft_add(struct rebuild *r, u64 leaf)
{
	struct draft *draft = array_push(&r->drafts);

	*draft = (struct draft){
		.leaf = leaf,
		.hole = hole_at(r->f, leaf),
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

	array_for_each(hole, &r->f->holes) {
		size_t at;

		found.items = r->drafts.items;
		at = array_seek(&found, leaf, hole->first_leaf);
		if (hole->leaves == 1 &&
		    (at == found.count || found.items[at].leaf != hole->first_leaf))
			draft_add(r, hole->first_leaf);
	}
	array_sort(&r->drafts, compare_drafts);
}

void drafts_make(struct rebuild *r)
{
	struct choice choices[STORE_MAP_PAGE_BLOCKS];

	drafts_free(r);
	r->sums = fsck_alloc(r->f->vol.segments, sizeof(*r->sums));
	r->ends_early = log_may_end_early(r);
	find_recent(r);
	weigh_segments(r, choices);
	witnesses_find(r);

	for (size_t at = 0; at < r->by_leaf.count && !r->f->error;) {
		struct draft *draft = draft_add(r, map_leaf(r->by_leaf.items[at]->block_nr));

		at = choose(r, at, choices);
		fill_draft(r, draft, choices);
	}
	add_damaged_leaves(r);
}

void drafts_free(struct rebuild *r)
{
	array_for_each(draft, &r->drafts)
		free(draft->page);
	array_free(&r->drafts);
	array_free(&r->witnesses);
	free(r->sums);
	r->sums = NULL;
}
