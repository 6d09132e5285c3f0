/* SPDX-License-Identifier: GPL-2.0 */
/* A volume's figures as text. "status" and "inspect" share all of it, and so agree. */
#ifndef LZWSETUP_REPORT_H
#define LZWSETUP_REPORT_H

#include "userspace/lzwsetup/mapper/mapper.h"

static inline u64 info_figure(const struct store_info *info, size_t offset)
{
	return *(const u64 *)((const char *)info + offset);
}

/* The data that is stored, with shared copies counted once. */
static inline u64 info_distinct_bytes(const struct store_info *info)
{
	return info->data_bytes - min(info->data_bytes, info->shared_saved_bytes);
}

/* These two multiply to the volume's ratio. */

static inline double info_sharing_ratio(const struct store_info *info)
{
	return info->shared_saved_bytes ? quotient(info->data_bytes, info_distinct_bytes(info)) : 1;
}

static inline double info_compression_ratio(const struct store_info *info)
{
	return quotient(info_distinct_bytes(info), info->used_bytes);
}

/* A codec's name, as the way that a block is stored. */
static inline const char *stored_name(unsigned int codec)
{
	return codec == CODEC_NONE ? "raw" : codec_name(codec);
}

/* report.c */

#define TIME_TEXT_BYTES	48

const char *format_time(char text[TIME_TEXT_BYTES], u64 seconds);

/* In local time. The text lasts to the end of the enclosing block. */
#define time_text(seconds)	format_time((char[TIME_TEXT_BYTES]) {}, seconds)

void report_identity(const struct store_info *info);
void report_space(const struct store_info *info);
/* Says whether the volume can run out of space, and what to do about it. */
void report_overcommit(const struct store_info *info);
void report_activity(const struct store_info *info);
void report_sweep(const struct store_info *info);

void report_json(struct json_object *object, const struct store_info *info);
/* Adds what only an open volume has. */
void report_activity_json(struct json_object *object, const struct store_info *info);
void report_sweep_json(struct json_object *object, const struct store_info *info);

/* list.c: one line for each volume */

#define LIST_MAX_COLUMNS	32

struct list_style {
	u8 columns[LIST_MAX_COLUMNS];
	unsigned int count;
	bool bytes;
	bool headings;
};

/* A NULL @text stands for the usual columns. */
enum status __must_check list_parse_columns(struct list_style *style, const char *text);
void report_list(const struct mapped *volumes, size_t count, const struct list_style *style);

/* prometheus.c */

void report_prometheus(const struct mapped *volumes, size_t count);

/* survey.c: how full the segments are, and how large the records */

#define SURVEY_MAX_CELLS	1024
#define SURVEY_BUCKETS		16

/* A run of segments, as many as it takes to fit the disk on a screen. */
struct survey_cell {
	u32 segments[STORE_SEGMENT_DAMAGED + 1];	/* of each kind */
	u64 live_bytes;
};

struct survey {
	u64 segment_bytes;
	u64 block_bytes;
	u64 cell_segments;
	unsigned int cell_count;
	struct survey_cell cells[SURVEY_MAX_CELLS];
	u64 buckets[SURVEY_BUCKETS];	/* compressed blocks, by the size of their records */
	u64 raw_blocks;
};

int __must_check survey_take(struct survey *survey, struct store *store);
void survey_draw(const struct survey *survey);
void survey_json(struct json_object *object, const struct survey *survey);

#endif
