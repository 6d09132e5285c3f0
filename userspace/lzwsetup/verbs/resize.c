// SPDX-License-Identifier: GPL-2.0
/* The verb "resize". */
#include <ctype.h>

#include "userspace/lzwsetup/grow/grow.h"
#include "userspace/lzwsetup/report/report.h"

static enum status parse_new_size(struct new_size *size, const struct args *args, const char *name,
				  const char *keyword)
{
	const char *text = option_text(args, name);

	*size = (struct new_size){ .given = text };
	if (!text)
		return STATUS_OK;
	size->automatic = !strcasecmp(text, keyword);
	size->relative = text[0] == '+';
	if (size->automatic)
		return STATUS_OK;
	if (isalpha((u8)text[0]))
		return fail(STATUS_USAGE, "--%s: '%s' is neither a size nor '%s'", name, text,
			    keyword);
	return parse_sectors(name, text + size->relative, &size->sectors);
}

static void print_change(const char *name, u64 old_bytes, u64 bytes)
{
	if (bytes == old_bytes)
		say_field(name, "%s (%llu bytes), as before", size_text(bytes), bytes);
	else
		say_field(name, "%s (%llu bytes), was %s", size_text(bytes), bytes,
			  size_text(old_bytes));
}

static void print_result(const struct store_info *old, const struct store_info *info,
			 bool with_filesystem)
{
	print_change("Logical size", old->logical_bytes, info->logical_bytes);
	print_change("Disk size", old->disk_bytes, info->disk_bytes);
	report_overcommit(info);
	if (with_filesystem)
		say("The filesystem on it has the same size.");
	else if (info->logical_bytes > old->logical_bytes)
		say("Now grow the filesystem on it, with resize2fs, xfs_growfs or the like.");
	if (info->disk_bytes < old->disk_bytes)
		say("The disk below can now shrink to %llu bytes.", info->disk_bytes);
}

static int run_resize(const struct args *args)
{
	struct resize_job job = {
		.with_filesystem = option_given(args, "resize-fs"),
		.force = option_given(args, "force"),
	};
	struct json_object *root;
	struct store_info old;
	struct mapped volume;
	enum status status;

	if (parse_new_size(&job.logical, args, "logical-size", "earned") ||
	    parse_new_size(&job.physical, args, "physical-size", "max"))
		return STATUS_USAGE;
	if (!job.logical.given && !job.physical.given && !job.with_filesystem)
		return fail(STATUS_USAGE, "give a new size: --logical-size or --physical-size");
	if (check_unit(args, "logical-size") || check_unit(args, "physical-size"))
		return STATUS_FAILED;

	status = mapped_find(&volume, args->operands[0]) ?: mapped_query(&volume, true);
	if (status)
		return status;
	if (volume.suspended)
		return fail(STATUS_BUSY, "%s is suspended; run 'dmsetup resume %s' first",
			    volume.name, volume.name);
	old = volume.info;
	status = disk_state_check(&volume, "") ?: resize_volume(&volume, &job);
	if (status)
		return status;
	if (volume.info.mode != old.mode)
		return fail(STATUS_FAILED, "%s is now %s; dmesg says why", volume.name,
			    mode_names[volume.info.mode]);

	if (!option_given(args, "json")) {
		print_result(&old, &volume.info, job.with_filesystem);
		return STATUS_OK;
	}
	root = json_new();
	json_add_text(root, "name", volume.name);
	json_add_u64(root, "old_logical_bytes", old.logical_bytes);
	json_add_u64(root, "old_disk_bytes", old.disk_bytes);
	report_json(root, &volume.info);
	json_finish(root);
	return STATUS_OK;
}

static const struct verb resize_verb = {
	.name = "resize",
	.group = GROUP_CHANGE,
	.operands = "NAME",
	.summary = "grow or shrink an open volume, or its use of the disk",
	.description =
		"Resizes a volume while it is in use. A size may start with + to add to the old.\n"
		"'earned' grows the volume by what compression has saved so far, so that all of\n"
		"its unwritten part would still fit uncompressed. Grow the disk before the\n"
		"physical size, and shrink it after. What would lose data is refused.\n",
	.options = (const struct verb_option[]){
		{ "logical-size", "SIZE|earned", "the size of /dev/mapper/NAME" },
		{ "physical-size", "SIZE|max", "how much of the disk it spans" },
		{ "resize-fs", NULL, "resize the ext4, XFS or btrfs on it too" },
		{ "force", NULL, "shrink though a filesystem or data would be cut off" },
		JSON_OPTION,
		{}
	},
	.run = run_resize,
};
REGISTER_VERB(resize_verb)
