/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The on-disk format, whole. docs/format.md gives the rules that go with it.
 *
 *   | head | segment | segment | ... | segment | tail |
 *
 * The head and the tail each hold a superblock page, a checkpoint page, and
 * zeros. An address is a byte offset from the start of the disk.
 */
#ifndef DM_LZW_ONDISK_H
#define DM_LZW_ONDISK_H

#include <linux/bitops.h>
#include <linux/kernel.h>

#include "driver/store/store.h"

#define DISK_PAGE_SHIFT		12
#define DISK_PAGE_BYTES		SZ_4K	/* the unit of every write */
#define DISK_END_BYTES		SZ_1M	/* the head, and the tail */
#define DISK_CHECKPOINT_OFFSET	DISK_PAGE_BYTES	/* from either superblock */
/*
 * The tail's superblock lies this far into it. During a resize one place is
 * both a tail and a segment, which may begin with the space map's homes.
 */
#define DISK_TAIL_OFFSET	SZ_32K

#define DISK_MIN_SEGMENT_SHIFT	16
#define DISK_MAX_SEGMENT_SHIFT	20
#define DISK_MIN_SEGMENTS	16
#define DISK_MAX_SEGMENTS	(1U << 31)
#define DISK_MAX_BLOCK_BYTES	SZ_64K
#define DISK_RUN_GRAINS		3	/* of 4 KiB, in two blocks of 6 KiB */
#define DISK_CLUSTER_GRAINS	24	/* at most */
#define DISK_CLUSTER_BYTES	(96 * SZ_1K)	/* at most */
#define DISK_MAX_PACKED_BYTES	(48 * SZ_1K)
#define DISK_MAX_GRAINS		BIT_ULL(40)
#define DISK_MIN_ENTRIES	16
#define DISK_MAX_ENTRIES	49152
#define DISK_MAX_COUNTER	BIT_ULL(56)	/* generations, epochs and sequence numbers */
#define DISK_SEQUENCE_GAP	BIT_ULL(30)	/* more than are used between checkpoints */
#define DISK_CODECS		16

#define DISK_SUPER_MAGIC	0x0a1a575a4c2d4d44ULL	/* "DM-LZW\x1a\n" */
#define DISK_CHECKPOINT_MAGIC	0x54504b432d575a4cULL	/* "LZW-CKPT" */
#define DISK_FRAME_MAGIC	0x4d4152462d575a4cULL	/* "LZW-FRAM" */

/* Each checksum is salted, so that no structure passes for one of another kind. */
enum disk_salt {
	DISK_SALT_CHECKPOINT	= 1,
	DISK_SALT_FRAME		= 2,
	DISK_SALT_LIST		= 3,
	DISK_SALT_ENTRY		= 4,
	DISK_SALT_DATA		= 5,
	DISK_SALT_PAGE		= 6,	/* plus the page's key, shifted left by 8 */
};

#define DISK_FEATURE_NAMES	8
#define DISK_FEATURE_NAME_BYTES	24

/* One sector, so that it is written whole or not at all. */
struct disk_super {
	__le64 magic;				/*   0 */
	__le32 checksum;			/*   8: of the bytes after it, unseeded */
	__le32 version;				/*  12 */
	__le32 compat_features;			/*  16 */
	__le32 ro_compat_features;		/*  20 */
	__le32 incompat_features;		/*  24 */
	__le32 block_bytes;			/*  28 */
	__le64 address;				/*  32: where this copy lies */
	__le64 seed;				/*  40 */
	__le64 created;				/*  48 */
	__le64 segments;			/*  56: says where the tail is */
	__le32 segment_shift;			/*  64 */
	__le32 max_entries;			/*  68 */
	__u8 uuid[STORE_UUID_BYTES];		/*  72 */
	char label[STORE_LABEL_BYTES];		/*  88 */
	__le32 grain_bytes;			/* 152: or 0, if the grain is the block */
	__u8 unused[164];			/* 156 */
	/* Lets an older release name the feature that it refuses. */
	struct {
		__u8 bit;			/* 32 * (0 compat, 1 ro_compat, 2 incompat) + bit */
		char name[DISK_FEATURE_NAME_BYTES - 1];
	} feature_names[DISK_FEATURE_NAMES];	/* 320 */
};

static_assert(sizeof(struct disk_super) == 512);

/* The two trees */

#define DISK_TREE_SHIFT		8
#define DISK_TREE_FANOUT	256
#define DISK_MAP_LEVELS		5
#define DISK_SPACE_LEVELS	4
#define DISK_HOME_BYTES		(2 * DISK_PAGE_BYTES)	/* a page's pair of homes */

#define DISK_POINTER_SECOND	BIT_ULL(0)	/* the second home is current */
#define DISK_POINTER_FRESH	BIT_ULL(1)	/* no meaning on disk; see meta/tree.c */
#define DISK_POINTER_ADDRESS	GENMASK_ULL(63, 13)

/* What lies below a pointer of the space map. It may claim too much, never too little. */
#define DISK_HAS_FREE		0x01
#define DISK_HAS_HOME		0x02
#define DISK_HAS_UNTRIMMED	0x04
#define DISK_HAS_STUCK		0x08
#define DISK_HAS_CONTENT	0x10

/* The same for the block map, from format 2 on: all below is at rest, and nothing is trapped. */
#define DISK_HAS_SETTLED	0x01
/* Every leaf below exists, and none has a free cluster for shared grains. */
#define DISK_HAS_FULL		0x02

/* All zeros stands for a subtree whose entries are all zeros. */
struct disk_pointer {
	__le64 homes;				/*  0 */
	__le32 checksum;			/*  8: of the page */
	__u8 has;				/* 12 */
	__u8 best_gain;				/* 13: see space_gain() and map_summarize() */
	__le16 stamp;				/* 14: of a leaf; see tree_stamp() */
};

#define DISK_MAP_ADDRESS	GENMASK_ULL(51, 0)
/* The other grains that the record is counted for. Those of them that are dead trap space. */
#define DISK_MAP_OTHERS		GENMASK_ULL(56, 52)

#define DISK_MAP_BYTES		GENMASK(16, 0)
#define DISK_MAP_CODEC		GENMASK(20, 17)
#define DISK_MAP_STATE		GENMASK(22, 21)	/* enum store_grain_state */
#define DISK_MAP_RESTED		BIT(23)		/* repacking has dealt with it */
#define DISK_MAP_TAG		GENMASK(31, 24)	/* the recompression that last tried it */
#define DISK_MAP_MARKS		(DISK_MAP_RESTED | DISK_MAP_TAG)
/* As the tag of a lost grain: a repair takes it for zeros, but has no proof. */
#define DISK_TAG_MAYBE_ZEROS	1

struct disk_map_entry {
	__le64 place;				/*  0: DISK_MAP_ADDRESS and DISK_MAP_OTHERS */
	__le32 checksum;			/*  8: the record's, so that no other passes */
	__le32 attributes;			/* 12: DISK_MAP_* */
};

/*
 * Shared grains have the last 2^32 numbers of the block map, on a volume whose own
 * grains end before those. The rest of each such leaf counts the links to them.
 */
#define DISK_SHARED_FIRST	(DISK_MAX_GRAINS - BIT_ULL(32))
#define DISK_SHARED_SLOTS	192
#define DISK_COUNTS_PER_ENTRY	3

/* Takes the place of a map entry. It has no attributes, and so passes for zeros. */
struct disk_link_counts {
	__le32 links[DISK_COUNTS_PER_ENTRY];
	__le32 zeros;
};

/*
 * As a codec: a link to a shared grain. In a map entry, DISK_MAP_BYTES, DISK_MAP_TAG and
 * DISK_MAP_LINK_HIGH then hold the number that slot 0 of its leaf would lead to.
 */
#define DISK_CODEC_LINK		14
#define DISK_MAP_LINK_HIGH	GENMASK_ULL(63, 57)

enum disk_segment_state {
	DISK_SEGMENT_FREE	= 0,
	DISK_SEGMENT_UNTRIMMED	= 1,	/* free, and not yet discarded below */
	DISK_SEGMENT_OPEN	= 2,	/* named by the checkpoint, for the log or for moves */
	DISK_SEGMENT_DATA	= 3,
	DISK_SEGMENT_STUCK	= 4,	/* data that the cleaner could not move */
	DISK_SEGMENT_MAP	= 5,
	DISK_SEGMENT_STATES
};

/*
 * A leaf of the space map covers a zone. The zone's first segment always holds
 * map pages, whatever its state says, and its first DISK_SPACE_LEVELS pairs of
 * homes are kept for the space map, which thus never allocates for itself.
 */
#define DISK_ZONE_SHIFT		7
#define DISK_ZONE_SEGMENTS	128

struct disk_space_entry {
	__le32 live_bytes;			/*  0: each record once, by record_cost() */
	__u8 state;				/*  4 */
	__u8 retried;				/*  5: has been stuck before */
	__le16 unused;				/*  6 */
	__le64 generation;			/*  8: in which it was filled or freed */
	union {
		__le64 homes[2];		/* 16: of a map segment: pairs in use */
		/* Of others, for a repair: the lengths in all map entries, less live_bytes. */
		__le32 repeated_bytes;
	};
};

union disk_page {
	struct disk_pointer pointers[DISK_TREE_FANOUT];
	struct disk_map_entry grains[STORE_MAP_PAGE_GRAINS];
	struct disk_link_counts counts[STORE_MAP_PAGE_GRAINS];	/* from DISK_SHARED_SLOTS on */
	struct disk_space_entry segments[DISK_ZONE_SEGMENTS];
};

static_assert(sizeof(struct disk_pointer) == 16);
static_assert(sizeof(struct disk_map_entry) == 16);
static_assert(DISK_SHARED_SLOTS + DISK_SHARED_SLOTS / DISK_COUNTS_PER_ENTRY == STORE_MAP_PAGE_GRAINS);
static_assert(sizeof(struct disk_space_entry) == 32);
static_assert(sizeof(union disk_page) == DISK_PAGE_BYTES);

/* The checkpoint */

#define DISK_CHECKPOINT_OPEN	0x1		/* the log may go on after it */
#define DISK_LOG_SEGMENTS	512
#define DISK_NO_SEGMENT		U32_MAX

struct disk_codec_list {
	__u8 count;
	__u8 unused[7];
	struct codec_choice choice[CODEC_LIST_MAX];
};

struct disk_usage {
	__le64 grains;
	__le64 bytes;
};

struct disk_growth {
	__le64 kinds;				/* STORE_GROW_* */
	__le64 step_bytes;
	__le64 limit_bytes;
};

struct disk_scrubs {
	__le64 running;				/* 1 or 0; if so, the next three say how far it is */
	__le64 next_grain;
	__le64 done_grains;
	__le64 errors;
	__le64 last_seconds;			/* of the last that ran to its end, or 0 */
	__le64 last_grains;
	__le64 last_errors;
};

struct disk_checkpoint {
	__le64 magic;				/*    0 */
	__le32 checksum;			/*    8: of the bytes after it */
	__le32 flags;				/*   12 */
	__le64 generation;			/*   16 */
	__le64 epoch;				/*   24 */
	__le64 logical_sectors;			/*   32 */
	__le64 disk_bytes;			/*   40: decides the number of segments */
	__le64 next_frame;			/*   48 */
	__le64 next_sequence;			/*   56 */
	__le64 ranges;				/*   64: range entries ever logged */
	__le64 lost_grains;			/*   72 */
	struct disk_pointer map_root;		/*   80 */
	struct disk_pointer space_root;		/*   96 */
	__le64 free_homes;			/*  112 */
	__le32 free_segments;			/*  120 */
	__le32 map_segments;			/*  124 */
	__le32 stuck_segments;			/*  128 */
	__le32 move_segment;			/*  132: the cleaner's, or DISK_NO_SEGMENT */
	__le32 log_offset;			/*  136: within log_segments[0] */
	__le32 log_count;			/*  140 */
	__le64 reserve_bytes;			/*  144 */
	__u8 reserve_halves_open;		/*  152 */
	__u8 low_water_percent;			/*  153 */
	__u8 recompress_tag;			/*  154 */
	__u8 padding[5];			/*  155 */
	struct disk_codec_list codecs;		/*  160 */
	struct disk_codec_list recompress;	/*  184: what recompress_tag stands for */
	char host[STORE_HOST_BYTES];		/*  208 */
	struct disk_usage usage[DISK_CODECS];	/*  280 */
	/* From here to the unused bytes, format 1 has zeros. */
	struct disk_codec_list at_rest;		/*  536 */
	struct disk_usage rested;		/*  560 */
	__le64 trapped_bytes;			/*  576 */
	__le64 surcharge_bytes;			/*  584: see record_cost() */
	struct disk_usage links;		/*  592 */
	__le64 unrecorded_links;		/*  608 */
	__le64 shared_grains;			/*  616 */
	__le64 shared_leaves;			/*  624: the most that there have been */
	struct disk_growth growth;		/*  632 */
	struct disk_scrubs scrubs;		/*  656 */
	__u8 unused[1336];			/*  712 */
	__le32 log_segments[DISK_LOG_SEGMENTS];	/* 2048 */
};

static_assert(sizeof(struct disk_checkpoint) == DISK_PAGE_BYTES);
static_assert(offsetof(struct disk_checkpoint, log_segments) == 2048);

/* The log */

#define DISK_ENTRY_GRAIN	GENMASK_ULL(39, 0)
#define DISK_ENTRY_BYTES	GENMASK_ULL(56, 40)	/* header, masks and image */
#define DISK_ENTRY_CODEC	GENMASK_ULL(60, 57)
#define DISK_ENTRY_ZERO_MASK	BIT_ULL(61)
#define DISK_ENTRY_LOST_MASK	BIT_ULL(62)
#define DISK_ENTRY_MASKS	(DISK_ENTRY_ZERO_MASK | DISK_ENTRY_LOST_MASK)
#define DISK_ENTRY_RANGE	BIT_ULL(63)

/* As an entry's codec: a packed record, which holds several grains of one cluster. */
#define DISK_CODEC_PACKED	15
#define DISK_PACKING_GRAINS	GENMASK(23, 0)	/* a bit for each, from the entry's own on */
#define DISK_PACKING_CODEC	GENMASK(27, 24)	/* of the first block */
#define DISK_PACKING_RUN	BIT(28)		/* it has two blocks; a long record has one */

/* A packed record has one after its header for each block, and then their images. */
struct disk_block {
	__le32 data_checksum;
	__le16 image_bytes;
	__u8 codec;
	__u8 unused;
} __packed;

/* A record of links has one after its header for each grain. */
struct disk_link {
	__le32 data_checksum;
} __packed;

/*
 * Heads a record, and is followed by its zero mask, its lost mask and its
 * image. Alone, with DISK_ENTRY_RANGE, it says that some grains are now zeros.
 */
struct disk_entry {
	__le32 checksum;			/*  0: of the entry's bytes after it */
	union {
		__le32 data_checksum;		/*  4: of a record's decoded image */
		__le32 packing;			/*  4: of a packed record: DISK_PACKING_* */
		__le32 range_grains;		/*  4: of a range */
		__le32 shared_nr;		/*  4: of links: where the first leads */
	};
	__le64 descriptor;			/*  8: DISK_ENTRY_* */
	__le64 sequence;			/* 16: kept when the record is copied */
} __packed;

/* An entry's header without its sequence number: enough to replay it. */
struct disk_item {
	__le32 checksum;
	union {
		__le32 data_checksum;
		__le32 packing;
		__le32 range_grains;
		__le32 shared_nr;
	};
	__le64 descriptor;
};

enum disk_frame_kind {
	DISK_FRAME_LOG		= 1,
	DISK_FRAME_MOVES	= 2,	/* the cleaner's; never replayed, and has no lists */
};

/* Followed by the items of the frame before it, and then by its own entries. */
struct disk_frame {
	__le64 magic;				/*   0 */
	__le32 checksum;			/*   8: of the header after it, and the items */
	__le32 list_checksum;			/*  12: of its own entries, as items */
	__le64 address;				/*  16 */
	__le64 epoch;				/*  24 */
	__le64 number;				/*  32 */
	__le64 durable;				/*  40: frames up to this one were flushed */
	__le64 previous_address;		/*  48: of the first entry that the items list */
	__le32 bytes;				/*  56: without the padding */
	__le16 count;				/*  60 */
	__le16 previous_count;			/*  62 */
	/* The rest is for a repair that has neither end of the disk. */
	__le64 seed;				/*  64 */
	__le64 created;				/*  72 */
	__le64 logical_sectors;			/*  80 */
	__le64 ranges;				/*  88: range entries ever logged, its own too */
	__le32 block_bytes;			/*  96: and DISK_FRAME_VERSION */
	__u8 segment_shift;			/* 100 */
	__u8 kind;				/* 101 */
	__le16 grain_bytes;			/* 102: as in the superblock */
	struct disk_item previous[];		/* 104 */
};

/* 0 in format 1, whose repair thus takes no later frame for its own. */
#define DISK_FRAME_VERSION	GENMASK(31, 24)

/* So that a header and its items fit in one page. */
#define DISK_FRAME_ENTRIES	249

static_assert(sizeof(struct disk_entry) == 24);
static_assert(sizeof(struct disk_item) == 16);
static_assert(sizeof(struct disk_frame) == 104);

#endif
