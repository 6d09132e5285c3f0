// SPDX-License-Identifier: GPL-2.0
/*
 * The LZW core's speed and ratio, beside liblz4, libzstd and compress(1).
 *
 * Other work on the machine must not favour one codec. So time is CPU time,
 * the codecs take turns pass by pass, and each slice of the data counts with its
 * best pass. Every block is compared after a round trip.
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
#define DATA_MAX_BYTES	(64 << 20)

enum { LZW_4, LZW_2, LZW_1, LZ4, ZSTD, CODECS };

struct figures {
	double ratio;
	double encode_seconds;
	double decode_seconds;
};

static const char *const names[CODECS] = {
	"lzw, 4 blocks at once", "lzw, 2 blocks at once", "lzw, 1 block", "lz4", "zstd -1",
};

static u32 block_bytes = 6144;
static int passes = 40;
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

static void keep_best(double *best, double seconds)
{
	if (!*best || seconds < *best)
		*best = seconds;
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

/* Keeps the best times in @best, and returns the bytes that would be stored. */
static size_t run_slice(int codec, const u8 *data, u32 count, struct figures *best)
{
	static u8 streams[SLICE_BLOCKS * (65536 + LZW_SLACK)], out[65536 + LZW_SLACK];
	struct lzw_block block[SLICE_BLOCKS];
	size_t stored_bytes = 0;
	double start;
	u32 i;

	for (i = 0; i < count; i++) {
		block[i].data = data + i * block_bytes;
		block[i].stream = streams + i * (block_bytes + LZW_SLACK);
	}
	start = cpu_seconds();
	encode_slice(codec, block, count);
	keep_best(&best->encode_seconds, cpu_seconds() - start);

	start = cpu_seconds();
	for (i = 0; i < count; i++)
		decode_block(codec, &block[i], out);
	keep_best(&best->decode_seconds, cpu_seconds() - start);

	for (i = 0; i < count; i++) {
		if (!decode_block(codec, &block[i], out) || memcmp(out, block[i].data, block_bytes))
			errx(EXIT_FAILURE, "%s: a block did not come back", names[codec]);
		stored_bytes += block[i].stream_bytes ?: block_bytes;
	}
	return stored_bytes;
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
	struct figures best = { 0 };

	for (i = 0; i < copies; i++)
		if (write(plain, data, bytes) != bytes)
			err(EXIT_FAILURE, "cannot write the input for compress");
	for (i = 0; i < DIV_ROUND_UP(passes, 5); i++) {
		keep_best(&best.encode_seconds, run_compress("-b12", plain, packed) / copies);
		keep_best(&best.decode_seconds, run_compress("-d", packed, sink) / copies);
	}
	best.ratio = (double)bytes * copies / lseek(packed, 0, SEEK_END);
	close(sink);
	close(packed);
	close(plain);
	return best;
}

static void measure(const u8 *data, u32 blocks, struct figures total[CODECS])
{
	u32 slices = DIV_ROUND_UP(blocks, SLICE_BLOCKS), slice;
	struct figures (*best)[CODECS] = need(calloc(slices, sizeof(*best)));
	size_t stored_bytes[CODECS] = { 0 };
	int pass, codec;

	for (pass = 0; pass < passes; pass++) {
		for (codec = 0; codec < CODECS; codec++) {
			for (slice = 0; slice < slices; slice++) {
				u32 first = slice * SLICE_BLOCKS;
				u32 count = min_t(u32, blocks - first, SLICE_BLOCKS);

				stored_bytes[codec] += run_slice(codec, data + first * block_bytes,
								 count, &best[slice][codec]);
			}
		}
	}
	for (codec = 0; codec < CODECS; codec++) {
		total[codec] = (struct figures) {
			.ratio = (double)passes * blocks * block_bytes / stored_bytes[codec],
		};
		for (slice = 0; slice < slices; slice++) {
			total[codec].encode_seconds += best[slice][codec].encode_seconds;
			total[codec].decode_seconds += best[slice][codec].decode_seconds;
		}
	}
	free(best);
}

static void print_row(const char *name, size_t bytes, const struct figures *figures)
{
	printf("  %-22s %6.3f %12.0f %12.0f\n", name, figures->ratio,
	       bytes / figures->encode_seconds / 1e6, bytes / figures->decode_seconds / 1e6);
}

static void report(const char *title, const u8 *data, u32 blocks, struct figures total[CODECS])
{
	int codec;

	measure(data, blocks, total);
	printf("\n%-24s %6s %12s %12s\n", title, "ratio", "encode MB/s", "decode MB/s");
	for (codec = 0; codec < CODECS; codec++)
		print_row(names[codec], blocks * block_bytes, &total[codec]);
}

static void report_files(const u8 *data, u32 blocks)
{
	struct figures total[CODECS], compress, *lzw = &total[LZW_4];

	report("Files", data, blocks, total);
	compress = measure_compress(data, blocks * block_bytes);
	print_row("compress -b 12", blocks * block_bytes, &compress);
	printf("  lzw encodes at %.2fx lz4 and %.2fx compress\n",
	       total[LZ4].encode_seconds / lzw->encode_seconds,
	       compress.encode_seconds / lzw->encode_seconds);
	printf("  lzw decodes at %.2fx lz4 and %.2fx zstd\n",
	       total[LZ4].decode_seconds / lzw->decode_seconds,
	       total[ZSTD].decode_seconds / lzw->decode_seconds);
}

static void report_noise(u8 *data)
{
	struct figures total[CODECS];
	u32 blocks = 4 * SLICE_BLOCKS, i;

	for (i = 0; i < blocks * block_bytes; i++)
		data[i] = random();
	report("Noise", data, blocks, total);
	for (i = 0; i < blocks * block_bytes; i += 512)
		memset(data + i + 256, 0, 256);
	report("Half noise, half zeros", data, blocks, total);
}

static size_t read_files(char **paths, u8 *data)
{
	size_t bytes = 0;

	for (; *paths; paths++) {
		FILE *file = fopen(*paths, "rb");

		if (file)
			bytes += fread(data + bytes, 1, DATA_MAX_BYTES - bytes, file);
		if (!file || ferror(file))
			err(EXIT_FAILURE, "cannot read %s", *paths);
		fclose(file);
	}
	return bytes;
}

int main(int argc, char **argv)
{
	u8 *data = need(malloc(DATA_MAX_BYTES));
	u32 blocks;
	int option;

	while ((option = getopt(argc, argv, "b:p:")) == 'b' || option == 'p') {
		if (option == 'b')
			block_bytes = atoi(optarg);
		else
			passes = atoi(optarg);
	}
	if (option != -1 || block_bytes < 512 || block_bytes > 65536 || passes < 1)
		errx(2, "usage: lzw-bench [-b BLOCK_BYTES, 512 to 65536] [-p PASSES] [FILE...]");
	blocks = read_files(argv + optind, data) / block_bytes;

	ws = need(malloc(lzw_workspace_bytes()));
	lzw_workspace_init(ws);
	zstd_encoder = need(ZSTD_createCCtx());
	zstd_decoder = need(ZSTD_createDCtx());

	printf("Blocks of %u bytes, best of %d passes; liblz4 %s, libzstd %s\n", block_bytes,
	       passes, LZ4_versionString(), ZSTD_versionString());
	if (blocks)
		report_files(data, blocks);
	else
		puts("\nFiles: skipped, for want of one whole block; set CORPUS or DATA to a folder");
	report_noise(data);
	return EXIT_SUCCESS;
}
