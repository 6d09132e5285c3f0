// SPDX-License-Identifier: GPL-2.0
/*
 * For LD_PRELOAD. Runs the shell command $BEFORE_RESUME once, at the moment when
 * the program has loaded a table and is about to resume the device.
 */
#include <linux/dm-ioctl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int ioctl(int fd, unsigned long request, ...)
{
	const char *wanted = getenv("BEFORE_RESUME");
	void *argument;
	va_list list;

	va_start(list, request);
	argument = va_arg(list, void *);
	va_end(list);

	if (wanted && request == DM_DEV_SUSPEND) {
		char *command = strdup(wanted);

		unsetenv("BEFORE_RESUME");
		if (!command || system(command))
			abort();
		free(command);
	}
	return syscall(SYS_ioctl, fd, request, argument);
}
