// SPDX-License-Identifier: GPL-2.0
/* The LZ4 library as a codec. An image is one LZ4 block, with no frame. */
#include <linux/errno.h>
#include <linux/lz4.h>

#include "driver/codec/ops.h"

static void lz4_reserve(struct codec_context *ctx, u8 param)
{
	codec_arena_reserve(&ctx->small, LZ4_MEM_COMPRESS);
}

static u32 lz4_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image, u32 limit)
{
	return LZ4_compress_default((const char *)data, (char *)image, ctx->data_bytes, limit,
				    codec_arena_borrow(&ctx->small));
}

static int lz4_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	int bytes;

	if (image_bytes > LZ4_MAX_INPUT_SIZE)
		return -EBADMSG;
	bytes = LZ4_decompress_safe((const char *)image, (char *)data, image_bytes,
				    ctx->data_bytes);
	return bytes == (int)ctx->data_bytes ? 0 : -EBADMSG;
}

const struct codec_ops codec_lz4_ops = {
	.name		= "lz4",
	.reserve	= lz4_reserve,
	.encode		= lz4_encode,
	.decode		= lz4_decode,
};
