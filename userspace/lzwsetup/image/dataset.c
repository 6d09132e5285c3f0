// SPDX-License-Identifier: GPL-2.0
/*
 * Files, folders and disks as one run of bytes. Holes are cut out, so that a
 * sample finds the data of a sparse image; but only in multiples of every block
 * size, so that each block of data stays as a volume would see it.
 */
#include <fcntl.h>
#include <fts.h>
#include <sys/stat.h>
#include <unistd.h>

#include "driver/store/store.h"
#include "userspace/lzwsetup/image/dataset.h"

/* A file can turn into a pipe or a terminal after the walk has seen it. */
#define OPEN_FLAGS	(O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)

/* Reaches to the next piece's position. */
struct dataset_piece {
	char *path;	/* NULL once it has failed */
	u64 offset;	/* in the file */
	u64 position;	/* in the set */
	u64 address;	/* in the set with its holes put back, and so on a volume */
};

static void add_piece(struct dataset *set, const char *path, u64 offset, u64 bytes)
{
	if (!bytes)
		return;
	if (set->piece_count == set->piece_room) {
		set->piece_room = 2 * set->piece_room + 64;
		set->pieces = need(reallocarray(set->pieces, set->piece_room, sizeof(*set->pieces)));
	}
	set->pieces[set->piece_count++] = (struct dataset_piece){
		need(strdup(path)), offset, set->bytes, set->bytes + set->hole_bytes
	};
	set->bytes += bytes;
}

/* Cuts out the holes of a file. Returns where its last piece, yet to be added, starts. */
static off_t add_up_to_last_hole(struct dataset *set, const char *path, int fd, off_t size)
{
	off_t start = 0, data = 0, hole, cut;

	while ((hole = lseek(fd, data, SEEK_HOLE)) >= data && hole < size) {
		data = lseek(fd, hole, SEEK_DATA);
		if (data < 0 && errno != ENXIO)
			break;
		if (data <= hole || data > size)
			data = size;

		/* The largest block must still not span the hole. */
		cut = (data - hole - SZ_64K) / STORE_SPLIT_BYTES * STORE_SPLIT_BYTES;
		if (cut > 0) {
			add_piece(set, path, start, hole - start);
			set->hole_bytes += cut;
			start = hole + cut;
		}
	}
	return start;
}

/* Returns 0 or an errno. */
static int add_file(struct dataset *set, const char *path, const struct stat *st)
{
	off_t size = st->st_size, start = 0;
	int fd = open(path, OPEN_FLAGS), err = 0;

	if (fd < 0)
		return errno;
	if (S_ISBLK(st->st_mode))
		size = lseek(fd, 0, SEEK_END);
	else if (st->st_blocks < size / 512)
		start = add_up_to_last_hole(set, path, fd, size);

	if (size < 0) {
		err = errno;
	} else {
		add_piece(set, path, start, size - start);
		set->files++;
	}
	close(fd);
	return err;
}

static int by_name(const FTSENT **a, const FTSENT **b)
{
	return strcmp((*a)->fts_name, (*b)->fts_name);
}

/* Only a path that the user gave can fail the run. */
static enum status add_entry(struct dataset *set, const FTSENT *entry)
{
	bool given = entry->fts_level == FTS_ROOTLEVEL;
	int err = 0;

	switch (entry->fts_info) {
	case FTS_F:
		err = add_file(set, entry->fts_path, entry->fts_statp);
		break;
	case FTS_DEFAULT:
		if (!given)
			break;
		if (!S_ISBLK(entry->fts_statp->st_mode))
			return fail(STATUS_FAILED,
				    "%s is not a file, a folder or a disk; save its data to a file",
				    entry->fts_path);
		err = add_file(set, entry->fts_path, entry->fts_statp);
		break;
	case FTS_SLNONE:
		err = given ? ENOENT : 0;
		break;
	case FTS_DNR:
	case FTS_ERR:
	case FTS_NS:
		err = entry->fts_errno;
		break;
	}
	if (!err)
		return STATUS_OK;
	complain("cannot read %s: %s", entry->fts_path, strerror(err));
	set->incomplete = true;
	return given ? STATUS_FAILED : STATUS_OK;
}

enum status dataset_add(struct dataset *set, const char *path)
{
	char *const roots[] = { (char *)path, NULL };
	enum status status = STATUS_OK;
	const FTSENT *entry;
	FTS *walk;

	walk = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_XDEV | FTS_NOCHDIR, by_name);
	if (!walk)
		return fail(STATUS_FAILED, "cannot read '%s': %m", path);
	while (!status) {
		errno = 0;
		entry = fts_read(walk);
		if (!entry)
			break;
		status = add_entry(set, entry);
	}
	if (!status && errno)
		status = fail(STATUS_FAILED, "cannot read all of %s: %m", path);
	fts_close(walk);
	return status;
}

/* The last piece that starts at or before @position. */
static size_t find_piece(const struct dataset *set, u64 position)
{
	size_t low = 0, high = set->piece_count;

	while (high - low > 1) {
		size_t middle = low + (high - low) / 2;

		if (set->pieces[middle].position <= position)
			low = middle;
		else
			high = middle;
	}
	return low;
}

static u64 piece_end(const struct dataset *set, size_t nr)
{
	return nr + 1 < set->piece_count ? set->pieces[nr + 1].position : set->bytes;
}

u64 dataset_file_end(const struct dataset *set, u64 position)
{
	return piece_end(set, find_piece(set, position));
}

u64 dataset_span(const struct dataset *set, u64 position, u64 span_bytes, u64 *span_nr)
{
	const struct dataset_piece *pieces = set->pieces;
	size_t i = find_piece(set, position);
	u64 end;

	*span_nr = (pieces[i].address + position - pieces[i].position) / span_bytes;
	end = (*span_nr + 1) * span_bytes;
	while (i + 1 < set->piece_count && pieces[i + 1].address < end)
		i++;
	return min(pieces[i].position + end - pieces[i].address, piece_end(set, i));
}

static void read_piece(struct dataset *set, struct dataset_piece *piece, u64 position, u8 *buffer,
		       u32 bytes)
{
	int fd = open(piece->path, OPEN_FLAGS);
	off_t offset = piece->offset + position - piece->position;
	ssize_t got = fd < 0 ? -1 : pread(fd, buffer, bytes, offset);

	if (got != (ssize_t)bytes) {
		complain("cannot read %s: %s", piece->path,
			 got < 0 ? strerror(errno) : "it ends before its size says");
		memset(buffer, 0, bytes);
		set->incomplete = true;
		free(piece->path);
		piece->path = NULL;
	}
	if (fd >= 0)
		close(fd);
}

void dataset_read(struct dataset *set, u64 position, u8 *buffer, u32 bytes)
{
	u64 end = min(position + bytes, set->bytes);

	memset(buffer, 0, bytes);
	for (size_t i = find_piece(set, position); position < end; i++) {
		u64 stop = min(piece_end(set, i), end);

		if (set->pieces[i].path)
			read_piece(set, &set->pieces[i], position, buffer, stop - position);
		buffer += stop - position;
		position = stop;
	}
}

void dataset_free(struct dataset *set)
{
	for (size_t i = 0; i < set->piece_count; i++)
		free(set->pieces[i].path);
	free(set->pieces);
}
