// SPDX-License-Identifier: GPL-2.0
/* A chunk is the store's from its submission until its semaphore is posted, so nothing locks. */
#include <unistd.h>

#include "userspace/lzwsetup/cli/cli.h"
#include "userspace/lzwsetup/image/pipeline.h"

#define CHUNKS_PER_CPU	2
#define MIN_CHUNKS	12

static void copy(struct store_request *request, size_t offset, void *buffer, u32 bytes)
{
	struct chunk *chunk = container_of(request, struct chunk, request);
	u8 *data = chunk->data + offset;

	if (request->op == STORE_WRITE)
		memcpy(buffer, data, bytes);
	else
		memcpy(data, buffer, bytes);
}

static void end(struct store_request *request, int error)
{
	struct chunk *chunk = container_of(request, struct chunk, request);

	chunk->error = error;
	sem_post(&chunk->done);
}

void pipeline_init(struct pipeline *pipeline, struct store *store)
{
	*pipeline = (struct pipeline){
		.store = store,
		.depth = max(CHUNKS_PER_CPU * sysconf(_SC_NPROCESSORS_ONLN), MIN_CHUNKS),
	};
	pipeline->chunks = need(calloc(pipeline->depth, sizeof(*pipeline->chunks)));
	for (unsigned int i = 0; i < pipeline->depth; i++) {
		pipeline->chunks[i].data = need(aligned_alloc(SZ_4K, CHUNK_BYTES));
		sem_init(&pipeline->chunks[i].done, 0, 0);
	}
}

void pipeline_exit(struct pipeline *pipeline)
{
	while (pipeline_collect(pipeline))
		;
	for (unsigned int i = 0; i < pipeline->depth; i++) {
		sem_destroy(&pipeline->chunks[i].done);
		free(pipeline->chunks[i].data);
	}
	free(pipeline->chunks);
}

struct chunk *pipeline_next(struct pipeline *pipeline)
{
	if (pipeline->submitted - pipeline->collected == pipeline->depth)
		return NULL;
	return &pipeline->chunks[pipeline->submitted % pipeline->depth];
}

void pipeline_submit(struct pipeline *pipeline, enum store_op op)
{
	struct chunk *chunk = &pipeline->chunks[pipeline->submitted++ % pipeline->depth];

	chunk->request = (struct store_request){
		.op = op,
		.sector = chunk->offset / STORE_SECTOR_BYTES,
		.nr_sectors = chunk->bytes / STORE_SECTOR_BYTES,
		.copy = copy,
		.end = end,
	};
	store_submit(pipeline->store, &chunk->request);
}

struct chunk *pipeline_collect(struct pipeline *pipeline)
{
	struct chunk *chunk;

	if (pipeline->collected == pipeline->submitted)
		return NULL;
	chunk = &pipeline->chunks[pipeline->collected++ % pipeline->depth];
	while (sem_wait(&chunk->done) && errno == EINTR)
		;
	return chunk;
}
