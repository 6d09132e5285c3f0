// SPDX-License-Identifier: GPL-2.0
/* When the cleaner must work, and which segments pay best. It judges by a sample of zones. */
#include "driver/store/upkeep/upkeep.h"

#define SAMPLE_ZONES	16

static void consider(struct upkeep *u, u32 segment_nr, const struct disk_space_entry *entry, u8 gain)
{
	u64 generation = u->ledger->vol.generation;
	u64 filled = min(le64_to_cpu(entry->generation), generation);
	/* What is old will stay, so its garbage is worth more; but never more than double. */
	u32 weight = 64 + min_t(u64, generation - filled, 64);
	u64 score = weight * gain * 256 / (256 - gain);
	struct cleaner *cleaner = &u->cleaner;
	unsigned int i = cleaner->nr_victims;

	if (i == CLEANER_VICTIMS && score <= cleaner->victims[--i].score)
		return;
	cleaner->nr_victims = i + 1;
	for (; i && cleaner->victims[i - 1].score < score; i--)
		cleaner->victims[i] = cleaner->victims[i - 1];
	cleaner->victims[i] = (struct victim){ segment_nr, score };
}

static bool has_gain(const struct disk_pointer *pointer, u64 gain)
{
	return pointer->homes && pointer->best_gain >= gain;
}

/* Considers the segments with at least @least gain, in up to *@zones zones from @zone on. */
static int sample(struct upkeep *u, u64 zone, u64 end, u8 least, unsigned int *zones)
{
	const union disk_page *data;
	unsigned int i;
	int r;

	for (; *zones; zone++) {
		unsigned int before = u->cleaner.nr_victims;

		r = tree_next(u->trees, TREE_SPACE, &zone, end, has_gain, least) ?:
		    tree_get(u->trees, page_key(TREE_SPACE, 0, zone), &data);
		if (r)
			return r == -ENOENT ? 0 : r < 0 ? r : -EUCLEAN;
		for (i = 0; i < DISK_ZONE_SEGMENTS; i++) {
			u32 segment_nr = zone << DISK_ZONE_SHIFT | i;
			u8 gain = space_gain(&u->rt->geo, &data->segments[i]);

			if (gain >= least && segment_nr < u->ledger->limit)
				consider(u, segment_nr, &data->segments[i], gain);
		}
		*zones -= u->cleaner.nr_victims > before || before == CLEANER_VICTIMS;
		u->cleaner.cursor = zone + 1;
	}
	return 0;
}

/* Lowers its demands toward @least until a sample has enough victims. */
int victims_choose(struct upkeep *u, u8 least)
{
	u32 end = zones_in(u->ledger->limit), start = min(u->cleaner.cursor, end);
	u8 demand = 192;
	int r;

	for (;; demand = demand * 3 / 4) {
		unsigned int zones = SAMPLE_ZONES;

		demand = max(demand, least);
		u->cleaner.nr_victims = 0;
		r = sample(u, start, end, demand, &zones) ?: sample(u, 0, start, demand, &zones);
		if (r || demand == least || !zones || u->cleaner.nr_victims == CLEANER_VICTIMS)
			return r;
	}
}

u32 victims_shortfall(struct upkeep *u)
{
	const struct volume *vol = &u->ledger->vol;
	u32 kept = reserved_free(vol->segments), ahead, slack, wanted;
	u64 taken = (u64)vol->counts.map + vol->counts.stuck + kept;

	mutex_lock(&u->ledger->lock);
	taken += div_u64(usage_cost(&vol->usage), vol->geo.segment_capacity);
	ahead = vol->log_count - u->log->at;
	mutex_unlock(&u->ledger->lock);

	/* Every free segment is that much less garbage for the cleaner to choose from. */
	slack = vol->segments - min_t(u64, taken, vol->segments);
	wanted = kept + clamp(slack / 8, 1U, log_max_segments(&vol->geo, vol->segments) / 2);
	/* The log's segments are no use to map pages or to moves. */
	return wanted - min(wanted, vol->counts.free + min(ahead, wanted - kept));
}
