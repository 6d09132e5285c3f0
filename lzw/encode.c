// SPDX-License-Identifier: GPL-2.0
/*
 * The encoder around its inner loop: turns noise away, runs the other blocks
 * through parse.c a round at a time, and packs each round's codes into bits.
 * Nothing that a lane did before shows in what it does next.
 */
#include <linux/kernel.h>
#include <linux/swab.h>

#include "compat.h"
#include "lzw/internal.h"

/* Noise has 0.4 hits in a sample of this size, and 4 or more once in 1,000. */
#define SAMPLE_WINDOWS		32
#define SAMPLE_WINDOW_BYTES	8
#define SAMPLE_HITS		4
#define SAMPLE_MIN_BYTES	1024

struct writer {
	u8 *at;			/* the first byte that is not complete */
	const u8 *limit;
	u64 word;		/* its low @bits belong at @at */
	u32 bits;
};

size_t lzw_workspace_bytes(void)
{
	return sizeof(struct lzw_workspace);
}

void lzw_workspace_init(struct lzw_workspace *ws)
{
	unsigned int i;

	for (i = 0; i < LZW_BATCH; i++)
		ws->lane[i].next = 0;
	lzw_strings_init(&ws->strings);
}

/*
 * Parses short windows from all over the block, with one table. LZW expands
 * noise by over a third, so a block shrinks only if a good part of it is full
 * of repeats, and that part then holds many windows. They are spaced unevenly,
 * lest they miss the repeats of a record with a fixed length.
 */
static bool looks_like_noise(struct lzw_lane *lane, const u8 *data, u32 bytes)
{
	u32 stride = bytes / SAMPLE_WINDOWS;
	u32 window, next_without_hits, jitter = 0;

	lzw_start_round(lane);
	next_without_hits = lane->next;
	for (window = 0; window < SAMPLE_WINDOWS; window++) {
		u32 at = window * stride + ((u64)jitter * (stride - SAMPLE_WINDOW_BYTES) >> 32);

		lane->string = data[at];
		lzw_parse(lane, &data, 1, at + 1, at + SAMPLE_WINDOW_BYTES);
		next_without_hits += SAMPLE_WINDOW_BYTES - 1;
		if (next_without_hits - lane->next >= SAMPLE_HITS)
			return false;
		jitter = jitter * 1664525 + 1013904223;
	}
	return true;
}

/* The lowest @shorts codes take one bit less than @width. */
static __always_inline void put_code(struct writer *w, u32 code, u32 shorts, u32 width)
{
	u32 value = code + shorts;

#ifdef LZW_X86_64
	asm("cmp %[shorts], %[code]\n\t"
	    "cmovb %[code], %[value]\n\t"
	    "sbb $0, %[width]"
	    : [value] "+r" (value), [width] "+r" (width)
	    : [code] "r" (code), [shorts] "r" (shorts) : "cc");
#else
	value -= shorts & -(u32)(code < shorts);
	width -= code < shorts;
#endif
	w->word = w->word << width | value;
	w->bits += width;
}

/* Also writes the incomplete byte, padded with zeros. */
static __always_inline void flush(struct writer *w)
{
	put_unaligned_le64(swab64(w->word << (64 - w->bits)), w->at);
	w->at += w->bits / 8;
	w->bits %= 8;
}

/* Appends the round's codes. Once past the limit, it writes no more. */
static noinline __lzw_loop void pack(struct writer *writer, const struct lzw_lane *lane)
{
	const u16 *code = lane->code + LZW_LITERALS;
	u32 left = (u16)lane->next - LZW_LITERALS;
	struct writer w = *writer;
	u32 width;

	for (width = LZW_FIRST_WIDTH; left; width++) {
		u32 shorts = 1U << (width - 1);
		u32 count = min(left, shorts);
		u32 stop = shorts - count;

		while (shorts >= stop + LZW_WORD_CODES && w.at <= w.limit) {
			put_code(&w, *code++, shorts, width);
			put_code(&w, *code++, shorts - 1, width);
			put_code(&w, *code++, shorts - 2, width);
			put_code(&w, *code++, shorts - 3, width);
			flush(&w);
			shorts -= LZW_WORD_CODES;
		}
		while (shorts > stop && w.at <= w.limit) {
			put_code(&w, *code++, shorts--, width);
			flush(&w);
		}
		left -= count;
	}
	*writer = w;
}

/* Encodes @count blocks, the first in lane 0 and so on. */
static void encode_lanes(struct lzw_lane *lane, const u8 *const *data, struct writer *writer,
			 unsigned int count, u32 data_bytes)
{
	unsigned int i;
	u32 from, to;

	for (i = 0; i < count; i++) {
		lzw_start_round(&lane[i]);
		lane[i].string = data[i][0];
	}
	for (from = 1; from < data_bytes; from = to) {
		/* Stopping before any table could fill spares the inner loop that test. */
		to = data_bytes;
		for (i = 0; i < count; i++)
			to = min(to, from + lzw_lane_room(&lane[i]));
		lzw_parse(lane, data, count, from, to);
		for (i = 0; i < count; i++) {
			if (lzw_lane_room(&lane[i]))
				continue;
			pack(&writer[i], &lane[i]);
			lzw_start_round(&lane[i]);
		}
	}
	for (i = 0; i < count; i++) {
		lane[i].code[(u16)lane[i].next++] = lane[i].string;
		pack(&writer[i], &lane[i]);
	}
}

void lzw_encode(struct lzw_workspace *ws, struct lzw_block *blocks, unsigned int count,
		u32 data_bytes, u32 limit_bytes)
{
	bool sample = limit_bytes < data_bytes && data_bytes >= SAMPLE_MIN_BYTES;
	struct lzw_block *taken[LZW_BATCH];
	struct writer writer[LZW_BATCH];
	const u8 *data[LZW_BATCH];
	unsigned int lanes = 0, i;

	for (i = 0; i < count; i++) {
		struct lzw_block *block = &blocks[i];

		block->stream_bytes = 0;
		if (!data_bytes)
			continue;
		if (sample && looks_like_noise(&ws->lane[lanes], block->data, data_bytes))
			continue;
		taken[lanes] = block;
		data[lanes] = block->data;
		writer[lanes++] = (struct writer) {
			.at = block->stream,
			.limit = block->stream + limit_bytes,
		};
	}
	if (!lanes)
		return;

	encode_lanes(ws->lane, data, writer, lanes, data_bytes);

	for (i = 0; i < lanes; i++) {
		const u8 *end = writer[i].at + (writer[i].bits != 0);

		if (end <= writer[i].limit)
			taken[i]->stream_bytes = end - taken[i]->stream;
	}
}
