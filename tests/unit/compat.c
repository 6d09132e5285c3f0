// SPDX-License-Identifier: GPL-2.0
/*
 * Every released format opens, whole. tests/images has a volume of each format
 * version, which tests/images/make.sh made with the tool from the bytes that
 * "compat generate" prints. Those bytes must never change.
 */
#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

#include "driver/store/format/ondisk.h"
#include "userspace/lib/disk.h"
#include "test.h"

#define CONTENT_BYTES	(4 * SZ_1M + 512)
#define IMAGE_BYTES	STORE_MIN_DISK_BYTES

static u8 content[CONTENT_BYTES], copy[CONTENT_BYTES], image[IMAGE_BYTES];
static const char *image_path;

/* Pieces of each kind at the start, and some text at either side of a map page's end. */
static void generate(void)
{
	static const char * const words[] = { "block ", "group ", "record ", "frame ", "segment ",
					      "the ", "of ", "checkpoint ", "cleaner.\n" };
	u64 seed = 1;
	size_t at, i;

	for (at = 0; at < CONTENT_BYTES; at += 4 * SZ_1K) {
		size_t piece = at / (4 * SZ_1K), end = min_t(size_t, at + 4 * SZ_1K, CONTENT_BYTES);
		unsigned int kind = piece < 48 ? piece / 3 % 8 : piece % 384 > 381 || piece > 1022;
		const char *word = "";

		for (i = at; i < end && kind; i++) {
			if (!*word)
				word = words[test_random(&seed) % ARRAY_SIZE(words)];
			content[i] = kind == 2 ? test_random(&seed) :
				     kind == 3 ? i / 97 :
				     kind == 4 ? test_random(&seed) % 5 :
				     kind == 5 ? (u64)i * i % 251 : *word++;
		}
	}
}

static void unpack(struct disk *disk)
{
	char path[] = "/tmp/dm-lzw-compat-XXXXXX";
	int in = open(image_path, O_RDONLY), out = mkstemp(path);
	ssize_t bytes = read(in, copy, sizeof(copy));
	struct store_error why;

	CHECK(bytes > 0 && !close(in));
	CHECK_EQ(ZSTD_decompress(image, sizeof(image), copy, bytes), IMAGE_BYTES);
	CHECK(write(out, image, sizeof(image)) == IMAGE_BYTES && !close(out));
	CHECK_EQ(disk_open(disk, path, DISK_WRITE_ALONE, &why), 0);
	unlink(path);
}

static void compare(struct disk *disk, bool read_only)
{
	struct store_error why;
	struct store_info info;
	struct store *store;

	CHECK_EQ(disk_start_store(disk, read_only, &store, &why), 0);
	store_query(store, &info);
	CHECK_EQ(info.logical_bytes, CONTENT_BYTES);
	CHECK(!strcmp(info.identity.label, "compat"));
	CHECK_EQ(store_transfer(store, STORE_READ, 0, CONTENT_BYTES / STORE_SECTOR_BYTES, copy), 0);
	CHECK(!memcmp(copy, content, CONTENT_BYTES));
	if (!read_only)
		CHECK_EQ(store_transfer(store, STORE_WRITE, 1, 1, content + STORE_SECTOR_BYTES), 0);
	CHECK_EQ(disk_stop_store(store), 0);
}

static void opens_whole_and_takes_writes(void)
{
	struct disk disk;

	unpack(&disk);
	compare(&disk, true);
	compare(&disk, false);
	compare(&disk, true);
	disk_close(&disk);
}

static void this_format_version_has_an_image(void)
{
	char pattern[64];
	glob_t found;

	snprintf(pattern, sizeof(pattern), "tests/images/v%u-*.img.zst", STORE_FORMAT_VERSION);
	CHECK(!glob(pattern, 0, NULL, &found));
	globfree(&found);
}

/* Leaves the content in the log of the volume at @path, with ranges over older records. */
static __noreturn void crash(const char *path)
{
	const struct store_options options = { .host_name = "compat" };
	struct store_error why;
	struct store *store;
	struct disk disk;

	memset(copy, 'x', sizeof(copy));
	_exit(disk_open(&disk, path, DISK_WRITE_ALONE, &why) ||
	      store_create(&store, &disk.host, &options, &why) || store_start(store, &why) ||
	      store_transfer(store, STORE_WRITE, 0, 2048, copy) || store_checkpoint(store, &why) ||
	      store_transfer(store, STORE_DISCARD, 0, 1024, NULL) ||
	      store_transfer(store, STORE_WRITE, 0, CONTENT_BYTES / STORE_SECTOR_BYTES, content) ||
	      store_transfer(store, STORE_FLUSH, 0, 0, NULL));
}

/* Turns the start of the content into links, by way of a copy where the content is zeros. */
static bool share(const char *path)
{
	const struct store_share_range range = { 0, 1024, 384 };
	struct store_share_result result = { };
	struct store_error why;
	struct store *store;
	struct disk disk;

	return !disk_open(&disk, path, DISK_WRITE_ALONE, &why) &&
	       !disk_start_store(&disk, false, &store, &why) &&
	       !store_transfer(store, STORE_WRITE, range.target, range.nr_sectors, content) &&
	       !store_checkpoint(store, &why) && !store_share(store, &range, 1, false, &result, &why) &&
	       !store_transfer(store, STORE_DISCARD, range.target, range.nr_sectors, NULL) &&
	       !disk_stop_store(store) && result.shared_bytes;
}

int main(int argc, char **argv)
{
	char name[128];
	glob_t found;
	size_t i;

	generate();
	if (argc == 2 && !strcmp(argv[1], "generate"))
		return fwrite(content, CONTENT_BYTES, 1, stdout) != 1;
	if (argc == 3 && !strcmp(argv[1], "crash"))
		crash(argv[2]);
	if (argc == 3 && !strcmp(argv[1], "share"))
		_exit(!share(argv[2]));

	RUN(this_format_version_has_an_image);
	if (glob("tests/images/*.img.zst", 0, NULL, &found))
		return EXIT_FAILURE;
	for (i = 0; i < found.gl_pathc; i++) {
		image_path = found.gl_pathv[i];
		snprintf(name, sizeof(name), "%s opens whole and takes writes", image_path);
		test_run(name, opens_whole_and_takes_writes);
	}
	globfree(&found);
	return test_status();
}
