// SPDX-License-Identifier: GPL-2.0
/* An overlay: extents in a search tree. */
#include "driver/store/meta/overlay.h"

static struct extent *to_extent(struct rb_node *node)
{
	return node ? rb_entry(node, struct extent, node) : NULL;
}

struct extent *overlay_seek(const struct overlay *overlay, u64 block_nr)
{
	struct rb_node *node = overlay->root.rb_node;
	struct extent *found = NULL;

	while (node) {
		struct extent *extent = to_extent(node);

		if (extent_end(extent) <= block_nr) {
			node = node->rb_right;
			continue;
		}
		found = extent;
		if (extent->block_nr <= block_nr)
			break;
		node = node->rb_left;
	}
	return found;
}

struct extent *overlay_next(const struct extent *extent)
{
	return to_extent(rb_next(&extent->node));
}

static void insert(struct overlay *overlay, struct extent *extent, u64 block_nr,
		   const struct disk_map_entry *mapped)
{
	struct rb_node **link = &overlay->root.rb_node, *parent = NULL;

	extent->block_nr = block_nr;
	extent->mapped = *mapped;

	while (*link) {
		parent = *link;
		link = block_nr < to_extent(parent)->block_nr ? &parent->rb_left :
								&parent->rb_right;
	}
	rb_link_node(&extent->node, parent, link);
	rb_insert_color(&extent->node, &overlay->root);
}

static struct disk_map_entry zeros(u64 blocks)
{
	return (struct disk_map_entry){ .address = cpu_to_le64(blocks) };
}

/* Takes blocks @first to @end out of every extent. Only zeros can stick out at either side. */
static void punch(struct overlay *overlay, struct extent *spare, u64 first, u64 end)
{
	struct extent *extent = overlay_seek(overlay, first), *next;

	for (; extent && extent->block_nr < end; extent = next) {
		u64 old_end = extent_end(extent);

		next = overlay_next(extent);
		if (extent->block_nr < first)
			extent->mapped = zeros(first - extent->block_nr);
		else
			rb_erase(&extent->node, &overlay->root);
		if (old_end > end) {
			struct disk_map_entry rest = zeros(old_end - end);

			insert(overlay, spare, end, &rest);
		}
	}
}

void overlay_set(struct overlay *overlay, struct extent_pair *pair, u64 block_nr,
		 const struct disk_map_entry *mapped)
{
	punch(overlay, &pair->rest, block_nr, block_nr + 1);
	insert(overlay, &pair->change, block_nr, mapped);
}

void overlay_zero(struct overlay *overlay, struct extent_pair *pair, u64 block_nr, u32 blocks)
{
	struct disk_map_entry mapped = zeros(blocks);

	punch(overlay, &pair->rest, block_nr, block_nr + blocks);
	insert(overlay, &pair->change, block_nr, &mapped);
}
