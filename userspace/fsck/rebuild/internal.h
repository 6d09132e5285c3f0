/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Rebuilding lost leaves of the block map from the records on the disk.
 *
 * The record with the highest sequence number is a grain's content, unless the
 * grain was discarded and that entry has been cleaned away, or a newer record
 * has been destroyed. So each leaf starts as a draft, and an entry stays in
 * doubt until something rules out both.
 */
#ifndef FSCK_REBUILD_INTERNAL_H
#define FSCK_REBUILD_INTERNAL_H

#include "userspace/fsck/check/check.h"
#include "userspace/fsck/rebuild/rebuild.h"

#define NO_FRAME	SIZE_MAX

struct seen_frame {
	u64 epoch;
	u64 number;
	u64 durable;
	sector_t logical_sectors;
	u32 segment_nr;
	u16 ranges;
	bool is_log;
	bool listed;
	bool intact;
	bool after_gap;
	bool leftover;		/* from before its segment was last begun, or from a torn tail */
	bool flushed;		/* for certain */
	bool trusted;		/* it was part of the volume's history */
};

/* A range, or one grain of a record, below a lost page. */
struct found_entry {
	u64 grain_nr;
	u64 sequence;
	struct disk_map_entry mapped;	/* also for a range, for its address */
	size_t frame;
	u16 zeroed_grains;	/* 0 for a record */
	bool intact;
	bool logged;		/* in a frame of the log */
	bool unframed;		/* no frame vouches for it */
};

enum verdict {
	VERDICT_NONE,		/* zeros, unless records are missing */
	VERDICT_SPARE,		/* the same; and if some are, this is the best guess */
	VERDICT_UNLIKELY,
	VERDICT_LIKELY,		/* never wrongly denied to a live record */
	VERDICT_SURE,		/* the record, or the zeros, that the grain had */
	VERDICT_EXACT,		/* the very entry that the lost leaf had */
};

struct draft {
	u64 leaf;
	const struct lost_page *lost;
	union disk_page *page;
	u8 verdicts[STORE_MAP_PAGE_GRAINS];
	bool suspect[STORE_MAP_PAGE_GRAINS];	/* only an exact entry ends the doubt */
};

/* A page that no pointer leads to, and that is some version of a lost leaf. */
struct orphan {
	u64 leaf;
	u64 address;
};

/* Bytes of records in one segment, counted once for each grain, so that each grain shows. */
struct segment_tally {
	u32 found;
	u32 newest;		/* of their grains: tells a copy's segment from the one it left */
	u32 sure;
	u32 likely;
	u32 unlikely;
	u32 replaced;		/* by entries that may be later than the space map */
	u32 kept;		/* in the end; see make_room() */
	bool needed;
	bool has_recent;
	bool has_gaps;		/* it has lost entries, and nobody knows which */
	u8 outcome[2];		/* what the unlikely and the likely ones have turned out to be */
};

struct rebuild {
	struct fsck *f;

	/* gather.c */
	DECLARE_ARRAY(struct seen_frame, frames);
	DECLARE_ARRAY(struct found_entry, entries);	/* by address */
	DECLARE_ARRAY(const struct found_entry *, by_leaf);
	u64 unbroken_from;	/* the log is all there from this frame on */
	bool all_ranges;	/* every range entry that was ever logged is there */

	/* draft.c */
	u64 recent_from;	/* without a checkpoint, frames that the space map may not know */
	bool ends_early;	/* frames may have been logged after the last that is there */
	struct segment_tally *tallies;	/* one for each segment */
	DECLARE_ARRAY(struct draft, drafts);
	DECLARE_ARRAY(struct orphan, orphans);	/* by leaf */

	/* proof.c */
	bool records_missing;	/* live records may be gone without a trace */
};

static inline u64 found_address(const struct found_entry *found)
{
	return mapped_address(&found->mapped);
}

static inline struct segment_tally *tally_of(const struct rebuild *r,
					     const struct disk_map_entry *mapped)
{
	return &r->tallies[mapped_segment_nr(r->f, mapped)];
}

/* The live bytes that only lost leaves can account for. The segment must be known. */
static inline u32 unclaimed_bytes(const struct fsck *f, u32 segment_nr)
{
	const struct segment *segment = segment_peek(f, segment_nr);

	return stored_named_bytes(segment) - segment->tree_bytes;
}

static inline bool leaf_valid(const struct fsck *f, u64 leaf, const union disk_page *page)
{
	return page_valid(&f->vol.geo, f->vol.segments, page_key(TREE_MAP, 0, leaf), page);
}

static inline bool is_unsure(u8 verdict)
{
	return verdict == VERDICT_LIKELY || verdict == VERDICT_UNLIKELY;
}

static inline bool is_marked(const struct disk_map_entry *mapped)
{
	return mapped_state(mapped) > STORE_GRAIN_STORED;
}

/* gather.c: reads all that may hold frames */
void gather_entries(struct rebuild *r);
/* The record that @mapped names for a grain in @slot of any leaf, or NULL. */
const struct found_entry *gathered_record(const struct rebuild *r, unsigned int slot,
					  const struct disk_map_entry *mapped);

/* draft.c: makes the drafts afresh, by the space map that is loaded */
void drafts_make(struct rebuild *r);
struct draft *draft_add(struct rebuild *r, u64 leaf);
void drafts_free(struct rebuild *r);

/* orphans.c */
void orphans_find(struct rebuild *r);
/* @sequences has that of each record in the draft; @recent slots are newer than any page. */
void orphans_apply(struct rebuild *r, struct draft *draft, const u64 *sequences,
		   const bool *recent);

/* proof.c: raises the verdicts as far as it can. Returns how many grains stay in doubt. */
u64 drafts_prove(struct rebuild *r);

#endif
