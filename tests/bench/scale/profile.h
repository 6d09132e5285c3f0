/* SPDX-License-Identifier: GPL-2.0 */
/* Stacks with weights, printed by the names of the store's functions. It needs addr2line. */
#ifndef SCALE_PROFILE_H
#define SCALE_PROFILE_H

#include <linux/types.h>

#define PROFILE_STACKS	1024
#define PROFILE_FRAMES	24

struct stack {
	void *frames[PROFILE_FRAMES];
};

struct profile {
	unsigned int count;
	struct sample {
		struct stack stack;
		u64 weight;
	} samples[PROFILE_STACKS];
};

void stack_take(struct stack *stack);
void stack_print(const struct stack *stack);

/* Adds the caller's stack. */
void profile_add(struct profile *profile, u64 weight);
/* Prints the heaviest stacks, as shares of @total. */
void profile_print(struct profile *profile, u64 total);

#endif
