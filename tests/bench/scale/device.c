// SPDX-License-Identifier: GPL-2.0
/* The modelled disk's queue. The medium is read or changed as a request ends. */
#include <stdlib.h>

#include "driver/store/format/ondisk.h"
#include "tests/sim/scheduler.h"
#include "device.h"
#include "medium.h"
#include "memory.h"

#define NS_PER_US	1000

struct waiting_io {
	struct list_head link;
	struct store_io *io;
};

struct device_model device_model = {
	.read_us = 80,
	.write_us = 20,
	.depth = 128,
	.mib_per_second = 3072,
};

struct device_counts device_counts;
bool device_halts_at_checkpoint;

static u64 device_size, link_free_ns;
static u32 in_flight;
static LIST_HEAD(waiting);

/* For the profile alone. It takes segments for 1 MiB, and an aligned page for a map's. */
static enum device_area area_of(const struct store_io *io)
{
	if (io->offset < DISK_END_BYTES || io->offset >= device_size - DISK_END_BYTES)
		return AREA_OTHER;
	if (io->bytes != DISK_PAGE_BYTES || io->offset % DISK_PAGE_BYTES ||
	    (io->op == STORE_WRITE && le64_to_cpu(*(__le64 *)io->data) == DISK_FRAME_MAGIC))
		return AREA_RECORDS;
	if ((io->offset - DISK_END_BYTES) % (DISK_ZONE_SEGMENTS * SZ_1M) <
	    DISK_SPACE_LEVELS * DISK_HOME_BYTES)
		return AREA_SPACE_MAP;
	return AREA_BLOCK_MAP;
}

static void end_io(void *arg);

static void start_io(struct store_io *io)
{
	u64 bytes = io->op == STORE_READ || io->op == STORE_WRITE ? io->bytes : 0;
	u64 delay = io->op == STORE_READ ? device_model.read_us : device_model.write_us;

	link_free_ns = max(link_free_ns, sim_now * NS_PER_US) +
		       bytes * SECOND * NS_PER_US / (device_model.mib_per_second * SZ_1M);
	delay += link_free_ns / NS_PER_US - sim_now;
	device_counts.busy_us += delay;
	in_flight++;
	sim_after(delay, end_io, io);
}

static void end_io(void *arg)
{
	struct waiting_io *next = list_first_entry_or_null(&waiting, struct waiting_io, link);
	struct store_io *io = arg;

	if (io->op == STORE_READ)
		medium_read(io->offset, io->bytes, io->data);
	else if (io->op == STORE_WRITE)
		medium_write(io->offset, io->bytes, io->data);
	else if (io->op == STORE_DISCARD)
		medium_discard(io->offset, io->bytes);

	in_flight--;
	if (next) {
		list_del(&next->link);
		start_io(next->io);
		free(next);
	}
	sim_progress();
	io->end(io, 0);
}

static void submit(struct store_host *host, struct store_io *io)
{
	enum device_area area = area_of(io);
	struct waiting_io *later;

	sim_check(io->offset + io->bytes <= device_size, "a request past the disk's end");
	if (device_halts_at_checkpoint && io->op == STORE_WRITE && area == AREA_OTHER)
		sim_halt();
	device_counts.requests[io->op][area]++;
	device_counts.bytes[io->op][area] += io->bytes;

	if (in_flight < device_model.depth) {
		start_io(io);
		return;
	}
	later = model_allocate(1, sizeof(*later));
	later->io = io;
	list_add_tail(&later->link, &waiting);
}

static u64 disk_bytes(struct store_host *host)
{
	return device_size;
}

static void report(struct store_host *host, enum store_report level, const char *text)
{
	sim_check(level < STORE_ERROR, "the store says: %s", text);
}

struct store_host device_host = {
	.submit = submit,
	.disk_bytes = disk_bytes,
	.report = report,
	.sector_bytes = STORE_SECTOR_BYTES,
	.can_discard = true,
	.has_fua = true,
};

void device_create(u64 bytes)
{
	device_size = bytes;
	medium_create(bytes);
}

void device_forget_requests(void)
{
	device_halts_at_checkpoint = false;
	in_flight = 0;
	INIT_LIST_HEAD(&waiting);
}

static u64 sum_of_areas(const u64 counts[AREA_COUNT])
{
	u64 sum = 0;

	for (enum device_area area = 0; area < AREA_COUNT; area++)
		sum += counts[area];
	return sum;
}

u64 device_requests(enum store_op op)
{
	return sum_of_areas(device_counts.requests[op]);
}

u64 device_bytes(enum store_op op)
{
	return sum_of_areas(device_counts.bytes[op]);
}

void device_print_counts(void)
{
	static const char *const ops[] = { "reads", "writes", "flushes", "discards" };
	static const char *const areas[] = { " of records", " of the block map",
					     " of the space map", "" };

	for (enum store_op op = 0; op < ARRAY_SIZE(ops); op++)
		for (enum device_area area = 0; area < AREA_COUNT; area++)
			if (device_counts.requests[op][area])
				printf("    %10llu %s%s, %.1f MiB\n", device_counts.requests[op][area],
				       ops[op], areas[area],
				       (double)device_counts.bytes[op][area] / SZ_1M);
}
