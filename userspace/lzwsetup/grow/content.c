// SPDX-License-Identifier: GPL-2.0
/* What is on an open volume, where it is mounted, and how far it reaches. */
#include <fcntl.h>
#include <libmount/libmount.h>
#include <linux/string.h>
#include <unistd.h>

#include "userspace/lzwsetup/grow/grow.h"
#include "userspace/lzwsetup/image/layout.h"

/* btrfs has a device number of its own, so the source is compared too. */
static bool is_mount_of(struct libmnt_fs *mount, dev_t number)
{
	const char *source = mnt_fs_get_srcpath(mount);
	struct stat node;

	return mnt_fs_get_devno(mount) == number ||
	       (source && is_device_path(source) && !stat(source, &node) && S_ISBLK(node.st_mode) &&
		node.st_rdev == number);
}

void content_find_mount(struct content *content, const struct mapped *volume)
{
	struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_iter *iter = need(mnt_new_iter(MNT_ITER_FORWARD));
	struct libmnt_fs *mount;

	*content = (struct content){ };
	sysfs_node(volume->number, content->node);
	while (table && (!*content->mount || content->read_only) &&
	       !mnt_table_next_fs(table, iter, &mount)) {
		/* A mount that another covers cannot be reached by its path. */
		if (!is_mount_of(mount, volume->number) ||
		    !is_mount_of(mnt_table_find_target(table, mnt_fs_get_target(mount), MNT_ITER_BACKWARD),
				 volume->number))
			continue;
		strscpy(content->type, mnt_fs_get_fstype(mount), sizeof(content->type));
		strscpy(content->mount, mnt_fs_get_target(mount), sizeof(content->mount));
		content->read_only = !mnt_fs_get_option(mount, "ro", NULL, NULL);
	}
	mnt_free_iter(iter);
	mnt_unref_table(table);
}

/* Whether it is mounted, or below a device. For a moment, this claims it itself. */
static bool is_claimed(const struct mapped *volume)
{
	char path[PATH_MAX];
	int fd;

	sysfs_node(volume->number, path);
	fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
	if (fd < 0)
		return errno == EBUSY;
	close(fd);
	return false;
}

/* Returns false, with errno set, if it could not look. */
static bool look_inside(const struct mapped *volume, struct layout *layout)
{
	char path[PATH_MAX];
	bool done;
	int fd;

	sysfs_node(volume->number, path);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	/* Most of its users write past the cache that is read here. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	done = layout_read(layout, fd);
	close(fd);
	return done;
}

enum status content_identify(struct content *content, const struct mapped *volume)
{
	struct layout layout;

	if (*content->type)
		return STATUS_OK;
	if (!look_inside(volume, &layout))
		return fail(STATUS_FAILED, "%s cannot be read to see what is on it: %m", volume->name);
	strscpy(content->type, layout.type, sizeof(content->type));
	return STATUS_OK;
}

/* Why what is on the volume might not survive a cut to @bytes, as a string to free(), or NULL. */
static char *object_to_shrink(const struct mapped *volume, u64 bytes)
{
	bool claimed = is_claimed(volume);
	struct layout layout;

	if (!look_inside(volume, &layout))
		return text_format("cannot be read to see what is on it (%m)");
	if (layout.bytes > bytes)
		return text_format("holds %s (%s) of %s, which is %s more than the new size",
				   layout.kind, layout.type, size_text(layout.bytes),
				   size_text(layout.bytes - bytes));
	if (*layout.type && !layout.bytes)
		return text_format("holds %s (%s) whose size is unknown", layout.kind, layout.type);
	/* After xfs_growfs, the superblock on the disk lags behind. */
	if (claimed && !strcmp(layout.type, "xfs"))
		return text_format("holds a filesystem (xfs) whose size is unknown while it is mounted");
	if (claimed && !*layout.type)
		return text_format("is in use by something whose size is unknown");
	return NULL;
}

/* The kernel sees only what has been written, and a filesystem's tail may not have been. */
enum status content_check_fits(const struct mapped *volume, sector_t sectors, bool force)
{
	char *objection;

	if (sectors >= volume->table_sectors)
		return STATUS_OK;
	objection = object_to_shrink(volume, sectors * STORE_SECTOR_BYTES);
	if (!objection)
		return STATUS_OK;
	complain("%s %s; %s", volume->name, objection,
		 force ? "--force cuts it all the same" :
			 "first see that what is on it fits, or use --force to cut it off");
	free(objection);
	return force ? STATUS_OK : STATUS_FAILED;
}
