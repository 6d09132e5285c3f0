// SPDX-License-Identifier: GPL-2.0
/* What entries of the block map add up to. */
#include <linux/errno.h>

#include "driver/store/format/usage.h"

u32 record_entries(const struct disk_map_entry *entries, u32 count, u32 i)
{
	u32 bits = BIT(i), j;

	for (j = 0; mapped_sharers(&entries[i]) > 1 && j < count; j++)
		if (mapped_same_record(&entries[i], &entries[j]))
			bits |= BIT(j);
	return bits;
}

bool begins_record(const struct disk_map_entry *entries, u32 i)
{
	u32 j = i;

	while (mapped_sharers(&entries[i]) > 1 && j--)
		if (mapped_same_record(&entries[i], &entries[j]))
			return false;
	return mapped_bytes(&entries[i]);
}

static void count_record(const struct geometry *geo, struct volume_usage *usage,
			 const struct disk_map_entry *entries, u32 count, u32 i)
{
	const struct disk_map_entry *mapped = &entries[i];
	u32 bytes = mapped_bytes(mapped), sharers = mapped_sharers(mapped);
	u32 live = hweight32(record_entries(entries, count, i));

	usage->codec[mapped_codec(mapped)].bytes += bytes;
	usage->all.bytes += bytes;
	if (mapped_marks(mapped) & DISK_MAP_RESTED)
		usage->rested.bytes += bytes;
	usage->surcharge_bytes += record_cost(geo, bytes) - bytes;
	if (live < sharers)
		usage->trapped_bytes += bytes * (sharers - live) / sharers;
}

static void count_link(struct volume_usage *usage, const struct disk_map_entry *entries, u32 i)
{
	usage->links.grains++;
	usage->unrecorded_links += !mapped_bytes(&entries[i]);
	if (begins_record(entries, i))
		usage->links.bytes += mapped_bytes(&entries[i]);
}

static void count_shared(struct volume_usage *usage, const struct disk_map_entry *entry)
{
	const struct disk_link_counts *counts = (const struct disk_link_counts *)entry;
	u32 i;

	for (i = 0; i < DISK_COUNTS_PER_ENTRY; i++)
		usage->shared_grains += !!counts->links[i];
}

static void count_cluster(const struct geometry *geo, struct volume_usage *usage,
			  const struct disk_map_entry *entries, u32 count)
{
	u32 i;

	for (i = 0; i < count; i++) {
		usage->lost_grains += mapped_state(&entries[i]) > STORE_GRAIN_STORED;
		if (!mapped_has_data(&entries[i])) {
			if (mapped_is_link(&entries[i]))
				count_link(usage, entries, i);
			else if (!entries[i].attributes)
				count_shared(usage, &entries[i]);
			continue;
		}
		usage->codec[mapped_codec(&entries[i])].grains++;
		usage->all.grains++;
		usage->rested.grains += !!(mapped_marks(&entries[i]) & DISK_MAP_RESTED);
		if (begins_record(entries, i))
			count_record(geo, usage, entries, count, i);
	}
}

void usage_count(const struct geometry *geo, struct volume_usage *usage,
		 const struct disk_map_entry *entries, u32 count)
{
	u32 at;

	for (at = 0; at < count; at += geo->cluster_grains)
		count_cluster(geo, usage, entries + at, min(geo->cluster_grains, count - at));
}

/* A checkpoint can lie about its totals; they must not wrap. */
static void apply(u64 *total, u64 gone, u64 added)
{
	*total = *total - min(*total, gone) + added;
}

static void apply_amount(struct amount *total, const struct amount *gone, const struct amount *added)
{
	apply(&total->grains, gone->grains, added->grains);
	apply(&total->bytes, gone->bytes, added->bytes);
}

void usage_apply(struct volume_usage *usage, const struct usage_change *change)
{
	const struct volume_usage *gone = &change->gone, *added = &change->added;
	unsigned int id;

	for (id = 0; id < CODEC_COUNT; id++)
		apply_amount(&usage->codec[id], &gone->codec[id], &added->codec[id]);
	apply_amount(&usage->all, &gone->all, &added->all);
	apply_amount(&usage->rested, &gone->rested, &added->rested);
	apply(&usage->lost_grains, gone->lost_grains, added->lost_grains);
	apply(&usage->trapped_bytes, gone->trapped_bytes, added->trapped_bytes);
	apply(&usage->surcharge_bytes, gone->surcharge_bytes, added->surcharge_bytes);
	apply_amount(&usage->links, &gone->links, &added->links);
	apply(&usage->unrecorded_links, gone->unrecorded_links, added->unrecorded_links);
	apply(&usage->shared_grains, gone->shared_grains, added->shared_grains);
}

int shared_find_slots(const struct geometry *geo, const union disk_page *leaf, u32 slot, u32 count)
{
	u32 found = 0;

	for (; slot < DISK_SHARED_SLOTS; slot++) {
		if (!(slot % geo->cluster_grains))
			found = 0;
		found = leaf->grains[slot].attributes ? 0 : found + 1;
		if (found == count)
			return slot + 1 - count;
	}
	return -ENOSPC;
}

static void summarize_leaf(const struct geometry *geo, const union disk_page *data,
			   struct disk_pointer *pointer)
{
	struct volume_usage usage = { };

	usage_count(geo, &usage, data->grains, STORE_MAP_PAGE_GRAINS);
	pointer->best_gain = min_t(u64, (usage.trapped_bytes + DISK_PAGE_BYTES - 1) >> DISK_PAGE_SHIFT,
				   U8_MAX);
	pointer->has = usage.rested.grains == usage.all.grains && !usage.trapped_bytes ?
		       DISK_HAS_SETTLED : 0;
	if (usage.shared_grains && shared_find_slots(geo, data, 0, geo->cluster_grains) < 0)
		pointer->has |= DISK_HAS_FULL;
}

void map_summarize(const struct geometry *geo, unsigned int level, const union disk_page *data,
		   struct disk_pointer *pointer)
{
	unsigned int i;

	if (!level) {
		summarize_leaf(geo, data, pointer);
		return;
	}
	pointer->has = DISK_HAS_SETTLED | DISK_HAS_FULL;
	pointer->best_gain = 0;
	for (i = 0; i < DISK_TREE_FANOUT; i++) {
		if (!data->pointers[i].homes) {
			pointer->has &= ~DISK_HAS_FULL;
			continue;
		}
		pointer->has &= data->pointers[i].has;
		pointer->best_gain = max(pointer->best_gain, data->pointers[i].best_gain);
	}
}
