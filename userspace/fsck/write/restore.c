// SPDX-License-Identifier: GPL-2.0
/* Rewrites a bad superblock or checkpoint from the good one at the other end of the disk. */
#include "userspace/fsck/write/write.h"

void ends_clear_head(struct fsck *f)
{
	if (!f->super_good[END_HEAD] && fsck_may_write(f))
		fsck_check_write(f, host_wipe(f->host, 2 * DISK_PAGE_BYTES, DISK_END_BYTES,
					      f->buffer, FSCK_READ_BYTES));
}

static void restore_end(struct fsck *f, enum end_id end)
{
	u64 address = end_address(f, end);

	/* Ordering: a superblock that leads to the end comes after its checkpoint. */
	if (!f->checkpoint_good[end] && fsck_may_write(f))
		fsck_check_write(f, host_io(f->host, STORE_WRITE, address + DISK_CHECKPOINT_OFFSET,
					    DISK_PAGE_BYTES, f->checkpoint) ?: host_flush(f->host));
	if (!f->super_good[end] && fsck_may_write(f))
		fsck_check_write(f, super_write(f->host, &f->vol, address, f->page) ?:
			      host_flush(f->host));
}

void ends_restore(struct fsck *f)
{
	ends_clear_head(f);
	restore_end(f, END_TAIL);
	restore_end(f, END_HEAD);
}
