/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between the supported kernels. Distributions backport, so
 * each is found by a probe, never by the version number.
 */
#ifndef DM_LZW_COMPAT_H
#define DM_LZW_COMPAT_H

#ifdef HAVE_ASM_UNALIGNED_H	/* from Kbuild */
#include <asm/unaligned.h>
#else
#include <linux/unaligned.h>
#endif

#ifdef _LINUX_BLKDEV_H	/* for those who have included <linux/blkdev.h> */

/* Block devices once used the modes of files. */
#ifndef BLK_OPEN_WRITE
#define BLK_OPEN_WRITE FMODE_WRITE
#endif

/* Before this was a limit, device-mapper passed it on by itself. */
static inline void compat_inherit_rotational(struct queue_limits *limits,
					     const struct queue_limits *below)
{
#ifdef BLK_FEAT_ROTATIONAL
	limits->features |= below->features & BLK_FEAT_ROTATIONAL;
#endif
}

/* Says that each write of zeros unmaps, where the kernel asks. */
static inline void compat_zeroes_unmap(struct queue_limits *limits)
{
#ifdef HAVE_WZEROES_UNMAP	/* from Kbuild */
	limits->max_hw_wzeroes_unmap_sectors = limits->max_write_zeroes_sectors;
#endif
}

#endif

/* Newer kernels want each workqueue to be either this or unbound. It used to be the default. */
#ifndef HAVE_WQ_PERCPU	/* from Kbuild */
#define WQ_PERCPU 0
#endif

#endif
