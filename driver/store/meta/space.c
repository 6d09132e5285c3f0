// SPDX-License-Identifier: GPL-2.0
/*
 * The space map. Each pointer summarizes what lies below it, so a search reads
 * only pages that have an answer. vol.counts is the sum of all entries, and
 * space_set() alone changes either.
 */
#include "driver/store/meta/space.h"

static int contradiction(struct space_map *space, u32 segment_nr)
{
	runtime_degrade(space->ledger->rt,
			"the space map is wrong about segment %u; run lzwsetup repair", segment_nr);
	return -EUCLEAN;
}

int space_get(struct space_map *space, u32 segment_nr, struct disk_space_entry *entry)
{
	return min(tree_read(space->trees, space_query(segment_nr, entry)), 0);
}

static void count(struct space_map *space, u32 segment_nr, const struct disk_space_entry *old,
		  const struct disk_space_entry *entry)
{
	struct ledger *ledger = space->ledger;
	const struct geometry *geo = &ledger->rt->geo;

	mutex_lock(&ledger->lock);
	space_count(geo, &ledger->vol.counts, segment_nr, old, -1);
	space_count(geo, &ledger->vol.counts, segment_nr, entry, 1);
	mutex_unlock(&ledger->lock);
	if (segment_nr >= ledger->limit) {
		space_count(geo, &space->beyond, segment_nr, old, -1);
		space_count(geo, &space->beyond, segment_nr, entry, 1);
	}
	if (segment_offers(geo, segment_nr, entry) & DISK_HAS_HOME)
		space->home_cursor = min(space->home_cursor, segment_nr);
}

int space_set(struct space_map *space, u32 segment_nr, const struct disk_space_entry *entry)
{
	struct disk_space_entry *slot;
	struct cached_page *page;
	int r;

	r = tree_touch(space->trees, space_key(segment_nr), &page);
	if (r)
		return r;
	slot = &page->data->segments[segment_nr % DISK_ZONE_SEGMENTS];
	if (slot->state != entry->state || space_state(segment_nr, entry) == DISK_SEGMENT_MAP)
		count(space, segment_nr, slot, entry);
	tree_change(space->trees, page, slot, entry, sizeof(*entry));
	return 0;
}

/* Starts a segment anew, stamped with the checkpoint that is being built. */
static int renew(struct space_map *space, u32 segment_nr, enum disk_segment_state state)
{
	struct disk_space_entry entry = {
		.state = state,
		.generation = cpu_to_le64(space->ledger->vol.generation + 1),
	};

	return space_set(space, segment_nr, &entry);
}

static int release(struct space_map *space, u32 segment_nr)
{
	space->freed++;
	return renew(space, segment_nr, DISK_SEGMENT_UNTRIMMED);
}

/* Ordering: a freed segment is left alone until the checkpoint that frees it is durable. */
bool space_released_durably(const struct space_map *space, const struct disk_space_entry *entry)
{
	return le64_to_cpu(entry->generation) <= space->ledger->vol.generation;
}

int space_add_live(struct space_map *space, u32 segment_nr, s64 bytes, u32 repeated_bytes)
{
	struct disk_space_entry entry;
	enum disk_segment_state state;
	s64 live;
	int r;

	r = space_get(space, segment_nr, &entry);
	if (r)
		return r;
	state = space_state(segment_nr, &entry);
	live = le32_to_cpu(entry.live_bytes) + bytes;
	if (live < 0 || live > segment_max_live(&space->ledger->rt->geo) ||
	    state < DISK_SEGMENT_OPEN || state > DISK_SEGMENT_STUCK)
		return contradiction(space, segment_nr);
	if (!live && state != DISK_SEGMENT_OPEN)
		return release(space, segment_nr);
	entry.live_bytes = cpu_to_le32(live);
	entry.repeated_bytes = cpu_to_le32(le32_to_cpu(entry.repeated_bytes) + repeated_bytes);
	return space_set(space, segment_nr, &entry);
}

/* Searching and allocating */

static bool offers(const struct disk_pointer *pointer, u64 has)
{
	return pointer_offers(pointer) & has;
}

int space_find(struct space_map *space, u32 *segment_nr, u32 end, u8 has)
{
	const union disk_page *data;
	int r;

	while (*segment_nr < end) {
		u64 zone = *segment_nr >> DISK_ZONE_SHIFT;
		u32 nr;

		r = tree_next(space->trees, TREE_SPACE, &zone, zones_in(end), offers, has);
		if (r)
			return r;
		r = tree_get(space->trees, page_key(TREE_SPACE, 0, zone), &data);
		if (r < 0)
			return r;

		nr = max_t(u32, *segment_nr, zone << DISK_ZONE_SHIFT);
		for (; nr < end && nr >> DISK_ZONE_SHIFT == zone; nr++) {
			if (segment_offers(&space->ledger->rt->geo, nr,
					   &data->segments[nr % DISK_ZONE_SEGMENTS]) & has) {
				*segment_nr = nr;
				return 0;
			}
		}
		*segment_nr = nr;
	}
	return -ENOENT;
}

u32 space_free_now(const struct space_map *space)
{
	return space->ledger->vol.counts.free - min(space->ledger->vol.counts.free, space->freed);
}

static int find_free(struct space_map *space, enum space_when when, u32 first, u32 end,
		     u32 *segment_nr)
{
	struct disk_space_entry entry;
	int r;

	for (*segment_nr = first; ; ++*segment_nr) {
		r = space_find(space, segment_nr, end, DISK_HAS_FREE) ?:
		    space_get(space, *segment_nr, &entry);
		if (r || space_released_durably(space, &entry))
			return r;
		if (when == SPACE_AFTER_CHECKPOINT) {
			space->freed -= !!space->freed;
			return 0;
		}
	}
}

/* Goes round the disk, so that the log is sequential; but a shrinking disk fills from its start. */
static int take_free(struct space_map *space, enum space_when when, enum disk_segment_state state,
		     u32 *segment_nr)
{
	u32 segments = space->ledger->vol.segments;
	u32 first = space->ledger->limit < segments ? 0 : space->cursor;
	int r;

	r = find_free(space, when, first, segments, segment_nr);
	if (r == -ENOENT)
		r = find_free(space, when, 0, min(first, segments), segment_nr);
	if (r == -ENOENT)
		return contradiction(space, first);
	if (r)
		return r;
	space->cursor = *segment_nr + 1;
	return renew(space, *segment_nr, state);
}

int space_take_segment(struct space_map *space, enum space_when when, u32 *segment_nr)
{
	return take_free(space, when, DISK_SEGMENT_OPEN, segment_nr);
}

int space_close_segment(struct space_map *space, u32 segment_nr)
{
	struct disk_space_entry entry;
	int r = tree_limit_dirty(space->trees) ?: space_get(space, segment_nr, &entry);

	if (r)
		return r;
	if (entry.state != DISK_SEGMENT_OPEN)
		return contradiction(space, segment_nr);
	if (!entry.live_bytes)
		return release(space, segment_nr);
	entry.state = DISK_SEGMENT_DATA;
	entry.generation = cpu_to_le64(space->ledger->vol.generation + 1);
	return space_set(space, segment_nr, &entry);
}

static int take_homes_in(struct space_map *space, u32 segment_nr, u64 *address)
{
	const struct geometry *geo = &space->ledger->vol.geo;
	struct disk_space_entry entry;
	unsigned int word, bit;
	int r;

	r = space_get(space, segment_nr, &entry);
	if (r)
		return r;
	word = !spare_homes(geo, segment_nr, &entry, 0);
	bit = __ffs64(spare_homes(geo, segment_nr, &entry, word));
	entry.homes[word] |= cpu_to_le64(BIT_ULL(bit));
	*address = segment_address(geo, segment_nr) + (64 * word + bit) * DISK_HOME_BYTES;
	return space_set(space, segment_nr, &entry);
}

static int take_homes(void *context, u64 *address)
{
	struct space_map *space = context;
	u32 segments = space->ledger->vol.segments, segment_nr = space->home_cursor;
	int r = space_find(space, &segment_nr, segments, DISK_HAS_HOME);

	if (!r || r == -ENOENT)
		space->home_cursor = r ? segments : segment_nr;
	if (r == -ENOENT)
		r = take_free(space, SPACE_NOW, DISK_SEGMENT_MAP, &segment_nr);
	return r ?: take_homes_in(space, segment_nr, address);
}

int space_take_low_homes(struct space_map *space, bool may_grow, u64 *address)
{
	u32 segment_nr = space->home_cursor;
	int r = space_find(space, &segment_nr, space->ledger->limit, DISK_HAS_HOME);

	if (r == -ENOENT && may_grow)
		r = find_free(space, SPACE_NOW, 0, space->ledger->limit, &segment_nr) ?:
		    renew(space, segment_nr, DISK_SEGMENT_MAP);
	if (r)
		return r == -ENOENT ? -ENOSPC : r;
	return take_homes_in(space, segment_nr, address);
}

int space_free_homes(struct space_map *space, u64 address)
{
	const struct geometry *geo = &space->ledger->vol.geo;
	u32 pair = (u32)(address & (geo->segment_bytes - 1)) / DISK_HOME_BYTES;
	u32 segment_nr = segment_of(geo, address);
	__le64 bit = cpu_to_le64(BIT_ULL(pair % 64));
	struct disk_space_entry entry;
	int r;

	r = space_get(space, segment_nr, &entry);
	if (r)
		return r;
	if (space_state(segment_nr, &entry) != DISK_SEGMENT_MAP || !(entry.homes[pair / 64] & bit))
		return contradiction(space, segment_nr);
	entry.homes[pair / 64] &= ~bit;
	if (entry.homes[0] || entry.homes[1] || starts_zone(segment_nr))
		return space_set(space, segment_nr, &entry);
	return release(space, segment_nr);
}

int space_prune(struct space_map *space, u64 key)
{
	unsigned int level;
	int r = 0;

	for (level = 0; level < DISK_MAP_LEVELS && !r; level++) {
		u64 homes = tree_remove_if_empty(space->trees, key_above(key, level));

		if (!homes)
			break;
		r = space_free_homes(space, homes);
	}
	return r;
}

void space_reset(struct space_map *space, struct ledger *ledger, struct trees *trees)
{
	const struct volume *vol = &ledger->vol;

	*space = (struct space_map){
		.ledger = ledger,
		.trees = trees,
		.cursor = vol->log_count ? vol->log_segments[vol->log_count - 1] : 0,
	};
	trees->take_homes = take_homes;
	trees->context = space;
}
