// SPDX-License-Identifier: GPL-2.0
/* The verb "format". */
#include "userspace/lzwsetup/device/format.h"
#include "userspace/lzwsetup/report/report.h"

static void print_result(const char *path, const struct store_info *info, bool default_size)
{
	say_field("Disk", "%s, %s", path, size_text(info->disk_bytes));
	report_identity(info);
	putchar('\n');
	if (default_size) {
		say("At this size the volume cannot run out of space, even if nothing compresses.");
		say("For more room, format with --ratio 2 or --logical-size SIZE, or later take");
		say("what compression has saved: lzwsetup resize NAME --logical-size earned");
	} else {
		report_overcommit(info);
	}
	say("To use it: lzwsetup open DEV NAME, then make a filesystem on /dev/mapper/NAME.");
}

static int run_format(const struct args *args)
{
	struct format_job job;
	struct store_info info;
	enum status status;

	status = format_parse(&job, args) ?: format_device(&job, args->operands[0]);
	if (status)
		return status;
	status = device_probe(&job.device, &info);
	device_close(&job.device);
	if (status)
		return status;

	if (option_given(args, "json")) {
		struct json_object *root = json_new();

		json_add_text(root, "device", job.device.path);
		report_json(root, &info);
		json_finish(root);
	} else {
		print_result(job.device.path, &info, !job.format.logical_sectors);
	}
	return STATUS_OK;
}

static const struct verb format_verb = {
	.name = "format",
	.group = GROUP_MAKE,
	.operands = "DEV",
	.summary = "make an empty volume on a disk or an image file",
	.description =
		"Makes an empty volume on DEV. By default it is a little smaller than the disk, so\n"
		"it cannot run out of space. A disk that is in use is refused. Without --force,\n"
		"so is one that holds a filesystem, a partition table or another volume, and a\n"
		"file that holds any data.\n",
	.options = format_option_list,
	.run = run_format,
};
REGISTER_VERB(format_verb)
