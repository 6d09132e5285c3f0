/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The table of codecs. Only codec_workspace_create() allocates or sleeps.
 * Nothing here locks: a workspace serves one caller at a time.
 */
#ifndef DM_LZW_CODEC_H
#define DM_LZW_CODEC_H

#include <linux/compiler.h>
#include <linux/types.h>

/* These numbers are stored on disk. */
enum codec_id {
	CODEC_NONE		= 0,
	CODEC_LZW		= 1,
	CODEC_LZ1		= 2,
	CODEC_DIFFLZ		= 3,
	CODEC_DIFFLZ_OVERRUN	= 4,
	CODEC_LZ4		= 5,
	CODEC_ZSTD		= 6,
	CODEC_COUNT
};

#define CODEC_LIST_MAX		8
#define CODEC_LIST_TEXT_MAX	128	/* a formatted list and its NUL */
#define CODEC_BATCH		4	/* blocks that are best encoded together */
#define CODEC_SLACK		32	/* see codec_decode() and struct codec_block */

/* Stored on disk as it is. A @param of 0 is the codec's default. */
struct codec_choice {
	u8 id;
	u8 param;
};

/* The codecs to try on each block; the smallest image wins. */
struct codec_list {
	u8 count;
	struct codec_choice choice[CODEC_LIST_MAX];
};

/* One block to encode. */
struct codec_block {
	const u8 *data;		/* block_bytes */
	u8 *image;		/* room for block_bytes + CODEC_SLACK */
	u32 image_bytes;	/* result: below block_bytes, unless @codec is CODEC_NONE */
	u8 codec;		/* result: with CODEC_NONE, store @data; @image is undefined */
};

struct codec_workspace;

/* NULL for an unknown number. */
const char *codec_name(unsigned int id);

/* Reads "lzw,zstd:9". On failure returns -EINVAL, with the cause in @why. */
int __must_check codec_list_parse(struct codec_list *list, const char *text,
				  char *why, size_t why_bytes);
/* The same for a list that may be empty, which is written "off". */
int __must_check codec_option_parse(struct codec_list *list, const char *text,
				    char *why, size_t why_bytes);
void codec_list_format(const struct codec_list *list, char text[CODEC_LIST_TEXT_MAX]);

/* Checks a list that came from the disk. Fails as codec_list_parse() does. */
int __must_check codec_list_check(const struct codec_list *list, char *why, size_t why_bytes);

/*
 * Encodes blocks of up to @block_bytes with any list, and decodes blocks of any size.
 * A block is a multiple of 2 KiB, from 4 to 128 KiB. NULL if memory is short.
 */
struct codec_workspace *codec_workspace_create(u32 block_bytes);
void codec_workspace_destroy(struct codec_workspace *ws);
size_t codec_workspace_bytes(const struct codec_workspace *ws);

/* Encodes 1 to CODEC_BATCH blocks. A block's image does not depend on its company. */
void codec_encode(struct codec_workspace *ws, const struct codec_list *list,
		  struct codec_block *blocks, unsigned int count, u32 block_bytes);

/*
 * Decodes exactly @block_bytes into @data, or returns -EBADMSG. Safe on any
 * input. It may read CODEC_SLACK bytes past @image's end, and read and write
 * as many past @data's.
 */
int __must_check codec_decode(struct codec_workspace *ws, unsigned int id,
			      const u8 *image, u32 image_bytes, u8 *data, u32 block_bytes);

#endif
