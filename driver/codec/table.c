// SPDX-License-Identifier: GPL-2.0
/*
 * The table of codecs, and lists of them as text. A list that parses passes
 * codec_list_check(), and one that passes formats to text that parses back.
 */
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "driver/codec/ops.h"

#define QUOTE_MAX	24	/* bytes of the user's text that a message repeats */

static const struct codec_ops *const codecs[CODEC_COUNT] = {
	[CODEC_NONE]		= &codec_none_ops,
	[CODEC_LZW]		= &codec_lzw_ops,
	[CODEC_LZ1]		= &codec_lz1_ops,
	[CODEC_DIFFLZ]		= &codec_difflz_ops,
	[CODEC_DIFFLZ_OVERRUN]	= &codec_difflz_overrun_ops,
	[CODEC_LZ4]		= &codec_lz4_ops,
	[CODEC_ZSTD]		= &codec_zstd_ops,
};

const struct codec_ops *codec_ops(unsigned int id)
{
	return id < CODEC_COUNT ? codecs[id] : NULL;
}

const char *codec_name(unsigned int id)
{
	return id < CODEC_COUNT ? codecs[id]->name : NULL;
}

static int refuse_name(const char *name, size_t len, char *why, size_t why_bytes)
{
	char quote[QUOTE_MAX + 1] = "";
	unsigned int i;
	int used;

	/* The message can end in the kernel's log, where a newline would forge a line. */
	for (i = 0; i < len && i < QUOTE_MAX; i++)
		quote[i] = name[i] >= ' ' && name[i] <= '~' ? name[i] : '?';

	used = scnprintf(why, why_bytes, "unknown codec \"%s\"; use", quote);
	for (i = CODEC_NONE + 1; i < CODEC_COUNT; i++)
		used += scnprintf(why + used, why_bytes - used, " %s,", codecs[i]->name);
	scnprintf(why + used, why_bytes - used, " or %s", codecs[CODEC_NONE]->name);
	return -EINVAL;
}

static int refuse_param(const struct codec_ops *ops, char *why, size_t why_bytes)
{
	if (ops->param_name)
		scnprintf(why, why_bytes, "the %s of codec %s must be from 1 to %u",
			  ops->param_name, ops->name, ops->param_max);
	else
		scnprintf(why, why_bytes, "codec %s takes no parameter", ops->name);
	return -EINVAL;
}

static int refuse_count(char *why, size_t why_bytes)
{
	scnprintf(why, why_bytes, "a list must name from 1 to %d codecs", CODEC_LIST_MAX);
	return -EINVAL;
}

/* Reads "NAME" or "NAME:NUMBER" from @text, up to @end. */
static int parse_choice(struct codec_choice *choice, const char *text, const char *end,
			char *why, size_t why_bytes)
{
	size_t len = strcspn(text, ":,");
	unsigned int id, param = 0;

	for (id = 0; id < CODEC_COUNT; id++)
		if (strlen(codecs[id]->name) == len && !memcmp(codecs[id]->name, text, len))
			break;
	if (id == CODEC_COUNT)
		return refuse_name(text, len, why, why_bytes);

	text += len;
	if (text < end) {
		while (++text < end && *text >= '0' && *text <= '9' && param <= U8_MAX)
			param = 10 * param + *text - '0';
		if (text < end || !param || param > codecs[id]->param_max)
			return refuse_param(codecs[id], why, why_bytes);
	}
	choice->id = id;
	choice->param = param;
	return 0;
}

int codec_list_parse(struct codec_list *list, const char *text, char *why, size_t why_bytes)
{
	struct codec_list parsed = {};
	const char *end;
	int err;

	do {
		if (parsed.count == CODEC_LIST_MAX)
			return refuse_count(why, why_bytes);
		end = text + strcspn(text, ",");
		err = parse_choice(&parsed.choice[parsed.count++], text, end, why, why_bytes);
		if (err)
			return err;
		text = end + 1;
	} while (*end);

	*list = parsed;
	return 0;
}

int codec_option_parse(struct codec_list *list, const char *text, char *why, size_t why_bytes)
{
	if (strcmp(text, "off"))
		return codec_list_parse(list, text, why, why_bytes);
	*list = (struct codec_list){ };
	return 0;
}

int codec_list_check(const struct codec_list *list, char *why, size_t why_bytes)
{
	const struct codec_choice *choice;

	if (!list->count || list->count > CODEC_LIST_MAX)
		return refuse_count(why, why_bytes);

	for (choice = list->choice; choice < list->choice + list->count; choice++) {
		if (choice->id >= CODEC_COUNT) {
			scnprintf(why, why_bytes, "unknown codec number %u; use a newer dm-lzw",
				  choice->id);
			return -EINVAL;
		}
		if (choice->param > codecs[choice->id]->param_max)
			return refuse_param(codecs[choice->id], why, why_bytes);
	}
	return 0;
}

void codec_list_format(const struct codec_list *list, char text[CODEC_LIST_TEXT_MAX])
{
	unsigned int i;
	int used = 0;

	strscpy(text, "off", CODEC_LIST_TEXT_MAX);
	for (i = 0; i < list->count; i++) {
		used += scnprintf(text + used, CODEC_LIST_TEXT_MAX - used, "%s%s",
				  i ? "," : "", codec_name(list->choice[i].id));
		if (list->choice[i].param)
			used += scnprintf(text + used, CODEC_LIST_TEXT_MAX - used, ":%u",
					  list->choice[i].param);
	}
}
