// SPDX-License-Identifier: GPL-2.0
#include <linux/kernel.h>
#include <linux/string.h>
#include <linux/swab.h>

#include "compat.h"
#include "lzw/internal.h"

#ifndef SPREAD
#define SPREAD 12515
#endif
#define BYTE_FACTOR	((1U << 24) + SPREAD)
#define GENERATION_STEP	(1U << 16)
#define GENERATION_END	(1U << 23)
#define EMPTY_SLOT	(GENERATION_END - 1)

#define SAMPLE_WINDOWS		32
#define SAMPLE_WINDOW_BYTES	8
#define SAMPLE_REPEATS		4
#define SAMPLE_MIN_BYTES	1024

struct lane {
	struct lzw_block *block;
	u32 string;
	u32 next;
	u32 bits;
};

static void clear_table(struct lzw_table *table)
{
	u32 i;

	for (i = 0; i < LZW_SLOTS; i += 2)
		table->slot[i] = table->slot[i + 1] = EMPTY_SLOT;
	table->generation = GENERATION_END;
}

static u32 start_round(struct lzw_table *table)
{
	if (!table->generation)
		clear_table(table);
	table->generation -= GENERATION_STEP;
	return table->generation + LZW_LITERALS;
}

size_t lzw_workspace_bytes(void)
{
	return sizeof(struct lzw_workspace);
}

void lzw_workspace_init(struct lzw_workspace *ws)
{
	unsigned int i;

	for (i = 0; i < LZW_BATCH; i++)
		ws->table[i].generation = 0;
	memset(ws->start, 0, sizeof(ws->start));
}

static __always_inline void step(struct lzw_table *table, u32 *string, u32 *next, u32 byte)
{
	u32 key = byte * BYTE_FACTOR;
	u32 index = (key + *string) % LZW_SLOTS;
	u32 found = table->slot[index] - key;

	table->code[(u16)*next] = *string;
#ifdef BRANCHY
	if (found < *next) { *string = found; return; }
	table->slot[index] = key + (*next)++;
	*string = byte;
	return;
#endif
#if defined(__x86_64__) && !defined(LZW_PORTABLE)
	asm("cmpl %[next], %[found]\n\t"
	    "cmovb %[found], %[byte]\n\t"
	    "cmovae %[next], %[found]\n\t"
	    "sbbl $-1, %[next]"
	    : [found] "+r" (found), [byte] "+r" (byte), [next] "+r" (*next) : : "cc");
#else
	{
		u32 hit = -(u32)(found < *next);

		byte ^= (byte ^ found) & hit;
		found = min(found, *next);
		*next += 1 + hit;
	}
#endif
	*string = byte;
	table->slot[index] = key + found;
}

static __always_inline void parse_lanes(struct lzw_table *table, struct lane *lane,
					const unsigned int count, u32 from, u32 to)
{
	const u8 *data[LZW_BATCH];
	u32 string[LZW_BATCH], next[LZW_BATCH];
	long at = (long)from - (long)to;
	unsigned int i;

#pragma GCC unroll 4
	for (i = 0; i < count; i++) {
		data[i] = lane[i].block->data + to;
		string[i] = lane[i].string;
		next[i] = lane[i].next;
	}
	do {
#pragma GCC unroll 4
		for (i = 0; i < count; i++)
			step(&table[i], &string[i], &next[i], data[i][at]);
	} while (++at);
#pragma GCC unroll 4
	for (i = 0; i < count; i++) {
		lane[i].string = string[i];
		lane[i].next = next[i];
	}
}

static noinline void parse(struct lzw_table *table, struct lane *lane, unsigned int count,
			   u32 from, u32 to)
{
	if (count == 4)
		parse_lanes(table, lane, 4, from, to);
	else if (count == 3)
		parse_lanes(table, lane, 3, from, to);
	else if (count == 2)
		parse_lanes(table, lane, 2, from, to);
	else
		parse_lanes(table, lane, 1, from, to);
}

static bool looks_like_noise(struct lzw_table *table, const u8 *data, u32 bytes)
{
	u32 stride = bytes / SAMPLE_WINDOWS;
	u32 next = start_round(table), all_new = next;
	u32 window, i, jitter = 0;

	for (window = 0; window < SAMPLE_WINDOWS; window++, data += stride) {
		const u8 *sample = data + ((u64)jitter * (stride - SAMPLE_WINDOW_BYTES) >> 32);
		u32 string = sample[0];

		for (i = 1; i < SAMPLE_WINDOW_BYTES; i++)
			step(table, &string, &next, sample[i]);
		all_new += SAMPLE_WINDOW_BYTES - 1;
		if (all_new - next >= SAMPLE_REPEATS)
			return false;
		jitter = jitter * 1664525 + 1013904223;
	}
	return true;
}

struct writer {
	u8 *at;
	u64 word;
	u32 bits;
};

static __always_inline void put_code(struct writer *w, u32 code, u32 shorts, u32 width)
{
	u32 value = code + shorts;

#if defined(__x86_64__) && !defined(LZW_PORTABLE)
	asm("cmpl %[shorts], %[code]\n\t"
	    "cmovb %[code], %[value]\n\t"
	    "sbbl $0, %[width]"
	    : [value] "+r" (value), [width] "+r" (width) : [code] "r" (code), [shorts] "r" (shorts) : "cc");
#else
	value -= shorts & -(u32)(code < shorts);
	width -= code < shorts;
#endif
	w->word = w->word << width | value;
	w->bits += width;
}

static __always_inline void flush(struct writer *w)
{
	put_unaligned_le64(swab64(w->word << (64 - w->bits)), w->at);
	w->at += w->bits / 8;
	w->bits %= 8;
}

static noinline bool pack(const struct lzw_table *table, struct lane *lane, u32 limit_bytes)
{
	struct lzw_block *block = lane->block;
	const u16 *code = table->code + LZW_LITERALS;
	const u8 *limit = block->stream + limit_bytes;
	struct writer w = { .at = block->stream + block->stream_bytes, .bits = lane->bits };
	u32 left = (u16)lane->next - LZW_LITERALS;
	u32 width, i;

	if (w.bits)
		w.word = *w.at >> (8 - w.bits);
	for (width = LZW_MIN_WIDTH + 1; left; width++) {
		u32 shorts = 1U << (width - 1);
		u32 count = min(left, shorts);
		u32 stop = shorts - round_down(count, LZW_WORD_CODES);

		left -= count;
		while (shorts != stop) {
#pragma GCC unroll 4
			for (i = 0; i < LZW_WORD_CODES; i++)
				put_code(&w, *code++, shorts--, width);
			flush(&w);
			if (w.at > limit)
				return false;
		}
		for (i = 0; i < count % LZW_WORD_CODES; i++) {
			put_code(&w, *code++, shorts--, width);
			flush(&w);
		}
	}
	block->stream_bytes = w.at - block->stream;
	lane->bits = w.bits;
	return block->stream_bytes + !!w.bits <= limit_bytes;
}

static void end_round(struct lzw_table *table, struct lane *lane, u32 limit_bytes)
{
	if (lane->bits != 8 && !pack(table, lane, limit_bytes))
		lane->bits = 8;
}

void lzw_encode(struct lzw_workspace *ws, struct lzw_block *blocks, unsigned int count,
		u32 data_bytes, u32 limit_bytes)
{
	bool sample = limit_bytes < data_bytes && data_bytes >= SAMPLE_MIN_BYTES;
	struct lane lane[LZW_BATCH];
	unsigned int lanes = 0, i;
	u32 at, steps;

	for (i = 0; i < count; i++) {
		struct lzw_table *table = &ws->table[lanes];

		blocks[i].stream_bytes = 0;
		if (!data_bytes || (sample && looks_like_noise(table, blocks[i].data, data_bytes)))
			continue;
		lane[lanes++] = (struct lane) {
			.block = &blocks[i],
			.string = blocks[i].data[0],
			.next = start_round(table),
		};
	}
	if (!lanes)
		return;

	for (at = 1; at < data_bytes; at += steps) {
		steps = data_bytes - at;
		for (i = 0; i < lanes; i++)
			steps = min(steps, LZW_CODES - (u16)lane[i].next);
		parse(ws->table, lane, lanes, at, at + steps);
		for (i = 0; i < lanes; i++) {
			if ((u16)lane[i].next < LZW_CODES)
				continue;
			end_round(&ws->table[i], &lane[i], limit_bytes);
			lane[i].next = start_round(&ws->table[i]);
		}
	}
	for (i = 0; i < lanes; i++) {
		ws->table[i].code[(u16)lane[i].next++] = lane[i].string;
		end_round(&ws->table[i], &lane[i], limit_bytes);
		if (lane[i].bits == 8)
			lane[i].block->stream_bytes = 0;
		else
			lane[i].block->stream_bytes += !!lane[i].bits;
	}
}
