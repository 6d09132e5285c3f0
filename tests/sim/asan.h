/* SPDX-License-Identifier: GPL-2.0 */
/* ASan's interface, which does nothing in a build without it. */
#ifndef SIM_ASAN_H
#define SIM_ASAN_H

#ifdef __has_feature
#if __has_feature(address_sanitizer)
#define SIM_ASAN
#endif
#elif defined(__SANITIZE_ADDRESS__)
#define SIM_ASAN
#endif

#ifdef SIM_ASAN
#include <sanitizer/asan_interface.h>

#define asan_forbid(p, bytes)		__asan_poison_memory_region(p, bytes)
#define asan_allow(p, bytes)		__asan_unpoison_memory_region(p, bytes)
#define asan_leave(save, stack, bytes)	__sanitizer_start_switch_fiber(save, stack, bytes)
#define asan_arrive(save, stack, bytes)	__sanitizer_finish_switch_fiber(save, stack, bytes)
#define asan_print_stack()		__sanitizer_print_stack_trace()
#else
#define asan_forbid(p, bytes)		((void)(p), (void)(bytes))
#define asan_allow(p, bytes)		((void)(p), (void)(bytes))
#define asan_leave(save, stack, bytes)	((void)(save), (void)(stack), (void)(bytes))
#define asan_arrive(save, stack, bytes)	((void)(save), (void)(stack), (void)(bytes))
#define asan_print_stack()		((void)0)
#endif

#endif
