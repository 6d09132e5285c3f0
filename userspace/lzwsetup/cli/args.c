// SPDX-License-Identifier: GPL-2.0
/*
 * A verb's command line and its --help, both from the verb's one description.
 *
 * getopt_long() takes abbreviations, but each option added later could break the
 * scripts that use one. So here they only earn a suggestion.
 */
#include <ctype.h>
#include <getopt.h>

#include "userspace/lzwsetup/cli/cli.h"

#define MAX_WORD_BYTES	32
#define MAX_OPTIONS	32
/* What getopt_long() returns for an operand, and for the first option of a verb. */
#define CODE_OPERAND	1
#define CODE_FIRST	256

#define for_each_option(option, verb) \
	for (unsigned int nth_ = 0; ((option) = option_at(verb, nth_)); nth_++)

static const struct verb_option *option_at(const struct verb *verb, unsigned int nth)
{
	const struct verb_option *const tables[] = { verb->options, verb->more_options };

	for (unsigned int i = 0; i < ARRAY_SIZE(tables); i++)
		for (const struct verb_option *option = tables[i]; option && option->name; option++)
			if (!nth--)
				return option;
	return NULL;
}

/* The insertions, deletions, changes and swaps that turn @a into @b. */
static unsigned int edit_distance(const char *a, size_t a_len, const char *b, size_t b_len)
{
	unsigned int cost[MAX_WORD_BYTES + 1][MAX_WORD_BYTES + 1] = {};

	for (size_t i = 0; i <= a_len; i++) {
		for (size_t j = 0; j <= b_len; j++) {
			if (!i || !j) {
				cost[i][j] = i + j;
				continue;
			}
			cost[i][j] = min3(cost[i - 1][j] + 1, cost[i][j - 1] + 1,
					  cost[i - 1][j - 1] + (tolower((u8)a[i - 1]) != b[j - 1]));
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				cost[i][j] = min(cost[i][j], cost[i - 2][j - 2] + 1);
		}
	}
	return cost[a_len][b_len];
}

void suggest(struct suggestion *suggestion, const char *word)
{
	const char *typed = suggestion->typed;
	size_t typed_len = strlen(typed), word_len = strlen(word);
	unsigned int distance;

	if (!typed_len || typed_len > MAX_WORD_BYTES || word_len > MAX_WORD_BYTES)
		return;

	distance = edit_distance(typed, typed_len, word, word_len);
	if (!strncmp(word, typed, typed_len))
		distance = min(distance, 2U);
	else if (typed_len > 3 && strstr(word, typed))
		distance = min(distance, 3U);
	else if (distance > (typed_len > 4 ? 2 : 1))
		return;

	if (!suggestion->best || distance < suggestion->distance ||
	    (distance == suggestion->distance && word_len < strlen(suggestion->best))) {
		suggestion->best = word;
		suggestion->distance = distance;
	}
}

static void print_help(const struct verb *verb)
{
	const struct verb_option *option;

	printf("Usage: lzwsetup %s%s%s%s\n\n%s\nOptions:\n", verb->name, verb->operands ? " " : "",
	       verb->operands ?: "", verb->options ? " [OPTION]..." : "", verb->description);
	for_each_option(option, verb)
		printf("  --%s %-*s %s\n", option->name, 24 - (int)strlen(option->name),
		       option->value ?: "", option->help);
	printf("  --%-25s %s\n", "help", "print this text");
}

static const struct verb_option *find_option(const struct verb *verb, const char *name)
{
	const struct verb_option *option;

	for_each_option(option, verb)
		if (!strcmp(option->name, name))
			return option;
	return NULL;
}

const char *option_nth(const struct args *args, const char *name, unsigned int nth)
{
	const struct verb_option *option = find_option(args->verb, name);

	assert(option);
	for (unsigned int i = 0; i < args->given_count; i++)
		if (args->given[i].option == option && !nth--)
			return args->given[i].value;
	return NULL;
}

enum status options_exclusive(const struct args *args, const char *const names[])
{
	const char *first = NULL;

	for (; *names; names++) {
		if (!option_given(args, *names))
			continue;
		if (first)
			return fail(STATUS_USAGE, "--%s and --%s do not go together; choose one",
				    first, *names);
		first = *names;
	}
	return STATUS_OK;
}

static enum status refuse_option(const struct verb *verb, const char *typed)
{
	char *word = need(strndup(typed, strcspn(typed, "=")));
	struct suggestion suggestion = { .typed = word + strspn(word, "-") };
	const struct verb_option *option;

	for_each_option(option, verb)
		suggest(&suggestion, option->name);
	suggest(&suggestion, "help");

	if (suggestion.best)
		complain("%s has no option '%s'; did you mean '--%s'?", verb->name, word, suggestion.best);
	else
		complain("%s has no option '%s'; see 'lzwsetup %s --help'", verb->name, word, verb->name);
	free(word);
	return STATUS_USAGE;
}

static char letter_of(const struct verb_option *option)
{
	return strncmp(option->help, "(-", 2) ? '\0' : option->help[2];
}

/* The option that getopt_long() means by @code, unless @word only abbreviates it. */
static const struct verb_option *option_of(const struct verb *verb, int code, const char *word)
{
	const struct verb_option *option;

	if (code >= CODE_FIRST) {
		option = option_at(verb, code - CODE_FIRST);
		return option && strcspn(word + 2, "=") == strlen(option->name) ? option : NULL;
	}
	for_each_option(option, verb)
		if (code && letter_of(option) == code)
			return option;
	return NULL;
}

/* Takes the @code that getopt_long() has returned for @word. */
static enum status take_option(struct args *args, int code, const char *word)
{
	const struct verb_option *option = option_of(args->verb, code == '?' || code == ':' ? optopt : code,
						     word);
	bool takes_next_word = optarg && !(optarg > word && optarg <= word + strlen(word));

	if (!option)
		return refuse_option(args->verb, word);
	if (code == '?')
		return fail(STATUS_USAGE, "--%s takes no value", option->name);
	if (code == ':' || (takes_next_word && !strncmp(optarg, "--", 2)))
		return fail(STATUS_USAGE, "--%s needs a value: --%s %s",
			    option->name, option->name, option->value);
	if (!(option->value && strstr(option->value, "...")) && option_given(args, option->name))
		return option->value ? fail(STATUS_USAGE, "--%s is given twice; give it once", option->name) :
				       STATUS_OK;
	args->given[args->given_count++] = (struct given_option){ option, optarg ?: "" };
	return STATUS_OK;
}

static enum status check_operands(const struct args *args)
{
	const struct verb *verb = args->verb;
	const char *word = verb->operands ?: "";
	unsigned int wanted = 0;

	for (; *word; word += strspn(word, " ")) {
		int len = strcspn(word, " ");

		if (wanted++ >= args->operand_count && *word != '[')
			return fail(STATUS_USAGE, "%.*s is missing; the form is 'lzwsetup %s %s'",
				    (int)strcspn(word, " ."), word, verb->name, verb->operands);
		if (memmem(word, len, "...", 3))
			return STATUS_OK;
		word += len;
	}
	if (args->operand_count > wanted)
		return fail(STATUS_USAGE, "'%s' is one word too many; see 'lzwsetup %s --help'",
			    args->operands[wanted], verb->name);
	return STATUS_OK;
}

/* @words begins with the verb. */
static enum status parse(struct args *args, int count, char *const words[])
{
	struct option table[MAX_OPTIONS + 1] = { };
	/* Operands stay in their order, and the messages are ours. */
	char letters[2 * MAX_OPTIONS + 3] = "-:", *end = letters + 2;
	const struct verb_option *option;
	int code, at = 1, nth = 0;

	for_each_option(option, args->verb) {
		assert(nth < MAX_OPTIONS);
		table[nth] = (struct option){ option->name, !!option->value, NULL, CODE_FIRST + nth };
		nth++;
		if (letter_of(option))
			end += sprintf(end, option->value ? "%c:" : "%c", letter_of(option));
	}

	for (optind = 0; (code = getopt_long(count, words, letters, table, NULL)) >= 0; at = optind) {
		if (code == CODE_OPERAND)
			args->operands[args->operand_count++] = optarg;
		else if (take_option(args, code, words[at]))
			return STATUS_USAGE;
	}
	while (optind < count)
		args->operands[args->operand_count++] = words[optind++];
	return check_operands(args);
}

static bool wants_help(int count, char *const words[])
{
	for (int at = 1; at < count && strcmp(words[at], "--"); at++)
		if (!strcmp(words[at], "--help") || !strcmp(words[at], "-h"))
			return true;
	return false;
}

int verb_run(const struct verb *verb, int count, char *const words[])
{
	struct args args = { .verb = verb };
	int status;

	if (wants_help(count, words)) {
		print_help(verb);
		return STATUS_OK;
	}

	args.operands = need(calloc(count + 1, sizeof(*args.operands)));
	args.given = need(calloc(count + MAX_OPTIONS, sizeof(*args.given)));
	if (parse(&args, count, words))
		status = verb->usage_status ?: STATUS_USAGE;
	else
		status = verb->run(&args);
	free(args.given);
	free(args.operands);
	return status;
}
