// SPDX-License-Identifier: GPL-2.0
/* An overlay: extents in a search tree, from a pool of fixed size. */
#include "driver/store/overlay.h"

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

static void pool_put(struct extent_pool *pool, struct rb_node *node)
{
	node->rb_right = pool->free;
	pool->free = node;
}

static void insert(struct overlay *overlay, struct extent_pool *pool, u64 block_nr,
		   const struct disk_map_entry *mapped)
{
	struct rb_node **link = &overlay->root.rb_node, *parent = NULL;
	struct extent *extent = to_extent(pool->free);

	if (extent)
		pool->free = extent->node.rb_right;
	else
		extent = &pool->extents[pool->used++];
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
static void punch(struct overlay *overlay, struct extent_pool *pool, u64 first, u64 end)
{
	struct extent *extent = overlay_seek(overlay, first), *next;

	for (; extent && extent->block_nr < end; extent = next) {
		u64 old_end = extent_end(extent);

		next = overlay_next(extent);
		if (extent->block_nr < first) {
			extent->mapped = zeros(first - extent->block_nr);
		} else {
			rb_erase(&extent->node, &overlay->root);
			pool_put(pool, &extent->node);
		}
		if (old_end > end) {
			struct disk_map_entry rest = zeros(old_end - end);

			insert(overlay, pool, end, &rest);
		}
	}
}

void overlay_set(struct overlay *overlay, struct extent_pool *pool, u64 block_nr,
		 const struct disk_map_entry *mapped)
{
	punch(overlay, pool, block_nr, block_nr + 1);
	insert(overlay, pool, block_nr, mapped);
	overlay->entries++;
}

void overlay_zero(struct overlay *overlay, struct extent_pool *pool, u64 block_nr, u32 blocks)
{
	struct disk_map_entry mapped = zeros(blocks);

	punch(overlay, pool, block_nr, block_nr + blocks);
	insert(overlay, pool, block_nr, &mapped);
	overlay->entries++;
	overlay->has_zeros = true;
}

void overlay_clear(struct overlay *overlay, struct extent_pool *pool)
{
	struct rb_node *node = overlay->root.rb_node;

	/* Rotating each left child up takes the tree apart with no stack and no balancing. */
	while (node) {
		struct rb_node *next = node->rb_left;

		if (next) {
			node->rb_left = next->rb_right;
			next->rb_right = node;
		} else {
			next = node->rb_right;
			pool_put(pool, node);
		}
		node = next;
	}
	*overlay = (struct overlay){ .root = RB_ROOT };
}
