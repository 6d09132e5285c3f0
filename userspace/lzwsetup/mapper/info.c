// SPDX-License-Identifier: GPL-2.0
/*
 * Turns the target's "info" answer back into a struct store_info. The module may
 * be newer than the tool, so a key that is not known here is passed over.
 */
#include <ctype.h>

#include "userspace/lzwsetup/mapper/mapper.h"

const char *const mode_names[] = {
	[STORE_READ_WRITE]	= "rw",
	[STORE_READ_ONLY]	= "ro",
	[STORE_DEGRADED]	= "degraded",
	[STORE_FAILED]		= "failed",
	NULL
};

const char *const space_names[] = {
	[STORE_SPACE_OK]	= "ok",
	[STORE_SPACE_LOW]	= "low",
	[STORE_SPACE_FULL]	= "full",
	NULL
};

const char *const sweep_names[] = {
	[STORE_SWEEP_NONE]	 = "none",
	[STORE_SWEEP_SCRUB]	 = "scrub",
	[STORE_SWEEP_RECOMPRESS] = "recompress",
	NULL
};

const char *const sweep_state_names[] = {
	[STORE_SWEEP_IDLE]	= "idle",
	[STORE_SWEEP_RUNNING]	= "running",
	[STORE_SWEEP_DONE]	= "done",
	[STORE_SWEEP_STOPPED]	= "stopped",
	[STORE_SWEEP_FAILED]	= "failed",
	NULL
};

const char *const growth_names[] = {
	[0]			= "off",
	[STORE_GROW_DISK]	= "disk",
	[STORE_GROW_EARNED]	= "earned",
	[STORE_GROW_ALL]	= "all",
	NULL
};

/* The index of @word in @names, or -1. */
static int find_word(const char *const names[], const char *word)
{
	for (int i = 0; names[i]; i++)
		if (!strcmp(names[i], word))
			return i;
	return -1;
}

bool parse_hex(const char *text, void *buffer, size_t max_bytes)
{
	u8 *out = buffer;

	for (; *text && max_bytes; text += 2, max_bytes--) {
		if (!isxdigit((u8)text[0]) || !isxdigit((u8)text[1]))
			return false;
		*out++ = strtoul((const char[]){ text[0], text[1], '\0' }, NULL, 16);
	}
	return !*text;
}

static u64 *find_figure(struct store_info *info, struct disk_backlog *backlog, const char *key)
{
	if (!strcmp(key, "disk_requests"))
		return &backlog->requests;
	if (!strcmp(key, "disk_oldest_request_ms"))
		return &backlog->oldest_ms;
	if (!strcmp(key, "disk_hung"))
		return &backlog->hung;

	for (const struct store_figure *figure = store_figures; figure->name; figure++)
		if (!strcmp(figure->name, key))
			return (u64 *)((char *)info + figure->offset);

	for (unsigned int id = 0; id < CODEC_COUNT; id++) {
		size_t len = strlen(codec_name(id));

		if (strncmp(key, codec_name(id), len))
			continue;
		if (!strcmp(key + len, "_blocks"))
			return &info->usage[id].blocks;
		if (!strcmp(key + len, "_bytes"))
			return &info->usage[id].bytes;
	}
	return NULL;
}

static bool parse_line(struct store_info *info, struct disk_backlog *backlog, const char *key,
		       const char *value)
{
	struct store_identity *identity = &info->identity;
	struct store_error why;
	int index = 0;
	u64 *figure;
	char *end;

	if (!strcmp(key, "uuid"))
		return parse_hex(value, identity->uuid, sizeof(identity->uuid));
	if (!strcmp(key, "label"))
		return parse_hex(value, identity->label, sizeof(identity->label) - 1);
	if (!strcmp(key, "codecs"))
		return !codec_list_parse(&info->codecs, value, why.text, sizeof(why.text));
	if (!strcmp(key, "at_rest"))
		return !codec_option_parse(&info->at_rest, value, why.text, sizeof(why.text));

	figure = find_figure(info, backlog, key);
	if (figure) {
		*figure = strtoull(value, &end, 10);
		return end != value && !*end;
	}

	if (!strcmp(key, "mode")) {
		index = find_word(mode_names, value);
		info->mode = index;
	} else if (!strcmp(key, "space")) {
		index = find_word(space_names, value);
		info->space = index;
	} else if (!strcmp(key, "sweep")) {
		index = find_word(sweep_names, value);
		info->sweep = index;
	} else if (!strcmp(key, "sweep_state")) {
		index = find_word(sweep_state_names, value);
		info->sweep_state = index;
	}
	return index >= 0;
}

bool info_parse(struct store_info *info, struct disk_backlog *backlog, char *text)
{
	*info = (struct store_info){};
	*backlog = (struct disk_backlog){};
	while (text) {
		char *value = strsep(&text, "\n");
		const char *key = strsep(&value, "=");

		if (value && !parse_line(info, backlog, key, value))
			return false;
	}
	/* An older module has no other grain. */
	info->grain_bytes = info->grain_bytes ?: info->block_bytes;
	return info->block_bytes;
}
