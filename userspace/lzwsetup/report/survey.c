// SPDX-License-Identifier: GPL-2.0
/* The pictures of "inspect --map". They take the same memory at any size of volume. */
#include <langinfo.h>

#include "driver/store/format/ondisk.h"
#include "userspace/lzwsetup/report/report.h"

#define ROW_CELLS	64
#define LEVELS		8
#define BAR_COLUMNS	40

static const char *const kind_names[] = {
	[STORE_SEGMENT_FREE]	= "free",
	[STORE_SEGMENT_DATA]	= "data",
	[STORE_SEGMENT_OPEN]	= "open",
	[STORE_SEGMENT_MAP]	= "map",
	[STORE_SEGMENT_DAMAGED]	= "damaged",
};

static int count_segments(struct survey *survey, struct store *store, u64 segments)
{
	for (u64 segment_nr = 0; segment_nr < segments; segment_nr++) {
		struct survey_cell *cell = &survey->cells[segment_nr / survey->cell_segments];
		struct store_segment segment;
		int err = store_get_segment(store, segment_nr, &segment);

		if (err)
			return err;
		cell->segments[segment.kind]++;
	}
	return 0;
}

/* The grains of a record lie close together. @recent has the addresses of those before this one. */
static void count_record(struct survey *survey, const struct store_grain *grain, u64 *recent,
			 const struct store_info *info)
{
	struct survey_cell *cell = &survey->cells[grain->segment_nr / survey->cell_segments];
	bool seen = false;

	/* Its record is met once for each copy, of which only the average number is known. */
	if (grain->shared) {
		cell->live_bytes += quotient(grain->bytes, grain->sharers) *
				    (1 - quotient(info->shared_saved_bytes, info->shared_data_bytes));
		return;
	}
	for (unsigned int i = 0; grain->sharers > 1 && i < DISK_CLUSTER_GRAINS; i++)
		seen |= recent[i] == grain->address;
	recent[grain->grain_nr % DISK_CLUSTER_GRAINS] = grain->address;
	if (!seen)
		cell->live_bytes += grain->bytes;
}

/* Rounds the running sum, so that the buckets add up. */
static void convert_to_blocks(struct survey *survey, const struct store_info *info)
{
	u64 bytes = 0, blocks = 0;

	for (unsigned int i = 0; i < SURVEY_BUCKETS; i++) {
		bytes += survey->buckets[i] * info->grain_bytes;
		survey->buckets[i] = DIV_ROUND_UP(bytes, info->block_bytes) - blocks;
		blocks += survey->buckets[i];
	}
	survey->raw_blocks = DIV_ROUND_UP(survey->raw_blocks * info->grain_bytes, info->block_bytes);
}

/* Counts grains, each with its share of its record, and then gives that in blocks. */
static int count_blocks(struct survey *survey, struct store *store, const struct store_info *info)
{
	struct store_grain grain;
	u64 done_bytes = 0, recent[DISK_CLUSTER_GRAINS] = { };
	int err;

	for (u64 next = 0; !(err = store_next_grain(store, next, &grain));
	     next = grain.grain_nr + 1) {
		u64 bucket = (u64)grain.bytes * SURVEY_BUCKETS / (grain.sharers * info->grain_bytes);

		if (grain.state == STORE_GRAIN_LOST)
			continue;
		count_record(survey, &grain, recent, info);
		if (grain.codec == CODEC_NONE)
			survey->raw_blocks++;
		else
			survey->buckets[min_t(u64, bucket, SURVEY_BUCKETS - 1)]++;
		done_bytes += info->grain_bytes;
		progress_update(done_bytes, info->data_bytes);
	}
	convert_to_blocks(survey, info);
	return err == -ENOENT ? 0 : err;
}

int survey_take(struct survey *survey, struct store *store)
{
	struct store_info info;
	int err;

	store_query(store, &info);
	*survey = (struct survey){
		.segment_bytes = info.segment_bytes,
		.block_bytes = info.block_bytes,
		.cell_segments = DIV_ROUND_UP(info.segments, SURVEY_MAX_CELLS),
	};
	survey->cell_count = DIV_ROUND_UP(info.segments, survey->cell_segments);

	progress_start("Reading the maps");
	err = count_segments(survey, store, info.segments) ?:
	      count_blocks(survey, store, &info);
	progress_end();
	return err;
}

static const char *level_mark(unsigned int level)
{
	static const char *const plain[LEVELS] = { "1", "2", "3", "4", "5", "6", "7", "8" };
	static const char *const bars[LEVELS] = {
		"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"
	};

	return strcmp(nl_langinfo(CODESET), "UTF-8") ? plain[level] : bars[level];
}

static const char *cell_mark(const struct survey *survey, const struct survey_cell *cell)
{
	const u32 *count = cell->segments;
	u64 for_data = count[STORE_SEGMENT_FREE] + count[STORE_SEGMENT_DATA] +
		       count[STORE_SEGMENT_OPEN];

	if (count[STORE_SEGMENT_DAMAGED])
		return "!";
	if (count[STORE_SEGMENT_DATA] || (for_data && cell->live_bytes)) {
		u64 level = cell->live_bytes * LEVELS / (for_data * survey->segment_bytes);

		return level_mark(min_t(u64, level, LEVELS - 1));
	}
	if (count[STORE_SEGMENT_OPEN])
		return "o";
	return count[STORE_SEGMENT_MAP] >= count[STORE_SEGMENT_FREE] ? "m" : ".";
}

static void draw_segments(const struct survey *survey)
{
	u64 cell_bytes = survey->cell_segments * survey->segment_bytes;

	say("Segments, by how full they are; each mark is %s of the disk", size_text(cell_bytes));
	for (unsigned int i = 0; i < survey->cell_count; i++) {
		if (i % ROW_CELLS == 0)
			printf("%10s  ", size_text(i * cell_bytes));
		fputs(cell_mark(survey, &survey->cells[i]), stdout);
		if ((i + 1) % ROW_CELLS == 0 || i + 1 == survey->cell_count)
			putchar('\n');
	}
	say("%10s  . free   %s to %s eighths live   o open   m map   ! damaged", "",
	    level_mark(0), level_mark(LEVELS - 1));
}

static void draw_bar(const char *title, u64 blocks, u64 most)
{
	u64 columns = blocks ? DIV_ROUND_UP(blocks * BAR_COLUMNS, most) : 0;

	printf("%16s %11llu%s", title, blocks, columns ? " " : "");
	while (columns--)
		putchar('#');
	putchar('\n');
}

static u64 bucket_start(const struct survey *survey, unsigned int bucket)
{
	return bucket * survey->block_bytes / SURVEY_BUCKETS;
}

static void draw_sizes(const struct survey *survey)
{
	u64 most = survey->raw_blocks;
	char title[48];

	for (unsigned int i = 0; i < SURVEY_BUCKETS; i++)
		most = max(most, survey->buckets[i]);

	say("Blocks, by their compressed size in bytes");
	for (unsigned int i = 0; i < SURVEY_BUCKETS; i++) {
		snprintf(title, sizeof(title), "%llu to %5llu", bucket_start(survey, i),
			 bucket_start(survey, i + 1) - 1);
		draw_bar(title, survey->buckets[i], most);
	}
	draw_bar("raw", survey->raw_blocks, most);
}

void survey_draw(const struct survey *survey)
{
	draw_segments(survey);
	putchar('\n');
	draw_sizes(survey);
}

void survey_json(struct json_object *object, const struct survey *survey)
{
	struct json_object *cells, *sizes;

	json_add_u64(object, "cell_segments", survey->cell_segments);
	cells = json_add_array(object, "cells");
	for (unsigned int i = 0; i < survey->cell_count; i++) {
		struct json_object *cell = json_add_object(cells, NULL);

		for (unsigned int kind = 0; kind < ARRAY_SIZE(kind_names); kind++)
			json_add_u64(cell, kind_names[kind], survey->cells[i].segments[kind]);
		json_add_u64(cell, "live_bytes", survey->cells[i].live_bytes);
	}

	sizes = json_add_array(object, "sizes");
	for (unsigned int i = 0; i < SURVEY_BUCKETS; i++) {
		struct json_object *bucket = json_add_object(sizes, NULL);

		json_add_u64(bucket, "from_bytes", bucket_start(survey, i));
		json_add_u64(bucket, "blocks", survey->buckets[i]);
	}
	json_add_u64(object, "raw_blocks", survey->raw_blocks);
}
