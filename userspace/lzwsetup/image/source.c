// SPDX-License-Identifier: GPL-2.0
/* Reads a raw image in order, and makes sure that it is whole. */
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include "userspace/lzwsetup/image/source.h"

#define POLL_MILLISECONDS	200

/* A signal that came just before a read() would not end it. Returns false at the stream's end. */
static bool await_stream(const struct source *source)
{
	struct pollfd stream = { .fd = source->fd, .events = POLLIN };

	while (!interrupted() && !poll(&stream, 1, POLL_MILLISECONDS))
		;
	return !interrupted() && stream.revents != POLLHUP;
}

static ssize_t read_source(const struct source *source, void *data, u32 bytes, u64 offset)
{
	if (!source->is_stream)
		return pread(source->fd, data, bytes, offset);
	return await_stream(source) ? read(source->fd, data, bytes) : 0;
}

static enum status note_layout(struct source *source, const void *start, ssize_t bytes)
{
	if (bytes >= 0 && layout_read_start(&source->layout, start, bytes))
		return STATUS_OK;
	complain("cannot see whether %s is whole: %m%s", source->name,
		 source->force ? "" : "; use --force to import it unseen");
	return source->force ? STATUS_OK : STATUS_FAILED;
}

static enum status check_length(const struct source *source, u64 bytes)
{
	const struct layout *layout = &source->layout;

	if (!bytes || bytes >= layout->bytes)
		return STATUS_OK;
	complain("%s was cut short: it ends after %s, but holds %s (%s) of %s, so %s is missing%s",
		 source->name, size_text(bytes), layout->kind, layout->type,
		 size_text(layout->bytes), size_text(layout->bytes - bytes),
		 source->force ? "" : "; copy it again, or use --force to import what there is");
	return source->force ? STATUS_OK : STATUS_FAILED;
}

static enum status check_file_is_whole(struct source *source, u64 bytes)
{
	void *start = need(malloc(CHUNK_BYTES));
	enum status status = note_layout(source, start, pread(source->fd, start, CHUNK_BYTES, 0));

	free(start);
	return status ?: check_length(source, bytes);
}

static enum status check_stream_is_whole(struct source *source, const u8 *data, u32 bytes)
{
	if (!source->offset && bytes && note_layout(source, data, bytes))
		return STATUS_FAILED;
	return bytes < CHUNK_BYTES ? check_length(source, source->offset + bytes) : STATUS_OK;
}

static enum status measure_source(struct source *source)
{
	off_t end;

	if (fstat(source->fd, &source->stat))
		return fail(STATUS_FAILED, "cannot read %s: %m", source->name);
	if (S_ISDIR(source->stat.st_mode))
		return fail(STATUS_FAILED, "%s is a directory; import takes the image of a disk",
			    source->name);
	if (isatty(source->fd))
		return fail(STATUS_USAGE, "%s is a terminal; pipe an image into it", source->name);

	source->is_stream = (!S_ISREG(source->stat.st_mode) && !S_ISBLK(source->stat.st_mode)) ||
			    lseek(source->fd, 0, SEEK_CUR);
	if (source->is_stream) {
		/* Fewer turns between the two ends of a pipe. It works without. */
		fcntl(source->fd, F_SETPIPE_SZ, SZ_1M);
		/* A sender that fails at once must not cost the disk its content. */
		if (!await_stream(source))
			return fail(STATUS_FAILED, "%s is empty; check the command that feeds it",
				    source->name);
		return STATUS_OK;
	}

	end = lseek(source->fd, 0, SEEK_END);
	if (end < 0)
		return fail(STATUS_FAILED, "cannot find the size of %s: %m", source->name);
	if (!end)
		return fail(STATUS_FAILED, "%s is empty; see 'lzwsetup format'", source->name);
	if (check_file_is_whole(source, end))
		return STATUS_FAILED;
	if (end % STORE_SECTOR_BYTES)
		return fail(STATUS_FAILED,
			    "%s is not a whole number of sectors; pad it with 'truncate -s %%512'",
			    source->name);
	source->bytes = end;
	posix_fadvise(source->fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	return STATUS_OK;
}

enum status source_open(struct source *source, const char *path, bool force)
{
	bool is_stdin = !strcmp(path, "-");
	enum status status;

	/* O_EXCL refuses a mounted disk, whose image would be torn. A file ignores it. */
	*source = (struct source){
		.name = is_stdin ? "the input" : path,
		.fd = is_stdin ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_EXCL | O_CLOEXEC),
		.force = force,
	};
	if (source->fd < 0 && errno == EBUSY)
		return fail(STATUS_BUSY, "%s is in use; unmount it, or import a snapshot", path);
	if (source->fd < 0)
		return fail(STATUS_FAILED, "cannot open %s: %m", source->name);
	status = measure_source(source);
	if (status)
		close(source->fd);
	return status;
}

/* Where holes cannot be found, all is data. */
static void skip_hole(struct source *source)
{
	off_t data, hole;

	if (source->is_stream || source->offset < source->data_end)
		return;
	data = lseek(source->fd, source->offset, SEEK_DATA);
	if (data < 0 && errno == ENXIO) {
		source->offset = source->bytes;
		return;
	}
	hole = data < 0 ? -1 : lseek(source->fd, data, SEEK_HOLE);
	source->data_end = hole < 0 ? source->bytes : hole;
	if (hole >= 0)
		source->offset = min_t(u64, data - data % CHUNK_BYTES, source->bytes);
}

enum status source_read(struct source *source, struct chunk *chunk)
{
	u32 wanted, got = 0;

	skip_hole(source);
	wanted = source->is_stream ? CHUNK_BYTES :
				     min_t(u64, CHUNK_BYTES, source->bytes - source->offset);
	while (got < wanted) {
		ssize_t len = read_source(source, chunk->data + got, wanted - got,
					  source->offset + got);

		if (interrupted())
			return fail(STATUS_FAILED, "the import was interrupted; run it again");
		if (len < 0)
			return fail(STATUS_FAILED, "cannot read %s at byte %llu: %m", source->name,
				    source->offset + got);
		if (!len && !source->is_stream)
			return fail(STATUS_FAILED,
				    "%s shrank while it was read; import it when nothing writes to it",
				    source->name);
		if (!len)
			break;
		got += len;
	}
	if (source->is_stream && check_stream_is_whole(source, chunk->data, got))
		return STATUS_FAILED;

	chunk->offset = source->offset;
	chunk->bytes = round_up(got, STORE_SECTOR_BYTES);
	if (chunk->bytes > got) {
		memset(chunk->data + got, 0, chunk->bytes - got);
		complain("%s ended within a sector; %u zero bytes were added", source->name,
			 chunk->bytes - got);
	}
	source->offset += chunk->bytes;
	source->bytes = max(source->bytes, source->offset);
	source->ended = got < CHUNK_BYTES;
	return STATUS_OK;
}
