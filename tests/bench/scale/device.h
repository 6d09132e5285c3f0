/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The modelled disk's timing. A request waits for a place in the queue, then for
 * its turn on a link that all share, and then for a fixed latency. A flush and a
 * discard take as long as a write of no bytes.
 */
#ifndef SCALE_DEVICE_H
#define SCALE_DEVICE_H

#include "driver/store/store.h"

#define DEVICE_MAX_DEPTH	1024

struct device_model {
	u64 read_us;
	u64 write_us;
	u64 depth;
	u64 mib_per_second;
};

enum device_area {
	AREA_RECORDS,
	AREA_BLOCK_MAP,
	AREA_SPACE_MAP,
	AREA_OTHER,	/* the ends of the disk, and flushes */
	AREA_COUNT
};

struct device_counts {
	u64 requests[STORE_DISCARD + 1][AREA_COUNT];
	u64 bytes[STORE_DISCARD + 1][AREA_COUNT];
	u64 busy_us;		/* summed over the requests in flight */
};

extern struct device_model device_model;
extern struct device_counts device_counts;
extern struct store_host device_host;
/* Halts the simulation as the next checkpoint is about to be written. */
extern bool device_halts_at_checkpoint;

void device_create(u64 bytes);
/* After sim_crash(): what was in flight is lost. */
void device_forget_requests(void);

u64 device_requests(enum store_op op);
u64 device_bytes(enum store_op op);
void device_print_counts(void);

#endif
