// SPDX-License-Identifier: GPL-2.0
/* What the caller hears: progress, a failure, the problems, and the ranges that cannot be read. */
#include "userspace/fsck/state/state.h"

void fsck_fail(struct fsck *f, int error, const char *fmt, ...)
{
	va_list args;

	if (f->error)
		return;
	f->error = error;
	va_start(args, fmt);
	vsnprintf(f->why->text, sizeof(f->why->text), fmt, args);
	va_end(args);
}

void fsck_progress(struct fsck *f, const char *title, u64 done_bytes, u64 total_bytes)
{
	if (f->options->progress)
		f->options->progress(title, done_bytes, total_bytes);
}

void fsck_problem(struct fsck *f, enum fsck_part part, const char *fmt, ...)
{
	struct fsck_problem *problem;
	va_list args;

	if (f->error)
		return;
	f->report->problem_count++;
	if (++f->problems[part] > FSCK_LISTED_PROBLEMS)
		return;

	problem = array_push(&f->report->problems);
	problem->part = part;
	va_start(args, fmt);
	vsnprintf(problem->text, sizeof(problem->text), fmt, args);
	va_end(args);
}

static bool extend(struct fsck_range *range, const struct fsck_range *next)
{
	if (!range || range->harm != next->harm || range->offset + range->bytes != next->offset)
		return false;
	range->bytes += next->bytes;
	return true;
}

void report_sectors(struct fsck *f, sector_t first, sector_t count, enum fsck_harm harm)
{
	sector_t end = min(first + count, f->vol.logical_sectors);
	struct fsck_range range = {
		.offset = first << STORE_SECTOR_SHIFT,
		.bytes = (end - first) << STORE_SECTOR_SHIFT,
		.harm = harm,
	};

	if (first >= end)
		return;
	f->report->harmed_bytes[harm] += range.bytes;
	if (!extend(array_last(&f->report->ranges), &range))
		*array_push(&f->report->ranges) = range;
}

void report_grains(struct fsck *f, u64 grain_nr, u64 grains, enum fsck_harm harm)
{
	u32 sectors = f->vol.geo.grain_sectors;

	report_sectors(f, grain_nr * sectors, grains * sectors, harm);
}

static int compare_ranges(const void *a, const void *b)
{
	return compare_numbers(((const struct fsck_range *)a)->offset,
			       ((const struct fsck_range *)b)->offset);
}

void report_finish(struct fsck *f)
{
	struct fsck_report *report = f->report;
	size_t kept = 0;

	memcpy(report->identity.uuid, f->vol.super.uuid, STORE_UUID_BYTES);
	memcpy(report->identity.label, f->vol.super.label, STORE_LABEL_BYTES);

	/* Up to here these have counted grains. */
	if (f->vol.geo.block_bytes) {
		report->intact_blocks = grains_in_blocks(&f->vol.geo, report->intact_blocks);
		report->rebuilt_blocks = grains_in_blocks(&f->vol.geo, report->rebuilt_blocks);
		report->rescued_blocks = grains_in_blocks(&f->vol.geo, report->rescued_blocks);
		report->accepted_blocks = grains_in_blocks(&f->vol.geo, report->accepted_blocks);
	}

	array_sort(&report->ranges, compare_ranges);
	array_for_each(range, &report->ranges)
		if (!kept || !extend(&report->ranges.items[kept - 1], range))
			report->ranges.items[kept++] = *range;
	report->ranges.count = kept;
}

void fsck_report_free(struct fsck_report *report)
{
	array_free(&report->problems);
	array_free(&report->ranges);
}

enum fsck_exit fsck_exit_code(const struct fsck_report *report, enum fsck_mode mode)
{
	if (mode != FSCK_REPAIR)
		return report->problem_count ? FSCK_EXIT_UNCORRECTED : FSCK_EXIT_CLEAN;
	if (!report->changed)
		return FSCK_EXIT_CLEAN;
	return FSCK_EXIT_CORRECTED |
	       (report->ranges.count || report->may_be_stale ? FSCK_EXIT_UNCORRECTED : 0);
}
