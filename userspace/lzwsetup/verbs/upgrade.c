// SPDX-License-Identifier: GPL-2.0
/* The verb "upgrade": from format 1 to format 2, open or closed. */
#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/report/report.h"

struct upgrade_job {
	struct store_info *before;
};

static int upgrade_store(struct store *store, const void *arg, struct store_error *why)
{
	const struct upgrade_job *job = arg;

	store_query(store, job->before);
	return store_upgrade(store, why);
}

static enum status upgrade_open(const char *name, struct store_info *before)
{
	struct mapped volume;
	enum status status = mapped_find(&volume, name) ?: mapped_query(&volume, false);

	if (status)
		return status;
	*before = volume.info;
	return before->format_version < STORE_FORMAT_VERSION ? mapped_send(&volume, "upgrade") :
							       STATUS_OK;
}

static void print_result(const char *spec, const struct store_info *before, bool json)
{
	bool changed = before->format_version < STORE_FORMAT_VERSION;
	struct json_object *root;

	if (json) {
		root = json_new();
		json_add_u64(root, "format_version", max_t(u64, before->format_version, STORE_FORMAT_VERSION));
		json_add_bool(root, "changed", changed);
		json_finish(root);
	} else if (changed) {
		say("%s now has format version %d.", spec, STORE_FORMAT_VERSION);
		say("To have cold data repacked, run 'lzwsetup set %s --at-rest zstd:9'.", spec);
	} else {
		say("%s has format version %llu already.", spec, before->format_version);
	}
}

static int run_upgrade(const struct args *args)
{
	const char *spec = args->operands[0];
	struct store_info before;
	enum status status;

	if (names_disk(spec))
		status = device_change(spec, option_given(args, "force"), upgrade_store,
				       &(struct upgrade_job){ &before });
	else
		status = upgrade_open(spec, &before);
	if (!status)
		print_result(spec, &before, option_given(args, "json"));
	return status;
}

static const struct verb upgrade_verb = {
	.name = "upgrade",
	.group = GROUP_CHANGE,
	.operands = "NAME|DEV",
	.summary = "bring a volume to format version 2",
	.description =
		"Lets a volume of format 1, open or closed, repack cold data into long records.\n"
		"It takes a moment, and rewrites no data. There is no way back: a module that\n"
		"knows only format 1 then refuses the volume.\n",
	.options = (const struct verb_option[]){
		{ "force", NULL, "upgrade it though another host left it open" },
		JSON_OPTION,
		{}
	},
	.run = run_upgrade,
};
REGISTER_VERB(upgrade_verb)
