// SPDX-License-Identifier: GPL-2.0
/*
 * Looks for a volume whose head does not lead to it. A tail can lie after any
 * segment, since the disk may have grown, and several can be left by resizes
 * and by earlier formats. Any frame tells the seed and the geometry too. The
 * volume that was made last wins, unless what tells of it is a user's data.
 */
#include "userspace/fsck/check/check.h"

/* Beyond this, only a volume that has grown has small segments, and it has been seen by then. */
#define FINE_SEARCH_BYTES	(4ULL * SZ_1G)

struct search {
	struct fsck *f;
	struct found_volume *best;
	bool only_given;		/* only the volume that was given counts */
	struct volume seen;
	struct scan scan;
	struct store_error refusal;	/* why the best cannot be used */
	bool refused;
};

static bool is_users_data(struct search *search, u64 address)
{
	const struct geometry *geo = &search->best->vol.geo;

	if (search->refused || !search->best->exists)
		return false;
	scan_segment(search->f, geo, segment_of(geo, address), &search->scan);
	array_for_each(found, &search->scan.entries)
		if (found->intact && found->address < address &&
		    address < found->address + entry_bytes(found->entry->descriptor))
			return true;
	return false;
}

static bool same_volume(const struct disk_super *a, const struct disk_super *b)
{
	return a->seed == b->seed && a->created == b->created && a->block_bytes == b->block_bytes &&
	       a->segment_shift == b->segment_shift;
}

/* Returns whether search->seen, from @address, is the best volume, or has just become that. */
static bool consider_volume(struct search *search, u64 address)
{
	struct found_volume *best = search->best;

	if (best->exists && same_volume(&search->seen.super, &best->vol.super))
		return true;
	if (search->only_given ||
	    (best->exists &&
	     le64_to_cpu(search->seen.super.created) <= le64_to_cpu(best->vol.super.created)) ||
	    is_users_data(search, address))
		return false;

	best->vol = search->seen;
	best->exists = true;
	best->from_frames = true;
	best->epoch = 0;
	best->tails.count = 0;
	search->refused = false;
	return true;
}

static void look_for_frame(struct search *search, u64 address)
{
	const struct disk_frame *frame = (const void *)search->f->page;
	struct found_volume *best = search->best;
	struct volume *seen = &search->seen;

	if (fsck_read(search->f, address, DISK_PAGE_BYTES, search->f->page) ||
	    frame_version(frame) > STORE_FORMAT_VERSION ||
	    !geometry_init(&seen->geo, le64_to_cpu(frame->seed),
			   le32_to_cpu(frame->block_bytes) & ~DISK_FRAME_VERSION,
			   frame_version(frame) > 1 ? le16_to_cpu(frame->grain_bytes) : 0,
			   frame->segment_shift, DISK_MAX_ENTRIES) ||
	    !frame_valid(&seen->geo, frame, address))
		return;

	seen->super = (struct disk_super){
		.magic = cpu_to_le64(DISK_SUPER_MAGIC),
		.version = cpu_to_le32(frame_version(frame)),
		.block_bytes = cpu_to_le32(seen->geo.block_bytes),
		.grain_bytes = cpu_to_le32(seen->geo.run_grains > 1 ? seen->geo.grain_bytes : 0),
		.seed = frame->seed,
		.created = frame->created,
		.segment_shift = cpu_to_le32(frame->segment_shift),
		.max_entries = cpu_to_le32(DISK_MAX_ENTRIES),
	};
	if (!consider_volume(search, address))
		return;
	best->epoch = max(best->epoch, le64_to_cpu(frame->epoch));
	/* An upgraded volume has frames of both versions. */
	if (best->from_frames && volume_packs(seen))
		best->vol.super.version = seen->super.version;
}

static void look_for_tail(struct search *search, u64 address)
{
	struct found_volume *best = search->best;
	struct volume *seen = &search->seen;
	struct fsck *f = search->f;
	struct store_error why;
	int r;

	if (fsck_read(f, address, DISK_PAGE_BYTES, f->page))
		return;
	r = super_decode(seen, f->page, address, f->options->mode != FSCK_CHECK, &why);
	if (r == -EPROTONOSUPPORT)
		memcpy(&seen->super, f->page, sizeof(seen->super));
	else if (r || tail_address(&seen->geo, seen->segments) != address)
		return;
	if (!consider_volume(search, address))
		return;

	if (r) {
		search->refused = true;
		search->refusal = why;
		return;
	}
	if (best->from_frames)
		best->vol = *seen;
	best->from_frames = false;
	*array_push(&best->tails) = address;
}

static u64 stride(const struct search *search, u64 address)
{
	/* Close to the end is the tail of a volume that was never opened. */
	if (address < FINE_SEARCH_BYTES || address + 4 * DISK_END_BYTES > search->f->disk_bytes)
		return BIT(DISK_MIN_SEGMENT_SHIFT);
	if (!search->best->exists || search->refused)
		return BIT(DISK_MAX_SEGMENT_SHIFT);
	return search->best->vol.geo.segment_bytes;
}

void search_disk(struct fsck *f, struct found_volume *found)
{
	struct search search = { .f = f, .best = found, .only_given = found->exists };
	u64 address = DISK_END_BYTES, step;

	while (address + BIT(DISK_MIN_SEGMENT_SHIFT) <= f->disk_bytes && !f->error) {
		look_for_frame(&search, address);
		look_for_tail(&search, address + DISK_TAIL_OFFSET);
		fsck_progress(f, "Searching", address, f->disk_bytes);
		step = stride(&search, address);
		address = round_down(address, step) + step;
	}
	if (search.refused)
		fsck_fail(f, -EPROTONOSUPPORT, "%s", search.refusal.text);
	scan_free(&search.scan);
}
