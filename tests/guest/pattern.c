// SPDX-License-Identifier: GPL-2.0
/*
 * Writes and verifies data that is a function of its kind, seed and offset, so
 * that a test needs no copy of it. Under emulation that is also several times
 * faster than dd and cmp. Block devices are reached without the page cache.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#define USAGE \
	"usage: pattern [-b CHUNK] [-n|-f] write|fill|verify KIND[:SEED] OFFSET BYTES PATH...\n" \
	"  KIND is text, random, zero or corpus. Each PATH after the first takes the next seed.\n" \
	"  fill writes until there is no space, and prints the bytes written.\n" \
	"  -n leaves out the final flush; -f writes with FUA instead."

/* A prime, so that no two sectors in 32 MiB are alike. */
#define POOL_BYTES	65521
#define POOL_MAX_BYTES	(8 << 20)

enum action { WRITE, FILL, VERIFY };

/* The data is this pool over and over, from a start that the seed picks. */
static unsigned char pool[POOL_MAX_BYTES];
static size_t pool_bytes = POOL_BYTES;

static size_t chunk_bytes = 3 << 19;
static bool flush = true;
static int write_flags;

static uint32_t next_random(void)
{
	static uint64_t state = 1;

	state = state * 6364136223846793005ULL + 1442695040888963407ULL;
	return state >> 32;
}

static void make_text(void)
{
	static const char *const words[] = {
		"block ", "group ", "record ", "frame ", "segment ", "map ", "space ", "cleaner ",
		"the ", "of ", "a ", "holds ", "is ", "not ", "checkpoint, ", "log.\n",
	};
	size_t at = 0;

	while (at < pool_bytes) {
		uint32_t choice = next_random();

		at += sprintf((char *)pool + at, "%s", words[choice % 16]);
		if (choice >> 30 == 0)
			at += sprintf((char *)pool + at, "%u ", choice >> 8 & 0xfffff);
	}
}

static void read_corpus(void)
{
	const char *folder = getenv("CORPUS");
	char *names;
	glob_t files;

	if (!folder || asprintf(&names, "%s/*", folder) < 0 || glob(names, 0, NULL, &files))
		errx(2, "$CORPUS names no folder of files");

	pool_bytes = 0;
	for (size_t i = 0; i < files.gl_pathc; i++) {
		FILE *file = fopen(files.gl_pathv[i], "r");

		if (!file)
			err(2, "%s", files.gl_pathv[i]);
		pool_bytes += fread(pool + pool_bytes, 1, sizeof(pool) - pool_bytes, file);
		fclose(file);
	}
	globfree(&files);
	free(names);
	if (!pool_bytes)
		errx(2, "%s holds no data", folder);
}

static void make_pool(const char *kind)
{
	if (!strcmp(kind, "text"))
		make_text();
	else if (!strcmp(kind, "corpus"))
		read_corpus();
	else if (!strcmp(kind, "random"))
		for (size_t i = 0; i < pool_bytes; i++)
			pool[i] = next_random() >> 24;
	else if (strcmp(kind, "zero"))
		errx(2, USAGE);
}

/* Copies the data at @offset into @buffer, or with @compare tells whether it is there. */
static bool match(unsigned char *buffer, size_t bytes, uint64_t offset, uint64_t seed, bool compare)
{
	size_t start = (offset + seed * 7919) % pool_bytes;

	while (bytes) {
		size_t part = MIN(bytes, pool_bytes - start);

		if (!compare)
			memcpy(buffer, pool + start, part);
		else if (memcmp(buffer, pool + start, part))
			return false;
		buffer += part;
		bytes -= part;
		start = 0;
	}
	return true;
}

static int open_path(const char *path, enum action action)
{
	int flags = action == VERIFY ? O_RDONLY : O_WRONLY | O_CREAT | write_flags;
	struct stat status;
	int fd;

	if (!stat(path, &status) && S_ISBLK(status.st_mode))
		flags |= O_DIRECT;
	else if (!strncmp(path, "/dev/", 5))
		errx(2, "%s is no block device", path);
	fd = open(path, flags, 0644);
	if (fd < 0)
		err(1, "%s", path);
	return fd;
}

static void run(const char *path, enum action action, uint64_t seed, uint64_t start, uint64_t end)
{
	unsigned char *buffer = aligned_alloc(4096, roundup(chunk_bytes, 4096));
	int fd = open_path(path, action);
	size_t step = chunk_bytes;
	uint64_t at = start;

	if (!buffer)
		err(2, "buffer");

	while (at < end) {
		size_t bytes = MIN(step, end - at);
		ssize_t done;

		if (action == VERIFY) {
			done = pread(fd, buffer, bytes, at);
		} else {
			match(buffer, bytes, at, seed, false);
			done = pwrite(fd, buffer, bytes, at);
		}
		if (done < 0 && errno == ENOSPC && action == FILL) {
			/* Use up what room is left with small writes. */
			if (step <= 12288)
				break;
			step = 12288;
			continue;
		}
		if (done < 0)
			err(1, "%s, at %ju", path, (uintmax_t)at);
		if (!done)
			errx(1, "%s ends at %ju", path, (uintmax_t)at);
		if (action == VERIFY && !match(buffer, done, at, seed, true))
			errx(1, "%s has wrong data in the %zd bytes at %ju", path, done,
			     (uintmax_t)at);
		at += done;
	}

	if (action == FILL && at == end)
		errx(1, "%s never ran out of space", path);
	if (action != VERIFY && flush && fsync(fd))
		err(1, "%s: flush", path);
	if (action == FILL)
		printf("%ju\n", (uintmax_t)(at - start));
	close(fd);
	free(buffer);
}

static uint64_t parse_size(const char *text)
{
	static const char units[] = "KMGT";
	char *rest;
	uint64_t size = strtoull(text, &rest, 10);
	const char *unit = strchr(units, *rest);

	if (rest == text || !unit || (*rest && rest[1]))
		errx(2, "'%s' is no size", text);
	return *rest ? size << 10 * (unit - units + 1) : size;
}

static enum action parse_action(const char *text)
{
	if (!strcmp(text, "write"))
		return WRITE;
	if (!strcmp(text, "fill"))
		return FILL;
	if (strcmp(text, "verify"))
		errx(2, USAGE);
	return VERIFY;
}

int main(int argc, char **argv)
{
	uint64_t seed = 0, start, end;
	enum action action;
	char *colon;
	int option;

	while ((option = getopt(argc, argv, "b:nf")) != -1) {
		if (option == 'b')
			chunk_bytes = parse_size(optarg);
		else if (option == 'n' || option == 'f')
			flush = false;
		else
			errx(2, USAGE);
		if (option == 'f')
			write_flags = O_DSYNC;
	}
	argv += optind;
	if (argc - optind < 5)
		errx(2, USAGE);

	action = parse_action(argv[0]);
	colon = strchr(argv[1], ':');
	if (colon) {
		*colon = '\0';
		seed = parse_size(colon + 1);
	}
	make_pool(argv[1]);
	start = parse_size(argv[2]);
	end = start + parse_size(argv[3]);
	for (argv += 4; *argv; argv++)
		run(*argv, action, seed++, start, end);
	return 0;
}
