// SPDX-License-Identifier: GPL-2.0
/*
 * The quick test for a block that no codec will shrink. Codecs gain from
 * repeats and from bytes that are commoner than others, so a block is noise
 * only if a sample from end to end shows neither.
 *
 * Words are remembered at every 16th byte, and looked for at every 16th and
 * 17th. The strides share no factor, so inside any repeat of 16 * 17 + 4 bytes
 * they meet, whatever its distance. Many short repeats are met by chance.
 */
#include <linux/kernel.h>
#include <linux/log2.h>
#include <linux/string.h>

#include "compat.h"
#include "driver/codec/ops.h"

#define STRIDE		16
#define WORD_BYTES	4

struct noise_sample {
	u16 counts[256];
	u16 seen[];	/* a position, by the hash of the word there */
};

/* Four slots or more for each word, so that few are forgotten. */
static unsigned int seen_bits(u32 block_bytes)
{
	return ilog2(block_bytes / STRIDE) + 3;
}

static size_t sample_bytes(u32 block_bytes)
{
	return sizeof(struct noise_sample) + (sizeof(u16) << seen_bits(block_bytes));
}

void codec_noise_reserve(struct codec_context *ctx)
{
	codec_arena_reserve(&ctx->small, sample_bytes(ctx->data_bytes));
}

static u16 *seen_slot(struct noise_sample *sample, unsigned int bits, u32 word)
{
	return &sample->seen[word * 0x9e3779b1U >> (32 - bits)];
}

/*
 * Counts the pairs of equal bytes in the sample. At most 1/16 more than chance
 * gives means that an entropy coder would save about 1% at best.
 */
static bool bytes_are_even(struct noise_sample *sample, const u8 *data, u32 block_bytes)
{
	u32 words = (block_bytes - WORD_BYTES) / (STRIDE + 1) + 1;
	u32 by_chance = (WORD_BYTES * words) * (WORD_BYTES * words - 1) / 2 / 256;
	u32 pairs = 0, limit = by_chance + by_chance / 16;

	memset(sample->counts, 0, sizeof(sample->counts));
	for (; words && pairs <= limit; words--, data += STRIDE + 1) {
		pairs += sample->counts[data[0]]++;
		pairs += sample->counts[data[1]]++;
		pairs += sample->counts[data[2]]++;
		pairs += sample->counts[data[3]]++;
	}
	return pairs <= limit;
}

static bool has_repeat(struct noise_sample *sample, const u8 *data, u32 block_bytes)
{
	unsigned int bits = seen_bits(block_bytes);
	u32 pos, word, other;
	u16 *slot;

	/* An empty slot stands for position 0, which saves a branch that would miss. */
	memset(sample->seen, 0, sizeof(u16) << bits);
	for (pos = STRIDE; pos <= block_bytes - WORD_BYTES; pos += STRIDE) {
		word = get_unaligned_le32(data + pos);
		slot = seen_slot(sample, bits, word);
		if (get_unaligned_le32(data + *slot) == word)
			return true;
		*slot = pos;
	}
	for (pos = STRIDE + 1; pos <= block_bytes - WORD_BYTES; pos += STRIDE + 1) {
		word = get_unaligned_le32(data + pos);
		other = *seen_slot(sample, bits, word);
		if (get_unaligned_le32(data + other) == word && other != pos)
			return true;
	}
	return false;
}

static bool sample_is_noise(struct noise_sample *sample, const u8 *data, u32 bytes)
{
	return bytes_are_even(sample, data, bytes) && !has_repeat(sample, data, bytes);
}

/* Positions have 16 bits, so a longer block is judged by its start and by its end. */
bool codec_is_noise(struct codec_context *ctx, const u8 *data)
{
	struct noise_sample *sample = codec_arena_borrow(&ctx->small);
	u32 bytes = min_t(u32, ctx->data_bytes, SZ_64K), rest = ctx->data_bytes - bytes;

	return sample_is_noise(sample, data, bytes) &&
	       (!rest || sample_is_noise(sample, data + rest, bytes));
}
