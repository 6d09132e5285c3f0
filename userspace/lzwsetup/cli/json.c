// SPDX-License-Identifier: GPL-2.0
/* JSON through json-c, which escapes strings but trusts them to be UTF-8. These always are. */
#include <json-c/json.h>
#include <math.h>

#include "userspace/lzwsetup/cli/cli.h"

static struct json_object *add(struct json_object *parent, const char *key,
			       struct json_object *value)
{
	int err = key ? json_object_object_add(parent, key, value) :
			json_object_array_add(parent, value);

	need(err ? NULL : parent);
	return value;
}

struct json_object *json_new(void)
{
	return need(json_object_new_object());
}

struct json_object *json_add_object(struct json_object *parent, const char *key)
{
	return add(parent, key, json_new());
}

struct json_object *json_add_array(struct json_object *parent, const char *key)
{
	return add(parent, key, need(json_object_new_array()));
}

void json_add_text(struct json_object *parent, const char *key, const char *text)
{
	char *valid = text ? text_valid(text) : NULL;

	add(parent, key, valid ? need(json_object_new_string(valid)) : NULL);
	free(valid);
}

void json_add_u64(struct json_object *parent, const char *key, u64 value)
{
	add(parent, key, need(json_object_new_uint64(value)));
}

void json_add_real(struct json_object *parent, const char *key, double value)
{
	char *text = text_format("%.3f", value);

	add(parent, key, isfinite(value) ? need(json_object_new_double_s(value, text)) : NULL);
	free(text);
}

void json_add_bool(struct json_object *parent, const char *key, bool value)
{
	add(parent, key, need(json_object_new_boolean(value)));
}

void json_finish(struct json_object *root)
{
	int flags = JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
		    JSON_C_TO_STRING_NOSLASHESCAPE;

	progress_hide();
	puts(need((char *)json_object_to_json_string_ext(root, flags)));
	json_object_put(root);
}
