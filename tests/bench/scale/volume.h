/* SPDX-License-Identifier: GPL-2.0 */
/* The volume that a row measures. All of this is for a simulated thread, and fails the row. */
#ifndef SCALE_VOLUME_H
#define SCALE_VOLUME_H

#include "driver/store/store.h"
#include "aged.h"

struct bench_volume {
	u64 disk_bytes;
	struct store_format format;
	struct store_options options;
	struct store *store;
};

extern struct bench_volume volume;

/* What data may fill. */
u64 volume_room_bytes(void);
/* Sets the logical size at which a volume that is all written has this share of its room live. */
void volume_size_for_live(unsigned int percent);
/* Formats, ages and opens it. */
void volume_make(enum ageing ageing);
void volume_open(void);
void volume_close(void);
void volume_checkpoint(void);
void volume_start_scrub(void);
void volume_stop_scrub(void);
/* Also checks that the store is writable, and has counted no error. */
struct store_info volume_info(void);

#endif
