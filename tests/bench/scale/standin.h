/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What stands in for the data, the codec and the checksum, so that a terabyte
 * needs no memory. Data is zeros with a stamp in each STAMP_SPACING bytes, which
 * says where in the volume it belongs. An image is a block's stamps, padded to
 * half the block. Every checksum is the same number.
 */
#ifndef SCALE_STANDIN_H
#define SCALE_STANDIN_H

#include <linux/types.h>

#define STAMP_SPACING		2048
#define STANDIN_CHECKSUM	0x5ca1e

/* Whether each checksum is also computed, for the time that it takes. */
extern bool standin_pays_for_checksums;

static inline u64 stamp_for(u64 offset)
{
	return offset + 1;
}

static inline u32 standin_image_bytes(u32 block_bytes)
{
	return block_bytes / 2;
}

#endif
