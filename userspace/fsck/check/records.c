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
	u64 block_nr;
	struct disk_map_entry mapped;
};

struct verifier {
	struct fsck *f;
	struct codec_workspace *codec;
	u8 *block;
	DECLARE_ARRAY(struct record, batch);
	DECLARE_ARRAY(struct record, bad);
	u64 done_bytes;
	u64 total_bytes;
};

static bool repairing(const struct fsck *f)
{
	return f->options->mode != FSCK_CHECK;
}

static u64 record_start(const struct record *record)
{
	return le64_to_cpu(record->mapped.address);
}

static u64 record_end(const struct record *record)
{
	return record_start(record) + mapped_bytes(&record->mapped);
}

static void repair_entry(struct fsck *f, u64 block_nr, struct disk_map_entry mapped)
{
	*array_push(&f->repaired) = (struct change){ block_nr, 1, mapped };
}

static bool accepts(const struct fsck *f, const struct disk_map_entry *mapped)
{
	return repairing(f) && f->options->accept && mapped_in_doubt(mapped);
}

/* Whether the record, in f->buffer as that was read from @start, is good. */
static bool record_is_good(struct verifier *v, const struct record *record, u64 start)
{
	struct fsck *f = v->f;
	const struct disk_entry *entry = (const void *)(f->buffer + (record_start(record) - start));
	u32 segment_nr = mapped_segment_nr(f, &record->mapped);

	for (u64 at = round_down(record_start(record), DISK_PAGE_BYTES); at < record_end(record);
	     at += DISK_PAGE_BYTES)
		if (f->unreadable[(at - start) / DISK_PAGE_BYTES])
			return false;
	/* The space map has no way to describe a record among map pages, or over others. */
	if (segment_holds_map(f, segment_nr) ||
	    segment_peek(f, segment_nr)->live_bytes + mapped_bytes(&record->mapped) >
			f->vol.geo.segment_bytes)
		return false;
	return record_matches(&f->vol.geo, entry, record->block_nr, &record->mapped) &&
	       !record_decode(&f->vol.geo, v->codec, entry, v->block);
}

/* Counts a good record. Returns false for a bad one. */
static bool take_record(struct verifier *v, const struct record *record, u64 start)
{
	struct fsck *f = v->f;
	const struct geometry *geo = &f->vol.geo;
	const struct disk_entry *entry = (const void *)(f->buffer + (record_start(record) - start));
	struct segment *segment;

	if (!record_is_good(v, record, start))
		return false;
	segment = segment_get(f, mapped_segment_nr(f, &record->mapped));
	segment->live_bytes += mapped_bytes(&record->mapped);

	if (mapped_in_doubt(&record->mapped) && !accepts(f, &record->mapped)) {
		report_blocks(f, record->block_nr, 1, FSCK_DOUBTED);
		return true;
	}
	f->report->intact_blocks++;
	for (u32 i = 0; entry_has(entry->descriptor, DISK_ENTRY_LOST_MASK) && i < geo->block_sectors; i++)
		if (record_masks(geo, entry, DISK_ENTRY_LOST_MASK, i))
			report_sectors(f, record->block_nr * geo->block_sectors + i, 1, FSCK_LOST);
	return true;
}

static void accept_record(struct fsck *f, const struct record *record)
{
	repair_entry(f, record->block_nr, mapped_as(record->mapped, STORE_BLOCK_STORED));
	f->report->accepted_blocks++;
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

static int compare_blocks(const void *a, const void *b)
{
	return compare_numbers(((const struct record *)a)->block_nr,
			       ((const struct record *)b)->block_nr);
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
			else if (accepts(f, &record->mapped))
				accept_record(f, record);
		}
		fsck_progress(f, "Checking", v->done_bytes, max(v->done_bytes, v->total_bytes));
	}
	v->batch.count = 0;
}

static void gather_block(struct verifier *v, u64 block_nr, const struct disk_map_entry *mapped)
{
	struct fsck *f = v->f;

	if (block_nr >= volume_blocks(f)) {
		fsck_problem(f, FSCK_BLOCK_MAP, "block %llu lies past the volume's end", block_nr);
		repair_entry(f, block_nr, (struct disk_map_entry){ });
	} else if (mapped_bytes(mapped)) {
		*array_push(&v->batch) = (struct record){ block_nr, *mapped };
	} else if (accepts(f, mapped)) {
		repair_entry(f, block_nr, (struct disk_map_entry){ });
		f->report->accepted_blocks++;
	} else {
		report_blocks(f, block_nr, 1, mapped_in_doubt(mapped) ? FSCK_DOUBTED : FSCK_LOST);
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
		for (unsigned int i = 0; i < STORE_MAP_PAGE_BLOCKS; i++)
			if (f->page->blocks[i].attributes)
				gather_block(v, leaf->index << DISK_TREE_SHIFT | i,
					     &f->page->blocks[i]);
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
	array_sort(&v->bad, compare_blocks);
}

/* A copy has the record's checksum, which covers its sequence number. Marks @bad as rescued. */
static void try_copy(struct verifier *v, const struct scan_entry *found, u64 start)
{
	u64 block_nr = entry_block(found->entry->descriptor);
	size_t at = array_seek(&v->bad, block_nr, block_nr);
	struct fsck *f = v->f;
	struct record copy;

	if (at == v->bad.count || v->bad.items[at].block_nr != block_nr ||
	    mapped_bytes(&v->bad.items[at].mapped) != entry_bytes(found->entry->descriptor))
		return;
	copy = v->bad.items[at];
	copy.mapped.address = cpu_to_le64(found->address);
	if (!take_record(v, &copy, start))
		return;

	if (accepts(f, &copy.mapped))
		accept_record(f, &copy);
	else
		repair_entry(f, block_nr, copy.mapped);
	v->bad.items[at].mapped = (struct disk_map_entry){ };
	f->report->rescued_blocks++;
}

/* Only in segments that are in use or not yet trimmed, and only if others stay free. */
static void find_copies(struct verifier *v)
{
	struct fsck *f = v->f;
	const struct volume *vol = &f->vol;
	u32 spare = vol->counts.free - min(vol->counts.free, reserved_for_moves(vol->segments));
	struct scan scan = { };

	for (u32 nr = 0; nr < vol->segments && !f->error &&
	     f->report->rescued_blocks < v->bad.count; nr++) {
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

static void give_up_bad_records(struct verifier *v)
{
	struct fsck *f = v->f;

	array_for_each(record, &v->bad)
		fsck_problem(f, FSCK_RECORDS,
			     "the record of block %llu, at byte %llu of the disk, %s",
			     record->block_nr, record_start(record),
			     lies_on_bad_page(f, record) ? "cannot be read" : "is damaged");
	if (repairing(f))
		find_copies(v);

	array_for_each(record, &v->bad) {
		if (!record->mapped.attributes)
			continue;
		report_blocks(f, record->block_nr, 1, repairing(f) ? FSCK_LOST : FSCK_DAMAGED);
		repair_entry(f, record->block_nr, mapped_lost());
		f->gave_up = true;
	}
}

/* The log answers for its own blocks, whatever page they belong to. */
static void report_lost_page(struct fsck *f, const struct lost_page *lost)
{
	u64 block_nr = lost->first_leaf << DISK_TREE_SHIFT;
	u64 end = block_nr + (lost->leaves << DISK_TREE_SHIFT);

	for (size_t at = array_seek(&f->logged, block_nr, block_nr);
	     at < f->logged.count && f->logged.items[at].block_nr < end; at++) {
		const struct change *change = &f->logged.items[at];

		report_blocks(f, block_nr, change->block_nr - block_nr, FSCK_UNMAPPED);
		block_nr = change->block_nr + change->blocks;
	}
	report_blocks(f, block_nr, end - block_nr, FSCK_UNMAPPED);
}

void records_verify(struct fsck *f)
{
	struct verifier v = {
		.f = f,
		.codec = codec_workspace_create(f->vol.geo.block_bytes),
		.block = fsck_alloc(1, f->vol.geo.block_bytes + CODEC_SLACK),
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
	free(v.block);
	if (v.codec)
		codec_workspace_destroy(v.codec);
}
