/* SPDX-License-Identifier: GPL-2.0 */
/* Where "import" reads an image: a file, a disk or a stream, raw or in another format. */
#ifndef LZWSETUP_SOURCE_H
#define LZWSETUP_SOURCE_H

#include <sys/stat.h>

#include "userspace/lzwsetup/image/layout.h"
#include "userspace/lzwsetup/image/pipeline.h"
#include "userspace/lzwsetup/image/unpack.h"
#include "userspace/lzwsetup/image/virtual.h"

struct source_options {
	enum image_format format;
	bool allow_external;
	bool force;
};

struct source {
	const char *name;
	int fd;
	struct stat stat;
	bool is_stream;		/* it can be read only once, and its length is unknown */
	u8 head[IMAGE_HEAD_BYTES];	/* of the file */
	size_t head_bytes;
	u64 file_offset;	/* of what is read in order */

	enum image_format format;
	struct unpacker *unpacker;	/* or NULL */
	struct virtual_disk disk;

	/* The rest is about the raw image. */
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
enum status __must_check source_open(struct source *source, const char *path,
				     const struct source_options *options);
void source_close(struct source *source);
/* Fills in the next chunk, passing over holes. Call it until @source->ended. */
enum status __must_check source_read(struct source *source, struct chunk *chunk);

#endif
