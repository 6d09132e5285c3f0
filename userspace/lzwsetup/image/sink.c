// SPDX-License-Identifier: GPL-2.0
/* Writes an image in order. Zeros cost a file nothing, and a disk one request. */
#include <fcntl.h>
#include <linux/string.h>
#include <sys/file.h>
#include <unistd.h>

#include "userspace/lzwsetup/image/sink.h"

#define HOLE_BYTES	SZ_4K

static enum status prepare_disk(struct sink *sink, u64 bytes, bool force)
{
	off_t size = lseek(sink->fd, 0, SEEK_END);

	if (size < 0 || lseek(sink->fd, 0, SEEK_SET))
		return fail(STATUS_FAILED, "cannot find the size of %s: %m", sink->name);
	if ((u64)size < bytes)
		return fail(STATUS_FAILED, "%s has %s, but the image needs %s; use a larger disk",
			    sink->name, size_text(size), size_text(bytes));
	if (!force)
		return fail(STATUS_FAILED, "%s is a disk; use --force to overwrite it", sink->name);
	sink->is_disk = true;
	return STATUS_OK;
}

static enum status prepare_file(struct sink *sink, const struct stat *file, u64 bytes, bool force)
{
	if (file->st_size && !force)
		return fail(STATUS_FAILED, "%s exists; use --force to overwrite it", sink->name);
	if (file->st_size && sysfs_block_device(file))
		return fail(STATUS_BUSY,
			    "%s is in use by a loop device; detach that first, with losetup -d",
			    sink->name);
	if (flock(sink->fd, LOCK_EX | LOCK_NB) && errno == EWOULDBLOCK)
		return fail(STATUS_BUSY, "%s is in use; end the program that holds it", sink->name);
	/* A size that the filesystem cannot hold is refused before the old content goes. */
	if (ftruncate(sink->fd, bytes) || ftruncate(sink->fd, 0) || ftruncate(sink->fd, bytes))
		return fail(STATUS_FAILED, "cannot make %s %s long: %m", sink->name,
			    size_text(bytes));
	sink->is_sparse = true;
	return STATUS_OK;
}

static enum status prepare(struct sink *sink, bool is_stdout, const struct stat *source, u64 bytes,
			   bool force)
{
	struct stat file;

	if (fstat(sink->fd, &file))
		return fail(STATUS_FAILED, "cannot write to %s: %m", sink->name);
	if (same_file(&file, source))
		return fail(STATUS_FAILED, "%s holds the volume itself; name another RAW",
			    sink->name);
	if (isatty(sink->fd))
		return fail(STATUS_USAGE, "%s is a terminal; redirect it to a file or a pipe",
			    sink->name);
	if (S_ISBLK(file.st_mode) && !is_stdout)
		return prepare_disk(sink, bytes, force);
	if (S_ISREG(file.st_mode) && !is_stdout)
		return prepare_file(sink, &file, bytes, force);

	/* Fewer turns between the two ends of a pipe. It works without. */
	fcntl(sink->fd, F_SETPIPE_SZ, SZ_1M);
	return STATUS_OK;
}

static enum status check_can_hold_virtual(const char *path, enum image_format format)
{
	struct stat file;

	if (!strcmp(path, "-") || (!stat(path, &file) && !S_ISREG(file.st_mode)))
		return fail(STATUS_USAGE, "a %s image can be written only to a file", image_format_name(format));
	return virtual_prepare();
}

enum status sink_open(struct sink *sink, const char *path, const struct stat *source, u64 bytes,
		      enum image_format format, bool force)
{
	bool is_stdout = !strcmp(path, "-"), is_virtual = image_is_virtual(format);
	enum status status = is_virtual ? check_can_hold_virtual(path, format) : STATUS_OK;

	if (status)
		return status;
	*sink = (struct sink){ .name = is_stdout ? "the output" : path };
	if (is_stdout) {
		sink->fd = dup(STDOUT_FILENO);
	} else {
		/* Without O_CREAT, O_EXCL refuses a disk that is in use. */
		sink->fd = open(path, O_WRONLY | O_EXCL | O_CLOEXEC);
		if (sink->fd < 0 && errno == ENOENT && !is_device_path(path)) {
			sink->fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
					copy_mode(source));
			sink->created = sink->fd >= 0;
		}
	}
	if (sink->fd < 0) {
		status = errno == EBUSY ? STATUS_BUSY : STATUS_FAILED;
		return fail(status, "cannot open %s: %m", sink->name);
	}

	status = prepare(sink, is_stdout, source, is_virtual ? 0 : bytes, force);
	if (!status && is_virtual)
		status = virtual_create(&sink->disk, path, format, bytes);
	if (status)
		sink_close(sink, false);
	return status;
}

static enum status put(struct sink *sink, const u8 *data, size_t bytes)
{
	if (sink->disk.nbd) {
		if (bytes && !virtual_write(&sink->disk, data, bytes, sink->offset))
			return fail(STATUS_FAILED, "cannot write to %s: %s", sink->name, virtual_error());
		sink->offset += bytes;
		return STATUS_OK;
	}
	while (bytes) {
		ssize_t len = sink->is_sparse || sink->is_disk ?
			pwrite(sink->fd, data, bytes, sink->offset) : write(sink->fd, data, bytes);

		if (len < 0)
			return fail(STATUS_FAILED, "cannot write to %s: %m", sink->name);
		sink->offset += len;
		data += len;
		bytes -= len;
	}
	return STATUS_OK;
}

static enum status put_zeros(struct sink *sink, u64 end)
{
	static u8 zeros[SZ_256K];
	enum status status = STATUS_OK;

	if (sink->is_sparse)
		sink->offset = end;
	while (!status && sink->offset < end) {
		u64 bytes = min_t(u64, end - sink->offset, SZ_1G);

		if (sink->is_disk && !fallocate(sink->fd, FALLOC_FL_ZERO_RANGE, sink->offset, bytes))
			sink->offset += bytes;
		else
			status = put(sink, zeros, min_t(u64, bytes, sizeof(zeros)));
	}
	return status;
}

/* The length of the run of pages at @data that are all zeros, or of those that are not. */
static u32 run_bytes(const u8 *data, u32 bytes, bool zero)
{
	u32 run = 0;

	while (run < bytes && !memchr_inv(data + run, 0, min(bytes - run, HOLE_BYTES)) == zero)
		run += HOLE_BYTES;
	return min(run, bytes);
}

enum status sink_write(struct sink *sink, u64 offset, const u8 *data, u32 bytes)
{
	enum status status = put_zeros(sink, offset);

	if (!sink->is_sparse)
		return status ?: put(sink, data, bytes);

	for (u32 at = 0; !status && at < bytes; at = sink->offset - offset) {
		at += run_bytes(data + at, bytes - at, true);
		sink->offset = offset + at;
		status = put(sink, data + at, run_bytes(data + at, bytes - at, false));
	}
	return status;
}

enum status sink_finish(struct sink *sink, u64 bytes)
{
	enum status status = put_zeros(sink, bytes);

	if (sink->disk.nbd && !virtual_flush(&sink->disk))
		return fail(STATUS_FAILED, "cannot write to %s: %s", sink->name, virtual_error());
	virtual_close(&sink->disk);
	/* Pipes and the like have nothing to sync. */
	if (!status && fsync(sink->fd) && errno != EINVAL && errno != EROFS)
		return fail(STATUS_FAILED, "cannot write to %s: %m", sink->name);
	return status;
}

void sink_close(struct sink *sink, bool complete)
{
	virtual_close(&sink->disk);
	if (!complete && sink->created)
		unlink(sink->name);
	else if (!complete && sink->is_sparse && ftruncate(sink->fd, 0))
		complain("%s holds only a part of the image, and cannot be emptied: %m; remove it",
			 sink->name);
	close(sink->fd);
}
