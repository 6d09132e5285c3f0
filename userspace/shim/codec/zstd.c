// SPDX-License-Identifier: GPL-2.0
/* The one zstd call of the kernel's that libzstd has no counterpart to. */
#include <linux/kernel.h>
#include <linux/zstd.h>

size_t zstd_compress_cctx(zstd_cctx *cctx, void *dst, size_t dst_bytes,
			  const void *src, size_t src_bytes, const zstd_parameters *params)
{
	const struct {
		ZSTD_cParameter name;
		int value;
	} settings[] = {
		{ ZSTD_c_strategy, params->cParams.strategy },
		{ ZSTD_c_windowLog, params->cParams.windowLog },
		{ ZSTD_c_chainLog, params->cParams.chainLog },
		{ ZSTD_c_hashLog, params->cParams.hashLog },
		{ ZSTD_c_searchLog, params->cParams.searchLog },
		{ ZSTD_c_minMatch, params->cParams.minMatch },
		{ ZSTD_c_targetLength, params->cParams.targetLength },
		{ ZSTD_c_contentSizeFlag, params->fParams.contentSizeFlag },
		{ ZSTD_c_checksumFlag, params->fParams.checksumFlag },
	};
	size_t ret = ZSTD_CCtx_reset(cctx, ZSTD_reset_session_and_parameters);
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(settings) && !ZSTD_isError(ret); i++)
		ret = ZSTD_CCtx_setParameter(cctx, settings[i].name, settings[i].value);
	if (ZSTD_isError(ret))
		return ret;
	return ZSTD_compress2(cctx, dst, dst_bytes, src, src_bytes);
}
