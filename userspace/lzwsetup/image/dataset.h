/* SPDX-License-Identifier: GPL-2.0 */
/* Files, folders and disks as one run of bytes, for "estimate" to sample. */
#ifndef LZWSETUP_DATASET_H
#define LZWSETUP_DATASET_H

#include "userspace/lzwsetup/cli/cli.h"

struct dataset_piece;

struct dataset {
	u64 bytes;
	u64 hole_bytes;		/* of sparse files; left out of @bytes */
	u64 files;
	bool incomplete;	/* something could not be read, and the user has been told */

	struct dataset_piece *pieces;
	size_t piece_count;
	size_t piece_room;
};

/* Appends a file, a disk, or the files under a folder in the order of their names. */
enum status __must_check dataset_add(struct dataset *set, const char *path);

/* What lies past the end, or cannot be read, is zeros. */
void dataset_read(struct dataset *set, u64 position, u8 *buffer, u32 bytes);

/*
 * With the holes put back and the whole cut into spans of @span_bytes, finds the
 * span that has @position. Returns the position at which it ends.
 */
u64 dataset_span(const struct dataset *set, u64 position, u64 span_bytes, u64 *span_nr);

/* The position at which the file that has @position ends, or a hole was cut out of it. */
u64 dataset_file_end(const struct dataset *set, u64 position);

void dataset_free(struct dataset *set);

#endif
