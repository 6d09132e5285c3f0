// SPDX-License-Identifier: GPL-2.0
/*
 * The log since the checkpoint, as the store's own recovery reads it. That runs
 * on a store with an empty block map, so a damaged map cannot disturb it, and
 * what it leaves in the overlay is exactly what the log changes.
 */
#include "driver/store/internal.h"
#include "userspace/fsck/check/check.h"

struct patient_host {
	struct store_host host;
	struct fsck *f;
	u32 unreadable_pages;
};

static void patient_submit(struct store_host *host, struct store_io *io)
{
	struct patient_host *patient = container_of(host, struct patient_host, host);

	patient->unreadable_pages += fsck_read(patient->f, io->offset, io->bytes, io->data);
	io->end(io, 0);
}

static u64 patient_disk_bytes(struct store_host *host)
{
	return container_of(host, struct patient_host, host)->f->disk_bytes;
}

static void patient_report(struct store_host *host, enum store_report level, const char *text)
{
	fsck_problem(container_of(host, struct patient_host, host)->f, FSCK_LOG, "%s", text);
}

static void take_overlay(struct fsck *f, const struct overlay *overlay)
{
	for (const struct extent *extent = overlay_seek(overlay, 0); extent;
	     extent = overlay_next(extent)) {
		struct change *change = array_push(&f->logged);

		*change = (struct change){
			.block_nr = extent->block_nr,
			.blocks = extent_end(extent) - extent->block_nr,
		};
		if (extent_is_zeros(extent))
			continue;
		change->mapped = extent->mapped;
		if (!segment_peek(f, mapped_segment_nr(f, &change->mapped))->open)
			fsck_problem(f, FSCK_LOG, "the log puts block %llu outside itself",
				     change->block_nr);
	}
}

static void take_result(struct fsck *f, const struct store *s, u32 unreadable_pages)
{
	take_overlay(f, &s->map.active);
	f->next_frame = s->vol.next_frame;
	f->next_sequence = s->vol.next_sequence;
	f->ranges = s->vol.ranges;

	if (unreadable_pages)
		fsck_problem(f, FSCK_LOG, "some of the log cannot be read");
	if (s->salvaged_frames)
		fsck_problem(f, FSCK_LOG, "flushed writes are missing from the log");
	f->report->may_be_stale |= unreadable_pages || s->salvaged_frames;
}

void log_replay(struct fsck *f)
{
	const struct store_options options = {
		.read_only = true,
		.cache_bytes = STORE_MIN_CACHE_BYTES,
		.buffer_bytes = SZ_256K,
	};
	struct patient_host patient = {
		.host = {
			.submit = patient_submit,
			.disk_bytes = patient_disk_bytes,
			.report = patient_report,
			.sector_bytes = DISK_PAGE_BYTES,
		},
		.f = f,
	};
	struct volume vol = f->vol;
	struct store_error why;
	struct store *s;
	int r;

	memset(vol.roots, 0, sizeof(vol.roots));
	r = store_create_from(&s, &patient.host, &options, &vol, &why);
	if (!r) {
		store_own(s);
		s->salvage = true;
		r = recovery_replay(s, &why);
		if (!r)
			take_result(f, s, patient.unreadable_pages);
		store_disown(s);
		store_destroy(s);
	}
	if (r)
		fsck_fail(f, r, "%s", why.text);
}
