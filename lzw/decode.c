// SPDX-License-Identifier: GPL-2.0
/*
 * The decoder. Every string in the table already stands in the output: it is
 * what one code put out, and the first byte of what the next one did. So the
 * table holds just a place and a length, and a string is copied in words.
 *
 * Any bits read as a code that the table holds, so no stream can name an entry
 * left from an earlier round or call. Only the two buffers' ends need checks.
 */
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/swab.h>

#include "compat.h"
#include "lzw/internal.h"

#define WORD_BYTES	8

/* With so much of the stream left, no code of the next word is mere padding. */
#define WORD_CODE_BYTES	(LZW_WORD_CODES * 12 / 8)

/* The output's end is checked once for each word of codes, and for each long string. */
static_assert(LZW_WORD_CODES * WORD_BYTES <= LZW_SLACK);

struct decoder {
	const u8 *in;		/* the first byte that @bits does not count */
	const u8 *in_end;
	u64 word;		/* the stream's next bit is uppermost */
	size_t bits;
	u8 *out;
	u8 *out_end;
	struct lzw_strings *strings;
};

void lzw_strings_init(struct lzw_strings *strings)
{
	unsigned int code;

	for (code = 0; code < sizeof(strings->literal); code++)
		strings->literal[code] = code;
	for (code = 0; code < LZW_LITERALS; code++) {
		strings->place[code] = &strings->literal[code];
		strings->length[code] = 1;
	}
}

/*
 * Brings @word up to 56 bits or more. The address to load was known a whole word
 * of codes ago, so the load does not hold up the chain from code to code.
 */
static __always_inline void refill(struct decoder *d)
{
	d->word |= swab64(get_unaligned_le64(d->in)) >> d->bits;
	d->in += (63 - d->bits) / 8;
	d->bits |= 56;
}

/* Whole bytes only. Negative once a code has run past the stream's end. */
static long bytes_unread(const struct decoder *d)
{
	return d->in_end - d->in + (long)d->bits / 8;
}

/* The lowest @shorts codes take one bit less than @width. */
static __always_inline size_t take_code(struct decoder *d, size_t shorts, long width)
{
	size_t code = d->word >> (65 - width);
	size_t long_code = (d->word >> (64 - width)) - shorts;

#ifdef LZW_X86_64
	d->word <<= width - 1;
	asm("cmp %[shorts], %[code]\n\t"
	    "cmovae %[long_code], %[code]\n\t"
	    "cmovae %[long_word], %[word]\n\t"
	    "adc %[minus_width], %[bits]"
	    : [code] "+&r" (code), [word] "+&r" (d->word), [bits] "+r" (d->bits)
	    : [shorts] "r" (shorts), [long_code] "r" (long_code), [long_word] "r" (d->word * 2),
	      [minus_width] "re" (-width)
	    : "cc");
	return code;
#else
	width -= code < shorts;
	d->word <<= width;
	d->bits -= width;
	return max_t(long, code, long_code);
#endif
}

static __always_inline void copy_word(u8 *to, const u8 *from)
{
	put_unaligned_le64(get_unaligned_le64(from), to);
}

/* Returns false if the string is long and runs past the output's end. */
static __always_inline bool decode_code(struct decoder *d, size_t shorts, long width)
{
	size_t code = take_code(d, shorts, width);
	size_t next = (1UL << width) - shorts;
	const u8 *from = d->strings->place[code];
	long length = d->strings->length[code];
	u64 first = get_unaligned_le64(from);
	long at;

	put_unaligned_le64(first, d->out);
	if (unlikely(length > WORD_BYTES)) {
		if (length > d->out_end - d->out)
			return false;
		/* Three at a time, for then most such strings take one turn, predictably. */
		for (at = WORD_BYTES; at < length; at += 3 * WORD_BYTES) {
			copy_word(d->out + at, from + at);
			copy_word(d->out + at + WORD_BYTES, from + at + WORD_BYTES);
			copy_word(d->out + at + 2 * WORD_BYTES, from + at + 2 * WORD_BYTES);
		}
	}
	d->strings->place[next] = d->out;
	d->strings->length[next] = length + 1;
	d->out += length;
	/*
	 * Welch's special case: the next code may be the very string that it is to
	 * complete, which then ends as it begins. With that last byte in place
	 * beforehand, it is copied like any other.
	 */
	*d->out = first;
	return true;
}

/* Takes the codes at the stream's end one at a time, and judges how the width ended. */
static noinline bool decode_rest(struct decoder *d, size_t shorts, long width)
{
	for (; shorts && d->out < d->out_end && bytes_unread(d) > 0; shorts--) {
		refill(d);
		if (!decode_code(d, shorts, width))
			return false;
	}
	return d->out == d->out_end || (d->out < d->out_end && !shorts);
}

/* Decodes the round's codes of one width, or up to the output's end. */
static __always_inline bool decode_width(struct decoder *state, long width)
{
	size_t shorts = 1UL << (width - 1);
	struct decoder d = *state;	/* a copy can live in registers */

	while (shorts && d.out < d.out_end && d.in + WORD_CODE_BYTES <= d.in_end) {
		refill(&d);
		if (!decode_code(&d, shorts, width) || !decode_code(&d, shorts - 1, width) ||
		    !decode_code(&d, shorts - 2, width) || !decode_code(&d, shorts - 3, width))
			return false;
		shorts -= LZW_WORD_CODES;
	}
	*state = d;
	return decode_rest(state, shorts, width);
}

/* A loop for each width makes every shift a constant one. */
static noinline __lzw_loop bool decode_9(struct decoder *d)
{
	return decode_width(d, 9);
}

static noinline __lzw_loop bool decode_10(struct decoder *d)
{
	return decode_width(d, 10);
}

static noinline __lzw_loop bool decode_11(struct decoder *d)
{
	return decode_width(d, 11);
}

static noinline __lzw_loop bool decode_12(struct decoder *d)
{
	return decode_width(d, 12);
}

int lzw_decode(struct lzw_workspace *ws, const u8 *stream, u32 stream_bytes,
	       u8 *data, u32 data_bytes)
{
	struct decoder d = {
		.in = stream,
		.in_end = stream + stream_bytes,
		.out = data,
		.out_end = data + data_bytes,
		.strings = &ws->strings,
	};
	u64 padding;

	while (d.out < d.out_end) {
		if (!decode_9(&d) || !decode_10(&d) || !decode_11(&d) || !decode_12(&d))
			return -EBADMSG;
	}
	padding = d.word & ~(U64_MAX >> d.bits % 8);
	return bytes_unread(&d) || padding ? -EBADMSG : 0;
}
