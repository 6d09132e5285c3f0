/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state of one check or repair, which all steps share, and its way to the
 * disk and to the report. There is one thread.
 *
 * An error that ends the run is kept in fsck.error. From then on reads give
 * zeros and writes do nothing, so a step looks at it only to stop early.
 */
#ifndef FSCK_STATE_H
#define FSCK_STATE_H

#include <linux/string.h>

#include "driver/store/format/page.h"
#include "driver/store/format/record.h"
#include "driver/store/format/segment.h"
#include "driver/store/format/usage.h"
#include "userspace/fsck/fsck.h"

#define FSCK_READ_BYTES		SZ_1M	/* the most in one read: any segment */
#define FIRST_PAUSE_MS		20	/* before something is read again */
#define LEAST_FREE_SEGMENTS	2	/* with these, the cleaner can win the rest */

/* A page of the block map. */
struct map_page {
	u64 index;
	struct disk_pointer pointer;	/* zeros if it is not on the disk */
	union disk_page *rebuilt;	/* for a leaf */
	bool changed;
};

/* A page of the block map that cannot be used, with all below it. */
struct lost_page {
	u64 first_leaf;
	u64 leaves;
	struct disk_pointer pointer;	/* zeros if that is unknown, or no good */
};

/* What some grains of one leaf are to be, whatever the tree says. */
struct change {
	u64 grain_nr;
	u32 grains;
	struct disk_map_entry mapped;
};

struct bad_page {
	u64 address;
	int error;
};

struct segment {
	struct disk_space_entry stored;	/* in the space map on the disk */
	u64 tree_bytes;			/* that the entries of the leaves that survive name */
	u64 tree_cost;			/* of their records, each once */
	u64 tree_homes[2];		/* of the pages that survive */
	u64 lost_homes[2];
	u64 new_homes[2];		/* in the repaired map */
	u32 live_bytes;			/* of the records that are good */
	u64 new_bytes;			/* as the first two, in the repaired map */
	u64 new_cost;
	bool open;			/* the checkpoint names it */
	bool has_frames;		/* a rebuild saw some */
};

/* The links that have been seen to lead to each grain of a leaf of shared grains. */
struct leaf_links {
	u32 counts[DISK_SHARED_SLOTS];
};

#define TALLY_FANOUT	4096

struct link_tally {
	struct leaf_links **tables[(MAP_LEAVES - SHARED_FIRST_LEAF) / TALLY_FANOUT];
	bool is_final;			/* it is of the repaired map, and no longer of the tree */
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
	DECLARE_ARRAY(struct bad_page, bad_pages);	/* all that failed every try, sorted */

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
	DECLARE_ARRAY(struct map_page, map_pages[DISK_MAP_LEVELS]);
	DECLARE_ARRAY(struct lost_page, lost_pages);
	DECLARE_ARRAY(struct change, logged);	/* since the checkpoint */
	DECLARE_ARRAY(struct change, repaired);	/* by this repair; over those */
	DECLARE_ARRAY(struct change, relinked);	/* the same; and over those */
	struct link_tally links;

	struct volume_usage tree_usage;	/* of the leaves that survive */
	bool has_links;			/* records_verify() has met one */
	bool gave_up;			/* this repair has made a grain lost or doubted */
};

/* disk_io.c */

/* Whole pages. Those that stay unreadable while the disk answers are zeros; returns how many. */
u32 fsck_read(struct fsck *f, u64 address, u32 bytes, void *data);
void fsck_pause(struct fsck *f, unsigned int pause_ms);
/* Whether to go on and write: false after an error, and in a dry run. */
bool fsck_may_write(struct fsck *f);
/* Takes what a write returned. */
void fsck_check_write(struct fsck *f, int error);
void fsck_write_page(struct fsck *f, u64 address, void *page);

/* report.c */

__printf(3, 4) void fsck_fail(struct fsck *f, int error, const char *fmt, ...);
void fsck_progress(struct fsck *f, const char *title, u64 done_bytes, u64 total_bytes);
__printf(3, 4) void fsck_problem(struct fsck *f, enum fsck_part part, const char *fmt, ...);
void report_sectors(struct fsck *f, sector_t first, sector_t count, enum fsck_harm harm);
void report_grains(struct fsck *f, u64 grain_nr, u64 grains, enum fsck_harm harm);
void report_finish(struct fsck *f);

/* link_tally.c */

void tally_add_link(struct fsck *f, u64 target);
/* All zeros if no link leads into @leaf. */
const struct leaf_links *tally_of_leaf(const struct fsck *f, u64 leaf);
void tally_clear(struct fsck *f);

/* segments.c */

const struct segment *segment_peek(const struct fsck *f, u32 segment_nr);
struct segment *segment_get(struct fsck *f, u32 segment_nr);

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
	return segment_of(&f->vol.geo, mapped_address(mapped));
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

static inline bool stored_holds_frames(const struct segment *segment)
{
	return segment->stored.state >= DISK_SEGMENT_OPEN && segment->stored.state <= DISK_SEGMENT_STUCK;
}

/* The lengths in all map entries that point into the segment: a sum to which each grain adds. */
static inline u32 stored_named_bytes(const struct segment *segment)
{
	return le32_to_cpu(segment->stored.live_bytes) +
	       (stored_holds_frames(segment) ? le32_to_cpu(segment->stored.repeated_bytes) : 0);
}

static inline u64 stored_homes(const struct segment *segment, unsigned int word)
{
	u64 homes = le64_to_cpu(segment->stored.homes[word]);

	return !word && stored_holds_frames(segment) ? homes & ~(u64)U32_MAX : homes;
}

static inline bool stored_has_homes(const struct segment *segment)
{
	return stored_homes(segment, 0) || stored_homes(segment, 1);
}

static inline bool stored_has_pair(const struct segment *segment, u32 pair)
{
	return stored_homes(segment, pair / 64) & BIT_ULL(pair % 64);
}

/* The volume and its map entries */

static inline u64 end_address(const struct fsck *f, enum end_id end)
{
	return end == END_HEAD ? 0 : tail_address(&f->vol.geo, f->vol.segments);
}

static inline u64 volume_grains(const struct fsck *f)
{
	return geometry_grains(&f->vol.geo, f->vol.logical_sectors);
}

static inline bool leaf_is_shared(const struct fsck *f, u64 leaf)
{
	return leaf >= SHARED_FIRST_LEAF && volume_shares(&f->vol);
}

/* Whether the volume has a grain of this number: a user's, or a shared one. */
static inline bool grain_exists(const struct fsck *f, u64 grain_nr)
{
	return grain_nr < volume_grains(f) ||
	       (leaf_is_shared(f, map_leaf(grain_nr)) && map_slot(grain_nr) < DISK_SHARED_SLOTS);
}

static inline struct disk_map_entry mapped_as(struct disk_map_entry mapped,
					      enum store_grain_state state)
{
	mapped.attributes = cpu_to_le32((le32_to_cpu(mapped.attributes) & ~DISK_MAP_STATE) |
				  FIELD_PREP(DISK_MAP_STATE, state));
	return mapped;
}

/* A grain that seems to be zeros, without proof: lost to the store, in doubt to a repair. */
static inline struct disk_map_entry mapped_doubted_zeros(void)
{
	struct disk_map_entry mapped = mapped_lost();

	mapped_set_tag(&mapped, DISK_TAG_MAYBE_ZEROS);
	return mapped;
}

static inline bool mapped_in_doubt(const struct disk_map_entry *mapped)
{
	return mapped_state(mapped) == STORE_GRAIN_DOUBTED ||
	       (mapped_state(mapped) == STORE_GRAIN_LOST &&
		mapped_tag(mapped) == DISK_TAG_MAYBE_ZEROS);
}

#endif
