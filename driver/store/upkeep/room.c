// SPDX-License-Identifier: GPL-2.0
/* Winning free segments: the cleaner empties some, and a checkpoint frees them. */
#include "driver/store/upkeep/upkeep.h"

/* Returns how many segments it dealt with, or an error. */
static int clean_for_room(struct upkeep *u)
{
	u32 shortfall = victims_shortfall(u);
	int r;

	if (!shortfall)
		return 0;
	r = cleaner_run(u, shortfall + reserved_for_moves(u->ledger->vol.segments) / 2);
	return r || !checkpoint_is_awaited(u) ? r : cleaner_retry(u);
}

int room_make(struct upkeep *u)
{
	int cleaned = clean_for_room(u), r;

	if (cleaned < 0)
		return cleaned;
	u->cleaner.gave_up = !cleaned;
	r = checkpoint_write(u, NULL);
	u->cleaner.gave_up = false;
	if (r)
		return r;
	if (cleaned && victims_shortfall(u)) {
		mutex_lock(&u->ledger->lock);
		log_await_checkpoint(u->log);
		mutex_unlock(&u->ledger->lock);
	}
	return cleaned || u->advanced;
}
