/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Welch's LZW, with a 12-bit table and phased-in codes. docs/lzw.md has the
 * stream's format. Nothing here allocates, sleeps or locks.
 */
#ifndef DM_LZW_LZW_H
#define DM_LZW_LZW_H

#include <linux/compiler.h>
#include <linux/types.h>

#define LZW_BATCH	4		/* blocks that can be encoded together */
#define LZW_SLACK	32		/* spare bytes after a buffer, where asked for */
#define LZW_MAX_BYTES	(1U << 30)	/* of one block */

/*
 * A workspace serves one caller at a time, for encoding and decoding. It keeps
 * state from call to call that saves clearing its tables, but which never shows
 * in a result. So initialise it before its first use, and again if it has moved
 * or its memory has served anything else. Align it to 8 bytes at least.
 */
struct lzw_workspace;

size_t lzw_workspace_bytes(void);
void lzw_workspace_init(struct lzw_workspace *ws);

/* One block to encode. */
struct lzw_block {
	const u8 *data;		/* needs no slack */
	u8 *stream;		/* room for the limit and LZW_SLACK */
	u32 stream_bytes;	/* result; 0 if the encoder gave up, or had no data */
};

/* A limit that the stream of any @data_bytes keeps: 12 bits for each byte. */
static inline u32 lzw_bound(u32 data_bytes)
{
	return data_bytes + (data_bytes + 1) / 2;
}

/*
 * Encodes 1 to LZW_BATCH blocks of @data_bytes each. A block's result does not
 * depend on its company.
 *
 * It gives up on a block whose stream would be longer than @limit_bytes. If
 * that limit is below @data_bytes, it also gives up, quickly, on a block that
 * looks like noise from end to end.
 */
void lzw_encode(struct lzw_workspace *ws, struct lzw_block *blocks, unsigned int count,
		u32 data_bytes, u32 limit_bytes);

/*
 * Decodes exactly @data_bytes from exactly @stream_bytes, or returns -EBADMSG.
 * Safe on any stream. It may read LZW_SLACK bytes past @stream's end, and read
 * and write as many past @data's.
 */
int __must_check lzw_decode(struct lzw_workspace *ws, const u8 *stream, u32 stream_bytes,
			    u8 *data, u32 data_bytes);

#endif
