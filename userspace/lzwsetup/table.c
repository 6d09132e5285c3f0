// SPDX-License-Identifier: GPL-2.0
/* The verb "table", and the table options that "open" shares. A table is always one line. */
#include <ctype.h>
#include <sys/sysmacros.h>

#include "userspace/lzwsetup/dm.h"

#define MAX_TIMEOUT_SECONDS	86400

const struct verb_option table_option_list[] = {
	{ "cache-size", "SIZE", "memory for the block map (default 8M)" },
	{ "buffer-size", "SIZE", "memory for decompressed blocks" },
	{ "no-space-timeout", "SECONDS", "how long writes wait when it is full (default 0)" },
	{ "no-discard-passdown", NULL, "do not discard freed space on the disk" },
	{}
};

static enum status parse_kib(const struct args *args, const char *name, u64 min_bytes, u64 *kib)
{
	const char *text = option_text(args, name);
	u64 bytes = 0;

	if (parse_size(name, text, &bytes))
		return STATUS_USAGE;
	if (text && (bytes < min_bytes || bytes > STORE_MAX_CACHE_BYTES))
		return fail(STATUS_USAGE, "--%s must be from %s to %s", name,
			    size_text(min_bytes), size_text(STORE_MAX_CACHE_BYTES));
	*kib = bytes / SZ_1K;
	return STATUS_OK;
}

enum status table_options(const struct args *args, char text[TABLE_OPTIONS_BYTES])
{
	u64 cache_kib = 0, buffer_kib = 0, timeout = 0;
	char words[TABLE_OPTIONS_BYTES] = "";
	int len = 0, count = 0;

	if (parse_kib(args, "cache-size", STORE_MIN_CACHE_BYTES, &cache_kib) ||
	    parse_kib(args, "buffer-size", STORE_MIN_CACHE_BYTES, &buffer_kib) ||
	    parse_number("no-space-timeout", option_text(args, "no-space-timeout"),
			 MAX_TIMEOUT_SECONDS, &timeout))
		return STATUS_USAGE;

	if (cache_kib)
		len += scnprintf(words + len, sizeof(words) - len, " cache_kib %llu", cache_kib);
	if (buffer_kib)
		len += scnprintf(words + len, sizeof(words) - len, " buffer_kib %llu", buffer_kib);
	if (timeout)
		len += scnprintf(words + len, sizeof(words) - len, " no_space_timeout %llu",
				 timeout);
	if (option_given(args, "no-discard-passdown"))
		len += scnprintf(words + len, sizeof(words) - len, " no_discard_passdown");

	for (int i = 0; i < len; i++)
		count += words[i] == ' ';
	text[0] = '\0';
	if (count)
		scnprintf(text, TABLE_OPTIONS_BYTES, " %d%s", count, words);
	return STATUS_OK;
}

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
