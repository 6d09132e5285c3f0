/* SPDX-License-Identifier: GPL-2.0 */
/* A file or a block device as the store's host. */
#ifndef DM_LZW_DISK_H
#define DM_LZW_DISK_H

#include "driver/store/store.h"

struct disk {
	struct store_host host;	/* prints warnings and errors to stderr */
	const char *path;
	int fd;
	bool is_block_device;
	/* A failed read is tried again for five seconds. Cleared once that was in vain. */
	_Atomic bool retries_reads;
};

enum disk_access {
	DISK_PEEK,		/* reads, also while others use the disk; never waits for a fault */
	DISK_READ_ALONE,	/* -EBUSY if the disk is in use */
	DISK_WRITE_ALONE,
};

int __must_check disk_open(struct disk *disk, const char *path, enum disk_access access,
			   struct store_error *why);
void disk_close(struct disk *disk);
/* Waits for a fault to pass, and sees that the disk itself answers the next read. */
void disk_before_retry(struct store_host *host, unsigned int pause_ms);

/* Creates and starts a store with a worker for each CPU. On failure nothing is left to undo. */
int __must_check disk_start_store(struct disk *disk, bool read_only, struct store **store,
				  struct store_error *why);
/* Stops and destroys it. Returns what store_stop() did. */
int __must_check disk_stop_store(struct store *store);

#endif
