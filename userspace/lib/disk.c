// SPDX-License-Identifier: GPL-2.0
/* A file or a block device as the store's host. Each I/O is done by the thread that submits it. */
#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "driver/store/format/volume.h"
#include "userspace/lib/disk.h"

/* The pauses double, and add up to five seconds. */
#define FIRST_PAUSE_MS	20
#define READ_RETRIES	8

static int transfer(const struct disk *disk, const struct store_io *io)
{
	u8 *data = io->data;
	u32 done = 0;

	while (done < io->bytes) {
		ssize_t n = io->op == STORE_READ ?
			    pread(disk->fd, data + done, io->bytes - done, io->offset + done) :
			    pwrite(disk->fd, data + done, io->bytes - done, io->offset + done);

		if (n > 0)
			done += n;
		else if (!n || errno != EINTR)
			return n ? -errno : -EIO;
	}
	return 0;
}

void disk_before_retry(struct store_host *host, unsigned int pause_ms)
{
	const struct disk *disk = container_of(host, struct disk, host);

	usleep(pause_ms * 1000);
	posix_fadvise(disk->fd, 0, 0, POSIX_FADV_DONTNEED);
	/* Reading ahead makes large folios, and one bad sector fails all of its folio. */
	posix_fadvise(disk->fd, 0, 0, POSIX_FADV_RANDOM);
}

static int read_patiently(struct disk *disk, const struct store_io *io)
{
	int r = transfer(disk, io);

	if (!r || !disk->retries_reads)
		return r;
	for (unsigned int retry = 0; r && retry < READ_RETRIES; retry++) {
		disk_before_retry(&disk->host, FIRST_PAUSE_MS << retry);
		r = transfer(disk, io);
	}
	/* A disk with one bad sector may have thousands. */
	if (r)
		disk->retries_reads = false;
	return r;
}

/*
 * The host offers no FUA. A synchronous write reports, once, the failure of any
 * earlier write to the file, and a retry of it would then hide that loss.
 */
static void disk_submit(struct store_host *host, struct store_io *io)
{
	struct disk *disk = container_of(host, struct disk, host);
	int r;

	if (io->op == STORE_READ)
		r = read_patiently(disk, io);
	else if (io->op == STORE_WRITE)
		r = transfer(disk, io);
	else if (io->op == STORE_FLUSH)
		r = fdatasync(disk->fd) ? -errno : 0;
	else
		r = fallocate(disk->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, io->offset,
			      io->bytes) ? -errno : 0;
	/* The store knows one way to run out of room, which passes when there is room again. */
	io->end(io, r == -EDQUOT ? -ENOSPC : r);
}

static u64 disk_bytes(struct store_host *host)
{
	off_t end = lseek(container_of(host, struct disk, host)->fd, 0, SEEK_END);

	return end < 0 ? 0 : end;
}

static u64 disk_seconds(struct store_host *host)
{
	return time(NULL);
}

static void disk_report(struct store_host *host, enum store_report level, const char *text)
{
	if (level == STORE_WARNING || level == STORE_ERROR)
		fprintf(stderr, "%s: %s\n", program_invocation_short_name, text);
}

static int refuse_errno(struct store_error *why)
{
	if (errno == EBUSY || errno == EWOULDBLOCK)
		return store_refuse(why, -EBUSY,
				    "the disk is in use (mounted, open as a volume, or held by another program)");
	return store_refuse(why, -errno, "%s", strerror(errno));
}

static int claim(struct disk *disk, enum disk_access access, struct store_error *why)
{
	/* On a block device O_EXCL has done it, and udev takes a lock of its own there. */
	if (disk->is_block_device) {
		/* The kernel's volume writes past the cache that this descriptor reads. */
		posix_fadvise(disk->fd, 0, 0, POSIX_FADV_DONTNEED);
		return 0;
	}
	if (access != DISK_PEEK &&
	    flock(disk->fd, LOCK_NB | (access == DISK_WRITE_ALONE ? LOCK_EX : LOCK_SH)) &&
	    errno == EWOULDBLOCK)
		return refuse_errno(why);
	return 0;
}

int disk_open(struct disk *disk, const char *path, enum disk_access access,
	      struct store_error *why)
{
	int flags = O_CLOEXEC | (access == DISK_WRITE_ALONE ? O_RDWR : O_RDONLY);
	struct stat st;
	int r;

	if (stat(path, &st))
		return refuse_errno(why);
	if (!S_ISREG(st.st_mode) && !S_ISBLK(st.st_mode))
		return store_refuse(why, -ENOTBLK, "neither a disk nor an image file");

	*disk = (struct disk){
		.host = {
			.submit = disk_submit,
			.disk_bytes = disk_bytes,
			.report = disk_report,
			.seconds = disk_seconds,
			.sector_bytes = STORE_SECTOR_BYTES,
			.can_discard = S_ISREG(st.st_mode),
		},
		.path = path,
		.is_block_device = S_ISBLK(st.st_mode),
		.retries_reads = access != DISK_PEEK,
	};
	if (disk->is_block_device && access != DISK_PEEK)
		flags |= O_EXCL;
	disk->fd = open(path, flags);
	if (disk->fd < 0)
		return refuse_errno(why);
	r = claim(disk, access, why);
	if (r)
		disk_close(disk);
	return r;
}

void disk_close(struct disk *disk)
{
	close(disk->fd);
	disk->fd = -1;
}

int disk_start_store(struct disk *disk, bool read_only, struct store **store,
		     struct store_error *why)
{
	struct store_options options = { .read_only = read_only, .workers = 1 };
	cpu_set_t cpus;
	int r;

	if (!sched_getaffinity(0, sizeof(cpus), &cpus))
		options.workers = store_default_workers(CPU_COUNT(&cpus));
	gethostname(options.host_name, sizeof(options.host_name) - 1);

	r = store_create(store, &disk->host, &options, why);
	if (r)
		return r;
	r = store_start(*store, why);
	return r ? disk_stop_store(*store) ?: r : 0;
}

int disk_stop_store(struct store *store)
{
	int r = store_stop(store);

	store_destroy(store);
	return r;
}
