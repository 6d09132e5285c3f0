/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What every verb is built from: its command line, its messages and its output.
 *
 * A function that returns an enum status has already told the user what went
 * wrong. Whatever prints here escapes its text, so that a label or a path can
 * neither forge a line nor drive the terminal.
 */
#ifndef LZWSETUP_CLI_H
#define LZWSETUP_CLI_H

#include <linux/kernel.h>
#include <stdlib.h>
#include <string.h>

#include "driver/codec/codec.h"

/* The exit codes. Scripts depend on these numbers. */
enum status {
	STATUS_OK		= 0,
	STATUS_FAILED		= 1,
	STATUS_USAGE		= 2,	/* a bad command line */
	STATUS_DAMAGED		= 3,	/* the volume, or some of its data, is damaged */
	STATUS_NO_VOLUME	= 4,	/* no such disk or name, or it is not an lzw volume */
	STATUS_BUSY		= 5,	/* in use, here or by another host */
};

/* Verbs: dispatch.c and args.c */

struct verb_option {
	const char *name;	/* without the dashes; NULL ends a table */
	const char *value;	/* as in "SIZE", or "SIZE..." if it may repeat; NULL for a flag */
	const char *help;	/* may begin with a letter that stands for it, as in "(-o) ..." */
};

#define JSON_OPTION	{ "json", NULL, "print JSON" }

enum verb_group {
	GROUP_MAKE,
	GROUP_USE,
	GROUP_CHANGE,
	GROUP_CHECK,
	GROUP_DATA,
	GROUP_SYSTEM,
	GROUP_COUNT
};

struct args;

struct verb {
	const char *name;
	enum verb_group group;
	/* Also sets how many there may be: "DEV NAME", "[NAME]", "PATH...", or NULL for none. */
	const char *operands;
	const char *summary;		/* half a line, for the list of verbs */
	const char *description;	/* whole lines, for its --help */
	const struct verb_option *options;
	const struct verb_option *more_options;	/* that it shares with another verb */
	int usage_status;		/* if a bad command line is not to give STATUS_USAGE */
	int (*run)(const struct args *args);	/* returns the exit code */
};

void verb_register(const struct verb *verb);

/* Adds a verb to the tool, from any file that is linked in. */
#define REGISTER_VERB(verb)						\
	static void __attribute__((constructor)) register_##verb(void)	\
	{								\
		verb_register(&(verb));					\
	}

struct given_option {
	const struct verb_option *option;
	const char *value;
};

struct args {
	const struct verb *verb;
	const char **operands;		/* ends with NULL */
	unsigned int operand_count;
	struct given_option *given;
	unsigned int given_count;
};

/* Runs the verb that @words begin with. Returns the exit code. */
int verb_dispatch(const char *version, int count, char *const words[]);
/* Runs @verb on @words, the first of which is its name. Returns the exit code. */
int verb_run(const struct verb *verb, int count, char *const words[]);

/* The value given the @nth time (from 0), "" for a flag, or NULL. */
const char *option_nth(const struct args *args, const char *name, unsigned int nth);

static inline const char *option_text(const struct args *args, const char *name)
{
	return option_nth(args, name, 0);
}

static inline bool option_given(const struct args *args, const char *name)
{
	return option_text(args, name);
}

/* Refuses a command line with more than one of the options in @names, which ends with NULL. */
enum status __must_check options_exclusive(const struct args *args, const char *const names[]);

/* Keeps the closest of the words that suggest() is shown. @best stays NULL if none is close. */
struct suggestion {
	const char *typed;
	const char *best;
	unsigned int distance;
};

void suggest(struct suggestion *suggestion, const char *word);

/* Values: values.c. @name is the option's. A NULL @text leaves the result as it was. */

enum status __must_check parse_size(const char *name, const char *text, u64 *bytes);
/* Reads a size that is above 0, rounded up to whole sectors. */
enum status __must_check parse_sectors(const char *name, const char *text, sector_t *sectors);
enum status __must_check parse_number(const char *name, const char *text, u64 max, u64 *number);
enum status __must_check parse_percent(const char *name, const char *text, u64 *percent);
enum status __must_check parse_ratio(const char *name, const char *text, double *ratio);
enum status __must_check parse_codecs(const char *name, const char *text, struct codec_list *list);
/* The same, or "off" for an empty list. */
enum status __must_check parse_at_rest(const char *text, struct codec_list *list);

/* Without --force, refuses a size below 1 MiB that has no unit: it was hardly meant in bytes. */
enum status __must_check check_unit(const struct args *args, const char *name);

/* Sizes as text: text.c */

#define UNIT_LETTERS		"KMGTPE"
#define SIZE_TEXT_BYTES		16

const char *format_size(char text[SIZE_TEXT_BYTES], u64 bytes);

/* As "1.50 GiB". The text lasts to the end of the enclosing block. */
#define size_text(bytes)	format_size((char[SIZE_TEXT_BYTES]) {}, bytes)

/* 0 if @whole is. */
static inline double quotient(u64 part, u64 whole)
{
	return whole ? (double)part / whole : 0;
}

/* Text: text.c. Each of these prints one line, and adds its newline. */

void __printf(1, 2) say(const char *format, ...);
void __printf(2, 3) say_field(const char *name, const char *format, ...);
void __printf(1, 2) complain(const char *format, ...);	/* to stderr, after "lzwsetup: " */

#define fail(status, ...)	(complain(__VA_ARGS__), (status))

/* Ends the program if an allocation failed. */
void *need(void *allocated) __attribute__((returns_nonnull));

/* These three return strings to free(). */
char *__printf(1, 2) text_format(const char *format, ...);
/* Control characters and bytes that are not UTF-8 become \xNN. */
char *text_printable(const char *text);
/* Bytes that are not UTF-8 become U+FFFD. */
char *text_valid(const char *text);

/* table.c: prints @rows rows of @columns cells. Bit n of @right aligns column n to the right. */
void say_table(char *const cells[], size_t rows, unsigned int columns, unsigned int right);

/* JSON: json.c. A NULL @key appends to an array. */

struct json_object;

struct json_object *json_new(void);
struct json_object *json_add_object(struct json_object *parent, const char *key);
struct json_object *json_add_array(struct json_object *parent, const char *key);
void json_add_text(struct json_object *parent, const char *key, const char *text); /* or null */
void json_add_u64(struct json_object *parent, const char *key, u64 value);
void json_add_real(struct json_object *parent, const char *key, double value);
void json_add_bool(struct json_object *parent, const char *key, bool value);
/* Prints @root and frees it. */
void json_finish(struct json_object *root);

/* Long jobs: progress.c */

struct pollfd;

/* A bar on stderr, if that is a terminal. One at a time, driven by one thread. */
void progress_start(const char *title);
/* Counts bytes. A @total_bytes of 0 is unknown. Cheap enough to call for each block. */
void progress_update(u64 done_bytes, u64 total_bytes);
/* Wipes the bar until the next update. Messages do this themselves. */
void progress_hide(void);
void progress_end(void);

/* From now on SIGINT, SIGTERM and SIGHUP end the program only once the verb has returned. */
void defer_interrupts(void);
/* The signal that came, or 0. */
int interrupted(void);
/* For a verb that is meant to end by a signal: it then exits with its own status. */
void forget_interrupt(void);
/* As poll() on one file, but it misses no signal that comes just before. */
void poll_until_interrupted(struct pollfd *file, int milliseconds);

#endif
