// SPDX-License-Identifier: GPL-2.0
/*
 * Appending a change. It holds its leaf's shard of the map throughout, so a
 * checkpoint, which takes all shards, sees it in both the log and the overlay or
 * in neither. The ledger's lock is held only to count it and to find its place.
 */
#include <linux/string.h>

#include "driver/store/log/log.h"

/* The entries of one change, and what they do to the volume. */
struct change {
	const struct disk_entry *entries[GROUP_MAX_GRAINS];
	struct disk_item items[GROUP_MAX_GRAINS];
	u32 count;
	u32 extents;
	u32 bytes;
	u32 homes;
	struct usage_change usage;

	/* Where they go. */
	struct log_frame *frame;
	u64 address;		/* of that frame */
	u32 offsets[GROUP_MAX_GRAINS];
	struct extent_pair *pairs[GROUP_MAX_GRAINS][DISK_RUN_GRAINS];
};

static void call_upkeep(struct log *log)
{
	queue_work(log->upkeep_wq, log->upkeep_work);
}

bool log_checkpoint_due(const struct log *log)
{
	const struct ledger *ledger = log->ledger;

	return log->checkpoint_awaited || (log->at && 2 * log->at >= log->segments_given) ||
	       2 * ledger->active.entries >= log->map->ring_entries ||
	       2 * ledger->active.homes > ledger->home_budget ||
	       /* Zeros over zeros use sequence numbers, and log nothing. */
	       ledger->vol.next_sequence - log->checkpoint_sequence >= DISK_SEQUENCE_GAP / 2;
}

void log_await_checkpoint(struct log *log)
{
	log->checkpoint_awaited = true;
	call_upkeep(log);
}

/* Only a checkpoint can help; or, if the cleaner has nothing to give, not even that. */
static int need_checkpoint(struct log *log, bool needs_segments)
{
	/* Whatever was logged since the cleaner gave up may have made garbage. */
	if (needs_segments && log->starved && !log->at && !ledger_pending_entries(log->ledger))
		return -ENOSPC;
	log_await_checkpoint(log);
	return -EAGAIN;
}

static bool fits(const struct ledger *ledger, const struct change *change,
		 enum log_admission admission, bool adds_grain)
{
	const struct volume_usage *gone = &change->usage.gone, *added = &change->usage.added;
	s64 growth = usage_cost(added) - usage_cost(gone) + change->homes * DISK_HOME_BYTES;
	s64 trapped = added->trapped_bytes - gone->trapped_bytes;
	enum room_claim claim = adds_grain ? CLAIM_NEW_DATA : CLAIM_OVERWRITE;

	/* Overwriting a part of a record frees nothing until the rest has been repacked. */
	if (admission == LOG_ZEROING || growth <= trapped)
		claim = CLAIM_LOAN;
	else if (admission == LOG_VITAL)
		claim = CLAIM_VITAL;
	return admission == LOG_RESERVED || growth <= 0 || growth <= ledger_room(ledger, claim);
}

/* For a change that does not fit: waits for whatever may yet make room, or refuses it. */
static int seek_room(struct log *log, enum log_admission admission)
{
	/* Homes are counted generously until a checkpoint has taken them. */
	if (ledger_pending_homes(log->ledger))
		return need_checkpoint(log, false);
	/* Only a checkpoint frees the shared grains whose last links have gone. */
	if (log->ledger->tree_links > log->ledger->vol.usage.links.grains &&
	    ledger_pending_entries(log->ledger))
		return need_checkpoint(log, false);
	if (log->ledger->vol.usage.trapped_bytes > log->trapped_tried) {
		log->reclaim_awaited = true;
		call_upkeep(log);
		return -EAGAIN;
	}
	/* The fault that left a segment stuck may have passed. */
	if (log->stuck_retry_due) {
		call_upkeep(log);
		return -EAGAIN;
	}
	if (admission == LOG_ZEROING &&
	    ledger_room(log->ledger, CLAIM_LAST_RESORT) >= log->ledger->vol.geo.max_plain_bytes)
		return 0;
	ledger_refused_write(log->ledger);
	return -ENOSPC;
}

static int make_room(struct log *log, const struct change *change)
{
	struct ledger *ledger = log->ledger;
	u32 homes = ledger_pending_homes(ledger);
	int r;

	/* Ordering: the new epoch is durable before a frame bears it. */
	if (log->awaits_epoch || log->paused)
		return -EAGAIN;
	if (ledger_pending_entries(ledger) + change->extents > log->map->ring_entries)
		return need_checkpoint(log, false);
	if (change->homes && homes + change->homes > ledger->home_budget)
		return need_checkpoint(log, !homes);

	/* Ordering: all of one change to a group goes into one frame. */
	r = log_make_room(log, change->count, change->bytes);
	return r == -ENOSPC ? need_checkpoint(log, true) : r;
}

/* Needs the ledger's lock. */
static void place(struct log *log, struct change *change)
{
	u32 i;

	change->frame = log_get_frame(log);
	change->address = change->frame->address;
	log->ledger->active.homes += change->homes;
	for (i = 0; i < change->count; i++) {
		change->offsets[i] = log_place(log, &change->items[i]);
		map_count_entry(log->map, &change->items[i], change->pairs[i]);
	}
	usage_apply(&log->ledger->vol.usage, &change->usage);
}

/* Drops the ledger's lock, and says how to wait if @result asks for it. */
static int end_hold(struct log *log, int result, struct wait_point *wait)
{
	if (result == -EAGAIN) {
		wait_on(wait, &log->room);
	} else if (!result) {
		ledger_changed(log->ledger);
		if (log_checkpoint_due(log))
			call_upkeep(log);
	}
	mutex_unlock(&log->ledger->lock);
	return result;
}

static void fill(struct map_shard *shard, const struct change *change)
{
	struct log_frame *frame = change->frame;
	u32 i;

	for (i = 0; i < change->count; i++) {
		memcpy(frame->data + change->offsets[i], change->entries[i],
		       entry_bytes(change->items[i].descriptor));
		map_enter(shard, change->pairs[i], &change->items[i],
			  change->address + change->offsets[i]);
	}
	log_put_frame(frame);
}

static void add_entry(struct change *change, const struct disk_entry *entry)
{
	change->entries[change->count] = entry;
	change->items[change->count] = entry_item(entry);
	change->extents += item_extents(&change->items[change->count++]);
	change->bytes += entry_bytes(entry->descriptor);
}

/* Takes the entries that change anything, and works out what they do to the usage. */
static int weigh(struct log *log, struct change *change, struct disk_entry *const *entries,
		 u32 count, bool *adds_grain, struct wait_point *wait)
{
	struct grain_range range = {
		.first = entry_grain(entries[0]->descriptor),
		.count = max_t(u32, count, hweight32(record_grains(entries[0]))),
	};
	struct disk_map_entry old[DISK_RUN_GRAINS], next[DISK_RUN_GRAINS] = { };
	const struct geometry *geo = &log->ledger->rt->geo;
	bool shared = false;
	u32 i;
	int r;

	r = map_lookup_locked(log->map, range.first, range.count, old, wait);
	if (r)
		return r;
	for (i = 0; i < range.count; i++) {
		struct disk_item item = entry_item(entries[min(i, count - 1)]);

		if (!entry_has(item.descriptor, DISK_ENTRY_RANGE))
			next[i] = item_mapped(&item, 0);
		if (i < count && (next[i].attributes || old[i].attributes))
			add_entry(change, entries[i]);
		*adds_grain |= next[i].attributes && !old[i].attributes;
		shared |= mapped_sharers(&old[i]) > 1;
	}
	if (shared)
		return map_weigh_locked(log->map, range, next, &change->usage, wait);
	usage_count(geo, &change->usage.gone, old, range.count);
	usage_count(geo, &change->usage.added, next, range.count);
	return 0;
}

static int append_group(struct log *log, struct map_shard *shard,
			struct disk_entry *const *entries, u32 count,
			enum log_admission admission, struct wait_point *wait)
{
	struct ledger *ledger = log->ledger;
	struct change change = { };
	bool adds_grain = false;
	u32 i;
	int r;

	r = weigh(log, &change, entries, count, &adds_grain, wait);
	if (r || !change.count)
		return r;
	if (adds_grain)
		change.homes = map_homes_needed_locked(log->map, entry_grain(entries[0]->descriptor));

	mutex_lock(&ledger->lock);
	r = runtime_write_error(ledger->rt);
	if (!r && le64_to_cpu(entries[0]->sequence) < log->sequence_floor)
		r = -ESTALE;
	if (!r && !fits(ledger, &change, admission, adds_grain))
		r = seek_room(log, admission);
	r = r ?: make_room(log, &change);
	if (!r)
		place(log, &change);
	if (end_hold(log, r, wait))
		return r;

	fill(shard, &change);
	for (i = 0; i < change.count; i++)
		if (!entry_has(change.items[i].descriptor, DISK_ENTRY_RANGE))
			runtime_count(ledger->rt, COUNT_STORED_BYTES,
				      entry_bytes(change.items[i].descriptor));
	return 0;
}

int log_append_group(struct log *log, struct disk_entry *const *entries, u32 count,
		     enum log_admission admission, struct wait_point *wait)
{
	struct map_shard *shard = map_lock(log->map, entry_grain(entries[0]->descriptor));
	int r = append_group(log, shard, entries, count, admission, wait);

	map_unlock(shard);
	return r;
}

static int append_zeros(struct log *log, struct map_shard *shard, u64 grain_nr, u32 grains,
			struct wait_point *wait)
{
	struct ledger *ledger = log->ledger;
	struct change change = { };
	struct disk_entry range;
	int r;

	r = map_weigh_locked(log->map, (struct grain_range){ grain_nr, grains }, NULL, &change.usage,
			     wait);
	if (r || !memcmp(&change.usage.gone, &change.usage.added, sizeof(change.usage.gone)))
		return r;

	mutex_lock(&ledger->lock);
	range_make(&ledger->rt->geo, &range, grain_nr, grains, ledger->vol.next_sequence);
	add_entry(&change, &range);
	r = runtime_write_error(ledger->rt) ?: make_room(log, &change);
	if (!r) {
		ledger->vol.next_sequence++;
		place(log, &change);
	}
	if (end_hold(log, r, wait))
		return r;

	fill(shard, &change);
	return 0;
}

int log_append_zeros(struct log *log, u64 grain_nr, u32 grains, struct wait_point *wait)
{
	struct map_shard *shard = map_lock(log->map, grain_nr);
	int r = append_zeros(log, shard, grain_nr, grains, wait);

	map_unlock(shard);
	return r;
}
