/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What each codec provides. The store sees none of this; the tool's filter
 * uses it to treat a whole file as one block.
 */
#ifndef DM_LZW_CODEC_OPS_H
#define DM_LZW_CODEC_OPS_H

#include <linux/kernel.h>
#include <linux/sizes.h>

#include "driver/codec/codec.h"

#define CODEC_MAX_BYTES		SZ_256M	/* of data in one call */

/* Memory that codecs take turns at. */
struct codec_arena {
	void *memory;
	size_t bytes;
	u32 owner;	/* whose state @memory holds */
	void *state;	/* the owner's handle on it */
	u32 state_bytes;	/* the size of data that it was made for, if that matters */
};

/*
 * The memory for coding data of some size. Changing an arena's owner costs the
 * newcomer its set-up, so the two are shared out to keep usual pairs apart: LZW
 * and LZ4 when writing, LZW and zstd when reading.
 */
struct codec_context {
	u32 data_bytes;			/* 1 to CODEC_MAX_BYTES */
	struct codec_arena large;	/* LZW, and zstd's encoder */
	struct codec_arena small;	/* all else */
};

struct codec_ops {
	const char *name;
	const char *param_name;		/* NULL if it takes none */
	u8 param_max;

	/* Grows @ctx's arenas, before they are allocated, to encode and decode. */
	void (*reserve)(struct codec_context *ctx, u8 param);

	/*
	 * Returns the image's length, or 0 if it gave up or would pass @limit.
	 * @image has room for @limit + CODEC_SLACK.
	 */
	u32 (*encode)(struct codec_context *ctx, u8 param, const u8 *data, u8 *image, u32 limit);

	/* Optional: as encode() on each block, but faster. Sets only image_bytes. */
	void (*encode_batch)(struct codec_context *ctx, struct codec_block *blocks,
			     unsigned int count, u32 limit);

	/* As codec_decode(). */
	int (*decode)(struct codec_context *ctx, const u8 *image, u32 image_bytes, u8 *data);
};

extern const struct codec_ops codec_none_ops;
extern const struct codec_ops codec_lzw_ops;
extern const struct codec_ops codec_lz1_ops;
extern const struct codec_ops codec_difflz_ops;
extern const struct codec_ops codec_difflz_overrun_ops;
extern const struct codec_ops codec_lz4_ops;
extern const struct codec_ops codec_zstd_ops;

/* LZ1's first file format. It has no number, since no volume holds it. */
extern const struct codec_ops codec_lz1_fixed_ops;

/* NULL for an unknown number. */
const struct codec_ops *codec_ops(unsigned int id);

/* Allocates what has been reserved, or returns -ENOMEM. Sleeps. */
int __must_check codec_context_alloc(struct codec_context *ctx);
void codec_context_free(struct codec_context *ctx);

/* A limit at which no encoder gives up: LZ1 can spend three bytes on one. */
static inline u32 codec_bound(u32 data_bytes)
{
	return 3 * data_bytes + 64;
}

static inline void codec_arena_reserve(struct codec_arena *arena, size_t bytes)
{
	arena->bytes = max(arena->bytes, bytes);
}

/* Call before each use. True if the state from the caller's last use is gone. */
static inline bool codec_arena_claim(struct codec_arena *arena, enum codec_id id, u8 param)
{
	u32 previous = arena->owner;

	arena->owner = id << 8 | param;
	return arena->owner != previous;
}

/* For a user that keeps nothing between calls. */
static inline void *codec_arena_borrow(struct codec_arena *arena)
{
	codec_arena_claim(arena, CODEC_NONE, 0);
	return arena->memory;
}

/* The quick test for data that no codec will shrink; in noise.c. */
void codec_noise_reserve(struct codec_context *ctx);
bool codec_is_noise(struct codec_context *ctx, const u8 *data);

#endif
