// SPDX-License-Identifier: GPL-2.0
/* What is known of each segment. Zones that are never touched take no memory. */
#include "userspace/fsck/state/state.h"

const struct segment *segment_peek(const struct fsck *f, u32 segment_nr)
{
	static const struct segment unused;
	const struct segment *zone = f->zones[segment_nr >> DISK_ZONE_SHIFT];

	return zone ? &zone[segment_nr % DISK_ZONE_SEGMENTS] : &unused;
}

struct segment *segment_get(struct fsck *f, u32 segment_nr)
{
	struct segment **zone = &f->zones[segment_nr >> DISK_ZONE_SHIFT];

	if (!*zone)
		*zone = fsck_alloc(DISK_ZONE_SEGMENTS, sizeof(**zone));
	return &(*zone)[segment_nr % DISK_ZONE_SEGMENTS];
}
