// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and decodes every record that the map names. They are gathered in
 * batches of a fixed size and read in the order of the disk, so the reads are
 * large and memory does not grow with the data. A record is given up only
 * after a second reading, and a search for a copy that the cleaner left behind.
 */
#include "userspace/fsck/check/check.h"

#define BATCH_RECORDS	(1 << 19)
#define MAX_GAP_BYTES	SZ_64K	/* that is read rather than skipped */

struct record {
	u64 grain_nr;		/* the first that names it */
	struct disk_map_entry mapped;
	u32 grains;		/* a bit for each that does, from that one on */
	u32 doubted;		/* the same */
};

#define for_each_grain(grain, record, bits)						\
	for (u64 left_ = (bits), grain;							\
	     left_ && (grain = (record)->grain_nr + __ffs(left_), true); left_ &= left_ - 1)

struct verifier {
	struct fsck *f;
	struct codec_workspace *codec;
	u8 *data;
	DECLARE_ARRAY(struct record, batch);
	DECLARE_ARRAY(struct record, bad);
	size_t rescued;
	u64 done_bytes;
	u64 total_bytes;
};

static bool repairing(const struct fsck *f)
{
	return f->options->mode != FSCK_CHECK;
}

static u64 record_start(const struct record *record)
{
	return mapped_address(&record->mapped);
}

static u64 record_end(const struct record *record)
{
	return record_start(record) + mapped_bytes(&record->mapped);
}

static void repair_entry(struct fsck *f, u64 grain_nr, struct disk_map_entry mapped)
{
	*array_push(&f->repaired) = (struct change){ grain_nr, 1, mapped };
}

static bool accepting(const struct fsck *f)
{
	return repairing(f) && f->options->accept;
}

/* Whether the record, in f->buffer as that was read from @start, is good. */
static bool record_is_good(struct verifier *v, const struct record *record, u64 start)
{
	struct fsck *f = v->f;
	const struct disk_entry *entry = (const void *)(f->buffer + (record_start(record) - start));
	u32 segment_nr = mapped_segment_nr(f, &record->mapped);
	const struct geometry *geo = &f->vol.geo;

	for (u64 at = round_down(record_start(record), DISK_PAGE_BYTES); at < record_end(record);
	     at += DISK_PAGE_BYTES)
		if (f->unreadable[(at - start) / DISK_PAGE_BYTES])
			return false;
	/* The space map has no way to describe a record among map pages, or over others. */
	if (segment_holds_map(f, segment_nr) ||
	    segment_peek(f, segment_nr)->live_bytes +
			record_cost(geo, mapped_bytes(&record->mapped)) > segment_max_live(geo))
		return false;
	for_each_grain(grain_nr, record, record->grains)
		if (!record_is_for(geo, entry, grain_nr, &record->mapped))
			return false;
	return entry_intact(geo, entry) && !record_decode(geo, v->codec, entry, v->data);
}

/* Counts a good record. Returns false for a bad one. */
static bool take_record(struct verifier *v, const struct record *record, u64 start)
{
	struct fsck *f = v->f;
	const struct geometry *geo = &f->vol.geo;
	const struct disk_entry *entry = (const void *)(f->buffer + (record_start(record) - start));
	u32 doubted = accepting(f) ? 0 : record->doubted;
	struct segment *segment;

	if (!record_is_good(v, record, start))
		return false;
	segment = segment_get(f, mapped_segment_nr(f, &record->mapped));
	segment->live_bytes += record_cost(geo, mapped_bytes(&record->mapped));

	/* Shared data is counted and reported by its links. */
	if (mapped_is_link(&record->mapped) || leaf_is_shared(f, map_leaf(record->grain_nr)))
		return true;
	for_each_grain(grain_nr, record, doubted)
		report_grains(f, grain_nr, 1, FSCK_DOUBTED);
	if (doubted == record->grains)
		return true;
	f->report->intact_blocks += hweight32(record->grains & ~doubted);
	for (u32 i = 0; entry_has(entry->descriptor, DISK_ENTRY_LOST_MASK) && i < geo->grain_sectors; i++)
		if (record_masks(geo, entry, DISK_ENTRY_LOST_MASK, i))
			report_sectors(f, record->grain_nr * geo->grain_sectors + i, 1, FSCK_LOST);
	return true;
}

/* Points some of its grains at the record afresh, and accepts them if it is asked to. */
static void repair_record(struct fsck *f, const struct record *record, u32 grains)
{
	for_each_grain(grain_nr, record, grains) {
		bool doubted = record->doubted & BIT(grain_nr - record->grain_nr);

		repair_entry(f, grain_nr, mapped_as(record->mapped, doubted && !accepting(f) ?
						    STORE_GRAIN_DOUBTED : STORE_GRAIN_STORED));
		f->report->accepted_blocks += doubted && accepting(f);
	}
}

/* Reads as many of @count records as one read holds. Returns how many, and where it began. */
static size_t read_run(struct fsck *f, const struct record *records, size_t count, u64 *start)
{
	u64 end = record_end(records);
	size_t n;

	*start = round_down(record_start(records), DISK_PAGE_BYTES);
	for (n = 1; n < count && record_start(&records[n]) <= end + MAX_GAP_BYTES &&
	     record_end(&records[n]) - *start <= FSCK_READ_BYTES; n++)
		end = max(end, record_end(&records[n]));
	fsck_read(f, *start, round_up(end, DISK_PAGE_BYTES) - *start, f->buffer);
	return n;
}

static int compare_places(const void *a, const void *b)
{
	return compare_numbers(record_start(a), record_start(b));
}

static int compare_grains(const void *a, const void *b)
{
	return compare_numbers(((const struct record *)a)->grain_nr,
			       ((const struct record *)b)->grain_nr);
}

static void verify_batch(struct verifier *v)
{
	struct fsck *f = v->f;
	size_t done = 0;
	u64 start;

	array_sort(&v->batch, compare_places);
	while (done < v->batch.count && !f->error) {
		const struct record *record = &v->batch.items[done];
		size_t count = read_run(f, record, v->batch.count - done, &start);

		for (done += count; count--; record++) {
			v->done_bytes += mapped_bytes(&record->mapped);
			if (!take_record(v, record, start))
				*array_push(&v->bad) = *record;
			else if (accepting(f))
				repair_record(f, record, record->doubted);
		}
		fsck_progress(f, "Checking", v->done_bytes, max(v->done_bytes, v->total_bytes));
	}
	v->batch.count = 0;
}

static void gather_record(struct verifier *v, struct grain_range cluster,
			  const struct disk_map_entry *entries, u32 first)
{
	struct record *record = array_push(&v->batch);

	*record = (struct record){
		.grain_nr = cluster.first + first,
		.mapped = entries[first],
		.grains = record_entries(entries, cluster.count, first) >> first,
	};
	for_each_grain(grain_nr, record, record->grains)
		if (mapped_in_doubt(&entries[grain_nr - cluster.first]))
			record->doubted |= BIT(grain_nr - record->grain_nr);
}

static void gather_cluster(struct verifier *v, struct grain_range cluster,
			   const struct disk_map_entry *entries)
{
	struct fsck *f = v->f;
	struct grain_range inside = cluster;

	while (inside.count && !grain_exists(f, inside.first + inside.count - 1))
		inside.count--;
	for (u32 i = 0; i < cluster.count; i++) {
		u64 grain_nr = cluster.first + i;

		if (!entries[i].attributes)
			continue;
		f->has_links |= mapped_is_link(&entries[i]);
		if (i >= inside.count) {
			fsck_problem(f, FSCK_BLOCK_MAP, "block %llu lies past the volume's end",
				     grain_block(&f->vol.geo, grain_nr));
			repair_entry(f, grain_nr, (struct disk_map_entry){ });
		} else if (mapped_bytes(&entries[i])) {
			if (begins_record(entries, i))
				gather_record(v, inside, entries, i);
		} else if (accepting(f) && mapped_in_doubt(&entries[i])) {
			repair_entry(f, grain_nr, mapped_is_link(&entries[i]) ?
				     mapped_as(entries[i], STORE_GRAIN_STORED) : (struct disk_map_entry){ });
			f->report->accepted_blocks++;
		} else if (!mapped_is_link(&entries[i])) {
			report_grains(f, grain_nr, 1,
				      mapped_in_doubt(&entries[i]) ? FSCK_DOUBTED : FSCK_LOST);
		}
	}
}

/* What is repaired meanwhile lies in earlier leaves, so leaf_read() need not find it. */
static void verify_all(struct verifier *v)
{
	struct fsck *f = v->f;

	array_for_each(leaf, &f->map_pages[0]) {
		if (f->error)
			return;
		leaf_read(f, leaf, f->page);
		for (u32 i = 0; i < STORE_MAP_PAGE_GRAINS; i += f->vol.geo.cluster_grains)
			gather_cluster(v, cluster_of(&f->vol.geo, leaf->index << DISK_TREE_SHIFT | i),
				       &f->page->grains[i]);
		if (v->batch.count >= BATCH_RECORDS)
			verify_batch(v);
	}
	verify_batch(v);
}

static void verify_again(struct verifier *v)
{
	struct fsck *f = v->f;

	fsck_pause(f, FIRST_PAUSE_MS);
	swap(v->batch.items, v->bad.items);
	swap(v->batch.count, v->bad.count);
	swap(v->batch.room, v->bad.room);
	verify_batch(v);
	array_sort(&v->bad, compare_grains);
}

/* A copy has the record's checksum, which covers its sequence number. Marks @bad as rescued. */
static void try_copy(struct verifier *v, const struct scan_entry *found, u64 start)
{
	u64 grain_nr = entry_grain(found->entry->descriptor);
	struct fsck *f = v->f;

	for (size_t at = array_seek(&v->bad, grain_nr, grain_nr);
	     at < v->bad.count && v->bad.items[at].grain_nr < grain_nr + DISK_CLUSTER_GRAINS; at++) {
		struct record copy = v->bad.items[at];

		if (mapped_bytes(&copy.mapped) != entry_bytes(found->entry->descriptor))
			continue;
		mapped_set_place(&copy.mapped, found->address, mapped_sharers(&copy.mapped));
		if (!take_record(v, &copy, start))
			continue;
		repair_record(f, &copy, copy.grains);
		v->bad.items[at].mapped = (struct disk_map_entry){ };
		v->rescued++;
		f->report->rescued_blocks += hweight32(copy.grains);
	}
}

/* Only in segments that are in use or not yet trimmed, and only if others stay free. */
static void find_copies(struct verifier *v)
{
	struct fsck *f = v->f;
	const struct volume *vol = &f->vol;
	u32 spare = vol->counts.free - min(vol->counts.free, reserved_for_moves(vol->segments));
	struct scan scan = { };

	for (u32 nr = 0; nr < vol->segments && !f->error && v->rescued < v->bad.count; nr++) {
		const struct segment *segment = segment_peek(f, nr);
		bool was_free = !segment->live_bytes;

		if (segment_holds_map(f, nr) ||
		    (was_free && (!spare || segment->stored.state == DISK_SEGMENT_FREE ||
				  segment->stored.state == DISK_SEGMENT_MAP)))
			continue;
		scan_segment(f, &vol->geo, nr, &scan);
		array_for_each(found, &scan.entries)
			try_copy(v, found, segment_address(&vol->geo, nr));
		spare -= was_free && segment->live_bytes;
		fsck_progress(f, "Looking for copies", segment_address(&vol->geo, nr),
			      vol->disk_bytes);
	}
	scan_free(&scan);
}

static bool lies_on_bad_page(const struct fsck *f, const struct record *record)
{
	size_t at = array_seek(&f->bad_pages, address,
			       round_down(record_start(record), DISK_PAGE_BYTES));

	return at < f->bad_pages.count && f->bad_pages.items[at].address < record_end(record);
}

static void list_bad_record(struct fsck *f, const struct record *record)
{
	const char *fault = lies_on_bad_page(f, record) ? "cannot be read" : "is damaged";

	if (leaf_is_shared(f, map_leaf(record->grain_nr)))
		fsck_problem(f, FSCK_RECORDS, "a record of shared data, at byte %llu of the disk, %s",
			     record_start(record), fault);
	else
		fsck_problem(f, FSCK_RECORDS, "the %s of block %llu, at byte %llu of the disk, %s",
			     mapped_is_link(&record->mapped) ? "spare copy of the link" : "record",
			     grain_block(&f->vol.geo, record->grain_nr), record_start(record), fault);
}

/* A link works without its record, which only a later repair would miss. */
static void drop_links_record(struct fsck *f, const struct record *record)
{
	struct record bare = *record;

	mapped_set_place(&bare.mapped, 0, 1);
	bare.mapped.checksum = 0;
	repair_record(f, &bare, bare.grains);
}

static void give_up_bad_records(struct verifier *v)
{
	struct fsck *f = v->f;

	array_for_each(record, &v->bad)
		list_bad_record(f, record);
	if (repairing(f))
		find_copies(v);

	array_for_each(record, &v->bad) {
		if (!record->mapped.attributes)
			continue;
		if (mapped_is_link(&record->mapped)) {
			drop_links_record(f, record);
			continue;
		}
		for_each_grain(grain_nr, record, record->grains) {
			report_grains(f, grain_nr, 1, repairing(f) ? FSCK_LOST : FSCK_DAMAGED);
			repair_entry(f, grain_nr, mapped_lost());
		}
		f->gave_up = true;
	}
}

/* The log answers for its own grains, whatever page they belong to. */
static void report_lost_page(struct fsck *f, const struct lost_page *lost)
{
	u64 grain_nr = lost->first_leaf << DISK_TREE_SHIFT;
	u64 end = grain_nr + (lost->leaves << DISK_TREE_SHIFT);

	for (size_t at = array_seek(&f->logged, grain_nr, grain_nr);
	     at < f->logged.count && f->logged.items[at].grain_nr < end; at++) {
		const struct change *change = &f->logged.items[at];

		report_grains(f, grain_nr, change->grain_nr - grain_nr, FSCK_UNMAPPED);
		grain_nr = change->grain_nr + change->grains;
	}
	report_grains(f, grain_nr, end - grain_nr, FSCK_UNMAPPED);
}

void records_verify(struct fsck *f)
{
	struct verifier v = {
		.f = f,
		.codec = codec_workspace_create(f->vol.geo.grain_bytes),
		.data = fsck_alloc(1, cluster_bytes(&f->vol.geo) + CODEC_SLACK),
		.total_bytes = f->vol.usage.all.bytes,
	};

	if (!v.codec)
		fsck_fail(f, -ENOMEM, "out of memory; free some or add swap, and try again");
	verify_all(&v);
	if (v.bad.count) {
		verify_again(&v);
		give_up_bad_records(&v);
	}
	array_sort(&f->repaired, compare_changes);
	if (!repairing(f))
		array_for_each(lost, &f->lost_pages)
			report_lost_page(f, lost);

	array_free(&v.bad);
	array_free(&v.batch);
	free(v.data);
	if (v.codec)
		codec_workspace_destroy(v.codec);
}
