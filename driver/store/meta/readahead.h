/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reading ahead in the block map. Leaves that were made in order have their homes
 * side by side, so one request can bring several. There is one buffer, and nobody
 * waits for it: who finds it in use reads a single page.
 */
#ifndef DM_LZW_META_READAHEAD_H
#define DM_LZW_META_READAHEAD_H

#include "driver/store/format/page.h"
#include "driver/store/runtime/runtime.h"

#define READAHEAD_BYTES		SZ_64K

struct readahead {
	atomic64_t next_homes;	/* of the leaf that would be next in order */
	atomic_t epoch;		/* advances when pages on the disk have changed */
	atomic_t in_use;	/* who sets it may use the rest */
	int read_epoch;
	u64 address;
	u32 bytes;
	u8 *data;
};

/* Call it once pages have been written, and before any of them can be loaded. */
void readahead_forget(struct readahead *ahead);

/* Copies the leaf to @page, if the buffer has it. The caller still has to verify it. */
bool __must_check readahead_copy(struct readahead *ahead, const struct disk_pointer *pointer,
				 union disk_page *page);

/* If the leaf is the next in order, widens @io, which reads it. Then readahead_end() is due. */
bool __must_check readahead_begin(struct readahead *ahead, const struct geometry *geo,
				  const struct disk_pointer *pointer, struct store_io *io);
/* Copies that leaf to @page. */
void readahead_end(struct readahead *ahead, int error, union disk_page *page);

#endif
