// SPDX-License-Identifier: GPL-2.0
/*
 * LZ1: tokens of a 16-bit pointer and a literal; docs/codecs.md has the format.
 * Every token costs the same, so always taking the longest match, however
 * short, gives the fewest bytes that a width allows.
 */
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "compat.h"
#include "driver/codec/matcher.h"
#include "driver/codec/ops.h"

#define POINTER_BITS	16
#define TOKEN_BYTES	3
#define WIDTH_MAX	15
#define WIDTH_USUAL	4

/* How a pointer is read. */
struct lz1_format {
	u8 width;	/* of the length field, in bits */
	u8 bias;	/* the length that a field of 0 stands for */
};

static const struct lz1_format fixed_format = { .width = 4, .bias = 0 };

static struct lz1_format format_of(u8 width)
{
	return (struct lz1_format){ .width = width, .bias = 1 };
}

static void lz1_reserve(struct codec_context *ctx, u8 param)
{
	codec_arena_reserve(&ctx->small, matcher_bytes(ctx->data_bytes));
}

/* Returns the tokens' bytes, or U32_MAX past @limit. With no @tokens it only counts. */
static u32 write_tokens(struct codec_context *ctx, struct lz1_format format, const u8 *data,
			u8 *tokens, u32 limit)
{
	struct matcher *matcher = codec_arena_borrow(&ctx->small);
	u32 max_length = (1U << format.width) - 1 + format.bias;
	u32 window = 1U << (POINTER_BITS - format.width);
	u32 pos, used = 0;

	matcher_init(matcher, data, ctx->data_bytes, window, window);
	for (pos = 0; pos < ctx->data_bytes; pos++, used += TOKEN_BYTES) {
		struct match match;
		u16 pointer = 0;

		if (limit - used < TOKEN_BYTES)
			return U32_MAX;

		/* The last byte is left over, to be the last token's literal. */
		match = matcher_find(matcher, pos, min(max_length, ctx->data_bytes - pos - 1));
		if (match.length)
			pointer = match.distance << format.width | (match.length - format.bias);
		pos += match.length;
		if (tokens) {
			put_unaligned_le16(pointer, tokens + used);
			tokens[used + 2] = data[pos];
		}
	}
	return used;
}

static int read_tokens(struct lz1_format format, const u8 *tokens, u32 token_bytes,
		       u8 *data, u32 data_bytes)
{
	const u8 *end = tokens + token_bytes;
	u32 pos = 0, i;

	if (token_bytes % TOKEN_BYTES)
		return -EBADMSG;

	for (; tokens < end; tokens += TOKEN_BYTES) {
		u32 pointer = get_unaligned_le16(tokens);
		u32 distance = pointer >> format.width;
		u32 length = distance ? (pointer & ((1U << format.width) - 1)) + format.bias : 0;
		u8 *to = data + pos;
		const u8 *from;

		if (distance > pos || length >= data_bytes - pos)
			return -EBADMSG;

		from = to - distance;
		if (distance >= sizeof(u64))
			for (i = 0; i < length; i += sizeof(u64))
				put_unaligned_le64(get_unaligned_le64(from + i), to + i);
		else
			for (i = 0; i < length; i++)
				to[i] = from[i];
		to[length] = tokens[2];
		pos += length + 1;
	}
	return pos == data_bytes ? 0 : -EBADMSG;
}

/* Steps from @width for as long as that beats *@bytes. Returns the best width met. */
static u8 climb(struct codec_context *ctx, const u8 *data, u8 width, int step, u32 *bytes)
{
	while (width + step >= 1 && width + step <= WIDTH_MAX) {
		u32 next = write_tokens(ctx, format_of(width + step), data, NULL, *bytes - 1);

		if (next == U32_MAX)
			break;
		*bytes = next;
		width += step;
	}
	return width;
}

/* Size by width is nearly always a single valley, with its floor at or near the usual. */
static u8 choose_width(struct codec_context *ctx, const u8 *data, u32 usual_bytes)
{
	u8 width = climb(ctx, data, WIDTH_USUAL, 1, &usual_bytes);

	return width != WIDTH_USUAL ? width : climb(ctx, data, WIDTH_USUAL, -1, &usual_bytes);
}

static u32 lz1_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image, u32 limit)
{
	u8 width = param ?: WIDTH_USUAL;
	u32 bytes;

	if (!limit)
		return 0;
	bytes = write_tokens(ctx, format_of(width), data, image + 1, limit - 1);
	if (!param) {
		width = choose_width(ctx, data, bytes);
		if (width != WIDTH_USUAL)
			bytes = write_tokens(ctx, format_of(width), data, image + 1, limit - 1);
	}
	image[0] = width;
	return bytes == U32_MAX ? 0 : 1 + bytes;
}

static int lz1_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	if (!image_bytes || !image[0] || image[0] > WIDTH_MAX)
		return -EBADMSG;
	return read_tokens(format_of(image[0]), image + 1, image_bytes - 1, data, ctx->data_bytes);
}

static u32 lz1_fixed_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image,
			    u32 limit)
{
	u32 bytes = write_tokens(ctx, fixed_format, data, image, limit);

	return bytes == U32_MAX ? 0 : bytes;
}

static int lz1_fixed_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	return read_tokens(fixed_format, image, image_bytes, data, ctx->data_bytes);
}

const struct codec_ops codec_lz1_ops = {
	.name		= "lz1",
	.param_name	= "width",
	.param_max	= WIDTH_MAX,
	.reserve	= lz1_reserve,
	.encode		= lz1_encode,
	.decode		= lz1_decode,
};

const struct codec_ops codec_lz1_fixed_ops = {
	.name		= "lz1:fixed",
	.reserve	= lz1_reserve,
	.encode		= lz1_fixed_encode,
	.decode		= lz1_fixed_decode,
};
