// SPDX-License-Identifier: GPL-2.0
/*
 * Reads lzwtab. A line is taken whole or not at all, and one that is bad has no
 * effect on the others: at boot, nobody is there to correct it.
 */
#include <blkid/blkid.h>
#include <ctype.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/lzwtab/lzwtab.h"
#include "userspace/lzwsetup/mapper/mapper.h"

#define MAX_FILE_BYTES	SZ_1M
#define BLANKS		" \t\f\v"
#define DIGITS		"0123456789"
#define UTF8_MARK	"\xef\xbb\xbf"
#define NO_BREAK_SPACE	"\xc2\xa0"
#define FORM		"NAME DEV [OPTION,...]"
#define TIMEOUT_OPTION	"x-systemd.device-timeout"

enum { FIELD_NAME, FIELD_DEVICE, FIELD_OPTIONS, FIELD_COUNT };

struct line {
	struct lzwtab *table;
	struct lzwtab_entry entry;
};

static void __printf(2, 3) name_line(const struct line *line, const char *format, ...)
{
	char why[512];
	va_list list;

	va_start(list, format);
	vsnprintf(why, sizeof(why), format, list);
	va_end(list);
	complain("%s:%u: skipped: %s", line->table->file, line->entry.line_nr, why);
}

#define refuse(line, ...)	(name_line(line, __VA_ARGS__), false)

static const char *after(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) ? NULL : text + strlen(prefix);
}

/* As in fstab, and no other: udev's links have \x20 in their very names. */
static int octal_escape(const char *text)
{
	if (text[0] != '\\' || strspn(text + 1, "01234567") < 3 || text[1] > '3')
		return -1;
	return (text[1] - '0') << 6 | (text[2] - '0') << 3 | (text[3] - '0');
}

/* A quote counts where blkid and lsblk print one. In LABEL=Ann's it is a letter. */
static bool opens_quote(const char *field, const char *at)
{
	return (*at == '"' || *at == '\'') &&
	       (at == field || (*field != '/' && at - 1 == strchr(field, '=')));
}

/* Decodes the field at *@cursor in place, and moves *@cursor past it. */
static bool decode_field(const struct line *line, char **cursor)
{
	char *field = *cursor, *in = field, *out = field, quote = '\0';
	const char *opening = field + strcspn(field, "\"'" BLANKS);

	if (!opens_quote(field, opening))
		opening = NULL;

	while (*in && (quote || !strchr(BLANKS, *in))) {
		int byte = octal_escape(in);

		if (!byte)
			return refuse(line, "no name or path can hold \\000");
		if (!quote && after(in, NO_BREAK_SPACE))
			return refuse(line, "it has a no-break space; retype it, or quote the field");
		if (byte > 0) {
			*out++ = byte;
			in += strlen("\\ooo");
		} else if (in == opening || *in == quote) {
			quote = quote ? '\0' : *in;
			in++;
		} else {
			*out++ = *in++;
		}
	}
	if (quote)
		return refuse(line, "a %c is not closed; close it, or write it as \\%03o", quote,
			      quote);
	*cursor = in + strspn(in, BLANKS);
	*out = '\0';
	return true;
}

/* How many bytes at the start of @text are UTF-8. */
static size_t valid_bytes(const char *text)
{
	char *valid = text_valid(text);
	size_t len = 0;

	while (text[len] && text[len] == valid[len])
		len++;
	/* The replacement character may begin as the bad bytes do. */
	while (len && ((u8)valid[len] & 0xc0) == 0x80)
		len--;
	free(valid);
	return len;
}

static bool split_fields(const struct line *line, char *text, char *fields[FIELD_COUNT])
{
	const char *valid_end = text + valid_bytes(text);

	text += strspn(text, BLANKS);
	for (unsigned int i = 0; *text && *text != '#'; i++) {
		if (i == FIELD_COUNT)
			return refuse(line,
				      "'%.80s' is one field too many; the form is " FORM ", with no key file, and a space within a field is \\040",
				      text);
		fields[i] = text;
		if (!decode_field(line, &text))
			return false;
		/* A label in another code page would be waited for in vain. A comment may be in any. */
		if (text > valid_end)
			return refuse(line, "'%.80s' is not UTF-8; save the file as UTF-8", fields[i]);
	}
	return true;
}

static bool take_name(struct line *line, const char *name)
{
	if (!volume_name_is_valid(name))
		return refuse(line,
			      "'%.80s' cannot name a device; use up to %d letters, digits and #+-.:=@_",
			      name, VOLUME_NAME_BYTES - 1);
	line->entry.name = name;
	return true;
}

static bool take_link(struct line *line, const char *prefix, const char *value, bool lower_case)
{
	size_t bytes = (strlen(value) + 1) * sizeof("\\xNN");
	char *encoded = need(calloc(bytes, 1));
	bool valid = *value && !blkid_encode_string(value, encoded, bytes);

	for (char *at = encoded; lower_case && *at; at++)
		*at = tolower((u8)*at);
	line->entry.path = text_format("/dev/disk/%s%s", prefix, encoded);
	free(encoded);
	return valid || refuse(line, "%.80s needs a value after it", line->entry.device);
}

/* systemd takes a path only in its shortest form. */
static bool take_path(struct line *line, const char *path)
{
	char *out = need(calloc(strlen(path) + 1, 1));

	line->entry.path = out;
	if (strlen(path) >= PATH_MAX)
		return refuse(line, "the path %.40s... is too long", path);
	for (const char *at = path; *at; at++)
		if (at[0] != '/' || at[1] != '/')
			*out++ = *at;
	if (strstr(path, "/./") || strstr(path, "/../") || !strcmp(basename(path), ".") ||
	    !strcmp(basename(path), "..") || !*basename(path))
		return refuse(line, "write '%.200s' without '.', '..' or a last '/'", path);
	return true;
}

static bool take_device(struct line *line, const char *device)
{
	const char *value;
	uuid_t uuid;

	if (!device)
		return refuse(line, "%s has no disk; the form is " FORM, line->entry.name);
	line->entry.device = device;

	value = after(device, "UUID=");
	if (value && uuid_parse(value, uuid))
		return refuse(line, "'%.80s' is not a UUID; 'lzwsetup inspect' shows one", value);
	if (value)
		return take_link(line, "by-id/lzw-uuid-", value, true);

	value = after(device, "LABEL=");
	if (value && strlen(value) >= STORE_LABEL_BYTES)
		return refuse(line, "a label has at most %d bytes", STORE_LABEL_BYTES - 1);
	if (value)
		return take_link(line, "by-id/lzw-label-", value, false);

	value = after(device, "PARTUUID=");
	if (value)
		return take_link(line, "by-partuuid/", value, true);
	value = after(device, "PARTLABEL=");
	if (value)
		return take_link(line, "by-partlabel/", value, false);
	if (device[0] == '/')
		return take_path(line, device);
	return refuse(line,
		      "'%.200s' is not a full path, UUID=..., LABEL=..., PARTUUID=... or PARTLABEL=...",
		      device);
}

static bool take_timeout(struct line *line, const char *span)
{
	static const char *const units[] = { "", "ms", "s", "sec", "m", "min", "h" };
	size_t digits = strspn(span, DIGITS);
	bool valid = !strcmp(span, "infinity");

	for (unsigned int i = 0; i < ARRAY_SIZE(units); i++)
		valid |= digits && digits < 10 && !strcmp(span + digits, units[i]);
	line->entry.device_timeout = span;
	return valid || refuse(line, "'%.80s' is not a time such as 30s, 5min or infinity", span);
}

static bool has_name(const char *word, const char *name)
{
	const char *rest = after(word, name);

	return rest && (!*rest || *rest == '=');
}

/* Judged by the code that "open" runs, so that what passes here does not fail at boot. */
static bool take_table_option(struct line *line, const struct verb_option *option, const char *word)
{
	static const struct verb verb = { .options = table_option_list };
	const char *value = strchr(word, '=');
	struct given_option given = { option, value ? value + 1 : "" };
	struct args args = { .verb = &verb, .given = &given, .given_count = 1 };
	struct lzwtab_entry *entry = &line->entry;
	char unused[TABLE_OPTIONS_BYTES];

	if (option->value && !value)
		return refuse(line, "%s needs a value: %s=%s", word, word, option->value);
	if (!option->value && value)
		return refuse(line, "%s takes no value", option->name);
	if (table_options(&args, unused))
		return refuse(line, "'%.80s' has a bad value", word);
	for (unsigned int i = 0; i < entry->option_count; i++)
		if (has_name(entry->options[i], option->name))
			return refuse(line, "%s is given twice; give it once", option->name);

	assert(entry->option_count < LZWTAB_MAX_OPTIONS);
	entry->options[entry->option_count++] = word;
	return true;
}

static bool take_option(struct line *line, const char *word)
{
	struct lzwtab_entry *entry = &line->entry;
	const struct {
		const char *name;
		bool *value;
	} flags[] = {
		{ "read-only", &entry->read_only }, { "readonly", &entry->read_only },
		{ "ro", &entry->read_only }, { "noauto", &entry->noauto },
		{ "nofail", &entry->nofail }, { "_netdev", &entry->netdev },
		{ "initramfs", &entry->initramfs }, { "x-initrd.attach", &entry->initramfs },
		{ "defaults", NULL }, { "none", NULL }, { "-", NULL }, { "", NULL },
	};
	char name[64];
	struct suggestion suggestion = { .typed = name };

	snprintf(name, sizeof(name), "%.*s", (int)strcspn(word, "="), word);
	for (unsigned int i = 0; i < ARRAY_SIZE(flags); i++) {
		if (!strcmp(word, flags[i].name)) {
			if (flags[i].value)
				*flags[i].value = true;
			return true;
		}
		if (flags[i].value)
			suggest(&suggestion, flags[i].name);
	}
	for (const struct verb_option *option = table_option_list; option->name; option++) {
		if (has_name(word, option->name))
			return take_table_option(line, option, word);
		suggest(&suggestion, option->name);
	}
	if (after(word, TIMEOUT_OPTION "="))
		return take_timeout(line, after(word, TIMEOUT_OPTION "="));
	suggest(&suggestion, TIMEOUT_OPTION);

	if (!strcmp(word, "force"))
		return refuse(line, "force would let two hosts open one disk; use 'lzwsetup open'");
	if (!strcmp(word, "discard"))
		return refuse(line, "a volume always takes discards; 'discard' belongs in fstab");
	if (suggestion.best)
		return refuse(line, "unknown option '%.80s'; did you mean '%s'?", word,
			      suggestion.best);
	return refuse(line, "unknown option '%.80s'; see lzwtab(5)", word);
}

static bool take_options(struct line *line, char *list)
{
	while (list)
		if (!take_option(line, strsep(&list, ",")))
			return false;
	return true;
}

static bool fits_in(const struct line *line)
{
	const struct lzwtab_entry *entry = &line->entry;

	if (!units_can_name(entry->name, entry->path))
		return refuse(line, "too long for a unit's name; shorten the name, or use UUID=");
	if (after(entry->path, "/dev/mapper/") && !strcmp(basename(entry->path), entry->name))
		return refuse(line, "%s cannot lie on itself; choose another name", entry->name);
	if (entry->initramfs && !is_device_path(entry->path))
		return refuse(line, "the initramfs can open only a disk, not an image file");
	if (entry->initramfs && entry->noauto)
		return refuse(line, "initramfs and noauto do not go together; choose one");

	for (size_t i = 0; i < line->table->count; i++) {
		const struct lzwtab_entry *other = &line->table->entries[i];

		if (!strcmp(other->name, entry->name))
			return refuse(line, "line %u has the name %s already", other->line_nr,
				      entry->name);
		if (!strcmp(other->path, entry->path))
			return refuse(line, "line %u has the disk %.200s already", other->line_nr,
				      entry->device);
	}
	return true;
}

static bool take_line(struct line *line, char *text, size_t bytes)
{
	struct lzwtab *table = line->table;
	char *fields[FIELD_COUNT] = {};

	if (strlen(text) != bytes)
		return refuse(line, "it holds a NUL byte; save the file as UTF-8 text");
	/* On any line, since files get joined. */
	if (after(text, UTF8_MARK))
		text += strlen(UTF8_MARK);
	if (!split_fields(line, text, fields))
		return false;
	if (!fields[FIELD_NAME])
		return true;
	if (!take_name(line, fields[FIELD_NAME]) || !take_device(line, fields[FIELD_DEVICE]) ||
	    !take_options(line, fields[FIELD_OPTIONS]) || !fits_in(line)) {
		free(line->entry.path);
		return false;
	}

	table->entries = need(reallocarray(table->entries, table->count + 1,
					   sizeof(*table->entries)));
	table->entries[table->count++] = line->entry;
	return true;
}

static void take_lines(struct lzwtab *table, size_t bytes)
{
	char *at = table->text, *end = at + bytes;

	for (unsigned int line_nr = 1; at < end; line_nr++) {
		struct line line = { .table = table, .entry.line_nr = line_nr };
		char *text = at;
		size_t len = 0;

		while (at + len < end && at[len] != '\n' && at[len] != '\r')
			len++;
		at += len + (after(at + len, "\r\n") ? 2 : 1);
		text[len] = '\0';
		table->bad_lines += !take_line(&line, text, len);
	}
}

enum status lzwtab_read(struct lzwtab *table, const char *file)
{
	FILE *in = fopen(file, "re");
	size_t bytes;
	int err;

	*table = (struct lzwtab){ .file = file };
	if (!in)
		return fail(STATUS_FAILED, "cannot open %s: %m", file);
	table->text = need(calloc(MAX_FILE_BYTES + 2, 1));
	bytes = fread(table->text, 1, MAX_FILE_BYTES + 1, in);
	err = ferror(in) ? errno : 0;
	fclose(in);

	if (err)
		return fail(STATUS_FAILED, "cannot read %s: %s", file, strerror(err));
	if (bytes > MAX_FILE_BYTES)
		return fail(STATUS_FAILED, "%s has more than %s, so it is no lzwtab; see lzwtab(5)",
			    file, size_text(MAX_FILE_BYTES));
	if (after(table->text, "\xff\xfe") || after(table->text, "\xfe\xff"))
		return fail(STATUS_FAILED, "%s is in UTF-16; save it as UTF-8", file);
	take_lines(table, bytes);
	return STATUS_OK;
}

void lzwtab_free(struct lzwtab *table)
{
	for (size_t i = 0; i < table->count; i++)
		free(table->entries[i].path);
	free(table->entries);
	free(table->text);
}
