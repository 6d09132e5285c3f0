/* SPDX-License-Identifier: GPL-2.0 */
/* For check and repair: what the log changes, as the store's own replay reads it. */
#ifndef DM_LZW_SALVAGE_H
#define DM_LZW_SALVAGE_H

#include "driver/store/format/volume.h"

struct salvage {
	/* Called for each change, in the order of the grains. @mapped is NULL for zeros. */
	void (*found)(struct salvage *salvage, u64 grain_nr, u32 grains,
		      const struct disk_map_entry *mapped);

	/* Results: the volume's counters after the log, and what had to be skipped. */
	u64 next_frame;
	u64 next_sequence;
	u64 ranges;
	u64 lost_frames;
};

/* Goes on past what is damaged or cannot be read. Reads nothing but the log of @vol. */
int __must_check store_salvage_log(struct store_host *host, const struct volume *vol,
				   struct salvage *salvage, struct store_error *why);

#endif
