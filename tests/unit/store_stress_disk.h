/* SPDX-License-Identifier: GPL-2.0 */
/* A disk in memory for the stress test. Threads of its own end its requests, in no order. */
#ifndef DM_LZW_STORE_STRESS_DISK_H
#define DM_LZW_STORE_STRESS_DISK_H

#include <stdatomic.h>

#include "driver/store/store.h"

/*
 * Whatever orders two threads hides their races from ThreadSanitizer. So what
 * the test's own threads share is atomic, and orders nothing.
 */
#define peek(variable)		atomic_load_explicit(&(variable), memory_order_relaxed)
#define poke(variable, value)	atomic_store_explicit(&(variable), value, memory_order_relaxed)
#define count(variable)		atomic_fetch_add_explicit(&(variable), 1, memory_order_relaxed)

enum stress_fault {
	FAULT_NONE,
	FAULT_READS,
	FAULT_GARBLED_READS,
	FAULT_WRITES,
	FAULT_NO_SPACE,
	NR_FAULTS
};

struct stress_disk {
	struct store_host host;
	atomic_ullong bytes;
	atomic_int fault;
	atomic_uint fault_one_in;	/* of the requests that the fault can hit */
	atomic_ullong faulted;
};

extern struct stress_disk disk;

/* These two fail the test if they cannot. */
void stress_disk_create(u64 bytes, u64 most_bytes);
void stress_disk_destroy(void);

/* Each thread has dice of its own. */
u64 stress_below(u64 limit);

/* Ends the program, from any thread. */
__noreturn __printf(1, 2) void stress_fail(const char *fmt, ...);

#endif
