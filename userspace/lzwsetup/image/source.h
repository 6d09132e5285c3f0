/* SPDX-License-Identifier: GPL-2.0 */
/* Where "import" reads a raw image: a file, a disk or a stream. */
#ifndef LZWSETUP_SOURCE_H
#define LZWSETUP_SOURCE_H

#include <sys/stat.h>

#include "userspace/lzwsetup/image/layout.h"
#include "userspace/lzwsetup/image/pipeline.h"

struct source {
	const char *name;
	int fd;
	struct stat stat;
	bool is_stream;		/* of unknown length, and without holes */
	u64 bytes;		/* of a stream: so far */
	u64 offset;		/* of the next chunk */
	u64 data_end;		/* where the next hole starts */
	bool ended;
	bool force;
	struct layout layout;	/* what the image says of its own length */
};

/*
 * "-" is the standard input. Without @force, an image that was cut short is
 * refused: a file or a disk here, and a stream when its end is read.
 */
enum status __must_check source_open(struct source *source, const char *path, bool force);
/* Fills in the next chunk, passing over holes. Call it until @source->ended. */
enum status __must_check source_read(struct source *source, struct chunk *chunk);

#endif
