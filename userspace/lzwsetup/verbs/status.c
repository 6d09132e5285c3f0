// SPDX-License-Identifier: GPL-2.0
/* The verbs "status" and "list". One volume that does not answer does not hide the others. */
#include "userspace/lzwsetup/report/report.h"

struct selection {
	struct mapped *volumes;
	size_t count;
	bool incomplete;
};

/* The volume called @name, or all of them. */
static enum status select_volumes(struct selection *selection, const char *name, bool flush)
{
	enum status status;
	size_t found = 1;

	*selection = (struct selection){};
	if (name) {
		selection->volumes = need(malloc(sizeof(*selection->volumes)));
		status = mapped_find(selection->volumes, name) ?:
			 mapped_query(selection->volumes, flush);
		selection->count = 1;
		if (status)
			free(selection->volumes);
		return status;
	}

	status = mapped_list(&selection->volumes, &found);
	for (size_t i = 0; !status && i < found; i++) {
		if (mapped_query(&selection->volumes[i], flush))
			selection->incomplete = true;
		else
			selection->volumes[selection->count++] = selection->volumes[i];
	}
	return status;
}

static enum status end_selection(struct selection *selection)
{
	free(selection->volumes);
	return selection->incomplete ? STATUS_FAILED : STATUS_OK;
}

static void volume_json(struct json_object *object, const struct mapped *volume)
{
	json_add_text(object, "name", volume->name);
	json_add_text(object, "device", volume->disk_path);
	json_add_text(object, "mode", mode_names[volume->info.mode]);
	json_add_bool(object, "suspended", volume->suspended);
	json_add_text(object, "disk_state", disk_state_names[disk_state(volume)]);
	json_add_u64(object, "disk_requests", volume->backlog.requests);
	json_add_u64(object, "disk_oldest_request_ms", volume->backlog.oldest_ms);
	json_add_u64(object, "open_count", volume->open_count);
	json_add_u64(object, "table_bytes", volume->table_sectors * STORE_SECTOR_BYTES);
	report_json(object, &volume->info);
	report_activity_json(object, &volume->info);
}

static void print_json(const struct selection *selection, bool alone)
{
	struct json_object *root = json_new();
	struct json_object *array = alone ? NULL : json_add_array(root, "volumes");

	for (size_t i = 0; i < selection->count; i++)
		volume_json(alone ? root : json_add_object(array, NULL), &selection->volumes[i]);
	json_finish(root);
}

static void print_disk_state(const struct mapped *volume)
{
	static const char *const titles[] = {
		[DISK_STATE_SLOW]	= "slow",
		[DISK_STATE_HUNG]	= "HUNG",
		[DISK_STATE_NO_SPACE]	= "NO SPACE",
		[DISK_STATE_FAILING]	= "FAILING",
	};
	char *text = disk_state_text(volume);

	if (disk_state(volume) != DISK_STATE_OK)
		say_field("Disk state", "%s: %s", titles[disk_state(volume)], text);
	free(text);
}

static void print_status(const struct mapped *volume)
{
	static const char *const modes[] = {
		[STORE_READ_WRITE]	= "read-write",
		[STORE_READ_ONLY]	= "read-only",
		[STORE_DEGRADED]	= "DEGRADED: an error has turned it read-only; see dmesg",
		[STORE_FAILED]		= "FAILED: it could not be loaded; see dmesg",
	};
	static const char *const spaces[] = {
		[STORE_SPACE_OK]	= "ok",
		[STORE_SPACE_LOW]	= "LOW; delete files and run fstrim, or grow the disk",
		[STORE_SPACE_FULL]	= "FULL; see 'lzwsetup reserve --help' for the way back",
	};
	const struct store_info *info = &volume->info;
	u64 table_bytes = volume->table_sectors * STORE_SECTOR_BYTES;

	say_field("Volume", "/dev/mapper/%s%s%s", volume->name,
		  volume->open_count ? ", in use" : "", volume->suspended ? ", suspended" : "");
	say_field("Disk", "%s", volume->disk_path);
	print_disk_state(volume);
	say_field("Mode", "%s", modes[info->mode]);
	say_field("Space", "%s", disk_state(volume) == DISK_STATE_NO_SPACE ? "FULL, as its disk is" :
									     spaces[info->space]);
	report_identity(info);
	if (table_bytes != info->logical_bytes)
		say_field("Table", "maps only the first %s", size_text(table_bytes));
	putchar('\n');
	report_space(info);
	putchar('\n');
	report_activity(info);
}

static int run_status(const struct args *args)
{
	const char *name = args->operands[0];
	struct selection selection;
	enum status status;

	status = options_exclusive(args, (const char *const[]){ "json", "prometheus", NULL }) ?:
		 select_volumes(&selection, name, !option_given(args, "no-flush"));
	if (status)
		return status;

	if (option_given(args, "json")) {
		print_json(&selection, name);
	} else if (option_given(args, "prometheus")) {
		report_prometheus(selection.volumes, selection.count);
	} else if (!selection.count) {
		say("No volume is open.");
	} else {
		for (size_t i = 0; i < selection.count; i++) {
			fputs(i ? "\n\n" : "", stdout);
			print_status(&selection.volumes[i]);
		}
	}
	return end_selection(&selection);
}

#define NO_FLUSH_OPTION	{ "no-flush", NULL, "do no I/O; the newest writes may not be counted" }

static const struct verb status_verb = {
	.name = "status",
	.group = GROUP_USE,
	.operands = "[NAME]",
	.summary = "show an open volume's space, activity and errors",
	.description =
		"Shows the data that the volume holds, where the disk's space has gone, how much\n"
		"more fits, and what it has done since it was opened. Without NAME, shows all.\n",
	.options = (const struct verb_option[]){
		JSON_OPTION,
		{ "prometheus", NULL, "print metrics for node_exporter's textfile collector" },
		NO_FLUSH_OPTION,
		{}
	},
	.run = run_status,
};
REGISTER_VERB(status_verb)

static int run_list(const struct args *args)
{
	struct list_style style = {
		.bytes = option_given(args, "bytes"),
		.headings = !option_given(args, "noheadings"),
	};
	struct selection selection;
	enum status status;

	status = options_exclusive(args, (const char *const[]){ "json", "output", NULL }) ?:
		 list_parse_columns(&style, option_text(args, "output")) ?:
		 select_volumes(&selection, NULL, !option_given(args, "no-flush"));
	if (status)
		return status;
	if (option_given(args, "json"))
		print_json(&selection, false);
	else if (selection.count)
		report_list(selection.volumes, selection.count, &style);
	else if (style.headings)
		say("No volume is open.");
	return end_selection(&selection);
}

static const struct verb list_verb = {
	.name = "list",
	.group = GROUP_USE,
	.summary = "list the open volumes",
	.description =
		"Lists the open volumes, one a line. SIZE and DATA are before compression. USED\n"
		"and AVAILABLE are space on the disk. The columns are NAME, STATE, SIZE, DATA,\n"
		"USED, AVAILABLE, RATIO, DISK and LABEL, and on request DISKSIZE, UUID and CODEC.\n",
	.options = (const struct verb_option[]){
		{ "output", "COLUMNS", "(-o) such as NAME,RATIO; +UUID adds to the usual" },
		{ "noheadings", NULL, "(-n) print no titles" },
		{ "bytes", NULL, "(-b) print sizes in bytes" },
		JSON_OPTION,
		NO_FLUSH_OPTION,
		{}
	},
	.run = run_list,
};
REGISTER_VERB(list_verb)
