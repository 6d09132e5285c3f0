// SPDX-License-Identifier: GPL-2.0
/*
 * Turns a line of lzwtab into systemd units. Unit names, command lines and
 * lists of paths each have a syntax of their own, and a user's text reaches a
 * unit only through the function that escapes it for that syntax. A volume's
 * name is safe as it is, outside of unit names.
 */
#include <ctype.h>
#include <unistd.h>

#include "userspace/lzwsetup/lzwtab/lzwtab.h"
#include "userspace/lzwsetup/system/system.h"

#define MAX_UNIT_NAME_LEN	255

struct units {
	const struct lzwtab_entry *entry;
	const char *folder;
	const char *source;
	char *program;
	char *service;
	char *mapped;	/* /dev/mapper/NAME, escaped */
	char *disk;	/* the entry's path, escaped */
};

/* As systemd-escape(1) does it; libsystemd does not offer that. */
static char *escape_name(const char *text, size_t len)
{
	char *name = need(calloc(len + 1, sizeof("\\xNN"))), *out = name;

	for (size_t i = 0; i < len; i++) {
		u8 c = text[i];

		if (c == '/')
			*out++ = '-';
		else if ((isascii(c) && isalnum(c)) || c == ':' || c == '_' || (c == '.' && i))
			*out++ = c;
		else
			out += sprintf(out, "\\x%02x", c);
	}
	return name;
}

static char *escape_path(const char *path)
{
	return escape_name(path + 1, strlen(path + 1));
}

static char *escape_mapped(const char *name)
{
	char *path = text_format("/dev/mapper/%s", name);
	char *escaped = escape_path(path);

	free(path);
	return escaped;
}

static bool fits_longest_name(char *escaped)
{
	size_t len = strlen("blockdev@.target") + strlen(escaped);

	free(escaped);
	return len <= MAX_UNIT_NAME_LEN;
}

bool units_can_name(const char *name, const char *path)
{
	return fits_longest_name(escape_mapped(name)) &&
	       (!is_device_path(path) || fits_longest_name(escape_path(path)));
}

/* One word of a command line. Specifiers and variables are expanded after \xNN is. */
static void put_word(FILE *out, const char *prefix, const char *word)
{
	fprintf(out, "\"%s", prefix);
	for (; *word; word++) {
		u8 c = *word;

		if (c == '%' || c == '$')
			fprintf(out, "%c%c", c, c);
		else if (c == '"' || c == '\\' || !isascii(c) || !isprint(c))
			fprintf(out, "\\x%02x", c);
		else
			fputc(c, out);
	}
	fputc('"', out);
}

/* Whether a setting that has no \xNN can hold these bytes. */
static bool is_plain(const char *text, size_t len)
{
	for (size_t i = 0; i < len; i++)
		if (!isascii(text[i]) || !isprint((u8)text[i]) || strchr("\"'\\%", text[i]))
			return false;
	return true;
}

/* The filesystem that holds an image file is mounted before it is opened, and until it is closed. */
static void put_mounts(FILE *out, const char *path)
{
	int plain_len = 1;

	for (const char *end = strchr(path + 1, '/'); end; end = strchr(end + 1, '/')) {
		char *mount;

		if (is_plain(path, end - path)) {
			plain_len = end - path;
			continue;
		}
		mount = escape_name(path + 1, end - path - 1);
		if (strlen(mount) + strlen(".mount") <= MAX_UNIT_NAME_LEN)
			fprintf(out, "After=%s.mount\n", mount);
		free(mount);
	}
	fprintf(out, "RequiresMountsFor=\"%.*s\"\n", plain_len, path);
	fputs("After=systemd-remount-fs.service\n", out);
}

static const char *boot_target(const struct lzwtab_entry *entry)
{
	return entry->netdev ? "remote-fs.target" : "local-fs.target";
}

static void put_order(FILE *out, const struct units *units)
{
	const struct lzwtab_entry *entry = units->entry;

	/* libdevmapper waits for udev, also when it closes. */
	fputs("After=systemd-udevd.service systemd-udevd-kernel.socket\n"
	      "Conflicts=umount.target\n"
	      "Before=umount.target\n", out);
	/* systemd orders whatever mounts or swaps on a device after this target. */
	fprintf(out, "Wants=blockdev@%s.target\nBefore=blockdev@%s.target\n", units->mapped,
		units->mapped);
	if (!entry->nofail && !entry->noauto)
		fprintf(out, "Before=%s\n", boot_target(entry));
	if (entry->netdev)
		fputs("Wants=network-online.target\n"
		      "After=network-online.target remote-fs-pre.target\n", out);

	/* Not BindsTo=: a new label or a slow probe takes the link away, but not the disk. */
	if (is_device_path(entry->path))
		fprintf(out, "Requires=%s.device\nAfter=%s.device blockdev@%s.target\n",
			units->disk, units->disk, units->disk);
	else
		put_mounts(out, entry->path);
}

static void put_commands(FILE *out, const struct units *units)
{
	const struct lzwtab_entry *entry = units->entry;

	fputs("ExecStart=", out);
	put_word(out, "", units->program);
	fputs(entry->read_only ? " open --read-only " : " open ", out);
	for (unsigned int i = 0; i < entry->option_count; i++) {
		put_word(out, "--", entry->options[i]);
		fputc(' ', out);
	}
	fputs("-- ", out);
	put_word(out, "", entry->device);
	fprintf(out, " %s\nExecStop=", entry->name);
	put_word(out, "", units->program);
	fprintf(out, " close -- %s\n", entry->name);
}

static void put_service(FILE *out, const struct units *units)
{
	const char *name = units->entry->name;

	fprintf(out, "[Unit]\nDescription=Compressed volume %s\n", name);
	fputs("Documentation=man:lzwtab(5) man:lzwsetup(8)\n", out);
	if (units->source[0] == '/' && is_plain(units->source, strlen(units->source)))
		fprintf(out, "SourcePath=%s\n", units->source);
	fputs("DefaultDependencies=no\nIgnoreOnIsolate=yes\n", out);
	/* A volume that was opened by hand must not make its mount fail. */
	fprintf(out, "ConditionPathExists=!/dev/mapper/%s\n", name);
	put_order(out, units);

	fputs("\n[Service]\nType=oneshot\nRemainAfterExit=yes\nTimeoutSec=infinity\n", out);
	put_commands(out, units);
}

/* The wait for the disk has a limit. Recovery after a crash must not count against another. */
static void put_no_timeout(FILE *out, const struct units *units)
{
	fputs("[Unit]\nJobRunningTimeoutSec=infinity\n", out);
}

static void put_disk_timeout(FILE *out, const struct units *units)
{
	fprintf(out, "[Unit]\nJobRunningTimeoutSec=%s\n", units->entry->device_timeout);
}

/* Returns the path of @file in the folder @unit@suffix, which it makes. */
static char *place(const struct units *units, const char *unit, const char *suffix,
		   const char *file)
{
	char *folder = text_format("%s/%s%s", units->folder, unit, suffix);
	char *path = text_format("%s/%s", folder, file);

	/* If this fails, so does making the file, which says why. */
	mkdir(folder, 0755);
	free(folder);
	return path;
}

/* Frees @path. */
static enum status write_file(const struct units *units, char *path,
			      void (*put)(FILE *out, const struct units *units))
{
	enum status status = STATUS_OK;
	FILE *out = fopen(path, "we");
	bool failed = !out;

	if (out) {
		fprintf(out, "# Made by lzwsetup from line %u of lzwtab.\n", units->entry->line_nr);
		put(out, units);
		failed = ferror(out);
		failed |= fclose(out);
	}
	if (failed)
		status = fail(STATUS_FAILED, "cannot write %s: %m", path);
	free(path);
	return status;
}

static enum status pull_in(const struct units *units, const char *unit, const char *suffix)
{
	char *path = place(units, unit, suffix, units->service);
	char *target = text_format("../%s", units->service);
	enum status status = STATUS_OK;

	if (symlink(target, path) && errno != EEXIST)
		status = fail(STATUS_FAILED, "cannot make the link %s: %m", path);
	free(target);
	free(path);
	return status;
}

static enum status write_all(const struct units *units)
{
	const struct lzwtab_entry *entry = units->entry;
	enum status status;

	status = write_file(units, text_format("%s/%s", units->folder, units->service),
			    put_service) ?:
		 pull_in(units, units->mapped, ".device.requires") ?:
		 write_file(units, place(units, units->mapped, ".device.d", "40-lzwsetup.conf"),
			    put_no_timeout);
	if (!status && !entry->noauto)
		status = pull_in(units, boot_target(entry), ".wants");
	if (!status && entry->device_timeout && is_device_path(entry->path))
		status = write_file(units, place(units, units->disk, ".device.d", "50-lzwsetup.conf"),
				    put_disk_timeout);
	return status;
}

enum status units_write(const char *folder, const char *source, const struct lzwtab_entry *entry)
{
	struct units units = { .entry = entry, .folder = folder, .source = source };
	enum status status;
	char *instance;

	units.program = realpath("/proc/self/exe", NULL);
	if (!units.program)
		return fail(STATUS_FAILED, "cannot find this program's path in /proc: %m");
	instance = escape_name(entry->name, strlen(entry->name));
	units.service = text_format("lzwsetup@%s.service", instance);
	units.mapped = escape_mapped(entry->name);
	units.disk = escape_path(entry->path);

	status = write_all(&units);

	free(units.disk);
	free(units.mapped);
	free(units.service);
	free(instance);
	free(units.program);
	return status;
}
