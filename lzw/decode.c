// SPDX-License-Identifier: GPL-2.0
/*
 * The decoder. Every string in the table already stands in the output: it is
 * what one code put out, and the first byte of what the next one did. So the
 * table is just the offset at which each code's output starts, and a string is
 * copied from there in words.
 *
 * Any bits read as a code that the table holds, so no stream can name an entry
 * that this round has not written. Only the ends of the two buffers need checks.
 */
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/swab.h>

#include "compat.h"
#include "lzw/internal.h"

#define WORD_BYTES	8
#define WORD_CODE_BITS	(12 * LZW_WORD_CODES)

/* The output's end is checked once for each word of codes, and for each long string. */
static_assert(LZW_WORD_CODES * WORD_BYTES <= LZW_SLACK);

struct decoder {
	const u8 *stream;
	u64 bit;		/* the next one to read */
	u64 end_bit;
	__le32 *start;
	u8 *out;		/* where the round's output starts */
	size_t at;		/* this and @end count from @out */
	size_t end;
};

/* At least 57 bits of the stream, the next one uppermost. */
static __always_inline u64 peek(const struct decoder *d)
{
	return swab64(get_unaligned_le64(d->stream + d->bit / 8)) << d->bit % 8;
}

/* The lowest @shorts codes take one bit less than @width. */
static __always_inline size_t take_code(struct decoder *d, u64 *word, size_t shorts, size_t width)
{
	size_t value = *word >> (64 - width);
	size_t code = value / 2;

	value -= shorts;
#ifdef LZW_X86_64
	asm("cmp %[shorts], %[code]\n\t"
	    "cmovae %[value], %[code]\n\t"
	    "sbb $0, %[width]"
	    : [code] "+r" (code), [width] "+r" (width)
	    : [value] "r" (value), [shorts] "r" (shorts) : "cc");
#else
	width -= code < shorts;
	code = max_t(long, code, value);
#endif
	*word <<= width;
	d->bit += width;
	return code;
}

/* A single byte is its own code, and stands nowhere in the output. */
static __always_inline u64 first_word(size_t code, u64 copied)
{
#ifdef LZW_X86_64
	asm("cmp %[literals], %[code]\n\t"
	    "cmovb %[code], %[copied]"
	    : [copied] "+r" (copied) : [code] "r" (code), [literals] "i" (LZW_LITERALS) : "cc");
	return copied;
#else
	return copied ^ ((copied ^ code) & -(u64)(code < LZW_LITERALS));
#endif
}

/* Returns false if the string is long and runs past the end. */
static __always_inline bool put_string(struct decoder *d, size_t code)
{
	/* This entry and the next. For a single byte both are 0, which gives its length. */
	u64 pair = get_unaligned_le64(&d->start[code]);
	size_t last = (pair >> 32) - (u32)pair;
	const u8 *from = d->out + (u32)pair;
	u64 word = first_word(code, get_unaligned_le64(from));
	u8 *to = d->out + d->at;
	size_t i;

	put_unaligned_le64(word, to);
	if (unlikely(last >= WORD_BYTES)) {
		if (d->at + last >= d->end)
			return false;
		for (i = WORD_BYTES; i <= last; i += WORD_BYTES)
			put_unaligned_le64(get_unaligned_le64(from + i), to + i);
	}
	d->at += last + 1;
	/*
	 * Welch's special case: the next code may be the string that it is itself
	 * to complete, and that one ends as this one begins. With its last byte
	 * in place beforehand, it is copied like any other.
	 */
	d->out[d->at] = word;
	return true;
}

static __always_inline bool decode_code(struct decoder *d, u64 *word, size_t *shorts, size_t width)
{
	if (!put_string(d, take_code(d, word, *shorts, width)))
		return false;
	--*shorts;
	d->start[(1UL << width) - *shorts] = cpu_to_le32(d->at);
	return true;
}

/* Takes the codes at the stream's end one at a time, and judges how the width ended. */
static noinline bool decode_rest(struct decoder *d, size_t shorts, size_t width)
{
	while (shorts && d->at < d->end && d->bit < d->end_bit) {
		u64 word = peek(d);

		if (!decode_code(d, &word, &shorts, width))
			return false;
	}
	return d->at == d->end || (d->at < d->end && !shorts);
}

/* Decodes the round's codes of one width, or up to the output's end. */
static __always_inline bool decode_width(struct decoder *state, size_t width)
{
	size_t shorts = 1UL << (width - 1);
	struct decoder d = *state;

	/* With so many bits left, the fourth code cannot be mere padding. */
	while (shorts && d.at < d.end && d.bit + WORD_CODE_BITS <= d.end_bit) {
		u64 word = peek(&d);

		if (!decode_code(&d, &word, &shorts, width) ||
		    !decode_code(&d, &word, &shorts, width) ||
		    !decode_code(&d, &word, &shorts, width) ||
		    !decode_code(&d, &word, &shorts, width))
			return false;
	}
	state->bit = d.bit;
	state->at = d.at;
	return decode_rest(state, shorts, width);
}

static __lzw_loop bool decode_9(struct decoder *d)
{
	return decode_width(d, 9);
}

static __lzw_loop bool decode_10(struct decoder *d)
{
	return decode_width(d, 10);
}

static __lzw_loop bool decode_11(struct decoder *d)
{
	return decode_width(d, 11);
}

static __lzw_loop bool decode_12(struct decoder *d)
{
	return decode_width(d, 12);
}

int lzw_decode(struct lzw_workspace *ws, const u8 *stream, u32 stream_bytes,
	       u8 *data, u32 data_bytes)
{
	struct decoder d = {
		.stream = stream,
		.end_bit = (u64)stream_bytes * 8,
		.start = ws->start,
		.out = data,
		.end = data_bytes,
	};

	while (d.end) {
		if (!decode_9(&d) || !decode_10(&d) || !decode_11(&d) || !decode_12(&d))
			return -EBADMSG;
		d.out += d.at;
		d.end -= d.at;
		d.at = 0;
	}
	if (round_up(d.bit, 8) != d.end_bit)
		return -EBADMSG;
	if (d.bit % 8 && (u8)(stream[stream_bytes - 1] << d.bit % 8))
		return -EBADMSG;
	return 0;
}
