// SPDX-License-Identifier: GPL-2.0
/* Sharing at its extremes, on a disk in memory; and the sort that dedup relies on. */
#include <string.h>

#include "tests/unit/fsck_volume.h"
#include "userspace/lzwsetup/dedup/sorter.h"

#define LINKS		1000000
#define PIECE_GRAINS	256

static u8 data[PIECE_GRAINS * SZ_4K];

static void begin_large(u64 grains)
{
	const struct store_format format = {
		.seed = 7,
		.block_bytes = STORE_DEFAULT_BLOCK_BYTES,
		.logical_sectors = grains * STORE_SHARE_SECTORS,
		.codecs = { 1, { { CODEC_LZ4, 0 } } },
	};

	if (!disk.data)
		memory_disk_init(&disk, SZ_128M);
	disk.bytes = disk.room;
	CHECK_EQ(store_format(&disk.host, &format, &why), 0);
	CHECK_EQ(store_create(&store, &disk.host, &(struct store_options){ }, &why), 0);
	CHECK_EQ(store_start(store, &why), 0);
}

static void transfer(enum store_op op, u64 grain_nr, u64 grains)
{
	CHECK_EQ(store_transfer(store, op, grain_nr * STORE_SHARE_SECTORS, grains * STORE_SHARE_SECTORS,
				data), 0);
}

static void make_grain(u64 seed, u8 *to, u32 noise_bytes)
{
	memset(to, 0, SZ_4K);
	for (u32 at = 0; at < noise_bytes; at += sizeof(u64)) {
		u64 word = test_random(&seed);

		memcpy(to + at, &word, sizeof(word));
	}
}

static void link_to_first(u64 first, u64 end, struct store_share_result *result)
{
	struct store_share_range ranges[STORE_MAX_SHARE_RANGES];
	unsigned int count;

	while (first < end) {
		for (count = 0; count < ARRAY_SIZE(ranges) && first < end; count++)
			ranges[count] = (struct store_share_range){ 0, first++ * 8, 8 };
		CHECK_EQ(store_share(store, ranges, count, false, result, &why), 0);
	}
}

static void one_grain_takes_a_million_links_and_one_discard_drops_them(void)
{
	struct store_share_result result = { };
	struct store_info info;
	u8 grain[SZ_4K];

	begin_large(LINKS);
	make_grain(1, grain, 512);
	for (u64 first = 0; first < LINKS; first += 125 * PIECE_GRAINS) {
		u64 end = min_t(u64, first + 125 * PIECE_GRAINS, LINKS);

		for (u32 i = 0; i < PIECE_GRAINS; i++)
			memcpy(data + i * SZ_4K, grain, SZ_4K);
		for (u64 at = first; at < end; at += PIECE_GRAINS)
			transfer(STORE_WRITE, at, min_t(u64, PIECE_GRAINS, end - at));
		checkpoint();
		/* This one has a record to itself, and so it pays to share even the first two. */
		if (!first)
			link_to_first(PIECE_GRAINS - 1, PIECE_GRAINS, &result);
		link_to_first(first ?: 1, end, &result);
	}
	CHECK_EQ(result.shared_bytes, (LINKS - 1ULL) * SZ_4K);
	close_volume();
	CHECK_EQ(vol.usage.links.grains, LINKS);
	CHECK_EQ(vol.usage.all.grains, 1);
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);

	open_volume();
	transfer(STORE_DISCARD, 0, LINKS - 1);
	checkpoint();
	transfer(STORE_READ, LINKS - 1, 1);
	CHECK(!memcmp(data, grain, SZ_4K));
	transfer(STORE_DISCARD, LINKS - 1, 1);
	checkpoint();
	store_query(store, &info);
	CHECK_EQ(info.live_bytes + info.data_bytes, 0);
	close_volume();
	CHECK_EQ(run(FSCK_CHECK, false), CLEAN);
}

/* Among so many, some two of 32 bits are all but sure to be equal. */
static void find_collision(const struct geometry *geo, u64 seeds[2])
{
	struct pair last = { .key = U64_MAX }, next;
	struct sorter sorter;

	sorter_init(&sorter, "/tmp", SZ_8M);
	for (u64 seed = 1; seed < 300000; seed++) {
		make_grain(seed, data, 512);
		sorter_add(&sorter, (struct pair){ geometry_checksum(geo, DISK_SALT_DATA, data, SZ_4K), seed });
	}
	sorter_finish(&sorter);
	while (sorter_next(&sorter, &next) && next.key != last.key)
		last = next;
	CHECK_EQ(sorter_exit(&sorter), STATUS_OK);
	CHECK(next.key == last.key && next.value != last.value);
	seeds[0] = last.value;
	seeds[1] = next.value;
}

static __le32 stored_checksum(u64 grain_nr)
{
	struct store_grain grain;

	CHECK_EQ(store_next_grain(store, grain_nr, &grain), 0);
	return ((const struct disk_entry *)(disk.data + grain.address))->data_checksum;
}

static void two_grains_with_the_same_checksum_are_not_shared(void)
{
	struct store_share_result result = { };
	u64 seeds[2];

	begin_large(16);
	find_collision(&store->rt.geo, seeds);
	make_grain(seeds[0], data, 512);
	make_grain(seeds[1], data + SZ_4K, 512);
	transfer(STORE_WRITE, 0, 2);
	checkpoint();
	CHECK(stored_checksum(0) == stored_checksum(1));
	link_to_first(1, 2, &result);
	CHECK_EQ(result.different_bytes, SZ_4K);
	transfer(STORE_READ, 1, 1);
	CHECK(!memcmp(data, data + SZ_4K, SZ_4K));
	close_volume();
}

/* The smallest sorter holds 1,024 pairs, and merges its runs when it has three. */
static void the_sorter_gives_back_all_in_order_at_any_size(void)
{
	static const u32 counts[] = { 0, 1, 1024, 1025, 2048, 3073, 20000 };

	for (size_t i = 0; i < ARRAY_SIZE(counts); i++) {
		struct pair last = { }, next;
		struct sorter sorter;
		u64 sum = 0, count = 0;

		sorter_init(&sorter, "/tmp", 0);
		for (u32 nr = 1; nr <= counts[i]; nr++) {
			next = (struct pair){ test_random(&dice) % 1000, nr };
			sorter_add(&sorter, next);
			sum += next.key * next.value;
		}
		sorter_finish(&sorter);
		for (; sorter_next(&sorter, &next); last = next, count++) {
			CHECK(next.key > last.key || (next.key == last.key && next.value > last.value));
			sum -= next.key * next.value;
		}
		CHECK_EQ(sorter_exit(&sorter), STATUS_OK);
		CHECK_EQ(count, counts[i]);
		CHECK_EQ(sum, 0);
	}
}

int main(void)
{
	RUN(the_sorter_gives_back_all_in_order_at_any_size);
	RUN(two_grains_with_the_same_checksum_are_not_shared);
	RUN(one_grain_takes_a_million_links_and_one_discard_drops_them);
	return test_status();
}
