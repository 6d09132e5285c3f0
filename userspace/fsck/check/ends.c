// SPDX-License-Identifier: GPL-2.0
/*
 * The superblocks and the checkpoints. Only the newest checkpoint describes the
 * disk: an older one names pages and segments that have been reused. So one
 * that the log has outlived counts as none.
 */
#include "userspace/fsck/check/check.h"

static const char *const end_names[END_COUNT] = { "first", "second" };

static int read_super(struct fsck *f, struct volume *vol, u64 address, struct store_error *why)
{
	if (fsck_read(f, address, DISK_PAGE_BYTES, f->page))
		return -EIO;
	return super_decode(vol, f->page, address, f->options->mode != FSCK_CHECK, why);
}

/* An interrupted resize can leave a tail that has the same generation as the real one. */
static int compare_age(const struct volume *a, const struct volume *b)
{
	return compare_numbers(a->epoch, b->epoch) ?: compare_numbers(a->generation, b->generation);
}

/* Takes the checkpoint of the end at @address, if it is the newest so far. */
static void consider_checkpoint(struct fsck *f, u64 address)
{
	struct volume vol = f->vol;
	struct store_error why;
	int r;

	fsck_read(f, address + DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES, f->page);
	r = checkpoint_decode(&vol, f->page, &why);
	if (r == -EPROTONOSUPPORT)
		fsck_fail(f, r, "%s", why.text);
	if (r)
		return;
	f->last_generation = max(f->last_generation, vol.generation);
	f->last_epoch = max(f->last_epoch, vol.epoch);
	if (f->has_checkpoint && compare_age(&vol, &f->vol) <= 0)
		return;
	f->vol = vol;
	f->has_checkpoint = true;
	memcpy(f->checkpoint, f->page, DISK_PAGE_BYTES);
}

/* Whether the log that the checkpoint names was begun anew by a later opening. */
static bool log_is_newer(struct fsck *f)
{
	struct scan scan = { };
	bool newer = false;

	if (f->vol.log_count)
		scan_segment(f, &f->vol.geo, f->vol.log_segments[0], &scan);
	array_for_each(frame, &scan.frames)
		newer |= le64_to_cpu(frame->header->epoch) > f->vol.epoch;
	scan_free(&scan);
	return newer;
}

/* All that a superblock, or a frame, leaves open. A rebuild learns some of it from the log. */
static void assume_defaults(struct fsck *f, const struct found_volume *found)
{
	const struct geometry *geo = &found->vol.geo;
	u64 segments = found->vol.segments;
	struct volume *vol = &f->vol;

	/* Without the head, a tail may be from before the volume grew. */
	if (!f->super_good[END_HEAD])
		segments = clamp_t(u64, geometry_segments(geo, f->disk_bytes), DISK_MIN_SEGMENTS,
				   DISK_MAX_SEGMENTS);
	*vol = (struct volume){
		.super = found->vol.super,
		.geo = *geo,
		.segments = segments,
		.disk_bytes = segment_address(geo, segments) + DISK_END_BYTES,
		.codecs = { 1, { { CODEC_LZW, 0 } } },
		.low_water_percent = STORE_DEFAULT_LOW_WATER,
		.move_segment = DISK_NO_SEGMENT,
	};
	if (geometry_segments(geo, f->disk_bytes) == segments)
		vol->disk_bytes = f->disk_bytes;
	vol->reserve_bytes = min_t(u64, vol->disk_bytes / 64, SZ_1G);
	if (volume_packs(vol))
		vol->at_rest = STORE_DEFAULT_AT_REST;
	if (found->from_frames)
		memcpy(vol->super.uuid, f->options->uuid, STORE_UUID_BYTES);
}

static void search(struct fsck *f, struct found_volume *found)
{
	struct store_error why;
	struct volume tail;

	search_disk(f, found);
	if (!found->exists && f->bad_pages.count)
		fsck_fail(f, -EIO,
			  "no volume was found, but the disk cannot be read at byte %llu; see the kernel's log for the cause, and try again",
			  f->bad_pages.items[0].address);
	if (!found->exists)
		fsck_fail(f, -ENODATA,
			  "not a dm-lzw volume: it has no superblock and no log; make sure that this is the disk you meant");
	if (f->error)
		return;

	f->vol = found->vol;
	consider_checkpoint(f, 0);
	array_for_each(address, &found->tails)
		consider_checkpoint(f, *address);
	if (!f->has_checkpoint)
		return;
	consider_checkpoint(f, end_address(f, END_TAIL));
	if (f->super_good[END_HEAD])
		return;

	/* The volume may have been renamed since it left another tail behind. */
	if (!read_super(f, &tail, end_address(f, END_TAIL), &why) &&
	    !memcmp(&tail.geo, &f->vol.geo, offsetof(struct geometry, max_entries)))
		f->vol.super = tail.super;
	else if (found->from_frames)
		memcpy(f->vol.super.uuid, f->options->uuid, STORE_UUID_BYTES);
}

static void find_volume(struct fsck *f, struct found_volume *found)
{
	struct store_error why;
	int r = read_super(f, &found->vol, 0, &why);

	if (r == -EPROTONOSUPPORT) {
		fsck_fail(f, r, "%s", why.text);
		return;
	}
	found->exists = !r;
	f->super_good[END_HEAD] = !r;
	if (!r) {
		f->vol = found->vol;
		consider_checkpoint(f, 0);
		consider_checkpoint(f, tail_address(&f->vol.geo, found->vol.segments));
	}
	if (!f->has_checkpoint)
		search(f, found);
	if (f->error)
		return;

	if (f->has_checkpoint && (found->epoch > f->vol.epoch || log_is_newer(f)))
		f->has_checkpoint = false;
	if (!f->has_checkpoint)
		assume_defaults(f, found);
}

static void examine_super(struct fsck *f, enum end_id end)
{
	struct store_error why;
	struct volume copy;
	const char *fault = NULL;
	int r = read_super(f, &copy, end_address(f, end), &why);

	if (!r) {
		copy.super.address = f->vol.super.address;
		copy.super.checksum = f->vol.super.checksum;
		copy.super.segments = f->vol.super.segments;
		/* A power cut came between the two writes of an upgrade. */
		if (end == END_TAIL && volume_version(&copy) > volume_version(&f->vol))
			copy.super.version = f->vol.super.version;
	}
	if (r)
		fault = r == -EIO ? "cannot be read" : r == -ENODATA ? "is missing" : "is damaged";
	else if (copy.segments != f->vol.segments ||
		 memcmp(&copy.super, &f->vol.super, sizeof(copy.super)))
		fault = "is out of date";

	f->super_good[end] = !fault;
	if (fault)
		fsck_problem(f, FSCK_SUPERBLOCK, "the %s superblock, at byte %llu of the disk, %s",
			     end_names[end], end_address(f, end), fault);
}

static void examine_checkpoint(struct fsck *f, enum end_id end)
{
	u64 address = end_address(f, end) + DISK_CHECKPOINT_OFFSET;
	bool unreadable = fsck_read(f, address, DISK_PAGE_BYTES, f->page);
	struct volume copy = f->vol;
	struct store_error why;
	const char *fault = "is out of date";

	f->checkpoint_good[end] = f->has_checkpoint &&
				  !memcmp(f->page, f->checkpoint, DISK_PAGE_BYTES);
	if (f->checkpoint_good[end])
		return;
	if (checkpoint_decode(&copy, f->page, &why))
		fault = unreadable ? "cannot be read" : "is damaged";
	else if (f->has_checkpoint && end == END_HEAD && copy.generation + 1 == f->vol.generation)
		return;		/* A power cut came between the two writes. */
	fsck_problem(f, FSCK_CHECKPOINT, "the %s checkpoint, at byte %llu of the disk, %s",
		     end_names[end], address, fault);
}

void ends_examine(struct fsck *f)
{
	struct found_volume found = { };

	find_volume(f, &found);
	array_free(&found.tails);
	if (f->vol.disk_bytes > f->disk_bytes)
		fsck_fail(f, -ENXIO,
			  "the disk has shrunk: it has %llu bytes and the volume spans %llu; restore its size",
			  f->disk_bytes, f->vol.disk_bytes);
	/* The size is then only the disk's, and a new tail would go over data. */
	if (!f->error && !f->has_checkpoint && !f->super_good[END_HEAD] &&
	    space_map_exceeds_disk(f))
		fsck_fail(f, -ENXIO,
			  "the disk has shrunk: it has %llu bytes and the volume spans more; restore its size",
			  f->disk_bytes);
	if (f->error)
		return;

	for (enum end_id end = 0; end < END_COUNT; end++) {
		examine_super(f, end);
		examine_checkpoint(f, end);
	}
	/* A repair zeros such a head, so it must know if some of it cannot be seen. */
	if (!f->super_good[END_HEAD])
		fsck_read(f, 0, DISK_END_BYTES, f->buffer);
	if (found.from_frames)
		fsck_problem(f, FSCK_SUPERBLOCK,
			     "the UUID and the label are lost; after the repair, 'lzwsetup set' can give them back");
	if (!f->has_checkpoint)
		fsck_problem(f, FSCK_CHECKPOINT,
			     "the settings are lost: the codecs, the reserve and the low-water mark go back to their defaults");
	f->report->was_open = f->vol.open;
	if (f->vol.open)
		strscpy(f->report->open_by, f->vol.host, sizeof(f->report->open_by));
	f->next_frame = f->vol.next_frame;
	f->next_sequence = f->vol.next_sequence;
	f->ranges = f->vol.ranges;
}
