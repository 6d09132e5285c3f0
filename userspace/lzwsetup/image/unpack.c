// SPDX-License-Identifier: GPL-2.0
/*
 * With each codec's own library: libarchive does not verify gzip's checksum. A file
 * may be several streams in a row, as parallel compressors make them.
 */
#include <linux/sizes.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>

#include "userspace/lzwsetup/image/unpack.h"

#define GZIP_WINDOW_BITS	(MAX_WBITS + 16)
#define ZSTD_LONG_WINDOW_BITS	(sizeof(size_t) > 4 ? 31 : 30)

struct span {
	u8 *at;
	size_t left;
};

struct unpacker {
	enum image_format format;
	unpack_input_fn *input;
	void *context;
	z_stream gzip;
	lzma_stream xz;
	ZSTD_DCtx *zstd;

	struct span in;
	bool input_ended;
	bool stream_ended;	/* and no other has begun */
	u8 buffer[SZ_256K];
};

static void leave(struct span *span, size_t left)
{
	span->at += span->left - left;
	span->left = left;
}

/* Each of these goes as far as it can, and returns NULL or what is wrong. */

static const char *step_gzip(struct unpacker *u, struct span *out)
{
	z_stream *stream = &u->gzip;
	int result;

	/* Tapes and dd pad with zeros, which gzip passes over too. */
	while (u->stream_ended && u->in.left && !*u->in.at)
		leave(&u->in, u->in.left - 1);
	if (u->stream_ended && !u->in.left)
		return NULL;
	if (u->stream_ended)
		inflateReset(stream);

	stream->next_in = u->in.at;
	stream->avail_in = u->in.left;
	stream->next_out = out->at;
	stream->avail_out = out->left;
	result = inflate(stream, Z_NO_FLUSH);
	leave(&u->in, stream->avail_in);
	leave(out, stream->avail_out);
	u->stream_ended = result == Z_STREAM_END;
	if (result == Z_OK || result == Z_STREAM_END || result == Z_BUF_ERROR)
		return NULL;
	return stream->msg ?: zError(result);
}

static const char *step_xz(struct unpacker *u, struct span *out)
{
	lzma_stream *stream = &u->xz;
	lzma_ret result;

	stream->next_in = u->in.at;
	stream->avail_in = u->in.left;
	stream->next_out = out->at;
	stream->avail_out = out->left;
	result = lzma_code(stream, u->input_ended ? LZMA_FINISH : LZMA_RUN);
	leave(&u->in, stream->avail_in);
	leave(out, stream->avail_out);
	u->stream_ended = result == LZMA_STREAM_END;
	if (result == LZMA_OK || result == LZMA_STREAM_END || result == LZMA_BUF_ERROR)
		return NULL;
	return result == LZMA_MEM_ERROR ? "out of memory" :
	       result == LZMA_OPTIONS_ERROR ? "it uses an unknown filter" : "its data is corrupt";
}

static const char *step_zstd(struct unpacker *u, struct span *out)
{
	ZSTD_outBuffer to = { out->at, out->left, 0 };
	ZSTD_inBuffer from = { u->in.at, u->in.left, 0 };
	size_t result = ZSTD_decompressStream(u->zstd, &to, &from);

	leave(&u->in, from.size - from.pos);
	leave(out, to.size - to.pos);
	u->stream_ended = !result;
	return ZSTD_isError(result) ? ZSTD_getErrorName(result) : NULL;
}

ssize_t unpack_read(struct unpacker *u, void *data, u32 bytes, const char **why)
{
	struct span out = { data, bytes };

	*why = NULL;
	while (!*why && out.left == bytes) {
		if (!u->in.left && !u->input_ended) {
			ssize_t len = u->input(u->context, u->buffer, sizeof(u->buffer));

			if (len < 0) {
				*why = strerror(errno);
				break;
			}
			u->in = (struct span){ u->buffer, len };
			u->input_ended = !len;
		}
		if (u->input_ended && u->stream_ended)
			break;
		*why = u->format == IMAGE_GZIP ? step_gzip(u, &out) :
		       u->format == IMAGE_XZ ? step_xz(u, &out) : step_zstd(u, &out);
		if (!*why && u->input_ended && !u->stream_ended && out.left == bytes)
			*why = "it was cut short";
	}
	return *why ? -1 : (ssize_t)(bytes - out.left);
}

struct unpacker *unpack_create(enum image_format format, unpack_input_fn *input, void *context)
{
	struct unpacker *u = need(calloc(1, sizeof(*u)));

	u->format = format;
	u->input = input;
	u->context = context;
	if (format == IMAGE_GZIP) {
		need(inflateInit2(&u->gzip, GZIP_WINDOW_BITS) == Z_OK ? u : NULL);
	} else if (format == IMAGE_XZ) {
		need(lzma_stream_decoder(&u->xz, UINT64_MAX, LZMA_CONCATENATED) == LZMA_OK ? u : NULL);
	} else {
		u->zstd = need(ZSTD_createDCtx());
		ZSTD_DCtx_setParameter(u->zstd, ZSTD_d_windowLogMax, ZSTD_LONG_WINDOW_BITS);
	}
	return u;
}

void unpack_destroy(struct unpacker *u)
{
	if (!u)
		return;
	inflateEnd(&u->gzip);
	lzma_end(&u->xz);
	ZSTD_freeDCtx(u->zstd);
	free(u);
}
