// SPDX-License-Identifier: GPL-2.0
/*
 * The log since the checkpoint, as the store's own recovery reads it. That does
 * not look at the block map, so a damaged map cannot disturb it.
 */
#include "driver/store/salvage.h"
#include "userspace/fsck/check/check.h"

struct patient_host {
	struct store_host host;
	struct salvage salvage;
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

static void take_change(struct salvage *salvage, u64 grain_nr, u32 grains,
			const struct disk_map_entry *mapped)
{
	struct fsck *f = container_of(salvage, struct patient_host, salvage)->f;
	struct change *change = array_push(&f->logged);

	*change = (struct change){ .grain_nr = grain_nr, .grains = grains };
	if (!mapped)
		return;
	change->mapped = *mapped;
	if (!segment_peek(f, mapped_segment_nr(f, mapped))->open)
		fsck_problem(f, FSCK_LOG, "the log puts block %llu outside itself",
			     grain_block(&f->vol.geo, grain_nr));
}

void log_check(struct fsck *f)
{
	struct patient_host patient = {
		.host = {
			.submit = patient_submit,
			.disk_bytes = patient_disk_bytes,
			.report = patient_report,
			.sector_bytes = DISK_PAGE_BYTES,
		},
		.salvage.found = take_change,
		.f = f,
	};
	const struct salvage *salvage = &patient.salvage;
	struct store_error why;
	int r = store_salvage_log(&patient.host, &f->vol, &patient.salvage, &why);

	if (r) {
		fsck_fail(f, r, "%s", why.text);
		return;
	}
	f->next_frame = salvage->next_frame;
	f->next_sequence = salvage->next_sequence;
	f->ranges = salvage->ranges;

	if (patient.unreadable_pages)
		fsck_problem(f, FSCK_LOG, "some of the log cannot be read");
	if (salvage->lost_frames)
		fsck_problem(f, FSCK_LOG, "flushed writes are missing from the log");
	f->report->may_be_stale |= patient.unreadable_pages || salvage->lost_frames;
}
