// SPDX-License-Identifier: GPL-2.0
/*
 * With $GUARD_OFF and $GUARD_TEST, runs that test without that guard. Otherwise
 * runs all tests, and prints which guards fire in each and how long it took.
 */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "tests/mutants/switch.h"

#define MAX_GUARDS	4096

static const char *running;
static long off = -1;
static bool fired[MAX_GUARDS];

long guard_switch(unsigned int number, long value)
{
	if (number >= MAX_GUARDS)
		abort();
	if (value && off < 0 && !fired[number]) {
		fired[number] = true;
		printf("# guard %u fires in %s\n", number, running);
	}
	return number == off ? 0 : value;
}

void __wrap_test_run(const char *name, void (*test)(void))
{
	const char *only = getenv("GUARD_TEST"), *number = getenv("GUARD_OFF");
	clock_t began = clock();

	if (only && strcmp(name, only))
		return;
	if (number)
		off = strtol(number, NULL, 10);
	running = name;
	memset(fired, 0, sizeof(fired));
	__real_test_run(name, test);
	printf("# %s took %ld\n", name, (long)(clock() - began));
}
