// SPDX-License-Identifier: GPL-2.0
/*
 * Leaves that survive without a pointer to them: those below a lost page, and
 * the other home of a damaged one. The space map tells which pairs of homes are
 * in use, and a leaf's records tell which leaf it is. Nothing tells which home
 * is current, so only what both say is a fact. One alone is an opinion.
 */
#include "userspace/fsck/rebuild/internal.h"

static void identify_orphan(struct rebuild *r, u64 address)
{
	struct fsck *f = r->f;

	/* A leaf of shared grains may hold all that any other may. */
	if (fsck_read(f, address, DISK_PAGE_BYTES, f->page) || !leaf_valid(f, SHARED_FIRST_LEAF, f->page))
		return;
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct found_entry *found = gathered_record(r, i, &f->page->grains[i]);

		if (found) {
			*array_push(&r->orphans) =
				(struct orphan){ map_leaf(found->grain_nr), address };
			return;
		}
	}
}

static void search_segment(struct rebuild *r, u32 segment_nr)
{
	const struct segment *segment = segment_peek(r->f, segment_nr);
	const struct geometry *geo = &r->f->vol.geo;

	for (u32 pair = 0; pair < geo->segment_homes; pair++) {
		u64 homes = segment_address(geo, segment_nr) + pair * DISK_HOME_BYTES;

		if (has_pair(segment->tree_homes, pair) ||
		    !(stored_has_pair(segment, pair) || has_pair(segment->lost_homes, pair)))
			continue;
		identify_orphan(r, homes);
		identify_orphan(r, homes + DISK_PAGE_BYTES);
	}
}

static int compare_orphans(const void *left, const void *right)
{
	const struct orphan *a = left, *b = right;

	return compare_numbers(a->leaf, b->leaf) ?: compare_numbers(a->address, b->address);
}

void orphans_find(struct rebuild *r)
{
	struct fsck *f = r->f;

	for (u32 nr = 0; nr < f->vol.segments && !f->error; nr++) {
		const struct segment *segment = segment_peek(f, nr);

		if (stored_has_homes(segment) || any_homes(segment->lost_homes))
			search_segment(r, nr);
	}
	array_sort(&r->orphans, compare_orphans);
}

static bool same_record(const struct disk_map_entry *a, const struct disk_map_entry *b)
{
	return mapped_bytes(a) && mapped_bytes(a) == mapped_bytes(b) && a->checksum == b->checksum;
}

/* Nothing vouches for these pages, and damage often leaves a sector of zeros. */
static bool may_be_wiped(const union disk_page *page, unsigned int slot)
{
	const unsigned int slots = STORE_SECTOR_BYTES / sizeof(page->grains[0]);

	return !memchr_inv(&page->grains[round_down(slot, slots)], 0, STORE_SECTOR_BYTES);
}

/* Whether the page lacks the record, and not just through a wiped sector or a flipped bit. */
static bool lacks_record(const union disk_page *page, unsigned int slot,
			 const struct disk_map_entry *mapped)
{
	const struct disk_map_entry *listed = &page->grains[slot];

	return !may_be_wiped(page, slot) && listed->checksum != mapped->checksum &&
	       mapped_address(listed) != mapped_address(mapped);
}

static void apply_both_homes(struct draft *draft, const union disk_page *pages, const bool *recent)
{
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct disk_map_entry *a = &pages[0].grains[i], *b = &pages[1].grains[i];
		struct disk_map_entry *mapped = &draft->page->grains[i];

		/* What is recent counts if both have it, and is not overruled by them. */
		if (recent[i] && (draft->suspect[i] || !same_record(a, mapped)))
			continue;
		if (!memcmp(a, b, sizeof(*a)) && !may_be_wiped(&pages[0], i) &&
		    !may_be_wiped(&pages[1], i)) {
			*mapped = *a;
			draft->verdicts[i] = VERDICT_EXACT;
		} else if (same_record(a, mapped) && same_record(b, mapped)) {
			draft->verdicts[i] = VERDICT_SURE;
		} else if (!recent[i] && is_unsure(draft->verdicts[i]) &&
			   lacks_record(&pages[0], i, mapped) &&
			   lacks_record(&pages[1], i, mapped)) {
			draft->verdicts[i] = VERDICT_UNLIKELY;
		}
	}
}

/* A record that is older than the page's newest, and is not in it, was discarded before. */
static void apply_one_home(struct rebuild *r, struct draft *draft, const union disk_page *page,
			   const u64 *sequences)
{
	u64 newest = 0;

	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct found_entry *found = gathered_record(r, i, &page->grains[i]);

		if (found && found->intact)
			newest = max(newest, found->sequence);
	}
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++)
		if (draft->verdicts[i] == VERDICT_LIKELY && !page->grains[i].attributes &&
		    lacks_record(page, i, &draft->page->grains[i]) && sequences[i] < newest)
			draft->verdicts[i] = VERDICT_UNLIKELY;
}

/* With no checkpoint to count an earlier repair's marks, these are the only trace of them. */
static void keep_marks(struct draft *draft, const union disk_page *page, const bool *recent)
{
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++)
		draft->suspect[i] |= !recent[i] &&
				     (is_marked(&page->grains[i]) ||
				      (mapped_is_link(&page->grains[i]) && !mapped_bytes(&page->grains[i])));
}

void orphans_apply(struct rebuild *r, struct draft *draft, const u64 *sequences,
		   const bool *recent)
{
	size_t first = array_seek(&r->orphans, leaf, draft->leaf);
	size_t count = array_seek(&r->orphans, leaf, draft->leaf + 1) - first;
	const struct disk_pointer *damaged =
		draft->lost->leaves == 1 ? &draft->lost->pointer : NULL;
	union disk_page *pages = (void *)r->f->buffer;
	struct fsck *f = r->f;

	/* More than one pair: an old version lies in the unused home of some other page. */
	for (size_t i = first; i < first + count; i++) {
		u64 address = r->orphans.items[i].address;
		u64 homes = round_down(address, DISK_HOME_BYTES);
		bool paired = i + 1 < first + count &&
			      r->orphans.items[i + 1].address == homes + DISK_PAGE_BYTES;

		if ((damaged && address == pointer_address(damaged)) ||
		    fsck_read(f, address, DISK_PAGE_BYTES, &pages[0]))
			continue;
		if (!f->has_checkpoint)
			keep_marks(draft, &pages[0], recent);
		if (paired && !damaged &&
		    !fsck_read(f, homes + DISK_PAGE_BYTES, DISK_PAGE_BYTES, &pages[1]) &&
		    leaf_valid(f, draft->leaf, &pages[0]) && leaf_valid(f, draft->leaf, &pages[1]))
			apply_both_homes(draft, pages, recent);
		apply_one_home(r, draft, &pages[0], sequences);
	}
}
