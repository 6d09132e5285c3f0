/* SPDX-License-Identifier: GPL-2.0 */
/* What the space map says of a segment, and how its pointers sum that up. Pure functions. */
#ifndef DM_LZW_FORMAT_SEGMENT_H
#define DM_LZW_FORMAT_SEGMENT_H

#include "driver/store/format/volume.h"

static inline bool starts_zone(u32 segment_nr)
{
	return !(segment_nr % DISK_ZONE_SEGMENTS);
}

/* Where a page of the space map lies. */
u64 space_page_homes(const struct geometry *geo, unsigned int level, u64 index);
bool space_leaf_valid(const struct geometry *geo, const union disk_page *data);

enum disk_segment_state space_state(u32 segment_nr, const struct disk_space_entry *entry);
/* One word of the bitmap of a map segment's pairs of homes that can be taken. */
u64 spare_homes(const struct geometry *geo, u32 segment_nr,
		const struct disk_space_entry *entry, unsigned int word);
/* What cleaning a data segment is sure to win, in 255ths of its capacity. */
u8 space_gain(const struct geometry *geo, const struct disk_space_entry *entry);
/* Adds what @entry stands for to @counts, or with a @sign of -1 takes it out. */
void space_count(const struct geometry *geo, struct space_counts *counts, u32 segment_nr,
		 const struct disk_space_entry *entry, int sign);

/* These two return DISK_HAS_* flags. */
u8 segment_offers(const struct geometry *geo, u32 segment_nr, const struct disk_space_entry *entry);
u8 pointer_offers(const struct disk_pointer *pointer);
/* Sets the summary in the pointer to the page @data. */
void space_summarize(const struct geometry *geo, unsigned int level, const union disk_page *data,
		     struct disk_pointer *pointer);

#endif
