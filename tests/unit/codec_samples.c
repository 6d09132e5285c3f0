// SPDX-License-Identifier: GPL-2.0
/* Data for the codecs' tests, fuzzer and benchmark, and coding of whole buffers. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "codec_samples.h"
#include "test.h"

const struct calgary_file calgary_files[CALGARY_FILES] = {
	{ "bib", 322, 322 },	{ "book1", 388, 413 },	{ "book2", 327, 347 },
	{ "geo", 636, 534 },	{ "news", 378, 383 },	{ "obj1", 483, 448 },
	{ "obj2", 317, 292 },	{ "paper1", 329, 347 },	{ "paper2", 342, 367 },
	{ "pic", 116, 102 },	{ "progc", 319, 334 },	{ "progl", 215, 223 },
	{ "progp", 215, 231 },	{ "trans", 213, 214 },
};

/* Words of a small alphabet, the low-numbered ones far commoner. */
static void fill_words(u64 *seed, u8 *data, u32 bytes)
{
	u32 pos = 0;

	while (pos < bytes) {
		u64 word = test_random(seed) % 900;
		u32 letters;

		word = test_random(seed) % (word + 1);
		for (letters = 2 + word % 7; letters && pos < bytes; letters--)
			data[pos++] = "etaoinshrdlu"[test_random(&word) % 12];
		if (pos < bytes)
			data[pos++] = ' ';
	}
}

void sample_fill(enum sample_kind kind, u64 seed, u8 *data, u32 bytes)
{
	u32 i, period = 1 + test_random(&seed) % (bytes / 2 + 1);

	if (kind == SAMPLE_WORDS) {
		fill_words(&seed, data, bytes);
		return;
	}
	for (i = 0; i < bytes; i++) {
		data[i] = test_random(&seed);
		if (kind == SAMPLE_ZEROS || (kind == SAMPLE_HALF_NOISE && i >= bytes / 2))
			data[i] = 0;
		else if (kind == SAMPLE_TWO_SYMBOLS)
			data[i] &= 1;
		else if (kind == SAMPLE_PERIODIC && i >= period)
			data[i] = data[i - period];
		else if (kind == SAMPLE_RECORDS && i >= 96 && i % 96 > 2)
			data[i] = data[i - 96];
	}
}

void *sample_alloc(size_t bytes)
{
	void *memory = malloc(bytes ?: 1);

	if (!memory)
		abort();
	return memory;
}

u8 *sample_read(const char *path, u32 *bytes)
{
	FILE *file = fopen(path, "rb");
	u8 *data = NULL;
	struct stat st;

	if (!file)
		return NULL;
	if (!fstat(fileno(file), &st) && st.st_size <= CODEC_MAX_BYTES) {
		data = sample_alloc(st.st_size);
		*bytes = fread(data, 1, st.st_size, file);
	}
	fclose(file);
	return data;
}

u8 *sample_read_calgary(const char *name, u32 *bytes)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", getenv("CORPUS") ?: "../shared/corpus/calgary", name);
	return sample_read(path, bytes);
}

static void make_context(struct codec_context *ctx, const struct codec_ops *ops, u8 param)
{
	ops->reserve(ctx, param);
	if (codec_context_alloc(ctx))
		abort();
}

u8 *sample_encode(const struct codec_ops *ops, u8 param, const u8 *data, u32 data_bytes,
		  u32 *image_bytes)
{
	struct codec_context ctx = { .data_bytes = data_bytes };
	u8 *image = sample_alloc(codec_bound(data_bytes) + CODEC_SLACK);

	make_context(&ctx, ops, param);
	*image_bytes = ops->encode(&ctx, param, data, image, codec_bound(data_bytes));
	codec_context_free(&ctx);
	if (*image_bytes)
		return image;
	free(image);
	return NULL;
}

int sample_compare(const struct codec_ops *ops, const u8 *image, u32 image_bytes,
		   const u8 *data, u32 data_bytes)
{
	struct codec_context ctx = { .data_bytes = data_bytes };
	u8 *copy = sample_alloc(image_bytes + CODEC_SLACK);
	u8 *decoded = sample_alloc(data_bytes + CODEC_SLACK);
	int ret;

	memcpy(copy, image, image_bytes);
	memset(copy + image_bytes, 0xa5, CODEC_SLACK);
	make_context(&ctx, ops, 0);
	ret = ops->decode(&ctx, copy, image_bytes, decoded) ?: !!memcmp(decoded, data, data_bytes);
	codec_context_free(&ctx);
	free(decoded);
	free(copy);
	return ret;
}
