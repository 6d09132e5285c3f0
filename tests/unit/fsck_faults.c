// SPDX-License-Identifier: GPL-2.0
/*
 * Linked into a copy of lzwsetup, so that tests/cli/fsck.sh can make an image
 * file fail as a disk does. Pauses take no time, but count.
 *
 *	BAD_BYTE	reads that include this byte fail
 *	BAD_MS		until the tool has paused for so long; by default for good
 *	WRITE_ERROR	writes fail with this errno, given by its name
 */
#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "tests/unit/fsck_faults.h"

#define MAX_ERRNO	133

static atomic_llong paused_ms;

static bool read_fails(size_t bytes, off_t offset)
{
	const char *byte = getenv("BAD_BYTE"), *ms = getenv("BAD_MS");

	return byte && offset <= atoll(byte) && atoll(byte) < offset + (off_t)bytes &&
	       (!ms || paused_ms < atoll(ms));
}

ssize_t __wrap_pread64(int fd, void *data, size_t bytes, off_t offset)
{
	if (!read_fails(bytes, offset))
		return __real_pread64(fd, data, bytes, offset);
	errno = EIO;
	return -1;
}

ssize_t __wrap_pwrite64(int fd, const void *data, size_t bytes, off_t offset)
{
	const char *name = getenv("WRITE_ERROR");

	if (!name)
		return __real_pwrite64(fd, data, bytes, offset);
	for (errno = 1; errno <= MAX_ERRNO; errno++)
		if (!strcmp(strerrorname_np(errno) ?: "", name))
			return -1;
	abort();
}

int __wrap_usleep(useconds_t microseconds)
{
	paused_ms += microseconds / 1000;
	return 0;
}
