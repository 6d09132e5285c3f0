/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_BLKDEV_H
#define SHIM_LINUX_BLKDEV_H

/* A user program sends each request as it comes. */
struct blk_plug {
	char unused;
};

#define blk_start_plug(plug)	((void)(plug))
#define blk_finish_plug(plug)	((void)(plug))

#endif
