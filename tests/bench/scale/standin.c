// SPDX-License-Identifier: GPL-2.0
/* The linker puts these in the place of the codec and the checksum. */
#include <string.h>
#include <linux/xxhash.h>

#include "driver/codec/codec.h"
#include "standin.h"
#include "wrapped.h"

bool standin_pays_for_checksums;

u64 __wrap_xxh64(const void *input, size_t length, u64 seed)
{
	if (standin_pays_for_checksums)
		__real_xxh64(input, length, seed);
	return STANDIN_CHECKSUM;
}

void __wrap_codec_encode(struct codec_workspace *ws, const struct codec_list *list,
			 struct codec_block *blocks, unsigned int count, u32 block_bytes)
{
	for (struct codec_block *block = blocks; block < blocks + count; block++) {
		block->codec = list->choice[0].id;
		block->image_bytes = block_bytes;
		if (block->codec == CODEC_NONE)
			continue;
		block->image_bytes = standin_image_bytes(block_bytes);
		memset(block->image, 0, block->image_bytes);
		for (u32 i = 0; i < block_bytes / STAMP_SPACING; i++)
			memcpy(block->image + i * sizeof(u64), block->data + i * STAMP_SPACING,
			       sizeof(u64));
	}
}

int __wrap_codec_decode(struct codec_workspace *ws, unsigned int id, const u8 *image,
			u32 image_bytes, u8 *data, u32 block_bytes)
{
	memset(data, 0, block_bytes);
	for (u32 i = 0; i < block_bytes / STAMP_SPACING; i++)
		memcpy(data + i * STAMP_SPACING, image + i * sizeof(u64), sizeof(u64));
	return 0;
}
