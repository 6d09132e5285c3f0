/* SPDX-License-Identifier: GPL-2.0 */
/* Stacks, and switching between them. */
#ifndef SIM_FIBER_H
#define SIM_FIBER_H

#include <linux/types.h>

#if !defined(__x86_64__) || defined(__ILP32__)
#define SIM_UCONTEXT
#endif

#ifdef SIM_UCONTEXT
#include <ucontext.h>
#endif

/* All zeros stands for the stack that the program started on. */
struct fiber {
	const void *stack;
	size_t stack_bytes;
	void (*entry)(void);
#ifdef SIM_UCONTEXT
	ucontext_t context;
#else
	void *sp;
#endif
};

/* Forgets what the fiber was doing. The next switch to it calls @entry, which must not return. */
void fiber_reset(struct fiber *fiber, void (*entry)(void));
void fiber_switch(struct fiber *from, struct fiber *to);

#endif
