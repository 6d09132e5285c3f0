// SPDX-License-Identifier: GPL-2.0
/*
 * Switches stacks, and tells ASan. swapcontext() makes a system call each
 * time, so x86-64 has a switch of its own.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <linux/sizes.h>

#include "asan.h"
#include "fiber.h"

#define STACK_BYTES	SZ_256K
#define GUARD_BYTES	SZ_64K

static struct fiber *leaving, *arriving;

#ifdef SIM_ASAN
/* A fiber that dies in a power cut would leak its fake stack. An abort can name the seed. */
const char *__asan_default_options(void)
{
	return "detect_stack_use_after_return=0:abort_on_error=1";
}

const char *__ubsan_default_options(void);

const char *__ubsan_default_options(void)
{
	return "print_stacktrace=1:abort_on_error=1";
}
#endif

static void arrive(void)
{
	asan_arrive(NULL, &leaving->stack, &leaving->stack_bytes);
}

static void begin(void)
{
	arrive();
	arriving->entry();
	abort();
}

#ifdef SIM_UCONTEXT

static void prepare(struct fiber *fiber)
{
	asan_allow(fiber->stack, STACK_BYTES);
	getcontext(&fiber->context);
	fiber->context.uc_stack.ss_sp = (void *)fiber->stack;
	fiber->context.uc_stack.ss_size = STACK_BYTES;
	makecontext(&fiber->context, begin, 0);
}

static void jump(struct fiber *from, struct fiber *to)
{
	swapcontext(&from->context, &to->context);
}

#else

#define SAVED_REGISTERS	6

__attribute__((__naked__, __no_sanitize_address__))
static noinline void swap_stacks(void **save, void *load)
{
	__asm__("push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
		"mov %rsp, (%rdi); mov %rsi, %rsp\n"
		"pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");
}

static void prepare(struct fiber *fiber)
{
	void **top = (void **)((char *)fiber->stack + STACK_BYTES);

	if (fiber->sp)
		asan_allow(fiber->sp, (char *)top - (char *)fiber->sp);
	/* As if swap_stacks() were to return to begin(), and that to nowhere. */
	fiber->sp = top - 2 - SAVED_REGISTERS;
	memset(fiber->sp, 0, (2 + SAVED_REGISTERS) * sizeof(*top));
	top[-2] = begin;
}

static void jump(struct fiber *from, struct fiber *to)
{
	void (*call)(void **save, void *load) = swap_stacks;

	/* The compiler must not think that it knows which registers survive. */
	__asm__("" : "+r"(call));
	call(&from->sp, to->sp);
}

#endif

void fiber_reset(struct fiber *fiber, void (*entry)(void))
{
	if (!fiber->stack) {
		char *map = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_READ | PROT_WRITE,
				 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		if (map == MAP_FAILED || mprotect(map, GUARD_BYTES, PROT_NONE))
			abort();
		fiber->stack = map + GUARD_BYTES;
		fiber->stack_bytes = STACK_BYTES;
	}
	fiber->entry = entry;
	prepare(fiber);
}

void fiber_switch(struct fiber *from, struct fiber *to)
{
	void *fake_stack;

	leaving = from;
	arriving = to;
	asan_leave(&fake_stack, to->stack, to->stack_bytes);
	jump(from, to);
	arrive();
}
