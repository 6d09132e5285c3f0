// SPDX-License-Identifier: GPL-2.0
/*
 * Follows every link, and compares the data that it leads to with the checksum in
 * its record. So a link from an old record never passes for a shared grain whose
 * number has been used again. And a link that is certain proves a shared grain that
 * a rebuild could only guess at.
 */
#include "userspace/fsck/check/check.h"

struct follower {
	struct fsck *f;
	struct shared_reader reader;
	u8 *pages;		/* two, which hold the last record of links */
	u64 pages_address;
	u32 pages_bytes;
	u64 done_links;
};

/* records_verify() has found it good, so there is nothing to say if it no longer is. */
static const struct disk_entry *read_links(struct follower *follower, u64 grain_nr,
					   const struct disk_map_entry *link)
{
	u64 address = mapped_address(link), end = address + mapped_bytes(link);
	const struct disk_entry *record;
	struct fsck *f = follower->f;

	if (address < follower->pages_address || end > follower->pages_address + follower->pages_bytes) {
		follower->pages_address = round_down(address, DISK_PAGE_BYTES);
		follower->pages_bytes = round_up(end, DISK_PAGE_BYTES) - follower->pages_address;
		fsck_read(f, follower->pages_address, follower->pages_bytes, follower->pages);
	}
	record = (const void *)(follower->pages + (address - follower->pages_address));
	if (record_matches(&f->vol.geo, record, grain_nr, link))
		return record;
	fsck_fail(f, -EIO,
		  "the record at byte %llu of the disk was good, and now is not; try again, and if the disk is failing, repair a copy of it",
		  address);
	return NULL;
}

static void relink(struct fsck *f, u64 grain_nr, struct disk_map_entry mapped, enum fsck_harm harm)
{
	*array_push(&f->relinked) = (struct change){ grain_nr, 1, mapped };
	report_grains(f, grain_nr, 1, harm);
	f->gave_up = true;
}

static void give_up(struct follower *follower, u64 grain_nr, u64 target, const char *fault)
{
	struct fsck *f = follower->f;
	bool unmapped = lost_page_over(f, map_leaf(target));

	if (fault && !unmapped)
		fsck_problem(f, FSCK_BLOCK_MAP, "the link of block %llu %s",
			     grain_block(&f->vol.geo, grain_nr), fault);
	relink(f, grain_nr, mapped_lost(),
	       f->options->mode != FSCK_CHECK ? FSCK_LOST : unmapped ? FSCK_UNMAPPED : FSCK_DAMAGED);
}

static void follow(struct follower *follower, u64 grain_nr, const struct disk_map_entry *link)
{
	u64 target = link_target(link, grain_nr);
	const u8 *data = shared_data(&follower->reader, target);
	const struct disk_map_entry *shared = shared_entry(&follower->reader, target);
	const struct disk_entry *record = NULL;
	struct fsck *f = follower->f;

	/* The damage to a shared grain's record has been listed once, for all of its links. */
	if (!data) {
		give_up(follower, grain_nr, target, shared->attributes ? NULL : "leads nowhere");
		return;
	}
	if (mapped_bytes(link))
		record = read_links(follower, grain_nr, link);
	if (record && !link_is_for(&f->vol.geo, record, grain_nr, data)) {
		give_up(follower, grain_nr, target, "leads to other data than it was made for");
		return;
	}

	tally_add_link(f, target);
	if (mapped_in_doubt(link))
		report_grains(f, grain_nr, 1, FSCK_DOUBTED);
	else if (mapped_in_doubt(shared) && !record)
		relink(f, grain_nr, mapped_as(*link, STORE_GRAIN_DOUBTED), FSCK_DOUBTED);
	else
		f->report->intact_blocks++;
}

static void follow_all(struct follower *follower)
{
	struct fsck *f = follower->f;

	array_for_each(leaf, &f->map_pages[0]) {
		if (f->error || leaf_is_shared(f, leaf->index))
			return;
		leaf_read(f, leaf, f->page);
		for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
			if (!mapped_is_link(&f->page->grains[i]))
				continue;
			follow(follower, leaf->index << DISK_TREE_SHIFT | i, &f->page->grains[i]);
			fsck_progress(f, "Checking links", ++follower->done_links * STORE_SHARE_BYTES,
				      f->vol.usage.links.grains * STORE_SHARE_BYTES);
		}
	}
}

void links_verify(struct fsck *f)
{
	struct follower follower = { .f = f, .pages = f->buffer };

	tally_clear(f);
	if (f->has_links) {
		shared_reader_init(&follower.reader, f);
		follow_all(&follower);
		shared_reader_exit(&follower.reader);
	}
	f->links.is_final = true;
}
