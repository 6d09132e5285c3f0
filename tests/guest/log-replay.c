// SPDX-License-Identifier: GPL-2.0
/*
 * Reads the log that dm-log-writes keeps.
 *
 *   log-replay LOG               for each flush, prints the number of entries up to it, and the
 *                                last mark that was set before the disk changed again
 *   log-replay LOG DISK ENTRIES  applies the first ENTRIES to DISK
 */
#include <endian.h>
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define LOG_MAGIC	0x6a736677736872ULL
#define LOG_FLUSH	0x1
#define LOG_DISCARD	0x4
#define LOG_MARK	0x8

struct log_super {
	uint64_t magic;
	uint64_t version;
	uint64_t entries;
	uint32_t sector_bytes;
};

/* Fills a sector. A write's data follows in the next ones. */
struct log_entry {
	uint64_t sector;
	uint64_t sectors;
	uint64_t flags;
	uint64_t mark_bytes;
	char mark[64];
};

struct log {
	int fd;
	uint64_t entries;
	uint32_t sector_bytes;
	off_t next;	/* entry */
	off_t data;	/* of the entry last read */
};

static void read_log(const struct log *log, void *buffer, size_t bytes, off_t offset)
{
	if (pread(log->fd, buffer, bytes, offset) != (ssize_t)bytes)
		err(1, "cannot read the log at %jd", (intmax_t)offset);
}

static void open_log(struct log *log, const char *path)
{
	struct log_super super;

	log->fd = open(path, O_RDONLY);
	if (log->fd < 0)
		err(1, "%s", path);
	read_log(log, &super, sizeof(super), 0);
	if (le64toh(super.magic) != LOG_MAGIC || le64toh(super.version) != 1)
		errx(1, "%s holds no log", path);
	log->entries = le64toh(super.entries);
	log->sector_bytes = le32toh(super.sector_bytes);
	log->next = log->sector_bytes;
}

static void next_entry(struct log *log, struct log_entry *entry)
{
	read_log(log, entry, sizeof(*entry), log->next);
	entry->sector = le64toh(entry->sector);
	entry->sectors = le64toh(entry->sectors);
	entry->flags = le64toh(entry->flags);
	entry->mark[sizeof(entry->mark) - 1] = '\0';
	log->data = log->next + log->sector_bytes;
	log->next = log->data;
	if (!(entry->flags & LOG_DISCARD))
		log->next += entry->sectors * log->sector_bytes;
}

static void list_flushes(struct log *log)
{
	struct log_entry entry, marked = { .mark = "none" };
	uint64_t flush = 0;

	for (uint64_t i = 1; i <= log->entries; i++) {
		next_entry(log, &entry);
		if (entry.flags & LOG_MARK) {
			marked = entry;
			continue;
		}
		if (flush)
			printf("%ju %s\n", (uintmax_t)flush, marked.mark);
		flush = entry.flags & LOG_FLUSH ? i : 0;
	}
}

static void replay(struct log *log, const char *path, uint64_t entries)
{
	int disk = open(path, O_WRONLY);
	struct log_entry entry;

	if (disk < 0)
		err(1, "%s", path);
	if (entries > log->entries)
		errx(1, "the log has only %ju entries", (uintmax_t)log->entries);

	while (entries--) {
		size_t bytes;
		void *data;

		next_entry(log, &entry);
		bytes = entry.sectors * log->sector_bytes;
		if (!bytes)
			continue;
		data = calloc(1, bytes);
		if (!data)
			err(1, "%zu bytes", bytes);
		if (!(entry.flags & LOG_DISCARD))
			read_log(log, data, bytes, log->data);
		if (pwrite(disk, data, bytes, entry.sector * log->sector_bytes) != (ssize_t)bytes)
			err(1, "%s", path);
		free(data);
	}
	if (fsync(disk))
		err(1, "%s", path);
}

int main(int argc, char **argv)
{
	struct log log;

	if (argc != 2 && argc != 4)
		errx(2, "usage: log-replay LOG [DISK ENTRIES]");

	open_log(&log, argv[1]);
	if (argc == 2)
		list_flushes(&log);
	else
		replay(&log, argv[2], strtoull(argv[3], NULL, 10));
	return 0;
}
