/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_UNALIGNED_H
#define SHIM_LINUX_UNALIGNED_H

#include <linux/kernel.h>

static inline u16 get_unaligned_le16(const void *p)
{
	__le16 v;

	__builtin_memcpy(&v, p, sizeof(v));
	return le16_to_cpu(v);
}

static inline void put_unaligned_le16(u16 value, void *p)
{
	__le16 v = cpu_to_le16(value);

	__builtin_memcpy(p, &v, sizeof(v));
}

static inline u32 get_unaligned_le32(const void *p)
{
	__le32 v;

	__builtin_memcpy(&v, p, sizeof(v));
	return le32_to_cpu(v);
}

static inline void put_unaligned_le32(u32 value, void *p)
{
	__le32 v = cpu_to_le32(value);

	__builtin_memcpy(p, &v, sizeof(v));
}

static inline u64 get_unaligned_le64(const void *p)
{
	__le64 v;

	__builtin_memcpy(&v, p, sizeof(v));
	return le64_to_cpu(v);
}

static inline void put_unaligned_le64(u64 value, void *p)
{
	__le64 v = cpu_to_le64(value);

	__builtin_memcpy(p, &v, sizeof(v));
}

#endif
