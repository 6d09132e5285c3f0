/* SPDX-License-Identifier: GPL-2.0 */
/* The disk of a virtual machine, through QEMU's own programs. */
#ifndef LZWSETUP_VIRTUAL_H
#define LZWSETUP_VIRTUAL_H

#include "userspace/lzwsetup/image/kind.h"

struct nbd_handle;

struct virtual_disk {
	struct nbd_handle *nbd;		/* to a qemu-nbd of its own; NULL if it is not open */
	u64 bytes;
};

/* vet.c */

/* QEMU's name for a format. */
const char *qemu_driver(enum image_format format);
/*
 * Refuses an image that is damaged or cut short, and without @allow_external one that
 * names other files. @path is absolute, or QEMU could take it for a protocol.
 */
enum status __must_check virtual_vet(const char *path, enum image_format format, bool allow_external);

/* virtual.c. Those that return false leave the cause for virtual_error(). */

/* Says what to install, if anything is missing. */
enum status __must_check virtual_prepare(void);
enum status __must_check virtual_open(struct virtual_disk *disk, const char *path,
				      enum image_format format, bool allow_external);
/* Makes the file at @path an image of @bytes of zeros, and opens it for writing. */
enum status __must_check virtual_create(struct virtual_disk *disk, const char *path,
					enum image_format format, u64 bytes);
void virtual_close(struct virtual_disk *disk);

bool __must_check virtual_read(struct virtual_disk *disk, void *data, u32 bytes, u64 offset);
bool __must_check virtual_write(struct virtual_disk *disk, const void *data, u32 bytes, u64 offset);
bool __must_check virtual_flush(struct virtual_disk *disk);
/* Returns where the stretch at @offset ends, and whether it is known to be @zeros. */
u64 virtual_stretch(struct virtual_disk *disk, u64 offset, bool *zeros);
const char *virtual_error(void);

#endif
