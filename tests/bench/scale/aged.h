/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A volume as long random overwriting leaves it. Every block is mapped, and lies
 * anywhere, whatever its neighbours do. A segment's live share falls exponentially
 * with its age, and segments of all ages are mixed.
 */
#ifndef SCALE_AGED_H
#define SCALE_AGED_H

#include <linux/types.h>

enum ageing {
	AGE_NONE,
	AGE_ROOMY,	/* a quarter of the used segments is garbage, and the rest is unused */
	AGE_STEADY,	/* garbage has filled the disk, so that the cleaner must run */
};

/* Ages the empty volume that the medium holds. */
void aged_lay_out(enum ageing ageing);

/* Makes the page at @address, if that is part of the aged block map. */
bool aged_map_page(u64 address, void *page);
/* The same for aged records. */
bool aged_data_page(u64 address, void *page);

#endif
