// SPDX-License-Identifier: GPL-2.0
/* Loop devices for image files. Each is made with autoclear, so that no failure leaves one. */
#include <fcntl.h>
#include <linux/loop.h>
#include <linux/string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"

#define LOOP_CONTROL	"/dev/loop-control"
#define MAX_TRIES	64

/* Returns the loop device's file, or a negative errno: -EBUSY if another program was faster. */
static int configure_free_loop(int control, const struct loop_config *config)
{
	int index = ioctl(control, LOOP_CTL_GET_FREE), fd, err;
	char path[32];

	if (index < 0)
		return -errno;
	snprintf(path, sizeof(path), "/dev/loop%d", index);
	fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return -errno;
	if (!ioctl(fd, LOOP_CONFIGURE, config))
		return fd;
	err = -errno;
	close(fd);
	return err;
}

enum status loop_attach(const struct device *device, bool read_only, int *fd, dev_t *number)
{
	/* The loop device keeps this very file open, and with it the lock on the image. */
	struct loop_config config = {
		.fd = device->disk.fd,
		.info.lo_flags = LO_FLAGS_AUTOCLEAR | (read_only ? LO_FLAGS_READ_ONLY : 0),
	};
	struct stat node;
	int control;

	strscpy((char *)config.info.lo_file_name, device->path, LO_NAME_SIZE);
	if (access(LOOP_CONTROL, F_OK))
		module_load("loop");
	control = open(LOOP_CONTROL, O_RDWR | O_CLOEXEC);
	if (control < 0)
		return fail(STATUS_FAILED, "%s needs a loop device: " LOOP_CONTROL ": %m",
			    device->path);

	*fd = -EBUSY;
	for (unsigned int tries = 0; *fd == -EBUSY && tries < MAX_TRIES; tries++)
		*fd = configure_free_loop(control, &config);
	close(control);
	if (*fd < 0)
		return fail(STATUS_FAILED, "cannot put a loop device on %s: %s", device->path,
			    strerror(-*fd));

	if (fstat(*fd, &node)) {
		complain("cannot identify the loop device on %s: %m", device->path);
		close(*fd);
		return STATUS_FAILED;
	}
	*number = node.st_rdev;
	return STATUS_OK;
}

enum status loop_refresh(dev_t number)
{
	enum status status = STATUS_OK;
	char path[PATH_MAX];
	int fd;

	if (!sysfs_read(number, "loop/backing_file", path, sizeof(path)))
		return STATUS_OK;
	sysfs_node(number, path);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0 || ioctl(fd, LOOP_SET_CAPACITY, 0))
		status = fail(STATUS_FAILED, "cannot give %s the size of its file: %m", path);
	if (fd >= 0)
		close(fd);
	return status;
}
