// SPDX-License-Identifier: GPL-2.0
/* Opens a DEV operand, and turns the errors of the store into messages and exit codes. */
#include <sys/utsname.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/mapper/mapper.h"

bool same_file(const struct stat *a, const struct stat *b)
{
	if (S_ISBLK(a->st_mode) || S_ISBLK(b->st_mode)) {
		dev_t number = sysfs_block_device(a);

		return number && number == sysfs_block_device(b);
	}
	return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static enum status refuse_busy(const struct device *device)
{
	dev_t number = sysfs_block_device(&device->stat);
	char user[PATH_MAX];

	if (sysfs_holder_name(&device->stat, user, sizeof(user)))
		return fail(STATUS_BUSY, "%s is in use by /dev/mapper/%s; close that first",
			    device->path, user);
	if (S_ISREG(device->stat.st_mode) && number) {
		sysfs_node(number, user);
		return fail(STATUS_BUSY, "%s is in use by %s; detach that first, with losetup -d",
			    device->path, user);
	}
	return fail(STATUS_BUSY, "%s is in use; unmount it, or end the program that holds it",
		    device->path);
}

bool refuse_volume_as_disk(const char *path)
{
	char *node = text_format("%s%s", strchr(path, '/') ? "" : "/dev/mapper/", path);
	char name[VOLUME_NAME_BYTES];
	struct mapped volume;
	struct stat file;
	bool is_volume = !stat(node, &file) && S_ISBLK(file.st_mode) &&
			 sysfs_read(file.st_rdev, "dm/name", name, sizeof(name)) &&
			 mapped_exists(&volume, name);

	free(node);
	if (is_volume)
		complain("%s is an open volume, but this takes the disk below it: %s", path,
			 volume.disk_path);
	return is_volume;
}

/* Such a disk opens for writing, and fails only the writes. */
static bool is_read_only_disk(const struct stat *file)
{
	char flag[4];

	return S_ISBLK(file->st_mode) && sysfs_read(file->st_rdev, "ro", flag, sizeof(flag)) &&
	       flag[0] == '1';
}

static void report(struct store_host *host, enum store_report level, const char *text)
{
	if (level != STORE_NOTICE)
		complain("%s: %s", container_of(host, struct device, disk.host)->path, text);
}

enum status device_open(struct device *device, const char *spec, enum disk_access access)
{
	enum status status = lookup_device(spec, device->path);
	struct store_error why;
	int err;

	if (status)
		return status;
	if (stat(device->path, &device->stat)) {
		err = errno;
		if (!refuse_volume_as_disk(device->path))
			complain("cannot open %s: %s%s", device->path, strerror(err),
				 err == ENOENT ? "; lsblk lists the disks" : "");
		return err == ENOENT ? STATUS_NO_VOLUME : STATUS_FAILED;
	}
	if (!S_ISREG(device->stat.st_mode) && !S_ISBLK(device->stat.st_mode))
		return fail(STATUS_NO_VOLUME,
			    "%s is neither a disk nor an image file; lsblk lists the disks",
			    device->path);
	/* A loop device takes no lock on its file. */
	if (access != DISK_PEEK && S_ISREG(device->stat.st_mode) &&
	    sysfs_block_device(&device->stat))
		return refuse_busy(device);

	if (access == DISK_WRITE_ALONE && is_read_only_disk(&device->stat))
		return fail(STATUS_FAILED,
			    "%s is read-only; make it writable, or use 'lzwsetup open --read-only'",
			    device->path);

	err = disk_open(&device->disk, device->path, access, &why);
	if (err == -EBUSY)
		return refuse_busy(device);
	if (err == -EACCES && geteuid())
		return fail(STATUS_FAILED, "cannot open %s: %s; try as root",
			    device->path, strerror(-err));
	if (err)
		return device_fail(device, err, &why);
	device->disk.host.report = report;
	return STATUS_OK;
}

void device_close(struct device *device)
{
	disk_close(&device->disk);
}

enum status device_fail(const struct device *device, int err, const struct store_error *why)
{
	if (err != -ENODATA || !device->disk.is_block_device || !refuse_volume_as_disk(device->path))
		complain("%s: %s", device->path, why->text);
	switch (err) {
	case -ENODATA:
		return STATUS_NO_VOLUME;
	case -EUCLEAN:
		return STATUS_DAMAGED;
	case -EBUSY:
		return STATUS_BUSY;
	default:
		return STATUS_FAILED;
	}
}

enum status device_probe(struct device *device, struct store_info *info)
{
	struct store_error why;
	int err = store_probe(&device->disk.host, info, &why);

	return err ? device_fail(device, err, &why) : STATUS_OK;
}

enum status device_start(struct device *device, bool read_only, struct store **store)
{
	struct store_error why;
	int err = disk_start_store(&device->disk, read_only, store, &why);

	return err ? device_fail(device, err, &why) : STATUS_OK;
}

bool is_open_elsewhere(const struct store_info *info)
{
	struct utsname here;

	return info->open_by[0] && (uname(&here) || strcmp(here.nodename, info->open_by));
}

enum status device_check_host(const struct device *device, const struct store_info *info)
{
	if (!is_open_elsewhere(info))
		return STATUS_OK;
	return fail(STATUS_BUSY,
		    "%s is open on host '%s'; close it there, or use --force if that host is down",
		    device->path, info->open_by);
}
