/* SPDX-License-Identifier: GPL-2.0 */
/* What each sector of the volume may hold. It knows the promises and nothing of the store. */
#ifndef SIM_MODEL_H
#define SIM_MODEL_H

#include <linux/types.h>

#define UNIT_SECTORS	8		/* the aligned 4 KiB that a power cut leaves whole */

struct access {
	sector_t sector;
	sector_t nr_sectors;
	const u32 *contents;		/* one for each sector; NULL is all zeros */
	/* The model's own. */
	u64 began;
	unsigned int slot;
	bool changes;
};

void model_reset(void);

/* Changes in flight may share 4 KiB but no sector: the block layer leaves that undefined. */
bool model_may_change(sector_t sector, sector_t nr_sectors);
bool model_busy_from(sector_t sector);
void model_begin_change(struct access *change);
/* A change that failed may or may not have happened, in each 4 KiB. */
void model_end_change(struct access *change, bool done, bool durable);

void model_begin_read(struct access *read);
/* If it is @done, fails the test unless the volume may hold @read->contents. */
void model_end_read(struct access *read, bool done);

/* Call the first as a flush is submitted, and the second if it succeeds. */
u64 model_mark(void);
void model_flushed(u64 mark);

void model_crash(void);

/* False unless there is only one thing that each of these sectors can hold. */
bool model_contents(sector_t sector, sector_t nr_sectors, u32 *contents);
bool model_ever_written(sector_t sector, sector_t nr_sectors);

/* The units that were ever written, in the order of their first writes. */
unsigned int model_units(void);
sector_t model_unit_sector(unsigned int index);
bool model_unit_in_doubt(unsigned int index);

#endif
