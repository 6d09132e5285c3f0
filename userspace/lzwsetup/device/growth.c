// SPDX-License-Identifier: GPL-2.0
/* The options that make a volume grow by itself, for "format", "import" and "set". */
#include <strings.h>

#include "userspace/lzwsetup/device/format.h"
#include "userspace/lzwsetup/mapper/mapper.h"

bool growth_given(const struct args *args)
{
	return option_given(args, "auto-grow") || option_given(args, "grow-step") ||
	       option_given(args, "grow-limit");
}

/* People write "disk, earned" too. */
static enum status parse_kinds(const char *text, u64 *kinds)
{
	const char *word = text + strspn(text, ", ");

	*kinds = 0;
	do {
		size_t len = strcspn(word, ", ");
		unsigned int i = 0;

		while (growth_names[i] && (strlen(growth_names[i]) != len || strncasecmp(word, growth_names[i], len)))
			i++;
		if (!growth_names[i] || (!i && strlen(text) != len))
			return fail(STATUS_USAGE, "--auto-grow: '%s' is none of disk, earned, all and off", text);
		*kinds |= i;
		word += len + strspn(word + len, ", ");
	} while (*word);
	return STATUS_OK;
}

enum status growth_parse(struct store_growth *growth, const struct args *args)
{
	const char *kinds = option_text(args, "auto-grow"), *step = option_text(args, "grow-step");
	const char *limit = option_text(args, "grow-limit");

	if (step && !strcasecmp(step, "off")) {
		growth->step_bytes = 0;
		growth->limit_bytes = 0;
		step = NULL;
	}
	if ((kinds && parse_kinds(kinds, &growth->kinds)) ||
	    parse_size("grow-step", step, &growth->step_bytes) ||
	    parse_size("grow-limit", limit, &growth->limit_bytes))
		return STATUS_USAGE;
	if (step && growth->step_bytes < SZ_1M)
		return fail(STATUS_USAGE, "--grow-step: '%s' is less than 1M; give it a unit, or write 'off'", step);
	if (limit && growth->limit_bytes < STORE_MIN_DISK_BYTES)
		return fail(STATUS_USAGE, "--grow-limit: '%s' is less than any disk; give it a unit", limit);
	return STATUS_OK;
}

enum status growth_check_given(const struct store_growth *growth, const struct args *args)
{
	if (!growth->step_bytes != !growth->limit_bytes)
		return fail(STATUS_USAGE, "to extend the disk, give both --grow-step and --grow-limit");
	if (growth->step_bytes && !(growth->kinds & STORE_GROW_DISK) &&
	    (option_given(args, "grow-step") || option_given(args, "grow-limit")))
		return fail(STATUS_USAGE, "--grow-step and --grow-limit need --auto-grow disk or all");
	return STATUS_OK;
}
