/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The native test harness. A test is a function named for the promise that it
 * checks; main() calls RUN() on each and returns test_status(). The output is
 * TAP, which tests/run.sh counts.
 */
#ifndef DM_LZW_TEST_H
#define DM_LZW_TEST_H

#include <linux/types.h>

/* A failed check ends its test, also from inside a helper function. */
#define CHECK(cond)	((cond) ? (void)0 : test_fail(__FILE__, __LINE__, "%s", #cond))
#define CHECK_EQ(got, want)	test_equal(__FILE__, __LINE__, #got, got, want)
#define RUN(test)	test_run(#test, test)

__noreturn __printf(3, 4) void test_fail(const char *file, int line, const char *fmt, ...);
__noreturn void test_skip(const char *why);
void test_equal(const char *file, int line, const char *what, s64 got, s64 want);

/* Runs the test, unless $TEST_FILTER is set and is no part of its name. */
void test_run(const char *name, void (*test)(void));
int test_status(void);

/* SplitMix64: the same numbers from a seed on every machine. */
static inline u64 test_random(u64 *state)
{
	u64 z = *state += 0x9e3779b97f4a7c15ULL;

	z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9ULL;
	z = (z ^ z >> 27) * 0x94d049bb133111ebULL;
	return z ^ z >> 31;
}

#endif
