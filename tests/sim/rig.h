/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The store on the simulated disk, with every request entered in the model.
 * Wrong bytes fail the test here; whether an error is right is up to the caller.
 */
#ifndef SIM_RIG_H
#define SIM_RIG_H

#include "driver/store/store.h"
#include "content.h"
#include "disk.h"
#include "model.h"
#include "scheduler.h"

#define MAX_SECTORS	2048		/* in one read or write */

struct rig {
	struct store *store;		/* NULL while it is closed */
	struct store_format format;
	struct store_options options;
	struct store_error why;
	bool started;
	u64 decoded_bytes;		/* by any codec */
	bool vital;			/* of the writes from now on */
};

extern struct rig rig;

/* The linker puts the second in the place of codec_decode(). */
extern typeof(codec_decode) __real_codec_decode, __wrap_codec_decode;

/* A fresh machine with a blank disk. Then adjust rig.format, and call rig_format(). */
void rig_reset(u64 seed);
u64 rig_disk_bytes(u64 segments);
void rig_format(void);

/* Where the first superblock says that the second is. */
u64 tail_super(void);
void flip_bit(u64 address);

int __must_check rig_create(void);
int __must_check rig_start(void);
int __must_check rig_stop(void);
void rig_destroy(void);
struct store_info rig_info(void);

/* These two drop the store and every thread but the caller's. */
void rig_crash(void);
void rig_cut(enum media_loss loss);

int __must_check rig_read(sector_t sector, sector_t nr_sectors);
int __must_check rig_write(sector_t sector, sector_t nr_sectors, const u32 *contents, bool fua);
int __must_check rig_discard(sector_t sector, sector_t nr_sectors, bool fua);
int __must_check rig_flush(void);
/* Reads what was ever written, or only what is in doubt. Stops at the first error. */
int __must_check rig_verify(bool only_in_doubt);

#endif
