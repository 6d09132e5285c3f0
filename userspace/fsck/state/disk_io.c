// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and writes. A page counts as unreadable only if it fails again and
 * again while another page can be read. If none can, the run ends, so that a
 * lost path to the disk is never taken for lost data.
 */
#include "userspace/fsck/state/state.h"

#define READ_TRIES	4

static bool try_read(struct fsck *f, u64 address, u32 bytes, void *data)
{
	if (f->error || host_io(f->host, STORE_READ, address, bytes, data))
		return false;
	f->answered_at = address;
	return true;
}

static bool disk_answers(struct fsck *f)
{
	return try_read(f, f->answered_at, DISK_PAGE_BYTES, f->probe) ||
	       try_read(f, round_down(f->disk_bytes / 2, DISK_PAGE_BYTES), DISK_PAGE_BYTES,
			f->probe);
}

static bool read_page(struct fsck *f, u64 address, void *data)
{
	bool answered = false;

	if (address + DISK_PAGE_BYTES > f->disk_bytes)
		return false;
	for (unsigned int tries = 1; !f->error; tries++) {
		if (try_read(f, address, DISK_PAGE_BYTES, data))
			return true;
		if (tries == READ_TRIES)
			break;
		if (f->options->before_retry)
			f->options->before_retry(f->host);
		answered = disk_answers(f);
	}
	/* The last failure must lie between two answers. */
	if (!answered || !disk_answers(f))
		fsck_fail(f, -EIO, "the disk does not answer; see the kernel's log, and try again");
	return false;
}

u32 fsck_read(struct fsck *f, u64 address, u32 bytes, void *data)
{
	u32 bad = 0;

	memset(f->unreadable, 0, sizeof(f->unreadable));
	if (bytes > DISK_PAGE_BYTES && address + bytes <= f->disk_bytes &&
	    try_read(f, address, bytes, data))
		return 0;
	for (u32 at = 0; at < bytes; at += DISK_PAGE_BYTES) {
		if (read_page(f, address + at, (u8 *)data + at))
			continue;
		memset((u8 *)data + at, 0, DISK_PAGE_BYTES);
		f->unreadable[at / DISK_PAGE_BYTES] = true;
		bad++;
	}
	return bad;
}

bool fsck_may_write(struct fsck *f)
{
	f->report->changed |= !f->error;
	return !f->error && f->options->mode == FSCK_REPAIR;
}

void fsck_check_write(struct fsck *f, int error)
{
	if (error)
		fsck_fail(f, -EIO, "cannot write to the disk (%s); mend or copy it, and repair again",
			  strerror(-error));
}

void fsck_write_page(struct fsck *f, u64 address, void *page)
{
	if (fsck_may_write(f))
		fsck_check_write(f, host_io(f->host, STORE_WRITE, address, DISK_PAGE_BYTES, page));
}
