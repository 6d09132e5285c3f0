// SPDX-License-Identifier: GPL-2.0
/* What a disk holds already: all that libblkid knows, and lzw volumes, which it does not. */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"

/* On a file of its own, since libblkid does not align its I/O as the store's file may need. */
static blkid_probe start_probe(const struct device *device, int mode)
{
	int fd = open(device->path, mode | O_CLOEXEC);
	blkid_probe probe;

	if (fd < 0)
		return NULL;
	probe = need(blkid_new_probe());
	if (blkid_probe_set_device(probe, fd, 0, 0)) {
		blkid_free_probe(probe);
		close(fd);
		return NULL;
	}
	blkid_probe_enable_superblocks(probe, true);
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
					  BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

static void end_probe(blkid_probe probe)
{
	int fd = blkid_probe_get_fd(probe);

	blkid_free_probe(probe);
	close(fd);
}

static enum status refuse_found(const struct device *device, blkid_probe probe)
{
	const char *type = "unknown", *usage = "", *what = "a signature";

	if (!blkid_probe_lookup_value(probe, "TYPE", &type, NULL)) {
		if (!blkid_probe_lookup_value(probe, "USAGE", &usage, NULL) &&
		    !strcmp(usage, "filesystem"))
			what = "a filesystem";
	} else if (!blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL)) {
		what = "a partition table";
	}
	return fail(STATUS_FAILED, "%s holds %s (%s); use --force to erase it",
		    device->path, what, type);
}

static enum status refuse_foreign(const struct device *device)
{
	blkid_probe probe = start_probe(device, O_RDONLY);
	int result = probe ? blkid_do_probe(probe) : -1;
	enum status status = STATUS_OK;

	if (result < 0)
		status = fail(STATUS_FAILED, "cannot look for signatures on %s: %m", device->path);
	else if (!result)
		status = refuse_found(device, probe);
	if (probe)
		end_probe(probe);
	return status;
}

bool signatures_foreign(const struct device *device, char *type, size_t bytes)
{
	blkid_probe probe = start_probe(device, O_RDONLY);
	const char *name = "unknown";
	bool found;

	if (!probe)
		return false;
	found = !blkid_do_probe(probe);
	if (found && blkid_probe_lookup_value(probe, "TYPE", &name, NULL))
		blkid_probe_lookup_value(probe, "PTTYPE", &name, NULL);
	snprintf(type, bytes, "%s", name);
	end_probe(probe);
	return found;
}

static enum status refuse_own(struct device *device)
{
	struct store_error why;
	struct store_info info;
	int err = store_probe(&device->disk.host, &info, &why);

	if (err == -ENODATA)
		return STATUS_OK;
	if (err == -EIO)
		return device_fail(device, err, &why);
	if (err)
		return fail(STATUS_FAILED, "%s holds an lzw volume (%s); use --force to erase it",
			    device->path, why.text);
	if (device_check_host(device, &info))
		return STATUS_BUSY;
	return fail(STATUS_FAILED, "%s holds an lzw volume; use --force to erase it", device->path);
}

enum status signatures_refuse(struct device *device)
{
	if (!device->disk.host.disk_bytes(&device->disk.host))
		return STATUS_OK;
	return refuse_foreign(device) ?: refuse_own(device);
}

static enum status wipe_foreign(const struct device *device)
{
	blkid_probe probe = start_probe(device, O_RDWR);
	enum status status = STATUS_OK;
	bool had_partitions = false;
	int result = -1;

	while (probe && !(result = blkid_do_probe(probe))) {
		had_partitions |= blkid_probe_has_value(probe, "PTTYPE");
		result = blkid_do_wipe(probe, false);
		if (result)
			break;
	}
	if (result < 0)
		status = fail(STATUS_FAILED, "cannot wipe the signatures on %s: %m", device->path);
	if (probe)
		end_probe(probe);

	/* Stale partitions would be a way to write over the volume. Not every disk has any. */
	if (had_partitions && device->disk.is_block_device)
		ioctl(device->disk.fd, BLKRRPART);
	return status;
}

enum status signatures_wipe(struct device *device)
{
	struct store_error why;
	int err;

	if (!device->disk.host.disk_bytes(&device->disk.host))
		return STATUS_OK;

	/* An old volume's tail may lie where the new one's will not cover it. */
	err = store_erase(&device->disk.host, &why);
	if (err && err != -ENODATA)
		return device_fail(device, err, &why);
	return wipe_foreign(device);
}
