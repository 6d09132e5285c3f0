/* SPDX-License-Identifier: GPL-2.0 */
/* How far the filesystem or the partition table of a raw image says that it reaches. */
#ifndef LZWSETUP_LAYOUT_H
#define LZWSETUP_LAYOUT_H

#include "userspace/lzwsetup/cli/cli.h"

/* Of several signatures, the one that reaches furthest. */
struct layout {
	char type[32];		/* as libblkid has it, such as "ext4"; empty if none was found */
	const char *kind;	/* "a filesystem", "a partition table" or "a signature" */
	u64 bytes;		/* 0 if that type states no size that is known here */
};

/* These return false, with errno set, if they could not look. */

bool __must_check layout_read(struct layout *layout, int fd);
/* From the first @bytes of an image whose length is unknown, or is in doubt. */
bool __must_check layout_read_start(struct layout *layout, const void *start, size_t bytes);

#endif
