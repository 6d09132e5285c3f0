// SPDX-License-Identifier: GPL-2.0
/* Sizes and other values, as people type and read them. What is ambiguous is refused. */
#include <ctype.h>
#include <strings.h>

#include "driver/store/store.h"
#include "userspace/lzwsetup/cli/cli.h"

static const char unit_letters[] = UNIT_LETTERS;

struct decimal {
	u64 whole;
	double fraction;
	bool overflow;
	char unit[8];	/* what follows the digits, without the blanks around it */
};

static bool read_decimal(const char *text, struct decimal *number)
{
	bool any_digit = false;
	u64 digits = 0, scale = 1;
	size_t len;

	*number = (struct decimal){};
	while (isspace((u8)*text))
		text++;
	for (; isdigit((u8)*text); text++) {
		any_digit = true;
		if (__builtin_mul_overflow(number->whole, 10, &number->whole) ||
		    __builtin_add_overflow(number->whole, *text - '0', &number->whole))
			number->overflow = true;
	}
	if (*text == '.') {
		for (text++; isdigit((u8)*text); text++) {
			any_digit = true;
			if (scale <= U64_MAX / 10) {
				digits = 10 * digits + (*text - '0');
				scale *= 10;
			}
		}
		number->fraction = quotient(digits, scale);
	}

	while (isspace((u8)*text))
		text++;
	for (len = strlen(text); len && isspace((u8)text[len - 1]); len--)
		;
	if (len >= sizeof(number->unit))
		return false;
	memcpy(number->unit, text, len);
	return any_digit;
}

/* As cryptsetup and coreutils have it: K and KiB are 1024, and KB is 1000. 0 if unknown. */
static u64 unit_bytes(const char *unit)
{
	const char *letter;
	u64 base, bytes = 1;

	if (!*unit || !strcasecmp(unit, "B"))
		return 1;
	if (!strcasecmp(unit, "s"))
		return 512;

	letter = strchr(unit_letters, toupper((u8)*unit++));
	if (!letter)
		return 0;
	if (!*unit || !strcasecmp(unit, "i") || !strcasecmp(unit, "iB"))
		base = 1024;
	else if (!strcasecmp(unit, "B"))
		base = 1000;
	else
		return 0;

	for (const char *at = unit_letters; at <= letter; at++)
		bytes *= base;
	return bytes;
}

enum status parse_size(const char *name, const char *text, u64 *bytes)
{
	struct decimal number;
	u64 unit = 0, size;

	if (!text)
		return STATUS_OK;
	if (read_decimal(text, &number))
		unit = unit_bytes(number.unit);
	if (!unit || (unit == 1 && number.fraction))
		return fail(STATUS_USAGE, "--%s: '%s' is not a size; write it as 6144, 6K or 1.5T",
			    name, text);

	if (number.overflow || __builtin_mul_overflow(number.whole, unit, &size) ||
	    __builtin_add_overflow(size, (u64)(number.fraction * unit + 0.5), &size) ||
	    size > S64_MAX)
		return fail(STATUS_USAGE, "--%s: '%s' is too large; a size is below 8E", name, text);
	*bytes = size;
	return STATUS_OK;
}

enum status parse_sectors(const char *name, const char *text, sector_t *sectors)
{
	u64 bytes = 0;

	if (!text)
		return STATUS_OK;
	if (parse_size(name, text, &bytes))
		return STATUS_USAGE;
	if (!bytes)
		return fail(STATUS_USAGE, "--%s must be above 0", name);
	*sectors = DIV_ROUND_UP(bytes, STORE_SECTOR_BYTES);
	return STATUS_OK;
}

enum status check_unit(const struct args *args, const char *name)
{
	const char *text = option_text(args, name);
	struct decimal number;
	const char *sign;

	if (!text)
		return STATUS_OK;
	sign = *text == '+' ? "+" : "";
	if (!read_decimal(text + strlen(sign), &number) || *number.unit || !number.whole ||
	    number.whole >= SZ_1M)
		return STATUS_OK;

	if (option_given(args, "force")) {
		complain("--%s %s has no unit, and is taken as %llu bytes", name, text,
			 number.whole);
		return STATUS_OK;
	}
	return fail(STATUS_FAILED,
		    "--%s %s has no unit, so it means %llu bytes; did you mean %s%lluM or %s%lluG? For bytes, write %s%lluB or use --force",
		    name, text, number.whole, sign, number.whole, sign, number.whole, sign,
		    number.whole);
}

static enum status parse_whole(const char *name, const char *text, const char *unit, u64 max,
			       u64 *value)
{
	struct decimal number;

	if (!text)
		return STATUS_OK;
	if (!read_decimal(text, &number) || number.overflow || number.fraction ||
	    number.whole > max || (*number.unit && strcmp(number.unit, unit)))
		return fail(STATUS_USAGE, "--%s: '%s' is not a whole number from 0 to %llu",
			    name, text, max);
	*value = number.whole;
	return STATUS_OK;
}

enum status parse_number(const char *name, const char *text, u64 max, u64 *number)
{
	return parse_whole(name, text, "", max, number);
}

enum status parse_percent(const char *name, const char *text, u64 *percent)
{
	return parse_whole(name, text, "%", 100, percent);
}

enum status parse_ratio(const char *name, const char *text, double *ratio)
{
	struct decimal number;

	if (!text)
		return STATUS_OK;
	if (!read_decimal(text, &number) || number.overflow || !(number.whole || number.fraction) ||
	    (*number.unit && strcasecmp(number.unit, "x") && strcmp(number.unit, ":1")))
		return fail(STATUS_USAGE, "--%s: '%s' is not a ratio above 0; write it as 2 or 1.8",
			    name, text);
	*ratio = number.whole + number.fraction;
	return STATUS_OK;
}

static enum status parse_list(const char *name, const char *text, struct codec_list *list,
			      bool may_be_off)
{
	char why[200], *plain, *out;
	int err;

	if (!text)
		return STATUS_OK;

	/* People write "LZW, zstd" too. */
	plain = need(strdup(text));
	for (out = plain; *text; text++)
		if (!isspace((u8)*text))
			*out++ = tolower((u8)*text);
	*out = '\0';
	err = (may_be_off ? codec_option_parse : codec_list_parse)(list, plain, why, sizeof(why));
	free(plain);
	return err ? fail(STATUS_USAGE, "--%s: %s", name, why) : STATUS_OK;
}

enum status parse_codecs(const char *name, const char *text, struct codec_list *list)
{
	return parse_list(name, text, list, false);
}

enum status parse_at_rest(const char *text, struct codec_list *list)
{
	return parse_list("at-rest", text, list, true);
}
