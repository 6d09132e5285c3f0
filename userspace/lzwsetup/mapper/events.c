// SPDX-License-Identifier: GPL-2.0
/* Device-mapper's events. libdevmapper does not give out the file that they are polled on. */
#include <fcntl.h>
#include <linux/dm-ioctl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "userspace/lzwsetup/mapper/mapper.h"

int mapper_arm_events(void)
{
	struct dm_ioctl request = { .version = { DM_VERSION_MAJOR }, .data_size = sizeof(request) };
	int fd = open("/dev/" DM_DIR "/" DM_CONTROL_NODE, O_RDWR | O_CLOEXEC);

	if (fd < 0 || !ioctl(fd, DM_DEV_ARM_POLL, &request))
		return fd;
	close(fd);
	return -1;
}
