// SPDX-License-Identifier: GPL-2.0
/* Discarding free segments on the disk below. */
#include "driver/store/upkeep/upkeep.h"

/* Trims the run of segments from *@segment_nr on, which a zone's first segment ends. */
static int trim_run(struct upkeep *u, u32 *segment_nr)
{
	const struct geometry *geo = &u->rt->geo;
	struct store_io io = {
		.op = STORE_DISCARD,
		.offset = segment_address(geo, *segment_nr),
		.background = true,
	};
	struct disk_space_entry entry;
	u32 nr;
	int r;

	for (nr = *segment_nr; nr < u->ledger->vol.segments; nr++) {
		r = space_get(u->space, nr, &entry);
		if (r)
			return r;
		if (space_state(nr, &entry) != DISK_SEGMENT_UNTRIMMED ||
		    !space_released_durably(u->space, &entry))
			break;
		entry.state = DISK_SEGMENT_FREE;
		r = space_set(u->space, nr, &entry);
		if (r)
			return r;
		io.bytes += geo->segment_bytes;
	}
	*segment_nr = nr + 1;

	/* Only the owner allocates, so nothing is written there before the discard has ended. */
	if (io.bytes && disk_io(u->rt, io) == -EOPNOTSUPP)
		u->trimmer.wanted = false;
	return 0;
}

int trim_free_segments(struct upkeep *u, unsigned int runs)
{
	struct trimmer *trimmer = &u->trimmer;
	int r = 0;

	while (!r && runs-- && trimmer->wanted) {
		r = space_find(u->space, &trimmer->cursor, u->ledger->vol.segments,
			       DISK_HAS_UNTRIMMED) ?:
		    tree_limit_dirty(u->trees) ?: trim_run(u, &trimmer->cursor);
		if (r == -ENOENT) {
			*trimmer = (struct trimmer){ .wanted = trimmer->again };
			r = 0;
		}
	}
	return r;
}
