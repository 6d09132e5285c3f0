// SPDX-License-Identifier: GPL-2.0
/*
 * Data that has no signature for libblkid: a VM image, an archive, a database,
 * or anything else in a file. libmagic gives it a name.
 */
#include <linux/string.h>
#include <magic.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"

#define SAMPLE_BYTES	SZ_1M
#define NAME_BYTES	80

static const char erased_mark[] = "This file held a dm-lzw volume, which was erased.\n";

/*
 * A used disk holds leftovers, and a new encrypted one reads as noise, in which
 * libmagic often sees something. So on a disk only these count, which have long
 * magic numbers and which people do write straight to a disk.
 */
static const char *const names_on_disks[] = {
	"QEMU Q", "VMware4 disk image", "VirtualBox Disk Image", "Microsoft Disk Image",
	"tar archive", "cpio archive (", "Zip archive", "7-zip archive", "gzip compressed",
	"bzip2 compressed", "XZ compressed", "Zstandard compressed", "SQLite 3",
};

/* Leaves @name empty if libmagic has no name for it, or no database. */
static void name_sample(const u8 *sample, size_t bytes, char name[NAME_BYTES])
{
	magic_t magic = need(magic_open(MAGIC_NONE));
	const char *text = magic_load(magic, NULL) ? NULL : magic_buffer(magic, sample, bytes);

	if (!text || !strcmp(text, "data"))
		text = "";
	snprintf(name, NAME_BYTES, "%.*s", (int)strcspn(text, ",;"), text);
	magic_close(magic);
}

static bool counts_on_a_disk(const char *name)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(names_on_disks); i++)
		if (strstr(name, names_on_disks[i]))
			return true;
	return false;
}

/* Returns 1 if the file has a byte that is not zero, 0 if not, and -1 with errno set. */
static int find_data(const struct device *device, u8 *sample)
{
	off_t offset = 0;
	ssize_t len;

	progress_start("Looking for data");
	do {
		off_t data = lseek(device->disk.fd, offset, SEEK_DATA);

		/* Where holes cannot be found, all is read. */
		if (data < 0)
			data = errno == ENXIO ? device->stat.st_size : offset;
		progress_update(data, device->stat.st_size);
		len = pread(device->disk.fd, sample, SAMPLE_BYTES, data);
		offset = data + len;
	} while (len > 0 && !memchr_inv(sample, 0, len));
	progress_end();
	return len < 0 ? -1 : len > 0;
}

static enum status refuse_data(const struct device *device, u8 *sample)
{
	ssize_t len = pread(device->disk.fd, sample, SAMPLE_BYTES, 0);
	char name[NAME_BYTES] = "";
	int found = -1;

	if (len >= (ssize_t)sizeof(erased_mark) && !memcmp(sample, erased_mark, sizeof(erased_mark)))
		return STATUS_OK;
	if (len > 0 && memchr_inv(sample, 0, len))
		name_sample(sample, len, name);
	if (len >= 0)
		found = device->disk.is_block_device ? counts_on_a_disk(name) :
						       find_data(device, sample);

	if (found < 0)
		return fail(STATUS_FAILED,
			    "cannot read %s to see whether it holds data: %m; use --force to overwrite it unseen",
			    device->path);
	if (found)
		return fail(STATUS_FAILED, "%s %sholds data (%s); use --force to overwrite it",
			    device->path, device->disk.is_block_device ? "" : "exists and ",
			    *name ? name : "of an unknown kind");
	return STATUS_OK;
}

enum status data_refuse(const struct device *device)
{
	u8 *sample = need(malloc(SAMPLE_BYTES));
	enum status status = refuse_data(device, sample);

	free(sample);
	return status;
}

enum status device_erase(struct device *device)
{
	u8 start[sizeof(erased_mark)];
	struct store_error why;
	int err = store_erase(&device->disk.host, &why);

	if (err)
		return device_fail(device, err, &why);
	if (device->disk.is_block_device ||
	    pread(device->disk.fd, start, sizeof(start), 0) != sizeof(start) ||
	    memchr_inv(start, 0, sizeof(start)))
		return STATUS_OK;
	if (pwrite(device->disk.fd, erased_mark, sizeof(erased_mark), 0) < 0)
		complain("cannot mark %s as erased: %m; formatting it will take --force",
			 device->path);
	return STATUS_OK;
}
