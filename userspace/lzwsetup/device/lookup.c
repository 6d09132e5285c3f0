// SPDX-License-Identifier: GPL-2.0
/*
 * Finds a disk by UUID= or LABEL=. libblkid does not know the format, and udev
 * may be absent, so each disk is asked. Of two clones, neither is ever guessed.
 */
#include <blkid/blkid.h>
#include <linux/string.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/device/device.h"

struct search {
	const char *label;	/* or NULL, to go by the UUID */
	uuid_t uuid;
	dev_t *matches;
	size_t count;
};

static bool is_worth_reading(dev_t number)
{
	char text[32];

	/* A read from a suspended device would wait until it is resumed. */
	if (sysfs_read(number, "dm/suspended", text, sizeof(text)) && text[0] == '1')
		return false;
	return sysfs_read(number, "size", text, sizeof(text)) &&
	       strtoull(text, NULL, 10) >= STORE_MIN_DISK_BYTES / STORE_SECTOR_BYTES;
}

static bool matches(const struct search *search, const struct store_identity *identity)
{
	if (search->label)
		return !strcmp(search->label, identity->label);
	return !uuid_compare(search->uuid, identity->uuid);
}

static bool try_disk(dev_t number, void *context)
{
	struct search *search = context;
	struct store_error why;
	struct store_info info;
	char path[PATH_MAX];
	struct disk disk;

	if (!is_worth_reading(number))
		return false;
	sysfs_node(number, path);
	if (path[0] != '/' || disk_open(&disk, path, DISK_PEEK, &why))
		return false;

	disk.host.report = NULL;
	if (!store_probe(&disk.host, &info, &why) && matches(search, &info.identity)) {
		search->matches = need(reallocarray(search->matches, search->count + 1,
						    sizeof(*search->matches)));
		search->matches[search->count++] = number;
	}
	disk_close(&disk);
	return false;
}

/* A mirror's leg, or one path of several, shows the same volume as the device on top. */
static bool is_covered(const struct search *search, dev_t number)
{
	for (size_t i = 0; i < search->count; i++)
		if (sysfs_holds(search->matches[i], number))
			return true;
	return false;
}

static enum status pick(const struct search *search, const char *spec, char path[PATH_MAX])
{
	char other[PATH_MAX];
	bool found = false;

	for (size_t i = 0; i < search->count; i++) {
		if (is_covered(search, search->matches[i]))
			continue;
		sysfs_node(search->matches[i], found ? other : path);
		if (found)
			return fail(STATUS_FAILED,
				    "both %s and %s have %s; name the disk, or rename one with 'lzwsetup set'",
				    path, other, spec);
		found = true;
	}
	if (!found)
		return fail(STATUS_NO_VOLUME, "no disk holds a volume with %s; %s", spec,
			    geteuid() ? "try as root" : "check that the disk is attached");
	return STATUS_OK;
}

static enum status find_partition(const char *spec, char path[PATH_MAX])
{
	char *found = blkid_evaluate_tag(spec, NULL, NULL);

	if (!found)
		return fail(STATUS_NO_VOLUME,
			    "no partition has %s; see 'lsblk -o +PARTUUID,PARTLABEL'", spec);
	strscpy(path, found, PATH_MAX);
	free(found);
	return STATUS_OK;
}

static const char *after(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) ? NULL : text + strlen(prefix);
}

enum status lookup_device(const char *spec, char path[PATH_MAX])
{
	struct search search = { .label = after(spec, "LABEL=") };
	const char *uuid = after(spec, "UUID=");
	enum status status;

	if (after(spec, "PARTUUID=") || after(spec, "PARTLABEL="))
		return find_partition(spec, path);
	if (!uuid && !search.label) {
		if (!*spec)
			return fail(STATUS_USAGE, "DEV is empty; name a disk or an image file");
		if (strscpy(path, spec, PATH_MAX) < 0)
			return fail(STATUS_USAGE, "the path %.40s... is too long", spec);
		return STATUS_OK;
	}

	if (uuid && uuid_parse(uuid, search.uuid))
		return fail(STATUS_USAGE, "'%s' is not a UUID; 'lzwsetup inspect' shows one", uuid);
	if (search.label && !*search.label)
		return fail(STATUS_USAGE, "LABEL= needs a label after it");
	sysfs_find(try_disk, &search);
	status = pick(&search, spec, path);
	free(search.matches);
	return status;
}
