// SPDX-License-Identifier: GPL-2.0
/*
 * The LZW core, against Welch's paper, ncompress, and a plain reader written
 * from docs/lzw.md. Every buffer has exactly the size that lzw.h asks for, so
 * that ASan sees one byte too many.
 */
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <linux/kernel.h>

#include "lzw/lzw.h"
#include "test.h"

#define BLOCK_BYTES	6144
#define ROUND_CODES	3840

enum kind { ZEROS, NOISE, TEXT, FEW_BYTES, RUNS, PERIODIC, NOISE_THEN_ZEROS, KINDS };

struct buffer {
	u8 *bytes;
	u32 size;
};

static struct lzw_workspace *ws;
static u64 seed;

static u32 below(u32 bound)
{
	return test_random(&seed) % bound;
}

static void *allocate(size_t bytes)
{
	void *memory = malloc(bytes ?: 1);

	CHECK(memory);
	return memory;
}

static void fill_text(u8 *data, u32 size)
{
	static const char *const words[] = {
		"the ", "a ", "block ", "of ", "disk ", "is ", "written ", "once, ", "and ",
		"read ", "often.\n", "table ", "string ", "code ", "which ", "never ",
	};
	const char *word = "";
	u32 i;

	for (i = 0; i < size; i++) {
		if (!*word)
			word = words[below(ARRAY_SIZE(words))];
		data[i] = *word++;
	}
}

static void fill(u8 *data, u32 size, enum kind kind)
{
	u32 period = 1 + below(300), i;

	for (i = 0; i < size; i++) {
		data[i] = below(256);
		if (kind == ZEROS || (kind == NOISE_THEN_ZEROS && i >= size / 2))
			data[i] = 0;
		else if (kind == FEW_BYTES)
			data[i] = 254 + data[i] % 3;
		else if (kind == RUNS && i && below(period))
			data[i] = data[i - 1];
		else if (kind == PERIODIC && i >= period)
			data[i] = data[i - period];
	}
	if (kind == TEXT)
		fill_text(data, size);
}

static struct buffer generate(u32 size, enum kind kind)
{
	struct buffer data = { allocate(size), size };

	fill(data.bytes, size, kind);
	return data;
}

static struct buffer encode(struct buffer data, u32 limit_bytes)
{
	struct lzw_block block = { data.bytes, allocate(limit_bytes + LZW_SLACK), ~0U };

	lzw_encode(ws, &block, 1, data.size, limit_bytes);
	CHECK(block.stream_bytes <= limit_bytes);
	return (struct buffer) { block.stream, block.stream_bytes };
}

static u32 encoded_size(struct buffer data, u32 limit_bytes)
{
	struct buffer stream = encode(data, limit_bytes);

	free(stream.bytes);
	return stream.size;
}

/* Returns the data, or NULL if the stream was refused. */
static u8 *decode(struct buffer stream, u32 size)
{
	u8 *copy = allocate(stream.size + LZW_SLACK), *data = allocate(size + LZW_SLACK);
	int err;

	memcpy(copy, stream.bytes, stream.size);
	fill(copy + stream.size, LZW_SLACK, NOISE);
	err = lzw_decode(ws, copy, stream.size, data, size);
	free(copy);
	if (!err)
		return data;
	CHECK_EQ(err, -EBADMSG);
	free(data);
	return NULL;
}

static void check_decodes_to(struct buffer stream, struct buffer data)
{
	u8 *back = decode(stream, data.size);

	CHECK(back && !memcmp(back, data.bytes, data.size));
	free(back);
}

static void check_round_trip(u32 size, enum kind kind)
{
	struct buffer data = generate(size, kind), stream = encode(data, lzw_bound(size));

	check_decodes_to(stream, data);
	free(stream.bytes);
	free(data.bytes);
}

/* Past the end it reads zeros. */
static u32 read_bits(struct buffer stream, u64 *bit, u32 count)
{
	u32 value = 0;

	for (; count--; ++*bit) {
		value *= 2;
		if (*bit / 8 < stream.size)
			value += stream.bytes[*bit / 8] >> (7 - *bit % 8) & 1;
	}
	return value;
}

static u32 long_width(u32 index)
{
	return 32 - __builtin_clz(256 + index % ROUND_CODES);
}

static u32 read_code(struct buffer stream, u64 *bit, u32 index)
{
	u32 shorts = (1U << long_width(index)) - (256 + index % ROUND_CODES);
	u32 value = read_bits(stream, bit, long_width(index) - 1);

	return value < shorts ? value : 2 * value + read_bits(stream, bit, 1) - shorts;
}

/* Welch's own decoder, with prefixes and extensions. Fills @data, or returns false. */
static bool plain_decode(struct buffer stream, struct buffer data)
{
	static struct { u32 prefix, size; u8 first, last; } table[4096];
	u32 at = 0, previous = 0, index, code, i;
	u64 bit = 0;

	for (i = 0; i < 256; i++)
		table[i] = (typeof(table[0])) { 0, 1, i, i };
	for (index = 0; at < data.size; index++) {
		u32 newest = 255 + index % ROUND_CODES;

		code = read_code(stream, &bit, index);
		if (newest > 255) {
			table[newest].prefix = previous;
			table[newest].size = table[previous].size + 1;
			table[newest].first = table[previous].first;
			table[newest].last = table[code].first;
		}
		previous = code;
		at += table[code].size;
		if (at > data.size)
			return false;
		for (i = 1; i <= table[previous].size; i++, code = table[code].prefix)
			data.bytes[at - i] = table[code].last;
	}
	return DIV_ROUND_UP(bit, 8) == stream.size && !read_bits(stream, &bit, -bit % 8);
}

static void welchs_example_gives_his_codes(void)
{
	/* His a, b and c are 1, 2 and 3, and his new strings start at 4. */
	static const u32 his[] = { 1, 2, 4, 3, 5, 8, 1, 10, 11, 1 };
	u8 text[] = "ababcbababaaaaaaa";
	struct buffer data = { text, sizeof(text) - 1 }, stream = encode(data, 32);
	u64 bit = 0;
	u32 i;

	for (i = 0; i < ARRAY_SIZE(his); i++)
		CHECK_EQ(read_code(stream, &bit, i), his[i] + (his[i] < 4 ? 'a' - 1 : 256 - 4));
	CHECK_EQ(stream.size, DIV_ROUND_UP(bit, 8));
	check_decodes_to(stream, data);
	free(stream.bytes);
}

static void the_documented_example_is_exact(void)
{
	static const u8 documented[] = { 0x61, 0x62, 0xff, 0x31, 0xff, 0x7f, 0xec, 0x3f, 0xff, 0xf8 };
	u8 text[] = "ababcbababaaaaaa";
	struct buffer stream = encode((struct buffer) { text, sizeof(text) - 1 }, 32);

	CHECK_EQ(stream.size, sizeof(documented));
	CHECK(!memcmp(stream.bytes, documented, sizeof(documented)));
	free(stream.bytes);
}

static void put_z_code(FILE *file, u64 *word, u32 *bits, u32 code, u32 width)
{
	*word |= (u64)code << *bits;
	for (*bits += width; *bits >= 8; *bits -= 8, *word >>= 8)
		fputc(*word & 0xff, file);
}

/* A .Z file keeps 256 for "clear the table", which it pads to a group of eight codes. */
static void repack_as_z(struct buffer stream, FILE *file)
{
	u32 bits = 0, index, i;
	u64 bit = 0, word = 0;

	fputs("\x1f\x9d\x8c", file);
	for (index = 0; bit + 8 <= (u64)stream.size * 8; index++) {
		u32 code = read_code(stream, &bit, index);

		for (i = 0; index && index % ROUND_CODES == 0 && i < 8; i++)
			put_z_code(file, &word, &bits, i ? 0 : 256, 12);
		put_z_code(file, &word, &bits, code + (code >= 256), long_width(index));
	}
	put_z_code(file, &word, &bits, 0, 7);
}

static void check_ncompress_decodes(u32 size, enum kind kind)
{
	struct buffer data = generate(size, kind), stream = encode(data, lzw_bound(size));
	u8 *back = allocate(size + 1);
	FILE *file = tmpfile(), *child;
	char command[64];

	CHECK(file);
	repack_as_z(stream, file);
	rewind(file);
	snprintf(command, sizeof(command), "compress -d < /dev/fd/%d", fileno(file));
	child = popen(command, "r");
	CHECK(child);
	CHECK_EQ(fread(back, 1, size + 1, child), size);
	CHECK_EQ(pclose(child), 0);
	CHECK(!memcmp(back, data.bytes, size));
	fclose(file);
	free(back);
	free(stream.bytes);
	free(data.bytes);
}

static void ncompress_decodes_the_codes(void)
{
	enum kind kind;

	if (system("command -v compress > /dev/null"))
		test_skip("ncompress is not installed");
	for (kind = 0; kind < KINDS; kind++) {
		check_ncompress_decodes(BLOCK_BYTES, kind);
		check_ncompress_decodes(200000, kind);
	}
}

static void every_length_comes_back(void)
{
	u32 size;

	for (size = 0; size < 300 * KINDS; size++)
		check_round_trip(size / KINDS, size % KINDS);
	/* Noise ends a round, and each width, at one of these lengths or another. */
	for (size = 300; size <= BLOCK_BYTES; size++)
		check_round_trip(size, size < 4200 ? NOISE : size % KINDS);
}

static void long_inputs_come_back(void)
{
	enum kind kind;

	for (kind = 0; kind < KINDS; kind++) {
		check_round_trip(65536, kind);
		check_round_trip(600000 + kind, kind);
	}
	/* Zeros fill a table after 7,374,720 bytes, with the longest string there can be. */
	check_round_trip(7400000, ZEROS);
}

static void a_stream_does_not_depend_on_its_company(void)
{
	u32 trial, i;

	for (trial = 0; trial < 400; trial++) {
		u32 size = 1 + below(trial % 8 ? 8192 : 65536), count = 2 + below(LZW_BATCH - 1);
		u32 limit_bytes = below(3) ? size - 1 : below(lzw_bound(size) + 1);
		struct lzw_block block[LZW_BATCH];
		struct buffer data[LZW_BATCH];

		for (i = 0; i < count; i++) {
			data[i] = generate(size, below(KINDS));
			block[i].data = data[i].bytes;
			block[i].stream = allocate(limit_bytes + LZW_SLACK);
		}
		lzw_encode(ws, block, count, size, limit_bytes);
		for (i = 0; i < count; i++) {
			struct buffer alone = encode(data[i], limit_bytes);

			CHECK_EQ(block[i].stream_bytes, alone.size);
			CHECK(!memcmp(block[i].stream, alone.bytes, alone.size));
			free(alone.bytes);
			free(block[i].stream);
			free(data[i].bytes);
		}
	}
}

/* Every gap between two encodings of the block, up to twice the number of generations. */
static void a_stream_does_not_depend_on_earlier_calls(void)
{
	struct buffer data = generate(900, TEXT), first = encode(data, 900);
	u32 gap, i;

	for (gap = 0; gap < 260; gap++) {
		struct buffer again;

		for (i = 0; i < gap; i++)
			encoded_size((struct buffer) { data.bytes + i, 2 }, 3);
		again = encode(data, 900);
		CHECK(again.size == first.size && !memcmp(again.bytes, first.bytes, first.size));
		free(again.bytes);
	}
	free(first.bytes);
	free(data.bytes);
}

/* Hashes with FNV-1a. A change to the encoder's choice of strings changes this value. */
static void every_machine_writes_the_same_streams(void)
{
	u32 hash = 2166136261, i;
	enum kind kind;

	seed = 1984;
	for (kind = 0; kind < KINDS; kind++) {
		struct buffer data = generate(50000, kind), stream = encode(data, lzw_bound(50000));

		for (i = 0; i < stream.size; i++)
			hash = (hash ^ stream.bytes[i]) * 16777619;
		free(stream.bytes);
		free(data.bytes);
	}
	CHECK_EQ(hash, 3192859655);
}

static void the_limit_is_kept_to_the_byte(void)
{
	u32 trial;

	for (trial = 0; trial < 300; trial++) {
		struct buffer data = generate(1 + below(40000), trial % 2 ? TEXT : FEW_BYTES);
		u32 size = encoded_size(data, lzw_bound(data.size));

		CHECK_EQ(encoded_size(data, size), size);
		CHECK_EQ(encoded_size(data, size - 1), 0);
		CHECK_EQ(encoded_size(data, below(size)), 0);
		free(data.bytes);
	}
}

/* The stream's buffer shows whether the encoder went through the block. */
static void noise_is_given_up_before_it_is_encoded(void)
{
	static const u8 untouched[BLOCK_BYTES + LZW_SLACK];
	static u8 data[BLOCK_BYTES], stream[sizeof(untouched)];
	struct lzw_block block = { .data = data, .stream = stream };
	u32 encoded = 0, trial;

	for (trial = 0; trial < 500; trial++) {
		fill(data, BLOCK_BYTES, NOISE);
		memset(stream, 0, sizeof(stream));
		lzw_encode(ws, &block, 1, BLOCK_BYTES, BLOCK_BYTES - 1);
		CHECK_EQ(block.stream_bytes, 0);
		encoded += !!memcmp(stream, untouched, sizeof(stream));
	}
	CHECK(encoded <= 5);
}

static void a_block_that_shrinks_is_kept_wherever_its_noise_lies(void)
{
	static const u32 sizes[] = { 4096, BLOCK_BYTES, 16384, 65536 };
	u32 trial, shrank = 0;

	for (trial = 0; trial < 600; trial++) {
		struct buffer data = generate(sizes[trial % 4], NOISE);
		u32 part = data.size / 4 + below(data.size / 2), size;
		u32 place[] = { 0, data.size - part, below(data.size - part) };

		fill(data.bytes + place[trial % 3], part, below(2) ? TEXT : ZEROS);
		size = encoded_size(data, lzw_bound(data.size));
		CHECK_EQ(encoded_size(data, data.size - 1), size < data.size ? size : 0);
		shrank += size < data.size;
		free(data.bytes);
	}
	CHECK(shrank > 300);
}

static void repeated_noise_is_kept_whatever_its_period(void)
{
	u32 period, i;

	for (period = 1; period <= 600; period++) {
		struct buffer data = generate(BLOCK_BYTES, NOISE);

		for (i = period; i < BLOCK_BYTES; i++)
			data.bytes[i] = data.bytes[i - period];
		if (!encoded_size(data, BLOCK_BYTES - 1))
			test_fail(__FILE__, __LINE__, "gave up at period %u", period);
		free(data.bytes);
	}
}

static void a_wrong_size_is_refused(void)
{
	u32 trial;

	for (trial = 0; trial < 700; trial++) {
		struct buffer data = generate(1 + below(9000), trial % KINDS);
		struct buffer stream = encode(data, lzw_bound(data.size));

		CHECK(!decode(stream, data.size - 1) && !decode(stream, data.size + 1));
		CHECK(!decode(stream, below(data.size)));
		CHECK(!decode((struct buffer) { stream.bytes, below(stream.size) }, data.size));
		CHECK(!decode((struct buffer) { stream.bytes, stream.size - 1 }, data.size));
		stream.bytes[stream.size++] = 0;
		CHECK(!decode(stream, data.size));
		free(stream.bytes);
		free(data.bytes);
	}
}

static void damage(struct buffer stream)
{
	u32 at = below(stream.size), bytes = 1 + below(stream.size - at), how = below(4);

	if (how == 0)
		stream.bytes[at] ^= 1 << below(8);
	else if (how == 1)
		stream.bytes[stream.size - 1] ^= 1 << below(8);
	else if (how == 2)
		fill(stream.bytes + at, bytes, NOISE);
	else
		memset(stream.bytes + at, 0xff, bytes);	/* the newest string, over and over */
}

static void a_damaged_stream_is_judged_as_the_plain_decoder_does(void)
{
	u32 trial, accepted = 0;

	for (trial = 0; trial < 6000; trial++) {
		struct buffer data = generate(1 + below(trial % 4 ? 200 : 9000), trial % KINDS);
		struct buffer stream = encode(data, lzw_bound(data.size));
		u8 *back;

		damage(stream);
		back = decode(stream, data.size);
		CHECK_EQ(!!back, plain_decode(stream, data));
		CHECK(!back || !memcmp(back, data.bytes, data.size));
		accepted += !!back;
		free(back);
		free(stream.bytes);
		free(data.bytes);
	}
	CHECK(accepted > 500 && accepted < 5500);
}

static void calgary_halves_in_6_kib_blocks(void)
{
	struct buffer data = { NULL, BLOCK_BYTES };
	u64 data_bytes = 0, stream_bytes = 0;
	char pattern[PATH_MAX];
	glob_t files;
	size_t i;

	snprintf(pattern, sizeof(pattern), "%s/*", getenv("CORPUS") ?: "../shared/corpus/calgary");
	if (glob(pattern, 0, NULL, &files))
		test_skip("$CORPUS does not hold the Calgary corpus");
	data.bytes = allocate(BLOCK_BYTES);
	for (i = 0; i < files.gl_pathc; i++) {
		FILE *file = fopen(files.gl_pathv[i], "rb");

		CHECK(file);
		while (fread(data.bytes, BLOCK_BYTES, 1, file)) {
			struct buffer stream = encode(data, BLOCK_BYTES - 1);

			if (stream.size)
				check_decodes_to(stream, data);
			data_bytes += BLOCK_BYTES;
			stream_bytes += stream.size ?: BLOCK_BYTES;
			free(stream.bytes);
		}
		fclose(file);
	}
	free(data.bytes);
	globfree(&files);
	CHECK(data_bytes && data_bytes >= 2 * stream_bytes);
}

int main(void)
{
	ws = malloc(lzw_workspace_bytes());
	if (!ws)
		return EXIT_FAILURE;
	fill((u8 *)ws, lzw_workspace_bytes(), NOISE);
	lzw_workspace_init(ws);

	RUN(welchs_example_gives_his_codes);
	RUN(the_documented_example_is_exact);
	RUN(ncompress_decodes_the_codes);
	RUN(every_length_comes_back);
	RUN(long_inputs_come_back);
	RUN(a_stream_does_not_depend_on_its_company);
	RUN(a_stream_does_not_depend_on_earlier_calls);
	RUN(every_machine_writes_the_same_streams);
	RUN(the_limit_is_kept_to_the_byte);
	RUN(noise_is_given_up_before_it_is_encoded);
	RUN(a_block_that_shrinks_is_kept_wherever_its_noise_lies);
	RUN(repeated_noise_is_kept_whatever_its_period);
	RUN(a_wrong_size_is_refused);
	RUN(a_damaged_stream_is_judged_as_the_plain_decoder_does);
	RUN(calgary_halves_in_6_kib_blocks);
	free(ws);
	return test_status();
}
