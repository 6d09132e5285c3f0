/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state of one check or repair, and the contract of each step. There is one
 * thread. Every structure is judged by the store's own validators.
 *
 * An error that ends the run is kept in fsck.error. From then on reads give
 * zeros and writes do nothing, so a step looks at it only to stop early.
 */
#ifndef FSCK_INTERNAL_H
#define FSCK_INTERNAL_H

#include <linux/string.h>

#include "driver/store/entry.h"
#include "driver/store/map.h"
#include "driver/store/space.h"
#include "driver/store/tree.h"
#include "userspace/fsck/fsck.h"

#define FSCK_READ_BYTES		SZ_1M	/* the most in one read: any segment */

/* A page of the block map. */
struct node {
	u64 index;
	struct disk_pointer pointer;	/* zeros if it is not on the disk */
	union disk_page *rebuilt;	/* for a leaf */
	bool changed;
};

/* A page of the block map that cannot be used, with all below it. */
struct hole {
	u64 first_leaf;
	u64 leaves;
	struct disk_pointer pointer;	/* zeros if that is unknown, or no good */
};

/* What some blocks of one leaf are to be, whatever the tree says. */
struct change {
	u64 block_nr;
	u32 blocks;
	struct disk_map_entry mapped;
};

struct segment {
	struct disk_space_entry said;	/* by the space map */
	u64 tree_bytes;			/* live, by the leaves that survive */
	u64 tree_homes[2];		/* of the pages that survive */
	u64 hole_homes[2];
	u64 new_homes[2];		/* in the repaired map */
	u32 live_bytes;			/* in the repaired map */
	bool open;			/* the checkpoint names it */
	bool has_frames;		/* a rebuild saw some */
};

enum end_id {
	END_HEAD,
	END_TAIL,
	END_COUNT
};

struct fsck {
	struct store_host *host;
	const struct fsck_options *options;
	struct fsck_report *report;
	struct store_error *why;
	int error;
	u64 disk_bytes;
	u64 problems[FSCK_PARTS];

	u8 *buffer;		/* FSCK_READ_BYTES and CODEC_SLACK */
	union disk_page *page;	/* scratch, as is the next */
	union disk_page *probe;
	u64 answered_at;	/* a page that has been read */
	bool unreadable[FSCK_READ_BYTES / DISK_PAGE_BYTES];	/* pages of the last read */

	struct volume vol;	/* as the checkpoint has it, or as well as is known */
	bool has_checkpoint;
	void *checkpoint;	/* its page */
	bool super_good[END_COUNT];
	bool checkpoint_good[END_COUNT];
	bool miscounted;	/* the checkpoint is intact, but says what cannot be */

	/* Where the repaired volume's counters must start. */
	u64 last_generation;
	u64 last_epoch;
	u64 next_frame;
	u64 next_sequence;
	u64 ranges;
	u32 newest_segment;	/* that a rebuild found the log's end in */

	struct segment **zones;	/* each is allocated when it is first needed */
	bool *zone_lost;	/* its leaf of the space map */

	/* All sorted. */
	DECLARE_ARRAY(struct node, nodes[DISK_MAP_LEVELS]);
	DECLARE_ARRAY(struct hole, holes);
	DECLARE_ARRAY(struct change, logged);	/* since the checkpoint */
	DECLARE_ARRAY(struct change, mended);	/* by this repair; over those */

	struct volume_usage tree_usage;	/* of the leaves that survive */
	bool gave_up;			/* this repair has made a block lost or doubted */
};

/* io.c */

__printf(3, 4) void fsck_fail(struct fsck *f, int error, const char *fmt, ...);
/* Whole pages. Those that stay unreadable while the disk answers are zeros; returns how many. */
u32 fsck_read(struct fsck *f, u64 address, u32 bytes, void *data);
/* Whether to go on and write: false after an error, and in a dry run. */
bool fsck_may_write(struct fsck *f);
/* Takes what a write returned. */
void fsck_wrote(struct fsck *f, int error);
void fsck_write_page(struct fsck *f, u64 address, void *page);
void fsck_progress(struct fsck *f, const char *title, u64 done_bytes, u64 total_bytes);

/* report.c */

__printf(3, 4) void fsck_problem(struct fsck *f, enum fsck_part part, const char *fmt, ...);
void report_sectors(struct fsck *f, sector_t first, sector_t count, enum fsck_harm harm);
void report_blocks(struct fsck *f, u64 block_nr, u64 blocks, enum fsck_harm harm);
void report_finish(struct fsck *f);

/* ends.c */

/* Finds the volume and its newest checkpoint, and sets f->vol. */
void ends_examine(struct fsck *f);
/* Rewrites the copies that differ from f->vol's, and no other. */
void ends_restore(struct fsck *f);
/* Zeros the rest of a head that has lost its superblock. */
void ends_clear_head(struct fsck *f);

/* search.c */

struct sighting {
	struct volume vol;	/* its superblock and geometry */
	bool found;
	bool from_frames;	/* so the superblock is made up */
	u64 epoch;		/* the highest in its frames */
	DECLARE_ARRAY(u64, tails);
};

/* Looks all over the disk for the volume made last; or, if one is found already, for that. */
void search_disk(struct fsck *f, struct sighting *sighting);

/* scan.c: what lies in a segment, whether it is live or not */

#define SCAN_NO_FRAME	U32_MAX

struct scan_frame {
	const struct disk_frame *header;
	bool listed;		/* all its entries were found where they belong */
	bool intact;		/* and they are undamaged */
	bool after_gap;		/* it does not follow the frame before it at once */
};

struct scan_entry {
	const struct disk_entry *entry;
	u64 address;
	u32 frame;		/* within which it lies, or SCAN_NO_FRAME */
	bool intact;		/* always, unless its frame is listed */
};

/* Points into f->buffer. */
struct scan {
	DECLARE_ARRAY(struct scan_frame, frames);
	DECLARE_ARRAY(struct scan_entry, entries);
};

void scan_segment(struct fsck *f, const struct geometry *geo, u32 segment_nr, struct scan *scan);
void scan_free(struct scan *scan);

/* segments.c: what is known of each segment, and the space map's verdict */

const struct segment *segment_peek(const struct fsck *f, u32 segment_nr);
struct segment *segment_get(struct fsck *f, u32 segment_nr);
/* Reads the space map below @root afresh. Returns whether all of it is there. */
bool space_read(struct fsck *f, const struct disk_pointer *root, bool complain);
/* With no checkpoint: whether the space map has something past the segments of f->vol. */
bool space_reaches_further(struct fsck *f);
/* Compares the space map and the checkpoint's totals with what the block map has. */
void space_audit(struct fsck *f);

static inline bool segment_known(const struct fsck *f, u32 segment_nr)
{
	return !f->zone_lost[segment_nr >> DISK_ZONE_SHIFT];
}

static inline bool any_homes(const u64 homes[2])
{
	return homes[0] || homes[1];
}

static inline bool segment_holds_map(const struct fsck *f, u32 segment_nr)
{
	return !(segment_nr % DISK_ZONE_SEGMENTS) ||
	       any_homes(segment_peek(f, segment_nr)->tree_homes);
}

static inline u32 mapped_segment_nr(const struct fsck *f, const struct disk_map_entry *mapped)
{
	return segment_of(&f->vol.geo, le64_to_cpu(mapped->address));
}

/* Which pair of its segment @address lies in. */
static inline u32 pair_of(const struct fsck *f, u64 address)
{
	return (address & (f->vol.geo.segment_bytes - 1)) / DISK_HOME_BYTES;
}

static inline bool has_pair(const u64 homes[2], u32 pair)
{
	return homes[pair / 64] & BIT_ULL(pair % 64);
}

static inline void set_pair(u64 homes[2], u32 pair)
{
	homes[pair / 64] |= BIT_ULL(pair % 64);
}

static inline bool said_pair(const struct segment *segment, u32 pair)
{
	return le64_to_cpu(segment->said.homes[pair / 64]) & BIT_ULL(pair % 64);
}

/* blockmap.c */

/* Reads a page of either tree. Returns NULL, or what is wrong with it. */
const char *page_read(struct fsck *f, enum tree_id tree, unsigned int level, u64 index,
		      const struct disk_pointer *pointer, union disk_page *data);
/* Sets f->nodes, f->holes and all that is named tree_*. */
void blockmap_walk(struct fsck *f);
/* The hole that @leaf lies in, or NULL. */
const struct hole *hole_at(const struct fsck *f, u64 leaf);
/* Sorts the leaves again after some were added, and adds those that f->logged needs. */
void blockmap_complete(struct fsck *f);
/* A leaf with all changes made. Returns whether that differs from what is on the disk. */
bool leaf_read(struct fsck *f, const struct node *leaf, union disk_page *data);
int compare_changes(const void *a, const void *b);

static inline u64 volume_blocks(const struct fsck *f)
{
	return geometry_blocks(&f->vol.geo, f->vol.logical_sectors);
}

static inline struct disk_map_entry mapped_as(struct disk_map_entry mapped,
					      enum store_block_state state)
{
	mapped.info = cpu_to_le32((le32_to_cpu(mapped.info) & ~DISK_MAP_STATE) |
				  FIELD_PREP(DISK_MAP_STATE, state));
	return mapped;
}

static inline struct disk_map_entry mapped_lost(void)
{
	return mapped_as((struct disk_map_entry){ }, STORE_BLOCK_LOST);
}

/* A block that seems to be zeros, without proof: lost to the store, in doubt to a repair. */
static inline struct disk_map_entry mapped_doubted_zeros(void)
{
	struct disk_map_entry mapped = mapped_lost();

	mapped_set_tag(&mapped, DISK_TAG_MAYBE_ZEROS);
	return mapped;
}

static inline bool mapped_in_doubt(const struct disk_map_entry *mapped)
{
	return mapped_state(mapped) == STORE_BLOCK_DOUBTED ||
	       (mapped_state(mapped) == STORE_BLOCK_LOST &&
		mapped_tag(mapped) == DISK_TAG_MAYBE_ZEROS);
}

/* replay.c: sets f->logged, by the store's own recovery */
void log_replay(struct fsck *f);

/* rebuild.c: adds a rebuilt leaf for all in f->holes that is not known to be zeros */
void rebuild_holes(struct fsck *f);

/* records.c: reads and decodes every record, lists the harm, and fills f->mended */
void records_verify(struct fsck *f);

/* homes.c */

/* With these free, the cleaner can win the rest. */
#define LEAST_FREE_SEGMENTS	2

struct homes_cursor {
	unsigned int tier;
	u32 segment_nr;
	u32 pair;
	u32 free_segments;
};

/* The records have been verified. */
struct homes_cursor homes_begin(const struct fsck *f);
/* Returns the address of a pair, which it adds to new_homes. */
u64 homes_take(struct fsck *f, struct homes_cursor *at);

/* commit.c */

/* Writes both trees and a checkpoint. */
void commit_repair(struct fsck *f);
/* Whether the checkpoint is that of an unfinished repair, which had stale blocks to warn of. */
bool commit_left_warning(const struct fsck *f);

#endif
