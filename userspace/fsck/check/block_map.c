// SPDX-License-Identifier: GPL-2.0
/*
 * The block map as a list of its pages. Only their pointers stay in memory: a
 * leaf is read again when it is needed, and the changes are laid over it then.
 */
#include "userspace/fsck/check/check.h"

static void add_lost_page(struct fsck *f, unsigned int level, u64 index,
			  struct disk_pointer pointer)
{
	u64 homes = pointer_homes(&pointer);

	*array_push(&f->lost_pages) = (struct lost_page){
		.first_leaf = index << (level * DISK_TREE_SHIFT),
		.leaves = BIT_ULL(level * DISK_TREE_SHIFT),
		.pointer = pointer,
	};
	if (homes)
		set_pair(segment_get(f, segment_of(&f->vol.geo, homes))->lost_homes,
			 pair_of(f, homes));
}

/* Whether no other page has these homes. This also bounds the walk by the disk's size. */
static bool homes_are_own(const struct fsck *f, u64 homes)
{
	u32 segment_nr = segment_of(&f->vol.geo, homes), pair = pair_of(f, homes);

	return !has_pair(segment_peek(f, segment_nr)->tree_homes, pair) &&
	       (segment_nr % DISK_ZONE_SEGMENTS || pair >= DISK_SPACE_LEVELS);
}

void leaf_count(struct fsck *f, const union disk_page *data, bool repaired)
{
	const struct geometry *geo = &f->vol.geo;

	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		u32 first = cluster_of(geo, i).first, bytes = mapped_bytes(&data->grains[i]);
		struct segment *segment;

		if (!bytes)
			continue;
		segment = segment_get(f, mapped_segment_nr(f, &data->grains[i]));
		*(repaired ? &segment->new_bytes : &segment->tree_bytes) += bytes;
		if (begins_record(&data->grains[first], i - first))
			*(repaired ? &segment->new_cost : &segment->tree_cost) += record_cost(geo, bytes);
	}
}

static void check_summary(struct fsck *f, unsigned int level, u64 index,
			  const struct disk_pointer *pointer, const union disk_page *data)
{
	struct disk_pointer right;

	map_summarize(&f->vol.geo, level, data, &right);
	if ((pointer->has & DISK_HAS_SETTLED & ~right.has) || right.best_gain > pointer->best_gain)
		fsck_problem(f, FSCK_BLOCK_MAP,
			     "the summary of block map page %llu of level %u hides some of it", index,
			     level);
}

static void tally_leaf(struct fsck *f, const union disk_page *data)
{
	for (unsigned int i = 0; i < STORE_MAP_PAGE_GRAINS; i++)
		if (mapped_is_link(&data->grains[i]))
			tally_add_link(f, link_target(&data->grains[i], i));
}

/* The leaves of shared grains come last, so all links have been seen. */
static void check_counts(struct fsck *f, u64 leaf, union disk_page *data)
{
	const struct leaf_links *links = tally_of_leaf(f, leaf);

	if (leaf - SHARED_FIRST_LEAF >= f->vol.shared_leaves)
		fsck_problem(f, FSCK_BLOCK_MAP, "there is more shared data than the checkpoint says");
	for (unsigned int i = 0; i < DISK_SHARED_SLOTS; i++) {
		u32 stored = le32_to_cpu(*link_count(data, i));

		/* Below a lost page there may be more. */
		if ((stored == links->counts[i] || (stored > links->counts[i] && f->lost_pages.count)) &&
		    !stored == !data->grains[i].attributes)
			continue;
		fsck_problem(f, FSCK_BLOCK_MAP, "shared grain %llu has %u links, and its count says %u",
			     (leaf - SHARED_FIRST_LEAF) << DISK_TREE_SHIFT | i, links->counts[i], stored);
		return;
	}
}

/* @pages has room for one on each level. */
static void walk(struct fsck *f, unsigned int level, u64 index, struct disk_pointer pointer,
		 union disk_page *pages)
{
	const char *fault = map_page_read(f, TREE_MAP, level, index, &pointer, &pages[level]);
	u64 homes = pointer_homes(&pointer), address = pointer_address(&pointer);

	if (!pointer_valid(&f->vol.geo, f->vol.segments, page_key(TREE_MAP, level, index), &pointer)) {
		pointer = (struct disk_pointer){ };
	} else if (!homes_are_own(f, homes)) {
		fault = "lies where another page does";
		pointer = (struct disk_pointer){ };
	}
	if (fault) {
		fsck_problem(f, FSCK_BLOCK_MAP,
			     "block map page %llu of level %u, at byte %llu of the disk, %s",
			     index, level, address, fault);
		add_lost_page(f, level, index, pointer);
		return;
	}

	if (volume_packs(&f->vol))
		check_summary(f, level, index, &pointer, &pages[level]);
	set_pair(segment_get(f, segment_of(&f->vol.geo, homes))->tree_homes, pair_of(f, homes));
	*array_push(&f->map_pages[level]) = (struct map_page){ .index = index, .pointer = pointer };
	if (!level) {
		usage_count(&f->vol.geo, &f->tree_usage, pages[0].grains, STORE_MAP_PAGE_GRAINS);
		leaf_count(f, &pages[0], false);
		if (leaf_is_shared(f, index))
			check_counts(f, index, &pages[0]);
		else
			tally_leaf(f, &pages[0]);
		fsck_progress(f, "Reading the map", f->map_pages[0].count * DISK_PAGE_BYTES,
			      volume_homes(&f->vol) * DISK_PAGE_BYTES);
	}
	for (unsigned int i = 0; level && i < DISK_TREE_FANOUT && !f->error; i++)
		if (pages[level].pointers[i].homes)
			walk(f, level - 1, index << DISK_TREE_SHIFT | i, pages[level].pointers[i],
			     pages);
}

void block_map_walk(struct fsck *f)
{
	if (!f->has_checkpoint)
		add_lost_page(f, DISK_MAP_LEVELS - 1, 0, (struct disk_pointer){ });
	else if (f->vol.roots[TREE_MAP].homes)
		walk(f, DISK_MAP_LEVELS - 1, 0, f->vol.roots[TREE_MAP], (void *)f->buffer);
}

const struct lost_page *lost_page_over(const struct fsck *f, u64 leaf)
{
	size_t after = array_seek(&f->lost_pages, first_leaf, leaf + 1);
	const struct lost_page *lost = after ? &f->lost_pages.items[after - 1] : NULL;

	return lost && leaf - lost->first_leaf < lost->leaves ? lost : NULL;
}

/* Of two for one leaf, the one that has content comes first. */
static int compare_leaves(const void *left, const void *right)
{
	const struct map_page *a = left, *b = right;

	return compare_numbers(a->index, b->index) ?:
	       compare_numbers(b->rebuilt || b->pointer.homes, a->rebuilt || a->pointer.homes);
}

void block_map_add_logged(struct fsck *f)
{
	struct map_page *kept = NULL;
	size_t count = 0;

	array_for_each(change, &f->logged)
		*array_push(&f->map_pages[0]) =
			(struct map_page){ .index = map_leaf(change->grain_nr) };
	array_sort(&f->map_pages[0], compare_leaves);
	array_for_each(leaf, &f->map_pages[0]) {
		if (kept && kept->index == leaf->index)
			continue;
		kept = &f->map_pages[0].items[count++];
		*kept = *leaf;
	}
	f->map_pages[0].count = count;
}

int compare_changes(const void *a, const void *b)
{
	return compare_numbers(((const struct change *)a)->grain_nr,
			       ((const struct change *)b)->grain_nr);
}

/* Makes those of @changes, from @first to @count, that lie in @leaf. Returns whether any do. */
static bool make_changes(const struct change *changes, size_t first, size_t count, u64 leaf,
			 union disk_page *data)
{
	size_t at;

	for (at = first; at < count && map_leaf(changes[at].grain_nr) == leaf; at++)
		for (u32 i = 0; i < changes[at].grains; i++)
			data->grains[map_slot(changes[at].grain_nr + i)] = changes[at].mapped;
	return at > first;
}

/* Keeps just the shared grains that links lead to. Any doubt has gone to those links. */
static bool recount(const struct leaf_links *links, union disk_page *data)
{
	union disk_page right = { };

	for (unsigned int i = 0; i < DISK_SHARED_SLOTS; i++) {
		if (!links->counts[i])
			continue;
		right.grains[i] = mapped_as(data->grains[i], STORE_GRAIN_STORED);
		*link_count(&right, i) = cpu_to_le32(links->counts[i]);
	}
	if (!memcmp(data, &right, sizeof(right)))
		return false;
	*data = right;
	return true;
}

bool leaf_read(struct fsck *f, const struct map_page *leaf, union disk_page *data)
{
	u64 first = leaf->index << DISK_TREE_SHIFT;
	bool changed = leaf->rebuilt;

	if (leaf->rebuilt) {
		*data = *leaf->rebuilt;
	} else if (!leaf->pointer.homes) {
		memset(data, 0, sizeof(*data));
	} else if (map_page_read(f, TREE_MAP, 0, leaf->index, &leaf->pointer, data)) {
		fsck_fail(f, -EIO,
			  "the map page at byte %llu of the disk was good, and now is not; try again, and if the disk is failing, repair a copy of it",
			  pointer_address(&leaf->pointer));
		memset(data, 0, sizeof(*data));
	}

	changed |= make_changes(f->logged.items, array_seek(&f->logged, grain_nr, first),
				f->logged.count, leaf->index, data);
	changed |= make_changes(f->repaired.items, array_seek(&f->repaired, grain_nr, first),
				f->repaired.count, leaf->index, data);
	if (!f->links.is_final)
		return changed;
	changed |= make_changes(f->relinked.items, array_seek(&f->relinked, grain_nr, first),
				f->relinked.count, leaf->index, data);
	if (leaf_is_shared(f, leaf->index))
		changed |= recount(tally_of_leaf(f, leaf->index), data);
	return changed;
}
