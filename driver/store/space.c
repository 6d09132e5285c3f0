// SPDX-License-Identifier: GPL-2.0
/*
 * The space map. Each pointer summarizes what lies below it, so a search reads
 * only pages that have an answer. vol.counts is the sum of all entries, and
 * space_set() alone changes either.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

#define KEPT_HOMES	GENMASK_ULL(DISK_SPACE_LEVELS - 1, 0)

static bool starts_zone(u32 segment_nr)
{
	return !(segment_nr % DISK_ZONE_SEGMENTS);
}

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

/* One word of the bitmap of pairs that can be taken. */
static u64 spare_homes(const struct geometry *geo, u32 segment_nr,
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

static u8 entry_offers(const struct geometry *geo, u32 segment_nr,
		       const struct disk_space_entry *entry)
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

static u8 pointer_offers(const struct disk_pointer *pointer)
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
		has |= entry_offers(geo, i, &data->segments[i]);
		gain = max(gain, space_gain(geo, &data->segments[i]));
	}
	pointer->has = has;
	pointer->best_gain = gain;
}

bool space_leaf_valid(const struct volume *vol, const union disk_page *data)
{
	unsigned int i;

	for (i = 0; i < DISK_ZONE_SEGMENTS; i++) {
		const struct disk_space_entry *entry = &data->segments[i];

		if (entry->state >= DISK_SEGMENT_STATES ||
		    le32_to_cpu(entry->live_bytes) > vol->geo.segment_bytes ||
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

void space_reset(struct store *s)
{
	s->space = (struct space_map){
		.limit = s->vol.segments,
		.cursor = s->vol.log_count ? s->vol.log_segments[s->vol.log_count - 1] : 0,
		.may_trim = s->host->can_discard,
	};
}

static int contradiction(struct store *s, u32 segment_nr)
{
	store_degrade(s, "the space map is wrong about segment %u; run lzwsetup repair",
		      segment_nr);
	return -EUCLEAN;
}

int space_get(struct store *s, u32 segment_nr, struct disk_space_entry *entry)
{
	union disk_page *data;
	int r = tree_get(s, TREE_SPACE, 0, segment_nr >> DISK_ZONE_SHIFT, &data);

	if (r < 0)
		return r;
	*entry = r ? (struct disk_space_entry){ } : data->segments[segment_nr % DISK_ZONE_SEGMENTS];
	return 0;
}

static int touch_entry(struct store *s, u32 segment_nr, struct disk_space_entry **slot)
{
	union disk_page *data;
	int r = tree_touch(s, TREE_SPACE, 0, segment_nr >> DISK_ZONE_SHIFT, &data);

	if (!r)
		*slot = &data->segments[segment_nr % DISK_ZONE_SEGMENTS];
	return r;
}

int space_set(struct store *s, u32 segment_nr, const struct disk_space_entry *entry)
{
	const struct geometry *geo = &s->vol.geo;
	struct disk_space_entry *slot;
	int r;

	r = touch_entry(s, segment_nr, &slot);
	if (r)
		return r;
	space_count(geo, &s->vol.counts, segment_nr, slot, -1);
	space_count(geo, &s->vol.counts, segment_nr, entry, 1);
	if (segment_nr >= s->space.limit) {
		space_count(geo, &s->space.beyond, segment_nr, slot, -1);
		space_count(geo, &s->space.beyond, segment_nr, entry, 1);
	}
	*slot = *entry;
	return 0;
}

int space_set_state(struct store *s, u32 segment_nr, enum disk_segment_state state)
{
	struct disk_space_entry entry;
	int r = space_get(s, segment_nr, &entry);

	if (r)
		return r;
	entry.state = state;
	entry.retried |= state == DISK_SEGMENT_STUCK;
	return space_set(s, segment_nr, &entry);
}

/* Starts a segment anew, stamped with the checkpoint that is being built. */
static int renew(struct store *s, u32 segment_nr, enum disk_segment_state state)
{
	struct disk_space_entry entry = {
		.state = state,
		.generation = cpu_to_le64(s->vol.generation + 1),
	};

	return space_set(s, segment_nr, &entry);
}

static int release(struct store *s, u32 segment_nr)
{
	s->space.freed++;
	return renew(s, segment_nr, DISK_SEGMENT_UNTRIMMED);
}

/* Ordering: a freed segment is left alone until the checkpoint that frees it is durable. */
static bool released_durably(const struct store *s, const struct disk_space_entry *entry)
{
	return le64_to_cpu(entry->generation) <= s->vol.generation;
}

int space_add_live(struct store *s, u32 segment_nr, s32 bytes)
{
	struct disk_space_entry *slot;
	enum disk_segment_state state;
	s32 live;
	int r;

	r = touch_entry(s, segment_nr, &slot);
	if (r)
		return r;
	state = space_state(segment_nr, slot);
	live = le32_to_cpu(slot->live_bytes) + bytes;
	if (live < 0 || live > s->vol.geo.segment_bytes ||
	    state < DISK_SEGMENT_OPEN || state > DISK_SEGMENT_STUCK)
		return contradiction(s, segment_nr);
	slot->live_bytes = cpu_to_le32(live);
	return live || state == DISK_SEGMENT_OPEN ? 0 : release(s, segment_nr);
}

/* Searching and allocating */

static bool offers(const struct disk_pointer *pointer, u64 has)
{
	return pointer_offers(pointer) & has;
}

int space_find(struct store *s, u32 *segment_nr, u32 end, u8 has)
{
	static const struct disk_space_entry unused;
	union disk_page *data;
	int r;

	while (*segment_nr < end) {
		u64 zone = *segment_nr >> DISK_ZONE_SHIFT;
		u32 nr;

		r = tree_next(s, TREE_SPACE, &zone, zones_in(end), offers, has);
		if (r)
			return r;
		r = tree_get(s, TREE_SPACE, 0, zone, &data);
		if (r < 0)
			return r;

		nr = max_t(u32, *segment_nr, zone << DISK_ZONE_SHIFT);
		for (; nr < end && nr >> DISK_ZONE_SHIFT == zone; nr++) {
			if (entry_offers(&s->vol.geo, nr,
					 r ? &unused : &data->segments[nr % DISK_ZONE_SEGMENTS]) &
			    has) {
				*segment_nr = nr;
				return 0;
			}
		}
		*segment_nr = nr;
	}
	return -ENOENT;
}

u32 space_free_now(const struct store *s)
{
	return s->vol.counts.free - min(s->vol.counts.free, s->space.freed);
}

static int find_free(struct store *s, enum space_when when, u32 first, u32 end, u32 *segment_nr)
{
	struct disk_space_entry entry;
	int r;

	for (*segment_nr = first; ; ++*segment_nr) {
		r = space_find(s, segment_nr, end, DISK_HAS_FREE) ?:
		    space_get(s, *segment_nr, &entry);
		if (r || released_durably(s, &entry))
			return r;
		if (when == SPACE_AFTER_CHECKPOINT) {
			s->space.freed -= !!s->space.freed;
			return 0;
		}
	}
}

/* Goes round the disk, so that the log is sequential; but a shrinking disk fills from its start. */
static int take_free(struct store *s, enum space_when when, enum disk_segment_state state,
		     u32 *segment_nr)
{
	u32 first = s->space.limit < s->vol.segments ? 0 : s->space.cursor;
	int r;

	r = find_free(s, when, first, s->vol.segments, segment_nr);
	if (r == -ENOENT)
		r = find_free(s, when, 0, min(first, s->vol.segments), segment_nr);
	if (r == -ENOENT)
		return contradiction(s, first);
	if (r)
		return r;
	s->space.cursor = *segment_nr + 1;
	return renew(s, *segment_nr, state);
}

int space_take_segment(struct store *s, enum space_when when, u32 *segment_nr)
{
	return take_free(s, when, DISK_SEGMENT_OPEN, segment_nr);
}

int space_close_segment(struct store *s, u32 segment_nr)
{
	struct disk_space_entry entry;
	int r = tree_relieve(s) ?: space_get(s, segment_nr, &entry);

	if (r)
		return r;
	if (entry.state != DISK_SEGMENT_OPEN)
		return contradiction(s, segment_nr);
	if (!entry.live_bytes)
		return release(s, segment_nr);
	entry.state = DISK_SEGMENT_DATA;
	entry.generation = cpu_to_le64(s->vol.generation + 1);
	return space_set(s, segment_nr, &entry);
}

static int take_homes_in(struct store *s, u32 segment_nr, u64 *address)
{
	const struct geometry *geo = &s->vol.geo;
	struct disk_space_entry entry;
	unsigned int word, bit;
	int r;

	r = space_get(s, segment_nr, &entry);
	if (r)
		return r;
	word = !spare_homes(geo, segment_nr, &entry, 0);
	bit = __ffs64(spare_homes(geo, segment_nr, &entry, word));
	entry.homes[word] |= cpu_to_le64(BIT_ULL(bit));
	*address = segment_address(geo, segment_nr) + (64 * word + bit) * DISK_HOME_BYTES;
	return space_set(s, segment_nr, &entry);
}

int space_take_homes(struct store *s, u64 *address)
{
	u32 segment_nr = 0;
	int r = space_find(s, &segment_nr, s->vol.segments, DISK_HAS_HOME);

	if (r == -ENOENT)
		r = take_free(s, SPACE_NOW, DISK_SEGMENT_MAP, &segment_nr);
	return r ?: take_homes_in(s, segment_nr, address);
}

int space_take_low_homes(struct store *s, bool may_grow, u64 *address)
{
	u32 segment_nr = 0;
	int r = space_find(s, &segment_nr, s->space.limit, DISK_HAS_HOME);

	if (r == -ENOENT && may_grow)
		r = find_free(s, SPACE_NOW, 0, s->space.limit, &segment_nr) ?:
		    renew(s, segment_nr, DISK_SEGMENT_MAP);
	if (r)
		return r == -ENOENT ? -ENOSPC : r;
	return take_homes_in(s, segment_nr, address);
}

int space_free_homes(struct store *s, u64 address)
{
	const struct geometry *geo = &s->vol.geo;
	u32 pair = (u32)(address & (geo->segment_bytes - 1)) / DISK_HOME_BYTES;
	u32 segment_nr = segment_of(geo, address);
	__le64 bit = cpu_to_le64(BIT_ULL(pair % 64));
	struct disk_space_entry entry;
	int r;

	r = space_get(s, segment_nr, &entry);
	if (r)
		return r;
	if (space_state(segment_nr, &entry) != DISK_SEGMENT_MAP || !(entry.homes[pair / 64] & bit))
		return contradiction(s, segment_nr);
	entry.homes[pair / 64] &= ~bit;
	if (entry.homes[0] || entry.homes[1] || starts_zone(segment_nr))
		return space_set(s, segment_nr, &entry);
	return release(s, segment_nr);
}

/* Trimming */

/* Trims the run of segments from *@segment_nr on, which a zone's first segment ends. */
static int trim_run(struct store *s, u32 *segment_nr)
{
	const struct geometry *geo = &s->vol.geo;
	struct disk_space_entry entry;
	u32 first = *segment_nr, nr;
	int r;

	for (nr = first; nr < s->vol.segments; nr++) {
		r = space_get(s, nr, &entry);
		if (r)
			return r;
		if (space_state(nr, &entry) != DISK_SEGMENT_UNTRIMMED ||
		    !released_durably(s, &entry))
			break;
		r = space_set_state(s, nr, DISK_SEGMENT_FREE);
		if (r)
			return r;
	}
	*segment_nr = nr + 1;

	/* Only the owner allocates, so nothing is written there before the discard has ended. */
	if (nr > first && store_io(s, STORE_DISCARD, segment_address(geo, first),
				   (nr - first) << geo->segment_shift, NULL) == -EOPNOTSUPP)
		s->space.may_trim = false;
	return 0;
}

int space_trim(struct store *s, unsigned int runs)
{
	struct space_map *space = &s->space;
	int r = 0;

	while (!r && runs-- && space->may_trim) {
		r = space_find(s, &space->trim_cursor, s->vol.segments, DISK_HAS_UNTRIMMED) ?:
		    tree_relieve(s) ?: trim_run(s, &space->trim_cursor);
		if (r == -ENOENT) {
			space->trim_cursor = 0;
			space->may_trim = space->trim_again;
			space->trim_again = false;
			r = 0;
		}
	}
	return r;
}
