/* SPDX-License-Identifier: GPL-2.0 */
/* Bringing an overlay and the tree together. For the owner; these sleep. */
#ifndef DM_LZW_META_FOLD_H
#define DM_LZW_META_FOLD_H

#include "driver/store/meta/shared.h"

/* Puts the frozen overlay's records into the tree. Takes homes and frees none. */
int __must_check fold_records(struct block_map *map, struct unlink_batch *unlinks);
/* The same for its zeros. Frees homes and takes none. */
int __must_check fold_zeros(struct block_map *map, struct unlink_batch *unlinks);

/*
 * Brings the usage and the homes up to date with an active overlay that a replay
 * has filled. Goes on past a leaf that cannot be used, and returns its error.
 */
int __must_check fold_count_replayed(struct block_map *map);

#endif
