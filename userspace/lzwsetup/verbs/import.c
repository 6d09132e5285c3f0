// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "import": a new volume from an image of a disk, without the module. An
 * import that fails erases what it made, so that no part passes for the whole.
 */
#include <linux/string.h>
#include <unistd.h>

#include "userspace/lzwsetup/dedup/dedup.h"
#include "userspace/lzwsetup/device/format.h"
#include "userspace/lzwsetup/image/source.h"
#include "userspace/lzwsetup/report/report.h"

#define MAX_LOOSE_BYTES	SZ_64M	/* that are written before they are repacked */

static enum status check_written(const struct chunk *chunk, const struct device *device)
{
	if (chunk->error == -ENOSPC)
		return fail(STATUS_FAILED,
			    "%s is full after %s of the image; use a larger disk or a stronger --codec",
			    device->path, size_text(chunk->offset));
	if (chunk->error)
		return fail(STATUS_FAILED, "cannot write to %s: %s", device->path,
			    strerror(-chunk->error));
	return STATUS_OK;
}

static enum status drain(struct pipeline *pipeline, const struct device *device)
{
	enum status status = STATUS_OK;
	struct chunk *chunk;

	while (!status && (chunk = pipeline_collect(pipeline)))
		status = check_written(chunk, device);
	return status;
}

/* Repacks what has been written, and says how much more is sure to fit until the next time. */
static enum status bring_to_rest(struct pipeline *pipeline, const struct device *device, u64 *room)
{
	enum status status = drain(pipeline, device);
	struct store_error why;
	struct store_info info;
	int err = status ? 0 : store_repack(pipeline->store, &why);

	store_query(pipeline->store, &info);
	*room = min_t(u64, info.fits_raw_bytes / 2, MAX_LOOSE_BYTES);
	return err ? device_fail(device, err, &why) : status;
}

/* The same for sharing the copies among it. */
static enum status share_copies(struct pipeline *pipeline, const struct device *device,
				struct dedup_job *dedup, u64 *room)
{
	enum status status = drain(pipeline, device) ?: dedup_run(dedup);

	store_query(pipeline->store, &dedup->volume->info);
	*room = dedup->volume->info.fits_raw_bytes / 4 * 3;
	progress_start("Importing");
	if (!status && interrupted())
		return fail(STATUS_FAILED, "the import was interrupted");
	return status;
}

/* @dedup may be NULL. */
static enum status copy_in(struct source *source, const struct device *device, struct store *store,
			   u64 logical_bytes, bool at_rest, struct dedup_job *dedup)
{
	u64 room = 0, unshared_room = 0;
	enum status status = STATUS_OK;
	struct pipeline pipeline;
	struct chunk *chunk;

	pipeline_init(&pipeline, store);
	progress_start("Importing");
	while (!status && !source->ended) {
		chunk = pipeline_next(&pipeline);
		if (!chunk) {
			status = check_written(pipeline_collect(&pipeline), device);
			continue;
		}
		status = source_read(source, chunk);
		if (!status && source->offset > logical_bytes)
			status = fail(STATUS_FAILED,
				      "%s is longer than the volume's %s; give a larger --logical-size",
				      source->name, size_text(logical_bytes));
		/* A new volume reads as zeros already. */
		if (!status && memchr_inv(chunk->data, 0, chunk->bytes)) {
			room -= min_t(u64, room, chunk->bytes);
			unshared_room -= min_t(u64, unshared_room, chunk->bytes);
			pipeline_submit(&pipeline, STORE_WRITE);
			if (dedup && !unshared_room)
				status = share_copies(&pipeline, device, dedup, &unshared_room);
			if (!status && at_rest && !room)
				status = bring_to_rest(&pipeline, device, &room);
		}
		progress_update(source->offset, source->is_stream ? 0 : source->bytes);
	}
	if (!status && dedup)
		status = share_copies(&pipeline, device, dedup, &unshared_room);
	status = status ?: at_rest ? bring_to_rest(&pipeline, device, &room) : drain(&pipeline, device);
	pipeline_exit(&pipeline);
	progress_end();
	return status;
}

static enum status copy_in_sharing(struct source *source, const struct device *device,
				   struct store *store, bool at_rest)
{
	struct dedup_volume volume;
	struct dedup_index index;
	struct dedup_job job = { .volume = &volume, .index = &index, .memory_bytes = DEDUP_DEFAULT_MEMORY };
	enum status status;

	access_store(&volume, device->path, store);
	index_open(&index, getenv("TMPDIR") ?: "/var/tmp", NULL, &volume.info);
	status = copy_in(source, device, store, volume.info.logical_bytes, at_rest, &job);
	index_close(&index);
	access_end(&volume);
	return status;
}

/* With @fit, the volume is then cut to the length that the stream turned out to have. */
static enum status fill_volume(struct source *source, struct device *device, bool fit, bool at_rest,
			       bool dedup, const struct store_growth *growth)
{
	struct store_error why;
	struct store_info info;
	struct store *store;
	enum status status = device_start(device, false, &store);
	int err;

	if (status)
		return status;
	store_query(store, &info);
	status = dedup ? copy_in_sharing(source, device, store, at_rest) :
			 copy_in(source, device, store, info.logical_bytes, at_rest, NULL);
	if (!status && !source->bytes)
		status = fail(STATUS_FAILED, "%s is empty; check the command that feeds it",
			      source->name);
	if (!status && fit) {
		err = store_resize_logical(store, source->bytes / STORE_SECTOR_BYTES, false, false,
					   &why);
		status = err ? device_fail(device, err, &why) : STATUS_OK;
	}
	if (!status && growth->kinds) {
		err = store_set_growth(store, growth, &why);
		status = err ? device_fail(device, err, &why) : STATUS_OK;
	}

	err = disk_stop_store(store);
	if (!status && err)
		return fail(STATUS_FAILED, "cannot write to %s: %s", device->path, strerror(-err));
	return status;
}

/* A size of disk on which the volume can never run out of space. The file is sparse. */
static u64 safe_image_bytes(struct store_format format)
{
	u64 logical_bytes = format.logical_sectors * STORE_SECTOR_BYTES;
	u64 bytes = max_t(u64, round_up(logical_bytes, SZ_1M), STORE_MIN_DISK_BYTES);
	u64 limit = 2 * bytes + (format.reserve_bytes == STORE_DEFAULT_RESERVE ?
				 0 : min_t(u64, format.reserve_bytes, S64_MAX / 2));
	struct store_error why;
	struct store_info info;

	/* Past the limit something else is wrong, which formatting will name. */
	format.logical_sectors = 0;
	while (bytes < limit &&
	       (store_plan(&format, bytes, &info, &why) || info.logical_bytes < logical_bytes))
		bytes += round_up(bytes / 128, SZ_1M);
	return bytes;
}

/* With its operands swapped, an import would overwrite the raw image, which has no signature. */
static enum status refuse_volume_as_source(const char *path)
{
	struct store_error why;
	struct store_info info;
	struct disk disk;
	int err;

	if (!strcmp(path, "-") || disk_open(&disk, path, DISK_PEEK, &why))
		return STATUS_OK;
	err = store_probe(&disk.host, &info, &why);
	disk_close(&disk);
	if (err == -ENODATA || err == -EIO)
		return STATUS_OK;
	return fail(STATUS_FAILED,
		    "%s is an lzw volume itself; see 'lzwsetup export', or use --force to import it",
		    path);
}

static enum status choose_sizes(struct format_job *job, const struct source *source,
				const char *path)
{
	struct store_format *format = &job->format;
	struct stat target;
	bool exists = !stat(path, &target);

	if (exists && same_file(&target, &source->stat))
		return fail(STATUS_FAILED, "%s cannot be imported into itself; name another DEV",
			    path);

	if (!format->logical_sectors && !job->ratio)
		format->logical_sectors = source->bytes / STORE_SECTOR_BYTES;
	job->min_logical_bytes = source->bytes;
	job->image_mode = copy_mode(&source->stat);
	if (!job->image_bytes && format->logical_sectors &&
	    (!exists || (S_ISREG(target.st_mode) && !target.st_size)))
		job->image_bytes = safe_image_bytes(*format);
	return STATUS_OK;
}

static void undo(struct format_job *job)
{
	if (job->created)
		unlink(job->device.path);
	else if (device_erase(&job->device))
		complain("%s holds only a part of the image; remove that with 'lzwsetup erase'",
			 job->device.path);
}

static void print_result(const struct source *source, const char *path,
			 const struct store_info *info, bool json)
{
	struct json_object *root;

	if (!json) {
		say("Imported %s into %s: %s of data takes %s, a ratio of %.2f.",
		    size_text(source->bytes), path, size_text(info->data_bytes),
		    size_text(info->used_bytes), quotient(info->data_bytes, info->used_bytes));
		if (info->shared_saved_bytes)
			say("Of that data, %s is copies, which are stored once.",
			    size_text(info->shared_saved_bytes));
		report_overcommit(info);
		return;
	}
	root = json_new();
	json_add_text(root, "device", path);
	json_add_u64(root, "imported_bytes", source->bytes);
	report_json(root, info);
	json_finish(root);
}

static enum status import(struct format_job *job, struct source *source, const struct args *args)
{
	bool dedup = option_given(args, "dedup");
	struct store_growth growth = job->format.growth;
	struct store_info info;
	char path[PATH_MAX];
	enum status status;
	bool fit;

	status = lookup_device(args->operands[1], path) ?: choose_sizes(job, source, path);
	if (!status && !job->force)
		status = refuse_volume_as_source(args->operands[0]);
	if (status)
		return status;
	fit = !job->format.logical_sectors && !job->ratio;
	if (fit)
		job->format.logical_sectors = dedup ? STORE_MAX_SHARING_SECTORS : STORE_MAX_LOGICAL_SECTORS;

	/* It is set last, since a volume that grows by itself cannot be cut to fit. */
	job->format.growth = (struct store_growth){ };
	defer_interrupts();
	status = format_device(job, path);
	if (status)
		return status;
	status = fill_volume(source, &job->device, fit,
			     option_given(args, "at-rest") && job->format.at_rest.count, dedup, &growth) ?:
		 device_probe(&job->device, &info);
	if (status)
		undo(job);
	else
		print_result(source, job->device.path, &info, option_given(args, "json"));
	device_close(&job->device);
	return status;
}

static enum status check_can_share(const struct store_format *format, const struct args *args)
{
	if (!option_given(args, "dedup"))
		return STATUS_OK;
	if (format->version == 1)
		return fail(STATUS_USAGE, "--dedup: format version 1 cannot share data; use version 2");
	if (format->block_bytes != STORE_DEFAULT_BLOCK_BYTES && format->block_bytes != STORE_SHARE_BYTES)
		return fail(STATUS_USAGE, "--dedup needs a --block-size of 6K or 4K");
	if (format->logical_sectors > STORE_MAX_SHARING_SECTORS)
		return fail(STATUS_USAGE, "--dedup needs a --logical-size of at most 4080T");
	return STATUS_OK;
}

static int run_import(const struct args *args)
{
	struct source_options options = { .allow_external = option_given(args, "allow-external") };
	struct format_job job;
	struct source source;
	enum status status;

	status = format_parse(&job, args) ?: check_can_share(&job.format, args) ?:
		 format_of_image(args, "from", &options.format);
	if (status)
		return status;
	options.force = job.force;
	status = source_open(&source, args->operands[0], &options);
	if (status)
		return status;
	status = import(&job, &source, args);
	source_close(&source);
	return status;
}

static const struct verb import_verb = {
	.name = "import",
	.group = GROUP_DATA,
	.operands = "RAW DEV",
	.summary = "make a volume from a raw, compressed or VM image",
	.description =
		"Formats DEV, and copies the image RAW into it; - is the standard input. RAW may\n"
		"be raw, raw in gzip, xz or zstd, or a qcow2, VMDK, VHDX, VHD or VDI file. The\n"
		"logical size defaults to the image's. A DEV that does not exist is created as a\n"
		"sparse file that can never run out of space; from a pipe, that needs one of the\n"
		"two sizes. If the import fails, no volume is left behind. Without --force, an\n"
		"image that is shorter than its filesystem or partition table is refused. With\n"
		"--at-rest LIST, the data is stored in its form at rest from the start.\n",
	.options = (const struct verb_option[]){
		{ "from", "FORMAT|raw", "take RAW for this, whatever it looks like" },
		{ "allow-external", NULL, "read the backing file or other files that it names" },
		{ "dedup", NULL, "store copies once, as 'lzwsetup dedup' does" },
		{}
	},
	.more_options = format_option_list,
	.run = run_import,
};
REGISTER_VERB(import_verb)
