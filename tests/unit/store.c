// SPDX-License-Identifier: GPL-2.0
/* The store on real threads and an image file. Power cuts are the simulator's job. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "driver/store/format/ondisk.h"
#include "userspace/lib/disk.h"
#include "test.h"

#define SECTORS(bytes)	((sector_t)(bytes) >> STORE_SECTOR_SHIFT)
#define THREADS		4

static struct disk disk;
static struct store *store;
static struct store_error why;

static void close_volume(void)
{
	struct store *running = store;

	store = NULL;
	if (running)
		CHECK_EQ(disk_stop_store(running), 0);
}

static void reopen(void)
{
	close_volume();
	CHECK_EQ(disk_start_store(&disk, false, &store, &why), 0);
}

static void make_disk(u64 bytes)
{
	char path[] = "/tmp/dm-lzw-store-XXXXXX";
	int fd = mkstemp(path);

	close_volume();
	if (disk.path)
		disk_close(&disk);
	CHECK(fd >= 0 && !ftruncate(fd, bytes) && !close(fd));
	CHECK_EQ(disk_open(&disk, path, DISK_WRITE_ALONE, &why), 0);
	disk.path = "image";
	disk.host.report = NULL;
	unlink(path);
}

static void make_volume(u64 disk_bytes, u32 block_bytes, sector_t sectors)
{
	struct store_format format = {
		.seed = 0x5eed,
		.block_bytes = block_bytes,
		.logical_sectors = sectors,
		.codecs = { 1, { { CODEC_LZW } } },
		.reserve_bytes = STORE_DEFAULT_RESERVE,
	};

	make_disk(disk_bytes);
	CHECK_EQ(store_format(&disk.host, &format, &why), 0);
	reopen();
}

static struct store_info query(void)
{
	struct store_info info;

	store_query(store, &info);
	CHECK_EQ(info.live_bytes + info.garbage_bytes + info.metadata_bytes + info.reserve_bytes +
		 info.free_bytes, info.disk_bytes);
	return info;
}

/* Bytes of @bits random bits each: 0 gives zeros, 8 what cannot shrink. */
static void fill(u8 *data, size_t bytes, unsigned int bits, u64 *seed)
{
	u64 word = 0;
	size_t i;

	for (i = 0; i < bytes; i++, word >>= 8) {
		if (!(i % 8))
			word = test_random(seed);
		data[i] = word & (BIT(bits) - 1);
	}
}

static bool holds(sector_t sector, const u8 *want, size_t bytes)
{
	u8 *got = malloc(bytes);
	bool same = !store_transfer(store, STORE_READ, sector, SECTORS(bytes), got) &&
		    !memcmp(got, want, bytes);

	free(got);
	return same;
}

struct client {
	pthread_t thread;
	u64 seed;
	sector_t first;
	sector_t sectors;
	u8 *model;
	bool failed;
};

static void *client_main(void *arg)
{
	struct client *c = arg;
	sector_t written = 0;

	while (written < 3 * c->sectors && !c->failed) {
		u64 dice = test_random(&c->seed);
		sector_t at = test_random(&c->seed) % c->sectors;
		sector_t count = min(1 + (dice >> 16) % (dice & 1 ? 24 : 700), c->sectors - at);
		u8 *data = c->model + (at << STORE_SECTOR_SHIFT);
		size_t bytes = count << STORE_SECTOR_SHIFT;
		unsigned int action = (dice >> 8) % 16;

		if (action < 4) {
			c->failed = !holds(c->first + at, data, bytes);
			continue;
		}
		fill(data, bytes, action < 6 ? 0 : min(action - 5, 8U), &c->seed);
		c->failed = store_transfer(store, action == 4 ? STORE_DISCARD : STORE_WRITE,
					   c->first + at, count, data);
		written += count;
	}
	return NULL;
}

static void overwrite_in_threads(u32 block_bytes)
{
	struct client clients[THREADS];
	sector_t share;
	unsigned int i;

	make_volume(SZ_16M, block_bytes, 0);
	/* Odd, so that neighbours share a block. */
	share = (SECTORS(query().logical_bytes) / THREADS - 1) | 1;
	for (i = 0; i < THREADS; i++) {
		clients[i] = (struct client){
			.seed = i,
			.first = i * share,
			.sectors = share,
			.model = calloc(share, STORE_SECTOR_BYTES),
		};
		CHECK(!pthread_create(&clients[i].thread, NULL, client_main, &clients[i]));
	}
	for (i = 0; i < THREADS; i++)
		pthread_join(clients[i].thread, NULL);
	CHECK(query().cleaned_segments);

	reopen();
	for (i = 0; i < THREADS; i++) {
		CHECK(!clients[i].failed);
		CHECK(holds(clients[i].first, clients[i].model, share << STORE_SECTOR_SHIFT));
		free(clients[i].model);
	}
}

static void threads_read_back_what_they_wrote_at_every_block_size(void)
{
	static const u32 kib[] = { 4, 6, 8, 12, 16, 32, 64 };
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(kib); i++)
		overwrite_in_threads(kib[i] * SZ_1K);
}

static void the_last_sector_of_the_largest_volume_works(void)
{
	const sector_t last = STORE_MAX_LOGICAL_SECTORS - 1;
	u8 data[STORE_SECTOR_BYTES];
	u64 seed = 1;

	make_volume(SZ_16M, STORE_DEFAULT_BLOCK_BYTES, last + 1);
	fill(data, sizeof(data), 8, &seed);
	CHECK_EQ(store_transfer(store, STORE_WRITE, last, 1, data), 0);
	CHECK_EQ(store_transfer(store, STORE_WRITE, last + 1, 1, data), -EINVAL);
	reopen();
	CHECK(holds(last, data, sizeof(data)));

	CHECK_EQ(store_transfer(store, STORE_DISCARD, 0, last + 1, NULL), 0);
	reopen();
	CHECK_EQ(query().live_bytes, 0);
}

/* Writes 48 KiB pieces from sector 0 on until one fails. Returns the sectors written. */
static sector_t write_pieces(sector_t end, unsigned int bits, u64 seed)
{
	static u8 data[48 * SZ_1K];
	sector_t at;

	for (at = 0; at < end; at += SECTORS(sizeof(data))) {
		fill(data, sizeof(data), bits, &seed);
		if (store_transfer(store, STORE_WRITE, at, min(SECTORS(sizeof(data)), end - at),
				   data))
			return at;
	}
	return end;
}

static void check_pieces(sector_t end, unsigned int bits, u64 seed)
{
	static u8 data[48 * SZ_1K];
	sector_t at;

	for (at = 0; at < end; at += SECTORS(sizeof(data))) {
		fill(data, sizeof(data), bits, &seed);
		CHECK(holds(at, data, min(SECTORS(sizeof(data)), end - at) << STORE_SECTOR_SHIFT));
	}
}

static void the_default_size_takes_noise_twice_over(void)
{
	sector_t end;

	make_volume(SZ_16M, STORE_DEFAULT_BLOCK_BYTES, 0);
	end = SECTORS(query().logical_bytes);
	CHECK_EQ(write_pieces(end, 8, 1), end);
	CHECK_EQ(write_pieces(end, 8, 2), end);
	reopen();
	check_pieces(end, 8, 2);
}

static void a_full_volume_keeps_its_data_and_takes_overwrites(void)
{
	sector_t end;

	make_volume(SZ_16M, STORE_DEFAULT_BLOCK_BYTES, SECTORS(SZ_1G));
	end = write_pieces(SECTORS(SZ_1G), 8, 1);
	CHECK(end > SECTORS(SZ_8M) && end < SECTORS(SZ_16M));
	CHECK_EQ(query().space, STORE_SPACE_FULL);
	check_pieces(end, 8, 1);
	CHECK_EQ(write_pieces(end, 8, 2), end);
	check_pieces(end, 8, 2);
}

static void data_survives_growing_and_shrinking_the_disk(void)
{
	const sector_t end = SECTORS(40 * SZ_1M);

	make_volume(SZ_16M, STORE_DEFAULT_BLOCK_BYTES, end);
	CHECK(!ftruncate(disk.fd, SZ_64M));
	CHECK_EQ(store_resize_physical(store, SZ_64M, &why), 0);
	CHECK_EQ(write_pieces(end, 8, 1), end);
	CHECK_EQ(store_resize_physical(store, 24 * SZ_1M, &why), -ENOSPC);
	CHECK_EQ(write_pieces(end, 2, 2), end);
	CHECK_EQ(store_resize_physical(store, 24 * SZ_1M, &why), 0);
	CHECK(!ftruncate(disk.fd, 24 * SZ_1M));
	reopen();
	check_pieces(end, 2, 2);
}

static struct store_info recompress(u8 codec)
{
	struct codec_list codecs = { 1, { { .id = codec } } };

	CHECK_EQ(store_sweep_start(store, STORE_SWEEP_RECOMPRESS, &codecs, &why), 0);
	while (query().sweep_state == STORE_SWEEP_RUNNING)
		usleep(10000);
	CHECK_EQ(query().sweep_state, STORE_SWEEP_DONE);
	return query();
}

static void a_second_recompression_reads_no_record(void)
{
	const struct codec_list raw = { 1, { { CODEC_NONE } } };
	const sector_t end = SECTORS(6 * SZ_1M);
	struct store_info first;

	make_volume(SZ_16M, STORE_DEFAULT_BLOCK_BYTES, 0);
	CHECK_EQ(store_set_codecs(store, &raw, &why), 0);
	CHECK_EQ(write_pieces(end, 2, 1), end);
	first = recompress(CODEC_LZW);
	CHECK_EQ(first.usage[CODEC_LZW].blocks, 1024);
	CHECK_EQ(first.usage[CODEC_NONE].blocks, 0);

	reopen();
	CHECK(recompress(CODEC_LZW).disk_read_bytes < first.live_bytes / 8);
	check_pieces(end, 2, 1);
}

int main(void)
{
	RUN(threads_read_back_what_they_wrote_at_every_block_size);
	RUN(the_last_sector_of_the_largest_volume_works);
	RUN(the_default_size_takes_noise_twice_over);
	RUN(a_full_volume_keeps_its_data_and_takes_overwrites);
	RUN(data_survives_growing_and_shrinking_the_disk);
	RUN(a_second_recompression_reads_no_record);
	if (store && disk_stop_store(store))
		return EXIT_FAILURE;
	return test_status();
}
