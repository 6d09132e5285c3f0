/* SPDX-License-Identifier: GPL-2.0 */
/* Where "export" writes: a raw image to a file, a disk or a stream, or qcow2 to a file. */
#ifndef LZWSETUP_SINK_H
#define LZWSETUP_SINK_H

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/image/virtual.h"

struct sink {
	const char *name;
	int fd;
	bool is_sparse;		/* a file of our own, in which zeros are left as holes */
	bool is_disk;
	struct virtual_disk disk;	/* in that file, if it is open */
	bool created;
	u64 offset;		/* all before it is written */
};

/* "-" is the standard output. Without @force, it refuses to overwrite anything. */
enum status __must_check sink_open(struct sink *sink, const char *path, const struct stat *source,
				   u64 bytes, enum image_format format, bool force);
/* Offsets only rise. What is passed over becomes zeros. */
enum status __must_check sink_write(struct sink *sink, u64 offset, const u8 *data, u32 bytes);
/* Makes an image of @bytes durable. */
enum status __must_check sink_finish(struct sink *sink, u64 bytes);
/* Unless @complete, leaves no file that could pass for the image. */
void sink_close(struct sink *sink, bool complete);

#endif
