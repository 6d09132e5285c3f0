// SPDX-License-Identifier: GPL-2.0
/* The table of open volumes, and its columns. */
#include <strings.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/report/report.h"

enum column {
	COLUMN_NAME,
	COLUMN_STATE,
	COLUMN_SIZE,
	COLUMN_DATA,
	COLUMN_USED,
	COLUMN_AVAILABLE,
	COLUMN_RATIO,
	COLUMN_DISK,
	COLUMN_LABEL,
	/* The rest are shown on request. */
	COLUMN_DISKSIZE,
	COLUMN_UUID,
	COLUMN_CODEC,
	COLUMN_COUNT
};

static const char *const titles[COLUMN_COUNT] = {
	"NAME", "STATE", "SIZE", "DATA", "USED", "AVAILABLE", "RATIO", "DISK", "LABEL", "DISKSIZE", "UUID",
	"CODEC"
};

static bool is_number(enum column column)
{
	return (column >= COLUMN_SIZE && column <= COLUMN_RATIO) || column == COLUMN_DISKSIZE;
}

static enum status add_column(struct list_style *style, const char *title, size_t len)
{
	if (style->count == LIST_MAX_COLUMNS)
		return fail(STATUS_USAGE, "--output: give at most %d columns", LIST_MAX_COLUMNS);
	for (enum column column = 0; column < COLUMN_COUNT; column++) {
		if (strlen(titles[column]) == len && !strncasecmp(titles[column], title, len)) {
			style->columns[style->count++] = column;
			return STATUS_OK;
		}
	}
	return fail(STATUS_USAGE, "--output: there is no column '%.*s'; see 'lzwsetup list --help'",
		    (int)len, title);
}

enum status list_parse_columns(struct list_style *style, const char *text)
{
	for (style->count = 0; (!text || *text == '+') && style->count < COLUMN_DISKSIZE; style->count++)
		style->columns[style->count] = style->count;
	if (!text)
		return STATUS_OK;
	text += *text == '+';
	do {
		if (add_column(style, text, strcspn(text, ", ")))
			return STATUS_USAGE;
		text += strcspn(text, ", ");
		text += strspn(text, ", ");
	} while (*text);
	return STATUS_OK;
}

static char *state_cell(const struct mapped *volume)
{
	const struct store_info *info = &volume->info;
	bool has_room = info->space == STORE_SPACE_OK;
	bool disk_works = disk_state(volume) < DISK_STATE_HUNG;

	return text_format("%s%s%s%s%s%s", mode_names[info->mode], has_room ? "" : ",",
			   has_room ? "" : space_names[info->space], disk_works ? "" : ",",
			   disk_works ? "" : disk_state_names[disk_state(volume)],
			   volume->suspended ? ",suspended" : "");
}

static char *size_cell(u64 bytes, const struct list_style *style)
{
	return style->bytes ? text_format("%llu", bytes) : text_format("%s", size_text(bytes));
}

static char *make_cell(const struct mapped *volume, enum column column, const struct list_style *style)
{
	const struct store_info *info = &volume->info;
	char text[UUID_STR_LEN + CODEC_LIST_TEXT_MAX];

	switch (column) {
	case COLUMN_NAME:
		return text_format("%s", volume->name);
	case COLUMN_STATE:
		return state_cell(volume);
	case COLUMN_SIZE:
		return size_cell(info->logical_bytes, style);
	case COLUMN_DATA:
		return size_cell(info->data_bytes, style);
	case COLUMN_USED:
		return size_cell(info->used_bytes, style);
	case COLUMN_AVAILABLE:
		return size_cell(info->free_bytes + info->garbage_bytes, style);
	case COLUMN_RATIO:
		return text_format("%.2f", quotient(info->data_bytes, info->used_bytes));
	case COLUMN_DISK:
		return text_format("%s", volume->disk_path);
	case COLUMN_LABEL:
		return text_format("%s", info->identity.label);
	case COLUMN_DISKSIZE:
		return size_cell(info->disk_bytes, style);
	case COLUMN_UUID:
		uuid_unparse_lower(info->identity.uuid, text);
		return text_format("%s", text);
	default:
		codec_list_format(&info->codecs, text);
		return text_format("%s", text);
	}
}

void report_list(const struct mapped *volumes, size_t count, const struct list_style *style)
{
	char **cells = need(calloc((count + 1) * LIST_MAX_COLUMNS, sizeof(*cells))), **cell = cells;
	unsigned int right = 0;

	for (unsigned int i = 0; i < style->count; i++) {
		right |= (unsigned int)is_number(style->columns[i]) << i;
		if (style->headings)
			*cell++ = text_format("%s", titles[style->columns[i]]);
	}
	for (size_t row = 0; row < count; row++)
		for (unsigned int i = 0; i < style->count; i++)
			*cell++ = make_cell(&volumes[row], style->columns[i], style);
	say_table(cells, count + style->headings, style->count, right);

	while (cell > cells)
		free(*--cell);
	free(cells);
}
