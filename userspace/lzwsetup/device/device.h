/* SPDX-License-Identifier: GPL-2.0 */
/* The DEV operand: the disk or image file that a volume lies on. */
#ifndef LZWSETUP_DEVICE_H
#define LZWSETUP_DEVICE_H

#include "userspace/lib/disk.h"
#include "userspace/lzwsetup/system/system.h"

struct device {
	struct disk disk;
	char path[PATH_MAX];	/* with UUID= and LABEL= resolved */
	struct stat stat;
};

/* device.c */

/*
 * Opens a path, UUID=... or LABEL=.... Unless @access is DISK_PEEK it refuses
 * a disk in use, and an image file behind a loop device.
 */
enum status __must_check device_open(struct device *device, const char *spec,
				     enum disk_access access);
void device_close(struct device *device);

/* Reports an error of the store's, and picks its exit code. */
enum status device_fail(const struct device *device, int err, const struct store_error *why);

enum status __must_check device_probe(struct device *device, struct store_info *info);
enum status __must_check device_start(struct device *device, bool read_only, struct store **store);

/* Whether another host has the volume open, or left it so. */
bool is_open_elsewhere(const struct store_info *info);
/* Refuses such a volume. */
enum status __must_check device_check_host(const struct device *device,
					   const struct store_info *info);

/* If @path is an open volume's NAME or node, says which DEV was meant, and returns true. */
bool refuse_volume_as_disk(const char *path);

/* Whether writing to one of these would change the other. */
bool same_file(const struct stat *a, const struct stat *b);

/* The mode for a new file with the data of @source, which it must not make more public. */
static inline mode_t copy_mode(const struct stat *source)
{
	return 0600 | (S_ISREG(source->st_mode) ? source->st_mode & 0066 : 0);
}

/* change.c: for verbs that take NAME|DEV */

/* Whether @spec is a DEV, and not the NAME or the node of an open volume. */
bool names_disk(const char *spec);

typedef int store_change_fn(struct store *store, const void *arg, struct store_error *why);

/* Has @change make a control call on a closed volume. With @force, also on another host's. */
enum status __must_check device_change(const char *spec, bool force, store_change_fn *change,
				       const void *arg);

/* data.c */

/* Refuses a file that is not all zeros, and a disk with a VM image, an archive or a database. */
enum status __must_check data_refuse(const struct device *device);
/* Erases the volume. What is left of it in an image file does not count as data. */
enum status __must_check device_erase(struct device *device);

/* lookup.c */

enum status __must_check lookup_device(const char *spec, char path[PATH_MAX]);

/* signature.c */

enum status __must_check signatures_refuse(struct device *device);
/* Whether libblkid knows what the disk holds, and as what. */
bool signatures_foreign(const struct device *device, char *type, size_t bytes);
enum status __must_check signatures_wipe(struct device *device);

/* loop.c */

/* Puts a loop device on an image file. It goes away when *@fd and all other users are gone. */
enum status __must_check loop_attach(const struct device *device, bool read_only, int *fd,
				     dev_t *number);
/* Lets a loop device see that its file has grown. Other devices are left alone. */
enum status __must_check loop_refresh(dev_t number);

#endif
