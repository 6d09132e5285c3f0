// SPDX-License-Identifier: GPL-2.0
/*
 * The steps of a check, and of a repair, which is a check that goes on. A
 * repair writes nothing until it has read all that it will, and then overwrites
 * nothing that it would need if it had to run again.
 *
 * Each folder calls only those after it:
 *
 *	write/		puts the repair on the disk
 *	rebuild/	makes lost pages of the block map anew, from the records
 *	check/		reads and verifies each part of the volume
 *	state/		struct fsck, the disk and the report
 */
#include <linux/vmalloc.h>

#include "userspace/fsck/check/check.h"
#include "userspace/fsck/rebuild/rebuild.h"
#include "userspace/fsck/write/write.h"

/* Only the checkpoint that ends_examine() has found can tell, when the head is bad. */
static void refuse_other_host(struct fsck *f)
{
	const char *here = f->options->host_name, *owner = f->report->open_by;

	if (f->options->mode == FSCK_REPAIR && here && *owner && strcmp(owner, here))
		fsck_fail(f, -EBUSY,
			  "the volume is open on host '%s'; close it there, or use --force if that host is down",
			  owner);
}

static void examine(struct fsck *f)
{
	f->zones = fsck_alloc(zones_in(f->vol.segments), sizeof(*f->zones));
	f->zone_lost = fsck_alloc(zones_in(f->vol.segments), sizeof(*f->zone_lost));

	f->report->may_be_stale = commit_marked_stale(f);
	space_map_read(f, f->has_checkpoint ? &f->vol.roots[TREE_SPACE] : NULL, true);
	block_map_walk(f);
	if (f->has_checkpoint)
		space_map_audit(f);
	if (f->vol.open && !f->error)
		log_check(f);
	if (f->lost_pages.count && f->options->mode != FSCK_CHECK && !f->error)
		rebuild_lost_pages(f);
	block_map_add_logged(f);
	records_verify(f);
	links_verify(f);
}

/* Whether more is wrong than a copy at one end of the disk. */
static bool needs_commit(const struct fsck *f)
{
	return !f->has_checkpoint || f->miscounted || f->repaired.count || f->relinked.count ||
	       f->problems[FSCK_BLOCK_MAP] || f->problems[FSCK_SPACE_MAP] || f->problems[FSCK_LOG];
}

/*
 * A page that cannot be read now may be read tomorrow, with a new cable. So it
 * may cost nothing that the disk does not hold a second time. And without a good
 * head, it may be what tells of a newer volume, or of something else altogether.
 */
static bool needs_consent(const struct fsck *f)
{
	return f->bad_pages.count && !f->options->give_up_unreadable &&
	       (f->gave_up || f->report->may_be_stale ||
		!f->super_good[END_HEAD] || !f->checkpoint_good[END_HEAD]);
}

static void write_repair(struct fsck *f)
{
	f->report->needs_consent = needs_consent(f);
	if (f->report->needs_consent && f->options->mode == FSCK_REPAIR)
		fsck_fail(f, -EIO,
			  "the disk cannot be read at byte %llu (%s), so a repair may lose data; nothing was written",
			  f->bad_pages.items[0].address, strerror(-f->bad_pages.items[0].error));

	/* Once the repair is committed, a run that ends before its report has left no trace. */
	if (f->report->may_be_stale && fsck_may_write(f) && f->host->report)
		f->host->report(f->host, STORE_WARNING,
				"writes are missing, so this repair may leave some blocks stale");

	/* Ordering: what was read is durable, and in both ends, before a page's other home goes. */
	if (fsck_may_write(f))
		fsck_check_write(f, host_flush(f->host));
	if (f->has_checkpoint)
		ends_restore(f);
	if (needs_commit(f))
		commit_repair(f);
}

static void release(struct fsck *f)
{
	for (u32 zone = 0; f->zones && zone < zones_in(f->vol.segments); zone++)
		free(f->zones[zone]);
	free(f->zones);
	free(f->zone_lost);
	array_for_each(leaf, &f->map_pages[0])
		free(leaf->rebuilt);
	for (unsigned int level = 0; level < DISK_MAP_LEVELS; level++)
		array_free(&f->map_pages[level]);
	array_free(&f->lost_pages);
	array_free(&f->bad_pages);
	array_free(&f->logged);
	array_free(&f->repaired);
	array_free(&f->relinked);
	tally_clear(f);
}

int fsck_run(struct store_host *host, const struct fsck_options *options,
	     struct fsck_report *report, struct store_error *why)
{
	union disk_page *pages = vzalloc(3 * sizeof(*pages) + FSCK_READ_BYTES + CODEC_SLACK);
	struct fsck f = {
		.host = host,
		.options = options,
		.report = report,
		.why = why,
		.disk_bytes = round_down(host->disk_bytes(host), DISK_PAGE_BYTES),
		.newest_segment = DISK_NO_SEGMENT,
	};

	*report = (struct fsck_report){ };
	if (!pages)
		return store_refuse(why, -ENOMEM,
				    "out of memory; free some or add swap, and try again");
	f.page = &pages[0];
	f.probe = &pages[1];
	f.checkpoint = &pages[2];
	f.buffer = (u8 *)&pages[3];

	ends_examine(&f);
	refuse_other_host(&f);
	if (!f.error)
		examine(&f);
	if (!f.error && options->mode != FSCK_CHECK && (report->problem_count || f.repaired.count))
		write_repair(&f);
	report_finish(&f);

	release(&f);
	vfree(pages);
	return f.error;
}
