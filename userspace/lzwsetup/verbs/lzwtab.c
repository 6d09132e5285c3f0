// SPDX-License-Identifier: GPL-2.0
/* The verb "lzwtab". An administrator's check and the boot read the file with the same code. */
#include <unistd.h>

#include "userspace/lzwsetup/lzwtab/lzwtab.h"
#include "userspace/lzwsetup/mapper/mapper.h"

#define COLUMNS		3
#define MAX_WORDS	(LZWTAB_MAX_OPTIONS + 6)

/* The options as they were understood, as strings to free(). Returns how many there are. */
static unsigned int list_options(const struct lzwtab_entry *entry, char *words[MAX_WORDS])
{
	const char *const flags[] = {
		entry->read_only ? "read-only" : NULL,
		entry->noauto ? "noauto" : NULL,
		entry->nofail ? "nofail" : NULL,
		entry->netdev ? "_netdev" : NULL,
		entry->initramfs ? "initramfs" : NULL,
	};
	unsigned int count = 0;

	for (unsigned int i = 0; i < ARRAY_SIZE(flags); i++)
		if (flags[i])
			words[count++] = need(strdup(flags[i]));
	for (unsigned int i = 0; i < entry->option_count; i++)
		words[count++] = need(strdup(entry->options[i]));
	if (entry->device_timeout)
		words[count++] = text_format("x-systemd.device-timeout=%s", entry->device_timeout);
	return count;
}

static char *join_options(const struct lzwtab_entry *entry)
{
	char *words[MAX_WORDS], *text = need(strdup(""));
	unsigned int count = list_options(entry, words);

	for (unsigned int i = 0; i < count; i++) {
		char *longer = text_format("%s%s%s", text, i ? "," : "", words[i]);

		free(words[i]);
		free(text);
		text = longer;
	}
	return text;
}

static void print_text(const struct lzwtab *table)
{
	size_t rows = table->count + 1;
	char **cells = need(calloc(rows * COLUMNS, sizeof(*cells))), **cell = cells;

	*cell++ = need(strdup("NAME"));
	*cell++ = need(strdup("DISK"));
	*cell++ = need(strdup("OPTIONS"));
	for (size_t i = 0; i < table->count; i++) {
		*cell++ = need(strdup(table->entries[i].name));
		*cell++ = need(strdup(table->entries[i].device));
		*cell++ = join_options(&table->entries[i]);
	}
	say_table(cells, rows, COLUMNS, 0);

	while (cell > cells)
		free(*--cell);
	free(cells);
}

static void print_json(const struct lzwtab *table)
{
	struct json_object *root = json_new();
	struct json_object *volumes = json_add_array(root, "volumes");

	for (size_t i = 0; i < table->count; i++) {
		const struct lzwtab_entry *entry = &table->entries[i];
		struct json_object *volume = json_add_object(volumes, NULL), *options;
		char *words[MAX_WORDS];
		unsigned int count = list_options(entry, words);

		json_add_u64(volume, "line", entry->line_nr);
		json_add_text(volume, "name", entry->name);
		json_add_text(volume, "device", entry->device);
		options = json_add_array(volume, "options");
		for (unsigned int j = 0; j < count; j++) {
			json_add_text(options, NULL, words[j]);
			free(words[j]);
		}
	}
	json_add_u64(root, "bad_lines", table->bad_lines);
	json_finish(root);
}

static enum status generate(const struct lzwtab *table, const char *folder)
{
	enum status status = STATUS_OK;

	for (size_t i = 0; i < table->count; i++)
		status = units_write(folder, table->file, &table->entries[i]) ?: status;
	return status;
}

/* By force: an initramfs does not know the host's name, which a crash leaves on the volume. */
static enum status open_entry(const struct lzwtab_entry *entry)
{
	char *words[MAX_WORDS];
	enum status status;
	int count = 0;

	words[count++] = need(strdup("open"));
	words[count++] = need(strdup("--force"));
	if (entry->read_only)
		words[count++] = need(strdup("--read-only"));
	for (unsigned int i = 0; i < entry->option_count; i++)
		words[count++] = text_format("--%s", entry->options[i]);
	words[count++] = need(strdup("--"));
	words[count++] = need(strdup(entry->device));
	words[count++] = need(strdup(entry->name));
	status = verb_dispatch("", count, words);
	while (count)
		free(words[--count]);
	return status;
}

/* The initramfs calls this again and again, while disks appear. */
static enum status open_early(const struct lzwtab *table)
{
	enum status status = STATUS_OK;
	struct mapped volume;

	for (size_t i = 0; i < table->count; i++) {
		const struct lzwtab_entry *entry = &table->entries[i];

		if (entry->initramfs && !access(entry->path, F_OK) && !mapped_exists(&volume, entry->name))
			status = open_entry(entry) ?: status;
	}
	return status;
}

static enum status use_table(const struct lzwtab *table, const struct args *args)
{
	enum status status = STATUS_OK;

	if (option_given(args, "generate"))
		status = generate(table, option_text(args, "generate"));
	else if (option_given(args, "initramfs"))
		status = open_early(table);
	else if (option_given(args, "json"))
		print_json(table);
	else if (table->count)
		print_text(table);
	else if (!table->bad_lines)
		say("%s names no volume.", table->file);
	return table->bad_lines ? STATUS_FAILED : status;
}

static int run_lzwtab(const struct args *args)
{
	const char *folder = option_text(args, "generate");
	struct lzwtab table;
	enum status status;

	if (options_exclusive(args, (const char *const[]){ "generate", "initramfs", "json", NULL }))
		return STATUS_USAGE;
	if (folder && !*folder)
		return fail(STATUS_USAGE, "--generate needs the name of a folder");

	status = lzwtab_read(&table, args->operands[0] ?: "/etc/lzwtab") ?: use_table(&table, args);
	lzwtab_free(&table);
	return status;
}

static const struct verb lzwtab_verb = {
	.name = "lzwtab",
	.group = GROUP_SYSTEM,
	.operands = "[FILE]",
	.summary = "check /etc/lzwtab, the volumes to open at boot",
	.description =
		"Reads /etc/lzwtab or FILE as the boot does, and lists its volumes. It names each\n"
		"bad line, and then exits with 1. That touches no disk. See lzwtab(5).\n",
	.options = (const struct verb_option[]){
		{ "generate", "DIR", "write the systemd units into DIR instead" },
		{ "initramfs", NULL, "open the volumes that have that option instead" },
		JSON_OPTION,
		{}
	},
	.run = run_lzwtab,
};
REGISTER_VERB(lzwtab_verb)
