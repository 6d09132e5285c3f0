// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's search tree interface, for a user program. It is a treap, whose
 * priorities are a hash of each node's address: as balanced, in far less code.
 */
#include <linux/rbtree.h>

static u64 priority(const struct rb_node *node)
{
	u64 x = (uintptr_t)node * 0x9e3779b97f4a7c15ULL;

	return (x ^ x >> 32) * 0xd6e8feb86659fd93ULL;
}

static struct rb_node **link_to(const struct rb_node *node, struct rb_root *root)
{
	struct rb_node *parent = node->rb_parent;

	if (!parent)
		return &root->rb_node;
	return parent->rb_left == node ? &parent->rb_left : &parent->rb_right;
}

static void rotate_up(struct rb_node *node, struct rb_root *root)
{
	struct rb_node *parent = node->rb_parent;
	struct rb_node **inner = parent->rb_left == node ? &node->rb_right : &node->rb_left;

	*link_to(node, root) = *inner;
	if (*inner)
		(*inner)->rb_parent = parent;
	*link_to(parent, root) = node;
	node->rb_parent = parent->rb_parent;
	parent->rb_parent = node;
	*inner = parent;
}

void rb_insert_color(struct rb_node *node, struct rb_root *root)
{
	while (node->rb_parent && priority(node) > priority(node->rb_parent))
		rotate_up(node, root);
}

void rb_erase(struct rb_node *node, struct rb_root *root)
{
	struct rb_node *child;

	while (node->rb_left && node->rb_right)
		rotate_up(priority(node->rb_left) > priority(node->rb_right) ?
			  node->rb_left : node->rb_right, root);
	child = node->rb_left ?: node->rb_right;
	*link_to(node, root) = child;
	if (child)
		child->rb_parent = node->rb_parent;
}

struct rb_node *rb_next(const struct rb_node *node)
{
	struct rb_node *next = node->rb_right;

	if (next) {
		while (next->rb_left)
			next = next->rb_left;
		return next;
	}
	while (node->rb_parent && node->rb_parent->rb_right == node)
		node = node->rb_parent;
	return node->rb_parent;
}
