// SPDX-License-Identifier: GPL-2.0
/* The verbs "check" and "repair". They exit as fsck(8) does. */
#include <sys/utsname.h>
#include <uuid/uuid.h>

#include "userspace/fsck/fsck.h"
#include "userspace/lzwsetup/device/device.h"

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
	json_add_u64(root, "unreadable_disk_bytes", report->unreadable_bytes);
	if (mode != FSCK_CHECK) {
		json_add_bool(root, "changed", report->changed && mode == FSCK_REPAIR);
		json_add_bool(root, "needs_give_up_unreadable", report->needs_consent);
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

static void say_bytes(u64 bytes, const char *what)
{
	if (bytes)
		say("%s %s", size_text(bytes), what);
}

static void say_findings(const struct fsck_report *report, const char *host_name)
{
	if (report->open_by[0] && strcmp(report->open_by, host_name))
		say("The volume is open on host '%s'. Unless that host is down, it is changing, and what looks like damage may be none.",
		    report->open_by);
	else if (report->was_open)
		say("The volume was not closed cleanly. That needs no repair.");

	array_for_each(problem, &report->problems)
		say("Problem: %s", problem->text);
	if (report->problem_count > report->problems.count)
		say("Problem: and %llu more", report->problem_count - report->problems.count);

	if (report->ranges.count)
		say("Reads of these ranges of the volume fail:");
	array_for_each(range, &report->ranges)
		say("%-9s bytes %llu to %llu (%s)", harm_names[range->harm], range->offset,
		    range->offset + range->bytes - 1, size_text(range->bytes));
}

static void say_advice(const struct fsck_report *report)
{
	const u64 *harmed = report->harmed_bytes;

	say_bytes(harmed[FSCK_DAMAGED],
		  "has bad records. A repair looks for copies, and marks the rest as lost.");
	say_bytes(harmed[FSCK_UNMAPPED],
		  "is missing from the map. The data is probably intact, and a repair looks for it.");
	say_bytes(harmed[FSCK_LOST],
		  "is lost: reads fail until it is overwritten or discarded. Restore it from a backup.");
	say_bytes(harmed[FSCK_DOUBTED],
		  "is in doubt, since it may be old data: reads fail until 'lzwsetup repair --accept'.");
	if (report->may_be_stale)
		say("Some blocks may be stale, and it is not known which. After the repair, run the fsck of the filesystem on the volume, and compare what matters with a backup.");
	say_bytes(report->unreadable_bytes,
		  "of the disk cannot be read, which may pass. See the kernel's log for the cause; if the disk is failing, copy it with ddrescue.");
	if (report->needs_consent)
		say("That may cost data, so a repair needs --give-up-unreadable.");
}

/* Returns ", 6 KiB lost" or nothing, to free(). */
static char *amount_text(u64 bytes, const char *what)
{
	return bytes ? text_format(", %s %s", size_text(bytes), what) : text_format("%s", "");
}

static char *outcome_text(const struct fsck_report *report, enum fsck_mode mode)
{
	const char *dry = mode == FSCK_DRY_RUN ? "; nothing was changed" : "";
	u64 count = report->problem_count;

	if (!count && (report->ranges.count || report->unreadable_bytes))
		return text_format("; nothing to repair%s", dry);
	if (!count)
		return text_format(", no problems%s", dry);
	if (mode != FSCK_CHECK)
		return text_format(", %llu problem%s %s%s", count, plural(count),
				   mode == FSCK_REPAIR ? "repaired" : "to repair", dry);
	return text_format(", %llu problem%s; %srun lzwsetup repair", count, plural(count),
			   report->unreadable_bytes ? "see to the disk, check again, and then " : "");
}

/* Many read only this line, so it names all data that cannot be trusted or read. */
static void say_summary(const char *path, const struct fsck_report *report, enum fsck_mode mode)
{
	const u64 *harmed = report->harmed_bytes;
	char *unreadable = amount_text(harmed[FSCK_DAMAGED] + harmed[FSCK_UNMAPPED], "unreadable");
	char *lost = amount_text(harmed[FSCK_LOST], "lost");
	char *doubted = amount_text(harmed[FSCK_DOUBTED], "in doubt");
	char *outcome = outcome_text(report, mode);

	say("%s: %llu block%s intact%s%s%s%s%s", path, report->intact_blocks,
	    plural(report->intact_blocks), report->may_be_stale ? ", some maybe stale" : "",
	    unreadable, lost, doubted, outcome);
	free(outcome);
	free(doubted);
	free(lost);
	free(unreadable);
}

static void print_text(const struct device *device, const struct fsck_report *report,
		       enum fsck_mode mode, const char *host_name)
{
	if (mode == FSCK_DRY_RUN && report->changed)
		say("This is a dry run. It shows the volume as a repair would leave it.");
	say_findings(report, host_name);
	say_blocks(report->rebuilt_blocks, "found again in the log");
	say_blocks(report->rescued_blocks, "taken from a second copy");
	say_blocks(report->accepted_blocks, "accepted");
	say_advice(report);
	say_summary(device->path, report, mode);
}

/* What looks like a volume without its head may be the remains of one. */
static enum status refuse_foreign(struct device *device, enum fsck_mode mode)
{
	struct store_error why;
	struct store_info info;
	char type[64];

	if (!store_probe(&device->disk.host, &info, &why) ||
	    !signatures_foreign(device, type, sizeof(type)))
		return STATUS_OK;
	if (device->disk.is_block_device && refuse_volume_as_disk(device->path))
		return STATUS_FAILED;
	return fail(STATUS_FAILED,
		    "%s holds something else (%s); use --force to look for a volume beneath it%s",
		    device->path, type, mode == FSCK_REPAIR ? ", and erase that" : "");
}

static int run_fsck(const struct args *args, enum fsck_mode mode)
{
	const bool force = option_given(args, "force");
	struct utsname here = { };
	struct fsck_options options = {
		.mode = mode,
		.accept = mode != FSCK_CHECK && option_given(args, "accept"),
		.give_up_unreadable = mode != FSCK_CHECK && option_given(args, "give-up-unreadable"),
		.host_name = force ? NULL : here.nodename,
		.progress = show_progress,
		.before_retry = disk_before_retry,
	};
	int code = FSCK_EXIT_FAILED;
	struct fsck_report report;
	struct store_error why;
	struct device device;

	if (device_open(&device, args->operands[0],
			mode == FSCK_REPAIR ? DISK_WRITE_ALONE : DISK_READ_ALONE))
		return code;
	if (!force && refuse_foreign(&device, mode))
		goto close;

	uname(&here);
	if (mode != FSCK_CHECK)
		uuid_generate_random(options.uuid);
	/* fsck_run() tries again itself, page by page. */
	device.disk.retries_reads = false;
	if (fsck_run(&device.disk.host, &options, &report, &why)) {
		complain("%s: %s", device.path, why.text);
		if (report.needs_consent)
			complain("see the kernel's log for the cause, and try again, or repair a copy made by ddrescue; if the fault is for good, see the cost with --dry-run, and use --give-up-unreadable");
	} else {
		if (option_given(args, "json"))
			print_json(&device, &report, mode);
		else
			print_text(&device, &report, mode, here.nodename);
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
	return run_fsck(args, FSCK_CHECK);
}

static const struct verb check_verb = {
	.name = "check",
	.group = GROUP_CHECK,
	.operands = "DEV",
	.summary = "verify a closed volume, and change nothing",
	.description =
		"Verifies all the metadata of the closed volume on DEV, decodes every block that\n"
		"it holds, and lists the ranges that cannot be read. Exit codes: 0 consistent,\n"
		"though it may list data that is lost or in doubt, 4 in need of repair, 8 could\n"
		"not check, 16 bad command line.\n",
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
	return run_fsck(args, option_given(args, "dry-run") ? FSCK_DRY_RUN : FSCK_REPAIR);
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
		{ "give-up-unreadable", NULL, "take what the disk cannot read for destroyed" },
		{ "force", NULL, "ignore another host's claim, and other signatures on the disk" },
		JSON_OPTION,
		{}
	},
	.usage_status = FSCK_EXIT_USAGE,
	.run = run_repair,
};
REGISTER_VERB(repair_verb)
