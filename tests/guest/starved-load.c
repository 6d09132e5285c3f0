// SPDX-License-Identifier: GPL-2.0
/*
 * starved-load NAME SECTORS ARGUMENTS: loads an lzw table again and again,
 * making the kernel's first allocation fail, then its second, and so on, until a
 * load makes no more. Prints how many loads were refused. It needs a kernel with
 * fault injection, and speaks the ioctl itself so that nothing else allocates.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/dm-ioctl.h>

struct load {
	struct dm_ioctl header;
	struct dm_target_spec target;
	char arguments[256];
};

static int load_table(int control, char **argv)
{
	struct load load = {
		.header.version = { DM_VERSION_MAJOR },
		.header.data_size = sizeof(load),
		.header.data_start = offsetof(struct load, target),
		.header.target_count = 1,
		.target.length = strtoull(argv[2], NULL, 10),
		.target.target_type = "lzw",
	};

	snprintf(load.header.name, sizeof(load.header.name), "%s", argv[1]);
	snprintf(load.arguments, sizeof(load.arguments), "%s", argv[3]);
	return ioctl(control, DM_TABLE_LOAD, &load) ? errno : 0;
}

/* Makes the @nth allocation from now fail, or none if 0. Returns what was left of the last. */
static unsigned long fail_nth(int fd, unsigned int nth)
{
	char text[16] = "";
	unsigned long left;

	if (pread(fd, text, sizeof(text) - 1, 0) <= 0)
		err(1, "cannot read fail-nth");
	left = strtoul(text, NULL, 10);
	if (pwrite(fd, text, snprintf(text, sizeof(text), "%u", nth), 0) <= 0)
		err(1, "cannot write fail-nth");
	return left;
}

int main(int argc, char **argv)
{
	int control = open("/dev/mapper/control", O_RDWR);
	int fault = open("/proc/thread-self/fail-nth", O_RDWR);
	unsigned int refused = 0, nth = 0;
	int error;

	if (argc != 4)
		errx(2, "usage: starved-load NAME SECTORS ARGUMENTS");
	if (control < 0 || fault < 0)
		err(1, "cannot reach device-mapper and fault injection");

	do {
		fail_nth(fault, ++nth);
		error = load_table(control, argv);
		refused += !!error;
	} while (!fail_nth(fault, 0));

	errno = error;
	if (error)
		err(1, "the table does not load even with memory");
	printf("%u\n", refused);
	return 0;
}
