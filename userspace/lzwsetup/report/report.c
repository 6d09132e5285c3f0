// SPDX-License-Identifier: GPL-2.0
/* A volume's figures in plain words and in JSON. The store counts; here is only division. */
#include <time.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/report/report.h"

#define USAGE_COLUMNS	5

/* The figures from here on describe a running store, and mean nothing for a closed volume. */
#define FIRST_ACTIVITY	offsetof(struct store_info, memory_bytes)

static double ratio(const struct store_info *info)
{
	return quotient(info->data_bytes, info->used_bytes);
}

static double percent(u64 part, u64 whole)
{
	return 100 * quotient(part, whole);
}

void report_identity(const struct store_info *info)
{
	char uuid[UUID_STR_LEN], codecs[CODEC_LIST_TEXT_MAX];

	uuid_unparse_lower(info->identity.uuid, uuid);
	codec_list_format(&info->codecs, codecs);
	say_field("UUID", "%s", uuid);
	if (info->identity.label[0])
		say_field("Label", "%s", info->identity.label);
	say_field("Logical size", "%s (%llu bytes)", size_text(info->logical_bytes),
		  info->logical_bytes);
	say_field("Codec", "%s, in blocks of %s", codecs, size_text(info->block_bytes));
	codec_list_format(&info->at_rest, codecs);
	if (info->format_version > 1)
		say_field("Codec at rest", "%s", codecs);
}

static void report_rest(const struct store_info *info)
{
	if (info->format_version == 1 || !info->data_bytes)
		return;
	if (info->at_rest_data_bytes)
		say_field("At rest", "%s, %.1f%% of the data, at a ratio of %.2f",
			  size_text(info->at_rest_data_bytes),
			  percent(info->at_rest_data_bytes, info_distinct_bytes(info)),
			  quotient(info->at_rest_data_bytes, info->at_rest_live_bytes));
	else
		say_field("At rest", "nothing yet");
	say_field("Left to gain", "about %s, by repacking", size_text(info->at_rest_gain_bytes));
}

static void report_sharing(const struct store_info *info)
{
	if (!info->shared_data_bytes)
		return;
	say_field("  from compression", "%.2f", info_compression_ratio(info));
	say_field("  from sharing", "%.2f; %s of the data is stored as %s", info_sharing_ratio(info),
		  size_text(info->shared_data_bytes),
		  size_text(info->shared_data_bytes - info->shared_saved_bytes));
}

static void report_part(const char *name, u64 bytes, const struct store_info *info,
			const char *meaning)
{
	say_field(name, "%-10s %5.1f%%%s%s", size_text(bytes), percent(bytes, info->disk_bytes),
		  *meaning ? "  " : "", meaning);
}

static void report_usage(const struct store_info *info)
{
	static const char *const titles[] = { "Stored as", "Blocks", "Data", "On disk", "Ratio" };
	char *cells[(CODEC_COUNT + 2) * USAGE_COLUMNS];
	size_t count = 0;

	for (unsigned int i = 0; i < USAGE_COLUMNS; i++)
		cells[count++] = need(strdup(titles[i]));

	/* The codecs in use, then the raw blocks, which codec 0 counts, and then the zeros. */
	for (unsigned int i = 1; i <= CODEC_COUNT + 1; i++) {
		const struct store_usage zeros = { .blocks = info->zero_blocks };
		bool is_zero = i > CODEC_COUNT;
		const struct store_usage *usage = is_zero ? &zeros : &info->usage[i % CODEC_COUNT];
		u64 data_bytes = usage->blocks * info->block_bytes;

		if (i < CODEC_COUNT && !usage->blocks)
			continue;
		cells[count++] = need(strdup(is_zero ? "zero" : stored_name(i % CODEC_COUNT)));
		cells[count++] = text_format("%llu", usage->blocks);
		cells[count++] = need(strdup(size_text(data_bytes)));
		cells[count++] = need(strdup(size_text(usage->bytes)));
		cells[count++] = usage->bytes ?
			text_format("%.2f", quotient(data_bytes, usage->bytes)) : need(strdup(""));
	}

	say_table(cells, count / USAGE_COLUMNS, USAGE_COLUMNS, ~1U);
	while (count)
		free(cells[--count]);
}

static void report_growth(const struct store_info *info)
{
	static const char *const texts[] = {
		[STORE_GROW_DISK]	= "over more of the disk",
		[STORE_GROW_EARNED]	= "to the size that it has earned",
		[STORE_GROW_ALL]	= "over more of the disk, and to the size that it has earned",
	};

	if (!info->grow_kinds)
		return;
	say_field("Grows by itself", "%s", texts[info->grow_kinds & STORE_GROW_ALL]);
	if (info->grow_kinds & STORE_GROW_DISK && info->grow_step_bytes)
		say_field("", "It extends the disk by %s, up to %s", size_text(info->grow_step_bytes),
			  size_text(info->grow_limit_bytes));
}

const char *format_time(char text[TIME_TEXT_BYTES], u64 seconds)
{
	time_t time = seconds;
	struct tm local;

	if (time < 0 || time != seconds || !localtime_r(&time, &local) ||
	    !strftime(text, TIME_TEXT_BYTES, "%F %T %Z", &local))
		snprintf(text, TIME_TEXT_BYTES, "an unknown time");
	return text;
}

static void report_last_scrub(const struct store_info *info)
{
	if (info->last_scrub_seconds)
		say_field("Last scrub", "ended %s; %llu blocks read, %llu errors",
			  time_text(info->last_scrub_seconds), info->last_scrub_blocks,
			  info->last_scrub_errors);
	else if (info->format_version > 1)
		say_field("Last scrub", "none has ended yet");
}

void report_space(const struct store_info *info)
{
	say_field("Data held", "%s, %.1f%% of the logical size", size_text(info->data_bytes),
		  percent(info->data_bytes, info->logical_bytes));
	say_field("Disk used", "%s, %.1f%% of the disk", size_text(info->used_bytes),
		  percent(info->used_bytes, info->disk_bytes));
	if (info->data_bytes) {
		say_field("Ratio", "%.2f, with all overhead counted", ratio(info));
		report_sharing(info);
		say_field("Room for", "%s more at this ratio%s; %s if nothing compresses",
			  size_text(info->fits_bytes), info->shared_data_bytes ? " of compression" : "",
			  size_text(info->fits_raw_bytes));
	} else {
		say_field("Ratio", "none yet");
		say_field("Room for", "%s if nothing compresses", size_text(info->fits_raw_bytes));
	}
	if (info->earned_bytes > info->logical_bytes)
		say_field("", "The logical size leaves only %s; see 'lzwsetup resize --help'",
			  size_text(info->logical_bytes - info->data_bytes));
	report_rest(info);
	if (info->lost_blocks)
		say_field("Lost blocks", "%llu, which fail to read until they are overwritten",
			  info->lost_blocks);
	if (info->damaged_segments)
		say_field("Damaged segments", "%llu, which the cleaner could not empty",
			  info->damaged_segments);

	putchar('\n');
	say_field("Disk size", "%s, in %llu segments of %s", size_text(info->disk_bytes),
		  info->segments, size_text(info->segment_bytes));
	report_part("  Live data", info->live_bytes, info, "");
	if (info->format_version > 1)
		report_part("    of it trapped", info->trapped_bytes, info, "repacking will free it");
	report_part("  Garbage", info->garbage_bytes, info, "the cleaner will free it");
	report_part("  Metadata", info->metadata_bytes, info, "");
	report_part("  Reserve", info->reserve_bytes, info, "for the cleaner and emergencies");
	report_part("  Free", info->free_bytes, info, "");
	say_field("Emergency reserve", "%s, of which %s is released",
		  size_text(info->emergency_bytes), size_text(info->emergency_open_bytes));
	say_field("Low-water mark", "%llu%%", info->low_water_percent);
	report_growth(info);
	report_last_scrub(info);

	putchar('\n');
	report_usage(info);
}

void report_overcommit(const struct store_info *info)
{
	u64 unwritten = info->logical_bytes - min(info->data_bytes, info->logical_bytes);

	if (info->earned_bytes >= info->logical_bytes)
		return;
	say("The volume has %s unwritten, but only %s of that fits if nothing compresses.",
	    size_text(unwritten), size_text(info->fits_raw_bytes));
	say("Watch it with 'lzwsetup status', and trim the filesystem on it.");
}

void report_sweep(const struct store_info *info)
{
	const char *state = sweep_state_names[info->sweep_state];

	if (info->sweep == STORE_SWEEP_SCRUB)
		say_field("Scrub", "%s; %llu of %llu blocks read, %llu errors", state,
			  info->sweep_done_blocks, info->sweep_total_blocks, info->sweep_errors);
	if (info->sweep == STORE_SWEEP_RECOMPRESS)
		say_field("Recompression",
			  "%s; %llu of %llu blocks seen, %llu rewritten, %s saved, %llu errors",
			  state, info->sweep_done_blocks, info->sweep_total_blocks,
			  info->sweep_rewritten_blocks, size_text(info->sweep_saved_bytes),
			  info->sweep_errors);
}

static void report_cache(const char *name, u64 hits, u64 misses)
{
	if (hits || misses)
		say_field(name, "%.1f%% hits in %llu lookups", percent(hits, hits + misses),
			  hits + misses);
	else
		say_field(name, "no lookups");
}

void report_activity(const struct store_info *info)
{
	say("Since the table was loaded:");
	say_field("  Read", "%s, taking %s from the disk", size_text(info->user_read_bytes),
		  size_text(info->disk_read_bytes));
	say_field("  Written", "%s, putting %s on the disk", size_text(info->user_written_bytes),
		  size_text(info->disk_written_bytes));
	say_field("  Discarded", "%s, and %s on the disk", size_text(info->user_discarded_bytes),
		  size_text(info->disk_discarded_bytes));
	if (info->user_written_bytes)
		say_field("  Write amplification", "%.2f bytes to the disk for each one written",
			  quotient(info->disk_written_bytes, info->user_written_bytes));
	else
		say_field("  Write amplification", "none yet");
	say_field("  Cleaner", "%s moved, %llu segments freed",
		  size_text(info->cleaner_written_bytes), info->cleaned_segments);
	say_field("  Repacked", "%s of data", size_text(info->repacked_bytes));
	say_field("  Checkpoints", "%llu", info->checkpoints);
	report_cache("  Map cache", info->map_hits, info->map_misses);
	report_cache("  Block cache", info->block_hits, info->block_misses);
	say_field("  Errors", "%llu checksum, %llu I/O, %llu no space", info->checksum_errors,
		  info->io_errors, info->no_space_errors);
	say_field("Memory", "%s", size_text(info->memory_bytes));
	report_sweep(info);
}

static void add_figures(struct json_object *object, const struct store_info *info, size_t from,
			size_t to)
{
	for (const struct store_figure *figure = store_figures; figure->name; figure++)
		if (figure->offset >= from && figure->offset < to)
			json_add_u64(object, figure->name, info_figure(info, figure->offset));
}

static void add_usage(struct json_object *parent, const char *name, u64 blocks, u64 bytes)
{
	struct json_object *usage = json_add_object(parent, name);

	json_add_u64(usage, "blocks", blocks);
	json_add_u64(usage, "bytes", bytes);
}

void report_json(struct json_object *object, const struct store_info *info)
{
	char uuid[UUID_STR_LEN], codecs[CODEC_LIST_TEXT_MAX];
	struct json_object *stored;

	uuid_unparse_lower(info->identity.uuid, uuid);
	codec_list_format(&info->codecs, codecs);
	json_add_text(object, "uuid", uuid);
	json_add_text(object, "label", info->identity.label);
	json_add_text(object, "codec", codecs);
	codec_list_format(&info->at_rest, codecs);
	json_add_text(object, "at_rest", codecs);
	json_add_text(object, "auto_grow", growth_names[info->grow_kinds & STORE_GROW_ALL]);
	json_add_text(object, "space", space_names[info->space]);
	json_add_real(object, "ratio", ratio(info));
	json_add_real(object, "compression_ratio", info_compression_ratio(info));
	json_add_real(object, "sharing_ratio", info_sharing_ratio(info));
	add_figures(object, info, 0, FIRST_ACTIVITY);

	stored = json_add_object(object, "stored");
	for (unsigned int id = 0; id < CODEC_COUNT; id++)
		add_usage(stored, stored_name(id), info->usage[id].blocks, info->usage[id].bytes);
	add_usage(stored, "zero", info->zero_blocks, 0);
}

void report_sweep_json(struct json_object *object, const struct store_info *info)
{
	json_add_text(object, "sweep", sweep_names[info->sweep]);
	json_add_text(object, "sweep_state", sweep_state_names[info->sweep_state]);
	add_figures(object, info, offsetof(struct store_info, sweep_total_blocks), sizeof(*info));
}

void report_activity_json(struct json_object *object, const struct store_info *info)
{
	json_add_real(object, "write_amplification",
		      quotient(info->disk_written_bytes, info->user_written_bytes));
	add_figures(object, info, FIRST_ACTIVITY, offsetof(struct store_info, sweep_total_blocks));
	report_sweep_json(object, info);
}
