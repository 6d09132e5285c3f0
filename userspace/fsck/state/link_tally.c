// SPDX-License-Identifier: GPL-2.0
/* Counting the links to each shared grain. Leaves that no link leads into take no memory. */
#include "userspace/fsck/state/state.h"

void tally_add_link(struct fsck *f, u64 target)
{
	u64 nr = map_leaf(target) - SHARED_FIRST_LEAF;
	struct leaf_links ***table = &f->links.tables[nr / TALLY_FANOUT];

	if (map_slot(target) >= DISK_SHARED_SLOTS)
		return;
	if (!*table)
		*table = fsck_alloc(TALLY_FANOUT, sizeof(struct leaf_links *));
	if (!(*table)[nr % TALLY_FANOUT])
		(*table)[nr % TALLY_FANOUT] = fsck_alloc(1, sizeof(struct leaf_links));
	(*table)[nr % TALLY_FANOUT]->counts[map_slot(target)]++;
}

const struct leaf_links *tally_of_leaf(const struct fsck *f, u64 leaf)
{
	static const struct leaf_links none;
	u64 nr = leaf - SHARED_FIRST_LEAF;
	struct leaf_links *const *table = f->links.tables[nr / TALLY_FANOUT];

	return table && table[nr % TALLY_FANOUT] ? table[nr % TALLY_FANOUT] : &none;
}

void tally_clear(struct fsck *f)
{
	for (size_t i = 0; i < ARRAY_SIZE(f->links.tables); i++) {
		for (size_t j = 0; f->links.tables[i] && j < TALLY_FANOUT; j++)
			free(f->links.tables[i][j]);
		free(f->links.tables[i]);
		f->links.tables[i] = NULL;
	}
}
