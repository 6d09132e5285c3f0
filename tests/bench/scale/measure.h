/* SPDX-License-Identifier: GPL-2.0 */
/* The measured part of a row, and its figures. */
#ifndef SCALE_MEASURE_H
#define SCALE_MEASURE_H

#include <linux/types.h>

/* What stands before each figure. */
extern char measure_label[64];
extern bool measure_profiles;

/* Sets the counts of the disk, of the locks and of the profile to zero. */
void measure_begin(void);
/* Virtual seconds since then. */
double measure_seconds(void);
void measure_figure(const char *what, int decimals, double value);
/* Prints the locks if they are watched, and the profile if that is wanted. */
void measure_end(u64 requests);

#endif
