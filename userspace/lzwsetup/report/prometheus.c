// SPDX-License-Identifier: GPL-2.0
/* Prometheus's text format, in which each metric stands once, with all its volumes below it. */
#include <uuid/uuid.h>

#include "userspace/lzwsetup/report/report.h"

#define PREFIX	"dm_lzw_"

struct metric {
	const char *name;
	const char *type;
	size_t offset;
	const char *help;
};

#define GAUGE(member, help)	{ #member, "gauge", offsetof(struct store_info, member), help }
#define COUNTER(member, help)	\
	{ #member "_total", "counter", offsetof(struct store_info, member), help }

static const struct metric metrics[] = {
	GAUGE(logical_bytes, "Size of the volume."),
	GAUGE(disk_bytes, "Size of the disk: live, garbage, metadata, reserve and free."),
	GAUGE(live_bytes, "Disk space that holds live data."),
	GAUGE(trapped_bytes, "Part of the live data's space that overwritten data still holds."),
	GAUGE(at_rest_data_bytes, "Data that repacking has dealt with, before compression."),
	GAUGE(at_rest_live_bytes, "Disk space that holds that data."),
	GAUGE(at_rest_gain_bytes, "Guess at the disk space that repacking the rest would win."),
	GAUGE(shared_data_bytes, "Data that is shared, with every copy counted."),
	GAUGE(shared_saved_bytes, "Part of that which takes no space: all but one copy of each."),
	GAUGE(garbage_bytes, "Disk space that the cleaner can free."),
	GAUGE(metadata_bytes, "Disk space that holds metadata."),
	GAUGE(reserve_bytes, "Disk space kept for the cleaner and for emergencies."),
	GAUGE(free_bytes, "Disk space that is free."),
	GAUGE(data_bytes, "Data held, before compression."),
	GAUGE(used_bytes, "Disk space used by live data and metadata."),
	GAUGE(fits_bytes, "More data that fits at today's ratio."),
	GAUGE(fits_raw_bytes, "More data that fits if none of it compresses."),
	GAUGE(earned_bytes, "Largest logical size whose unwritten part fits uncompressed."),
	GAUGE(emergency_bytes, "Size of the emergency reserve."),
	GAUGE(emergency_open_bytes, "Part of the emergency reserve that is released."),
	GAUGE(lost_blocks, "Blocks that a repair marked lost or in doubt."),
	GAUGE(damaged_segments, "Segments that the cleaner could not empty."),
	GAUGE(stalled_blocks, "Written blocks that cannot be stored, and stay in memory."),
	GAUGE(last_scrub_seconds, "When a scrub last ran to its end, since 1970; 0 if none has."),
	GAUGE(last_scrub_errors, "Errors that this scrub met."),
	GAUGE(memory_bytes, "Kernel memory in use."),
	COUNTER(user_read_bytes, "Bytes read from the volume."),
	COUNTER(user_written_bytes, "Bytes written to the volume."),
	COUNTER(user_discarded_bytes, "Bytes discarded on the volume."),
	COUNTER(disk_read_bytes, "Bytes read from the disk."),
	COUNTER(disk_written_bytes, "Bytes written to the disk."),
	COUNTER(disk_discarded_bytes, "Bytes discarded on the disk."),
	COUNTER(cleaner_written_bytes, "Bytes that the cleaner moved."),
	COUNTER(repacked_bytes, "Data that was repacked, before compression."),
	COUNTER(cleaned_segments, "Segments that the cleaner freed."),
	COUNTER(checkpoints, "Checkpoints written."),
	COUNTER(map_hits, "Lookups that the map cache answered."),
	COUNTER(map_misses, "Lookups that read a map page."),
	COUNTER(block_hits, "Lookups that the block cache answered."),
	COUNTER(block_misses, "Lookups that read a record."),
	COUNTER(checksum_errors, "Damaged records and pages met."),
	COUNTER(io_errors, "Errors of the disk."),
	COUNTER(no_space_errors, "Writes refused for want of space."),
	GAUGE(sweep_total_blocks, "Blocks that the last scrub or recompression set out to see."),
	GAUGE(sweep_done_blocks, "Blocks that the last scrub or recompression has seen."),
	GAUGE(sweep_saved_bytes, "Disk space that the last recompression saved."),
	GAUGE(sweep_errors, "Errors that the last scrub or recompression met."),
};

static void print_heading(const char *name, const char *type, const char *help)
{
	printf("# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s %s\n", name, help, name, type);
}

static void print_label(char separator, const char *key, const char *value)
{
	char *text = text_printable(value);

	printf("%c%s=\"", separator, key);
	for (const char *at = text; *at; at++)
		printf(*at == '\\' || *at == '"' ? "\\%c" : "%c", *at);
	putchar('"');
	free(text);
}

static void print_start(const char *name, const struct mapped *volume)
{
	printf(PREFIX "%s", name);
	print_label('{', "name", volume->name);
}

static void print_sample(const char *name, const struct mapped *volume, const char *key,
			 const char *label, u64 value)
{
	print_start(name, volume);
	if (key)
		print_label(',', key, label);
	printf("} %llu\n", value);
}

static void print_info(const char *name, const struct mapped *volume)
{
	char uuid[UUID_STR_LEN], codecs[CODEC_LIST_TEXT_MAX];

	uuid_unparse_lower(volume->info.identity.uuid, uuid);
	codec_list_format(&volume->info.codecs, codecs);
	print_start(name, volume);
	print_label(',', "uuid", uuid);
	print_label(',', "label", volume->info.identity.label);
	print_label(',', "disk", volume->disk_path);
	print_label(',', "codec", codecs);
	puts("} 1");
}

static void print_mode(const char *name, const struct mapped *volume)
{
	for (unsigned int i = 0; mode_names[i]; i++)
		print_sample(name, volume, "mode", mode_names[i], volume->info.mode == i);
}

static void print_space(const char *name, const struct mapped *volume)
{
	for (unsigned int i = 0; space_names[i]; i++)
		print_sample(name, volume, "space", space_names[i], volume->info.space == i);
}

static void print_disk_state(const char *name, const struct mapped *volume)
{
	for (unsigned int i = 0; disk_state_names[i]; i++)
		print_sample(name, volume, "state", disk_state_names[i], disk_state(volume) == i);
}

static void print_oldest_request(const char *name, const struct mapped *volume)
{
	print_start(name, volume);
	printf("} %.3f\n", volume->backlog.oldest_ms / 1000.0);
}

static void print_sweep(const char *name, const struct mapped *volume)
{
	bool running = volume->info.sweep_state == STORE_SWEEP_RUNNING;

	for (unsigned int i = STORE_SWEEP_SCRUB; sweep_names[i]; i++)
		print_sample(name, volume, "sweep", sweep_names[i],
			     running && volume->info.sweep == i);
}

static void print_ratio(const char *name, const struct mapped *volume)
{
	print_start(name, volume);
	printf("} %.3f\n", quotient(volume->info.data_bytes, volume->info.used_bytes));
}

static void print_stored_blocks(const char *name, const struct mapped *volume)
{
	for (unsigned int id = 0; id < CODEC_COUNT; id++)
		print_sample(name, volume, "codec", stored_name(id), volume->info.usage[id].blocks);
	print_sample(name, volume, "codec", "zero", volume->info.zero_blocks);
}

static void print_stored_bytes(const char *name, const struct mapped *volume)
{
	for (unsigned int id = 0; id < CODEC_COUNT; id++)
		print_sample(name, volume, "codec", stored_name(id), volume->info.usage[id].bytes);
}

static const struct {
	const char *name;
	void (*print)(const char *name, const struct mapped *volume);
	const char *help;
} derived_gauges[] = {
	{ "info", print_info, "The volume's identity." },
	{ "mode", print_mode, "1 for the mode that the volume is in." },
	{ "space", print_space, "1 for the state that its space is in." },
	{ "disk_state", print_disk_state, "1 for the state that its disk is in." },
	{ "disk_oldest_request_seconds", print_oldest_request,
	  "Age of the oldest request that the disk has yet to answer." },
	{ "sweep_running", print_sweep, "1 while a scrub or a recompression runs." },
	{ "compression_ratio", print_ratio, "Data held for each byte of disk used." },
	{ "stored_blocks", print_stored_blocks, "Blocks, by how they are stored." },
	{ "stored_bytes", print_stored_bytes, "Disk space of blocks, by how they are stored." },
};

void report_prometheus(const struct mapped *volumes, size_t count)
{
	if (!count)
		return;

	for (size_t m = 0; m < ARRAY_SIZE(derived_gauges); m++) {
		print_heading(derived_gauges[m].name, "gauge", derived_gauges[m].help);
		for (size_t i = 0; i < count; i++)
			derived_gauges[m].print(derived_gauges[m].name, &volumes[i]);
	}
	for (size_t m = 0; m < ARRAY_SIZE(metrics); m++) {
		print_heading(metrics[m].name, metrics[m].type, metrics[m].help);
		for (size_t i = 0; i < count; i++)
			print_sample(metrics[m].name, &volumes[i], NULL, NULL,
				     info_figure(&volumes[i].info, metrics[m].offset));
	}
}
