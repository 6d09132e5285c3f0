// SPDX-License-Identifier: GPL-2.0
/* Makes the disk below a volume larger, where that is an image file or a logical volume. */
#include <fcntl.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "userspace/lzwsetup/grow/grow.h"

#define CANNOT	"%s needs more room, but "

static bool is_image(const struct mapped *volume)
{
	char path[PATH_MAX];

	return sysfs_read(volume->disk, "loop/backing_file", path, sizeof(path));
}

static bool is_logical_volume(const struct mapped *volume)
{
	char uuid[8];

	return sysfs_read(volume->disk, "dm/uuid", uuid, sizeof(uuid)) && !strncmp(uuid, "LVM-", 4);
}

/* A loop device would have to be told to look, and udev would then read it each time. */
u64 disk_size_now(const struct mapped *volume)
{
	struct stat file;
	char text[32];

	if (is_image(volume) && !stat(volume->disk_path, &file) && S_ISREG(file.st_mode))
		return file.st_size;
	if (!sysfs_read(volume->disk, "size", text, sizeof(text)))
		return 0;
	return strtoull(text, NULL, 10) * STORE_SECTOR_BYTES;
}

/* The size after one step, in whole @unit_bytes; or 0 at the limit. */
static u64 next_size(const struct mapped *volume, u64 unit_bytes)
{
	const struct store_info *info = &volume->info;
	u64 now = disk_size_now(volume);
	u64 units = min(DIV_ROUND_UP(now + info->grow_step_bytes, unit_bytes),
			info->grow_limit_bytes / unit_bytes);

	if (now && units * unit_bytes > now)
		return units * unit_bytes;
	complain(CANNOT "%s has reached its limit of %s; raise that with 'lzwsetup set --grow-limit'",
		 volume->name, volume->disk_path, size_text(info->grow_limit_bytes));
	return 0;
}

/* The path in sysfs may lead to another file by now, and a loop device may show only a part. */
static bool is_whole_image(const struct mapped *volume, const struct stat *file)
{
	struct loop_info64 loop;
	char node[PATH_MAX];
	bool whole;
	int fd;

	sysfs_node(volume->disk, node);
	fd = open(node, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	whole = !ioctl(fd, LOOP_GET_STATUS64, &loop) && loop.lo_device == file->st_dev &&
		loop.lo_inode == file->st_ino && !loop.lo_offset && !loop.lo_sizelimit;
	close(fd);
	return whole && S_ISREG(file->st_mode);
}

static enum status extend_file(const struct mapped *volume, int fd, u64 bytes)
{
	struct statvfs filesystem;
	struct stat file;

	if (fstat(fd, &file) || fstatvfs(fd, &filesystem) || !is_whole_image(volume, &file))
		return fail(STATUS_FAILED, CANNOT "its loop device does not show all of %s; grow it by hand",
			    volume->name, volume->disk_path);
	if (bytes <= file.st_size)
		return STATUS_OK;
	if (bytes - file.st_size > (u64)filesystem.f_bavail * filesystem.f_frsize)
		return fail(STATUS_FAILED, CANNOT "the filesystem that holds %s has less than %s free",
			    volume->name, volume->disk_path, size_text(bytes - file.st_size));
	/* Were the new length lost in a crash, the volume would find that its disk has shrunk. */
	if (ftruncate(fd, bytes) || fsync(fd))
		return fail(STATUS_FAILED, CANNOT "%s cannot be extended: %m", volume->name,
			    volume->disk_path);
	return STATUS_OK;
}

static enum status extend_image(const struct mapped *volume)
{
	u64 bytes = next_size(volume, SZ_1M);
	enum status status;
	int fd;

	if (!bytes)
		return STATUS_FAILED;
	fd = open(volume->disk_path, O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0)
		return fail(STATUS_FAILED, CANNOT "%s cannot be opened: %m", volume->name,
			    volume->disk_path);
	status = extend_file(volume, fd, bytes);
	close(fd);
	return status;
}

/* LVM would round up to it, past the limit. Returns 0 if LVM does not tell. */
static u64 extent_bytes(const char *path)
{
	char line[64];
	FILE *output;
	u64 bytes;

	if (program_run(WORDS("lvm", "lvs", "--noheadings", "--nosuffix", "--units", "b", "--options",
			      "vg_extent_size", path), 0, &output))
		return 0;
	bytes = fgets(line, sizeof(line), output) ? strtoull(line, NULL, 10) : 0;
	fclose(output);
	return bytes;
}

static enum status extend_logical_volume(const struct mapped *volume)
{
	u64 unit_bytes = extent_bytes(volume->disk_path), bytes;
	char size[32];

	if (!unit_bytes)
		return fail(STATUS_FAILED, CANNOT "LVM does not describe %s", volume->name,
			    volume->disk_path);
	bytes = next_size(volume, unit_bytes);
	if (!bytes)
		return STATUS_FAILED;
	snprintf(size, sizeof(size), "%llub", bytes);
	if (program_run(WORDS("lvm", "lvextend", "--size", size, volume->disk_path), 0, NULL))
		return fail(STATUS_FAILED, CANNOT "LVM cannot extend %s to %s", volume->name,
			    volume->disk_path, size_text(bytes));
	return STATUS_OK;
}

enum status disk_extend(const struct mapped *volume)
{
	if (!volume->info.grow_step_bytes)
		return fail(STATUS_FAILED, CANNOT "%s has not grown; grow it, or see 'lzwsetup set --grow-step'",
			    volume->name, volume->disk_path);
	if (is_image(volume))
		return extend_image(volume);
	if (is_logical_volume(volume))
		return extend_logical_volume(volume);
	return fail(STATUS_FAILED, CANNOT "%s is neither a logical volume nor an image file; grow it by hand",
		    volume->name, volume->disk_path);
}
