// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "health", for a timer: silent while all is well. It does no I/O, so
 * it neither wakes a disk nor hangs with one.
 */
#include "userspace/lzwsetup/report/report.h"

struct checkup {
	struct json_object *warnings;	/* or NULL, to print them */
	enum status status;
};

/* Frees @text. Damage outranks a want of space. */
static void warn(struct checkup *checkup, const struct mapped *volume, enum status status,
		 const char *kind, char *text)
{
	if (checkup->warnings) {
		struct json_object *warning = json_add_object(checkup->warnings, NULL);

		json_add_text(warning, "name", volume->name);
		json_add_text(warning, "kind", kind);
		json_add_text(warning, "text", text);
	} else {
		say("%s %s", volume->name, text);
	}
	free(text);
	if (checkup->status != STATUS_DAMAGED)
		checkup->status = status;
}

static void examine(struct checkup *checkup, struct mapped *volume)
{
	const struct store_info *info = &volume->info;

	if (mapped_query(volume, false)) {
		checkup->status = checkup->status ?: STATUS_FAILED;
		return;
	}

	if (info->mode == STORE_DEGRADED)
		warn(checkup, volume, STATUS_DAMAGED, "degraded",
		     text_format("has turned read-only after an error; see dmesg"));
	if (info->mode == STORE_FAILED)
		warn(checkup, volume, STATUS_DAMAGED, "failed",
		     text_format("could not be loaded; close it, and run 'lzwsetup check'"));
	if (info->checksum_errors || info->io_errors)
		warn(checkup, volume, STATUS_DAMAGED, "errors",
		     text_format("has had %llu checksum and %llu I/O errors; see dmesg and 'lzwsetup scrub'",
				 info->checksum_errors, info->io_errors));
	if (info->last_scrub_errors)
		warn(checkup, volume, STATUS_DAMAGED, "scrub",
		     text_format("had %llu errors in the scrub that ended %s; restore the damaged files, and scrub it again",
				 info->last_scrub_errors, time_text(info->last_scrub_seconds)));

	if (disk_state(volume) >= DISK_STATE_HUNG) {
		char *text = disk_state_text(volume);

		warn(checkup, volume, STATUS_FAILED, disk_state_names[disk_state(volume)],
		     text_format("cannot go on: %s", text));
		free(text);
	}

	/* A volume that takes no writes cannot run out, and a full disk has just been named. */
	if (info->mode != STORE_READ_WRITE || disk_state(volume) == DISK_STATE_NO_SPACE)
		return;
	if (info->space == STORE_SPACE_LOW)
		warn(checkup, volume, STATUS_FAILED, "low",
		     text_format("is low on space: %s more fits if nothing compresses; delete files and run fstrim, or grow the disk",
				 size_text(info->fits_raw_bytes)));
	if (info->space == STORE_SPACE_FULL)
		warn(checkup, volume, STATUS_FAILED, "full",
		     text_format("is full, and writes fail; see 'lzwsetup reserve --help'"));
}

static int run_health(const struct args *args)
{
	const char *name = args->operands[0];
	struct json_object *root = NULL;
	struct checkup checkup = {};
	struct mapped one, *volumes = &one;
	enum status status;
	size_t count = 1;

	status = name ? mapped_find(&one, name) : mapped_list(&volumes, &count);
	if (status)
		return status;

	if (option_given(args, "json")) {
		root = json_new();
		checkup.warnings = json_add_array(root, "warnings");
	}
	for (size_t i = 0; i < count; i++)
		examine(&checkup, &volumes[i]);
	if (root)
		json_finish(root);
	if (!name)
		free(volumes);
	return checkup.status;
}

static const struct verb health_verb = {
	.name = "health",
	.group = GROUP_SYSTEM,
	.operands = "[NAME]",
	.summary = "warn of volumes that are low, full or damaged",
	.description =
		"Prints a line for each thing that needs attention on the open volumes, and nothing\n"
		"if all is well. The exit code is 1 if one is low on space or full, or its disk\n"
		"hangs, and 3 if one has had errors. lzwsetup-health.timer sends these lines to the\n"
		"journal.\n",
	.options = (const struct verb_option[]){ JSON_OPTION, {} },
	.run = run_health,
};
REGISTER_VERB(health_verb)
