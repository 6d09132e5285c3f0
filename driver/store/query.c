// SPDX-License-Identifier: GPL-2.0
/* What the store tells of itself: its figures, its grains and its segments. */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/internal.h"

#define SCAN_ENTRIES	32

static void describe_counters(struct runtime *rt, struct store_info *info)
{
	info->memory_bytes = atomic64_read(&rt->memory_bytes);
	info->user_read_bytes = runtime_counted(rt, COUNT_USER_READ_BYTES);
	info->user_written_bytes = runtime_counted(rt, COUNT_USER_WRITTEN_BYTES);
	info->user_discarded_bytes = runtime_counted(rt, COUNT_USER_DISCARDED_BYTES);
	info->disk_read_bytes = runtime_counted(rt, COUNT_DISK_READ_BYTES);
	info->disk_written_bytes = runtime_counted(rt, COUNT_DISK_WRITTEN_BYTES);
	info->disk_discarded_bytes = runtime_counted(rt, COUNT_DISK_DISCARDED_BYTES);
	info->stored_bytes = runtime_counted(rt, COUNT_STORED_BYTES);
	info->cleaner_written_bytes = runtime_counted(rt, COUNT_MOVED_BYTES);
	info->repacked_bytes = runtime_counted(rt, COUNT_REPACKED_BYTES);
	info->cleaned_segments = runtime_counted(rt, COUNT_CLEANED_SEGMENTS);
	info->checkpoints = runtime_counted(rt, COUNT_CHECKPOINTS);
	info->map_hits = runtime_counted(rt, COUNT_MAP_HITS);
	info->map_misses = runtime_counted(rt, COUNT_MAP_MISSES);
	info->block_hits = runtime_counted(rt, COUNT_BLOCK_HITS);
	info->block_misses = runtime_counted(rt, COUNT_BLOCK_MISSES);
	info->checksum_errors = runtime_counted(rt, COUNT_CHECKSUM_ERRORS);
	info->io_errors = runtime_counted(rt, COUNT_IO_ERRORS);
	info->no_space_errors = runtime_counted(rt, COUNT_NO_SPACE_ERRORS);
}

static void describe_sweep(const struct geometry *geo, const struct sweep_status *sweep,
			   struct store_info *info)
{
	info->sweep = sweep->kind;
	info->sweep_state = sweep->state;
	info->sweep_total_blocks = grains_in_blocks(geo, sweep->total_grains);
	info->sweep_done_blocks = grains_in_blocks(geo, sweep->done_grains);
	info->sweep_rewritten_blocks = grains_in_blocks(geo, sweep->rewritten_grains);
	info->sweep_saved_bytes = sweep->saved_bytes;
	info->sweep_errors = sweep->errors;
}

void store_query(struct store *s, struct store_info *info)
{
	struct ledger *ledger = &s->ledger;

	memset(info, 0, sizeof(*info));
	mutex_lock(&ledger->lock);
	volume_describe(&ledger->vol, s->log.at, info);
	info->space = volume_space(&ledger->vol, ledger->limit, ledger->space);
	info->stalled_blocks = grains_in_blocks(&s->rt.geo, s->path.nr_stalled << s->rt.geo.group_shift);
	describe_sweep(&s->rt.geo, &s->upkeep.sweep_shown, info);
	mutex_unlock(&ledger->lock);

	describe_counters(&s->rt, info);
	info->mode = runtime_mode(&s->rt);
	info->disk_errno = -runtime_fault(&s->rt);
	if (info->disk_errno == ENOSPC)
		info->space = STORE_SPACE_FULL;
}

/* Advances *@grain_nr by a few grains or by whole leaves, unless it finds one that is not zero. */
static int scan_grains(struct block_map *map, u64 *grain_nr, u64 end, struct disk_map_entry *found,
		       struct wait_point *wait)
{
	struct disk_map_entry mapped[SCAN_ENTRIES];
	u64 leaf = map_leaf(*grain_nr);
	u32 count, i;
	int r;

	if (!map_slot(*grain_nr)) {
		r = map_skip_leaves(map, &leaf, map_leaf(end - 1), wait);
		*grain_nr = leaf << DISK_TREE_SHIFT;
		if (r)
			return r;
	}
	count = min_t(u64, SCAN_ENTRIES - *grain_nr % SCAN_ENTRIES, end - *grain_nr);
	r = map_lookup(map, *grain_nr, count, mapped, wait);
	for (i = 0; !r && i < count; i++, ++*grain_nr) {
		*found = mapped[i];
		if (found->attributes)
			break;
	}
	return r;
}

/* Under the shard's lock, so that the link stays good. */
static int follow_link(struct block_map *map, u64 grain_nr, struct disk_map_entry *mapped,
		       struct wait_point *wait)
{
	struct map_shard *shard = map_lock(map, grain_nr);
	struct disk_map_entry now;
	int r = map_lookup_locked(map, grain_nr, 1, &now, wait) ?: map_follow(map, grain_nr, 1, &now, wait);

	map_unlock(shard);
	*mapped = r < 0 ? (struct disk_map_entry){ } : now;
	return min(r, 0);
}

int store_next_grain(struct store *s, u64 grain_nr, struct store_grain *grain)
{
	u64 end = geometry_grains(&s->rt.geo, atomic64_read(&s->path.logical_sectors));
	int r = runtime_mode(&s->rt) == STORE_FAILED ? -EINVAL : 0;
	struct disk_map_entry mapped = { };
	struct wait_point wait;
	bool shared = false;

	while (!r && !mapped.attributes) {
		r = grain_nr < end ? scan_grains(&s->map, &grain_nr, end, &mapped, &wait) : -ENOENT;
		shared = !r && mapped_is_link(&mapped);
		if (shared)
			r = follow_link(&s->map, grain_nr, &mapped, &wait);
		if (r == -EAGAIN)
			r = thread_wait(&s->rt, &wait);
		/* Only this grain is known to need that page. A failed read proves nothing. */
		if (shared && r == -EUCLEAN) {
			mapped = mapped_lost();
			r = 0;
		}
		cond_resched();
	}

	*grain = (struct store_grain){
		.grain_nr = grain_nr,
		.state = mapped_state(&mapped),
		.codec = mapped_is_link(&mapped) ? CODEC_NONE : mapped_codec(&mapped),
		.address = mapped_address(&mapped),
		.bytes = mapped_bytes(&mapped),
		.sharers = mapped_sharers(&mapped),
		.shared = shared,
	};
	if (grain->bytes)
		grain->segment_nr = segment_of(&s->rt.geo, grain->address);
	return r == -EUCLEAN ? -EIO : r;
}

static int describe_leaf(struct block_map *map, struct store_leaf *leaf, struct wait_point *wait)
{
	u64 key = page_key(TREE_MAP, 0, leaf->leaf_nr);
	struct disk_map_entry mapped[SCAN_ENTRIES];
	struct disk_pointer pointer;
	const struct page_query query = {
		.key = key_above(key, 1),
		.offset = key_slot(key) * sizeof(pointer),
		.bytes = sizeof(pointer),
		.to = &pointer,
		.urgency = LOAD_NOW,
	};
	int r = page_read(&map->trees->pages, &query, wait);
	u32 i;

	if (r < 0)
		return r;
	leaf->stamp = le16_to_cpu(pointer.stamp);
	for (i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
		const struct disk_map_entry *entry = &mapped[i % SCAN_ENTRIES];

		r = i % SCAN_ENTRIES ? 0 : map_lookup(map, leaf->leaf_nr << DISK_TREE_SHIFT | i,
						      SCAN_ENTRIES, mapped, wait);
		if (r)
			return r;
		if (mapped_state(entry) != STORE_GRAIN_STORED)
			continue;
		leaf->stored[i / 8] |= BIT(i % 8);
		leaf->shared[i / 8] |= mapped_is_link(entry) ? BIT(i % 8) : 0;
	}
	return 0;
}

/* The first leaf that does not lie below the page which has failed for @leaf_nr. */
static u64 leaf_after_failure(struct trees *trees, u64 leaf_nr)
{
	u64 key = page_key(TREE_MAP, 0, leaf_nr);
	unsigned int level = DISK_MAP_LEVELS - 1;

	while (level && tree_try_read(trees, (struct page_query){ .key = key_above(key, level) }) >= 0)
		level--;
	return (key_index(key_above(key, level)) + 1) << (level * DISK_TREE_SHIFT);
}

int store_next_leaf(struct store *s, u64 leaf_nr, struct store_leaf *leaf)
{
	u64 end = map_leaf(geometry_grains(&s->rt.geo, atomic64_read(&s->path.logical_sectors)) - 1) + 1;
	struct wait_point wait;

	if (runtime_mode(&s->rt) == STORE_FAILED)
		return -EINVAL;
	while (leaf_nr < end) {
		int r = map_skip_leaves(&s->map, &leaf_nr, end, &wait);

		*leaf = (struct store_leaf){ .leaf_nr = leaf_nr };
		if (!r && leaf_nr < end)
			r = describe_leaf(&s->map, leaf, &wait);
		if (!r && memchr_inv(leaf->stored, 0, sizeof(leaf->stored)))
			return 0;
		if (!r)
			leaf_nr++;
		else if (r != -EAGAIN || thread_wait(&s->rt, &wait))
			leaf_nr = leaf_after_failure(&s->trees, leaf_nr);
		cond_resched();
	}
	return -ENOENT;
}

int store_get_segment(struct store *s, u64 segment_nr, struct store_segment *segment)
{
	static const enum store_segment_kind kinds[DISK_SEGMENT_STATES] = {
		[DISK_SEGMENT_FREE] = STORE_SEGMENT_FREE,
		[DISK_SEGMENT_UNTRIMMED] = STORE_SEGMENT_FREE,
		[DISK_SEGMENT_OPEN] = STORE_SEGMENT_OPEN,
		[DISK_SEGMENT_DATA] = STORE_SEGMENT_DATA,
		[DISK_SEGMENT_STUCK] = STORE_SEGMENT_DAMAGED,
		[DISK_SEGMENT_MAP] = STORE_SEGMENT_MAP,
	};
	struct disk_space_entry entry;

	if (runtime_mode(&s->rt) == STORE_FAILED || segment_nr >= READ_ONCE(s->trees.pages.segments))
		return -EINVAL;
	if (tree_try_read(&s->trees, space_query(segment_nr, &entry)) < 0)
		return -EIO;
	segment->kind = kinds[space_state(segment_nr, &entry)];
	segment->address = segment_address(&s->rt.geo, segment_nr);
	segment->live_bytes = le32_to_cpu(entry.live_bytes);
	return 0;
}
