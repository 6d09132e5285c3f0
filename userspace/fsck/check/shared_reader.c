// SPDX-License-Identifier: GPL-2.0
/* Reads the data of shared grains. It keeps the last leaf and the last record. */
#include <linux/vmalloc.h>

#include "userspace/fsck/check/check.h"

void shared_reader_init(struct shared_reader *reader, struct fsck *f)
{
	const struct geometry *geo = &f->vol.geo;

	*reader = (struct shared_reader){
		.f = f,
		.codec = codec_workspace_create(geo->grain_bytes),
		.leaf = vzalloc(round_up(geo->max_record_bytes, DISK_PAGE_BYTES) + 3 * DISK_PAGE_BYTES),
		.data = fsck_alloc(1, cluster_bytes(geo) + CODEC_SLACK),
	};
	if (reader->codec && reader->leaf)
		reader->buffer = (u8 *)(reader->leaf + 1);
	else
		fsck_fail(f, -ENOMEM, "out of memory; free some or add swap, and try again");
}

void shared_reader_exit(struct shared_reader *reader)
{
	if (reader->codec)
		codec_workspace_destroy(reader->codec);
	vfree(reader->leaf);
	free(reader->data);
}

const struct disk_map_entry *shared_entry(struct shared_reader *reader, u64 grain_nr)
{
	static const struct disk_map_entry zeros;
	struct fsck *f = reader->f;
	size_t at = array_seek(&f->map_pages[0], index, map_leaf(grain_nr));

	if (f->error || !leaf_is_shared(f, map_leaf(grain_nr)) || !grain_exists(f, grain_nr) ||
	    at == f->map_pages[0].count || f->map_pages[0].items[at].index != map_leaf(grain_nr))
		return &zeros;
	if (reader->leaf_nr != map_leaf(grain_nr))
		leaf_read(f, &f->map_pages[0].items[at], reader->leaf);
	reader->leaf_nr = map_leaf(grain_nr);
	return &reader->leaf->grains[map_slot(grain_nr)];
}

static bool decode(struct shared_reader *reader, u64 grain_nr, const struct disk_map_entry *mapped)
{
	u64 address = mapped_address(mapped), start = round_down(address, DISK_PAGE_BYTES);
	const struct geometry *geo = &reader->f->vol.geo;

	reader->record = (const void *)(reader->buffer + (address - start));
	return !fsck_read(reader->f, start, round_up(address + mapped_bytes(mapped), DISK_PAGE_BYTES) - start,
			  reader->buffer) &&
	       record_matches(geo, reader->record, grain_nr, mapped) &&
	       !record_decode(geo, reader->codec, reader->record, reader->data);
}

const u8 *shared_data(struct shared_reader *reader, u64 grain_nr)
{
	const struct disk_map_entry *mapped = shared_entry(reader, grain_nr);
	const struct geometry *geo = &reader->f->vol.geo;

	if (!mapped_has_data(mapped))
		return NULL;
	if (!mapped_same_record(&reader->decoded, mapped)) {
		reader->decoded = (struct disk_map_entry){ };
		if (!decode(reader, grain_nr, mapped)) {
			fsck_pause(reader->f, FIRST_PAUSE_MS);
			if (!decode(reader, grain_nr, mapped))
				return NULL;
		}
		reader->decoded = *mapped;
	}
	if (!record_is_for(geo, reader->record, grain_nr, mapped))
		return NULL;
	return reader->data + record_grain_offset(geo, reader->record, grain_nr);
}
