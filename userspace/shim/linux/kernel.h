/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_KERNEL_H
#define SHIM_LINUX_KERNEL_H

#include_next <linux/kernel.h>
#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <linux/types.h>

#define U8_MAX			UINT8_MAX
#define U16_MAX			UINT16_MAX
#define U32_MAX			UINT32_MAX
#define U64_MAX			(~0ULL)
#define S64_MAX			((s64)(U64_MAX >> 1))

#define ARRAY_SIZE(a)		(sizeof(a) / sizeof((a)[0]))
#define container_of(p, type, member) ((type *)((char *)(p) - offsetof(type, member)))

#undef static_assert
#define static_assert(cond, ...) _Static_assert(cond, #cond)

/* What the kernel would warn about stops a user program. */
#define WARN_ON_ONCE(cond)	({ bool warn_ = (cond); assert(!warn_); warn_; })

#define DIV_ROUND_UP(n, d)	(((n) + (d) - 1) / (d))
#define round_down(x, a)	((x) & ~((typeof(x))(a) - 1))
#define round_up(x, a)		round_down((x) + ((typeof(x))(a) - 1), a)
#define ALIGN(x, a)		round_up(x, a)
#define IS_ALIGNED(x, a)	(((x) & ((typeof(x))(a) - 1)) == 0)

#define shim_paste_(a, b)	a##b
#define shim_paste(a, b)	shim_paste_(a, b)
#define shim_unique		shim_paste(unique_, __COUNTER__)
#define shim_min(a, b, x, y)	({ __auto_type x = (a); __auto_type y = (b); x < y ? x : y; })
#define shim_max(a, b, x, y)	({ __auto_type x = (a); __auto_type y = (b); x > y ? x : y; })
#define min(a, b)		shim_min(a, b, shim_unique, shim_unique)
#define max(a, b)		shim_max(a, b, shim_unique, shim_unique)
#define min3(a, b, c)		min(min(a, b), c)
#define min_t(type, a, b)	min((type)(a), (type)(b))
#define max_t(type, a, b)	max((type)(a), (type)(b))
#define clamp(v, lo, hi)	min(max(v, lo), hi)
#define clamp_t(type, v, lo, hi) clamp((type)(v), (type)(lo), (type)(hi))
#define swap(a, b)		do { typeof(a) swap_ = (a); (a) = (b); (b) = swap_; } while (0)

#define cpu_to_le16(x)		((__force __le16)htole16(x))
#define cpu_to_le32(x)		((__force __le32)htole32(x))
#define cpu_to_le64(x)		((__force __le64)htole64(x))
#define le16_to_cpu(x)		((u16)le16toh((__force u16)(x)))
#define le32_to_cpu(x)		((u32)le32toh((__force u32)(x)))
#define le64_to_cpu(x)		((u64)le64toh((__force u64)(x)))

/* Returns the length written, which snprintf() does not. */
static inline __printf(3, 4) int scnprintf(char *buf, size_t size, const char *fmt, ...)
{
	va_list args;
	int len;

	if (!size)
		return 0;
	va_start(args, fmt);
	len = vsnprintf(buf, size, fmt, args);
	va_end(args);
	return min_t(size_t, len, size - 1);
}

#endif
