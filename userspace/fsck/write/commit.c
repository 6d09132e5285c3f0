// SPDX-License-Identifier: GPL-2.0
/*
 * Writes the repaired volume, in two checkpoints. The first has the new block
 * map, none of whose new pages lies over one that the old has, and no space
 * map. Only then is the space map written to its fixed homes, where the old one
 * was the evidence. A repair that is cut short between the two has only the
 * space map to make again, and the store will not write to the volume meanwhile.
 */
#include "userspace/fsck/check/check.h"
#include "userspace/fsck/write/write.h"

/* The space map's root in the first checkpoint. No page can lie in the head. */
#define NO_SPACE_MAP		DISK_HOME_BYTES
#define NO_SPACE_MAP_STALE	(2 * DISK_HOME_BYTES)	/* and some grains may be stale */

struct commit {
	struct fsck *f;
	struct volume vol;
	struct homes_cursor homes;
};

/* The block map */

static void claim_homes(struct fsck *f, const struct map_page *page)
{
	u64 homes = pointer_homes(&page->pointer);

	set_pair(segment_get(f, segment_of(&f->vol.geo, homes))->new_homes, pair_of(f, homes));
}

/* Gives @page the content in f->page. One that is all zeros is removed. */
static void put_page(struct commit *c, unsigned int level, struct map_page *page)
{
	struct fsck *f = c->f;

	if (!memchr_inv(f->page, 0, DISK_PAGE_BYTES)) {
		page->changed = true;
		page->pointer = (struct disk_pointer){ };
		return;
	}
	if (page->changed) {
		u64 homes = le64_to_cpu(page->pointer.homes) & ~DISK_POINTER_FRESH;

		/* Ordering: a page never goes to the home that the last checkpoint names. */
		homes = homes ? homes ^ DISK_POINTER_SECOND : homes_allocate(f, &c->homes);
		page->pointer = (struct disk_pointer){
			.homes = cpu_to_le64(homes),
			.checksum = page_checksum(&f->vol.geo, page_key(TREE_MAP, level, page->index),
						  f->page),
		};
		fsck_write_page(f, pointer_address(&page->pointer), f->page);
	}
	if (volume_packs(&c->vol))
		map_summarize(&c->vol.geo, level, f->page, &page->pointer);
	claim_homes(f, page);
}

static void write_leaves(struct commit *c)
{
	struct fsck *f = c->f;

	array_for_each(leaf, &f->map_pages[0]) {
		leaf->changed = leaf_read(f, leaf, f->page);
		usage_count(&c->vol.geo, &c->vol.usage, f->page->grains, STORE_MAP_PAGE_GRAINS);
		leaf_count(f, f->page, true);
		put_page(c, 0, leaf);
		if (leaf->pointer.homes && leaf_is_shared(f, leaf->index))
			c->vol.shared_leaves = max(c->vol.shared_leaves, leaf->index - SHARED_FIRST_LEAF + 1);
		fsck_progress(f, "Writing the map",
			      (leaf - f->map_pages[0].items) * DISK_PAGE_BYTES,
			      f->map_pages[0].count * DISK_PAGE_BYTES);
	}
}

/* Makes the level's list anew, with a page for each that the level below needs. */
static void write_parents(struct commit *c, unsigned int level)
{
	struct fsck *f = c->f;
	typeof(f->map_pages[0]) *children = &f->map_pages[level - 1], old = f->map_pages[level];

	f->map_pages[level] = (typeof(old)){ };
	for (size_t at = 0; at < children->count;) {
		u64 index = children->items[at].index >> DISK_TREE_SHIFT;
		size_t was = array_seek(&old, index, index);
		struct map_page *page = array_push(&f->map_pages[level]);

		*page = (struct map_page){ .index = index };
		if (was < old.count && old.items[was].index == index)
			page->pointer = old.items[was].pointer;

		memset(f->page, 0, DISK_PAGE_BYTES);
		for (; at < children->count &&
		     children->items[at].index >> DISK_TREE_SHIFT == index; at++) {
			const struct map_page *child = &children->items[at];

			f->page->pointers[child->index % DISK_TREE_FANOUT] = child->pointer;
			page->changed |= child->changed;
		}
		/* A child that is gone shows only in the checksum. */
		page->changed |= !page->pointer.homes || page->pointer.checksum !=
				 page_checksum(&f->vol.geo, page_key(TREE_MAP, level, index), f->page);
		put_page(c, level, page);
	}
	array_free(&old);
}

static void write_block_map(struct commit *c)
{
	const struct map_page *root;

	write_leaves(c);
	for (unsigned int level = 1; level < DISK_MAP_LEVELS; level++)
		write_parents(c, level);
	root = array_last(&c->f->map_pages[DISK_MAP_LEVELS - 1]);
	c->vol.roots[TREE_MAP] = root ? root->pointer : (struct disk_pointer){ };
	c->vol.roots[TREE_MAP].homes &= ~cpu_to_le64(DISK_POINTER_FRESH);
}

/* The space map */

static struct disk_space_entry new_space_entry(const struct commit *c, u32 segment_nr)
{
	const struct segment *segment = segment_peek(c->f, segment_nr);
	const struct disk_space_entry *stored = &segment->stored;
	struct disk_space_entry entry = {
		.live_bytes = cpu_to_le32(segment->new_cost),
		.generation = cpu_to_le64(c->vol.generation),
		.homes = { cpu_to_le64(segment->new_homes[0]), cpu_to_le64(segment->new_homes[1]) },
	};

	if (any_homes(segment->new_homes))
		entry.state = DISK_SEGMENT_MAP;
	else if (segment->new_cost)
		entry.state = DISK_SEGMENT_DATA;
	else if (segment_nr % DISK_ZONE_SEGMENTS && (stored->state || segment->has_frames))
		entry.state = DISK_SEGMENT_UNTRIMMED;
	else
		return (struct disk_space_entry){ };

	if (entry.state == DISK_SEGMENT_DATA)
		entry.repeated_bytes = cpu_to_le32(segment->new_bytes - segment->new_cost);
	/* The cleaner goes by age. */
	if (entry.state == stored->state && le64_to_cpu(stored->generation) < c->vol.generation)
		entry.generation = stored->generation;
	return entry;
}

static void count_segments(struct commit *c)
{
	static const struct disk_space_entry unused;
	struct volume *vol = &c->vol;

	vol->counts = space_counts_empty(&vol->geo, 0, vol->segments);
	for (u32 nr = 0; nr < vol->segments; nr++) {
		struct disk_space_entry entry = new_space_entry(c, nr);

		space_count(&vol->geo, &vol->counts, nr, &unused, -1);
		space_count(&vol->geo, &vol->counts, nr, &entry, 1);
	}
}

/* Writes a page and all below it. @pages has room for one on each level. */
static struct disk_pointer write_space(struct commit *c, unsigned int level, u64 index,
				       union disk_page *pages)
{
	u64 homes = space_page_homes(&c->vol.geo, level, index);
	union disk_page *page = &pages[level];
	struct disk_pointer pointer = { };

	if (index << (level * DISK_TREE_SHIFT) >= zones_in(c->vol.segments))
		return pointer;
	memset(page, 0, sizeof(*page));
	for (unsigned int i = 0; level && i < DISK_TREE_FANOUT; i++)
		page->pointers[i] = write_space(c, level - 1, index << DISK_TREE_SHIFT | i, pages);
	for (unsigned int i = 0; !level && i < DISK_ZONE_SEGMENTS; i++)
		if ((index << DISK_ZONE_SHIFT | i) < c->vol.segments)
			page->segments[i] = new_space_entry(c, index << DISK_ZONE_SHIFT | i);
	/* The first zone's pages are always written, so that no older map is left to be found. */
	if (index && !memchr_inv(page, 0, sizeof(*page)))
		return pointer;

	pointer.homes = cpu_to_le64(homes);
	pointer.checksum = page_checksum(&c->vol.geo, page_key(TREE_SPACE, level, index), page);
	space_summarize(&c->vol.geo, level, page, &pointer);
	fsck_write_page(c->f, homes, page);
	if (level == DISK_SPACE_LEVELS - 1)
		fsck_write_page(c->f, homes + DISK_PAGE_BYTES, page);
	return pointer;
}

/* The checkpoints */

static void commit_begin(struct commit *c)
{
	struct volume *vol = &c->vol;
	struct fsck *f = c->f;

	*vol = f->vol;
	vol->generation = f->last_generation + 1;
	vol->epoch = f->last_epoch + 1;
	vol->next_sequence = f->next_sequence;
	/* The log does not tell what was given up, so it must never again pass for complete. */
	vol->next_frame = f->next_frame + f->gave_up;
	vol->ranges = f->ranges + f->gave_up;
	vol->open = false;
	vol->move_segment = DISK_NO_SEGMENT;
	vol->log_offset = 0;
	vol->log_count = 0;
	vol->usage = (struct volume_usage){ };
	c->homes = homes_begin(f);
}

static void write_checkpoint(struct commit *c, bool with_super)
{
	struct fsck *f = c->f;
	struct volume read_back = c->vol;
	struct store_error why;

	checkpoint_encode(&c->vol, f->page);
	if (checkpoint_decode(&read_back, f->page, &why))
		fsck_fail(f, -EUCLEAN,
			  "the volume's counters are used up; copy it to a new one with 'lzwsetup export' and 'lzwsetup import'");
	if (fsck_may_write(f))
		fsck_check_write(f, volume_write(f->host, &c->vol, with_super, f->page));
}

bool commit_marked_stale(const struct fsck *f)
{
	return pointer_homes(&f->vol.roots[TREE_SPACE]) == NO_SPACE_MAP_STALE;
}

void commit_repair(struct fsck *f)
{
	struct commit c = { .f = f };

	commit_begin(&c);
	write_block_map(&c);
	count_segments(&c);

	c.vol.roots[TREE_SPACE] = (struct disk_pointer){
		.homes = cpu_to_le64(f->report->may_be_stale ? NO_SPACE_MAP_STALE : NO_SPACE_MAP),
		.has = U8_MAX,
		.best_gain = U8_MAX,
	};
	if (!f->has_checkpoint)
		ends_clear_head(f);
	write_checkpoint(&c, !f->has_checkpoint);

	c.vol.roots[TREE_SPACE] = write_space(&c, DISK_SPACE_LEVELS - 1, 0, (void *)f->buffer);
	c.vol.generation++;
	write_checkpoint(&c, false);
}
