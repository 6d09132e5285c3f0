// SPDX-License-Identifier: GPL-2.0
/* Lines for people. Text is taken for UTF-8 whatever the locale, and is escaped as it leaves. */
#include "userspace/lzwsetup/cli/cli.h"

#define FIELD_COLUMNS	22

const char *format_size(char text[SIZE_TEXT_BYTES], u64 bytes)
{
	const char *letter = UNIT_LETTERS;
	double value = bytes / 1024.0;
	int decimals;

	if (bytes < 1024) {
		snprintf(text, SIZE_TEXT_BYTES, "%u B", (unsigned int)bytes);
		return text;
	}
	for (; letter[1] && value >= 1023.95; letter++)
		value /= 1024;
	decimals = value < 99.995 ? 2 : 1;
	if (value == (unsigned int)value)
		decimals = 0;
	snprintf(text, SIZE_TEXT_BYTES, "%.*f %ciB", decimals, value, *letter);
	return text;
}

void *need(void *allocated)
{
	if (!allocated) {
		fputs("lzwsetup: out of memory\n", stderr);
		exit(STATUS_FAILED);
	}
	return allocated;
}

static char *__printf(1, 0) text_vformat(const char *format, va_list list)
{
	char *text;

	return need(vasprintf(&text, format, list) < 0 ? NULL : text);
}

char *text_format(const char *format, ...)
{
	va_list list;
	char *text;

	va_start(list, format);
	text = text_vformat(format, list);
	va_end(list);
	return text;
}

/* The length of the character at @text, or 0 if it is not UTF-8. */
static unsigned int decode(const char *text, u32 *code)
{
	static const u32 lowest[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	u8 first = *text;
	unsigned int len = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;

	*code = first;
	if (first < 0x80)
		return 1;
	if (first < 0xc0 || first > 0xf4)
		return 0;

	*code &= 0x7f >> len;
	for (unsigned int i = 1; i < len; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (text[i] & 0x3f);
	}
	if (*code < lowest[len] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return len;
}

/* Also the characters that break a line or reverse its direction. */
static bool is_control(u32 code)
{
	return code < 0x20 || (code >= 0x7f && code < 0xa0) ||
	       (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
}

static char *clean(const char *text, bool printable)
{
	char *result = need(calloc(strlen(text) + 1, sizeof("\\xNN"))), *out = result;

	while (*text) {
		u32 code;
		unsigned int len = decode(text, &code);

		if (len && !(printable && is_control(code))) {
			out = mempcpy(out, text, len);
			text += len;
		} else if (printable) {
			out += sprintf(out, "\\x%02x", (u8)*text++);
		} else {
			out = stpcpy(out, "\xef\xbf\xbd");
			text++;
		}
	}
	return result;
}

char *text_printable(const char *text)
{
	return clean(text, true);
}

char *text_valid(const char *text)
{
	return clean(text, false);
}

static void __printf(3, 0) print_line(FILE *out, const char *prefix, const char *format,
				      va_list list)
{
	char *text = text_vformat(format, list);
	char *line = text_printable(text);

	progress_hide();
	fprintf(out, "%s%s\n", prefix, line);
	free(line);
	free(text);
}

void say(const char *format, ...)
{
	va_list list;

	va_start(list, format);
	print_line(stdout, "", format, list);
	va_end(list);
}

void say_field(const char *name, const char *format, ...)
{
	char prefix[64];
	va_list list;

	snprintf(prefix, sizeof(prefix), "%s%-*s ", name,
		 max(FIELD_COLUMNS - (int)strlen(name), 0), *name ? ":" : "");
	va_start(list, format);
	print_line(stdout, prefix, format, list);
	va_end(list);
}

void complain(const char *format, ...)
{
	int saved = errno;
	va_list list;

	/* Keeps the two streams in order where they go to one place. */
	fflush(stdout);
	errno = saved;
	va_start(list, format);
	print_line(stderr, "lzwsetup: ", format, list);
	va_end(list);
}
