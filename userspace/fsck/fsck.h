/* SPDX-License-Identifier: GPL-2.0 */
/* Checking and repairing a volume that is not open. docs/repair.md gives the rules. */
#ifndef FSCK_FSCK_H
#define FSCK_FSCK_H

#include "driver/store/store.h"
#include "userspace/fsck/state/array.h"

/* As fsck(8) has them. They add up. */
enum fsck_exit {
	FSCK_EXIT_CLEAN		= 0,
	FSCK_EXIT_CORRECTED	= 1,
	FSCK_EXIT_UNCORRECTED	= 4,
	FSCK_EXIT_FAILED	= 8,
	FSCK_EXIT_USAGE		= 16,
};

enum fsck_mode {
	FSCK_CHECK,
	FSCK_DRY_RUN,		/* all of a repair but its writes */
	FSCK_REPAIR,
};

struct fsck_options {
	enum fsck_mode mode;
	bool accept;			/* take what is in doubt as it is */
	bool give_up_unreadable;	/* take what the disk will not read for destroyed */
	u8 uuid[STORE_UUID_BYTES];	/* for a volume that has lost its own */

	/* These are optional. */
	const char *host_name;		/* a volume that any other host has open is not repaired */
	void (*progress)(const char *title, u64 done_bytes, u64 total_bytes);
	/* After a bad read: waits for the fault to pass, and sees that no cache answers next. */
	void (*before_retry)(struct store_host *host, unsigned int pause_ms);
};

enum fsck_part {
	FSCK_SUPERBLOCK,
	FSCK_CHECKPOINT,
	FSCK_BLOCK_MAP,
	FSCK_SPACE_MAP,
	FSCK_LOG,
	FSCK_RECORDS,
	FSCK_PARTS
};

#define FSCK_LISTED_PROBLEMS	20	/* for each part */

struct fsck_problem {
	enum fsck_part part;
	char text[160];
};

/* Why a range of the volume cannot be read. A repair leaves only the last two. */
enum fsck_harm {
	FSCK_DAMAGED,		/* its record is bad */
	FSCK_UNMAPPED,		/* its map page is bad */
	FSCK_LOST,
	FSCK_DOUBTED,
	FSCK_HARMS
};

struct fsck_range {
	u64 offset;
	u64 bytes;
	enum fsck_harm harm;
};

struct fsck_report {
	struct store_identity identity;
	bool was_open;			/* not closed cleanly, which is no problem */
	char open_by[STORE_HOST_BYTES];	/* the host that has it open, or left it so; or "" */
	bool may_be_stale;		/* flushed writes may be missing from the log */
	bool changed;			/* the disk was written, or in a dry run would be */
	u64 unreadable_bytes;		/* of the disk: pages that failed every try */
	bool needs_consent;		/* a repair is refused without give_up_unreadable */
	u64 problem_count;		/* also those that are not listed */
	DECLARE_ARRAY(struct fsck_problem, problems);
	DECLARE_ARRAY(struct fsck_range, ranges);	/* sorted and merged */
	u64 harmed_bytes[FSCK_HARMS];
	u64 intact_blocks;
	u64 rebuilt_blocks;		/* whose map entries were made from the log */
	u64 rescued_blocks;		/* whose damaged records had a good copy */
	u64 accepted_blocks;
};

/*
 * Returns 0 if it got to the end, whatever it found. Fails as store_probe() does,
 * with -EIO if the disk does not answer or a repair lacks consent, with -EBUSY
 * for another host's volume, with -ENOSPC if the new map has no room, and with
 * the disk's error if a write fails. Either way @report is to be freed.
 */
int __must_check fsck_run(struct store_host *host, const struct fsck_options *options,
			  struct fsck_report *report, struct store_error *why);
void fsck_report_free(struct fsck_report *report);
enum fsck_exit fsck_exit_code(const struct fsck_report *report, enum fsck_mode mode);

#endif
