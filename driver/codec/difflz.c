// SPDX-License-Identifier: GPL-2.0
/*
 * Fenwick's differential LZ; docs/codecs.md has the format. A phrase is a
 * displacement, then each byte XORed with the one that far back. It has no
 * length: it lasts while the differences are zero.
 *
 * With overrun, the first difference that is not zero is the phrase's last
 * byte. Without, the next displacement takes its place, unless the phrase would
 * then be empty.
 */
#include <linux/errno.h>
#include <linux/kernel.h>

#include "driver/codec/arith.h"
#include "driver/codec/matcher.h"
#include "driver/codec/ops.h"

#define PART_BITS	7			/* of each part of a displacement */
#define FAR		(1U << PART_BITS)	/* from here up it takes both parts */
#define WINDOW		(1U << 2 * PART_BITS)
#define RUN_CONTEXTS	16
#define SEARCH_DEPTH	512

enum reach {
	REACH_PREVIOUS,
	REACH_NEAR,
	REACH_FAR,
	REACH_COUNT
};

struct difflz_models {
	struct arith_bit low[2 * FAR];
	struct arith_bit high[FAR];
	struct arith_bit difference[256];
	/* Whether a difference is not zero, by the number of zeros before it. */
	struct arith_bit stop[REACH_COUNT][RUN_CONTEXTS];
};

static void difflz_reserve(struct codec_context *ctx, u8 param)
{
	codec_arena_reserve(&ctx->small,
			    sizeof(struct difflz_models) + matcher_bytes(ctx->data_bytes));
}

static void init_bits(struct arith_bit *bits, unsigned int count)
{
	while (count--)
		bits[count] = ARITH_BIT_INIT;
}

/* The matcher's memory follows them. */
static struct difflz_models *new_models(struct codec_context *ctx)
{
	struct difflz_models *models = codec_arena_borrow(&ctx->small);
	unsigned int reach;

	init_bits(models->low, ARRAY_SIZE(models->low));
	init_bits(models->high, ARRAY_SIZE(models->high));
	init_bits(models->difference, ARRAY_SIZE(models->difference));
	for (reach = 0; reach < REACH_COUNT; reach++)
		init_bits(models->stop[reach], RUN_CONTEXTS);
	return models;
}

static struct arith_bit *stop_model(struct difflz_models *models, u32 displacement, u32 zeros)
{
	enum reach reach = (displacement > 1) + (displacement >= FAR);

	return &models->stop[reach][min_t(u32, zeros, RUN_CONTEXTS - 1)];
}

/* A match that saves less than its displacement costs gives way to the previous byte. */
static struct match choose_phrase(struct matcher *matcher, u32 pos, u32 left)
{
	struct match match = matcher_find(matcher, pos, left);

	if (match.length > 1 || (match.length && match.distance < FAR))
		return match;
	return (struct match){ .distance = 1, .length = 0 };
}

static u32 encode(struct codec_context *ctx, bool overrun, const u8 *data, u8 *image, u32 limit)
{
	struct difflz_models *models = new_models(ctx);
	struct matcher *matcher = (struct matcher *)(models + 1);
	struct arith coder = arith_encoder(image, limit);
	u32 pos = 1, end = ctx->data_bytes;

	matcher_init(matcher, data, end, WINDOW, SEARCH_DEPTH);
	arith_put(&coder, models->difference, 8, data[0]);

	while (pos < end && !arith_exhausted(&coder)) {
		struct match phrase = choose_phrase(matcher, pos, end - pos);
		u32 zeros, displacement = phrase.distance;

		arith_put(&coder, models->low, PART_BITS + 1,
			  displacement % FAR | (displacement >= FAR ? FAR : 0));
		if (displacement >= FAR)
			arith_put(&coder, models->high, PART_BITS, displacement / FAR);

		for (zeros = 0; zeros < phrase.length; zeros++)
			arith_put_bit(&coder, stop_model(models, displacement, zeros), false);
		pos += zeros;
		if (pos == end)
			break;

		arith_put_bit(&coder, stop_model(models, displacement, zeros), true);
		if (overrun || !zeros) {
			arith_put(&coder, models->difference, 8,
				  data[pos] ^ data[pos - displacement]);
			pos++;
		}
	}
	return arith_encoder_finish(&coder);
}

static int decode(struct codec_context *ctx, bool overrun, const u8 *image, u32 image_bytes,
		  u8 *data)
{
	struct difflz_models *models = new_models(ctx);
	struct arith coder = arith_decoder(image, image_bytes);
	u32 pos = 1, end = ctx->data_bytes;

	data[0] = arith_get(&coder, models->difference, 8);

	while (pos < end) {
		u32 zeros = 0, displacement = arith_get(&coder, models->low, PART_BITS + 1);

		if (displacement >= FAR)
			displacement = displacement % FAR +
				       arith_get(&coder, models->high, PART_BITS) * FAR;
		if (!displacement || displacement > pos)
			return -EBADMSG;

		for (; pos < end; pos++, zeros++) {
			if (arith_exhausted(&coder))
				return -EBADMSG;
			if (arith_get_bit(&coder, stop_model(models, displacement, zeros)))
				break;
			data[pos] = data[pos - displacement];
		}
		if (pos < end && (overrun || !zeros)) {
			data[pos] = data[pos - displacement] ^
				    arith_get(&coder, models->difference, 8);
			pos++;
		}
	}
	return arith_decoder_finish(&coder) ? 0 : -EBADMSG;
}

static u32 difflz_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image, u32 limit)
{
	return encode(ctx, false, data, image, limit);
}

static int difflz_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	return decode(ctx, false, image, image_bytes, data);
}

static u32 overrun_encode(struct codec_context *ctx, u8 param, const u8 *data, u8 *image, u32 limit)
{
	return encode(ctx, true, data, image, limit);
}

static int overrun_decode(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data)
{
	return decode(ctx, true, image, image_bytes, data);
}

const struct codec_ops codec_difflz_ops = {
	.name		= "difflz",
	.reserve	= difflz_reserve,
	.encode		= difflz_encode,
	.decode		= difflz_decode,
};

const struct codec_ops codec_difflz_overrun_ops = {
	.name		= "difflz-overrun",
	.reserve	= difflz_reserve,
	.encode		= overrun_encode,
	.decode		= overrun_decode,
};
