// SPDX-License-Identifier: GPL-2.0
/* Each codec's stream: its format, its size beside its source's, and damage to it. */
#include <stdlib.h>
#include <string.h>

#include "codec_samples.h"
#include "test.h"

static const struct codec_ops *const all_ops[] = {
	&codec_none_ops, &codec_lzw_ops, &codec_lz1_ops, &codec_lz1_fixed_ops,
	&codec_difflz_ops, &codec_difflz_overrun_ops, &codec_lz4_ops, &codec_zstd_ops,
};

static u8 *data, *image;
static u32 data_bytes, image_bytes;

static void use_sample(enum sample_kind kind, u64 seed, u32 bytes)
{
	free(data);
	data = sample_alloc(bytes);
	data_bytes = bytes;
	sample_fill(kind, seed, data, bytes);
}

static void use_text(const char *text)
{
	use_sample(SAMPLE_ZEROS, 0, strlen(text));
	memcpy(data, text, data_bytes);
}

static void use_calgary(const char *name)
{
	free(data);
	data = sample_read_calgary(name, &data_bytes);
	if (!data)
		test_skip("no Calgary corpus at $CORPUS");
}

static int compare(const struct codec_ops *ops, const void *stream, u32 stream_bytes)
{
	return sample_compare(ops, stream, stream_bytes, data, data_bytes);
}

/* Encodes data[] into image[], checks that it comes back, and returns its length. */
static u32 round_trip(const struct codec_ops *ops, u8 param)
{
	free(image);
	image = sample_encode(ops, param, data, data_bytes, &image_bytes);
	if (!image || compare(ops, image, image_bytes))
		test_fail(__FILE__, __LINE__, "%s:%u, %u bytes", ops->name, param, data_bytes);
	return image_bytes;
}

static void every_short_length_round_trips(void)
{
	unsigned int i, bytes;

	for (bytes = 1; bytes <= 70; bytes++) {
		use_sample(bytes % SAMPLE_KINDS, bytes, bytes);
		for (i = 0; i < ARRAY_SIZE(all_ops); i++)
			round_trip(all_ops[i], 0);
	}
}

static void data_longer_than_every_window_round_trips(void)
{
	static const enum sample_kind kinds[] = { SAMPLE_NOISE, SAMPLE_ZEROS, SAMPLE_WORDS };
	unsigned int i, kind;

	for (kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
		use_sample(kinds[kind], 1, 140001);
		for (i = 0; i < ARRAY_SIZE(all_ops); i++)
			round_trip(all_ops[i], 0);
	}
}

static void an_encoder_keeps_to_its_limit(void)
{
	unsigned int i;
	u32 limit;

	use_sample(SAMPLE_WORDS, 1, 300);
	for (i = 0; i < ARRAY_SIZE(all_ops); i++) {
		struct codec_context ctx = { .data_bytes = data_bytes };
		u32 needed = round_trip(all_ops[i], 0), wrote = 0;

		all_ops[i]->reserve(&ctx, 0);
		CHECK_EQ(codec_context_alloc(&ctx), 0);
		for (limit = 0; limit < needed; limit++) {
			u8 *room = sample_alloc(limit + CODEC_SLACK);

			wrote |= all_ops[i]->encode(&ctx, 0, data, room, limit);
			free(room);
		}
		codec_context_free(&ctx);
		CHECK_EQ(wrote, 0);
	}
}

static void an_image_of_the_wrong_length_is_refused(void)
{
	unsigned int i;
	u32 bytes;

	use_sample(SAMPLE_WORDS, 2, 200);
	for (i = 0; i < ARRAY_SIZE(all_ops); i++) {
		const struct codec_ops *ops = all_ops[i];

		round_trip(ops, 0);
		memset(image + image_bytes, 0, 3);
		for (bytes = 0; bytes <= image_bytes + 3; bytes++)
			if (bytes != image_bytes && compare(ops, image, bytes) != -EBADMSG)
				test_fail(__FILE__, __LINE__, "%s took %u bytes of %u", ops->name,
					  bytes, image_bytes);
	}
}

static void an_image_of_another_block_size_is_refused(void)
{
	unsigned int i;

	use_sample(SAMPLE_WORDS, 3, 8192);
	for (i = 0; i < ARRAY_SIZE(all_ops); i++) {
		data_bytes = 6144;
		round_trip(all_ops[i], 0);
		data_bytes = 4096;
		CHECK_EQ(compare(all_ops[i], image, image_bytes), -EBADMSG);
		data_bytes = 8192;
		CHECK_EQ(compare(all_ops[i], image, image_bytes), -EBADMSG);
	}
}

static void lz1_gives_the_articles_tokens_in_both_formats(void)
{
	use_text("AAAAAAAABC");
	CHECK_EQ(round_trip(&codec_lz1_fixed_ops, 0), 9);
	CHECK(!memcmp(image, "\0\0A\27\0B\0\0C", 9));
	CHECK_EQ(round_trip(&codec_lz1_ops, 5), 10);
	CHECK(!memcmp(image, "\5\0\0A\46\0B\0\0C", 10));

	use_text("AAAAAAAA");
	CHECK_EQ(round_trip(&codec_lz1_fixed_ops, 0), 6);
	CHECK(!memcmp(image, "\0\0A\26\0A", 6));

	/* The article's first encoder can end on a distance with no length. */
	use_text("AA");
	CHECK_EQ(compare(&codec_lz1_fixed_ops, "\0\0A\20\0A", 6), 0);
}

static void lz1_refuses_a_bad_width_or_pointer(void)
{
	use_text("AAA");
	CHECK_EQ(compare(&codec_lz1_ops, "\4\0\0A\20\0A", 7), 0);
	CHECK_EQ(compare(&codec_lz1_ops, "\4\0\0A\40\0A", 7), -EBADMSG);
	CHECK_EQ(compare(&codec_lz1_ops, "\4\0\0A\21\0A", 7), -EBADMSG);
	CHECK_EQ(compare(&codec_lz1_ops, "\0\0\0A\1\0A", 7), -EBADMSG);
	use_text("A");
	CHECK_EQ(compare(&codec_lz1_ops, "\20\0\0A", 4), -EBADMSG);
}

/* The tokens that a scan of the whole window needs. */
static u32 scan_tokens(u32 window, u32 max_length)
{
	u32 pos, tokens = 0;

	for (pos = 0; pos < data_bytes; pos++, tokens++) {
		u32 room = min(max_length, data_bytes - pos), longest = 0, back, n;

		for (back = 1; back < window && back <= pos && longest < room; back++) {
			for (n = 0; n < room && data[pos + n] == data[pos + n - back]; n++)
				;
			longest = max(longest, n);
		}
		pos += longest;
	}
	return tokens;
}

static void check_against_scan(unsigned int width)
{
	CHECK_EQ(round_trip(&codec_lz1_ops, width), 1 + 3 * scan_tokens(65536 >> width, 1 << width));
}

static void lz1_is_as_small_as_a_full_scan_at_every_width(void)
{
	unsigned int kind, width;

	for (kind = 0; kind < SAMPLE_KINDS; kind++) {
		use_sample(kind, kind, 5000);
		for (width = 1; width <= 15; width++)
			check_against_scan(width);
		CHECK_EQ(round_trip(&codec_lz1_fixed_ops, 0), 3 * scan_tokens(4096, 15));
	}

	/* Past the end of the largest window, where the chains' ring wraps. */
	use_sample(SAMPLE_WORDS, 1, 70000);
	check_against_scan(1);
	check_against_scan(4);
}

static void lz1_is_as_small_as_a_full_scan_on_real_files(void)
{
	use_calgary("obj1");
	check_against_scan(2);
	use_calgary("progc");
	check_against_scan(3);
	check_against_scan(5);
}

static void lz1_picks_the_best_width(void)
{
	static const enum sample_kind kinds[] = { SAMPLE_ZEROS, SAMPLE_WORDS, SAMPLE_RECORDS };
	unsigned int kind, width;

	for (kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
		u32 best = U32_MAX;

		use_sample(kinds[kind], 1, 16384);
		for (width = 1; width <= 15; width++)
			best = min(best, round_trip(&codec_lz1_ops, width));
		CHECK_EQ(round_trip(&codec_lz1_ops, 0), best);
	}
}

static void check_against_fenwick(const struct codec_ops *ops)
{
	double sum = 0;
	unsigned int i;

	for (i = 0; i < CALGARY_FILES; i++) {
		const struct calgary_file *file = &calgary_files[i];
		double his = (ops == &codec_difflz_ops ? file->no_overrun : file->overrun) / 100.0;
		double ours;

		use_calgary(file->name);
		ours = 8.0 * (4 + round_trip(ops, 0)) / data_bytes;
		if (ours > his)
			test_fail(__FILE__, __LINE__, "%s: %.3f, not %.2f", file->name, ours, his);
		sum += ours;
	}
	CHECK(sum / CALGARY_FILES <= 3.20);
}

static void difflz_beats_the_paper_on_every_file(void)
{
	check_against_fenwick(&codec_difflz_ops);
}

static void difflz_overrun_beats_the_paper_on_every_file(void)
{
	check_against_fenwick(&codec_difflz_overrun_ops);
}

static void difflz_reaches_to_the_edge_of_its_16_kib_window(void)
{
	use_sample(SAMPLE_NOISE, 1, 2 * 16384);
	memcpy(data + 16383, data, 16383);
	CHECK(round_trip(&codec_difflz_ops, 0) < data_bytes * 2 / 3);
	use_sample(SAMPLE_NOISE, 1, 2 * 16384);
	memcpy(data + 16384, data, 16384);
	CHECK(round_trip(&codec_difflz_ops, 0) > data_bytes);
}

/* The models are part of the format: a change to one would strand what is on disk. */
static void difflz_reads_the_images_of_its_first_release(void)
{
	static const u8 plain[] = {
		0x90, 0xfe, 0x76, 0x32, 0x70, 0xd4, 0x17, 0x84, 0x68, 0x82, 0x98, 0xac, 0xe7, 0x96,
		0xb6, 0x06, 0x78, 0xf6, 0x1e, 0xae, 0xa0, 0x22, 0xd7, 0xfe, 0x92, 0xba, 0x2e, 0x72,
		0x24, 0x03, 0xd9, 0x79, 0x41, 0x9a, 0xc5, 0x28, 0xbc, 0x60, 0x0b, 0x82, 0xe8, 0x41,
		0xdf, 0xe1, 0x31, 0x0c, 0xb3, 0xaf, 0xeb, 0x20, 0x24, 0x45, 0x8d, 0x1b, 0xf5, 0x51,
		0x50, 0x03, 0xb9, 0x83, 0xee, 0x6c, 0x49, 0x3a, 0xe2, 0x21, 0x63, 0xd0, 0x24, 0x5e,
		0x0b, 0x11, 0xe9, 0xb2, 0x8f, 0x8e, 0x34, 0x70, 0x4e, 0x39, 0xce, 0x11, 0xbc, 0x1b,
		0x24, 0x96, 0x2e, 0x24, 0x0d, 0xd7, 0xdb, 0xd8,
	};
	static const u8 overrun[] = {
		0x90, 0xfe, 0x76, 0x32, 0x44, 0xb6, 0xbe, 0xab, 0x19, 0xb6, 0x05, 0x1f, 0xa9, 0xf2,
		0x3d, 0x7e, 0x7c, 0x21, 0x76, 0xc1, 0xa7, 0x6e, 0x67, 0x26, 0x9b, 0x1f, 0x60, 0x0e,
		0x49, 0x2d, 0x28, 0xa0, 0x54, 0x24, 0x69, 0x42, 0xc0, 0xab, 0x81, 0x53, 0xc3, 0x9a,
		0x3c, 0x8b, 0x5d, 0xf9, 0xdf, 0xea, 0x24, 0xb9, 0xc4, 0x8f, 0x94, 0x8b, 0x75, 0x1c,
		0xd8, 0x6b, 0x0e, 0xd2, 0xd1, 0x01, 0xb2, 0x16, 0xea, 0xb6, 0x2a, 0xbd, 0x4d, 0x30,
		0xd5, 0x10, 0x53, 0xa7, 0x76, 0xf1, 0xdc, 0x74, 0x0e, 0xea, 0xb1, 0xb4, 0x8f, 0x82,
		0x66, 0x0d, 0x29, 0xda, 0x70, 0x69, 0xe0, 0x2f, 0xd8, 0xfc, 0x3f, 0xe6,
	};

	use_sample(SAMPLE_ZEROS, 0, 1000);
	sample_fill(SAMPLE_WORDS, 1, data, 60);
	sample_fill(SAMPLE_WORDS, 1, data + 900, 100);
	CHECK_EQ(compare(&codec_difflz_ops, plain, sizeof(plain)), 0);
	CHECK_EQ(compare(&codec_difflz_overrun_ops, overrun, sizeof(overrun)), 0);
}

static void zstd_takes_one_frame_with_a_sane_window(void)
{
	/* Magic, descriptor, window, one raw block of "A"; then a skippable frame. */
	u8 frames[] = "\x28\xb5\x2f\xfd\0\0\x09\0\0A\x50\x2a\x4d\x18\0\0\0\0";
	unsigned int window_log;

	use_text("A");
	for (window_log = 10; window_log <= 41; window_log++) {
		frames[5] = (window_log - 10) << 3;
		CHECK_EQ(compare(&codec_zstd_ops, frames, 10), window_log <= 28 ? 0 : -EBADMSG);
	}
	frames[5] = 0;
	CHECK_EQ(compare(&codec_zstd_ops, frames, sizeof(frames) - 1), -EBADMSG);
}

int main(void)
{
	RUN(every_short_length_round_trips);
	RUN(data_longer_than_every_window_round_trips);
	RUN(an_encoder_keeps_to_its_limit);
	RUN(an_image_of_the_wrong_length_is_refused);
	RUN(an_image_of_another_block_size_is_refused);
	RUN(lz1_gives_the_articles_tokens_in_both_formats);
	RUN(lz1_refuses_a_bad_width_or_pointer);
	RUN(lz1_is_as_small_as_a_full_scan_at_every_width);
	RUN(lz1_is_as_small_as_a_full_scan_on_real_files);
	RUN(lz1_picks_the_best_width);
	RUN(difflz_beats_the_paper_on_every_file);
	RUN(difflz_overrun_beats_the_paper_on_every_file);
	RUN(difflz_reaches_to_the_edge_of_its_16_kib_window);
	RUN(difflz_reads_the_images_of_its_first_release);
	RUN(zstd_takes_one_frame_with_a_sane_window);
	return test_status();
}
