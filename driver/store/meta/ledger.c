// SPDX-License-Identifier: GPL-2.0
/* How much more the volume can take, and the state of its space. */
#include "driver/store/meta/ledger.h"

u64 ledger_taken(const struct ledger *ledger)
{
	return usage_cost(&ledger->vol.usage) + (u64)ledger_pending_homes(ledger) * DISK_HOME_BYTES +
	       (u64)ledger->nr_reserved * volume_group_cost(&ledger->vol);
}

u64 ledger_room(const struct ledger *ledger, enum room_claim claim)
{
	const struct volume *vol = &ledger->vol;
	u64 capacity = volume_full_capacity(vol, ledger->limit);
	u64 loan = capacity / 512 + vol->geo.segment_bytes / 4;
	u64 closed = volume_closed_reserve(vol);

	switch (claim) {
	case CLAIM_NEW_DATA:
		break;
	case CLAIM_OVERWRITE:
		closed -= closed / 4;
		break;
	case CLAIM_LOAN:
		capacity += loan;
		fallthrough;
	case CLAIM_VITAL:
		closed -= closed / 2;
		break;
	case CLAIM_LAST_RESORT:
		/* Map pages and damage take whole segments, which can leave a full volume overfull. */
		capacity += 3 * loan + vol->counts.free_homes * DISK_HOME_BYTES +
			    (u64)vol->counts.stuck * vol->geo.segment_capacity;
		closed = 0;
		break;
	}
	return capacity - min(capacity, ledger_taken(ledger) + closed);
}

bool ledger_reserve_can_close(const struct ledger *ledger)
{
	const struct volume *vol = &ledger->vol;

	return volume_full_capacity(vol, vol->segments) >=
	       usage_cost(&vol->usage) + vol->reserve_bytes +
	       max_t(u64, vol->reserve_bytes / 2, volume_group_cost(vol));
}

static void set_space(struct ledger *ledger, enum store_space space)
{
	enum store_space before = ledger->space;
	struct runtime *rt = ledger->rt;

	if (space == before)
		return;
	ledger->space = space;
	if (space == STORE_SPACE_FULL)
		runtime_report(rt, STORE_WARNING,
			       "the volume is full: writes that need more space fail");
	else if (space == STORE_SPACE_LOW && before == STORE_SPACE_OK)
		runtime_report(rt, STORE_WARNING,
			       "the volume is low on space: less than %u%% is left",
			       ledger->vol.low_water_percent);
	else
		runtime_report(rt, STORE_NOTICE, "the volume has %s space again",
			       space == STORE_SPACE_OK ? "enough" : "some");
	runtime_event(rt);
}

void ledger_changed(struct ledger *ledger)
{
	struct volume *vol = &ledger->vol;

	lockdep_assert_held(&ledger->lock);
	if (vol->reserve_halves_open && ledger_reserve_can_close(ledger)) {
		vol->reserve_halves_open = 0;
		runtime_report(ledger->rt, STORE_NOTICE, "the emergency reserve is closed again");
	}
	set_space(ledger, volume_space(vol, ledger->limit, ledger->space));
}

void ledger_refused_write(struct ledger *ledger)
{
	set_space(ledger, STORE_SPACE_FULL);
}
