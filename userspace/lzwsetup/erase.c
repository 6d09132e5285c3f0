// SPDX-License-Identifier: GPL-2.0
/* The verb "erase". It touches only a volume's own signatures, never a stranger's. */
#include <unistd.h>

#include "userspace/lzwsetup/device.h"

/* As cryptsetup does: a person is asked, and a script is taken at its word. */
static enum status confirm(const struct device *device, const struct store_info *info)
{
	char answer[8];

	if (!info->data_bytes || !isatty(STDIN_FILENO))
		return STATUS_OK;
	complain("%s holds %s of data; type 'yes' to erase it", device->path,
		 size_text(info->data_bytes));
	if (!fgets(answer, sizeof(answer), stdin) || strcasecmp(answer, "yes\n"))
		return fail(STATUS_FAILED, "nothing was erased");
	return STATUS_OK;
}

static enum status erase(struct device *device, bool force)
{
	struct store_error why;
	struct store_info info;
	int err;

	/* One too damaged to describe must be erasable too. */
	if (!force && !store_probe(&device->disk.host, &info, &why)) {
		enum status status = device_check_host(device, &info) ?: confirm(device, &info);

		if (status)
			return status;
	}
	err = store_erase(&device->disk.host, &why);
	return err ? device_fail(device, err, &why) : STATUS_OK;
}

static int run_erase(const struct args *args)
{
	struct device device;
	enum status status = device_open(&device, args->operands[0], DISK_WRITE_ALONE);

	if (status)
		return status;
	status = erase(&device, option_given(args, "force"));
	device_close(&device);
	return status;
}

static const struct verb erase_verb = {
	.name = "erase",
	.group = GROUP_MAKE,
	.operands = "DEV",
	.summary = "remove a volume's signatures from a disk",
	.description =
		"Wipes the superblocks and checkpoints at both ends of DEV, which wipefs and mkfs\n"
		"do not know. The data is not overwritten, so this is no secure erase. On a\n"
		"terminal it asks before it erases a volume that holds data.\n",
	.options = (const struct verb_option[]){
		{ "force", NULL, "do not ask, and ignore another host's claim" },
		{}
	},
	.run = run_erase,
};
REGISTER_VERB(erase_verb)
