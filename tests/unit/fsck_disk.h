/* SPDX-License-Identifier: GPL-2.0 */
/* A disk in memory that can fail on cue, for the tests of check and repair. */
#ifndef DM_LZW_FSCK_DISK_H
#define DM_LZW_FSCK_DISK_H

#include <pthread.h>

#include "driver/store/format/volume.h"

struct memory_disk {
	struct store_host host;
	pthread_mutex_t lock;
	u8 *data;
	u64 room;
	u64 bytes;		/* at most @room */

	u64 reads;
	u64 writes;
	/* The write with this number, counted from 1, is torn, and all I/O after it fails. */
	u64 cut_at;
	/* If set, holds what has been flushed. */
	u8 *durable;
	/* Reads that touch this page fail so many more times. */
	u64 bad_address;
	u64 bad_reads;
	u64 good_reads;		/* but first so many succeed */
	u64 heals_at_ms;	/* if set, none fails once @paused_ms has reached this */
	u64 paused_ms;
	bool bad_is_silent;	/* they do not fail, but flip a bit at that address */
	bool bad_is_outage;	/* from its first failure on, so do all others */
	bool away;
};

void memory_disk_init(struct memory_disk *disk, u64 room);
/* Ends all faults, and zeros the counters. */
void memory_disk_heal(struct memory_disk *disk);

#endif
