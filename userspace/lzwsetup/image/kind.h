/* SPDX-License-Identifier: GPL-2.0 */
/* The formats that an image of a disk comes in. */
#ifndef LZWSETUP_KIND_H
#define LZWSETUP_KIND_H

#include "userspace/lzwsetup/cli/cli.h"

/* So much of its start tells an image's format. */
#define IMAGE_HEAD_BYTES	512

enum image_format {
	IMAGE_ANY,	/* as its start says */
	IMAGE_RAW,
	/* A raw image, compressed */
	IMAGE_GZIP,
	IMAGE_XZ,
	IMAGE_ZSTD,
	/* The disk of a virtual machine */
	IMAGE_QCOW2,
	IMAGE_VMDK,
	IMAGE_VHDX,
	IMAGE_VHD,
	IMAGE_VDI,
	IMAGE_FORMATS
};

static inline bool image_is_compressed(enum image_format format)
{
	return format >= IMAGE_GZIP && format < IMAGE_QCOW2;
}

static inline bool image_is_virtual(enum image_format format)
{
	return format >= IMAGE_QCOW2;
}

const char *image_format_name(enum image_format format);
/* IMAGE_RAW if it has no known magic number. */
enum image_format image_detect(const u8 *head, size_t bytes);
/* Reads the option @name, if it is given. */
enum status __must_check format_of_image(const struct args *args, const char *name,
					 enum image_format *format);

#endif
