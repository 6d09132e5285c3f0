// SPDX-License-Identifier: GPL-2.0
/* Makes an empty volume. Every reason to refuse is found before the first write. */
#include <fcntl.h>
#include <linux/string.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/device/format.h"

const struct verb_option format_option_list[] = {
	{ "logical-size", "SIZE", "the size of the volume" },
	{ "ratio", "N", "make the volume N times the size of the disk" },
	{ "physical-size", "SIZE", "create DEV as a sparse image file of this size" },
	{ "block-size", "SIZE", "4K, 6K (default), 8K, 12K, 16K, 32K or 64K" },
	{ "codec", "LIST", "lzw (default), lz4, zstd:9, lzw,lz4, ..." },
	{ "at-rest", "LIST|off", "the codecs for cold data (default zstd:9)" },
	{ "format-version", "N", "2 (default), or 1 for an older module" },
	{ "label", "TEXT", "a name to find it by, of up to 63 bytes" },
	{ "uuid", "UUID", "instead of a random one" },
	{ "reserve", "SIZE", "the emergency reserve, for when it is full" },
	{ "low-water", "PERCENT", "warn when less room is left (default 10)" },
	AUTO_GROW_OPTION,
	GROW_STEP_OPTION,
	GROW_LIMIT_OPTION,
	{ "force", NULL, "overwrite whatever DEV holds, and overrule warnings" },
	JSON_OPTION,
	{}
};

enum status identity_parse(struct store_identity *identity, const struct args *args)
{
	const char *label = option_text(args, "label"), *uuid = option_text(args, "uuid");

	if (label) {
		memset(identity->label, 0, sizeof(identity->label));
		if (strscpy(identity->label, label, sizeof(identity->label)) < 0)
			return fail(STATUS_USAGE,
				    "--label: it has %zu bytes, and %d is the most; shorten it",
				    strlen(label), STORE_LABEL_BYTES - 1);
	}
	if (uuid && !strcmp(uuid, "new"))
		uuid_generate_random(identity->uuid);
	else if (uuid && uuid_parse(uuid, identity->uuid))
		return fail(STATUS_USAGE, "--uuid: '%s' is neither a UUID nor 'new'", uuid);
	return STATUS_OK;
}

enum status format_parse_version(struct store_format *format, const struct args *args)
{
	const char *text = option_text(args, "format-version");
	u64 version = STORE_FORMAT_VERSION;

	if (parse_number("format-version", text, U32_MAX, &version))
		return STATUS_USAGE;
	if (!version || version > STORE_FORMAT_VERSION)
		return fail(STATUS_USAGE, "--format-version: there is no version %s; use 1 or 2", text);
	format->version = version;
	format->at_rest = version > 1 ? STORE_DEFAULT_AT_REST : (struct codec_list){ };
	if (parse_at_rest(option_text(args, "at-rest"), &format->at_rest))
		return STATUS_USAGE;
	if (version == 1 && format->at_rest.count)
		return fail(STATUS_USAGE, "--at-rest needs format version 2; leave out one of the two");
	return STATUS_OK;
}

enum status format_parse(struct format_job *job, const struct args *args)
{
	u64 block_bytes = STORE_DEFAULT_BLOCK_BYTES, low_water = STORE_DEFAULT_LOW_WATER;
	struct store_format *format = &job->format;
	sector_t image_sectors = 0;
	struct timespec now;

	*job = (struct format_job){
		.format.reserve_bytes = STORE_DEFAULT_RESERVE,
		.image_mode = 0666,
		.force = option_given(args, "force"),
	};
	uuid_generate_random(format->identity.uuid);

	if (options_exclusive(args, (const char *const[]){ "logical-size", "ratio", NULL }) ||
	    parse_sectors("logical-size", option_text(args, "logical-size"),
			  &format->logical_sectors) ||
	    parse_ratio("ratio", option_text(args, "ratio"), &job->ratio) ||
	    parse_sectors("physical-size", option_text(args, "physical-size"), &image_sectors) ||
	    parse_size("block-size", option_text(args, "block-size"), &block_bytes) ||
	    parse_codecs("codec", option_text(args, "codec") ?: "lzw", &format->codecs) ||
	    parse_size("reserve", option_text(args, "reserve"), &format->reserve_bytes) ||
	    parse_percent("low-water", option_text(args, "low-water"), &low_water) ||
	    format_parse_version(format, args) || identity_parse(&format->identity, args) ||
	    growth_parse(&format->growth, args) || growth_check_given(&format->growth, args))
		return STATUS_USAGE;
	if (format->version == 1 && format->growth.kinds)
		return fail(STATUS_USAGE, "--auto-grow needs format version 2; leave out one of the two");
	if (check_unit(args, "logical-size") || check_unit(args, "physical-size") ||
	    check_unit(args, "reserve"))
		return STATUS_FAILED;
	job->image_bytes = image_sectors * STORE_SECTOR_BYTES;
	format->block_bytes = min_t(u64, block_bytes, U32_MAX);
	format->low_water_percent = low_water;

	if (getrandom(&format->seed, sizeof(format->seed), 0) != sizeof(format->seed))
		return fail(STATUS_FAILED, "cannot get random numbers: %m");
	clock_gettime(CLOCK_REALTIME, &now);
	format->created = now.tv_sec * 1000000000ULL + now.tv_nsec;
	return STATUS_OK;
}

static enum status plan(struct format_job *job, const char *path, u64 disk_bytes)
{
	struct store_error why;
	struct store_info info;

	if (job->ratio) {
		/* Past the limit is past the limit: the store names it. */
		u64 bytes = min(job->ratio * disk_bytes, (double)(S64_MAX / 2));

		bytes = max_t(u64, round_down(bytes, SZ_4K), SZ_4K);
		job->format.logical_sectors = bytes / STORE_SECTOR_BYTES;
	}
	if (store_plan(&job->format, disk_bytes, &info, &why))
		return fail(STATUS_FAILED, "cannot format %s: %s", path, why.text);
	if (info.logical_bytes < job->min_logical_bytes)
		return fail(STATUS_FAILED,
			    "the image has %llu bytes, but the volume would have only %llu; give a larger size",
			    job->min_logical_bytes, info.logical_bytes);
	return STATUS_OK;
}

static enum status create_image(struct format_job *job, const char *path)
{
	int fd;

	if (is_device_path(path))
		return fail(STATUS_NO_VOLUME, "there is no disk %s; lsblk lists the disks", path);
	if (!job->image_bytes)
		return fail(STATUS_NO_VOLUME,
			    "%s does not exist; give --physical-size SIZE to create an image file",
			    path);
	if (plan(job, path, job->image_bytes))
		return STATUS_FAILED;

	fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, job->image_mode);
	if (fd < 0)
		return fail(STATUS_FAILED, "cannot create %s: %m", path);
	close(fd);
	job->created = true;
	return STATUS_OK;
}

static enum status set_image_size(struct format_job *job)
{
	if (ftruncate(job->device.disk.fd, job->image_bytes))
		return fail(STATUS_FAILED, "cannot make %s %s long: %m",
			    job->device.path, size_text(job->image_bytes));
	return STATUS_OK;
}

static enum status refuse_cutting(const struct format_job *job, u64 old_bytes)
{
	if (!job->image_bytes || job->image_bytes >= old_bytes)
		return STATUS_OK;
	return fail(STATUS_FAILED, "%s is %s long; use --force to cut it to %s", job->device.path,
		    size_text(old_bytes), size_text(job->image_bytes));
}

static enum status write_volume(struct format_job *job)
{
	struct device *device = &job->device;
	struct store_host *host = &device->disk.host;
	u64 disk_bytes = host->disk_bytes(host);
	struct store_error why;
	enum status status = STATUS_OK;
	int err;

	if (job->image_bytes && device->disk.is_block_device)
		return fail(STATUS_USAGE, "%s is a disk; --physical-size is for an image file",
			    device->path);
	/* What it holds comes first: "too small" would hide that it is the wrong file. */
	if (!job->force)
		status = signatures_refuse(device) ?: refuse_cutting(job, disk_bytes) ?:
			 data_refuse(device);
	if (!status)
		status = plan(job, device->path, job->image_bytes ?: disk_bytes);
	if (status)
		return status;

	/* Growing can fail, so it goes before the wipe. */
	if (job->image_bytes && set_image_size(job))
		return STATUS_FAILED;
	if (job->force && signatures_wipe(device))
		return STATUS_FAILED;
	err = store_format(host, &job->format, &why);
	return err ? device_fail(device, err, &why) : STATUS_OK;
}

enum status format_device(struct format_job *job, const char *spec)
{
	char path[PATH_MAX];
	enum status status = lookup_device(spec, path);

	if (!status && access(path, F_OK) && errno == ENOENT)
		status = create_image(job, path);
	if (status)
		return status;

	status = device_open(&job->device, path, DISK_WRITE_ALONE);
	if (!status) {
		status = write_volume(job);
		if (status)
			device_close(&job->device);
	}
	if (status && job->created)
		unlink(path);
	return status;
}
