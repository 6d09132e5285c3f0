// SPDX-License-Identifier: GPL-2.0
/* The verbs "open" and "close". An open that fails leaves no device behind. */
#include <linux/string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/mapper/mapper.h"

#define DM_UUID_BYTES	129

static enum status take_name(struct mapped *volume, const char *name)
{
	if (!volume_name_is_valid(name) || strscpy(volume->name, name, sizeof(volume->name)) < 0)
		return fail(STATUS_USAGE,
			    "'%s' cannot name a device; use up to %d letters, digits and #+-.:=@_",
			    name, VOLUME_NAME_BYTES - 1);
	return STATUS_OK;
}

/* With the name in it, as cryptsetup's has, so that a snapshot opens beside its origin. */
static void make_dm_uuid(char text[DM_UUID_BYTES], const struct mapped *volume)
{
	int len = scnprintf(text, DM_UUID_BYTES, "LZW-");

	for (unsigned int i = 0; i < STORE_UUID_BYTES; i++)
		len += scnprintf(text + len, DM_UUID_BYTES - len, "%02x",
				 volume->info.identity.uuid[i]);
	scnprintf(text + len, DM_UUID_BYTES - len, "-%s", volume->name);
}

/* A target cannot fail its resume without hanging all I/O, so it comes up failed instead. */
static enum status check_mode(struct mapped *volume)
{
	if (mapped_query(volume, false))
		return STATUS_FAILED;
	if (volume->info.mode == STORE_DEGRADED || volume->info.disk_errno == EIO)
		return fail(STATUS_FAILED,
			    "%s cannot be written to; check the disk, or open it with --read-only",
			    volume->disk_path);
	if (volume->info.mode == STORE_FAILED)
		return fail(STATUS_DAMAGED,
			    "the volume on %s cannot be loaded; see 'lzwsetup check' and 'lzwsetup repair'",
			    volume->disk_path);
	return STATUS_OK;
}

static enum status activate(struct mapped *volume, const char *options)
{
	int log = kernel_log_mark();
	char dm_uuid[DM_UUID_BYTES];
	enum status status;

	volume->table_sectors = volume->info.logical_bytes / STORE_SECTOR_BYTES;
	scnprintf(volume->table, sizeof(volume->table), "%u:%u%s", major(volume->disk),
		  minor(volume->disk), options);
	make_dm_uuid(dm_uuid, volume);

	status = mapped_create(volume, dm_uuid);
	if (!status) {
		status = check_mode(volume);
		if (status && mapped_remove(volume, false))
			status = STATUS_FAILED;
	}
	kernel_log_finish(log, status);
	return status;
}

static enum status load_target(void)
{
	if (geteuid())
		return fail(STATUS_FAILED, "only root can open a volume; try as root");
	if (!module_load("dm_lzw"))
		return fail(STATUS_FAILED,
			    "cannot load the module dm-lzw; install it for this kernel (signed, under Secure Boot), or read the data with 'lzwsetup export'");
	return STATUS_OK;
}

static int run_open(const struct args *args)
{
	struct mapped volume = { .read_only = option_given(args, "read-only") };
	char options[TABLE_OPTIONS_BYTES];
	struct device device;
	enum status status;
	int loop = -1;

	status = take_name(&volume, args->operands[1]) ?: table_options(args, options) ?:
		 device_open(&device, args->operands[0],
			     volume.read_only ? DISK_READ_ALONE : DISK_WRITE_ALONE);
	if (status)
		return status;
	strscpy(volume.disk_path, device.path, sizeof(volume.disk_path));
	volume.disk = device.stat.st_rdev;

	status = device_probe(&device, &volume.info);
	if (!status && !option_given(args, "force"))
		status = device_check_host(&device, &volume.info);
	if (!status)
		status = load_target();
	if (!status && !device.disk.is_block_device)
		status = loop_attach(&device, volume.read_only, &loop, &volume.disk);
	/* The kernel cannot claim a disk while we do. */
	device_close(&device);
	if (status)
		return status;

	status = activate(&volume, options);
	if (loop >= 0)
		close(loop);
	if (!status && !disk_state_check(&volume, "") && volume.info.space != STORE_SPACE_OK)
		complain("%s is %s; see 'lzwsetup status %s'", volume.name,
			 volume.info.space == STORE_SPACE_FULL ? "full" : "low on space",
			 volume.name);
	return status;
}

static const struct verb open_verb = {
	.name = "open",
	.group = GROUP_USE,
	.operands = "DEV NAME",
	.summary = "make the volume appear as /dev/mapper/NAME",
	.description =
		"Loads the module, and opens the volume on DEV as /dev/mapper/NAME. DEV is a disk,\n"
		"UUID=..., LABEL=..., or an image file, which gets a loop device until it is\n"
		"closed. A volume that another host has open is refused.\n",
	.options = (const struct verb_option[]){
		{ "read-only", NULL, "write nothing to the disk" },
		{ "force", NULL, "open it though another host left it open" },
		{}
	},
	.more_options = table_option_list,
	.run = run_open,
};
REGISTER_VERB(open_verb)

static int run_close(const struct args *args)
{
	struct mapped volume;
	enum status status = mapped_find(&volume, args->operands[0]);
	bool degraded = false, at_risk = false;

	if (status)
		return status;
	/* The kernel cannot say that its last commit failed, so commit while it still can. */
	if (!mapped_query(&volume, true)) {
		degraded = volume.info.mode == STORE_DEGRADED;
		at_risk = disk_state(&volume) >= DISK_STATE_HUNG;
	}
	if (!option_given(args, "force") && at_risk)
		return disk_state_check(&volume,
					". To close it now, though its last writes may be lost, use --force");

	status = mapped_remove(&volume, option_given(args, "deferred"));
	if (!status && at_risk)
		return fail(STATUS_DAMAGED,
			    "%s is closed, but its last writes may be lost; check the filesystem on it",
			    volume.name);
	if (!status && degraded)
		return fail(STATUS_DAMAGED,
			    "%s is closed, but an error had turned it read-only and its last writes may be lost; see 'lzwsetup check %s'",
			    volume.name, volume.disk_path);
	return status;
}

static const struct verb close_verb = {
	.name = "close",
	.group = GROUP_USE,
	.operands = "NAME",
	.summary = "write everything out and remove the device",
	.description =
		"Closes the volume. The loop device that 'open' gave an image file goes with it.\n",
	.options = (const struct verb_option[]){
		{ "deferred", NULL, "if it is in use, close it after its last user" },
		{ "force", NULL, "close it though its disk hangs, fails or is full" },
		{}
	},
	.run = run_close,
};
REGISTER_VERB(close_verb)
