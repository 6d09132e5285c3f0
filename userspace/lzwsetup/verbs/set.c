// SPDX-License-Identifier: GPL-2.0
/* The verbs "set" and "reserve". All of a command line is read before anything changes. */
#include "userspace/lzwsetup/device/format.h"
#include "userspace/lzwsetup/report/report.h"

static enum status merge_growth(struct store_growth *growth, const struct store_info *info,
				const struct args *args)
{
	*growth = (struct store_growth){ info->grow_kinds, info->grow_step_bytes, info->grow_limit_bytes };
	return growth_parse(growth, args) ?: growth_check_given(growth, args);
}

static enum status set_growth_on_volume(struct mapped *volume, const struct args *args)
{
	struct store_growth growth;

	return mapped_query(volume, false) ?: merge_growth(&growth, &volume->info, args) ?:
	       mapped_send(volume, "set_growth %llu %llu %llu", growth.kinds, growth.step_bytes,
			   growth.limit_bytes);
}

static enum status set_on_volume(const struct args *args)
{
	const char *low_water = option_text(args, "low-water");
	char text[CODEC_LIST_TEXT_MAX];
	struct codec_list codecs = {}, at_rest = {};
	struct mapped volume;
	enum status status;
	u64 percent = 0;

	status = parse_codecs("codec", option_text(args, "codec"), &codecs) ?:
		 parse_at_rest(option_text(args, "at-rest"), &at_rest) ?:
		 parse_percent("low-water", low_water, &percent) ?:
		 mapped_find(&volume, args->operands[0]);
	if (!status && growth_given(args))
		status = set_growth_on_volume(&volume, args);
	if (!status && codecs.count) {
		codec_list_format(&codecs, text);
		status = mapped_send(&volume, "set_codec %s", text);
	}
	if (!status && option_given(args, "at-rest")) {
		codec_list_format(&at_rest, text);
		status = mapped_send(&volume, "set_at_rest %s", text);
	}
	if (!status && low_water)
		status = mapped_send(&volume, "set_low_water %llu", percent);
	return status;
}

static enum status rename_volume(struct device *device, const struct args *args)
{
	struct store_error why;
	struct store_info info;
	enum status status;
	int err;

	status = device_probe(device, &info) ?: identity_parse(&info.identity, args);
	if (!status && !option_given(args, "force"))
		status = device_check_host(device, &info);
	if (status)
		return status;
	err = store_rename(&device->disk.host, &info.identity, &why);
	return err ? device_fail(device, err, &why) : STATUS_OK;
}

static int set_at_rest(struct store *store, const void *codecs, struct store_error *why)
{
	return store_set_at_rest(store, codecs, why);
}

static int set_growth(struct store *store, const void *growth, struct store_error *why)
{
	return store_set_growth(store, growth, why);
}

static enum status set_growth_on_disk(const struct args *args)
{
	struct store_growth growth;
	struct store_info info;
	struct device device;
	enum status status = device_open(&device, args->operands[0], DISK_PEEK);

	if (status)
		return status;
	status = device_probe(&device, &info) ?: merge_growth(&growth, &info, args);
	device_close(&device);
	return status ?: device_change(device.path, option_given(args, "force"), set_growth, &growth);
}

static enum status set_on_disk(const struct args *args)
{
	struct codec_list at_rest = {};
	struct store_identity trial;
	struct device device;
	enum status status;

	status = identity_parse(&trial, args) ?: parse_at_rest(option_text(args, "at-rest"), &at_rest);
	if (!status && growth_given(args))
		status = set_growth_on_disk(args);
	if (!status && option_given(args, "at-rest"))
		status = device_change(args->operands[0], option_given(args, "force"), set_at_rest,
				       &at_rest);
	if (status || (!option_given(args, "uuid") && !option_given(args, "label")))
		return status;
	status = device_open(&device, args->operands[0], DISK_WRITE_ALONE);
	if (status)
		return status;
	status = rename_volume(&device, args);
	device_close(&device);
	return status;
}

static int run_set(const struct args *args)
{
	bool for_volume = option_given(args, "codec") || option_given(args, "low-water");
	bool for_disk = option_given(args, "uuid") || option_given(args, "label");
	enum status status = growth_parse(&(struct store_growth){ }, args);

	if (status)
		return status;
	if (for_volume && for_disk)
		return fail(STATUS_USAGE,
			    "--codec and --low-water need the volume open, but --uuid and --label closed; set them apart");
	if (!for_volume && !for_disk && (option_given(args, "at-rest") || growth_given(args)))
		for_volume = !names_disk(args->operands[0]);
	else if (!for_volume && !for_disk)
		return fail(STATUS_USAGE,
			    "there is nothing to set; give --codec, --at-rest, --low-water, --auto-grow, --uuid or --label");
	return for_volume ? set_on_volume(args) : set_on_disk(args);
}

static const struct verb set_verb = {
	.name = "set",
	.group = GROUP_CHANGE,
	.operands = "NAME|DEV",
	.summary = "change the codecs, growth, low-water mark, UUID or label",
	.description =
		"Changes a setting for good. --codec and --low-water take the NAME of an open\n"
		"volume. --uuid and --label take the DEV of a closed one, such as a clone.\n"
		"The others take either.\n",
	.options = (const struct verb_option[]){
		{ "codec", "LIST", "the codecs for new writes; see also 'recompress'" },
		{ "at-rest", "LIST|off", "the codecs that cold data is repacked with" },
		{ "low-water", "PERCENT", "warn when less room is left; 0 never warns" },
		AUTO_GROW_OPTION,
		GROW_STEP_OPTION,
		GROW_LIMIT_OPTION,
		{ "uuid", "new|UUID", "give it a random UUID, or this one" },
		{ "label", "TEXT", "of up to 63 bytes; an empty one removes it" },
		{ "force", NULL, "change it though another host left it open" },
		{}
	},
	.run = run_set,
};
REGISTER_VERB(set_verb)

static void print_reserve(const struct mapped *volume, bool json)
{
	const struct store_info *info = &volume->info;
	struct json_object *root;

	if (!json) {
		say("%s has an emergency reserve of %s, of which %s is released.", volume->name,
		    size_text(info->emergency_bytes), size_text(info->emergency_open_bytes));
		if (info->emergency_open_bytes)
			say("Mount, delete files and run fstrim. It then closes by itself.");
		return;
	}
	root = json_new();
	json_add_text(root, "name", volume->name);
	json_add_text(root, "space", space_names[info->space]);
	json_add_u64(root, "emergency_bytes", info->emergency_bytes);
	json_add_u64(root, "emergency_open_bytes", info->emergency_open_bytes);
	json_finish(root);
}

static int run_reserve(const struct args *args)
{
	const char *size = option_text(args, "size");
	struct mapped volume;
	enum status status;
	u64 bytes = 0;

	status = options_exclusive(args, (const char *const[]){ "release", "size", NULL }) ?:
		 parse_size("size", size, &bytes) ?: check_unit(args, "size") ?:
		 mapped_find(&volume, args->operands[0]);
	if (!status && size)
		status = mapped_send(&volume, "set_reserve %llu", bytes);
	if (!status && option_given(args, "release"))
		status = mapped_send(&volume, "release_reserve");
	if (!status)
		status = mapped_query(&volume, false);
	if (!status)
		print_reserve(&volume, option_given(args, "json"));
	return status;
}

static const struct verb reserve_verb = {
	.name = "reserve",
	.group = GROUP_CHANGE,
	.operands = "NAME",
	.summary = "show, size or release the emergency reserve",
	.description =
		"A filesystem must write in order to mount and to delete, which a full volume\n"
		"refuses. The emergency reserve is kept for that day: unmount, release half of\n"
		"it, mount, delete files and run fstrim. It closes again by itself.\n",
	.options = (const struct verb_option[]){
		{ "release", NULL, "open half of the reserve" },
		{ "size", "SIZE", "keep this much from now on" },
		{ "force", NULL, "take a small size without a unit as bytes" },
		JSON_OPTION,
		{}
	},
	.run = run_reserve,
};
REGISTER_VERB(reserve_verb)
