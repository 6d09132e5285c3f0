/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ledger: what the volume holds now, and how much more it can take. Its lock
 * is the only one of which a volume has just one on the way of a write, and a read
 * never takes it. The log and the list of dirty groups use it too, so that one
 * hold serves one step of a write. Functions here need it.
 */
#ifndef DM_LZW_META_LEDGER_H
#define DM_LZW_META_LEDGER_H

#include "driver/store/format/volume.h"
#include "driver/store/runtime/runtime.h"

/* What an overlay has that the tree lacks. */
struct pending_changes {
	u32 entries;		/* log entries that went into it */
	u32 homes;		/* the most pairs that folding it can take */
	bool has_zeros;
};

struct ledger {
	struct mutex lock;
	struct runtime *rt;

	/*
	 * Writes change usage, ranges, next_sequence and reserve_halves_open,
	 * and the log next_frame and log_offset. The owner changes the rest, and
	 * so may read that without the lock. The generation is the last durable
	 * one. The roots are in the page cache.
	 */
	struct volume vol;
	struct pending_changes active;
	struct pending_changes frozen;
	u64 home_budget;	/* pairs that the overlays may need */
	u64 tree_links;		/* more than vol.usage has, while an overlay hides some */
	u32 limit;		/* the owner's: segments from here on are being given up */
	u32 nr_reserved;	/* dirty groups that are promised room for their worst case */
	enum store_space space;
};

/*
 * When plain data no longer fits, a filesystem must still write its journal and
 * its metadata, or it stops. So some writes may use the closed emergency reserve.
 */
enum room_claim {
	CLAIM_NEW_DATA,
	CLAIM_OVERWRITE,	/* a quarter of it */
	CLAIM_VITAL,		/* half of it */
	CLAIM_LOAN,		/* and a little of the cleaner's: repacking will pay it back */
	CLAIM_LAST_RESORT,	/* all of it, and more of the cleaner's */
};

/* Record bytes that are used or promised, and those that such writes may still add. */
u64 ledger_taken(const struct ledger *ledger);
u64 ledger_room(const struct ledger *ledger, enum room_claim claim);
/* The emergency is over: half a reserve is free besides the whole of it. */
bool ledger_reserve_can_close(const struct ledger *ledger);
/* Follows up on a change of the usage or the capacity, with a report if one is due. */
void ledger_changed(struct ledger *ledger);
void ledger_refused_write(struct ledger *ledger);

static inline u32 ledger_pending_homes(const struct ledger *ledger)
{
	return ledger->active.homes + ledger->frozen.homes;
}

static inline u32 ledger_pending_entries(const struct ledger *ledger)
{
	return ledger->active.entries + ledger->frozen.entries;
}

#endif
