// SPDX-License-Identifier: GPL-2.0
/* The verbs "check" and "repair". They exit as fsck(8) does. */
#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "userspace/fsck/fsck.h"
#include "userspace/lzwsetup/device/device.h"

#define RETRY_MICROSECONDS	20000

static const char *const part_names[FSCK_PARTS] = {
	[FSCK_SUPERBLOCK]	= "superblock",
	[FSCK_CHECKPOINT]	= "checkpoint",
	[FSCK_BLOCK_MAP]	= "block_map",
	[FSCK_SPACE_MAP]	= "space_map",
	[FSCK_LOG]		= "log",
	[FSCK_RECORDS]		= "record",
};

static const char *const harm_names[FSCK_HARMS] = {
	[FSCK_DAMAGED]		= "damaged",
	[FSCK_UNMAPPED]		= "unmapped",
	[FSCK_LOST]		= "lost",
	[FSCK_DOUBTED]		= "doubted",
};

static void show_progress(const char *title, u64 done_bytes, u64 total_bytes)
{
	static const char *shown;

	if (title != shown)
		progress_start(title);
	shown = title;
	progress_update(done_bytes, total_bytes);
}

static void before_retry(struct store_host *host)
{
	usleep(RETRY_MICROSECONDS);
	posix_fadvise(container_of(host, struct disk, host)->fd, 0, 0, POSIX_FADV_DONTNEED);
}

static void print_json(const struct device *device, const struct fsck_report *report,
		       enum fsck_mode mode)
{
	struct json_object *root = json_new(), *list, *item;
	char uuid[UUID_STR_LEN];

	uuid_unparse_lower(report->identity.uuid, uuid);
	json_add_text(root, "device", device->path);
	json_add_text(root, "uuid", uuid);
	json_add_bool(root, "consistent", !report->problem_count || mode == FSCK_REPAIR);
	json_add_bool(root, "left_open", report->was_open);
	json_add_bool(root, "may_be_stale", report->may_be_stale);
	json_add_u64(root, "intact_blocks", report->intact_blocks);
	if (mode != FSCK_CHECK) {
		json_add_bool(root, "changed", report->changed && mode == FSCK_REPAIR);
		json_add_u64(root, "rebuilt_blocks", report->rebuilt_blocks);
		json_add_u64(root, "rescued_blocks", report->rescued_blocks);
		json_add_u64(root, "accepted_blocks", report->accepted_blocks);
	}

	json_add_u64(root, "problem_count", report->problem_count);
	list = json_add_array(root, "problems");
	array_for_each(problem, &report->problems) {
		item = json_add_object(list, NULL);
		json_add_text(item, "part", part_names[problem->part]);
		json_add_text(item, "text", problem->text);
	}

	for (enum fsck_harm harm = 0; harm < FSCK_HARMS; harm++) {
		char *key = text_format("%s_bytes", harm_names[harm]);

		json_add_u64(root, key, report->harmed_bytes[harm]);
		free(key);
	}
	list = json_add_array(root, "ranges");
	array_for_each(range, &report->ranges) {
		item = json_add_object(list, NULL);
		json_add_u64(item, "offset", range->offset);
		json_add_u64(item, "bytes", range->bytes);
		json_add_text(item, "state", harm_names[range->harm]);
	}
	json_finish(root);
}

static const char *plural(u64 count)
{
	return count == 1 ? "" : "s";
}

static void say_blocks(u64 count, const char *what)
{
	if (count)
		say("%llu block%s %s.", count, plural(count), what);
}

static void say_verdict(const char *path, const struct fsck_report *report, enum fsck_mode mode)
{
	u64 problems = report->problem_count, intact = report->intact_blocks;
	const char *outcome = "; run lzwsetup repair";

	if (mode != FSCK_CHECK)
		outcome = mode == FSCK_REPAIR ? " repaired" : " to repair; nothing was changed";
	if (problems)
		say("%s: %llu block%s intact, %llu problem%s%s", path, intact, plural(intact),
		    problems, plural(problems), outcome);
	else
		say("%s: %llu block%s intact, no problems%s", path, intact, plural(intact),
		    mode == FSCK_DRY_RUN ? "; nothing was changed" : "");
}

static void print_text(const struct device *device, const struct fsck_report *report,
		       enum fsck_mode mode)
{
	const u64 *harmed = report->harmed_bytes;

	if (report->was_open)
		say("The volume was not closed cleanly. That needs no repair.");
	array_for_each(problem, &report->problems)
		say("Problem: %s", problem->text);
	if (report->problem_count > report->problems.count)
		say("Problem: and %llu more", report->problem_count - report->problems.count);
	array_for_each(range, &report->ranges)
		say("%-9s bytes %llu to %llu (%s)", harm_names[range->harm], range->offset,
		    range->offset + range->bytes - 1, size_text(range->bytes));

	say_blocks(report->rebuilt_blocks, "found again in the log");
	say_blocks(report->rescued_blocks, "taken from a second copy");
	say_blocks(report->accepted_blocks, "accepted");
	if (harmed[FSCK_LOST])
		say("%s is lost: reads fail until it is overwritten or discarded.",
		    size_text(harmed[FSCK_LOST]));
	if (harmed[FSCK_DOUBTED])
		say("%s is in doubt: reads fail until 'lzwsetup repair --accept'.",
		    size_text(harmed[FSCK_DOUBTED]));
	if (report->may_be_stale)
		say("Some blocks may be stale, and it is not known which: check what lies on the volume.");
	say_verdict(device->path, report, mode);
}

/* What looks like a volume without its head may be the remains of one. */
static enum status check_owner(struct device *device, enum fsck_mode mode)
{
	struct store_error why;
	struct store_info info;
	char type[64];

	if (!store_probe(&device->disk.host, &info, &why))
		return mode == FSCK_REPAIR ? device_check_host(device, &info) : STATUS_OK;
	if (!signatures_foreign(device, type, sizeof(type)))
		return STATUS_OK;
	if (device->disk.is_block_device && refuse_volume_as_disk(device->path))
		return STATUS_FAILED;
	return fail(STATUS_FAILED,
		    "%s holds something else (%s); use --force to look for a volume beneath it%s",
		    device->path, type, mode == FSCK_REPAIR ? ", and erase that" : "");
}

static int run(const struct args *args, enum fsck_mode mode)
{
	struct fsck_options options = {
		.mode = mode,
		.accept = mode != FSCK_CHECK && option_given(args, "accept"),
		.progress = show_progress,
		.before_retry = before_retry,
	};
	int code = FSCK_EXIT_FAILED;
	struct fsck_report report;
	struct store_error why;
	struct device device;

	if (device_open(&device, args->operands[0],
			mode == FSCK_REPAIR ? DISK_WRITE_ALONE : DISK_READ_ALONE))
		return code;
	if (!option_given(args, "force") && check_owner(&device, mode))
		goto close;

	if (mode != FSCK_CHECK)
		uuid_generate_random(options.uuid);
	if (fsck_run(&device.disk.host, &options, &report, &why)) {
		complain("%s: %s", device.path, why.text);
	} else {
		(option_given(args, "json") ? print_json : print_text)(&device, &report, mode);
		code = fsck_exit_code(&report, mode);
		/* Else main() would make 1 of a 0, which here says that errors were corrected. */
		if (fflush(stdout) || ferror(stdout))
			code |= FSCK_EXIT_FAILED;
	}
	progress_end();
	fsck_report_free(&report);
close:
	device_close(&device);
	return code;
}

static int run_check(const struct args *args)
{
	return run(args, FSCK_CHECK);
}

static const struct verb check_verb = {
	.name = "check",
	.group = GROUP_CHECK,
	.operands = "DEV",
	.summary = "verify a closed volume, and change nothing",
	.description =
		"Verifies all the metadata of the closed volume on DEV, decodes every block that\n"
		"it holds, and lists the ranges that cannot be read. Exit codes: 0 consistent,\n"
		"4 in need of repair, 8 could not check, 16 bad command line.\n",
	.options = (const struct verb_option[]){
		{ "force", NULL, "look for a volume though the disk holds something else" },
		JSON_OPTION,
		{}
	},
	.usage_status = FSCK_EXIT_USAGE,
	.run = run_check,
};
REGISTER_VERB(check_verb)

static int run_repair(const struct args *args)
{
	return run(args, option_given(args, "dry-run") ? FSCK_DRY_RUN : FSCK_REPAIR);
}

static const struct verb repair_verb = {
	.name = "repair",
	.group = GROUP_CHECK,
	.operands = "DEV",
	.summary = "make a damaged volume consistent",
	.description =
		"Restores superblocks and checkpoints, rebuilds lost map pages from the log, and\n"
		"lists what is lost or in doubt. It keeps all that is intact, and can be\n"
		"interrupted and run again. Exit codes: 0 nothing to do, 1 repaired, 5 repaired\n"
		"but some data is lost, in doubt or stale, 4 a dry run found problems, 8 could\n"
		"not repair, 16 bad command line.\n",
	.options = (const struct verb_option[]){
		{ "dry-run", NULL, "report what a repair would give, and write nothing" },
		{ "accept", NULL, "let what is in doubt be read, though it may be old data" },
		{ "force", NULL, "ignore another host's claim, and other signatures on the disk" },
		JSON_OPTION,
		{}
	},
	.usage_status = FSCK_EXIT_USAGE,
	.run = run_repair,
};
REGISTER_VERB(repair_verb)
