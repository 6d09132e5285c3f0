// SPDX-License-Identifier: GPL-2.0
/* Replays a log on a store that is never started, and hands out what that leaves in the overlay. */
#include "driver/store/internal.h"
#include "driver/store/salvage.h"

static void hand_out(struct store *s, struct salvage *salvage)
{
	const struct extent *extent;
	struct overlay_walk walk;

	overlay_walk_start(&walk, &s->map, false);
	while ((extent = overlay_walk_next(&walk)))
		salvage->found(salvage, extent->grain_nr, extent_end(extent) - extent->grain_nr,
			       extent_is_zeros(extent) ? NULL : &extent->mapped);
	salvage->next_frame = s->ledger.vol.next_frame;
	salvage->next_sequence = s->ledger.vol.next_sequence;
	salvage->ranges = s->ledger.vol.ranges;
}

int store_salvage_log(struct store_host *host, const struct volume *vol, struct salvage *salvage,
		      struct store_error *why)
{
	const struct store_options options = {
		.read_only = true,
		.cache_bytes = STORE_MIN_CACHE_BYTES,
		.buffer_bytes = SZ_128K,
	};
	struct log_replay replay = { .salvage = true };
	struct store *s;
	int r;

	r = store_create_from(&s, host, &options, vol, why);
	if (r)
		return r;
	replay.buffer = s->upkeep.buffer;
	r = log_replay(&s->log, &replay, why);
	if (!r)
		hand_out(s, salvage);
	salvage->lost_frames = replay.lost_frames;
	store_destroy(s);
	return r;
}
