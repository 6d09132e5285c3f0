// SPDX-License-Identifier: GPL-2.0
/*
 * The LZW core's speed and ratio, beside liblz4, libzstd and compress(1).
 *
 * Other work on the machine must not favour one codec. So time is CPU time,
 * and in each pass the codecs take turns on each slice of the data. A figure is
 * the median of the passes. Every block is compared after a round trip.
 */
#include <err.h>
#include <fcntl.h>
#include <lz4.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>
#include <zstd.h>
#include <linux/kernel.h>

#include "lzw/lzw.h"

#define SLICE_BLOCKS	48
#define DATA_MAX_BYTES	(16 << 20)
#define MAX_PASSES	99

enum { LZW_4, LZW_2, LZW_1, LZ4, ZSTD, CODECS };

enum { ENCODE, DECODE, WAYS };

struct figures {
	size_t stored_bytes;
	double seconds[WAYS][MAX_PASSES];
};

static const char *const names[CODECS] = {
	"lzw, 4 blocks at once", "lzw, 2 blocks at once", "lzw, 1 block", "lz4", "zstd -1",
};

static u32 block_bytes = 6144;
static int passes = 15;
static bool with_compress;
static struct lzw_workspace *ws;
static ZSTD_CCtx *zstd_encoder;
static ZSTD_DCtx *zstd_decoder;

static void *need(void *memory)
{
	if (!memory)
		errx(EXIT_FAILURE, "out of memory");
	return memory;
}

static double cpu_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Leaves the passes' values sorted. */
static double median(double *values)
{
	qsort(values, passes, sizeof(*values), compare);
	return (values[(passes - 1) / 2] + values[passes / 2]) / 2;
}

/* As in a volume, a block that does not shrink gets no stream and stays as it is. */
static void encode_slice(int codec, struct lzw_block *block, u32 count)
{
	u32 batch = codec == LZW_4 ? 4 : codec == LZW_2 ? 2 : 1;
	size_t bytes;

	for (; count; count -= batch, block += batch) {
		batch = min(batch, count);
		if (codec == LZ4) {
			block->stream_bytes = LZ4_compress_default((const char *)block->data,
								   (char *)block->stream,
								   block_bytes, block_bytes - 1);
		} else if (codec == ZSTD) {
			bytes = ZSTD_compressCCtx(zstd_encoder, block->stream, block_bytes - 1,
						  block->data, block_bytes, 1);
			block->stream_bytes = ZSTD_isError(bytes) ? 0 : bytes;
		} else {
			lzw_encode(ws, block, batch, block_bytes, block_bytes - 1);
		}
	}
}

static bool decode_block(int codec, const struct lzw_block *block, u8 *out)
{
	if (!block->stream_bytes)
		return memcpy(out, block->data, block_bytes);
	if (codec == LZ4)
		return LZ4_decompress_safe((const char *)block->stream, (char *)out,
					   block->stream_bytes, block_bytes) == block_bytes;
	if (codec == ZSTD)
		return ZSTD_decompressDCtx(zstd_decoder, out, block_bytes, block->stream,
					   block->stream_bytes) == block_bytes;
	return !lzw_decode(ws, block->stream, block->stream_bytes, out, block_bytes);
}

static void run_slice(int codec, const u8 *data, u32 count, int pass, struct figures *sum)
{
	static u8 streams[SLICE_BLOCKS * (65536 + LZW_SLACK)], out[65536 + LZW_SLACK];
	struct lzw_block block[SLICE_BLOCKS];
	double start;
	u32 i;

	for (i = 0; i < count; i++) {
		block[i].data = data + i * block_bytes;
		block[i].stream = streams + i * (block_bytes + LZW_SLACK);
	}
	start = cpu_seconds();
	encode_slice(codec, block, count);
	sum->seconds[ENCODE][pass] += cpu_seconds() - start;

	start = cpu_seconds();
	for (i = 0; i < count; i++)
		decode_block(codec, &block[i], out);
	sum->seconds[DECODE][pass] += cpu_seconds() - start;

	for (i = 0; i < count; i++) {
		if (!decode_block(codec, &block[i], out) || memcmp(out, block[i].data, block_bytes))
			errx(EXIT_FAILURE, "%s: a block did not come back", names[codec]);
		if (!pass)
			sum->stored_bytes += block[i].stream_bytes ?: block_bytes;
	}
}

/* Only user time counts, so that its system calls are not held against it. */
static double run_compress(char *option, int from, int to)
{
	char *const argv[] = { "compress", "-cf", option, NULL };
	posix_spawn_file_actions_t actions;
	struct rusage usage;
	int status;
	pid_t child;

	if (lseek(from, 0, SEEK_SET) || lseek(to, 0, SEEK_SET))
		err(EXIT_FAILURE, "lseek");
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, from, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&actions, to, STDOUT_FILENO);
	errno = posix_spawnp(&child, argv[0], &actions, NULL, argv, environ);
	if (errno)
		err(EXIT_FAILURE, "cannot run compress; install ncompress");
	posix_spawn_file_actions_destroy(&actions);
	if (wait4(child, &status, 0, &usage) != child || status)
		errx(EXIT_FAILURE, "compress %s failed", option);
	return usage.ru_utime.tv_sec + usage.ru_utime.tv_usec / 1e6;
}

/* It has no blocks. One stream of several copies makes its start-up negligible. */
static struct figures measure_compress(const u8 *data, size_t bytes)
{
	int plain = memfd_create("plain", 0), packed = memfd_create("packed", 0);
	int sink = open("/dev/null", O_WRONLY), copies = DIV_ROUND_UP(16 << 20, bytes), i;
	struct figures figures = { 0 };

	for (i = 0; i < copies; i++)
		if (write(plain, data, bytes) != bytes)
			err(EXIT_FAILURE, "cannot write the input for compress");
	for (i = 0; i < passes; i++) {
		figures.seconds[ENCODE][i] = run_compress("-b12", plain, packed) / copies;
		figures.seconds[DECODE][i] = run_compress("-d", packed, sink) / copies;
	}
	figures.stored_bytes = lseek(packed, 0, SEEK_END) / copies;
	close(sink);
	close(packed);
	close(plain);
	return figures;
}

static void print_row(const char *name, double bytes, struct figures figures)
{
	printf("  %-22s %6.3f %12.0f %12.0f\n", name, bytes / figures.stored_bytes,
	       bytes / median(figures.seconds[ENCODE]) / 1e6,
	       bytes / median(figures.seconds[DECODE]) / 1e6);
}

static void print_against_lz4(const struct figures all[CODECS], int codec, int way)
{
	double ratios[MAX_PASSES], middle;

	for (int pass = 0; pass < passes; pass++)
		ratios[pass] = all[LZ4].seconds[way][pass] / all[codec].seconds[way][pass];
	middle = median(ratios);
	printf("  %s, %s, against lz4: %.2f (%.2f to %.2f)\n", names[codec],
	       way == ENCODE ? "encodes" : "decodes", middle, ratios[0], ratios[passes - 1]);
}

static void report(const char *title, const u8 *data, u32 blocks)
{
	static u8 slice[SLICE_BLOCKS * 65536];
	struct figures all[CODECS] = { 0 };
	size_t bytes = (size_t)blocks * block_bytes;
	int codec;

	for (int pass = 0; pass < passes; pass++) {
		for (u32 first = 0; first < blocks; first += SLICE_BLOCKS) {
			u32 count = min_t(u32, blocks - first, SLICE_BLOCKS);

			/* Otherwise the first codec would fetch the slice for all the others. */
			memcpy(slice, data + first * block_bytes, count * block_bytes);
			for (codec = 0; codec < CODECS; codec++)
				run_slice(codec, slice, count, pass, &all[codec]);
		}
	}
	printf("\n%-24s %6s %12s %12s\n", title, "ratio", "encode MB/s", "decode MB/s");
	for (codec = 0; codec < CODECS; codec++)
		print_row(names[codec], bytes, all[codec]);
	if (with_compress)
		print_row("compress -b 12", bytes, measure_compress(data, bytes));
	print_against_lz4(all, LZW_4, ENCODE);
	print_against_lz4(all, LZW_1, ENCODE);
	print_against_lz4(all, LZW_1, DECODE);
}

static void report_noise(u8 *data)
{
	u32 blocks = 4 * SLICE_BLOCKS, i;

	for (i = 0; i < blocks * block_bytes; i++)
		data[i] = random();
	report("Noise", data, blocks);
	for (i = 0; i < blocks * block_bytes; i += 512)
		memset(data + i + 256, 0, 256);
	report("Half noise, half zeros", data, blocks);
}

/* Takes blocks from all over a large file. A volume gives no block of zeros to a codec. */
static u32 read_blocks(const char *path, u8 *data)
{
	int file = open(path, O_RDONLY);
	off_t size = lseek(file, 0, SEEK_END), at;
	u32 blocks = 0;

	if (file < 0 || size < 0)
		err(EXIT_FAILURE, "cannot read %s", path);
	for (at = 0; at + block_bytes <= size;
	     at += DIV_ROUND_UP(size, DATA_MAX_BYTES) * block_bytes) {
		u8 *block = data + blocks * block_bytes;

		if (pread(file, block, block_bytes, at) != block_bytes)
			err(EXIT_FAILURE, "cannot read %s", path);
		blocks += block[0] || memcmp(block, block + 1, block_bytes - 1);
	}
	close(file);
	if (!blocks)
		errx(EXIT_FAILURE, "%s has no whole block of data", path);
	return blocks;
}

int main(int argc, char **argv)
{
	u8 *data = need(malloc(DATA_MAX_BYTES + 65536));
	int option;

	while ((option = getopt(argc, argv, "b:cp:")) != -1 && option != '?') {
		if (option == 'b')
			block_bytes = atoi(optarg);
		else if (option == 'p')
			passes = atoi(optarg);
		else
			with_compress = true;
	}
	if (option != -1 || block_bytes < 512 || block_bytes > 65536 || passes < 1 ||
	    passes > MAX_PASSES)
		errx(2, "usage: lzw-bench [-c] [-b BYTES, 512 to 65536] [-p PASSES, to 99] [FILE...]");

	ws = need(malloc(lzw_workspace_bytes()));
	lzw_workspace_init(ws);
	zstd_encoder = need(ZSTD_createCCtx());
	zstd_decoder = need(ZSTD_createDCtx());

	printf("Blocks of %u bytes, median of %d passes; liblz4 %s, libzstd %s\n", block_bytes,
	       passes, LZ4_versionString(), ZSTD_versionString());
	for (char **path = argv + optind; *path; path++)
		report(basename(*path), data, read_blocks(*path, data));
	report_noise(data);
	return EXIT_SUCCESS;
}
