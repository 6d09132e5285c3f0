// SPDX-License-Identifier: GPL-2.0
/*
 * The zstd library as a codec. An image is exactly one standard frame.
 *
 * Contexts are static, so the library never allocates. They are kept between
 * calls because making one runs CPUID, which a hypervisor traps.
 */
#include <linux/bug.h>
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/zstd.h>

#include "driver/codec/ops.h"

#define LEVEL_DEFAULT	3
#define LEVEL_MAX	19

/*
 * Decoding in one pass uses the output as its window, so a frame's claim costs
 * no memory. But versions and word sizes differ in the largest claim that they
 * accept, and an image must be good or bad everywhere alike.
 */
#define WINDOW_MAX	CODEC_MAX_BYTES

static zstd_parameters level_params(const struct codec_context *ctx, u8 level)
{
	zstd_parameters params = zstd_get_params(level ?: LEVEL_DEFAULT, ctx->data_bytes);

	/* A record has its own size and checksums. */
	params.fParams.contentSizeFlag = 0;
	params.fParams.checksumFlag = 0;
	return params;
}

static void zstd_reserve(struct codec_context *ctx, u8 level)
{
	zstd_parameters params = level_params(ctx, level);

	codec_arena_reserve(&ctx->large, zstd_cctx_workspace_bound(&params.cParams));
	codec_arena_reserve(&ctx->small, zstd_dctx_workspace_bound());
}

static u32 zstd_encode(struct codec_context *ctx, u8 level, const u8 *data, u8 *image, u32 limit)
{
	zstd_parameters params = level_params(ctx, level);
	struct codec_arena *arena = &ctx->large;
	size_t bytes;

	/* Some versions fail in a context that stays far too large, so each level has its own. */
	if (codec_arena_claim(arena, CODEC_ZSTD, level) || arena->state_bytes != ctx->data_bytes)
		arena->state = zstd_init_cctx(arena->memory,
					      zstd_cctx_workspace_bound(&params.cParams));
	arena->state_bytes = ctx->data_bytes;
	if (WARN_ON_ONCE(!arena->state))
		return 0;

	bytes = zstd_compress_cctx(arena->state, image, limit, data, ctx->data_bytes, &params);
	return zstd_is_error(bytes) ? 0 : bytes;
}

/* The library would also take several frames, skippable ones and, in some builds, old formats. */
static bool is_one_frame(const u8 *image, u32 image_bytes)
{
	zstd_frame_header header;

	return !zstd_get_frame_header(&header, image, image_bytes) &&
	       header.frameType == ZSTD_frame && header.windowSize <= WINDOW_MAX &&
	       zstd_find_frame_compressed_size(image, image_bytes) == image_bytes;
}

static int zstd_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	struct codec_arena *arena = &ctx->small;
	size_t bytes;

	if (!is_one_frame(image, image_bytes))
		return -EBADMSG;

	if (codec_arena_claim(arena, CODEC_ZSTD, 0))
		arena->state = zstd_init_dctx(arena->memory, zstd_dctx_workspace_bound());
	if (WARN_ON_ONCE(!arena->state))
		return -EBADMSG;

	bytes = zstd_decompress_dctx(arena->state, data, ctx->data_bytes, image, image_bytes);
	return bytes == ctx->data_bytes ? 0 : -EBADMSG;
}

const struct codec_ops codec_zstd_ops = {
	.name		= "zstd",
	.param_name	= "level",
	.param_max	= LEVEL_MAX,
	.reserve	= zstd_reserve,
	.encode		= zstd_encode,
	.decode		= zstd_decode,
};
