// SPDX-License-Identifier: GPL-2.0
/* Reads the disk in an image in order, and makes sure that it is whole. */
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

/* The file's own bytes, in order. */
static ssize_t read_file(void *context, void *data, size_t bytes)
{
	struct source *source = context;
	ssize_t len;

	if (source->file_offset < source->head_bytes) {
		len = min_t(size_t, bytes, source->head_bytes - source->file_offset);
		memcpy(data, source->head + source->file_offset, len);
	} else if (!source->is_stream) {
		len = pread(source->fd, data, bytes, source->file_offset);
	} else {
		len = await_stream(source) ? read(source->fd, data, bytes) : 0;
	}
	source->file_offset += max_t(ssize_t, len, 0);
	return len;
}

static bool reads_in_order(const struct source *source)
{
	return source->is_stream || source->unpacker;
}

/* The raw image's bytes. Returns -1 with the cause in *@why. */
static ssize_t read_some(struct source *source, void *data, u32 bytes, u64 offset, const char **why)
{
	ssize_t len;

	if (source->unpacker)
		return unpack_read(source->unpacker, data, bytes, why);
	if (source->disk.nbd) {
		len = virtual_read(&source->disk, data, bytes, offset) ? (ssize_t)bytes : -1;
		*why = len < 0 ? virtual_error() : NULL;
		return len;
	}
	len = source->is_stream ? read_file(source, data, bytes) : pread(source->fd, data, bytes, offset);
	*why = len < 0 ? strerror(errno) : NULL;
	return len;
}

/* Gets less than @wanted only at the end. */
static enum status read_fully(struct source *source, u8 *data, u32 wanted, u64 offset, u32 *got)
{
	for (*got = 0; *got < wanted;) {
		const char *why;
		ssize_t len = read_some(source, data + *got, wanted - *got, offset + *got, &why);

		if (interrupted())
			return fail(STATUS_FAILED, "the import was interrupted; run it again");
		if (len < 0 && source->format != IMAGE_RAW)
			return fail(STATUS_DAMAGED, "cannot read %s as %s, at byte %llu of the disk in it: %s",
				    source->name, image_format_name(source->format), offset + *got, why);
		if (len < 0)
			return fail(STATUS_FAILED, "cannot read %s at byte %llu: %s", source->name,
				    offset + *got, why);
		if (!len)
			break;
		*got += len;
	}
	return STATUS_OK;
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

/* Once unpacked, the image of a virtual machine would still be stored as a file. */
static enum status note_start(struct source *source, const u8 *data, u32 bytes)
{
	enum image_format inner = source->unpacker ? image_detect(data, bytes) : IMAGE_RAW;

	if (inner != IMAGE_RAW && !source->force)
		return fail(STATUS_FAILED, "%s holds a %s file, not a raw image; unpack it first, or use --force",
			    source->name, image_format_name(inner));
	return note_layout(source, data, bytes);
}

static enum status check_stream_is_whole(struct source *source, const u8 *data, u32 bytes)
{
	if (!source->offset && bytes && note_start(source, data, bytes))
		return STATUS_FAILED;
	return bytes < CHUNK_BYTES ? check_length(source, source->offset + bytes) : STATUS_OK;
}

/* Only unpacking tells its length. That also finds damage while DEV is still untouched. */
static enum status measure_packed(struct source *source, u8 *buffer, u32 got)
{
	enum status status = STATUS_OK;

	progress_start("Verifying");
	for (source->bytes = got; !status && got == CHUNK_BYTES; source->bytes += got) {
		progress_update(source->file_offset, source->stat.st_size);
		status = read_fully(source, buffer, CHUNK_BYTES, source->bytes, &got);
	}
	progress_end();
	unpack_destroy(source->unpacker);
	source->unpacker = unpack_create(source->format, read_file, source);
	source->file_offset = 0;
	return status;
}

static enum status measure_file(struct source *source, u8 *buffer)
{
	off_t end = source->disk.nbd ? (off_t)source->disk.bytes : lseek(source->fd, 0, SEEK_END);
	enum status status;
	u32 got;

	if (end < 0)
		return fail(STATUS_FAILED, "cannot find the size of %s: %m", source->name);
	source->bytes = end;
	posix_fadvise(source->fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	status = read_fully(source, buffer, source->unpacker ? CHUNK_BYTES : min_t(u64, end, CHUNK_BYTES),
			    0, &got);
	if (!status && !got)
		return fail(STATUS_FAILED, "%s is empty; see 'lzwsetup format'", source->name);
	status = status ?: note_start(source, buffer, got);
	if (!status && source->unpacker)
		status = measure_packed(source, buffer, got);
	status = status ?: check_length(source, source->bytes);
	if (!status && source->bytes % STORE_SECTOR_BYTES)
		return fail(STATUS_FAILED,
			    "%s is not a whole number of sectors%s; pad it with 'truncate -s %%512'",
			    source->name, source->unpacker ? " once unpacked" : "");
	return status;
}

static enum status read_head(struct source *source)
{
	ssize_t len;

	if (fstat(source->fd, &source->stat))
		return fail(STATUS_FAILED, "cannot read %s: %m", source->name);
	if (S_ISDIR(source->stat.st_mode))
		return fail(STATUS_FAILED, "%s is a directory; import takes the image of a disk",
			    source->name);
	if (isatty(source->fd))
		return fail(STATUS_USAGE, "%s is a terminal; pipe an image into it", source->name);

	source->is_stream = (!S_ISREG(source->stat.st_mode) && !S_ISBLK(source->stat.st_mode)) ||
			    lseek(source->fd, 0, SEEK_CUR);
	/* Fewer turns between the two ends of a pipe. It works without. */
	fcntl(source->fd, F_SETPIPE_SZ, SZ_1M);
	do {
		len = read_file(source, source->head + source->head_bytes,
				sizeof(source->head) - source->head_bytes);
		source->head_bytes = source->file_offset;
	} while (len > 0 && source->head_bytes < sizeof(source->head));
	source->file_offset = 0;

	if (len < 0)
		return fail(STATUS_FAILED, "cannot read %s at byte %zu: %m", source->name, source->head_bytes);
	/* A sender that fails at once must not cost the disk its content. */
	if (source->is_stream && !source->head_bytes)
		return fail(STATUS_FAILED, "%s is empty; check the command that feeds it", source->name);
	return STATUS_OK;
}

static enum status open_format(struct source *source, const char *path, const struct source_options *options)
{
	source->format = options->format ?: image_detect(source->head, source->head_bytes);
	if (image_is_compressed(source->format))
		source->unpacker = unpack_create(source->format, read_file, source);
	if (!image_is_virtual(source->format))
		return STATUS_OK;
	if (source->is_stream || !strcmp(path, "-"))
		return fail(STATUS_FAILED, "%s is a %s image, which is not read in order; give its path instead",
			    source->name, image_format_name(source->format));
	return virtual_open(&source->disk, path, source->format, options->allow_external);
}

enum status source_open(struct source *source, const char *path, const struct source_options *options)
{
	bool is_stdin = !strcmp(path, "-");
	enum status status;
	u8 *buffer;

	/* O_EXCL refuses a mounted disk, whose image would be torn. A file ignores it. */
	*source = (struct source){
		.name = is_stdin ? "the input" : path,
		.fd = is_stdin ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_EXCL | O_CLOEXEC),
		.force = options->force,
	};
	if (source->fd < 0 && errno == EBUSY)
		return fail(STATUS_BUSY, "%s is in use; unmount it, or import a snapshot", path);
	if (source->fd < 0)
		return fail(STATUS_FAILED, "cannot open %s: %m", source->name);

	buffer = need(malloc(CHUNK_BYTES));
	status = read_head(source) ?: open_format(source, path, options);
	if (!status && !source->is_stream)
		status = measure_file(source, buffer);
	free(buffer);
	if (status)
		source_close(source);
	return status;
}

void source_close(struct source *source)
{
	virtual_close(&source->disk);
	unpack_destroy(source->unpacker);
	close(source->fd);
}

/* Returns where the next data begins, and sets where it ends. Without holes to find, all is data. */
static u64 find_data(struct source *source)
{
	off_t data = source->offset, hole;
	bool zeros;

	while (source->disk.nbd && data < source->bytes) {
		source->data_end = virtual_stretch(&source->disk, data, &zeros);
		if (!zeros)
			break;
		data = source->data_end;
	}
	if (source->disk.nbd)
		return data;

	data = lseek(source->fd, data, SEEK_DATA);
	if (data < 0 && errno == ENXIO)
		return source->bytes;
	hole = data < 0 ? -1 : lseek(source->fd, data, SEEK_HOLE);
	source->data_end = hole < 0 ? source->bytes : hole;
	return hole < 0 ? source->offset : data;
}

static void skip_hole(struct source *source)
{
	u64 data;

	if (reads_in_order(source) || source->offset < source->data_end)
		return;
	data = find_data(source);
	source->offset = data >= source->bytes ? source->bytes : data - data % CHUNK_BYTES;
}

enum status source_read(struct source *source, struct chunk *chunk)
{
	enum status status;
	u32 wanted, got;

	skip_hole(source);
	/* What is compressed is read to its very end, where its checksum is. */
	wanted = reads_in_order(source) ? CHUNK_BYTES :
					  min_t(u64, CHUNK_BYTES, source->bytes - source->offset);
	status = read_fully(source, chunk->data, wanted, source->offset, &got);
	if (status)
		return status;
	if (!source->is_stream && got != min_t(u64, CHUNK_BYTES, source->bytes - source->offset))
		return fail(STATUS_FAILED,
			    "%s shrank while it was read; import it when nothing writes to it",
			    source->name);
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
