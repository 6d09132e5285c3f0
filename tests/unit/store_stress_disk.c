// SPDX-License-Identifier: GPL-2.0
/*
 * The bytes are in a file in memory, where ThreadSanitizer does not follow them.
 * It does see each transfer touch the store's buffer.
 */
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <sys/mman.h>
#include <linux/kernel.h>

#include "store_stress_disk.h"
#include "test.h"

#define QUEUES		4
#define QUEUE_DEPTH	64

struct queue {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t wake;
	struct store_io *ios[QUEUE_DEPTH];
	unsigned int nr_ios;
	bool ending;
};

struct stress_disk disk;

static struct queue queues[QUEUES];
static int fd;
static __thread u64 dice;

u64 stress_below(u64 limit)
{
	static atomic_ullong threads;

	if (!dice)
		dice = (count(threads) + 1) << 32;
	return test_random(&dice) % limit;
}

void stress_fail(const char *fmt, ...)
{
	static atomic_uint failures;
	va_list args;

	/* The first thread to fail speaks for all. */
	while (count(failures))
		pause();
	printf("not ok - the store keeps its promises under stress\n# ");
	va_start(args, fmt);
	vprintf(fmt, args);
	va_end(args);
	putchar('\n');
	fflush(stdout);
	_exit(EXIT_FAILURE);
}

static enum stress_fault fault_for(const struct store_io *io)
{
	enum stress_fault fault = peek(disk.fault);
	enum store_op op = fault < FAULT_WRITES ? STORE_READ : STORE_WRITE;

	if (fault == FAULT_NONE || io->op != op || stress_below(peek(disk.fault_one_in)))
		return FAULT_NONE;
	count(disk.faulted);
	return fault;
}

static bool transfer(struct store_io *io)
{
	switch (io->op) {
	case STORE_READ:
		return pread(fd, io->data, io->bytes, io->offset) == io->bytes;
	case STORE_WRITE:
		return pwrite(fd, io->data, io->bytes, io->offset) == io->bytes;
	case STORE_DISCARD:
		return !fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, io->offset,
				  io->bytes);
	default:
		return true;
	}
}

static void serve(struct store_io *io)
{
	enum stress_fault fault = fault_for(io);

	if (fault == FAULT_GARBLED_READS)
		memset(io->data, 0xee, io->bytes);
	else if (fault == FAULT_NONE && !transfer(io))
		stress_fail("cannot transfer %u bytes at %llu: %m", io->bytes, io->offset);

	if (fault == FAULT_NONE || fault == FAULT_GARBLED_READS)
		io->end(io, 0);
	else
		io->end(io, fault == FAULT_NO_SPACE ? -ENOSPC : -EIO);
}

static void *queue_main(void *arg)
{
	struct queue *queue = arg;

	pthread_mutex_lock(&queue->lock);
	while (!queue->ending) {
		struct store_io *io;
		unsigned int i;

		if (!queue->nr_ios) {
			pthread_cond_wait(&queue->wake, &queue->lock);
			continue;
		}
		i = stress_below(queue->nr_ios);
		io = queue->ios[i];
		queue->ios[i] = queue->ios[--queue->nr_ios];
		pthread_mutex_unlock(&queue->lock);
		if (!stress_below(32))
			usleep(stress_below(1000));
		serve(io);
		pthread_mutex_lock(&queue->lock);
	}
	pthread_mutex_unlock(&queue->lock);
	return NULL;
}

static bool enqueue(struct queue *queue, struct store_io *io)
{
	bool has_room;

	pthread_mutex_lock(&queue->lock);
	has_room = queue->nr_ios < QUEUE_DEPTH;
	if (has_room)
		queue->ios[queue->nr_ios++] = io;
	pthread_cond_signal(&queue->wake);
	pthread_mutex_unlock(&queue->lock);
	return has_room;
}

/* Some requests end within the call. */
static void submit(struct store_host *host, struct store_io *io)
{
	if (!stress_below(4) || !enqueue(&queues[stress_below(QUEUES)], io))
		serve(io);
}

static u64 disk_bytes(struct store_host *host)
{
	return peek(disk.bytes);
}

void stress_disk_create(u64 bytes, u64 most_bytes)
{
	disk = (struct stress_disk){
		.host = {
			.submit = submit,
			.disk_bytes = disk_bytes,
			.sector_bytes = STORE_SECTOR_BYTES,
			.can_discard = true,
		},
		.bytes = bytes,
	};
	fd = memfd_create("disk", 0);
	CHECK(fd >= 0 && !ftruncate(fd, most_bytes));
	for (struct queue *queue = queues; queue < queues + QUEUES; queue++) {
		queue->ending = false;
		CHECK(!pthread_mutex_init(&queue->lock, NULL));
		CHECK(!pthread_cond_init(&queue->wake, NULL));
		CHECK(!pthread_create(&queue->thread, NULL, queue_main, queue));
	}
}

void stress_disk_destroy(void)
{
	for (struct queue *queue = queues; queue < queues + QUEUES; queue++) {
		pthread_mutex_lock(&queue->lock);
		queue->ending = true;
		pthread_cond_signal(&queue->wake);
		pthread_mutex_unlock(&queue->lock);
		pthread_join(queue->thread, NULL);
		pthread_cond_destroy(&queue->wake);
		pthread_mutex_destroy(&queue->lock);
	}
	CHECK(!close(fd));
}
