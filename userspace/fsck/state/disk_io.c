// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and writes. A page counts as unreadable only if it fails again and
 * again while another page can be read. If none can, the run ends, so that a
 * lost path to the disk is never taken for lost data.
 */
#include "userspace/fsck/state/state.h"

/* The pauses double, and add up to five seconds. */
#define PATIENT_RETRIES	8
/* A disk with one bad page may have thousands, so the others get only short pauses. */
#define QUICK_RETRIES	3

void fsck_pause(struct fsck *f, unsigned int pause_ms)
{
	if (f->options->before_retry)
		f->options->before_retry(f->host, pause_ms);
}

static int try_read(struct fsck *f, u64 address, u32 bytes, void *data)
{
	int r = f->error ?: host_io(f->host, STORE_READ, address, bytes, data);

	if (!r)
		f->answered_at = address;
	return r;
}

static bool disk_answers(struct fsck *f)
{
	return !try_read(f, f->answered_at, DISK_PAGE_BYTES, f->probe) ||
	       !try_read(f, round_down(f->disk_bytes / 2, DISK_PAGE_BYTES), DISK_PAGE_BYTES,
			 f->probe);
}

static void add_bad_page(struct fsck *f, u64 address, int error)
{
	size_t at = array_seek(&f->bad_pages, address, address);
	size_t later = f->bad_pages.count - at;

	if (later && f->bad_pages.items[at].address == address)
		return;
	array_push(&f->bad_pages);
	memmove(&f->bad_pages.items[at + 1], &f->bad_pages.items[at],
		later * sizeof(struct bad_page));
	f->bad_pages.items[at] = (struct bad_page){ address, error };
	f->report->unreadable_bytes += DISK_PAGE_BYTES;
}

static bool read_page(struct fsck *f, u64 address, void *data)
{
	const bool patient = !f->bad_pages.count;
	const unsigned int retries = patient ? PATIENT_RETRIES : QUICK_RETRIES;
	bool answered = false;
	int r;

	if (address + DISK_PAGE_BYTES > f->disk_bytes)
		return false;
	r = try_read(f, address, DISK_PAGE_BYTES, data);
	for (unsigned int retry = 0; r && !f->error && retry < retries; retry++) {
		fsck_pause(f, FIRST_PAUSE_MS << (patient ? retry : 0));
		answered = disk_answers(f);
		r = try_read(f, address, DISK_PAGE_BYTES, data);
	}
	if (!r)
		return true;

	/* The last failure must lie between two answers. */
	if (answered && disk_answers(f))
		add_bad_page(f, address, r);
	else
		fsck_fail(f, -EIO,
			  "the disk does not answer (%s); see the kernel's log for the cause, and try again",
			  strerror(-r));
	return false;
}

u32 fsck_read(struct fsck *f, u64 address, u32 bytes, void *data)
{
	u32 bad = 0;

	memset(f->unreadable, 0, sizeof(f->unreadable));
	if (bytes > DISK_PAGE_BYTES && address + bytes <= f->disk_bytes &&
	    !try_read(f, address, bytes, data))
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
	if (!error)
		return;
	fsck_fail(f, error, "cannot write to the disk (%s); %s, and repair again", strerror(-error),
		  error == -ENOSPC ? "make room in the filesystem or pool that holds it" :
				     "mend it or copy it to a sound one");
}

void fsck_write_page(struct fsck *f, u64 address, void *page)
{
	if (fsck_may_write(f))
		fsck_check_write(f, host_io(f->host, STORE_WRITE, address, DISK_PAGE_BYTES, page));
}
