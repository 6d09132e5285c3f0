// SPDX-License-Identifier: GPL-2.0
/*
 * libFuzzer on the codec named by $FUZZ_CODEC. An input is the data's size less
 * one, in two bytes, then an image. Now and then the image also serves as data
 * for a round trip. With $FUZZ_SEEDS, good images are first written there.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "compat.h"
#include "tests/fuzz/libfuzzer.h"
#include "tests/unit/codec_samples.h"

#define HEADER_BYTES	2
#define DATA_MAX	SZ_64K

static const struct codec_ops *ops;
static struct codec_context ctx = { .data_bytes = DATA_MAX };

static void write_seed(const char *folder, enum sample_kind kind, u32 bytes)
{
	u8 *data = sample_alloc(bytes), *image, header[HEADER_BYTES];
	char path[PATH_MAX];
	u32 image_bytes;
	FILE *file;

	sample_fill(kind, bytes, data, bytes);
	image = sample_encode(ops, 0, data, bytes, &image_bytes);
	put_unaligned_le16(bytes - 1, header);
	snprintf(path, sizeof(path), "%s/seed-%u-%u", folder, kind, bytes);
	file = fopen(path, "wb");
	if (!image || !file || !fwrite(header, sizeof(header), 1, file) ||
	    !fwrite(image, image_bytes, 1, file) || fclose(file))
		abort();
	free(image);
	free(data);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	const char *name = getenv("FUZZ_CODEC") ?: "", *seeds = getenv("FUZZ_SEEDS");
	unsigned int i;

	for (i = 0; !ops && i <= CODEC_COUNT; i++) {
		const struct codec_ops *candidate = codec_ops(i) ?: &codec_lz1_fixed_ops;

		if (!strcmp(candidate->name, name))
			ops = candidate;
	}
	if (!ops) {
		fprintf(stderr, "set FUZZ_CODEC to the name of a codec\n");
		exit(EXIT_FAILURE);
	}

	for (i = 0; i <= ops->param_max; i++)
		ops->reserve(&ctx, i);
	if (codec_context_alloc(&ctx))
		abort();

	for (i = 0; seeds && i < SAMPLE_KINDS; i++) {
		write_seed(seeds, i, 40);
		write_seed(seeds, i, 400);
		write_seed(seeds, i, 6144);
	}
	return 0;
}

/* Aborts if @expected is given and is not the result. */
static void decode(const u8 *image, u32 image_bytes, const u8 *expected)
{
	u8 *copy = sample_alloc(image_bytes + CODEC_SLACK);
	u8 *data = sample_alloc(ctx.data_bytes + CODEC_SLACK);
	int err;

	memcpy(copy, image, image_bytes);
	memset(copy + image_bytes, 0xff, CODEC_SLACK);
	err = ops->decode(&ctx, copy, image_bytes, data);
	if (expected ? err || memcmp(data, expected, ctx.data_bytes) : err && err != -EBADMSG)
		abort();
	free(data);
	free(copy);
}

static void round_trip(const u8 *data, u32 bytes, u8 param)
{
	u8 *image = sample_alloc(codec_bound(bytes) + CODEC_SLACK);

	/* An encoder's state holds for one size of data. */
	ctx.data_bytes = bytes;
	codec_arena_borrow(&ctx.large);
	decode(image, ops->encode(&ctx, param, data, image, codec_bound(bytes)), data);
	free(image);
}

int LLVMFuzzerTestOneInput(const u8 *input, size_t input_bytes)
{
	u32 image_bytes = input_bytes - HEADER_BYTES;

	if (input_bytes < HEADER_BYTES || image_bytes > DATA_MAX)
		return 0;

	ctx.data_bytes = get_unaligned_le16(input) + 1;
	decode(input + HEADER_BYTES, image_bytes, NULL);
	if (image_bytes && input[0] % 16 == 0)
		round_trip(input + HEADER_BYTES, image_bytes, input[1] % (ops->param_max + 1));
	return 0;
}
