// SPDX-License-Identifier: GPL-2.0
#include <linux/string.h>

#include "driver/store/meta/readahead.h"

static bool try_take(struct readahead *ahead)
{
	return !atomic_cmpxchg(&ahead->in_use, 0, 1);
}

static void release(struct readahead *ahead)
{
	atomic_set_release(&ahead->in_use, 0);
}

/* Returns whether the leaf follows the last. */
static bool note_leaf(struct readahead *ahead, const struct disk_pointer *pointer)
{
	bool in_order = atomic64_read(&ahead->next_homes) == (s64)pointer_homes(pointer);

	atomic64_set(&ahead->next_homes, pointer_homes(pointer) + 2 * DISK_PAGE_BYTES);
	return in_order;
}

void readahead_forget(struct readahead *ahead)
{
	atomic_inc(&ahead->epoch);
}

bool readahead_copy(struct readahead *ahead, const struct disk_pointer *pointer,
		    union disk_page *page)
{
	u64 address = pointer_address(pointer);
	bool found;

	/* A reader at random does not contend for the buffer. */
	if (address - READ_ONCE(ahead->address) >= READAHEAD_BYTES || !try_take(ahead))
		return false;
	found = ahead->read_epoch == atomic_read(&ahead->epoch) &&
		address - ahead->address < ahead->bytes;
	if (found) {
		memcpy(page, ahead->data + (address - ahead->address), DISK_PAGE_BYTES);
		note_leaf(ahead, pointer);
	}
	release(ahead);
	return found;
}

bool readahead_begin(struct readahead *ahead, const struct geometry *geo,
		     const struct disk_pointer *pointer, struct store_io *io)
{
	u64 address = pointer_address(pointer);
	u64 end = segment_address(geo, segment_of(geo, address) + 1);

	if (!note_leaf(ahead, pointer) || !try_take(ahead))
		return false;
	ahead->read_epoch = atomic_read(&ahead->epoch);
	WRITE_ONCE(ahead->address, address);
	ahead->bytes = min_t(u64, end - address, READAHEAD_BYTES);
	*io = io_read(address, ahead->bytes, ahead->data);
	return true;
}

void readahead_end(struct readahead *ahead, int error, union disk_page *page)
{
	memcpy(page, ahead->data, DISK_PAGE_BYTES);
	if (error)
		ahead->bytes = 0;
	release(ahead);
}
