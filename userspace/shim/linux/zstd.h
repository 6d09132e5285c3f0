/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel's zstd calls, over libzstd. Static contexts are in the part of
 * its API that carries no promise of stability, so sizes come from the library
 * at run time, never from its header.
 */
#ifndef SHIM_LINUX_ZSTD_H
#define SHIM_LINUX_ZSTD_H

#define ZSTD_STATIC_LINKING_ONLY
#include <zstd.h>

#define zstd_cctx			ZSTD_CCtx
#define zstd_dctx			ZSTD_DCtx
#define zstd_parameters			ZSTD_parameters
#define zstd_frame_header		ZSTD_frameHeader

#define zstd_is_error			ZSTD_isError
#define zstd_get_params(level, bytes)	ZSTD_getParams(level, bytes, 0)
#define zstd_cctx_workspace_bound(p)	ZSTD_estimateCCtxSize_usingCParams(*(p))
#define zstd_init_cctx			ZSTD_initStaticCCtx
#define zstd_dctx_workspace_bound	ZSTD_estimateDCtxSize
#define zstd_init_dctx			ZSTD_initStaticDCtx
#define zstd_decompress_dctx		ZSTD_decompressDCtx
#define zstd_get_frame_header		ZSTD_getFrameHeader
#define zstd_find_frame_compressed_size	ZSTD_findFrameCompressedSize

size_t zstd_compress_cctx(zstd_cctx *cctx, void *dst, size_t dst_bytes,
			  const void *src, size_t src_bytes, const zstd_parameters *params);

#endif
