// SPDX-License-Identifier: GPL-2.0
/*
 * The table is never longer than the volume, nor a filesystem than the table: each
 * follows what grows below it, and goes ahead of what shrinks. So a stop at any
 * step leaves a working device, and the same job again finishes it.
 */
#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/grow/grow.h"

static sector_t absolute_sectors(const struct new_size *size, u64 old_bytes)
{
	return size->sectors + (size->relative ? old_bytes / STORE_SECTOR_BYTES : 0);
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

/* A filesystem that shrinks leaves data behind, which may then be dropped. */
static enum status check_logical(const struct mapped *volume, const struct resize_job *job,
				 sector_t sectors, bool shrinks_filesystem)
{
	if (!job->logical.given || job->logical.automatic)
		return STATUS_OK;
	if (shrinks_filesystem)
		return send_logical(volume, sectors, true, true);
	return content_check_fits(volume, sectors, job->force) ?:
	       send_logical(volume, sectors, job->force, true);
}

enum status resize_volume(struct mapped *volume, const struct resize_job *job)
{
	sector_t sectors = absolute_sectors(&job->logical, volume->info.logical_bytes);
	bool shrinks = job->with_filesystem && job->logical.given && !job->logical.automatic &&
		       sectors < volume->table_sectors;
	enum status status = STATUS_OK;
	struct content content;

	/* Whatever can refuse does so before anything has changed. */
	if (job->with_filesystem) {
		content_find_mount(&content, volume);
		status = content_identify(&content, volume) ?: filesystem_can_resize(&content, shrinks);
	}
	status = status ?: check_logical(volume, job, sectors, shrinks);
	if (!status && job->physical.given)
		status = change_physical(volume, &job->physical) ?: mapped_query(volume, true);

	if (!status && shrinks)
		status = filesystem_resize(&content, sectors * STORE_SECTOR_BYTES) ?:
			 content_check_fits(volume, sectors, false);
	if (!status && job->logical.automatic)
		sectors = earned_sectors(&volume->info);
	if (!status && job->logical.given)
		status = change_logical(volume, sectors, job->force || shrinks);
	if (!status && job->with_filesystem && !shrinks)
		status = filesystem_resize(&content, 0);
	return status ?: mapped_query(volume, true);
}
