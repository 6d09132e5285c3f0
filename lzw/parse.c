// SPDX-License-Identifier: GPL-2.0
/*
 * The encoder's inner loop: turns bytes into codes.
 *
 * Each byte costs one look-up that depends on the last. To hide its latency,
 * up to four blocks, the lanes, run in one loop that has no branch but its own.
 *
 * The table has a single probe. The string (prefix, byte) lives in slot
 *
 *	(byte * BYTE_FACTOR + prefix) % LZW_SLOTS
 *
 * and a newcomer evicts it. That costs a little ratio and nothing else, for the
 * decoder keeps every string anyway. Slot and byte determine the prefix, so the
 * slot need only hold
 *
 *	byte * BYTE_FACTOR + generation + code
 *
 * Subtract the first term, and the rest is below the lane's next free code
 * exactly on a hit: another byte leaves at least GENERATION_END, and an earlier
 * round leaves a higher generation, because generations count down. So a new
 * round clears nothing, and one comparison checks both the key and its age.
 */
#include <linux/kernel.h>

#include "compat.h"
#include "lzw/internal.h"

/* The low part was searched for few collisions on text, source and programs. */
#define BYTE_FACTOR	((1U << 24) + 11532)

#define GENERATION_STEP	(1U << 16)
#define GENERATION_END	(1U << 23)
#define EMPTY_SLOT	(GENERATION_END - 1)

static_assert(-(255 * BYTE_FACTOR) >= GENERATION_END);
/* Were it otherwise, the generation would show in which strings collide. */
static_assert(GENERATION_STEP % LZW_SLOTS == 0);

void lzw_start_round(struct lzw_lane *lane)
{
	u32 generation = round_down(lane->next, GENERATION_STEP);
	u32 i;

	if (!generation) {
		for (i = 0; i < LZW_SLOTS; i += 2) {
			lane->slot[i] = EMPTY_SLOT;
			lane->slot[i + 1] = EMPTY_SLOT;
		}
		generation = GENERATION_END;
	}
	lane->next = generation - GENERATION_STEP + LZW_LITERALS;
}

/* A lane's hot state, which the loop keeps in registers. */
struct cursor {
	const u8 *end;
	u32 string;
	u32 next;
};

/*
 * Welch's step. Both stores happen on a hit too, where they do no harm: the
 * slot gets its old value, and the code will be overwritten.
 */
static __always_inline void step(struct lzw_lane *lane, struct cursor *c, long at)
{
	u32 byte = c->end[at];
	u32 key = byte * BYTE_FACTOR;
	u32 index = (key + c->string) % LZW_SLOTS;
	u32 found = lane->slot[index] - key;

	lane->code[(u16)c->next] = c->string;
#ifdef LZW_X86_64
	asm("cmp %[next], %[found]\n\t"
	    "cmovb %[found], %[string]\n\t"
	    "cmovae %[next], %[found]\n\t"
	    "sbb $-1, %[next]"
	    : [found] "+&r" (found), [string] "+&r" (byte), [next] "+r" (c->next) : : "cc");
	c->string = byte;
#else
	c->string = byte ^ ((byte ^ found) & -(u32)(found < c->next));
	found = min(found, c->next);
	c->next += found == c->next;
#endif
	lane->slot[index] = key + found;
}

/* Copies the @bytes before @end into the lane, and returns the copy's end. */
static __always_inline const u8 *stage(struct lzw_lane *lane, const u8 *end, long bytes)
{
	u8 *copy = lane->input + sizeof(lane->input);
	long at;

	for (at = -bytes; at <= -8; at += 8)
		put_unaligned_le64(get_unaligned_le64(end + at), copy + at);
	for (; at; at++)
		copy[at] = end[at];
	return copy;
}

static __always_inline struct cursor enter(struct lzw_lane *lane, const u8 *end, long bytes,
					   const unsigned int count)
{
	/* Beyond two lanes the registers run out. A copy needs none to point at it. */
	if (count > 2)
		end = stage(lane, end, bytes);
	return (struct cursor) { .end = end, .string = lane->string, .next = lane->next };
}

static __always_inline void leave(struct lzw_lane *lane, const struct cursor *c)
{
	lane->string = c->string;
	lane->next = c->next;
}

/* @count is a constant, so the tests of it vanish. */
static __always_inline void parse(struct lzw_lane *lane, const u8 *const *data, u32 to,
				  long bytes, const unsigned int count)
{
	struct cursor a, b, c, d;
	long at = -bytes;

	a = enter(&lane[0], data[0] + to, bytes, count);
	if (count > 1)
		b = enter(&lane[1], data[1] + to, bytes, count);
	if (count > 2)
		c = enter(&lane[2], data[2] + to, bytes, count);
	if (count > 3)
		d = enter(&lane[3], data[3] + to, bytes, count);
	do {
		step(&lane[0], &a, at);
		if (count > 1)
			step(&lane[1], &b, at);
		if (count > 2)
			step(&lane[2], &c, at);
		if (count > 3)
			step(&lane[3], &d, at);
	} while (++at);
	leave(&lane[0], &a);
	if (count > 1)
		leave(&lane[1], &b);
	if (count > 2)
		leave(&lane[2], &c);
	if (count > 3)
		leave(&lane[3], &d);
}

static noinline __lzw_loop void parse_1(struct lzw_lane *lane, const u8 *const *data,
					u32 to, long bytes)
{
	parse(lane, data, to, bytes, 1);
}

static noinline __lzw_loop void parse_2(struct lzw_lane *lane, const u8 *const *data,
					u32 to, long bytes)
{
	parse(lane, data, to, bytes, 2);
}

static noinline __lzw_loop void parse_3(struct lzw_lane *lane, const u8 *const *data,
					u32 to, long bytes)
{
	parse(lane, data, to, bytes, 3);
}

static noinline __lzw_loop void parse_4(struct lzw_lane *lane, const u8 *const *data,
					u32 to, long bytes)
{
	parse(lane, data, to, bytes, 4);
}

void lzw_parse(struct lzw_lane *lane, const u8 *const *data, unsigned int count,
	       u32 from, u32 to)
{
	if (count == 1)
		parse_1(lane, data, to, to - from);
	else if (count == 2)
		parse_2(lane, data, to, to - from);
	else if (count == 3)
		parse_3(lane, data, to, to - from);
	else
		parse_4(lane, data, to, to - from);
}
