/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's LZ4 calls, over liblz4. */
#ifndef SHIM_LINUX_LZ4_H
#define SHIM_LINUX_LZ4_H

#include <lz4.h>

#define LZ4_MEM_COMPRESS	((size_t)LZ4_sizeofState())

/* The kernel's takes the state as a fifth argument. */
#define LZ4_compress_default(src, dst, src_bytes, dst_bytes, state) \
	LZ4_compress_fast_extState(state, src, dst, src_bytes, dst_bytes, 1)

#endif
