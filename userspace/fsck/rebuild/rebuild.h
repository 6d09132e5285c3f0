/* SPDX-License-Identifier: GPL-2.0 */
/* Rebuilding lost pages of the block map, in memory. internal.h has the idea. */
#ifndef FSCK_REBUILD_H
#define FSCK_REBUILD_H

#include "userspace/fsck/state/state.h"

/* Adds a rebuilt leaf for all below f->lost_pages that is not known to be zeros. */
void rebuild_lost_pages(struct fsck *f);

#endif
