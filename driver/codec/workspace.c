// SPDX-License-Identifier: GPL-2.0
/*
 * Encoding by the best of several codecs, and the memory that it takes. All of
 * that memory is allocated with the workspace, and what it held before never
 * shows in a result.
 */
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "driver/codec/ops.h"

struct codec_workspace {
	struct codec_context ctx;
	u32 max_block_bytes;
	u8 trials[];	/* CODEC_BATCH images, to try a codec without losing the best so far */
};

int codec_context_alloc(struct codec_context *ctx)
{
	ctx->large.memory = kvzalloc(ctx->large.bytes, GFP_KERNEL);
	ctx->small.memory = kvzalloc(ctx->small.bytes, GFP_KERNEL);
	if (ctx->large.memory && ctx->small.memory)
		return 0;
	codec_context_free(ctx);
	return -ENOMEM;
}

void codec_context_free(struct codec_context *ctx)
{
	kvfree(ctx->small.memory);
	kvfree(ctx->large.memory);
	ctx->small.memory = NULL;
	ctx->large.memory = NULL;
}

static size_t trial_offset(u32 block_bytes, unsigned int nr)
{
	return nr * (block_bytes + CODEC_SLACK);
}

static void reserve_all(struct codec_context *ctx, u32 block_bytes)
{
	unsigned int id, param;

	ctx->data_bytes = block_bytes;
	codec_noise_reserve(ctx);
	for (id = 0; id < CODEC_COUNT; id++)
		for (param = 0; param <= codec_ops(id)->param_max; param++)
			codec_ops(id)->reserve(ctx, param);
}

struct codec_workspace *codec_workspace_create(u32 block_bytes)
{
	struct codec_workspace *ws;
	u32 bytes;

	ws = kvzalloc(sizeof(*ws) + trial_offset(block_bytes, CODEC_BATCH), GFP_KERNEL);
	if (!ws)
		return NULL;

	/* A smaller block can need more, since zstd then chooses other parameters. */
	ws->max_block_bytes = block_bytes;
	for (bytes = SZ_4K; bytes <= block_bytes; bytes += SZ_2K)
		reserve_all(&ws->ctx, bytes);

	if (codec_context_alloc(&ws->ctx)) {
		kvfree(ws);
		return NULL;
	}
	return ws;
}

void codec_workspace_destroy(struct codec_workspace *ws)
{
	if (!ws)
		return;
	codec_context_free(&ws->ctx);
	kvfree(ws);
}

size_t codec_workspace_bytes(const struct codec_workspace *ws)
{
	return sizeof(*ws) + trial_offset(ws->max_block_bytes, CODEC_BATCH) +
	       ws->ctx.large.bytes + ws->ctx.small.bytes;
}

/* Gives each block this codec's image, where that is smaller than the one it has. */
static void try_codec(struct codec_workspace *ws, struct codec_choice choice,
		      struct codec_block *const *blocks, unsigned int count)
{
	const struct codec_ops *ops = codec_ops(choice.id);
	struct codec_block trials[CODEC_BATCH];
	u32 block_bytes = ws->ctx.data_bytes;
	unsigned int i;

	for (i = 0; i < count; i++) {
		trials[i].data = blocks[i]->data;
		trials[i].image = blocks[i]->codec == CODEC_NONE ?
			blocks[i]->image : ws->trials + trial_offset(block_bytes, i);
	}

	/*
	 * The limit is not lowered to the best size so far: the libraries give up
	 * some bytes short of it, which would lose close wins.
	 */
	if (ops->encode_batch)
		ops->encode_batch(&ws->ctx, trials, count, block_bytes - 1);
	else
		for (i = 0; i < count; i++)
			trials[i].image_bytes = ops->encode(&ws->ctx, choice.param, trials[i].data,
							    trials[i].image, block_bytes - 1);

	for (i = 0; i < count; i++) {
		if (!trials[i].image_bytes || trials[i].image_bytes >= blocks[i]->image_bytes)
			continue;
		if (trials[i].image != blocks[i]->image)
			memcpy(blocks[i]->image, trials[i].image, trials[i].image_bytes);
		blocks[i]->image_bytes = trials[i].image_bytes;
		blocks[i]->codec = choice.id;
	}
}

void codec_encode(struct codec_workspace *ws, const struct codec_list *list,
		  struct codec_block *blocks, unsigned int count, u32 block_bytes)
{
	bool only_none = list->count == 1 && list->choice[0].id == CODEC_NONE;
	/* The LZW core samples for noise itself, and faster. */
	bool only_lzw = list->count == 1 && list->choice[0].id == CODEC_LZW;
	struct codec_block *hopeful[CODEC_BATCH];
	unsigned int i, hopeful_count = 0;

	ws->ctx.data_bytes = block_bytes;
	for (i = 0; i < count; i++) {
		blocks[i].codec = CODEC_NONE;
		blocks[i].image_bytes = ws->ctx.data_bytes;
		if (only_lzw || (!only_none && !codec_is_noise(&ws->ctx, blocks[i].data)))
			hopeful[hopeful_count++] = &blocks[i];
	}
	for (i = 0; hopeful_count && i < list->count; i++)
		try_codec(ws, list->choice[i], hopeful, hopeful_count);
}

int codec_decode(struct codec_workspace *ws, unsigned int id, const u8 *image, u32 image_bytes,
		 u8 *data, u32 block_bytes)
{
	const struct codec_ops *ops = codec_ops(id);

	ws->ctx.data_bytes = block_bytes;
	return ops ? ops->decode(&ws->ctx, image, image_bytes, data) : -EBADMSG;
}
