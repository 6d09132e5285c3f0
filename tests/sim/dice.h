/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The simulator's only source of chance. Never roll twice in one expression
 * whose order C leaves open, or a seed means different things to two compilers.
 */
#ifndef SIM_DICE_H
#define SIM_DICE_H

#include <linux/kernel.h>

#include "tests/unit/test.h"

extern u64 dice_state;

static inline u64 roll(void)
{
	return test_random(&dice_state);
}

static inline u64 scramble(u64 value)
{
	return test_random(&value);
}

static inline u64 below(u64 limit)
{
	return limit >> 32 ? roll() % limit : (roll() >> 32) * limit >> 32;
}

static inline u64 between(u64 first, u64 last)
{
	return first + below(last - first + 1);
}

/* Never, for 0. */
static inline bool one_in(u32 n)
{
	return n && !below(n);
}

/* From 1 to @last, with each power of two about as likely as the next. */
static inline u64 skewed(u64 last)
{
	u64 first = 1ULL << below(64 - __builtin_clzll(last));

	return between(first, min(last, 2 * first - 1));
}

#define PICK(...) ({						\
	static const u32 choices_[] = { __VA_ARGS__ };		\
	choices_[below(ARRAY_SIZE(choices_))];			\
})

#endif
