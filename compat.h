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

/* For those who have included <linux/blkdev.h>: block devices once used the modes of files. */
#if defined(_LINUX_BLKDEV_H) && !defined(BLK_OPEN_WRITE)
#define BLK_OPEN_WRITE FMODE_WRITE
#endif

#endif
