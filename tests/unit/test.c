// SPDX-License-Identifier: GPL-2.0
/* The native test harness. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "test.h"

static jmp_buf test_end;
static const char *test_name;
static int failures;

void test_fail(const char *file, int line, const char *fmt, ...)
{
	va_list args;

	printf("not ok - %s\n# %s:%d: ", test_name, file, line);
	va_start(args, fmt);
	vprintf(fmt, args);
	va_end(args);
	putchar('\n');
	failures++;
	longjmp(test_end, 1);
}

void test_skip(const char *why)
{
	printf("ok - %s # SKIP %s\n", test_name, why);
	longjmp(test_end, 1);
}

void test_equal(const char *file, int line, const char *what, s64 got, s64 want)
{
	if (got != want)
		test_fail(file, line, "%s is %lld, not %lld", what, got, want);
}

void test_run(const char *name, void (*test)(void))
{
	const char *filter = getenv("TEST_FILTER");

	if (filter && !strstr(name, filter))
		return;
	test_name = name;
	if (!setjmp(test_end)) {
		test();
		printf("ok - %s\n", name);
	}
	fflush(stdout);
}

int test_status(void)
{
	return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
