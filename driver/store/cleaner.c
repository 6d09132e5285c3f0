// SPDX-License-Identifier: GPL-2.0
/*
 * The cleaner. It copies the live records out of a data segment, without
 * decompressing them. A record is live if the tree points at it, so the cleaner
 * trusts nothing in the segment: after damage it searches on, byte by byte.
 *
 * A segment in which it cannot find or verify every live byte becomes stuck. It
 * stays as it is, counts as no room, and is tried again later. So a passing
 * fault of the disk costs no data, and no free segment goes into a move that
 * frees none.
 */
#include <linux/string.h>

#include "driver/store/batch.h"
#include "driver/store/internal.h"

/* Below this gain a segment may not pay for its padding; see reserved_segments(). */
#define MIN_GAIN	3
#define TIDY_GAIN	128
#define SAMPLE_ZONES	16

struct scan {
	u64 address;
	u32 missing;		/* live bytes that are not accounted for yet */
	u32 gathered;		/* bytes to move, packed at the start of cleaner.data */
	bool move_damaged;
};

int segment_read(struct store *s, u32 segment_nr)
{
	const struct geometry *geo = &s->vol.geo;
	u64 address = segment_address(geo, segment_nr);
	u8 *data = s->cleaner.data;
	u32 at, bad_end = 0;

	if (!store_io(s, STORE_READ, address, geo->segment_bytes, data))
		return 0;
	if (store_io(s, STORE_READ, 0, DISK_PAGE_BYTES, data))
		return -EIO;
	for (at = 0; at < geo->segment_bytes; at += DISK_PAGE_BYTES) {
		if (store_io(s, STORE_READ, address + at, DISK_PAGE_BYTES, data + at)) {
			memset(data + at, 0, DISK_PAGE_BYTES);
			bad_end = at + DISK_PAGE_BYTES;
		}
	}
	return bad_end;
}

/* Deals with what looks like an entry. Returns how far to step. */
static u32 scan_entry(struct store *s, struct scan *scan, const struct disk_entry *entry,
		      u64 address)
{
	u64 block_nr = entry_block(entry->what);
	u32 bytes = entry_bytes(entry->what);
	struct disk_map_entry mapped;
	bool live, intact;

	live = !entry_has(entry->what, DISK_ENTRY_RANGE) &&
	       !map_tree_lookup(s, block_nr, &mapped) &&
	       le64_to_cpu(mapped.address) == address && mapped_bytes(&mapped) == bytes;
	/* The checkpoint that frees this segment takes in the newer copy too. */
	if (live && map_overlaid(s, block_nr)) {
		scan->missing -= min(scan->missing, bytes);
		return bytes;
	}

	store_unlock(s);
	intact = live ? record_matches(&s->vol.geo, entry, block_nr, &mapped) :
			entry_intact(&s->vol.geo, entry);
	store_lock(s);
	if (!live)
		return intact ? bytes : 1;

	if (!intact) {
		store_report_block(s, block_nr, &mapped, -EBADMSG);
		if (!scan->move_damaged)
			return bytes;
	}
	scan->missing -= min(scan->missing, bytes);
	memmove(s->cleaner.data + scan->gathered, entry, bytes);
	scan->gathered += bytes;
	return bytes;
}

/* What looks like an entry at byte @at; or NULL, with the size of a frame's header or 0. */
static const struct disk_entry *entry_at(const struct store *s, const struct scan *scan, u32 at,
					 u32 *header_bytes)
{
	const struct geometry *geo = &s->vol.geo;
	const void *here = s->cleaner.data + at;
	const struct disk_frame *frame = here;
	const struct disk_entry *entry = here;

	*header_bytes = 0;
	if (IS_ALIGNED(at, DISK_PAGE_BYTES) && frame_valid(geo, frame, scan->address + at))
		*header_bytes = frame_header_bytes(le16_to_cpu(frame->previous_count));
	else if (entry_valid(geo, entry, geo->segment_bytes - at) &&
		 le64_to_cpu(entry->sequence) < s->vol.next_sequence)
		return entry;
	return NULL;
}

/* Loads the leaves of the records from byte @at on. Returns where it stopped. */
static u32 load_ahead(struct store *s, const struct scan *scan, u32 at)
{
	struct leaf_batch batch = { };
	bool room = true;

	while (room && at < s->vol.geo.segment_bytes) {
		u32 header_bytes;
		const struct disk_entry *entry = entry_at(s, scan, at, &header_bytes);

		if (!entry) {
			at += header_bytes ?: DISK_PAGE_BYTES - at % DISK_PAGE_BYTES;
			continue;
		}
		if (!entry_has(entry->what, DISK_ENTRY_RANGE))
			room = batch_add(s, &batch, entry_block(entry->what));
		at += entry_bytes(entry->what);
	}
	batch_load(s, &batch);
	return at;
}

static void scan_segment(struct store *s, struct scan *scan)
{
	u32 at = 0, ahead = 0, header_bytes;

	while (at < s->vol.geo.segment_bytes && scan->missing) {
		const struct disk_entry *entry;

		if (at >= ahead)
			ahead = load_ahead(s, scan, at);
		entry = entry_at(s, scan, at, &header_bytes);
		at += entry ? scan_entry(s, scan, entry, scan->address + at) : header_bytes ?: 1;
	}
}

static int move_gathered(struct store *s, u32 bytes)
{
	u32 at = 0;
	int r = 0;

	while (at < bytes && !r) {
		const struct disk_entry *record = (const void *)(s->cleaner.data + at);

		r = mover_add(s, record, false);
		at += entry_bytes(record->what);
	}
	return r;
}

/*
 * Takes at most one segment. Returns the bytes moved; -EBADMSG if the segment is
 * now stuck; -EAGAIN if there is no room, or the disk is away.
 */
static int clean(struct store *s, u32 segment_nr)
{
	struct scan scan = { .address = segment_address(&s->vol.geo, segment_nr) };
	struct disk_space_entry entry;
	int r;

	r = space_get(s, segment_nr, &entry);
	if (r)
		return r;
	scan.missing = le32_to_cpu(entry.live_bytes);
	if (space_free_now(s) <= s->space.for_homes && !mover_has_room(s, scan.missing))
		return -EAGAIN;
	r = segment_read(s, segment_nr);
	if (r < 0)
		return -EAGAIN;

	/* What reads without an error and is wrong twice is moved as it is: still an error. */
	scan.move_damaged = entry.retried && !r;
	scan_segment(s, &scan);
	if (!scan.missing && entry.live_bytes) {
		s->stats.cleaned_segments++;
		return move_gathered(s, scan.gathered) ?: scan.gathered;
	}
	store_report(s, STORE_DAMAGE, "segment %u has %u live bytes that cannot be moved",
		     segment_nr, scan.missing);
	return tree_relieve(s) ?: space_set_state(s, segment_nr, DISK_SEGMENT_STUCK) ?: -EBADMSG;
}

/* Choosing */

static void consider(struct store *s, u32 segment_nr, const struct disk_space_entry *entry, u8 gain)
{
	struct cleaner *cleaner = &s->cleaner;
	u64 filled = min(le64_to_cpu(entry->generation), s->vol.generation);
	/* What is old will stay, so its garbage is worth more; but never more than double. */
	u32 weight = 64 + min_t(u64, s->vol.generation - filled, 64);
	u64 score = weight * gain * 256 / (256 - gain);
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
static int sample(struct store *s, u64 zone, u64 end, u8 least, unsigned int *zones)
{
	union disk_page *data;
	unsigned int i;
	int r;

	for (; *zones; zone++) {
		unsigned int before = s->cleaner.nr_victims;

		r = tree_next(s, TREE_SPACE, &zone, end, has_gain, least) ?:
		    tree_get(s, TREE_SPACE, 0, zone, &data);
		if (r)
			return r == -ENOENT ? 0 : -EIO;
		for (i = 0; i < DISK_ZONE_SEGMENTS; i++) {
			u32 segment_nr = zone << DISK_ZONE_SHIFT | i;
			u8 gain = space_gain(&s->vol.geo, &data->segments[i]);

			if (gain >= least && segment_nr < s->space.limit)
				consider(s, segment_nr, &data->segments[i], gain);
		}
		*zones -= s->cleaner.nr_victims > before || before == CLEANER_VICTIMS;
		s->cleaner.cursor = zone + 1;
	}
	return 0;
}

/* Lowers its demands toward @least until a sample has enough victims. */
static int choose(struct store *s, u8 least)
{
	u32 end = zones_in(s->space.limit), start = min(s->cleaner.cursor, end);
	u8 demand = 192;
	int r;

	for (;; demand = demand * 3 / 4) {
		unsigned int zones = SAMPLE_ZONES;

		demand = max(demand, least);
		s->cleaner.nr_victims = 0;
		r = sample(s, start, end, demand, &zones) ?: sample(s, 0, start, demand, &zones);
		if (r || demand == least || !zones || s->cleaner.nr_victims == CLEANER_VICTIMS)
			return r;
	}
}

u32 cleaner_shortfall(const struct store *s)
{
	const struct volume *vol = &s->vol;
	u32 kept = checkpoint_kept_segments(s);
	u64 taken = (u64)vol->counts.map + vol->counts.stuck + kept +
		    div_u64(vol->usage.all.bytes, vol->geo.segment_capacity);
	u32 slack = vol->segments - min_t(u64, taken, vol->segments);
	/* Every free segment is that much less garbage for the cleaner to choose from. */
	u32 wanted = kept + clamp(slack / 8, 1U, log_max_segments(&vol->geo, vol->segments) / 2);

	/* The log's segments are no use to map pages or to moves. */
	return wanted - min(wanted, vol->counts.free +
				    min(vol->log_count - s->log.at, wanted - kept));
}

static int clean_victims(struct store *s, u32 goal)
{
	const struct geometry *geo = &s->vol.geo;
	unsigned int done;
	u64 won = 0;
	int r = 0;

	for (done = 0; done < s->cleaner.nr_victims; done++) {
		/* Writers that stand still are served as soon as there is something for them. */
		if (won >= (u64)goal * geo->segment_bytes ||
		    (s->background.requested && won >= (u64)goal * geo->segment_bytes / 4))
			break;
		r = clean(s, s->cleaner.victims[done].segment_nr);
		if (r == -EAGAIN)
			break;
		if (r == -EBADMSG)
			continue;
		if (r < 0)
			return r;
		won += geo->segment_capacity - min_t(u32, r, geo->segment_capacity);
	}
	return mover_commit(s) ?: done;
}

int cleaner_run(struct store *s, u32 goal)
{
	return mover_commit(s) ?: choose(s, MIN_GAIN) ?: clean_victims(s, goal);
}

int cleaner_tidy(struct store *s)
{
	return mover_commit(s) ?: choose(s, TIDY_GAIN) ?: clean_victims(s, CLEANER_VICTIMS / 4);
}

int cleaner_evacuate(struct store *s, u32 most)
{
	u32 floor = space_free_now(s) - min(most, space_free_now(s));
	u32 segment_nr = s->space.limit;
	struct disk_space_entry entry;
	int done = 0, r = mover_commit(s);

	floor = max(floor, s->space.for_homes);
	for (; !r && done < CLEANER_VICTIMS && space_free_now(s) > floor; segment_nr++) {
		r = space_find(s, &segment_nr, s->vol.segments, DISK_HAS_CONTENT) ?:
		    space_get(s, segment_nr, &entry);
		if (r || space_state(segment_nr, &entry) != DISK_SEGMENT_DATA)
			continue;
		r = clean(s, segment_nr);
		r = r == -EBADMSG ? 0 : min(r, 0);
		done += !r;
	}
	if (r && r != -ENOENT && r != -EAGAIN)
		return r;
	return mover_commit(s) ?: done;
}

int cleaner_retry(struct store *s)
{
	u32 *segment_nr = &s->cleaner.stuck_cursor;
	u32 tries = min_t(u32, s->vol.counts.stuck, CLEANER_VICTIMS);
	bool awaited = s->background.requested;
	int done = 0, r = mover_commit(s);

	for (; !r && tries--; ++*segment_nr) {
		r = space_find(s, segment_nr, s->vol.segments, DISK_HAS_STUCK);
		if (r == -ENOENT) {
			*segment_nr = 0;
			r = space_find(s, segment_nr, s->vol.segments, DISK_HAS_STUCK);
		}
		r = r ?: clean(s, *segment_nr);
		done += r >= 0;
		/* A segment that was emptied is no longer stuck, and so is not found again. */
		r = r >= 0 || r == -EBADMSG ? mover_commit(s) : r;
		/* A bad sector can take seconds to fail. */
		if (s->stopping || (s->background.requested && !awaited))
			tries = 0;
	}
	return r && r != -ENOENT && r != -EAGAIN ? r : done;
}
