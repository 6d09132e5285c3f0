// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "resize". The table is never longer than the volume: it follows a
 * volume that grows, and goes ahead of one that shrinks. So a stop at any step
 * leaves a working device, and running the verb again finishes the job.
 */
#include <ctype.h>
#include <fcntl.h>
#include <unistd.h>

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/image/layout.h"
#include "userspace/lzwsetup/report/report.h"

struct new_size {
	const char *text;	/* NULL if it is to stay */
	bool automatic;		/* "earned" or "max" */
	bool relative;
	sector_t sectors;
};

static enum status parse_new_size(struct new_size *size, const struct args *args, const char *name,
				  const char *keyword)
{
	*size = (struct new_size){ .text = option_text(args, name) };
	if (!size->text)
		return STATUS_OK;
	size->automatic = !strcasecmp(size->text, keyword);
	size->relative = size->text[0] == '+';
	if (size->automatic)
		return STATUS_OK;
	if (isalpha((u8)size->text[0]))
		return fail(STATUS_USAGE, "--%s: '%s' is neither a size nor '%s'", name, size->text,
			    keyword);
	return parse_sectors(name, size->text + size->relative, &size->sectors);
}

static sector_t absolute_sectors(const struct new_size *size, u64 old_bytes)
{
	return size->sectors + (size->relative ? old_bytes / STORE_SECTOR_BYTES : 0);
}

/* Returns false, with errno set, if it could not look. @claimed: mounted, or below a device. */
static bool look_inside(const struct mapped *volume, struct layout *layout, bool *claimed)
{
	char path[PATH_MAX];
	bool done;
	int fd;

	sysfs_node(volume->number, path);
	fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
	*claimed = fd < 0 && errno == EBUSY;
	if (*claimed)
		fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	/* Most of its users write past the cache that is read here. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	done = layout_read(layout, fd);
	close(fd);
	return done;
}

/* Why what is on the volume might not survive a cut to @bytes, as a string to free(), or NULL. */
static char *object_to_shrink(const struct mapped *volume, u64 bytes)
{
	struct layout layout;
	bool claimed;

	if (!look_inside(volume, &layout, &claimed))
		return text_format("cannot be read to see what is on it (%m)");
	if (layout.bytes > bytes)
		return text_format("holds %s (%s) of %s, which is %s more than the new size",
				   layout.kind, layout.type, size_text(layout.bytes),
				   size_text(layout.bytes - bytes));
	if (*layout.type && !layout.bytes)
		return text_format("holds %s (%s) whose size is unknown", layout.kind, layout.type);
	/* After xfs_growfs, the superblock on the disk lags behind. */
	if (claimed && !strcmp(layout.type, "xfs"))
		return text_format("holds a filesystem (xfs) whose size is unknown while it is mounted");
	if (claimed && !*layout.type)
		return text_format("is in use by something whose size is unknown");
	return NULL;
}

/* The kernel sees only what has been written, and a filesystem's tail may not have been. */
static enum status check_content_fits(const struct mapped *volume, sector_t sectors, bool force)
{
	char *objection;

	if (sectors >= volume->table_sectors)
		return STATUS_OK;
	objection = object_to_shrink(volume, sectors * STORE_SECTOR_BYTES);
	if (!objection)
		return STATUS_OK;
	complain("%s %s; %s", volume->name, objection,
		 force ? "--force cuts it all the same" :
			 "first see that what is on it fits, or use --force to cut it off");
	free(objection);
	return force ? STATUS_OK : STATUS_FAILED;
}

static enum status send_logical(const struct mapped *volume, sector_t sectors, bool force,
				bool dry_run)
{
	struct store_error why;
	int err;

	if (sectors > STORE_MAX_LOGICAL_SECTORS)
		return fail(STATUS_FAILED, "%s: a volume can be at most %s", volume->name,
			    size_text(STORE_MAX_LOGICAL_SECTORS * STORE_SECTOR_BYTES));
	err = mapped_try(volume, &why, "resize_logical %llu%s%s", sectors, force ? " force" : "",
			 dry_run ? " dry_run" : "");
	if (err == -ENOTEMPTY)
		return fail(STATUS_FAILED,
			    "%s holds data past %s; if that is only what a filesystem left behind when it shrank, use --force to drop it",
			    volume->name, size_text(sectors * STORE_SECTOR_BYTES));
	return err ? mapped_fail(volume, err, &why) : STATUS_OK;
}

static enum status change_logical(struct mapped *volume, sector_t sectors, bool force)
{
	sector_t old_logical_sectors = volume->info.logical_bytes / STORE_SECTOR_BYTES;
	sector_t old_sectors = volume->table_sectors;
	enum status status;

	if (sectors < old_sectors && mapped_set_length(volume, sectors))
		return STATUS_FAILED;

	/* It can still refuse: a write may have come in since the dry run. */
	status = send_logical(volume, sectors, force, false);
	if (status)
		sectors = old_sectors;
	if (volume->table_sectors == sectors || !mapped_set_length(volume, sectors))
		return status;

	/* Or else a second try with "+SIZE" would add it twice. */
	if (sectors > old_logical_sectors && !send_logical(volume, old_logical_sectors, false, false))
		complain("%s keeps its logical size of %s", volume->name,
			 size_text(volume->info.logical_bytes));
	return STATUS_FAILED;
}

/* In whole pages, for the sake of whatever is stacked on top. It never shrinks. */
static sector_t earned_sectors(const struct store_info *info)
{
	return max(round_down(info->earned_bytes, SZ_4K), info->logical_bytes) / STORE_SECTOR_BYTES;
}

static enum status change_physical(struct mapped *volume, const struct new_size *size)
{
	enum status status = loop_refresh(volume->disk);

	if (status)
		return status;
	if (size->automatic)
		return mapped_send(volume, "resize_physical max");
	return mapped_send(volume, "resize_physical %llu",
			   absolute_sectors(size, volume->info.disk_bytes));
}

static enum status resize(struct mapped *volume, const struct new_size *logical,
			  const struct new_size *physical, bool force)
{
	sector_t sectors = absolute_sectors(logical, volume->info.logical_bytes);
	enum status status = STATUS_OK;

	/* Whatever can refuse does so before anything has changed. */
	if (logical->text && !logical->automatic)
		status = check_content_fits(volume, sectors, force) ?:
			 send_logical(volume, sectors, force, true);
	if (!status && physical->text)
		status = change_physical(volume, physical) ?: mapped_query(volume, true);
	if (status || !logical->text)
		return status;

	if (logical->automatic)
		sectors = earned_sectors(&volume->info);
	return change_logical(volume, sectors, force) ?: mapped_query(volume, true);
}

static void print_change(const char *name, u64 old_bytes, u64 bytes)
{
	if (bytes == old_bytes)
		say_field(name, "%s (%llu bytes), as before", size_text(bytes), bytes);
	else
		say_field(name, "%s (%llu bytes), was %s", size_text(bytes), bytes,
			  size_text(old_bytes));
}

static void print_result(const struct store_info *old, const struct store_info *info)
{
	print_change("Logical size", old->logical_bytes, info->logical_bytes);
	print_change("Disk size", old->disk_bytes, info->disk_bytes);
	report_overcommit(info);
	if (info->logical_bytes > old->logical_bytes)
		say("Now grow the filesystem on it, with resize2fs, xfs_growfs or the like.");
	if (info->disk_bytes < old->disk_bytes)
		say("The disk below can now shrink to %llu bytes.", info->disk_bytes);
}

static int run_resize(const struct args *args)
{
	struct new_size logical, physical;
	struct json_object *root;
	struct store_info old;
	struct mapped volume;
	enum status status;

	if (parse_new_size(&logical, args, "logical-size", "earned") ||
	    parse_new_size(&physical, args, "physical-size", "max"))
		return STATUS_USAGE;
	if (!logical.text && !physical.text)
		return fail(STATUS_USAGE, "give a new size: --logical-size or --physical-size");
	if (check_unit(args, "logical-size") || check_unit(args, "physical-size"))
		return STATUS_FAILED;

	status = mapped_find(&volume, args->operands[0]) ?: mapped_query(&volume, true);
	if (status)
		return status;
	if (volume.suspended)
		return fail(STATUS_BUSY, "%s is suspended; run 'dmsetup resume %s' first",
			    volume.name, volume.name);
	old = volume.info;
	status = disk_state_check(&volume, "") ?:
		 resize(&volume, &logical, &physical, option_given(args, "force"));
	if (status)
		return status;
	if (volume.info.mode != old.mode)
		return fail(STATUS_FAILED, "%s is now %s; dmesg says why", volume.name,
			    mode_names[volume.info.mode]);

	if (!option_given(args, "json")) {
		print_result(&old, &volume.info);
		return STATUS_OK;
	}
	root = json_new();
	json_add_text(root, "name", volume.name);
	json_add_u64(root, "old_logical_bytes", old.logical_bytes);
	json_add_u64(root, "old_disk_bytes", old.disk_bytes);
	report_json(root, &volume.info);
	json_finish(root);
	return STATUS_OK;
}

static const struct verb resize_verb = {
	.name = "resize",
	.group = GROUP_CHANGE,
	.operands = "NAME",
	.summary = "grow or shrink an open volume, or its use of the disk",
	.description =
		"Resizes a volume while it is in use. A size may start with + to add to the old.\n"
		"'earned' grows the volume by what compression has saved so far, so that all of\n"
		"its unwritten part would still fit uncompressed. Grow the disk before the\n"
		"physical size, and shrink it after. What would lose data is refused.\n",
	.options = (const struct verb_option[]){
		{ "logical-size", "SIZE|earned", "the size of /dev/mapper/NAME" },
		{ "physical-size", "SIZE|max", "how much of the disk it spans" },
		{ "force", NULL, "shrink though a filesystem or data would be cut off" },
		JSON_OPTION,
		{}
	},
	.run = run_resize,
};
REGISTER_VERB(resize_verb)
