// SPDX-License-Identifier: GPL-2.0
/* Calls that must be refused, each with its cause; and errors of a disk that is not open. */
#include "arena.h"
#include "script.h"

#define PLAN_WITH(disk_bytes, ...) ({					\
	struct store_format format = rig.format;			\
	struct store_info info;						\
									\
	__VA_ARGS__;							\
	store_plan(&format, disk_bytes, &info, &rig.why);		\
})

static void a_format_that_cannot_be_is_refused(void)
{
	rig_reset(1);
	MUST(PLAN_WITH(SZ_16M, format.segment_bytes = 0));
	REFUSED(PLAN_WITH(SZ_16M - SZ_4K, format.segment_bytes = 0), -ENOSPC, "at least 16 MiB");
	REFUSED(PLAN_WITH(SZ_16M, format.block_bytes = 5000), -EINVAL, "a block cannot be");
	REFUSED(PLAN_WITH(SZ_16M, format.logical_sectors = BIT_ULL(44)), -EINVAL, "at most 4 PiB");
	REFUSED(PLAN_WITH(SZ_16M, format.low_water_percent = 101), -EINVAL, "at most 100%");
	REFUSED(PLAN_WITH(SZ_16M, format.segment_bytes = SZ_1M), -EINVAL, "no segment size");
	REFUSED(PLAN_WITH(SZ_16M, format.reserve_bytes = SZ_8M), -EINVAL, "reserve can be at most");
	arena_exhausted = true;
	REFUSED(PLAN_WITH(SZ_16M, format.segment_bytes = 0), -ENOMEM, "out of memory");
}

static void options_that_cannot_be_are_refused(void)
{
	static const u32 sectors[] = { 256, 1536, 8192 };

	new_volume(1, 32, 0);
	close_volume();
	rig.options.cache_bytes = SZ_128K;
	REFUSED(rig_create(), -EINVAL, "the cache must be");
	rig.options.cache_bytes = 0;
	rig.options.buffer_bytes = SZ_256M + 1;
	REFUSED(rig_create(), -EINVAL, "the buffer can be");
	rig.options.buffer_bytes = 0;
	for (size_t i = 0; i < ARRAY_SIZE(sectors); i++) {
		disk.host.sector_bytes = sectors[i];
		REFUSED(rig_create(), -EINVAL, "must be 512 to 4096");
	}
}

static void calls_that_cannot_be_are_refused(void)
{
	struct store_error *why = &rig.why;
	struct store_segment segment;
	sector_t size;
	u8 data[1024];

	new_cold_volume();
	size = rig_info().logical_bytes / 512;
	EXPECT_EQ(store_transfer(rig.store, STORE_READ, size - 1, 2, data), -EINVAL);
	EXPECT_EQ(store_transfer(rig.store, STORE_READ, size + 1, 1, data), -EINVAL);
	EXPECT_EQ(store_get_segment(rig.store, rig_info().segments, &segment), -EINVAL);
	REFUSED(store_set_low_water(rig.store, 101, why), -EINVAL, "at most 100%");
	REFUSED(store_set_reserve(rig.store, SZ_1G, why), -ENOSPC, "can be at most");
	REFUSED(store_release_reserve(rig.store, why), -EALREADY, "is not full");
	REFUSED(store_resize_logical(rig.store, 0, true, false, why), -EINVAL, "must be");
	REFUSED(store_resize_logical(rig.store, BIT_ULL(44), true, false, why), -EINVAL, "must be");
	REFUSED(store_resize_logical(rig.store, 8, false, false, why), -ENOTEMPTY, "data lies past");
	REFUSED(store_resize_physical(rig.store, disk.bytes + SZ_4K, why), -EINVAL, "grow it first");
	REFUSED(store_resize_physical(rig.store, rig_disk_bytes(15), why), -EINVAL, "can span");
	REFUSED(store_sweep_start(rig.store, STORE_SWEEP_NONE, NULL, why), -EINVAL, "no such sweep");
	MUST(store_set_reserve(rig.store, 0, why));
	REFUSED(store_release_reserve(rig.store, why), -ENOSPC, "has no emergency reserve");

	disk.bytes = U64_MAX;
	REFUSED(store_resize_physical(rig.store, BIT_ULL(50), why), -EINVAL, "can span");
	disk.bytes = rig_info().disk_bytes;
	arena_exhausted = true;
	REFUSED(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, why), -ENOMEM, "memory");
}

static void a_format_says_that_the_disk_has_run_out_of_space(void)
{
	rig_reset(1);
	intercept(IO_WRITES, IO_NO_SPACE, 0, 1);
	REFUSED(store_format(&disk.host, &rig.format, &rig.why), -EIO, "run out of space");
}

static void a_shrink_says_that_it_cannot_discard_what_it_cuts_off(void)
{
	struct disk_pointer second_leaf;

	new_volume(1, 64, SZ_1M);
	put(BLOCK, BLOCK, TEXTURE_TEXT);
	put(STORE_MAP_PAGE_GRAINS * BLOCK, BLOCK, TEXTURE_TEXT);
	close_volume();
	open_volume();
	media_read(first_page_address(TREE_MAP, 1) + sizeof(second_leaf), sizeof(second_leaf),
		   &second_leaf);
	make_bad_sector(pointer_address(&second_leaf));
	REFUSED(store_resize_logical(rig.store, BLOCK, true, false, &rig.why), -EIO, "cannot discard");
}

static void what_needs_format_2_is_refused_on_format_1(void)
{
	const struct codec_list unknown = { 1, { { CODEC_COUNT, 0 } } };

	new_cold_volume();
	REFUSED(store_set_at_rest(rig.store, &STORE_DEFAULT_AT_REST, &rig.why), -EOPNOTSUPP, "upgrade");
	REFUSED(store_repack(rig.store, &rig.why), -EOPNOTSUPP, "upgrade");
	MUST(store_upgrade(rig.store, &rig.why));
	REFUSED(store_set_at_rest(rig.store, &unknown, &rig.why), -EINVAL, "unknown codec");
	close_volume();

	rig.format.at_rest = STORE_DEFAULT_AT_REST;
	REFUSED(store_format(&disk.host, &rig.format, &rig.why), -EINVAL, "use version 2");
	rig.format.version = 3;
	REFUSED(store_format(&disk.host, &rig.format, &rig.why), -EINVAL, "no format version 3");
	rig.format.version = 2;
	rig.format.at_rest = unknown;
	REFUSED(store_format(&disk.host, &rig.format, &rig.why), -EINVAL, "unknown codec");
}

static void a_second_sweep_is_refused(void)
{
	new_volume(1, 256, 0);
	put(0, 1000 * GROUP, TEXTURE_EMPTY);
	disk.latency = 10 * MILLISECOND;
	MUST(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why));
	REFUSED(store_sweep_start(rig.store, STORE_SWEEP_SCRUB, NULL, &rig.why), -EBUSY, "is running");
}

static void the_reserve_opens_in_two_halves_and_no_more(void)
{
	new_volume(1, 32, SZ_1M);
	MUST(store_set_reserve(rig.store, SZ_128K, &rig.why));
	fill(0);
	MUST(store_release_reserve(rig.store, &rig.why));
	MUST(store_release_reserve(rig.store, &rig.why));
	REFUSED(store_release_reserve(rig.store, &rig.why), -ENOSPC, "all of the emergency reserve");
}

static void a_volume_that_is_read_only_or_failed_says_so(void)
{
	struct store_segment segment;

	new_cold_volume();
	close_volume();
	rig.options.read_only = true;
	open_volume();
	REFUSED(store_set_low_water(rig.store, 5, &rig.why), -EROFS, "open read-only");
	MUST(rig_stop());
	intercept(IO_READ, IO_FAIL, 0, U32_MAX);
	REFUSED(rig_start(), -EIO, "cannot read the superblock");
	disk.filter = NULL;
	EXPECT_EQ(rig_read(0, 1), -EIO);
	EXPECT_EQ(store_get_segment(rig.store, 1, &segment), -EINVAL);
	REFUSED(store_set_low_water(rig.store, 5, &rig.why), -EIO, "after an error");
}

static void another_volume_on_the_disk_is_not_taken_for_ours(void)
{
	for (int i = 0; i < 5; i++) {
		new_packed_volume(1, 64, 0);
		MUST(rig_stop());
		rig.format.seed += i == 0;
		rig.format.block_bytes = i == 1 ? SZ_4K : rig.format.block_bytes;
		rig.format.segment_bytes <<= i == 2;
		rig.format.max_entries += i == 3;
		rig.format.version -= i == 4;
		rig.format.at_rest.count = 0;
		rig_format();
		REFUSED(rig_start(), -ESTALE, "another volume");
	}
}

static int probe(void)
{
	struct store_info info;

	return store_probe(&disk.host, &info, &rig.why);
}

static void a_disk_that_has_lost_an_end_is_refused_with_the_cause(void)
{
	new_cold_volume();
	close_volume();
	disk.bytes -= SZ_4K;
	REFUSED(probe(), -ENXIO, "has shrunk");
	disk.bytes = SZ_2M;
	REFUSED(probe(), -ENXIO, "has shrunk");
	flip_bit(DISK_CHECKPOINT_OFFSET + 100);
	REFUSED(probe(), -ENXIO, "has shrunk");
	disk.bytes = 512;
	REFUSED(probe(), -ENODATA, "too small");
	REFUSED(store_erase(&disk.host, &rig.why), -ENODATA, "not a dm-lzw volume");

	new_cold_volume();
	close_volume();
	make_bad_sector(tail_super());
	media_erase(0, SZ_4K);
	for (int i = 0; i < 16; i++)
		REFUSED(probe(), -ENODATA, "not a dm-lzw volume");
	disk.filter = NULL;
	REFUSED(probe(), -EUCLEAN, "its copy is there");
	MUST(store_erase(&disk.host, &rig.why));
	REFUSED(store_erase(&disk.host, &rig.why), -ENODATA, "not a dm-lzw volume");
}

static int format(void)
{
	return store_format(&disk.host, &rig.format, &rig.why);
}

static int rename_volume(void)
{
	return store_rename(&disk.host, &rig.format.identity, &rig.why);
}

static int erase(void)
{
	return store_erase(&disk.host, &rig.why);
}

static void no_failed_write_or_flush_of_a_closed_volume_passes_for_success(void)
{
	static int (*const calls[])(void) = { format, rename_volume, erase };

	for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
		for (unsigned int skip = 0; !skip || disk.failures; skip++) {
			int error;

			rig_reset(skip);
			rig_format();
			intercept(IO_WRITES | IO_FLUSH, IO_FAIL, skip, 1);
			error = calls[i]();
			EXPECT_EQ(error, disk.failures ? -EIO : 0);
		}
	}
	disk.filter = NULL;
	rig_format();
	intercept(IO_READ, IO_FAIL, 0, 1);
	REFUSED(erase(), -EIO, "cannot read the superblock");
}

/* The persistent host gives up only on a volume that is degraded, so this uses the plain one. */
static void no_failure_passes_for_a_mirrored_checkpoint(void)
{
	static u8 pages[2 * SZ_4K] __aligned(SZ_4K);
	static struct volume vol;

	for (unsigned int i = 0; i < 16; i++) {
		u64 end;
		int error;

		rig_reset(i);
		rig_format();
		MUST(volume_read(&disk.host, &vol, true, pages, &rig.why));
		end = i % 2 ? tail_super() : 0;
		flip_bit(end + DISK_CHECKPOINT_OFFSET + 1000);
		intercept(IO_WRITES | IO_FLUSH, IO_FAIL, i / 2 % 4, 1);
		error = volume_mirror(&disk.host, &vol, pages);
		EXPECT_EQ(error, disk.failures ? -EIO : 0);
		EXPECT(disk.requests[STORE_WRITE]);
		flip_bit(tail_super() - end + DISK_CHECKPOINT_OFFSET + 1000);
		if (!error)
			MUST(probe());

		/* What a failed read has left in the page counts for nothing. */
		disk.filter = NULL;
		rig_format();
		intercept(IO_READ, IO_FAIL, 0, 2);
		EXPECT_EQ(volume_mirror(&disk.host, &vol, pages), -EIO);
	}
}

static void no_failed_flush_of_a_resize_passes_for_success(void)
{
	for (unsigned int skip = 0; !skip || disk.failures; skip++) {
		int error;

		new_cold_volume();
		disk_resize(rig_disk_bytes(50));
		intercept(IO_FLUSH, IO_FAIL, skip, 1);
		error = store_resize_physical(rig.store, disk.bytes, &rig.why);
		EXPECT_EQ(error, rig_info().mode == STORE_DEGRADED ? -EIO : 0);
	}
}

void run_refusal_tests(void)
{
	RUN(a_format_that_cannot_be_is_refused);
	RUN(options_that_cannot_be_are_refused);
	RUN(calls_that_cannot_be_are_refused);
	RUN(a_format_says_that_the_disk_has_run_out_of_space);
	RUN(a_shrink_says_that_it_cannot_discard_what_it_cuts_off);
	RUN(what_needs_format_2_is_refused_on_format_1);
	RUN(a_second_sweep_is_refused);
	RUN(the_reserve_opens_in_two_halves_and_no_more);
	RUN(a_volume_that_is_read_only_or_failed_says_so);
	RUN(another_volume_on_the_disk_is_not_taken_for_ours);
	RUN(a_disk_that_has_lost_an_end_is_refused_with_the_cause);
	RUN(no_failed_write_or_flush_of_a_closed_volume_passes_for_success);
	RUN(no_failure_passes_for_a_mirrored_checkpoint);
	RUN(no_failed_flush_of_a_resize_passes_for_success);
}
