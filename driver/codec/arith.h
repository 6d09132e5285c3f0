/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An adaptive binary arithmetic coder. Both sides narrow the same interval,
 * [low, high], and shift a byte out when its ends agree on it, so there is no
 * carry. The stream ends with the whole of low, which lets the decoder tell a
 * damaged stream from a whole one.
 */
#ifndef DM_LZW_CODEC_ARITH_H
#define DM_LZW_CODEC_ARITH_H

#include <linux/bitops.h>
#include <linux/kernel.h>

#define ARITH_SEEN_MAX	126

/* The model of one yes-or-no question. */
struct arith_bit {
	u16 one;	/* the chance of a 1, in 65536ths; never 0 */
	u16 seen;
};

#define ARITH_BIT_INIT	((struct arith_bit){ .one = 0x8000 })

struct arith {
	u32 low;
	u32 high;
	u32 value;	/* decoding: the stream's next four bytes */
	u32 used;	/* of the stream; passes @limit when that runs out */
	u32 limit;
	union {
		u8 *out;
		const u8 *in;
	};
};

/* The step shrinks as evidence grows: a block is too short for one slow rate. */
static __always_inline void arith_learn(struct arith_bit *model, bool bit)
{
	unsigned int shift = __fls(model->seen + 3);
	u32 up = model->one + ((U16_MAX - model->one) >> shift);
	u32 down = model->one - (model->one >> shift);

	model->one = bit ? up : down;
	model->seen += model->seen < ARITH_SEEN_MAX;
}

/* A 1 takes the interval up to and including this point. */
static __always_inline u32 arith_split(const struct arith *a, const struct arith_bit *model)
{
	return a->low + (u32)((u64)(a->high - a->low) * model->one >> 16);
}

static __always_inline void arith_narrow(struct arith *a, u32 split, bool bit)
{
	u32 mask = -(u32)bit;

	/* Masks, since a branch on a well-coded bit is a coin toss. */
	a->high = (split & mask) | (a->high & ~mask);
	a->low = (a->low & mask) | ((split + 1) & ~mask);
}

static __always_inline bool arith_settled(const struct arith *a)
{
	return !((a->low ^ a->high) >> 24);
}

static __always_inline void arith_shift(struct arith *a)
{
	a->low <<= 8;
	a->high = a->high << 8 | 0xff;
	a->used++;
}

static __always_inline bool arith_exhausted(const struct arith *a)
{
	return a->used > a->limit;
}

static __always_inline void arith_write_byte(struct arith *a)
{
	if (a->used < a->limit)
		a->out[a->used] = a->low >> 24;
	arith_shift(a);
}

static __always_inline void arith_read_byte(struct arith *a)
{
	a->value = a->value << 8 | (a->used < a->limit ? a->in[a->used] : 0);
	arith_shift(a);
}

static __always_inline struct arith arith_encoder(u8 *stream, u32 limit)
{
	return (struct arith){ .high = U32_MAX, .limit = limit, .out = stream };
}

static __always_inline void arith_put_bit(struct arith *a, struct arith_bit *model, bool bit)
{
	arith_narrow(a, arith_split(a, model), bit);
	arith_learn(model, bit);
	while (arith_settled(a))
		arith_write_byte(a);
}

/* Codes @value from its top bit down. @tree has a model for each prefix: 2^@bits in all. */
static __always_inline void arith_put(struct arith *a, struct arith_bit *tree, unsigned int bits,
				      u32 value)
{
	value |= 1U << bits;
	for (; bits; bits--)
		arith_put_bit(a, &tree[value >> bits], value >> (bits - 1) & 1);
}

/* Returns the stream's length, or 0 if that is past the limit. */
static __always_inline u32 arith_encoder_finish(struct arith *a)
{
	unsigned int i;

	for (i = 0; i < sizeof(a->low); i++)
		arith_write_byte(a);
	return arith_exhausted(a) ? 0 : a->used;
}

static __always_inline struct arith arith_decoder(const u8 *stream, u32 stream_bytes)
{
	struct arith a = { .high = U32_MAX, .limit = stream_bytes, .in = stream };

	while (a.used < sizeof(a.value))
		arith_read_byte(&a);
	return a;
}

static __always_inline bool arith_get_bit(struct arith *a, struct arith_bit *model)
{
	u32 split = arith_split(a, model);
	bool bit = a->value <= split;

	arith_narrow(a, split, bit);
	arith_learn(model, bit);
	while (arith_settled(a))
		arith_read_byte(a);
	return bit;
}

static __always_inline u32 arith_get(struct arith *a, struct arith_bit *tree, unsigned int bits)
{
	u32 node = 1;

	while (node < 1U << bits)
		node = 2 * node + arith_get_bit(a, &tree[node]);
	return node - (1U << bits);
}

/* Whether the stream ends here, as the encoder would have ended it. */
static __always_inline bool arith_decoder_finish(const struct arith *a)
{
	return a->used == a->limit && a->value == a->low;
}

#endif
