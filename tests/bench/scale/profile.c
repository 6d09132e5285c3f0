// SPDX-License-Identifier: GPL-2.0
/* The program is linked at a fixed address, so addr2line takes its addresses as they are. */
#include <execinfo.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <linux/kernel.h>

#include "profile.h"

#define PRINTED_STACKS	12
#define LEAST_PERCENT	1

void stack_take(struct stack *stack)
{
	*stack = (struct stack){ };
	backtrace(stack->frames, PROFILE_FRAMES);
}

void stack_print(const struct stack *stack)
{
	char command[64 + 20 * PROFILE_FRAMES], function[256], file[PATH_MAX];
	int length = scnprintf(command, sizeof(command), "addr2line -fie /proc/%d/exe", getpid());
	const char *separator = "";
	FILE *names;

	/* A return address may already belong to the next line. */
	for (int i = 0; i < PROFILE_FRAMES && stack->frames[i]; i++)
		length += scnprintf(command + length, sizeof(command) - length, " %p",
				    (char *)stack->frames[i] - 1);
	names = stack->frames[0] ? popen(command, "r") : NULL;
	while (names && fgets(function, sizeof(function), names) &&
	       fgets(file, sizeof(file), names)) {
		if (strstr(file, "driver/store/")) {
			printf("%s%.*s", separator, (int)strcspn(function, "\n"), function);
			separator = " < ";
		}
	}
	if (names)
		pclose(names);
	puts(*separator ? "" : "(outside the store)");
}

void profile_add(struct profile *profile, u64 weight)
{
	struct sample *sample = profile->samples;
	struct stack stack;

	stack_take(&stack);
	while (sample < profile->samples + profile->count &&
	       memcmp(&sample->stack, &stack, sizeof(stack)))
		sample++;
	if (sample == profile->samples + PROFILE_STACKS)
		return;
	if (sample == profile->samples + profile->count)
		profile->samples[profile->count++] = (struct sample){ .stack = stack };
	sample->weight += weight;
}

static int heaviest_first(const void *a, const void *b)
{
	const struct sample *first = a, *second = b;

	return (first->weight < second->weight) - (first->weight > second->weight);
}

void profile_print(struct profile *profile, u64 total)
{
	qsort(profile->samples, profile->count, sizeof(profile->samples[0]), heaviest_first);
	for (unsigned int i = 0; i < min(profile->count, PRINTED_STACKS); i++) {
		double percent = 100.0 * profile->samples[i].weight / total;

		if (percent < LEAST_PERCENT)
			break;
		printf("    %5.1f%% ", percent);
		stack_print(&profile->samples[i].stack);
	}
}
