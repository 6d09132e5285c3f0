/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A volume as its superblock and its checkpoint describe it, and the two ends
 * of the disk where they lie. These functions take no lock and wait for their
 * own I/O. A @page is DISK_PAGE_BYTES of memory that is fit for I/O.
 */
#ifndef DM_LZW_VOLUME_H
#define DM_LZW_VOLUME_H

#include "driver/store/format/geometry.h"

enum tree_id {
	TREE_MAP,
	TREE_SPACE,
	TREE_COUNT
};

struct amount {
	u64 grains;
	u64 bytes;			/* of their records */
};

struct volume_usage {
	struct amount codec[CODEC_COUNT];
	struct amount all;		/* their sum */
	struct amount rested;
	u64 lost_grains;
	u64 trapped_bytes;		/* a part of all.bytes */
	u64 surcharge_bytes;		/* what record_cost() adds to them */
	struct amount links;		/* no part of the above */
	u64 unrecorded_links;		/* of those */
	u64 shared_grains;		/* of all.grains: those that links lead to */
};

/* What it takes of the capacity. */
static inline u64 usage_cost(const struct volume_usage *usage)
{
	return usage->all.bytes + usage->surcharge_bytes + usage->links.bytes;
}

/* The grains that users have filled. */
static inline u64 usage_held_grains(const struct volume_usage *usage)
{
	return usage->all.grains - min(usage->all.grains, usage->shared_grains) + usage->links.grains;
}

struct space_counts {
	u64 free_homes;
	u32 free;
	u32 map;
	u32 stuck;
};

/* See struct disk_scrubs. */
struct volume_scrubs {
	bool running;
	u64 next_grain;
	u64 done_grains;
	u64 errors;
	u64 last_seconds;
	u64 last_grains;
	u64 last_errors;
};

struct volume {
	struct disk_super super;	/* as read, so that unknown fields are kept */
	struct geometry geo;
	u64 disk_bytes;
	u32 segments;
	sector_t logical_sectors;

	u64 generation;
	u64 epoch;
	u64 next_frame;
	u64 next_sequence;
	u64 ranges;
	bool open;
	char host[STORE_HOST_BYTES];

	struct codec_list codecs;
	struct codec_list at_rest;
	struct codec_list recompress;
	u8 recompress_tag;
	u8 low_water_percent;
	u8 reserve_halves_open;
	u64 reserve_bytes;
	struct store_growth growth;
	struct volume_scrubs scrubs;

	struct volume_usage usage;
	u64 shared_leaves;		/* the most that there have been */
	struct space_counts counts;
	struct disk_pointer roots[TREE_COUNT];
	u32 move_segment;
	u32 log_offset;
	u32 log_count;
	u32 log_segments[DISK_LOG_SEGMENTS];
};

static inline u32 volume_version(const struct volume *vol)
{
	return le32_to_cpu(vol->super.version);
}

/* Whether it may have packed records, and all that goes with them. */
static inline bool volume_packs(const struct volume *vol)
{
	return volume_version(vol) >= 2;
}

/* Whether the grains from DISK_SHARED_FIRST on are for sharing. */
static inline bool volume_shares(const struct volume *vol)
{
	return volume_packs(vol) && geometry_shares(&vol->geo) &&
	       vol->logical_sectors <= STORE_MAX_SHARING_SECTORS;
}

/* Half of their range is left for the log that follows a checkpoint. */
static inline bool volume_counters_valid(const struct volume *vol)
{
	return vol->next_frame &&
	       (vol->generation | vol->epoch | vol->next_frame | vol->next_sequence) <
			DISK_MAX_COUNTER / 2;
}

int __must_check host_io(struct store_host *host, enum store_op op, u64 offset, u32 bytes,
			 void *data);

static inline int __must_check host_flush(struct store_host *host)
{
	return host_io(host, STORE_FLUSH, 0, 0, NULL);
}

/* Writes zeros from @start to @end, through @buffer. */
int __must_check host_wipe(struct store_host *host, u64 start, u64 end, void *buffer,
			   u32 buffer_bytes);

/* The counts of segments @first to @end while they hold nothing. */
struct space_counts space_counts_empty(const struct geometry *geo, u32 first, u32 end);

/* Takes the superblock in @page, read from @address. -ENODATA if it is none at all. */
int __must_check super_decode(struct volume *vol, const void *page, u64 address, bool writable,
			      struct store_error *why);
int __must_check super_write(struct store_host *host, const struct volume *vol, u64 address,
			     void *page);
/* Looks for the second superblock where a volume that spans the disk has it. */
int __must_check super_find_copy(struct store_host *host, struct volume *vol, void *page);

bool checkpoint_intact(const struct geometry *geo, const void *page);
/* @vol has its superblock. -EUCLEAN if @page is no checkpoint of it, leaving @vol undefined. */
int __must_check checkpoint_decode(struct volume *vol, const void *page, struct store_error *why);
void checkpoint_encode(const struct volume *vol, void *page);

/* Reads the superblock and the newest checkpoint. Fails as store_probe() says. */
int __must_check volume_read(struct store_host *host, struct volume *vol, bool writable,
			     void *page, struct store_error *why);
/* Makes what volume_read() found durable, in both ends. Needs two pages. */
int __must_check volume_mirror(struct store_host *host, const struct volume *vol, void *pages);
/* Commits a checkpoint; @with_super, also both superblocks, which may move the tail. */
int __must_check volume_write(struct store_host *host, const struct volume *vol, bool with_super,
			      void *page);
/* Zeros what the tail must keep clear. */
int __must_check volume_wipe_tail(struct store_host *host, const struct volume *vol, void *buffer,
				  u32 buffer_bytes);

/* figures.c: pure functions */

/* The part of the emergency reserve that is closed. */
u64 volume_closed_reserve(const struct volume *vol);
/* Record bytes that the volume takes in all, were it @segments long. */
u64 volume_capacity(const struct volume *vol, u32 segments);
/* The same, with all of the emergency reserve. */
u64 volume_full_capacity(const struct volume *vol, u32 segments);
/* Pairs of homes that the block map uses. */
u64 volume_homes(const struct volume *vol);
/* The largest logical size that can never run out of space from here on. */
sector_t volume_safe_sectors(const struct volume *vol);
/* False if so much sharing would let a volume run out of space that otherwise never can. */
bool volume_affords_sharing(const struct volume *vol, u64 shared_leaves, u64 link_bytes);
/* The state of space after @before. The way back is a little longer, so that it cannot flap. */
enum store_space volume_space(const struct volume *vol, u32 segments, enum store_space before);
/* Refuses settings that contradict each other, or that format @version cannot keep. */
int __must_check growth_check(const struct store_growth *growth, u32 version, struct store_error *why);
/* The kinds of growth that are set, and that it is time for. */
u64 volume_growth_due(const struct volume *vol);
/* The most that one write to a group can take from the capacity. */
u32 volume_group_cost(const struct volume *vol);
/* What such data adds to used_bytes, with its share of padding and of map pages. */
u64 usage_disk_bytes(const struct geometry *geo, const struct volume_usage *usage);
/* Sets all of @info that a checkpoint decides, and leaves the rest. @log_at segments are used up. */
void volume_describe(const struct volume *vol, u32 log_at, struct store_info *info);

#endif
