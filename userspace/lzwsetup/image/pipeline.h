/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A ring of requests in flight, which keeps every worker of the store busy while
 * one thread reads or writes the raw image. They come back in the order given.
 */
#ifndef LZWSETUP_PIPELINE_H
#define LZWSETUP_PIPELINE_H

#include <semaphore.h>

#include "driver/store/store.h"

/* Each costs a few wake-ups of the thread that waits for it. */
#define CHUNK_BYTES	(4 * STORE_SPLIT_BYTES)

struct chunk {
	u64 offset;
	u32 bytes;
	u8 *data;	/* CHUNK_BYTES */
	int error;

	/* The pipeline's own */
	struct store_request request;
	sem_t done;
};

struct pipeline {
	struct store *store;
	struct chunk *chunks;
	unsigned int depth;
	u64 submitted;
	u64 collected;
};

void pipeline_init(struct pipeline *pipeline, struct store *store);
/* Waits for what is still in flight. */
void pipeline_exit(struct pipeline *pipeline);

/* The chunk to fill in and submit next, or NULL if one must be collected first. */
struct chunk *pipeline_next(struct pipeline *pipeline);
void pipeline_submit(struct pipeline *pipeline, enum store_op op);
/* Waits for the oldest chunk, or returns NULL. It is the caller's until pipeline_next(). */
struct chunk *pipeline_collect(struct pipeline *pipeline);

#endif
