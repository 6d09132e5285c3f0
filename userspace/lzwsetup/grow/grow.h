/* SPDX-License-Identifier: GPL-2.0 */
/* New sizes for an open volume, for the disk below it and for the filesystem on it. */
#ifndef LZWSETUP_GROW_H
#define LZWSETUP_GROW_H

#include "userspace/lzwsetup/mapper/mapper.h"

/* resize.c */

struct new_size {
	bool given;
	bool automatic;		/* "earned" or "max" */
	bool relative;
	sector_t sectors;
};

struct resize_job {
	struct new_size logical;
	struct new_size physical;
	bool with_filesystem;
	bool force;
};

/* Leaves the new figures in @volume->info. */
enum status __must_check resize_volume(struct mapped *volume, const struct resize_job *job);

/* content.c: what is on the volume */

struct content {
	char node[PATH_MAX];	/* the volume's */
	char type[32];		/* as libblkid has it; empty if it has no signature */
	char mount[PATH_MAX];	/* empty if it is not mounted here */
	bool read_only;		/* that mount */
};

/* Reads only the table of mounts, and so sets the type only if it is mounted. */
void content_find_mount(struct content *content, const struct mapped *volume);
/* Reads the volume if that did not tell the type. */
enum status __must_check content_identify(struct content *content, const struct mapped *volume);
/* Refuses, or with @force warns, if the content might not survive a cut to @sectors. */
enum status __must_check content_check_fits(const struct mapped *volume, sector_t sectors, bool force);

/* filesystem.c: ext2 to ext4, XFS and btrfs */

bool filesystem_is_known(const struct content *content);
/* Says why not, if it cannot be done. */
enum status __must_check filesystem_can_resize(const struct content *content, bool shrink);
/* A @bytes of 0 fills the volume. */
enum status __must_check filesystem_resize(const struct content *content, u64 bytes);

/* extend.c: the disk below */

/* The size that the disk has now, or 0 if it cannot be read. */
u64 disk_size_now(const struct mapped *volume);
/* Extends a logical volume or an image file by the volume's step, up to its limit. */
enum status __must_check disk_extend(const struct mapped *volume);

#endif
