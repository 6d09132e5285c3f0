// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "export": a volume's content as an image, without the module. It
 * only reads the volume. A sector that cannot be read is either the end of the
 * export, or is zeros in the image and named in the list of damage.
 */
#include "userspace/lzwsetup/image/pipeline.h"
#include "userspace/lzwsetup/image/sink.h"

#define MAX_UNASKED_BYTES	SZ_64M

struct range {
	u64 offset;
	u64 bytes;
};

struct export_job {
	struct device device;
	struct store *store;
	struct store_info info;
	struct sink sink;
	enum image_format format;
	bool keep_going;
	struct json_object *json_ranges;	/* for --json */
	struct range damage;			/* the last range, which may still grow */
	u64 damaged_bytes;
	u64 run_start;				/* since when no zeros were skipped */
	u64 ask_at;
};

static void list_damage(struct export_job *job)
{
	const struct range *range = &job->damage;
	struct json_object *object;

	if (!range->bytes)
		return;
	if (job->json_ranges) {
		object = json_add_object(job->json_ranges, NULL);
		json_add_u64(object, "offset", range->offset);
		json_add_u64(object, "bytes", range->bytes);
	} else {
		complain("damaged: bytes %llu to %llu", range->offset,
			 range->offset + range->bytes - 1);
	}
}

static enum status note_damage(struct export_job *job, u64 offset, u8 *data, u32 bytes)
{
	if (!job->keep_going)
		return fail(STATUS_DAMAGED,
			    "%s is damaged at byte %llu of the volume; use --keep-going to export the rest",
			    job->device.path, offset);

	if (offset != job->damage.offset + job->damage.bytes) {
		list_damage(job);
		job->damage = (struct range){ .offset = offset };
	}
	job->damage.bytes += bytes;
	job->damaged_bytes += bytes;
	memset(data, 0, bytes);
	return STATUS_OK;
}

static bool read_range(struct export_job *job, u64 offset, u8 *data, u32 bytes)
{
	return !store_transfer(job->store, STORE_READ, offset / STORE_SECTOR_BYTES,
			       bytes / STORE_SECTOR_BYTES, data);
}

/* A damaged grain that was overwritten in part has sectors that are good. */
static enum status salvage_grain(struct export_job *job, u64 offset, u8 *data, u32 bytes)
{
	enum status status = STATUS_OK;

	for (u32 at = 0; !status && at < bytes; at += STORE_SECTOR_BYTES)
		if (!read_range(job, offset + at, data + at, STORE_SECTOR_BYTES))
			status = note_damage(job, offset + at, data + at, STORE_SECTOR_BYTES);
	return status;
}

static enum status salvage(struct export_job *job, struct chunk *chunk)
{
	enum status status = STATUS_OK;

	for (u32 at = 0; !status && at < chunk->bytes; at += job->info.grain_bytes) {
		u32 bytes = min_t(u32, job->info.grain_bytes, chunk->bytes - at);

		if (!read_range(job, chunk->offset + at, chunk->data + at, bytes))
			status = salvage_grain(job, chunk->offset + at, chunk->data + at, bytes);
	}
	return status;
}

/*
 * The first chunk from @offset on that may not be all zeros. Reading it will tell.
 * Asking the map stalls the pipeline, so in a run of data it is asked ever more rarely.
 */
static u64 skip_zeros(struct export_job *job, u64 offset)
{
	const struct store_info *info = &job->info;
	struct store_grain grain;
	u64 found;

	if (offset >= info->logical_bytes || offset < job->ask_at)
		return offset;
	if (store_next_grain(job->store, offset / info->grain_bytes, &grain) == -ENOENT)
		return info->logical_bytes;

	found = max(offset, grain.grain_nr * info->grain_bytes / CHUNK_BYTES * CHUNK_BYTES);
	if (found > offset)
		job->run_start = found;
	job->ask_at = found + min_t(u64, found - job->run_start, MAX_UNASKED_BYTES);
	return found;
}

static enum status deliver(struct export_job *job, struct chunk *chunk)
{
	enum status status = chunk->error ? salvage(job, chunk) : STATUS_OK;

	progress_update(chunk->offset + chunk->bytes, job->info.logical_bytes);
	return status ?: sink_write(&job->sink, chunk->offset, chunk->data, chunk->bytes);
}

static enum status copy_out(struct export_job *job)
{
	u64 offset = skip_zeros(job, 0), end = job->info.logical_bytes;
	enum status status = STATUS_OK;
	struct pipeline pipeline;

	pipeline_init(&pipeline, job->store);
	progress_start("Exporting");
	while (!status) {
		struct chunk *chunk = offset < end ? pipeline_next(&pipeline) : NULL;

		if (chunk) {
			chunk->offset = offset;
			chunk->bytes = min_t(u64, CHUNK_BYTES, end - offset);
			pipeline_submit(&pipeline, STORE_READ);
			offset = skip_zeros(job, offset + CHUNK_BYTES);
			continue;
		}
		chunk = pipeline_collect(&pipeline);
		if (!chunk)
			break;
		if (interrupted())
			status = fail(STATUS_FAILED, "the export was interrupted; run it again");
		else
			status = deliver(job, chunk);
	}
	pipeline_exit(&pipeline);
	list_damage(job);
	status = status ?: sink_finish(&job->sink, end);
	progress_end();
	return status;
}

static enum status export_volume(struct export_job *job, const struct args *args)
{
	struct json_object *root = NULL;
	enum status status;

	store_query(job->store, &job->info);
	if (is_open_elsewhere(&job->info))
		complain("%s is open on host '%s'; unless that host is down, it may be changing",
			 job->device.path, job->info.open_by);
	status = sink_open(&job->sink, args->operands[1], &job->device.stat,
			   job->info.logical_bytes, job->format, option_given(args, "force"));
	if (status)
		return status;

	if (option_given(args, "json")) {
		root = json_new();
		json_add_text(root, "device", job->device.path);
		json_add_u64(root, "logical_bytes", job->info.logical_bytes);
		job->json_ranges = json_add_array(root, "damaged");
	}
	/* The store would name a damaged block again at each try to read a part of it. */
	job->device.disk.host.report = NULL;
	/* Only a file needs cleaning up, and a full pipe must not hold up a signal. */
	if (job->sink.is_sparse)
		defer_interrupts();
	status = copy_out(job);
	sink_close(&job->sink, !status);

	if (root) {
		json_add_u64(root, "damaged_bytes", job->damaged_bytes);
		json_add_bool(root, "complete", !status);
		json_finish(root);
	}
	if (!status && job->damaged_bytes)
		return fail(STATUS_DAMAGED, "%s could not be read, and is zeros in %s",
			    size_text(job->damaged_bytes), job->sink.name);
	return status;
}

static enum status choose_format(enum image_format *format, const struct args *args)
{
	const char *suffix = strrchr(args->operands[1], '.');

	if (format_of_image(args, "to", format))
		return STATUS_USAGE;
	if (*format > IMAGE_RAW && *format != IMAGE_QCOW2)
		return fail(STATUS_USAGE, "--to: export writes raw or qcow2; pipe a raw image into a compressor, or convert it");
	if (!*format && suffix && !strcasecmp(suffix, ".qcow2"))
		complain("%s will be a raw image; for qcow2, add --to qcow2", args->operands[1]);
	return STATUS_OK;
}

static int run_export(const struct args *args)
{
	struct export_job job = { .keep_going = option_given(args, "keep-going") };
	enum status status;

	if (option_given(args, "json") && !strcmp(args->operands[1], "-"))
		return fail(STATUS_USAGE, "--json and the image cannot share the output");
	status = choose_format(&job.format, args) ?: device_open(&job.device, args->operands[0], DISK_READ_ALONE);
	if (status)
		return status;

	status = device_start(&job.device, true, &job.store);
	if (!status) {
		status = export_volume(&job, args);
		if (disk_stop_store(job.store))
			status = status ?: STATUS_FAILED;
	}
	device_close(&job.device);
	return status;
}

static const struct verb export_verb = {
	.name = "export",
	.group = GROUP_DATA,
	.operands = "DEV RAW",
	.summary = "copy a volume's content to a raw or qcow2 image",
	.description =
		"Writes the content of the closed volume on DEV to RAW: a sparse file, a disk, or\n"
		"- for the standard output. It stops at the first damage, unless it is to keep\n"
		"going. Either way the exit code is then 3.\n",
	.options = (const struct verb_option[]){
		{ "to", "raw|qcow2", "the format of the image (default raw)" },
		{ "keep-going", NULL, "write zeros for what is damaged, and list it" },
		{ "force", NULL, "overwrite a file that exists, or a disk" },
		JSON_OPTION,
		{}
	},
	.run = run_export,
};
REGISTER_VERB(export_verb)
