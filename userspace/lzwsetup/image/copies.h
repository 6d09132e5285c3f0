/* SPDX-License-Identifier: GPL-2.0 */
/* How much of a data set is copies, for "estimate". */
#ifndef LZWSETUP_COPIES_H
#define LZWSETUP_COPIES_H

#include "userspace/lzwsetup/image/dataset.h"

/* In grains of 4 KiB, as a filesystem would lay out each file, and without those that are zeros. */
struct copies {
	u64 grains;
	u64 distinct_grains;
};

/* Reads all of the data, since no sample tells what has a copy outside it. */
struct copies copies_count(struct dataset *set);

#endif
