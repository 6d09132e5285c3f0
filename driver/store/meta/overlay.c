// SPDX-License-Identifier: GPL-2.0
/* An overlay: extents in a search tree. */
#include "driver/store/meta/overlay.h"

static struct extent *to_extent(struct rb_node *node)
{
	return node ? rb_entry(node, struct extent, node) : NULL;
}

struct extent *overlay_seek(const struct overlay *overlay, u64 grain_nr)
{
	struct rb_node *node = overlay->root.rb_node;
	struct extent *found = NULL;

	while (node) {
		struct extent *extent = to_extent(node);

		if (extent_end(extent) <= grain_nr) {
			node = node->rb_right;
			continue;
		}
		found = extent;
		if (extent->grain_nr <= grain_nr)
			break;
		node = node->rb_left;
	}
	return found;
}

struct extent *overlay_next(const struct extent *extent)
{
	return to_extent(rb_next(&extent->node));
}

void extent_lay(const struct extent *extent, struct grain_range range,
		struct disk_map_entry *entries)
{
	u64 at = max(extent->grain_nr, range.first);

	for (; at < min(extent_end(extent), range.first + range.count); at++)
		entries[at - range.first] = extent_is_zeros(extent) ? (struct disk_map_entry){ } :
								      extent->mapped;
}

void overlay_lay(const struct overlay *overlay, struct grain_range range,
		 struct disk_map_entry *entries)
{
	const struct extent *extent = overlay_seek(overlay, range.first);

	for (; extent && extent->grain_nr < range.first + range.count; extent = overlay_next(extent))
		extent_lay(extent, range, entries);
}

static void insert(struct overlay *overlay, struct extent *extent, u64 grain_nr,
		   const struct disk_map_entry *mapped)
{
	struct rb_node **link = &overlay->root.rb_node, *parent = NULL;

	extent->grain_nr = grain_nr;
	extent->mapped = *mapped;

	while (*link) {
		parent = *link;
		link = grain_nr < to_extent(parent)->grain_nr ? &parent->rb_left :
								&parent->rb_right;
	}
	rb_link_node(&extent->node, parent, link);
	rb_insert_color(&extent->node, &overlay->root);
}

static struct disk_map_entry zeros(u64 grains)
{
	return (struct disk_map_entry){ .place = cpu_to_le64(grains) };
}

/* Takes grains @first to @end out of every extent. Only zeros can stick out at either side. */
static void punch(struct overlay *overlay, struct extent *spare, u64 first, u64 end)
{
	struct extent *extent = overlay_seek(overlay, first), *next;

	for (; extent && extent->grain_nr < end; extent = next) {
		u64 old_end = extent_end(extent);

		next = overlay_next(extent);
		if (extent->grain_nr < first)
			extent->mapped = zeros(first - extent->grain_nr);
		else
			rb_erase(&extent->node, &overlay->root);
		if (old_end > end) {
			struct disk_map_entry rest = zeros(old_end - end);

			insert(overlay, spare, end, &rest);
		}
	}
}

void overlay_set(struct overlay *overlay, struct extent_pair *pair, u64 grain_nr,
		 const struct disk_map_entry *mapped)
{
	punch(overlay, &pair->rest, grain_nr, grain_nr + 1);
	insert(overlay, &pair->change, grain_nr, mapped);
}

void overlay_zero(struct overlay *overlay, struct extent_pair *pair, u64 grain_nr, u32 grains)
{
	struct disk_map_entry mapped = zeros(grains);

	punch(overlay, &pair->rest, grain_nr, grain_nr + grains);
	insert(overlay, &pair->change, grain_nr, &mapped);
}
