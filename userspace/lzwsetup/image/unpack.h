/* SPDX-License-Identifier: GPL-2.0 */
/* Decompresses gzip, xz and zstd, and verifies their checksums. */
#ifndef LZWSETUP_UNPACK_H
#define LZWSETUP_UNPACK_H

#include "userspace/lzwsetup/image/kind.h"

struct unpacker;

/* Returns as read() does. */
typedef ssize_t unpack_input_fn(void *context, void *data, size_t bytes);

struct unpacker *unpack_create(enum image_format format, unpack_input_fn *input, void *context);
void unpack_destroy(struct unpacker *unpacker);
/* Returns the bytes that it gives, 0 at the end, or -1 with the cause in *@why. */
ssize_t __must_check unpack_read(struct unpacker *unpacker, void *data, u32 bytes, const char **why);

#endif
