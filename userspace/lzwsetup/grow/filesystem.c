// SPDX-License-Identifier: GPL-2.0
/* Has a filesystem resize itself, with its own program or ioctl. */
#include <fcntl.h>
#include <libmount/libmount.h>
#include <linux/bitops.h>
#include <linux/btrfs.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "userspace/lzwsetup/grow/grow.h"

#define FSCK_CORRECTED	BIT(1)

struct kind {
	const char *type;
	/* @mount is empty if it is not mounted. */
	bool (*resize)(const char *node, const char *mount, u64 bytes);
	bool needs_mount;
	bool shrinks_mounted;
	bool shrinks_unmounted;
};

static bool resize_ext(const char *node, const char *mount, u64 bytes)
{
	char size[32];

	snprintf(size, sizeof(size), "%lluK", bytes / SZ_1K);
	return (*mount || !program_run(WORDS("e2fsck", "-f", "-p", node), FSCK_CORRECTED, NULL)) &&
	       !program_run(WORDS("resize2fs", node, bytes ? size : NULL), 0, NULL);
}

static bool resize_xfs(const char *node, const char *mount, u64 bytes)
{
	return !program_run(WORDS("xfs_growfs", "-d", mount), 0, NULL);
}

/* The number that the filesystem has for @node, which may be one of several devices; or 0. */
static u64 btrfs_device_id(int fd, const char *node)
{
	struct btrfs_ioctl_fs_info_args filesystem = { };
	struct stat wanted, found;

	if (stat(node, &wanted) || ioctl(fd, BTRFS_IOC_FS_INFO, &filesystem))
		return 0;
	if (filesystem.num_devices == 1)
		return filesystem.max_id;
	for (u64 id = 1; id <= filesystem.max_id; id++) {
		struct btrfs_ioctl_dev_info_args device = { .devid = id };

		if (!ioctl(fd, BTRFS_IOC_DEV_INFO, &device) && !stat((char *)device.path, &found) &&
		    found.st_rdev == wanted.st_rdev)
			return id;
	}
	errno = ENODEV;
	return 0;
}

static bool resize_btrfs(const char *node, const char *mount, u64 bytes)
{
	int fd = open(mount, O_RDONLY | O_CLOEXEC);
	u64 id = fd < 0 ? 0 : btrfs_device_id(fd, node);
	struct btrfs_ioctl_vol_args request = { };
	bool done;

	snprintf(request.name, sizeof(request.name), bytes ? "%llu:%llu" : "%llu:max", id, bytes);
	done = id && !ioctl(fd, BTRFS_IOC_RESIZE, &request) && !syncfs(fd);
	if (!done)
		complain("btrfs refuses the new size: %m");
	if (fd >= 0)
		close(fd);
	return done;
}

static const struct kind kinds[] = {
	{ "ext2", resize_ext, .shrinks_unmounted = true },
	{ "ext3", resize_ext, .shrinks_unmounted = true },
	{ "ext4", resize_ext, .shrinks_unmounted = true },
	{ "xfs", resize_xfs, .needs_mount = true },
	{ "btrfs", resize_btrfs, .needs_mount = true, .shrinks_mounted = true, .shrinks_unmounted = true },
};

static const struct kind *find_kind(const struct content *content)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(kinds); i++)
		if (!strcmp(kinds[i].type, content->type))
			return &kinds[i];
	return NULL;
}

bool filesystem_is_known(const struct content *content)
{
	return find_kind(content);
}

enum status filesystem_can_resize(const struct content *content, bool shrink)
{
	const struct kind *kind = find_kind(content);

	if (!kind)
		return fail(STATUS_FAILED,
			    "%s holds %s, but --resize-fs knows only ext4, XFS and btrfs; resize it without",
			    content->node, *content->type ? content->type : "no filesystem");
	if (shrink && !kind->shrinks_unmounted)
		return fail(STATUS_FAILED, "%s holds %s, which cannot shrink", content->node, kind->type);
	if (shrink && *content->mount && !kind->shrinks_mounted)
		return fail(STATUS_BUSY, "%s cannot shrink while it is mounted; unmount %s first",
			    kind->type, content->mount);
	if (content->read_only)
		return fail(STATUS_FAILED, "%s is mounted read-only; remount it, or unmount it",
			    content->mount);
	return STATUS_OK;
}

static bool mount_on(const struct content *content, const char *folder)
{
	struct libmnt_context *context = need(mnt_new_context());
	char why[200] = "";
	int result = mnt_context_set_source(context, content->node) ?:
		     mnt_context_set_target(context, folder) ?:
		     mnt_context_set_fstype(context, content->type) ?:
		     mnt_context_set_options(context, "nodev,nosuid,noexec") ?: mnt_context_mount(context);

	result = mnt_context_get_excode(context, result, why, sizeof(why));
	if (result)
		complain("cannot mount %s to resize it: %s", content->node, why);
	mnt_free_context(context);
	return !result;
}

/* In a namespace of its own, so that nobody else sees the mount, and it ends with the tool. */
static bool resize_in_private(const struct kind *kind, const struct content *content, u64 bytes)
{
	char folder[] = "/run/lzwsetup-XXXXXX";
	bool done = false;

	if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) || !mkdtemp(folder)) {
		complain("cannot mount %s to resize it: %m; mount it yourself", content->node);
		return false;
	}
	if (mount_on(content, folder)) {
		done = kind->resize(content->node, folder, bytes);
		umount2(folder, MNT_DETACH);
	}
	rmdir(folder);
	return done;
}

enum status filesystem_resize(const struct content *content, u64 bytes)
{
	const struct kind *kind = find_kind(content);

	if (kind->needs_mount && !*content->mount ? resize_in_private(kind, content, bytes) :
						    kind->resize(content->node, content->mount, bytes))
		return STATUS_OK;
	return fail(STATUS_FAILED, "cannot %s the filesystem on %s%s", bytes ? "shrink" : "grow",
		    content->node, bytes ? ", so the volume keeps its logical size" :
		    "; when the cause is gone, run 'lzwsetup resize NAME --resize-fs'");
}
