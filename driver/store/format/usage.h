/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What entries of the block map add up to. A record counts once, and whole, while
 * any entry names it. All entries that do lie in one cluster, so a change is counted
 * by comparing that cluster before and after. Pure functions.
 *
 * @entries are some in a row, which have all or none of those of each record.
 */
#ifndef DM_LZW_FORMAT_USAGE_H
#define DM_LZW_FORMAT_USAGE_H

#include "driver/store/format/entry.h"
#include "driver/store/format/volume.h"

struct usage_change {
	struct volume_usage gone;
	struct volume_usage added;
};

/* A bit for each of @count @entries that names the record of entry @i. At most 32 entries. */
u32 record_entries(const struct disk_map_entry *entries, u32 count, u32 i);
/* Whether entry @i is the first to name a record. */
bool begins_record(const struct disk_map_entry *entries, u32 i);

void usage_count(const struct geometry *geo, struct volume_usage *usage,
		 const struct disk_map_entry *entries, u32 count);
void usage_apply(struct volume_usage *usage, const struct usage_change *change);

/* The first of @count free slots in one cluster of a leaf of shared grains, from @slot on. */
int shared_find_slots(const struct geometry *geo, const union disk_page *leaf, u32 slot, u32 count);

/* Sets the summary in the pointer to a page of the block map. Gain is trapped pages' worth. */
void map_summarize(const struct geometry *geo, unsigned int level, const union disk_page *data,
		   struct disk_pointer *pointer);

#endif
