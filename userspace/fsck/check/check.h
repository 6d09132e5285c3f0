/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The steps that read a volume and list its problems. None writes. Every
 * structure is verified by the store's own validators.
 */
#ifndef FSCK_CHECK_H
#define FSCK_CHECK_H

#include "userspace/fsck/state/state.h"

/* ends.c: the superblock and the checkpoint at each end of the disk */

/* Finds the volume and its newest checkpoint, and sets f->vol. */
void ends_examine(struct fsck *f);

/* search.c */

struct found_volume {
	struct volume vol;	/* its superblock and geometry */
	bool exists;
	bool from_frames;	/* so the superblock is made up */
	u64 epoch;		/* the highest in its frames */
	DECLARE_ARRAY(u64, tails);
};

/* Looks all over the disk for the volume made last; or, if one is found already, for that. */
void search_disk(struct fsck *f, struct found_volume *found);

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

/* map_page.c */

/* Reads a page of either tree. Returns NULL, or what is wrong with it. */
const char *map_page_read(struct fsck *f, enum tree_id tree, unsigned int level, u64 index,
			  const struct disk_pointer *pointer, union disk_page *data);

/* block_map.c */

/* Sets f->map_pages, f->lost_pages and all that is named tree_*. */
void block_map_walk(struct fsck *f);
/* The lost page that @leaf is, or lies below, or NULL. */
const struct lost_page *lost_page_over(const struct fsck *f, u64 leaf);
/* Sorts the leaves again after some were added, and adds those that f->logged needs. */
void block_map_add_logged(struct fsck *f);
/* A leaf with all changes made. Returns whether that differs from what is on the disk. */
bool leaf_read(struct fsck *f, const struct map_page *leaf, union disk_page *data);
/* Adds a leaf to the sums of its segments: those of the tree, or of the @repaired map. */
void leaf_count(struct fsck *f, const union disk_page *data, bool repaired);
int compare_changes(const void *a, const void *b);

/* space_map.c */

/* Reads the space map below @root afresh. Returns whether all of it is there. */
bool space_map_read(struct fsck *f, const struct disk_pointer *root, bool complain);
/* With no checkpoint: whether the space map has something past the segments of f->vol. */
bool space_map_exceeds_disk(struct fsck *f);
/* Compares the space map and the checkpoint's totals with what the block map has. */
void space_map_audit(struct fsck *f);

/* replay.c: sets f->logged, by the store's own recovery */
void log_check(struct fsck *f);

/* records.c: reads and decodes every record, lists the bad ranges, and fills f->repaired */
void records_verify(struct fsck *f);

/* shared_reader.c: reads the data of shared grains, in any order */

struct shared_reader {
	struct fsck *f;
	struct codec_workspace *codec;
	u8 *buffer;			/* for one record, or for the pages that hold it */
	u8 *data;
	u64 leaf_nr;
	union disk_page *leaf;
	struct disk_map_entry decoded;	/* whose record @record is, and whose data @data */
	const struct disk_entry *record;
};

void shared_reader_init(struct shared_reader *reader, struct fsck *f);
void shared_reader_exit(struct shared_reader *reader);
/* Its entry, with all changes made; or zeros. f->map_pages must be sorted. */
const struct disk_map_entry *shared_entry(struct shared_reader *reader, u64 grain_nr);
/* NULL if it has none, or that is damaged. Valid until the next call. */
const u8 *shared_data(struct shared_reader *reader, u64 grain_nr);

/* links.c: after records_verify(), verifies each link, fills f->relinked, and makes f->links final */
void links_verify(struct fsck *f);

#endif
