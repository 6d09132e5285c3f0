// SPDX-License-Identifier: GPL-2.0
/*
 * Asks qemu-img whether an image can be trusted to give its own bytes. A backing
 * file could be any file of this machine, and QEMU reads zeros past a file's end.
 */
#include <json-c/json.h>
#include <linux/bitops.h>

#include "userspace/lzwsetup/image/virtual.h"
#include "userspace/lzwsetup/system/system.h"

/* Exit codes of "qemu-img check" that do not concern the data. */
#define CHECK_LEAKS		BIT_ULL(3)
#define CHECK_UNSUPPORTED	BIT_ULL(63)

const char *qemu_driver(enum image_format format)
{
	return format == IMAGE_VHD ? "vpc" : image_format_name(format);
}

/* NULL if @object is, or lacks @key. */
static struct json_object *member(struct json_object *object, const char *key)
{
	struct json_object *value;

	return json_object_object_get_ex(object, key, &value) ? value : NULL;
}

static const char *external_file(struct json_object *info, const char *path)
{
	struct json_object *specific = member(member(info, "format-specific"), "data");
	struct json_object *extents = member(specific, "extents");
	const char *name = json_object_get_string(member(info, "backing-filename")) ?:
			   json_object_get_string(member(specific, "data-file"));
	size_t count = json_object_is_type(extents, json_type_array) ? json_object_array_length(extents) : 0;

	for (size_t i = 0; !name && i < count; i++) {
		name = json_object_get_string(member(json_object_array_get_idx(extents, i), "filename"));
		if (name && !strcmp(name, path))
			name = NULL;
	}
	return name;
}

static enum status check_info(const char *path, enum image_format format, bool allow_external,
			      bool *stands_alone)
{
	enum status status = STATUS_OK;
	struct json_object *info = NULL;
	const char *external;
	FILE *output;

	if (!program_run(WORDS("qemu-img", "info", "--output=json", "-f", qemu_driver(format), path), 0,
			 &output)) {
		info = json_object_from_fd(fileno(output));
		fclose(output);
	}
	if (!info)
		return fail(STATUS_FAILED,
			    "%s cannot be read as %s: it is damaged, in use, or lacks a file; --from raw takes its own bytes",
			    path, image_format_name(format));

	external = external_file(info, path);
	*stands_alone = !external;
	if (json_object_get_boolean(member(info, "encrypted")))
		status = fail(STATUS_FAILED, "%s is encrypted; decrypt it with 'qemu-img convert'", path);
	else if (external && !allow_external)
		status = fail(STATUS_FAILED,
			      "%s needs the file '%s'; if you trust the image, use --allow-external",
			      path, external);
	json_object_put(info);
	return status;
}

/* A line at a time, since a large image has millions. Returns false if it is none of them. */
static bool note_extent(char *line, u64 *file_end)
{
	char *start = strchr(line, '{');
	struct json_object *extent = start ? json_tokener_parse(start) : NULL;

	if (member(extent, "offset") && json_object_get_boolean(member(extent, "data")))
		*file_end = max_t(u64, *file_end, json_object_get_int64(member(extent, "offset")) +
						  json_object_get_int64(member(extent, "length")));
	json_object_put(extent);
	return extent;
}

static enum status check_length(const char *path, enum image_format format)
{
	char *line = NULL;
	struct stat file;
	u64 file_end = 0;
	size_t room = 0;
	FILE *output;

	if (program_run(WORDS("qemu-img", "map", "--output=json", "-f", qemu_driver(format), path), 0,
			&output))
		return fail(STATUS_DAMAGED, "%s is damaged; see 'qemu-img check'", path);
	while (getline(&line, &room, output) > 0 && note_extent(line, &file_end))
		;
	free(line);
	fclose(output);
	if (!stat(path, &file) && S_ISREG(file.st_mode) && file_end > file.st_size)
		return fail(STATUS_DAMAGED, "%s was cut short: %s of it is missing; copy it again", path,
			    size_text(file_end - file.st_size));
	return STATUS_OK;
}

enum status virtual_vet(const char *path, enum image_format format, bool allow_external)
{
	bool stands_alone;
	enum status status = check_info(path, format, allow_external, &stands_alone);

	if (status)
		return status;
	if (program_run(WORDS("qemu-img", "check", "-f", qemu_driver(format), path),
			CHECK_LEAKS | CHECK_UNSUPPORTED, NULL))
		return fail(STATUS_DAMAGED, "%s is damaged; copy it again, or see 'qemu-img check -r'", path);
	/* The check covers the length of a qcow2 file, whose last cluster may be short. */
	return stands_alone && format != IMAGE_QCOW2 ? check_length(path, format) : STATUS_OK;
}
