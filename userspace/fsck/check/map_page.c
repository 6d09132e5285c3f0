// SPDX-License-Identifier: GPL-2.0
/* Reads and verifies one page of the block map or of the space map. */
#include "userspace/fsck/check/check.h"

const char *map_page_read(struct fsck *f, enum tree_id tree, unsigned int level, u64 index,
			  const struct disk_pointer *pointer, union disk_page *data)
{
	if (!pointer_valid(&f->vol.geo, f->vol.segments, page_key(tree, level, index), pointer))
		return "has an impossible address";
	for (unsigned int tries = 0; tries < 2; tries++) {
		if (fsck_read(f, pointer_address(pointer), DISK_PAGE_BYTES, data))
			return "cannot be read";
		if (page_checksum(&f->vol.geo, page_key(tree, level, index), data) == pointer->checksum &&
		    page_valid(&f->vol.geo, f->vol.segments, page_key(tree, level, index), data))
			return NULL;
		if (!tries)
			fsck_pause(f, FIRST_PAUSE_MS);
	}
	return "is damaged";
}
