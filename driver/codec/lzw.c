// SPDX-License-Identifier: GPL-2.0
/* The LZW core as a codec. An image is the core's stream, with nothing added. */
#include <linux/kernel.h>

#include "driver/codec/ops.h"
#include "lzw/lzw.h"

static_assert(CODEC_BATCH <= LZW_BATCH);
static_assert(CODEC_SLACK >= LZW_SLACK);
static_assert(CODEC_MAX_BYTES <= LZW_MAX_BYTES);

static void lzw_codec_reserve(struct codec_context *ctx, u8 param)
{
	codec_arena_reserve(&ctx->large, lzw_workspace_bytes());
}

static struct lzw_workspace *claim_workspace(struct codec_context *ctx)
{
	if (codec_arena_claim(&ctx->large, CODEC_LZW, 0))
		lzw_workspace_init(ctx->large.memory);
	return ctx->large.memory;
}

static void lzw_codec_encode_batch(struct codec_context *ctx, struct codec_block *blocks,
				   unsigned int count, u32 limit)
{
	struct lzw_block batch[CODEC_BATCH];
	unsigned int i;

	for (i = 0; i < count; i++) {
		batch[i].data = blocks[i].data;
		batch[i].stream = blocks[i].image;
	}
	lzw_encode(claim_workspace(ctx), batch, count, ctx->data_bytes, limit);
	for (i = 0; i < count; i++)
		blocks[i].image_bytes = batch[i].stream_bytes;
}

static u32 lzw_codec_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image,
			    u32 limit)
{
	struct lzw_block block = { .data = data, .stream = image };

	lzw_encode(claim_workspace(ctx), &block, 1, ctx->data_bytes, limit);
	return block.stream_bytes;
}

static int lzw_codec_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	return lzw_decode(claim_workspace(ctx), image, image_bytes, data, ctx->data_bytes);
}

const struct codec_ops codec_lzw_ops = {
	.name		= "lzw",
	.reserve	= lzw_codec_reserve,
	.encode		= lzw_codec_encode,
	.encode_batch	= lzw_codec_encode_batch,
	.decode		= lzw_codec_decode,
};
