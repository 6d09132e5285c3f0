/* SPDX-License-Identifier: GPL-2.0 */
/* The search for repeats that LZ1 and differential LZ share. */
#ifndef DM_LZW_CODEC_MATCHER_H
#define DM_LZW_CODEC_MATCHER_H

#include <linux/sizes.h>
#include <linux/types.h>

#define MATCHER_WINDOW_MAX	SZ_32K

struct matcher;

/* Both are 0 where there is no match. */
struct match {
	u32 distance;
	u32 length;
};

size_t matcher_bytes(u32 data_bytes);

/* Distances stay below @window. A search looks at no more than @depth places on a chain. */
void matcher_init(struct matcher *m, const u8 *data, u32 data_bytes, u32 window, u32 depth);

/*
 * The longest match of 1 to @max_length bytes at @pos, and the nearest of those.
 * It may overlap @pos, and must fit in the data. @pos never goes back.
 */
struct match matcher_find(struct matcher *m, u32 pos, u32 max_length);

#endif
