// SPDX-License-Identifier: GPL-2.0
/*
 * The queue limits of a volume. They arrive as the disk's, but no bio from above
 * ever reaches the disk. So they start afresh, and a limit that a later kernel
 * adds is not inherited either.
 */
#include "driver/target/target.h"

/* As much as a bio can hold. A discard costs what is mapped, so it gains nothing by splitting. */
#define MAX_DISCARD_SECTORS	rounddown(UINT_MAX >> SECTOR_SHIFT, LZW_SPLIT_SECTORS)
/* It only bounds read-ahead. Newer kernels put a default of their own in its place. */
#define MAX_SECTORS		(1280 * SZ_1K >> SECTOR_SHIFT)

void lzw_io_hints(struct dm_target *ti, struct queue_limits *limits)
{
	struct queue_limits disk = *limits;

	/* Sectors of 512 bytes, any alignment and any number of segments; no optional feature. */
	blk_set_stacking_limits(limits);
	/* A volume seeks if its disk does. */
	compat_inherit_rotational(limits, &disk);

	limits->max_sectors = MAX_SECTORS;
	/* The unit that survives a power cut whole. The block need not be a power of two. */
	limits->physical_block_size = SZ_4K;
	limits->io_min = SZ_4K;

	limits->discard_granularity = SZ_4K;
	limits->max_discard_sectors = MAX_DISCARD_SECTORS;
	limits->max_hw_discard_sectors = MAX_DISCARD_SECTORS;
	/* Writing zeros is a discard, so it always unmaps. */
	limits->max_write_zeroes_sectors = MAX_DISCARD_SECTORS;
	compat_zeroes_unmap(limits);
}
