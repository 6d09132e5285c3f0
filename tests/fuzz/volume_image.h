/* SPDX-License-Identifier: GPL-2.0 */
/* Small volumes, and a fuzzer's input as changes to one of them. */
#ifndef DM_LZW_VOLUME_IMAGE_H
#define DM_LZW_VOLUME_IMAGE_H

#include "tests/unit/store_inside.h"
#include "tests/unit/fsck_disk.h"

#define IMAGE_SEGMENTS	24
#define IMAGE_BYTES	(2 * DISK_END_BYTES + IMAGE_SEGMENTS * SZ_64K)
#define IMAGE_ROOM	(IMAGE_BYTES + 2 * SZ_64K)	/* to grow into */
#define IMAGE_BLOCKS	70000	/* two pages on the level above the leaves */

extern const struct store_options image_options;

/* Makes the volumes, on @disk. */
void images_make(struct memory_disk *disk);
/* Puts on @disk the volume that @input chooses, with the changes that it asks for. */
void image_load(struct memory_disk *disk, const u8 *input, size_t input_bytes);

#endif
