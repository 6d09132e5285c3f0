// SPDX-License-Identifier: GPL-2.0
/*
 * Preloaded into fio, this gives its libaio writes real data: fio alone repeats
 * one buffer. The byte at each offset is that of the file $BENCH_DATA, repeated
 * without end and moved by $BENCH_SHIFT bytes. A write is pointed at the data
 * and nothing is copied, so that it costs no device any CPU time.
 */
#include <dlfcn.h>
#include <err.h>
#include <linux/aio_abi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>

#define SECTOR_BYTES	512
#define PAGE_BYTES	4096
#define MAX_WRITE_BYTES	(4 << 20)

/* The file, and then its start again for the writes that cross its end. */
static char *pool;
static size_t pool_bytes;

typedef int (submit_fn)(aio_context_t context, long count, struct iocb **requests);

submit_fn io_submit;
static submit_fn *libaio_submit;

static void __attribute__((constructor)) load(void)
{
	const char *path = getenv("BENCH_DATA"), *shift = getenv("BENCH_SHIFT");
	FILE *file = path ? fopen(path, "rb") : NULL;
	struct stat status;
	size_t at, from, bytes;

	if (!file || fstat(fileno(file), &status))
		errx(EXIT_FAILURE, "set BENCH_DATA to a file of the data to write");
	if (status.st_size < 2 * SECTOR_BYTES)
		errx(EXIT_FAILURE, "%s is too short; give BENCH_DATA a few MiB", path);

	/* With an odd number of sectors, the blocks of one round differ from the next one's. */
	pool_bytes = ((status.st_size / SECTOR_BYTES - 1) | 1) * SECTOR_BYTES;
	if (posix_memalign((void **)&pool, PAGE_BYTES, pool_bytes + MAX_WRITE_BYTES))
		errx(EXIT_FAILURE, "no memory for %s; give BENCH_DATA a smaller file", path);
	from = shift ? strtoull(shift, NULL, 10) % pool_bytes : 0;
	for (at = 0; at < pool_bytes + MAX_WRITE_BYTES; at += bytes, from = 0) {
		bytes = MIN(pool_bytes + MAX_WRITE_BYTES - at, pool_bytes - from);
		if (fseek(file, from, SEEK_SET) || fread(pool + at, 1, bytes, file) != bytes)
			errx(EXIT_FAILURE, "cannot read %s", path);
	}
	fclose(file);

	libaio_submit = dlsym(RTLD_NEXT, "io_submit");
	if (!libaio_submit)
		errx(EXIT_FAILURE, "this program is not linked to libaio");
}

int io_submit(aio_context_t context, long count, struct iocb **requests)
{
	for (long i = 0; i < count; i++) {
		struct iocb *request = requests[i];

		if (request->aio_lio_opcode != IOCB_CMD_PWRITE)
			continue;
		if (request->aio_nbytes > MAX_WRITE_BYTES)
			errx(EXIT_FAILURE, "a write is larger than 4 MiB; lower fio's bs");
		request->aio_buf = (uintptr_t)pool + request->aio_offset % pool_bytes;
	}
	return libaio_submit(context, count, requests);
}
