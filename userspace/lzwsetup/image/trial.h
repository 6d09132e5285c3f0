/* SPDX-License-Identifier: GPL-2.0 */
/* A trial of "estimate": what a data set would cost with one list of codecs at one block size. */
#ifndef LZWSETUP_TRIAL_H
#define LZWSETUP_TRIAL_H

#include "driver/store/format/volume.h"
#include "userspace/lzwsetup/image/dataset.h"

/* It samples units: those that the store encodes by themselves, which are runs or clusters. */
struct trial {
	struct codec_list codecs;
	char name[CODEC_LIST_TEXT_MAX];
	struct geometry geo;
	bool at_rest;
	u32 unit_bytes;
	u64 fixed_bytes;	/* what an empty volume uses */
	u64 all_units;		/* of the data, zeros included */
	u64 leaf_pages;		/* of the block map, for all of the data */
	u64 upper_pages;

	bool settled;
	u64 seen_units;
	u64 units;		/* those seen that are not zeros */
	struct volume_usage usage;
	/* Sums over the units, for the variance of their bytes for each grain. */
	double bytes_squared, bytes_by_grains, grains_squared;
	u64 timed_bytes;
	double encode_seconds;
	double decode_seconds;
};

/* For the empty volume @plan: with its codecs for new writes, or with those @at_rest. */
void trial_init(struct trial *trial, const struct store_info *plan, bool at_rest);
/* Samples for the trials up to @end, which have the same unit. */
enum status __must_check trials_run(struct dataset *set, struct trial *trials, const struct trial *end);

/* These two are of a volume that holds just this data. */
u64 trial_disk_bytes(const struct trial *trial);
double trial_ratio(const struct dataset *set, const struct trial *trial);
/* With so much data like this that fixed costs do not count. */
double trial_ratio_at_scale(const struct trial *trial);
u64 trial_zero_bytes(const struct dataset *set, const struct trial *trial);
u64 trial_sampled_bytes(const struct dataset *set, const struct trial *trial);

static inline double trial_speed(const struct trial *trial, double seconds)
{
	return seconds > 0 ? trial->timed_bytes / seconds : 0;
}

#endif
