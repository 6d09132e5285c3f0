// SPDX-License-Identifier: GPL-2.0
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/swab.h>

#include "compat.h"
#include "lzw/internal.h"

#ifndef SHORT_BYTES
#define SHORT_BYTES	16
#endif

struct decoder {
	const u8 *stream;
	u64 bit, end_bit;
	u8 *out;
	size_t at, end;
};

static __always_inline u64 peek(const u8 *stream, u64 bit)
{
	return swab64(get_unaligned_le64(stream + bit / 8)) << bit % 8;
}

static __always_inline size_t take_code(u64 *word, u64 *bit, size_t shorts, const u32 width)
{
	size_t value = *word >> (64 - width);
	size_t code = value / 2, bits = width;

	value -= shorts;
#if defined(__x86_64__) && !defined(LZW_PORTABLE)
	asm("cmp %[shorts], %[code]\n\t"
	    "cmovae %[value], %[code]\n\t"
	    "sbb $0, %[bits]"
	    : [code] "+r" (code), [bits] "+r" (bits) : [value] "r" (value), [shorts] "r" (shorts) : "cc");
#else
	bits -= code < shorts;
	code = code < shorts ? code : value;
#endif
	*word <<= bits;
	*bit += bits;
	return code;
}

static __always_inline u64 head_of(size_t code, u64 copied)
{
#if defined(__x86_64__) && !defined(LZW_PORTABLE)
	asm("cmp $256, %[code]\n\t"
	    "cmovb %[code], %[copied]"
	    : [copied] "+r" (copied) : [code] "r" (code) : "cc");
	return copied;
#else
	return code < LZW_LITERALS ? code : copied;
#endif
}

static __always_inline void copy_word(u8 *to, const u8 *from)
{
	put_unaligned_le64(get_unaligned_le64(from), to);
}

static __always_inline bool put_string(const u32 *start, size_t code, u8 *out, size_t *at, size_t end, bool *near)
{
	size_t from = start[code], last = start[code + 1] - from, i;
	u64 head = head_of(code, get_unaligned_le64(out + from));

	put_unaligned_le64(head, out + *at);
	if (SHORT_BYTES > 8)
		copy_word(out + *at + 8, out + from + 8);
	if (unlikely(last >= SHORT_BYTES)) {
		if (*at + last >= end)
			return false;
		*near = *at + last + 3 * SHORT_BYTES >= end;
		for (i = SHORT_BYTES; i <= last; i += 8)
			copy_word(out + *at + i, out + from + i);
	}
	*at += last + 1;
	out[*at] = head;
	return true;
}


static __always_inline bool decode_width(u32 *start, struct decoder *d, const u32 width)
{
	u32 *newest = start + (1U << width);
	size_t shorts = 1U << (width - 1), at = d->at;
	const u8 *stream = d->stream;
	u8 *out = d->out;
	u64 bit = d->bit;
	unsigned int i;

	while (shorts && at + 3 * SHORT_BYTES < d->end && bit + 48 < d->end_bit) {
		u64 word = peek(stream, bit);

#pragma GCC unroll 4
		for (i = 0; i < LZW_WORD_CODES; i++) {
			size_t code = take_code(&word, &bit, shorts, width);
			bool last_word = false;

			if (!put_string(start, code, out, &at, d->end, &last_word))
				return false;
			*(newest - --shorts) = at;
			if (last_word)
				goto careful;
		}
	}
careful:
	while (shorts && at < d->end) {
		u64 word;
		bool near;

		if (bit >= d->end_bit)
			return false;
		word = peek(stream, bit);
		if (!put_string(start, take_code(&word, &bit, shorts, width), out, &at, d->end, &near))
			return false;
		*(newest - --shorts) = at;
	}
	d->at = at;
	d->bit = bit;
	return true;
}

int lzw_decode(struct lzw_workspace *ws, const u8 *stream, u32 stream_bytes,
	       u8 *data, u32 data_bytes)
{
	struct decoder d = { .stream = stream, .end_bit = (u64)stream_bytes * 8, .out = data, .end = data_bytes };

	while (d.end) {
		if (!decode_width(ws->start, &d, 9) || !decode_width(ws->start, &d, 10) ||
		    !decode_width(ws->start, &d, 11) || !decode_width(ws->start, &d, 12) || d.at > d.end)
			return -EBADMSG;
		d.out += d.at;
		d.end -= d.at;
		d.at = 0;
	}
	return (d.bit + 7) / 8 == stream_bytes ? 0 : -EBADMSG;
}
