/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the encoder and the decoder share: the stream's constants, and the
 * workspace. A stream is a series of rounds. Each starts with a table of the
 * 256 single bytes, and ends when the table is full.
 */
#ifndef DM_LZW_LZW_INTERNAL_H
#define DM_LZW_LZW_INTERNAL_H

#include "lzw/lzw.h"

#define LZW_MIN_WIDTH	8
#define LZW_MAX_WIDTH	12
#define LZW_LITERALS	(1U << LZW_MIN_WIDTH)
#define LZW_CODES	(1U << LZW_MAX_WIDTH)

/* So many codes fit in a 64-bit word that is up to 7 bits out of step. */
#define LZW_WORD_CODES	4

#define LZW_SLOTS	32768

/* The encoder's table for one block of a batch. encode.c explains the slots. */
struct lzw_table {
	u32 slot[LZW_SLOTS];
	/* At each number, the code that was put out when that string was added. */
	u16 code[LZW_CODES];
	u32 generation;
} __aligned(8);

struct lzw_workspace {
	struct lzw_table table[LZW_BATCH];
	/* Where each string first stands in the round's output. 0 for the literals. */
	u32 start[LZW_CODES + 1];
};

#endif
