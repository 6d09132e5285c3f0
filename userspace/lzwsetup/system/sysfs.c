// SPDX-License-Identifier: GPL-2.0
/* How block devices are stacked, from sysfs. No disk is opened here, so none can block. */
#include <dirent.h>
#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "userspace/lzwsetup/system/system.h"

#define SYSFS_BLOCK	"/sys/dev/block"

static void sysfs_path(dev_t number, const char *attribute, char path[PATH_MAX])
{
	scnprintf(path, PATH_MAX, SYSFS_BLOCK "/%u:%u%s%s", major(number), minor(number),
		  *attribute ? "/" : "", attribute);
}

bool sysfs_read(dev_t number, const char *attribute, char *text, size_t bytes)
{
	char path[PATH_MAX];
	ssize_t len;
	int fd;

	sysfs_path(number, attribute, path);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	len = read(fd, text, bytes - 1);
	close(fd);
	if (len <= 0)
		return false;
	text[len - (text[len - 1] == '\n')] = '\0';
	return true;
}

/* What the kernel calls the device, such as "sda1" or "dm-0". */
static bool kernel_name(dev_t number, char name[NAME_MAX + 1])
{
	char path[PATH_MAX], target[PATH_MAX];
	ssize_t len;

	sysfs_path(number, "", path);
	len = readlink(path, target, sizeof(target) - 1);
	if (len <= 0)
		return false;
	target[len] = '\0';
	scnprintf(name, NAME_MAX + 1, "%s", basename(target));
	return true;
}

dev_t sysfs_find(bool (*visit)(dev_t number, void *context), void *context)
{
	DIR *dir = opendir(SYSFS_BLOCK);
	const struct dirent *entry;
	dev_t found = 0;

	if (!dir)
		return 0;
	while (!found && (entry = readdir(dir))) {
		unsigned int major_nr, minor_nr;

		if (sscanf(entry->d_name, "%u:%u", &major_nr, &minor_nr) == 2 &&
		    visit(makedev(major_nr, minor_nr), context))
			found = makedev(major_nr, minor_nr);
	}
	closedir(dir);
	return found;
}

bool sysfs_holds(dev_t upper, dev_t lower)
{
	char name[NAME_MAX + 1], attribute[NAME_MAX + 16], path[PATH_MAX];

	if (!kernel_name(upper, name))
		return false;
	scnprintf(attribute, sizeof(attribute), "holders/%s", name);
	sysfs_path(lower, attribute, path);
	return !access(path, F_OK);
}

static bool is_loop_on(dev_t number, void *context)
{
	const struct stat *file = context;
	char path[PATH_MAX];
	struct stat backing;

	return sysfs_read(number, "loop/backing_file", path, sizeof(path)) &&
	       !stat(path, &backing) &&
	       backing.st_dev == file->st_dev && backing.st_ino == file->st_ino;
}

dev_t sysfs_block_device(const struct stat *file)
{
	struct stat wanted = *file;

	if (S_ISBLK(file->st_mode))
		return file->st_rdev;
	return S_ISREG(file->st_mode) ? sysfs_find(is_loop_on, &wanted) : 0;
}

static bool is_holder_of(dev_t number, void *lower)
{
	return sysfs_holds(number, *(dev_t *)lower);
}

bool sysfs_holder_name(const struct stat *file, char *name, size_t bytes)
{
	dev_t lower = sysfs_block_device(file);
	dev_t upper = lower ? sysfs_find(is_holder_of, &lower) : 0;

	return upper && sysfs_read(upper, "dm/name", name, bytes);
}

static bool is_node_of(const char *path, dev_t number)
{
	struct stat node;

	return !stat(path, &node) && S_ISBLK(node.st_mode) && node.st_rdev == number;
}

void sysfs_node(dev_t number, char path[PATH_MAX])
{
	char name[NAME_MAX + 1];

	if (sysfs_read(number, "dm/name", name, sizeof(name))) {
		scnprintf(path, PATH_MAX, "/dev/mapper/%s", name);
		if (is_node_of(path, number))
			return;
	}
	if (kernel_name(number, name)) {
		/* sysfs spells the slash of /dev/cciss/c0d0 as '!'. */
		for (char *mark = strchr(name, '!'); mark; mark = strchr(mark, '!'))
			*mark = '/';
		scnprintf(path, PATH_MAX, "/dev/%s", name);
		if (is_node_of(path, number))
			return;
	}
	scnprintf(path, PATH_MAX, "%u:%u", major(number), minor(number));
}
