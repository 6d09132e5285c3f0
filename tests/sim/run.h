/* SPDX-License-Identifier: GPL-2.0 */
/* One run: a volume drawn from a seed, used through hundreds of power cuts. */
#ifndef SIM_RUN_H
#define SIM_RUN_H

#include "rig.h"

#define MAX_ISLANDS	192

/* A change that a crash or an error interrupted leaves either value. */
struct setting {
	u64 was;
	u64 next;
};

enum season {
	SEASON_MIXED,
	SEASON_FILL,
	SEASON_CHURN,			/* small overwrites, which make work for the cleaner */
	SEASON_SYNC,			/* small writes, each flushed */
	SEASON_TRIM,
	NR_SEASONS
};

struct run {
	/* Requests keep to these stretches, however large the volume is. */
	struct {
		sector_t sector;
		sector_t nr_sectors;
	} islands[MAX_ISLANDS];
	unsigned int nr_islands;
	enum season season;
	enum texture texture;		/* the commonest */
	sector_t first_sectors;		/* the sizes at format */
	u64 first_segments;

	/* Which of the administrator's calls this run makes, and whether the disk fails. */
	bool changes_codecs;
	bool resizes;
	bool upgrades;
	bool shares;
	bool has_faults;
	unsigned int flips_left;	/* bits to flip in records */
	bool damaged;			/* so reads may fail, and stuck segments take room */

	struct setting sectors;
	struct setting disk_bytes;
	struct setting reserve_bytes;
	struct setting low_water;
	struct setting codecs;
	struct setting at_rest;
	struct setting version;

	sector_t limit;			/* for new requests */
	bool roomy;			/* no larger than the default size: it cannot fill */
	bool codecs_mixed;		/* so the same content may now take more space */
	bool has_shared;		/* so zeroing a part of a grain may need space */
	bool full;
	bool resizing;
	bool recompressing;
	bool repacking;
	bool sharing;
	bool upgrading;
	bool stopped_in_fault;
	bool recovering;
	bool crashed;			/* last time, with the disk's cache kept */
	u32 cut_after_flushes;
};

extern struct run run;

/* run.c. Returns the digest of all that the disk was asked. */
u64 simulate(u64 seed);
/* Fails the test at an error that the disk did not cause. */
void expect_success(int error, const char *what);
void expect_read(int error);

/* client.c */
void client_request(void);

/* admin.c */
void admin_pick_codecs(struct codec_list *codecs);
void admin_formatted(const struct store_info *plan);
/* Checks the settings that a start found. If that start is @durable, they are now certain. */
void admin_started(const struct store_info *info, bool durable);
void admin_call(bool may_resize);

#endif
