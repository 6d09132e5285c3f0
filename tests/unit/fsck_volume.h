/* SPDX-License-Identifier: GPL-2.0 */
/* A small volume with known content, ways to damage it, and what must hold after a repair. */
#ifndef DM_LZW_FSCK_VOLUME_H
#define DM_LZW_FSCK_VOLUME_H

#include <string.h>

#include "tests/unit/store_inside.h"
#include "tests/unit/fsck_disk.h"
#include "tests/unit/test.h"
#include "userspace/fsck/fsck.h"

#define LEAVES		4
#define BLOCKS		(LEAVES * STORE_MAP_PAGE_GRAINS)
#define SEGMENT_BYTES	SZ_64K
#define DISK_BYTES	(2 * DISK_END_BYTES + 144 * SEGMENT_BYTES)	/* two zones */
#define DISK_ROOM	(DISK_BYTES + SZ_4M)

#define CLEAN		FSCK_EXIT_CLEAN
#define CORRECTED	FSCK_EXIT_CORRECTED
#define UNCORRECTED	FSCK_EXIT_UNCORRECTED

struct recipe {
	u64 seed;
	u32 block_bytes;	/* 0: 4 KiB */
	u32 segment_bytes;	/* 0: SEGMENT_BYTES */
	u64 disk_bytes;		/* 0: DISK_BYTES */
	bool raw;		/* nothing compresses, so all records have one size */
	bool packs;		/* format 2: grains of 4 KiB, in runs and in long records */
	bool shares;		/* and some are copies, which are shared */
	bool trims;		/* freed segments are wiped */
};

extern struct memory_disk disk;
extern struct store *store;
extern struct fsck_report report;
extern struct store_error why;
extern struct volume vol;	/* as of the last close or crash */
extern u64 dice;

/* Formats the disk as it is, and opens the volume. It is made later than any before. */
void format_over(struct recipe recipe);
/* The same on a blank disk. */
void begin(struct recipe recipe);
void open_volume(void);
void close_volume(void);
void read_volume(void);
/* Leaves the disk as a power cut after a flush would, between two steps of the background. */
void crash(void);
void checkpoint(void);

void put(u64 block_nr, u32 blocks);
void discard(u64 block_nr, u32 blocks);
/* Writes a copy of some blocks at @target, and has both stored once. */
void copy_and_share(u64 source, u64 target, u32 blocks);
/* Brings all data to rest. */
void repack(void);
/* Discards again all that should be zeros, as fstrim would. */
void trim(void);
/* Writes and discards at random, about @blocks in all. */
void churn(u32 blocks);
/* A volume that has been round its disk twice. It is made once for each kind, and is open. */
void begin_aged(struct recipe recipe);

/* Keep one copy of the disk and of what it should hold. */
void save(void);
void restore(void);
bool disk_is_as_saved(void);

/* These go by vol, and so come before the damage. */
struct disk_pointer *find_pointer(enum tree_id tree, unsigned int level, u64 index);
u64 page_address(enum tree_id tree, unsigned int level, u64 index);
struct disk_map_entry *find_entry(u64 block_nr);
u64 tail(void);
void wipe(u64 address, u64 bytes);
void wipe_checkpoints(void);
/* After a page or vol was changed on purpose: makes the checksums above it valid. */
void reseal(enum tree_id tree, u64 leaf);

/* These set report. They return an error, or the exit code. */
int run_with(struct fsck_options options);
int run(enum fsck_mode mode, bool accept);
bool reported(const char *text);

/*
 * Each block gives its content, or an error if and only if the last report lists
 * it. Returns how many fail. If the report warns of stale blocks, those may pass.
 */
u32 compare(void);
/* The volume is consistent, compares as above, and takes writes. Returns as compare(). */
u32 expect_repaired(void);

#endif
