// SPDX-License-Identifier: GPL-2.0
/* The codec whose image is the data. */
#include <linux/errno.h>
#include <linux/string.h>

#include "driver/codec/ops.h"

static void none_reserve(struct codec_context *ctx, u8 param)
{
}

static u32 none_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image, u32 limit)
{
	if (ctx->data_bytes > limit)
		return 0;
	memcpy(image, data, ctx->data_bytes);
	return ctx->data_bytes;
}

static int none_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	if (image_bytes != ctx->data_bytes)
		return -EBADMSG;
	memcpy(data, image, image_bytes);
	return 0;
}

const struct codec_ops codec_none_ops = {
	.name		= "none",
	.reserve	= none_reserve,
	.encode		= none_encode,
	.decode		= none_decode,
};
