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
	const struct disk_entry *entries[GROUP_MAX_BLOCKS];
	struct disk_item items[GROUP_MAX_BLOCKS];
	u32 count;
	u32 bytes;
	u32 homes;

	/* Where they go. */
	struct log_frame *frame;
	u64 address;		/* of that frame */
	u32 offsets[GROUP_MAX_BLOCKS];
	struct extent_pair *pairs[GROUP_MAX_BLOCKS];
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

/* Whether a change that has no reservation may add so much. */
static int admit_growth(struct log *log, s64 growth, enum room_claim claim)
{
	if (growth <= 0 || growth <= ledger_room(log->ledger, claim))
		return 0;
	/* Homes are counted generously until a checkpoint has taken them. */
	if (ledger_pending_homes(log->ledger))
		return need_checkpoint(log, false);
	/* The fault that left a segment stuck may have passed. */
	if (log->stuck_retry_due) {
		call_upkeep(log);
		return -EAGAIN;
	}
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
	if (ledger_pending_entries(ledger) + change->count > log->map->ring_entries)
		return need_checkpoint(log, false);
	if (change->homes && homes + change->homes > ledger->home_budget)
		return need_checkpoint(log, !homes);

	/* Ordering: all of one change to a group goes into one frame. */
	r = log_make_room(log, change->count, change->bytes);
	return r == -ENOSPC ? need_checkpoint(log, true) : r;
}

/* Needs the ledger's lock. The usage is left to the caller. */
static void place(struct log *log, struct change *change)
{
	u32 i;

	change->frame = log_get_frame(log);
	change->address = change->frame->address;
	log->ledger->active.homes += change->homes;
	for (i = 0; i < change->count; i++) {
		change->offsets[i] = log_place(log, &change->items[i]);
		change->pairs[i] = map_count_entry(log->map, &change->items[i]);
	}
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
	change->items[change->count++] = entry_item(entry);
	change->bytes += entry_bytes(entry->descriptor);
}

static void count_usage(struct volume_usage *usage, const struct change *change,
			const struct disk_map_entry *old, u32 nr_old)
{
	u32 i;

	for (i = 0; i < nr_old; i++)
		usage_count(usage, &old[i], -1);
	for (i = 0; i < change->count; i++) {
		struct disk_map_entry mapped = item_mapped(&change->items[i], 0);

		if (!entry_has(change->items[i].descriptor, DISK_ENTRY_RANGE))
			usage_count(usage, &mapped, 1);
	}
}

static int append_group(struct log *log, struct map_shard *shard,
			const struct disk_entry *const *entries, u32 count,
			enum log_admission admission, struct wait_point *wait)
{
	u64 block_nr = entry_block(entries[0]->descriptor);
	struct disk_map_entry old[GROUP_MAX_BLOCKS];
	struct ledger *ledger = log->ledger;
	struct change change = { };
	u32 stored = 0, freed = 0, i;
	bool adds_block = false;
	int r;

	r = map_lookup_locked(log->map, block_nr, count, old, wait);
	if (r)
		return r;
	for (i = 0; i < count; i++) {
		bool is_record = !entry_has(entries[i]->descriptor, DISK_ENTRY_RANGE);

		if (is_record || old[i].attributes)
			add_entry(&change, entries[i]);
		stored += is_record ? entry_bytes(entries[i]->descriptor) : 0;
		freed += mapped_bytes(&old[i]);
		adds_block |= is_record && !old[i].attributes;
	}
	if (!change.count)
		return 0;
	if (adds_block)
		change.homes = map_homes_needed_locked(log->map, block_nr);

	mutex_lock(&ledger->lock);
	r = runtime_write_error(ledger->rt);
	if (!r && admission != LOG_RESERVED)
		r = admit_growth(log, (s64)stored + change.homes * DISK_HOME_BYTES - freed,
				 admission == LOG_VITAL ? CLAIM_VITAL :
				 adds_block ? CLAIM_NEW_DATA : CLAIM_OVERWRITE);
	r = r ?: make_room(log, &change);
	if (!r) {
		place(log, &change);
		count_usage(&ledger->vol.usage, &change, old, count);
	}
	if (end_hold(log, r, wait))
		return r;

	fill(shard, &change);
	runtime_count(ledger->rt, COUNT_STORED_BYTES, stored);
	return 0;
}

int log_append_group(struct log *log, const struct disk_entry *const *entries, u32 count,
		     enum log_admission admission, struct wait_point *wait)
{
	struct map_shard *shard = map_lock(log->map, entry_block(entries[0]->descriptor));
	int r = append_group(log, shard, entries, count, admission, wait);

	map_unlock(shard);
	return r;
}

static int append_zeros(struct log *log, struct map_shard *shard, u64 block_nr, u32 blocks,
			struct wait_point *wait)
{
	struct ledger *ledger = log->ledger;
	struct volume_usage gone = { };
	struct change change = { };
	struct disk_entry range;
	int r;

	r = map_measure_locked(log->map, block_nr, blocks, &gone, wait);
	if (r || !(gone.all.blocks + gone.lost_blocks))
		return r;

	mutex_lock(&ledger->lock);
	range_make(&ledger->rt->geo, &range, block_nr, blocks, ledger->vol.next_sequence);
	add_entry(&change, &range);
	r = runtime_write_error(ledger->rt) ?: make_room(log, &change);
	if (!r) {
		ledger->vol.next_sequence++;
		place(log, &change);
		usage_subtract(&ledger->vol.usage, &gone);
	}
	if (end_hold(log, r, wait))
		return r;

	fill(shard, &change);
	return 0;
}

int log_append_zeros(struct log *log, u64 block_nr, u32 blocks, struct wait_point *wait)
{
	struct map_shard *shard = map_lock(log->map, block_nr);
	int r = append_zeros(log, shard, block_nr, blocks, wait);

	map_unlock(shard);
	return r;
}
