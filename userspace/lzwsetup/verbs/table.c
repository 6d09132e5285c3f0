// SPDX-License-Identifier: GPL-2.0
/* The verb "table". A table is always one line. */
#include <ctype.h>
#include <sys/sysmacros.h>

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/mapper/mapper.h"

static bool is_plain(char c)
{
	return isascii(c) && isgraph(c) && c != '\\' && c != '#';
}

static bool is_one_word(const char *path)
{
	while (is_plain(*path))
		path++;
	return !*path;
}

static void print_disk(const struct device *device, dev_t number)
{
	char node[PATH_MAX];

	if (!number) {
		for (const char *at = device->path; *at; at++)
			printf(is_plain(*at) ? "%c" : "\\x%02x", (u8)*at);
		return;
	}
	if (device->disk.is_block_device && device->path[0] == '/' && is_one_word(device->path)) {
		fputs(device->path, stdout);
		return;
	}
	sysfs_node(number, node);
	if (is_one_word(node))
		fputs(node, stdout);
	else
		printf("%u:%u", major(number), minor(number));
}

static int run_table(const struct args *args)
{
	char options[TABLE_OPTIONS_BYTES];
	struct store_info info;
	struct device device;
	enum status status;
	dev_t number;

	status = table_options(args, options) ?: device_open(&device, args->operands[0], DISK_PEEK);
	if (status)
		return status;
	status = device_probe(&device, &info);
	if (!status) {
		number = sysfs_block_device(&device.stat);
		if (!number)
			complain("%s is a file; dmsetup needs a loop device, which 'open' makes",
				 device.path);
		printf("0 %llu lzw ", info.logical_bytes / STORE_SECTOR_BYTES);
		print_disk(&device, number);
		puts(options);
	}
	device_close(&device);
	return status;
}

static const struct verb table_verb = {
	.name = "table",
	.group = GROUP_USE,
	.operands = "DEV",
	.summary = "print the volume's line for dmsetup",
	.description =
		"Prints the device-mapper table for the volume on DEV, as in\n"
		"  dmsetup create NAME --table \"$(lzwsetup table DEV)\"\n",
	.options = table_option_list,
	.run = run_table,
};
REGISTER_VERB(table_verb)
