/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the encoder and the decoder share: the stream's constants, and the
 * workspace. A stream is a series of rounds. Each starts with a table of the
 * 256 single bytes, and ends when the table is full.
 */
#ifndef DM_LZW_LZW_INTERNAL_H
#define DM_LZW_LZW_INTERNAL_H

#include <linux/kernel.h>

#include "lzw/lzw.h"

#define LZW_LITERALS	256U
#define LZW_CODES	4096U
#define LZW_FIRST_WIDTH	9	/* of a long code, at the start of a round */

/* So many codes fit in a 64-bit word, whichever bit of a byte they start at. */
#define LZW_WORD_CODES	4

#define LZW_SLOTS	16384U

/*
 * Whether a look-up hits, and whether a code is short, cannot be predicted, so
 * neither may become a branch. On x86-64 a few lines of assembly make one
 * comparison serve all that depends on it. LZW_PORTABLE lets the tests run the
 * C form there too.
 */
#if defined(__x86_64__) && !defined(LZW_PORTABLE)
#define LZW_X86_64
#endif

/*
 * For a function whose hot loop lies in its first KiB: keeps that within one
 * page. An emulator pays dearly for each jump between pages.
 */
#define __lzw_loop	__aligned(1024)

/* The encoder's state for one block of a batch. */
struct lzw_lane {
	u32 slot[LZW_SLOTS];	/* see parse.c */
	u16 code[LZW_CODES];	/* the round's output so far, from LZW_LITERALS on */
	u8 input[LZW_CODES];	/* a copy of the bytes being parsed, at the end */
	u32 string;		/* the code of the bytes read but not yet put out */
	u32 next;		/* the next free code, with the generation above bit 15 */
};

/* The decoder's table. Beyond the literals, places are in the caller's output. */
struct lzw_strings {
	const u8 *place[LZW_CODES];
	u16 length[LZW_CODES];
	u8 literal[LZW_LITERALS + sizeof(u64)];	/* read in words like any string */
};

struct lzw_workspace {
	struct lzw_lane lane[LZW_BATCH];
	struct lzw_strings strings;
};

void lzw_strings_init(struct lzw_strings *strings);

/* Steps that the lane can take for certain before its table is full. */
static inline u32 lzw_lane_room(const struct lzw_lane *lane)
{
	return LZW_CODES - (u16)lane->next;
}

/* Empties the table. With @next at 0, as at first, the slots may hold anything. */
void lzw_start_round(struct lzw_lane *lane);

/*
 * Advances each of @count lanes over its @data, from offset @from up to @to.
 * That is at least one byte, and no more than any lane's room.
 */
void lzw_parse(struct lzw_lane *lane, const u8 *const *data, unsigned int count,
	       u32 from, u32 to);

#endif
