// SPDX-License-Identifier: GPL-2.0
/*
 * The tables of docs/codecs.md. Each argument is a file of one kind of data,
 * named for its column. Speeds are the median of several passes, by this thread's
 * CPU time, so that other load counts for little.
 */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "tests/unit/codec_samples.h"

#define BLOCK_BYTES	6144
#define IMAGE_ROOM	(BLOCK_BYTES + CODEC_SLACK)
#define PASSES		5

static const char *const lists[] = {
	"lzw", "lz4", "lzw,lz4", "zstd:1", "zstd", "zstd:9", "zstd:19",
	"lz1", "lz1:4", "difflz", "difflz-overrun",
};

struct cell {
	double ratio;
	double encode_speed[PASSES];
	double decode_speed[PASSES];
};

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double values[PASSES])
{
	qsort(values, PASSES, sizeof(*values), compare);
	return values[PASSES / 2];
}

static double cpu_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static double time_encode(struct codec_workspace *ws, const struct codec_list *list,
			  struct codec_block *blocks, u32 count)
{
	double start = cpu_seconds();
	u32 i;

	for (i = 0; i < count; i += CODEC_BATCH)
		codec_encode(ws, list, blocks + i, min_t(u32, count - i, CODEC_BATCH), BLOCK_BYTES);
	return cpu_seconds() - start;
}

static double time_decode(struct codec_workspace *ws, const struct codec_block *blocks, u32 count,
			  bool verify)
{
	static u8 data[IMAGE_ROOM];
	double start = cpu_seconds();
	const struct codec_block *b;

	for (b = blocks; b < blocks + count; b++)
		if (codec_decode(ws, b->codec, b->codec == CODEC_NONE ? b->data : b->image,
				 b->image_bytes, data, BLOCK_BYTES) ||
		    (verify && memcmp(data, b->data, BLOCK_BYTES)))
			errx(EXIT_FAILURE, "%s did not round-trip", codec_name(b->codec));
	return cpu_seconds() - start;
}

static void measure(struct cell *cell, unsigned int pass, struct codec_workspace *ws,
		    const char *codecs, const char *path)
{
	struct codec_block *blocks;
	u32 bytes, count, i;
	struct codec_list list;
	u8 *data, *images;
	double stored = 0;
	char why[200];

	if (codec_list_parse(&list, codecs, why, sizeof(why)))
		errx(EXIT_FAILURE, "%s", why);
	data = sample_read(path, &bytes);
	if (!data || bytes < BLOCK_BYTES)
		errx(EXIT_FAILURE, "cannot read a block from %s", path);
	count = bytes / BLOCK_BYTES;
	bytes = count * BLOCK_BYTES;
	blocks = sample_alloc(count * sizeof(*blocks));
	images = sample_alloc(count * IMAGE_ROOM);
	for (i = 0; i < count; i++) {
		blocks[i].data = data + i * BLOCK_BYTES;
		blocks[i].image = images + i * IMAGE_ROOM;
	}

	/* The first run of each pays for page faults and cold caches. */
	time_encode(ws, &list, blocks, count);
	cell->encode_speed[pass] = bytes / time_encode(ws, &list, blocks, count);
	time_decode(ws, blocks, count, true);
	cell->decode_speed[pass] = bytes / time_decode(ws, blocks, count, false);
	for (i = 0; i < count; i++)
		stored += blocks[i].image_bytes;
	cell->ratio = bytes / stored;
	free(images);
	free(blocks);
	free(data);
}

static void print_blocks(char **paths, unsigned int count)
{
	struct codec_workspace *ws = codec_workspace_create(BLOCK_BYTES);
	struct cell *cells = calloc(ARRAY_SIZE(lists) * count, sizeof(*cells)), *cell = cells;
	unsigned int pass, row, i;

	if (!ws || !cells)
		errx(EXIT_FAILURE, "out of memory");

	/* Each pass covers the whole table, so that a slow spell spoils no cell for good. */
	for (pass = 0; pass < PASSES; pass++)
		for (i = 0; i < ARRAY_SIZE(lists) * count; i++)
			measure(&cells[i], pass, ws, lists[i / count], paths[i % count]);

	printf("Blocks of 6 KiB: ratio, and encode/decode MB/s\n\n| Codec |");
	for (i = 0; i < count; i++)
		printf(" %s |", basename(paths[i]));
	printf("\n|");
	for (i = 0; i <= count; i++)
		printf("---|");
	for (row = 0; row < ARRAY_SIZE(lists); row++) {
		printf("\n| `%s` |", lists[row]);
		for (i = 0; i < count; i++, cell++)
			printf(" **%.2f** %.0f/%.0f |", cell->ratio, median(cell->encode_speed) / 1e6,
			       median(cell->decode_speed) / 1e6);
	}
	printf("\n");
	free(cells);
	codec_workspace_destroy(ws);
}

static void print_memory(void)
{
	static const u32 sizes_kib[] = { 4, 6, 8, 12, 16, 32, 64 };
	unsigned int i;

	printf("\n| Block, KiB | Workspace, KiB |\n|---|---|\n");
	for (i = 0; i < ARRAY_SIZE(sizes_kib); i++) {
		struct codec_workspace *ws = codec_workspace_create(sizes_kib[i] * SZ_1K);

		if (!ws)
			errx(EXIT_FAILURE, "out of memory");
		printf("| %u | %zu |\n", sizes_kib[i], codec_workspace_bytes(ws) / SZ_1K);
		codec_workspace_destroy(ws);
	}
}

/* With the four bytes of size that the tool's filter adds. */
static double bits_per_byte(const struct codec_ops *ops, const u8 *data, u32 bytes)
{
	u32 image_bytes;

	free(sample_encode(ops, 0, data, bytes, &image_bytes));
	return 8.0 * (4 + image_bytes) / bytes;
}

static void print_whole_files(void)
{
	double row[4], sum[4] = {};
	unsigned int i, column;
	u32 bytes;

	printf("\nWhole Calgary files: bits a byte\n\n");
	printf("| File | `difflz` | Fenwick | `difflz-overrun` | Fenwick |\n|---|---|---|---|---|\n");
	for (i = 0; i < CALGARY_FILES; i++) {
		u8 *data = sample_read_calgary(calgary_files[i].name, &bytes);

		if (!data) {
			printf("Skipped: no Calgary corpus at $CORPUS\n");
			return;
		}
		row[0] = bits_per_byte(&codec_difflz_ops, data, bytes);
		row[1] = calgary_files[i].no_overrun / 100.0;
		row[2] = bits_per_byte(&codec_difflz_overrun_ops, data, bytes);
		row[3] = calgary_files[i].overrun / 100.0;
		printf("| %s |", calgary_files[i].name);
		for (column = 0; column < ARRAY_SIZE(row); column++) {
			printf(" %.2f |", row[column]);
			sum[column] += row[column];
		}
		printf("\n");
		free(data);
	}
	printf("| Average |");
	for (column = 0; column < ARRAY_SIZE(sum); column++)
		printf(" %.2f |", sum[column] / CALGARY_FILES);
	printf("\n");
}

int main(int argc, char **argv)
{
	print_blocks(argv + 1, argc - 1);
	print_memory();
	print_whole_files();
	return EXIT_SUCCESS;
}
