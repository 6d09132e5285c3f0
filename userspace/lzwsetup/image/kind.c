// SPDX-License-Identifier: GPL-2.0
/* Tells the formats apart by their magic numbers. All else is left to those that own them. */
#include <strings.h>

#include "userspace/lzwsetup/image/kind.h"

#define MAGIC(format, offset, text)	{ format, offset, text, sizeof(text) - 1 }

static const char *const names[IMAGE_FORMATS] = {
	[IMAGE_RAW] = "raw", [IMAGE_GZIP] = "gzip", [IMAGE_XZ] = "xz", [IMAGE_ZSTD] = "zstd",
	[IMAGE_QCOW2] = "qcow2", [IMAGE_VMDK] = "vmdk", [IMAGE_VHDX] = "vhdx", [IMAGE_VHD] = "vhd",
	[IMAGE_VDI] = "vdi",
};

static const struct {
	enum image_format format;
	size_t offset;
	const char *text;
	size_t bytes;
} magics[] = {
	MAGIC(IMAGE_GZIP, 0, "\x1f\x8b\x08"),
	MAGIC(IMAGE_XZ, 0, "\3757zXZ\0"),
	MAGIC(IMAGE_ZSTD, 0, "\x28\xb5\x2f\xfd"),
	MAGIC(IMAGE_ZSTD, 0, "\x50\x2a\x4d\x18"),	/* the frame that pzstd puts first */
	MAGIC(IMAGE_QCOW2, 0, "QFI\xfb"),
	MAGIC(IMAGE_VMDK, 0, "KDMV"),
	MAGIC(IMAGE_VMDK, 0, "# Disk DescriptorFile"),
	MAGIC(IMAGE_VHDX, 0, "vhdxfile"),
	MAGIC(IMAGE_VHD, 0, "conectix"),
	MAGIC(IMAGE_VDI, 64, "\x7f\x10\xda\xbe"),
};

const char *image_format_name(enum image_format format)
{
	return names[format];
}

enum image_format image_detect(const u8 *head, size_t bytes)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(magics); i++)
		if (bytes >= magics[i].offset + magics[i].bytes &&
		    !memcmp(head + magics[i].offset, magics[i].text, magics[i].bytes))
			return magics[i].format;
	return IMAGE_RAW;
}

enum status format_of_image(const struct args *args, const char *name, enum image_format *format)
{
	struct suggestion suggestion = { .typed = option_text(args, name) };

	if (!suggestion.typed)
		return STATUS_OK;
	for (*format = IMAGE_RAW; *format < IMAGE_FORMATS; ++*format) {
		if (!strcasecmp(suggestion.typed, names[*format]))
			return STATUS_OK;
		suggest(&suggestion, names[*format]);
	}
	if (suggestion.best)
		return fail(STATUS_USAGE, "--%s: unknown format '%s'; did you mean '%s'?", name,
			    suggestion.typed, suggestion.best);
	return fail(STATUS_USAGE, "--%s: unknown format '%s'; lzwsetup(8) lists them", name,
		    suggestion.typed);
}
