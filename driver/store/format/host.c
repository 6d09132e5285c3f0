// SPDX-License-Identifier: GPL-2.0
/* Plain waiting I/O on the host's disk, and refusals in words. */
#include <linux/completion.h>
#include <linux/string.h>

#include "driver/store/format/volume.h"

struct waited_io {
	struct store_io io;
	struct completion *done;
	int error;
};

int store_refuse(struct store_error *why, int error, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vsnprintf(why->text, sizeof(why->text), fmt, args);
	va_end(args);
	return error;
}

static void waited_io_end(struct store_io *io, int error)
{
	struct waited_io *waited = container_of(io, struct waited_io, io);

	waited->error = error;
	complete(waited->done);
}

int host_io(struct store_host *host, enum store_op op, u64 offset, u32 bytes, void *data)
{
	DECLARE_COMPLETION_ONSTACK(done);
	struct waited_io waited = {
		.io = {
			.op = op,
			.offset = offset,
			.bytes = bytes,
			.data = data,
			.end = waited_io_end,
		},
		.done = &done,
	};

	host->submit(host, &waited.io);
	wait_for_completion(&done);
	return waited.error;
}

int host_wipe(struct store_host *host, u64 start, u64 end, void *buffer, u32 buffer_bytes)
{
	int r = 0;

	memset(buffer, 0, buffer_bytes);
	for (; start < end && !r; start += buffer_bytes)
		r = host_io(host, STORE_WRITE, start, min_t(u64, end - start, buffer_bytes),
			    buffer);
	return r;
}
