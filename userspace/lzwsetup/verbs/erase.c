// SPDX-License-Identifier: GPL-2.0
/* The verb "erase". Unless forced, it leaves alone a disk that holds something else by now. */
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"

/* As cryptsetup does: a person is asked, and a script is taken at its word. */
static enum status confirm(const struct device *device, const struct store_info *info)
{
	char answer[8];

	if (!isatty(STDIN_FILENO))
		return STATUS_OK;
	/* The log of a volume that was not closed holds more than its checkpoint tells. */
	if (!info || info->open_by[0])
		complain("%s holds a volume that may have data; type 'yes' to erase it",
			 device->path);
	else if (info->data_bytes)
		complain("%s holds %s of data; type 'yes' to erase it", device->path,
			 size_text(info->data_bytes));
	else
		return STATUS_OK;
	if (!fgets(answer, sizeof(answer), stdin) || strcasecmp(answer, "yes\n"))
		return fail(STATUS_FAILED, "nothing was erased");
	return STATUS_OK;
}

static enum status check_erasable(struct device *device)
{
	struct store_error why;
	struct store_info info;
	char type[64];
	int err = store_probe(&device->disk.host, &info, &why);

	if (!err)
		return device_check_host(device, &info) ?: confirm(device, &info);
	if (err == -ENODATA)
		return device_fail(device, err, &why);
	/* Whole pages are wiped, and a successor may share one: sfdisk keeps the first bytes. */
	if (signatures_foreign(device, type, sizeof(type)))
		return fail(STATUS_FAILED,
			    "%s holds something else (%s) over the remains of a volume; --force erases those, and may destroy that",
			    device->path, type);
	/* One too damaged to describe must be erasable too. */
	return confirm(device, NULL);
}

static int run_erase(const struct args *args)
{
	struct device device;
	enum status status = device_open(&device, args->operands[0], DISK_WRITE_ALONE);

	if (status)
		return status;
	if (!option_given(args, "force"))
		status = check_erasable(&device);
	if (!status)
		status = device_erase(&device);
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
		"terminal it asks before it erases a volume that may hold data. A disk that has\n"
		"been given a filesystem or a partition table since is refused.\n",
	.options = (const struct verb_option[]){
		{ "force", NULL, "do not ask; ignore another host, and other signatures" },
		{}
	},
	.run = run_erase,
};
REGISTER_VERB(erase_verb)
