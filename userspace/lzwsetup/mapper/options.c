// SPDX-License-Identifier: GPL-2.0
/* Turns the options of "open", "table" and lzwtab into the optional words of a table. */
#include "userspace/lzwsetup/mapper/mapper.h"

/* The target's own limits */
#define MAX_TIMEOUT_SECONDS	86400
#define MAX_BUFFER_BYTES	SZ_256M

const struct verb_option table_option_list[] = {
	{ "cache-size", "SIZE", "memory for the block map (default 8M to 32M)" },
	{ "buffer-size", "SIZE", "memory for decompressed blocks" },
	{ "workers", "N", "threads that compress (default: the CPUs, at most 16)" },
	{ "no-space-timeout", "SECONDS", "how long writes wait when it is full (default 0)" },
	{ "no-discard-passdown", NULL, "do not discard freed space on the disk" },
	{}
};

static enum status parse_kib(const struct args *args, const char *name, u64 max_bytes, u64 *kib)
{
	const char *text = option_text(args, name);
	u64 bytes = 0;

	if (parse_size(name, text, &bytes))
		return STATUS_USAGE;
	if (text && (bytes < STORE_MIN_CACHE_BYTES || bytes > max_bytes))
		return fail(STATUS_USAGE, "--%s must be from %s to %s", name,
			    size_text(STORE_MIN_CACHE_BYTES), size_text(max_bytes));
	*kib = bytes / SZ_1K;
	return STATUS_OK;
}

enum status table_options(const struct args *args, char text[TABLE_OPTIONS_BYTES])
{
	u64 cache_kib = 0, buffer_kib = 0, workers = 0, timeout = 0;
	char words[TABLE_OPTIONS_BYTES] = "";
	int len = 0, count = 0;

	if (parse_kib(args, "cache-size", STORE_MAX_CACHE_BYTES, &cache_kib) ||
	    parse_kib(args, "buffer-size", MAX_BUFFER_BYTES, &buffer_kib) ||
	    parse_number("workers", option_text(args, "workers"), STORE_MAX_WORKERS, &workers) ||
	    parse_number("no-space-timeout", option_text(args, "no-space-timeout"),
			 MAX_TIMEOUT_SECONDS, &timeout))
		return STATUS_USAGE;
	if (option_given(args, "workers") && !workers)
		return fail(STATUS_USAGE, "--workers must be from 1 to %d", STORE_MAX_WORKERS);

	if (cache_kib)
		len += scnprintf(words + len, sizeof(words) - len, " cache_kib %llu", cache_kib);
	if (buffer_kib)
		len += scnprintf(words + len, sizeof(words) - len, " buffer_kib %llu", buffer_kib);
	if (workers)
		len += scnprintf(words + len, sizeof(words) - len, " workers %llu", workers);
	if (timeout)
		len += scnprintf(words + len, sizeof(words) - len, " no_space_timeout %llu",
				 timeout);
	if (option_given(args, "no-discard-passdown"))
		len += scnprintf(words + len, sizeof(words) - len, " no_discard_passdown");

	for (int i = 0; i < len; i++)
		count += words[i] == ' ';
	text[0] = '\0';
	if (count)
		scnprintf(text, TABLE_OPTIONS_BYTES, " %d%s", count, words);
	return STATUS_OK;
}
