// SPDX-License-Identifier: GPL-2.0
/* What the space map says of a segment, and how its pointers sum that up. */
#include "driver/store/format/segment.h"

#define KEPT_HOMES	GENMASK_ULL(DISK_SPACE_LEVELS - 1, 0)

u64 space_page_homes(const struct geometry *geo, unsigned int level, u64 index)
{
	u64 zone = index << (level * DISK_TREE_SHIFT);

	return DISK_END_BYTES + (zone << (DISK_ZONE_SHIFT + geo->segment_shift)) +
	       level * DISK_HOME_BYTES;
}

enum disk_segment_state space_state(u32 segment_nr, const struct disk_space_entry *entry)
{
	return starts_zone(segment_nr) ? DISK_SEGMENT_MAP : entry->state;
}

u64 spare_homes(const struct geometry *geo, u32 segment_nr,
		const struct disk_space_entry *entry, unsigned int word)
{
	u64 spare = ~le64_to_cpu(entry->homes[word]);

	if (geo->segment_homes <= 64 * word)
		return 0;
	if (geo->segment_homes < 64)
		spare &= BIT_ULL(geo->segment_homes) - 1;
	return starts_zone(segment_nr) && !word ? spare & ~KEPT_HOMES : spare;
}

static u32 count_spare_homes(const struct geometry *geo, u32 segment_nr,
			     const struct disk_space_entry *entry)
{
	return hweight64(spare_homes(geo, segment_nr, entry, 0)) +
	       hweight64(spare_homes(geo, segment_nr, entry, 1));
}

u8 space_gain(const struct geometry *geo, const struct disk_space_entry *entry)
{
	u32 live = le32_to_cpu(entry->live_bytes);

	if (entry->state != DISK_SEGMENT_DATA || live >= geo->segment_capacity)
		return 0;
	return (geo->segment_capacity - live) * U8_MAX / geo->segment_capacity;
}

u8 segment_offers(const struct geometry *geo, u32 segment_nr, const struct disk_space_entry *entry)
{
	switch (space_state(segment_nr, entry)) {
	case DISK_SEGMENT_FREE:
		return DISK_HAS_FREE;
	case DISK_SEGMENT_UNTRIMMED:
		return DISK_HAS_FREE | DISK_HAS_UNTRIMMED;
	case DISK_SEGMENT_STUCK:
		return DISK_HAS_STUCK | DISK_HAS_CONTENT;
	case DISK_SEGMENT_MAP:
		return (count_spare_homes(geo, segment_nr, entry) ? DISK_HAS_HOME : 0) |
		       (entry->homes[0] || entry->homes[1] ? DISK_HAS_CONTENT : 0);
	default:
		return DISK_HAS_CONTENT;
	}
}

u8 pointer_offers(const struct disk_pointer *pointer)
{
	return pointer->homes ? pointer->has : DISK_HAS_FREE | DISK_HAS_HOME;
}

void space_summarize(const struct geometry *geo, unsigned int level, const union disk_page *data,
		     struct disk_pointer *pointer)
{
	u8 has = 0, gain = 0;
	unsigned int i;

	for (i = 0; level && i < DISK_TREE_FANOUT; i++) {
		has |= pointer_offers(&data->pointers[i]);
		gain = max(gain, data->pointers[i].best_gain);
	}
	for (i = 0; !level && i < DISK_ZONE_SEGMENTS; i++) {
		has |= segment_offers(geo, i, &data->segments[i]);
		gain = max(gain, space_gain(geo, &data->segments[i]));
	}
	pointer->has = has;
	pointer->best_gain = gain;
}

bool space_leaf_valid(const struct geometry *geo, const union disk_page *data)
{
	unsigned int i;

	for (i = 0; i < DISK_ZONE_SEGMENTS; i++) {
		const struct disk_space_entry *entry = &data->segments[i];

		if (entry->state >= DISK_SEGMENT_STATES ||
		    le32_to_cpu(entry->live_bytes) > segment_max_live(geo) ||
		    (starts_zone(i) && entry->state && entry->state != DISK_SEGMENT_MAP))
			return false;
	}
	return true;
}

void space_count(const struct geometry *geo, struct space_counts *counts, u32 segment_nr,
		 const struct disk_space_entry *entry, int sign)
{
	switch (space_state(segment_nr, entry)) {
	case DISK_SEGMENT_FREE:
	case DISK_SEGMENT_UNTRIMMED:
		counts->free += sign;
		break;
	case DISK_SEGMENT_STUCK:
		counts->stuck += sign;
		break;
	case DISK_SEGMENT_MAP:
		counts->map += sign;
		counts->free_homes += sign * (int)count_spare_homes(geo, segment_nr, entry);
		break;
	default:
		break;
	}
}
