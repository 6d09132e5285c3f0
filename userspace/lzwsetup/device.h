/* SPDX-License-Identifier: GPL-2.0 */
/* The DEV operand: the disk or image file that a volume lies on. */
#ifndef LZWSETUP_DEVICE_H
#define LZWSETUP_DEVICE_H

#include <sys/stat.h>

#include "userspace/lib/disk.h"
#include "userspace/lzwsetup/cli.h"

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

/* A missing file here is a mistyped disk. Were it created, it would lie in memory. */
static inline bool is_device_path(const char *path)
{
	return !strncmp(path, "/dev/", 5) && strncmp(path, "/dev/shm/", 9);
}

/* The mode for a new file with the data of @source, which it must not make more public. */
static inline mode_t copy_mode(const struct stat *source)
{
	return 0600 | (S_ISREG(source->st_mode) ? source->st_mode & 0066 : 0);
}

/* lookup.c */

enum status __must_check lookup_device(const char *spec, char path[PATH_MAX]);

/* signature.c */

enum status __must_check signatures_refuse(struct device *device);
/* Whether libblkid knows what the disk holds, and as what. */
bool signatures_foreign(const struct device *device, char *type, size_t bytes);
enum status __must_check signatures_wipe(struct device *device);

/* sysfs.c: how block devices are stacked. These need no privilege, and print nothing. */

/* Reads /sys/dev/block/MAJOR:MINOR/@attribute, without its newline. */
bool sysfs_read(dev_t number, const char *attribute, char *text, size_t bytes);
/* Calls @visit for each block device, until it returns true. Returns that device, or 0. */
dev_t sysfs_find(bool (*visit)(dev_t number, void *context), void *context);
/* Whether @upper is stacked directly on @lower. */
bool sysfs_holds(dev_t upper, dev_t lower);
/* The block device that @file is, or the loop device that it backs, or 0. */
dev_t sysfs_block_device(const struct stat *file);
/* The name of a device-mapper device that lies directly on @file. */
bool sysfs_holder_name(const struct stat *file, char *name, size_t bytes);
/* The device's node under /dev, or else "MAJOR:MINOR". */
void sysfs_node(dev_t number, char path[PATH_MAX]);

/* loop.c */

/* Puts a loop device on an image file. It goes away when *@fd and all other users are gone. */
enum status __must_check loop_attach(const struct device *device, bool read_only, int *fd,
				     dev_t *number);
/* Lets a loop device see that its file has grown. Other devices are left alone. */
enum status __must_check loop_refresh(dev_t number);

/* module.c */

/* Returns false if the module is neither there nor loadable. modprobe says why. */
bool module_load(const char *name);
/* Marks the end of the kernel's log. Returns a file for kernel_log_finish(), or -1. */
int kernel_log_mark(void);
/* Closes @log. With @show, first repeats what device-mapper has logged since the mark. */
void kernel_log_finish(int log, bool show);

#endif
