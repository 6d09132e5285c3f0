// SPDX-License-Identifier: GPL-2.0
/*
 * Gathers the entries for the grains of lost pages, and tells the frames that
 * were part of the volume's history from those that a power cut left behind.
 * Frames after the checkpoint are left to the replay.
 */
#include "userspace/fsck/rebuild/internal.h"

/* Higher numbers are forged, and would leave the repaired volume none to go on with. */
#define MAX_COUNTER	(DISK_MAX_COUNTER / 4)
/* As after a replay: skips the numbers of entries that cannot be seen now. */
#define SEQUENCE_GAP	BIT_ULL(30)

struct gatherer {
	struct rebuild *r;
	struct scan scan;
	struct shared_reader reader;
	struct disk_frame newest;
};

static bool is_newer(const struct disk_frame *a, const struct disk_frame *b)
{
	return (compare_numbers(le64_to_cpu(a->epoch), le64_to_cpu(b->epoch)) ?:
		compare_numbers(le64_to_cpu(a->number), le64_to_cpu(b->number))) > 0;
}

/* A segment is filled from its start, with frames of one kind, each later than the last. */
static bool continues(const struct seen_frame *last, const struct seen_frame *frame)
{
	return !last || (frame->is_log == last->is_log && frame->epoch >= last->epoch &&
			 (!frame->is_log || frame->number > last->number));
}

/* Returns the index, within the segment, of the last frame that is no leftover. */
static u32 take_frames(struct gatherer *g, u32 segment_nr)
{
	struct rebuild *r = g->r;
	size_t first = r->frames.count;
	u32 last = SCAN_NO_FRAME;

	array_for_each(found, &g->scan.frames) {
		const struct disk_frame *header = found->header;
		struct seen_frame *frame = array_push(&r->frames);

		*frame = (struct seen_frame){
			.epoch = le64_to_cpu(header->epoch),
			.number = le64_to_cpu(header->number),
			.durable = le64_to_cpu(header->durable),
			.logical_sectors = le64_to_cpu(header->logical_sectors),
			.segment_nr = segment_nr,
			.is_log = header->kind == DISK_FRAME_LOG,
			.listed = found->listed,
			.intact = found->intact,
			.after_gap = found->after_gap,
		};
		frame->trusted = (frame->epoch | frame->number) < MAX_COUNTER;
		frame->leftover = !continues(last == SCAN_NO_FRAME ? NULL :
					     &r->frames.items[first + last], frame);
		if (!frame->leftover)
			last = found - g->scan.frames.items;
		if (!frame->trusted)
			continue;

		if (!r->f->has_checkpoint && frame_version(header) == STORE_FORMAT_VERSION)
			r->f->vol.super.version = cpu_to_le32(STORE_FORMAT_VERSION);
		r->f->last_epoch = max(r->f->last_epoch, frame->epoch);
		if (frame->is_log && is_newer(header, &g->newest)) {
			g->newest = *header;
			r->f->newest_segment = segment_nr;
		}
	}
	return last;
}

/*
 * Such a link is dead, or a power cut undid it. It must not hide the record
 * before it, which is then as if the cleaner had taken the link away.
 */
static bool is_stale_link(struct gatherer *g, const struct scan_entry *found,
			  const struct disk_map_entry *link, u64 grain_nr)
{
	u64 target = link_target(link, grain_nr);
	struct fsck *f = g->r->f;
	const u8 *data;

	if (!mapped_is_link(link) || !found->intact || lost_page_over(f, map_leaf(target)))
		return false;
	data = shared_data(&g->reader, target);
	return data ? !link_is_for(&f->vol.geo, found->entry, grain_nr, data) :
		      !shared_entry(&g->reader, target)->attributes;
}

static void take_entry(struct gatherer *g, const struct scan_entry *found, size_t frame_index)
{
	struct rebuild *r = g->r;
	struct seen_frame *frame = frame_index == NO_FRAME ? NULL : &r->frames.items[frame_index];
	struct disk_item item = entry_item(found->entry);
	bool is_range = entry_has(item.descriptor, DISK_ENTRY_RANGE);
	u64 sequence = le64_to_cpu(found->entry->sequence);
	struct fsck *f = r->f;
	/* Moves are not numbered, so those after a gap may be leftovers too. */
	bool unframed = !frame || !frame->listed || (!frame->is_log && frame->after_gap);

	if (sequence >= (f->has_checkpoint ? f->vol.next_sequence : MAX_COUNTER) ||
	    (is_range && (unframed || !found->intact)))
		return;
	if (is_range)
		frame->ranges++;
	if (!f->has_checkpoint && found->intact)
		f->next_sequence = max(f->next_sequence, sequence + SEQUENCE_GAP);
	if (!lost_page_over(f, map_leaf(entry_grain(item.descriptor))))
		return;

	for (u32 grains = item_grains(&item); grains; grains &= grains - 1) {
		struct disk_map_entry mapped = item_mapped(&item, found->address);
		u64 grain_nr = entry_grain(item.descriptor) + __ffs(grains);

		if (!is_range && is_stale_link(g, found, &mapped, grain_nr))
			continue;
		*array_push(&r->entries) = (struct found_entry){
			.grain_nr = grain_nr,
			.sequence = sequence,
			.mapped = mapped,
			.frame = frame_index,
			.zeroed_grains = is_range ? le32_to_cpu(item.range_grains) : 0,
			.intact = found->intact,
			.logged = frame && frame->is_log,
			.unframed = unframed,
		};
	}
}

static void take_segment(struct gatherer *g, u32 segment_nr)
{
	struct rebuild *r = g->r;
	size_t first = r->frames.count;
	u64 floor = 0;
	u32 last;

	scan_segment(r->f, &r->f->vol.geo, segment_nr, &g->scan);
	if (g->scan.frames.count || g->scan.entries.count)
		segment_get(r->f, segment_nr)->has_frames = true;
	last = take_frames(g, segment_nr);

	array_for_each(found, &g->scan.entries) {
		u64 sequence = le64_to_cpu(found->entry->sequence);
		bool framed = found->frame != SCAN_NO_FRAME;

		/* After the log's last frame here, what is older is from the segment's past. */
		if (framed && found->frame == last && r->frames.items[first + last].is_log)
			floor = floor ? min(floor, sequence) : sequence;
		if (framed || sequence >= floor)
			take_entry(g, found, framed ? first + found->frame : NO_FRAME);
	}
}

/* The latest epoch first, and in it the latest frame. */
static int compare_frames(const void *left, const void *right)
{
	const struct seen_frame *a = *(struct seen_frame *const *)left;
	const struct seen_frame *b = *(struct seen_frame *const *)right;

	return compare_numbers(b->epoch, a->epoch) ?: compare_numbers(b->number, a->number);
}

static bool is_set_aside(const struct fsck *f, const struct seen_frame *frame)
{
	const struct disk_space_entry *stored = &segment_peek(f, frame->segment_nr)->stored;

	return frame->leftover ||
	       (segment_known(f, frame->segment_nr) &&
		space_state(frame->segment_nr, stored) <= DISK_SEGMENT_UNTRIMMED);
}

/*
 * Each epoch goes on with the number at which its recovery stopped. So a frame
 * whose number a later epoch has used again was never replayed.
 */
static void mark_trusted_frames(struct rebuild *r, struct seen_frame *const *log, size_t count)
{
	struct fsck *f = r->f;
	u64 end = f->has_checkpoint ? f->vol.next_frame : MAX_COUNTER, lowest = end;
	u64 epoch = f->has_checkpoint ? f->vol.epoch : MAX_COUNTER, durable = end - 1;

	for (size_t i = 0; i < count; i++) {
		struct seen_frame *frame = log[i];

		if (frame->epoch < epoch) {
			epoch = frame->epoch;
			end = lowest;
			durable = 0;
		}
		durable = max(durable, frame->durable);
		frame->flushed = frame->number <= durable;
		frame->trusted = frame->epoch == epoch && frame->number < end &&
				 (frame->flushed || !is_set_aside(f, frame));
		if (frame->epoch == epoch)
			lowest = min(lowest, frame->number);
	}
}

static void find_unbroken_log(struct rebuild *r, struct seen_frame *const *log, size_t count)
{
	u64 ranges = 0;

	r->unbroken_from = r->f->has_checkpoint ? r->f->vol.next_frame : r->f->next_frame;
	for (size_t i = 0; i < count; i++) {
		if (!log[i]->trusted)
			continue;
		ranges += log[i]->ranges;
		if (log[i]->intact && log[i]->number + 1 == r->unbroken_from)
			r->unbroken_from--;
	}
	r->all_ranges = ranges == (r->f->has_checkpoint ? r->f->vol.ranges : r->f->ranges);
}

static void order_log_frames(struct rebuild *r)
{
	DECLARE_ARRAY(struct seen_frame *, log) = { };

	array_for_each(frame, &r->frames)
		if (frame->is_log && frame->trusted)
			*array_push(&log) = frame;
	array_sort(&log, compare_frames);
	mark_trusted_frames(r, log.items, log.count);
	find_unbroken_log(r, log.items, log.count);
	array_free(&log);
}

/* The last frame stands in for the checkpoint. */
static void take_counters(struct rebuild *r, const struct disk_frame *newest)
{
	u64 sectors = le64_to_cpu(newest->logical_sectors);
	struct fsck *f = r->f;

	/* Moves outlive the frames that their records came in, which may have had a larger size. */
	array_for_each(frame, &r->frames)
		if (!frame->is_log && frame->trusted && frame->epoch >= le64_to_cpu(newest->epoch))
			sectors = max(sectors, frame->logical_sectors);

	f->next_frame = le64_to_cpu(newest->number) + 1;
	f->next_sequence = max(f->next_sequence, 1ULL);
	f->ranges = le64_to_cpu(newest->ranges);

	f->vol.counts = space_counts_empty(&f->vol.geo, 0, f->vol.segments);
	if (!sectors || sectors > STORE_MAX_LOGICAL_SECTORS)
		sectors = max_t(u64, volume_safe_sectors(&f->vol), f->vol.geo.group_sectors);
	f->vol.logical_sectors = sectors;
}

static int compare_by_leaf(const void *left, const void *right)
{
	const struct found_entry *a = *(const struct found_entry *const *)left;
	const struct found_entry *b = *(const struct found_entry *const *)right;

	return compare_numbers(map_leaf(a->grain_nr), map_leaf(b->grain_nr)) ?:
	       compare_numbers(found_address(a), found_address(b));
}

static bool may_hold_frames(const struct fsck *f, u32 segment_nr)
{
	return segment_nr % DISK_ZONE_SEGMENTS &&
	       (!f->has_checkpoint || !segment_known(f, segment_nr) ||
		segment_peek(f, segment_nr)->stored.state != DISK_SEGMENT_FREE);
}

void gather_entries(struct rebuild *r)
{
	struct gatherer g = { .r = r };
	struct fsck *f = r->f;

	shared_reader_init(&g.reader, f);
	for (u32 nr = 0; nr < f->vol.segments && !f->error; nr++) {
		if (!may_hold_frames(f, nr))
			continue;
		take_segment(&g, nr);
		fsck_progress(f, "Reading the log", segment_address(&f->vol.geo, nr),
			      f->vol.disk_bytes);
	}
	scan_free(&g.scan);
	shared_reader_exit(&g.reader);

	if (!f->has_checkpoint)
		take_counters(r, &g.newest);
	order_log_frames(r);
	array_for_each(entry, &r->entries)
		if (grain_exists(f, entry->grain_nr) &&
		    (entry->frame == NO_FRAME || r->frames.items[entry->frame].trusted))
			*array_push(&r->by_leaf) = entry;
	array_sort(&r->by_leaf, compare_by_leaf);
}

static int compare_place(const void *key, const void *element)
{
	const struct found_entry *a = key, *b = element;

	return compare_numbers(found_address(a), found_address(b)) ?:
	       compare_numbers(map_slot(a->grain_nr), map_slot(b->grain_nr));
}

const struct found_entry *gathered_record(const struct rebuild *r, unsigned int slot,
					  const struct disk_map_entry *mapped)
{
	const struct found_entry key = { .grain_nr = slot, .mapped = *mapped }, *entry;

	if (!mapped_bytes(mapped) || !r->entries.count)
		return NULL;
	entry = bsearch(&key, r->entries.items, r->entries.count, sizeof(key), compare_place);
	return entry && !entry->zeroed_grains && entry->mapped.checksum == mapped->checksum ? entry :
											      NULL;
}
