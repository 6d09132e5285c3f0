/* SPDX-License-Identifier: GPL-2.0 */
/* What the modelled disk holds. It gives back every byte that was written. */
#ifndef SCALE_MEDIUM_H
#define SCALE_MEDIUM_H

#include <linux/types.h>

void medium_create(u64 bytes);
void medium_read(u64 offset, u32 bytes, void *data);
/* Whole pages only. */
void medium_write(u64 offset, u32 bytes, const void *data);
/* Whole segments only. */
void medium_discard(u64 offset, u32 bytes);

#endif
