// SPDX-License-Identifier: GPL-2.0
/* Changes to a closed volume that the module would make to an open one, by the same calls. */
#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/mapper/mapper.h"

bool names_disk(const char *spec)
{
	char name[VOLUME_NAME_BYTES];
	struct mapped volume;
	struct stat file;

	if (!strncmp(spec, "UUID=", 5) || !strncmp(spec, "LABEL=", 6))
		return true;
	if (stat(spec, &file))
		return strchr(spec, '/') && strncmp(spec, "/dev/mapper/", 12);
	if (!S_ISBLK(file.st_mode))
		return S_ISREG(file.st_mode);
	return !sysfs_read(file.st_rdev, "dm/name", name, sizeof(name)) ||
	       !mapped_exists(&volume, name);
}

static enum status change_volume(struct device *device, bool force, store_change_fn *change,
				 const void *arg)
{
	struct store_error why;
	struct store_info info;
	struct store *store;
	enum status status;
	int err;

	status = device_probe(device, &info) ?: force ? STATUS_OK : device_check_host(device, &info);
	status = status ?: device_start(device, false, &store);
	if (status)
		return status;
	err = change(store, arg, &why);
	status = err ? device_fail(device, err, &why) : STATUS_OK;
	err = disk_stop_store(store);
	if (!status && err)
		return fail(STATUS_FAILED, "cannot write to %s: %s", device->path, strerror(-err));
	return status;
}

enum status device_change(const char *spec, bool force, store_change_fn *change, const void *arg)
{
	struct device device;
	enum status status = device_open(&device, spec, DISK_WRITE_ALONE);

	if (status)
		return status;
	status = change_volume(&device, force, change, arg);
	device_close(&device);
	return status;
}
