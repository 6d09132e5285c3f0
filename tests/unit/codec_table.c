// SPDX-License-Identifier: GPL-2.0
/* The codecs as the store sees them: lists, blocks, the best of several, and noise. */
#include <stdlib.h>
#include <string.h>

#include "codec_samples.h"
#include "test.h"

#define BLOCK_BYTES	6144
#define EVERY_CODEC	"lzw,lz1,difflz,difflz-overrun,lz4,zstd"

static const u32 block_sizes[] = { 4096, 6144, 8192, 12288, 16384, 32768, 65536 };
static const char *const each_codec[] = { "lzw", "lz1", "difflz", "difflz-overrun", "lz4", "zstd" };

static char why[200];
static struct codec_workspace *ws;
static u32 block_bytes;
static u8 *data, *image, *decoded;

static void use_block_size(u32 bytes)
{
	codec_workspace_destroy(ws);
	free(data);
	free(image);
	free(decoded);
	block_bytes = bytes;
	ws = codec_workspace_create(bytes);
	data = sample_alloc(bytes);
	image = sample_alloc(bytes + CODEC_SLACK);
	decoded = sample_alloc(bytes + CODEC_SLACK);
	CHECK(ws);
}

static struct codec_list list_of(const char *text)
{
	struct codec_list list;

	CHECK_EQ(codec_list_parse(&list, text, why, sizeof(why)), 0);
	return list;
}

/* Encodes data[] into image[], and checks that it comes back. */
static struct codec_block round_trip(const char *text)
{
	struct codec_block block = { .data = data, .image = image };
	struct codec_list list = list_of(text);

	codec_encode(ws, &list, &block, 1, block_bytes);
	CHECK(block.codec == CODEC_NONE ? block.image_bytes == block_bytes :
					  block.image_bytes < block_bytes);
	memset(decoded, 0x5a, block_bytes);
	CHECK_EQ(codec_decode(ws, block.codec, block.codec == CODEC_NONE ? data : image,
			      block.image_bytes, decoded, block_bytes), 0);
	CHECK(!memcmp(decoded, data, block_bytes));
	return block;
}

static void a_list_is_formatted_as_it_was_typed(void)
{
	static const char *const lists[] = {
		"none", "lzw", "lz1:15,lz1:1", "zstd:19,lz4", EVERY_CODEC,
	};
	struct codec_list list;
	char text[CODEC_LIST_TEXT_MAX];
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(lists); i++) {
		list = list_of(lists[i]);
		CHECK_EQ(codec_list_check(&list, why, sizeof(why)), 0);
		codec_list_format(&list, text);
		CHECK(!strcmp(text, lists[i]));
	}

	list.count = CODEC_LIST_MAX;
	for (i = 0; i < CODEC_LIST_MAX; i++)
		list.choice[i] = (struct codec_choice){ .id = CODEC_DIFFLZ_OVERRUN };
	codec_list_format(&list, text);
	CHECK_EQ(list_of(text).count, CODEC_LIST_MAX);
}

static void a_bad_list_is_refused_with_its_cause(void)
{
	static const char *const cases[][2] = {
		{ "", "unknown codec \"\"" },
		{ "lzw,", "unknown codec \"\"" },
		{ "lzw,gzip:9", "unknown codec \"gzip\"; use lzw, lz1, " },
		{ "lz", "unknown codec \"lz\"" },
		{ "a\n\033%s", "unknown codec \"a??%s\"" },
		{ "lzw:1", "lzw takes no parameter" },
		{ "lz1:16", "width of codec lz1 must be from 1 to 15" },
		{ "lz1:fixed", "from 1 to 15" },
		{ "zstd:", "level of codec zstd must be from 1 to 19" },
		{ "zstd:0", "from 1 to 19" },
		{ "zstd:20", "from 1 to 19" },
		{ "zstd:-1", "from 1 to 19" },
		{ "zstd:3x", "from 1 to 19" },
		{ "zstd:3:3", "from 1 to 19" },
		{ "zstd:4294967299", "from 1 to 19" },
		{ EVERY_CODEC ",none,lz1:3,zstd:9", "from 1 to 8 codecs" },
	};
	struct codec_list list = list_of("lz4");
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(cases); i++) {
		char tiny[8];

		CHECK_EQ(codec_list_parse(&list, cases[i][0], tiny, sizeof(tiny)), -EINVAL);
		CHECK_EQ(codec_list_parse(&list, cases[i][0], why, sizeof(why)), -EINVAL);
		if (!strstr(why, cases[i][1]))
			test_fail(__FILE__, __LINE__, "case %u: %s", i, why);
	}
	CHECK(list.count == 1 && list.choice[0].id == CODEC_LZ4);
}

static void a_bad_list_or_number_from_the_disk_is_refused(void)
{
	static const struct codec_list lists[] = {
		{ .count = 0 },
		{ .count = CODEC_LIST_MAX + 1 },
		{ 2, { { CODEC_LZW, 0 }, { CODEC_COUNT, 0 } } },
		{ 1, { { CODEC_LZ4, 1 } } },
		{ 1, { { CODEC_LZ1, 16 } } },
		{ 1, { { CODEC_ZSTD, 20 } } },
	};
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(lists); i++)
		CHECK_EQ(codec_list_check(&lists[i], why, sizeof(why)), -EINVAL);
	use_block_size(BLOCK_BYTES);
	CHECK(!codec_name(CODEC_COUNT));
	CHECK_EQ(codec_decode(ws, CODEC_COUNT, image, 100, decoded, block_bytes), -EBADMSG);
}

static void every_codec_round_trips_every_block_size(void)
{
	unsigned int size, kind, i;

	for (size = 0; size < ARRAY_SIZE(block_sizes); size++) {
		use_block_size(block_sizes[size]);
		for (kind = 0; kind < SAMPLE_KINDS; kind++) {
			sample_fill(kind, size, data, block_bytes);
			CHECK_EQ(round_trip("none").codec, CODEC_NONE);
			for (i = 0; i < ARRAY_SIZE(each_codec); i++) {
				u8 codec = round_trip(each_codec[i]).codec;

				if (kind != SAMPLE_NOISE && kind != SAMPLE_PERIODIC &&
				    kind != SAMPLE_HALF_NOISE)
					CHECK(!strcmp(codec_name(codec), each_codec[i]));
			}
		}
	}
}

static void every_zstd_level_works_at_every_block_size(void)
{
	unsigned int size, level;
	char text[16];

	for (size = 0; size < ARRAY_SIZE(block_sizes); size++) {
		use_block_size(block_sizes[size]);
		sample_fill(SAMPLE_WORDS, size, data, block_bytes);
		for (level = 1; level <= 19; level++) {
			snprintf(text, sizeof(text), "zstd:%u", level);
			CHECK_EQ(round_trip(text).codec, CODEC_ZSTD);
		}
		CHECK(round_trip("zstd:19").image_bytes < round_trip("zstd:1").image_bytes);
	}
}

/* Some versions of the library object to an oversized context after 128 uses. */
static void a_zstd_context_does_not_wear_out(void)
{
	unsigned int i;

	use_block_size(BLOCK_BYTES);
	sample_fill(SAMPLE_WORDS, 1, data, block_bytes);
	for (i = 0; i < 300; i++)
		CHECK_EQ(round_trip("zstd:1").codec, CODEC_ZSTD);
}

static void the_smallest_image_wins(void)
{
	unsigned int seed, i, winners = 0;

	use_block_size(BLOCK_BYTES);
	for (seed = 0; seed < 3 * SAMPLE_KINDS; seed++) {
		struct codec_block best = { .image_bytes = block_bytes }, got;

		sample_fill(seed % SAMPLE_KINDS, seed, data, block_bytes);
		for (i = 0; i < ARRAY_SIZE(each_codec); i++) {
			got = round_trip(each_codec[i]);
			if (got.image_bytes < best.image_bytes)
				best = got;
		}
		got = round_trip("none," EVERY_CODEC);
		CHECK_EQ(got.image_bytes, best.image_bytes);
		CHECK_EQ(got.codec, best.codec);
		winners |= 1U << got.codec;
	}
	CHECK(__builtin_popcount(winners) >= 3);
}

static void an_image_depends_on_neither_company_nor_history(void)
{
	static const char *const lists[] = {
		"lzw", "zstd:1", "lzw,lz4", "zstd:12,lzw", "lz4,lz1:4", "difflz,zstd:5",
	};
	static u8 datas[CODEC_BATCH][BLOCK_BYTES], images[CODEC_BATCH][BLOCK_BYTES + CODEC_SLACK];
	static struct codec_workspace *used;
	struct codec_block blocks[CODEC_BATCH], alone;
	unsigned int round, count, i;
	u64 seed = 1;

	used = codec_workspace_create(BLOCK_BYTES);
	for (round = 0; round < 60; round++) {
		const char *text = lists[test_random(&seed) % ARRAY_SIZE(lists)];
		struct codec_list list = list_of(text);

		count = 1 + test_random(&seed) % CODEC_BATCH;
		for (i = 0; i < count; i++) {
			enum sample_kind kind = test_random(&seed) % SAMPLE_KINDS;

			sample_fill(kind, seed, datas[i], BLOCK_BYTES);
			blocks[i] = (struct codec_block){ .data = datas[i], .image = images[i] };
		}
		codec_encode(used, &list, blocks, count, BLOCK_BYTES);

		for (i = 0; i < count; i++) {
			use_block_size(BLOCK_BYTES);
			memcpy(data, datas[i], BLOCK_BYTES);
			alone = round_trip(text);
			CHECK_EQ(blocks[i].codec, alone.codec);
			CHECK_EQ(blocks[i].image_bytes, alone.image_bytes);
			if (alone.codec == CODEC_NONE)
				continue;
			CHECK(!memcmp(images[i], image, alone.image_bytes));
			CHECK_EQ(codec_decode(used, alone.codec, image, alone.image_bytes, decoded,
					      BLOCK_BYTES), 0);
			CHECK(!memcmp(decoded, data, BLOCK_BYTES));
		}
	}
	codec_workspace_destroy(used);
}

static bool is_noise(void)
{
	struct codec_context ctx = { .data_bytes = block_bytes };
	bool noise;

	codec_noise_reserve(&ctx);
	CHECK_EQ(codec_context_alloc(&ctx), 0);
	noise = codec_is_noise(&ctx, data);
	codec_context_free(&ctx);
	return noise;
}

static void noise_is_skipped(void)
{
	unsigned int size, seed, skipped;

	for (size = 0; size < ARRAY_SIZE(block_sizes); size++) {
		use_block_size(block_sizes[size]);
		for (seed = 0, skipped = 0; seed < 100; seed++) {
			sample_fill(SAMPLE_NOISE, seed, data, block_bytes);
			skipped += is_noise();
		}
		CHECK(skipped >= 97);
	}
}

static void noise_that_repeats_is_not_skipped_at_any_distance(void)
{
	u32 period, i;

	use_block_size(BLOCK_BYTES);
	for (period = 1; period <= BLOCK_BYTES - 1024; period++) {
		sample_fill(SAMPLE_NOISE, period, data, period);
		for (i = period; i < BLOCK_BYTES; i++)
			data[i] = data[i - period];
		if (is_noise())
			test_fail(__FILE__, __LINE__, "period %u", period);
	}
}

static void noise_with_a_compressible_part_is_not_skipped(void)
{
	u32 at, i;

	use_block_size(BLOCK_BYTES);
	for (at = 0; at <= BLOCK_BYTES - 768; at += 61) {
		sample_fill(SAMPLE_NOISE, at, data, BLOCK_BYTES);
		memset(data + at, 0, 40);
		CHECK(!is_noise());
		sample_fill(SAMPLE_WORDS, at, data + at, 768);
		CHECK(!is_noise());
	}

	/* No repeats, but an entropy coder gains: 7-bit bytes, and floats' exponents. */
	sample_fill(SAMPLE_NOISE, 1, data, BLOCK_BYTES);
	for (i = 0; i < BLOCK_BYTES; i++)
		data[i] &= 0x7f;
	CHECK_EQ(round_trip("zstd").codec, CODEC_ZSTD);
	sample_fill(SAMPLE_NOISE, 2, data, BLOCK_BYTES);
	for (i = 7; i < BLOCK_BYTES; i += 8)
		data[i] = 0x40;
	CHECK_EQ(round_trip("zstd").codec, CODEC_ZSTD);

	sample_fill(SAMPLE_HALF_NOISE, 3, data, BLOCK_BYTES);
	for (i = 0; i < ARRAY_SIZE(each_codec); i++)
		if (strcmp(each_codec[i], "lz1"))
			CHECK(round_trip(each_codec[i]).image_bytes < BLOCK_BYTES * 3 / 4);
}

static void a_workspace_at_the_default_block_size_is_under_1_mib(void)
{
	use_block_size(BLOCK_BYTES);
	CHECK(codec_workspace_bytes(ws) < SZ_1M);
}

int main(void)
{
	RUN(a_list_is_formatted_as_it_was_typed);
	RUN(a_bad_list_is_refused_with_its_cause);
	RUN(a_bad_list_or_number_from_the_disk_is_refused);
	RUN(every_codec_round_trips_every_block_size);
	RUN(every_zstd_level_works_at_every_block_size);
	RUN(a_zstd_context_does_not_wear_out);
	RUN(the_smallest_image_wins);
	RUN(an_image_depends_on_neither_company_nor_history);
	RUN(noise_is_skipped);
	RUN(noise_that_repeats_is_not_skipped_at_any_distance);
	RUN(noise_with_a_compressible_part_is_not_skipped);
	RUN(a_workspace_at_the_default_block_size_is_under_1_mib);
	return test_status();
}
