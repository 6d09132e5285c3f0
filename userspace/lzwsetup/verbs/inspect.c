// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "inspect", which never writes to the disk itself.
 *
 * If the volume is open here, the kernel has the figures and is asked for them.
 * Its maps are read from the disk, where the kernel may overwrite them meanwhile.
 * Checksums catch that, and the reading starts again from the newer checkpoint.
 */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <time.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/device/device.h"
#include "userspace/lzwsetup/report/report.h"

#define MAX_TRIES	5

struct inspection {
	struct device device;
	struct store_info info;
	bool open_here;
	struct mapped volume;		/* if so */
	struct survey *survey;		/* for --map */
	bool wants_block;
	bool by_offset;
	u64 asked;			/* the block's number, or the offset */
	u64 offset;
	struct store_grain block;	/* that holds that byte */
};

static const char *const state_names[] = {
	[STORE_GRAIN_ZERO]	= "zero",
	[STORE_GRAIN_STORED]	= "stored",
	[STORE_GRAIN_LOST]	= "lost",
	[STORE_GRAIN_DOUBTED]	= "doubted",
};

static int find_block(struct store *store, struct store_grain *block)
{
	struct store_grain next;
	int err = store_next_grain(store, block->grain_nr, &next);

	if (err == -ENOENT || ((!err || err == -EIO) && next.grain_nr > block->grain_nr))
		return 0;
	if (!err)
		*block = next;
	return err;
}

static int read_once(struct inspection *job, struct store_error *why)
{
	struct store *store;
	int err = disk_start_store(&job->device.disk, true, &store, why);

	if (err)
		return err;
	if (!job->open_here) {
		struct store_info probed = job->info;

		store_query(store, &job->info);
		memcpy(job->info.open_by, probed.open_by, sizeof(probed.open_by));
	}
	if (job->survey)
		err = survey_take(job->survey, store);
	if (!err && job->wants_block)
		err = find_block(store, &job->block);
	if (disk_stop_store(store) || err) {
		*why = (struct store_error){ "its maps are damaged; see 'lzwsetup check'" };
		return -EUCLEAN;
	}
	return 0;
}

static int probe_afresh(struct device *device, struct store_info *info, struct store_error *why)
{
	/* The kernel's volume writes past the page cache. */
	if (device->disk.is_block_device)
		posix_fadvise(device->disk.fd, 0, 0, POSIX_FADV_DONTNEED);
	return store_probe(&device->disk.host, info, why);
}

static enum status read_volume(struct inspection *job)
{
	struct store_info before, after;
	struct store_error why, unused;

	/* What looks like damage is reported only once it has proved to be. */
	job->device.disk.host.report = NULL;
	for (unsigned int tries = 0; tries < MAX_TRIES; tries++) {
		int err = probe_afresh(&job->device, &before, &why);

		if (err)
			return device_fail(&job->device, err, &why);
		err = read_once(job, &why);
		if (!err)
			return STATUS_OK;
		if (probe_afresh(&job->device, &after, &unused) ||
		    after.generation == before.generation)
			return device_fail(&job->device, err, &why);
	}
	return fail(STATUS_BUSY, "%s changes faster than it can be read; try when it is quieter",
		    job->device.path);
}

static enum status ask_kernel(struct inspection *job)
{
	struct store_info probed = job->info;
	char name[VOLUME_NAME_BYTES];

	if (!sysfs_holder_name(&job->device.stat, name, sizeof(name)) ||
	    !mapped_exists(&job->volume, name))
		return STATUS_OK;
	if (mapped_query(&job->volume, true))
		return STATUS_FAILED;
	job->open_here = true;
	job->info = job->volume.info;
	memcpy(job->info.open_by, probed.open_by, sizeof(probed.open_by));
	return STATUS_OK;
}

static enum status gather(struct inspection *job)
{
	enum status status = device_probe(&job->device, &job->info) ?: ask_kernel(job);
	u64 blocks;

	if (status)
		return status;

	blocks = DIV_ROUND_UP(job->info.logical_bytes, job->info.block_bytes);
	if (job->by_offset && job->asked >= job->info.logical_bytes)
		return fail(STATUS_FAILED, "%s has no byte %llu; its last is %llu",
			    job->device.path, job->asked, job->info.logical_bytes - 1);
	if (!job->by_offset && job->asked >= blocks)
		return fail(STATUS_FAILED, "%s has no block %llu; its last is %llu",
			    job->device.path, job->asked, blocks - 1);
	job->offset = job->by_offset ? job->asked : job->asked * job->info.block_bytes;
	job->block.grain_nr = job->offset / job->info.grain_bytes;

	/* The log of a volume that was not closed holds more than its checkpoint tells. */
	if (job->survey || job->wants_block || (job->info.open_by[0] && !job->open_here))
		return read_volume(job);
	return STATUS_OK;
}

static bool has_record(const struct store_grain *block)
{
	return block->state == STORE_GRAIN_STORED || block->state == STORE_GRAIN_DOUBTED;
}

static void print_block(const struct inspection *job)
{
	static const char *const meanings[] = {
		[STORE_GRAIN_ZERO]	= "zero; it takes no space",
		[STORE_GRAIN_STORED]	= "stored",
		[STORE_GRAIN_LOST]	= "lost; reads fail until it is overwritten",
		[STORE_GRAIN_DOUBTED]	= "in doubt; reads fail until it is accepted",
	};
	const struct store_grain *block = &job->block;
	const struct store_info *info = &job->info;
	u64 block_nr = job->offset / info->block_bytes, start = block_nr * info->block_bytes;

	say_field("Block", "%llu, bytes %llu to %llu of the volume", block_nr, start,
		  min(start + info->block_bytes, info->logical_bytes) - 1);
	start = block->grain_nr * info->grain_bytes;
	if (info->grain_bytes != info->block_bytes)
		say_field("Grain", "bytes %llu to %llu, which the rest describes", start,
			  min(start + info->grain_bytes, info->logical_bytes) - 1);
	say_field("State", "%s", meanings[block->state]);
	if (!has_record(block))
		return;
	if (block->shared)
		say_field("Shared", "yes; its record may serve other copies too");
	say_field("Stored as", "%s", stored_name(block->codec));
	say_field("Record", "%u bytes with its header, a ratio of %.2f", block->bytes,
		  quotient(block->sharers * info->grain_bytes, block->bytes));
	if (block->sharers > 1)
		say_field("", "It holds %s of data.", size_text(block->sharers * info->grain_bytes));
	say_field("Address", "byte %llu of the disk, in segment %llu", block->address,
		  block->segment_nr);
}

static void block_json(struct json_object *object, const struct inspection *job)
{
	const struct store_grain *block = &job->block;

	json_add_u64(object, "number", job->offset / job->info.block_bytes);
	json_add_u64(object, "offset", job->offset);
	json_add_u64(object, "grain_offset", block->grain_nr * job->info.grain_bytes);
	json_add_text(object, "state", state_names[block->state]);
	if (!has_record(block))
		return;
	json_add_text(object, "codec", stored_name(block->codec));
	json_add_u64(object, "address", block->address);
	json_add_u64(object, "bytes", block->bytes);
	json_add_u64(object, "data_bytes", block->sharers * job->info.grain_bytes);
	json_add_u64(object, "segment", block->segment_nr);
	json_add_bool(object, "shared", block->shared);
}

static void print_summary(const struct inspection *job)
{
	const struct store_info *info = &job->info;
	time_t created = info->created_seconds;
	char date[64] = "unknown";
	struct tm parts;

	say_field("Disk", "%s", job->device.path);
	if (job->open_here)
		say_field("State", "open as %s", job->volume.name);
	else if (info->open_by[0])
		say_field("State", "open on host '%s', or left so by a crash", info->open_by);
	else
		say_field("State", "closed");
	report_identity(info);
	if (localtime_r(&created, &parts))
		strftime(date, sizeof(date), "%F %T %Z", &parts);
	say_field("Format", "version %llu, made %s", info->format_version, date);
	putchar('\n');
	report_space(info);
}

static void print_text(const struct inspection *job)
{
	if (job->wants_block) {
		print_block(job);
		return;
	}
	print_summary(job);
	if (job->survey) {
		putchar('\n');
		survey_draw(job->survey);
	}
}

static void print_json(const struct inspection *job)
{
	struct json_object *root = json_new();

	json_add_text(root, "device", job->device.path);
	json_add_text(root, "open_as", job->open_here ? job->volume.name : NULL);
	json_add_text(root, "open_by", job->info.open_by[0] ? job->info.open_by : NULL);
	report_json(root, &job->info);
	if (job->survey)
		survey_json(json_add_object(root, "map"), job->survey);
	if (job->wants_block)
		block_json(json_add_object(root, "block"), job);
	json_finish(root);
}

/* The keys and the escapes of udev's own blkid. It reads a few pages, and asks nobody. */
static enum status print_udev(struct device *device)
{
	char uuid[UUID_STR_LEN], text[4 * STORE_LABEL_BYTES + 4], *label;
	struct store_info info;
	enum status status = device_probe(device, &info);

	if (status)
		return status;
	uuid_unparse_lower(info.identity.uuid, uuid);
	printf("ID_FS_TYPE=lzw\nID_FS_USAGE=other\nID_FS_VERSION=%llu\n", info.format_version);
	printf("ID_FS_UUID=%s\nID_FS_UUID_ENC=%s\n", uuid, uuid);
	if (!info.identity.label[0])
		return STATUS_OK;

	label = info.identity.label;
	if (!blkid_safe_string(label, text, sizeof(text))) {
		/* It lets some white space and backslashes through. */
		for (char *at = text; *at; at++)
			if ((u8)*at <= ' ' || *at == '\\')
				*at = '_';
		say("ID_FS_LABEL=%s", text);
	}
	if (!blkid_encode_string(label, text, sizeof(text)))
		say("ID_FS_LABEL_ENC=%s", text);
	return STATUS_OK;
}

static enum status inspect(struct inspection *job, const struct args *args)
{
	enum status status;

	if (option_given(args, "udev"))
		return print_udev(&job->device);

	if (option_given(args, "map"))
		job->survey = need(malloc(sizeof(*job->survey)));
	status = gather(job);
	if (!status && option_given(args, "json"))
		print_json(job);
	else if (!status)
		print_text(job);
	free(job->survey);
	return status;
}

static int run_inspect(const struct args *args)
{
	struct inspection job = {
		.wants_block = option_given(args, "block") || option_given(args, "offset"),
		.by_offset = option_given(args, "offset"),
	};
	enum status status;

	if (options_exclusive(args, (const char *const[]){ "map", "block", "offset", "udev", NULL }) ||
	    options_exclusive(args, (const char *const[]){ "json", "udev", NULL }) ||
	    parse_number("block", option_text(args, "block"), S64_MAX, &job.asked) ||
	    parse_size("offset", option_text(args, "offset"), &job.asked))
		return STATUS_USAGE;

	status = device_open(&job.device, args->operands[0], DISK_PEEK);
	if (status)
		return status;
	status = inspect(&job, args);
	device_close(&job.device);
	return status;
}

static const struct verb inspect_verb = {
	.name = "inspect",
	.group = GROUP_CHECK,
	.operands = "DEV",
	.summary = "show what the volume on a disk holds",
	.description =
		"Shows the volume's geometry, the data that it holds, where the disk's space has\n"
		"gone, and how much more fits. The volume may be open or closed.\n",
	.options = (const struct verb_option[]){
		{ "map", NULL, "draw the segments, and the compressed sizes" },
		{ "block", "N", "show where block N lies, and how it is stored" },
		{ "offset", "SIZE", "the same for the byte at this offset" },
		{ "udev", NULL, "print ID_FS_ properties for a udev rule" },
		JSON_OPTION,
		{}
	},
	.run = run_inspect,
};
REGISTER_VERB(inspect_verb)
