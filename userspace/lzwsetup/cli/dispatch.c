// SPDX-License-Identifier: GPL-2.0
/* The list of verbs: finds the one that was typed, or suggests one. */
#include "userspace/lzwsetup/cli/cli.h"

#define MAX_VERBS	48

static const struct verb *verbs[MAX_VERBS];	/* sorted by name */
static unsigned int verb_count;

static const char *const group_titles[GROUP_COUNT] = {
	[GROUP_MAKE]	= "Make a volume",
	[GROUP_USE]	= "Use it",
	[GROUP_CHANGE]	= "Change it",
	[GROUP_CHECK]	= "Check it",
	[GROUP_DATA]	= "Move data without the module",
	[GROUP_SYSTEM]	= "For the system's services",
};

/* What cryptsetup, LVM and dmsetup call the same things. */
static const struct {
	const char *foreign;
	const char *own;
} synonyms[] = {
	{ "create", "format" }, { "mkfs", "format" }, { "start", "open" }, { "activate", "open" },
	{ "remove", "close" }, { "stop", "close" }, { "deactivate", "close" }, { "ls", "list" },
	{ "dump", "inspect" }, { "info", "status" }, { "stats", "status" }, { "wipe", "erase" },
	{ "grow", "resize" }, { "extend", "resize" }, { "shrink", "resize" }, { "fsck", "check" },
	{ "rename", "set" },
};

void verb_register(const struct verb *verb)
{
	unsigned int i;

	assert(verb_count < MAX_VERBS);
	for (i = verb_count++; i && strcmp(verbs[i - 1]->name, verb->name) > 0; i--)
		verbs[i] = verbs[i - 1];
	verbs[i] = verb;
}

static void print_help(FILE *out)
{
	fputs("Usage: lzwsetup VERB [OPERAND]... [OPTION]...\n"
	      "Makes and manages dm-lzw volumes: disks that compress what is written to them.\n",
	      out);

	for (unsigned int group = 0; group < GROUP_COUNT; group++) {
		bool titled = false;

		for (unsigned int i = 0; i < verb_count; i++) {
			const struct verb *verb = verbs[i];

			if (verb->group != group)
				continue;
			if (!titled)
				fprintf(out, "\n%s:\n", group_titles[group]);
			titled = true;
			fprintf(out, "  %s %-*s %s\n", verb->name, 19 - (int)strlen(verb->name),
				verb->operands ?: "", verb->summary);
		}
	}

	fputs("\n"
	      "DEV is a disk, an image file, UUID=... or LABEL=...; NAME is an open volume.\n"
	      "A SIZE is bytes, or as in 6k, 6KiB, 1.5T (powers of 1024) and 2GB (of 1000).\n"
	      "\n"
	      "Exit codes: 0 done, 1 failed, 2 bad command line, 3 damage found, 4 no such\n"
	      "volume, 5 in use. check and repair exit as fsck does.\n"
	      "\n"
	      "See also 'lzwsetup VERB --help', 'lzwsetup --version' and lzwsetup(8).\n", out);
}

static const struct verb *find_verb(const char *name)
{
	struct suggestion suggestion = { .typed = name + strspn(name, "-") };

	for (unsigned int i = 0; i < verb_count; i++) {
		if (!strcmp(verbs[i]->name, name))
			return verbs[i];
		suggest(&suggestion, verbs[i]->name);
	}
	suggest(&suggestion, "help");
	suggest(&suggestion, "version");
	for (unsigned int i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (!strcmp(synonyms[i].foreign, name))
			suggestion.best = synonyms[i].own;

	if (suggestion.best)
		complain("unknown verb '%s'; did you mean '%s'?", name, suggestion.best);
	else if (name[0] == '-')
		complain("the verb goes before '%s'; see 'lzwsetup --help'", name);
	else
		complain("unknown verb '%s'; see 'lzwsetup --help'", name);
	return NULL;
}

int verb_dispatch(const char *version, int count, char *const words[])
{
	static char *const help[] = { "help", "--help" };
	const struct verb *verb;

	if (count < 1) {
		print_help(stderr);
		return STATUS_USAGE;
	}
	if (!strcmp(words[0], "--version") || !strcmp(words[0], "-V") ||
	    !strcmp(words[0], "version")) {
		say("lzwsetup %s", version);
		return STATUS_OK;
	}
	if (!strcmp(words[0], "--help") || !strcmp(words[0], "-h") || !strcmp(words[0], "help")) {
		if (count == 1) {
			print_help(stdout);
			return STATUS_OK;
		}
		verb = find_verb(words[1]);
		return verb ? verb_run(verb, 2, help) : STATUS_USAGE;
	}
	verb = find_verb(words[0]);
	return verb ? verb_run(verb, count, words) : STATUS_USAGE;
}
