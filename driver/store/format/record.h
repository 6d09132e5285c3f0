/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Records: encoding grains into them, and verifying and decoding what was read. A
 * plain record has one grain. A packed one is a run, which is three grains in two
 * blocks, or a long record, which is any grains of one cluster in one block. A record
 * of links has no data: it lets a repair find the links of a lost map page.
 */
#ifndef DM_LZW_FORMAT_RECORD_H
#define DM_LZW_FORMAT_RECORD_H

#include "driver/store/format/entry.h"

/* Plain records */

static inline const u8 *record_part(const struct geometry *geo, const struct disk_entry *entry,
				    u64 flag)
{
	return (const u8 *)entry + record_offset(geo, le64_to_cpu(entry->descriptor), flag);
}

/* Whether the mask @flag, if the record has one, names @sector. */
bool record_masks(const struct geometry *geo, const struct disk_entry *entry, u64 flag,
		  u32 sector);

/* Writes the header of a record whose data_checksum, masks and image are in place. */
void record_seal(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 flags,
		 u8 codec, u32 image_bytes, u64 sequence);
/* The same, for a block that codec_encode() has put at the record's image. */
void record_finish(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 flags,
		   const struct codec_block *block, u64 sequence);

/* Packed records */

/* Has the two @blocks encode the run at @data into @entry, with room for three plain records. */
void run_prepare(const struct geometry *geo, struct disk_entry *entry, const u8 *data,
		 struct codec_block blocks[2]);
/* After codec_encode(). False if the grains are better off in plain records. */
bool __must_check run_finish(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr,
			     const struct codec_block blocks[2], u64 sequence);

/* Some grains of one cluster, to be encoded into as few records as will do. */
struct packing {
	const struct codec_list *codecs;
	const u8 *data;		/* the grains, with no gaps */
	u64 first;
	u32 grains;		/* a bit for each, from @first on */
	u32 most;		/* in one record */
	u64 sequence;
};

/* The room that cluster_pack() needs. */
static inline u32 cluster_pack_bytes(const struct geometry *geo)
{
	return geo->cluster_grains * geo->max_plain_bytes + 2 * CODEC_SLACK;
}

/* Returns the bytes of the records, which lie side by side at @to. */
u32 cluster_pack(const struct geometry *geo, struct codec_workspace *codec, struct packing packing,
		 u8 *to);

/* Records of links */

/* Links @count grains from @grain_nr on, which hold @data, to as many from @target on. */
void links_make(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 target,
		u32 count, const u8 *data, u64 sequence);
/* Whether the link of @grain_nr was made for @data. A shared grain's number is used again. */
bool link_is_for(const struct geometry *geo, const struct disk_entry *entry, u64 grain_nr,
		 const u8 *data);

/* Any record */

/* Whether the header is that of the record which @mapped names for @grain_nr. */
bool record_is_for(const struct geometry *geo, const struct disk_entry *entry, u64 grain_nr,
		   const struct disk_map_entry *mapped);

static inline bool record_matches(const struct geometry *geo, const struct disk_entry *entry,
				  u64 grain_nr, const struct disk_map_entry *mapped)
{
	return record_is_for(geo, entry, grain_nr, mapped) && entry_intact(geo, entry);
}

/* Where a grain lies in the decoded data of a record that has @grains from @first on. */
static inline u32 grain_offset(const struct geometry *geo, u64 first, u32 grains, u64 grain_nr)
{
	return hweight32(grains & (BIT(grain_nr - first) - 1)) * geo->grain_bytes;
}

static inline u32 record_grain_offset(const struct geometry *geo, const struct disk_entry *entry,
				      u64 grain_nr)
{
	return grain_offset(geo, entry_grain(entry->descriptor), record_grains(entry), grain_nr);
}

/* Decodes and verifies its data, if any; masks are left to the caller. Needs CODEC_SLACK. */
int __must_check record_decode(const struct geometry *geo, struct codec_workspace *codec,
			       const struct disk_entry *entry, u8 *data);
/* The same for one block of a packed record, to its place in @data. It spoils the next. */
int __must_check record_decode_block(const struct geometry *geo, struct codec_workspace *codec,
				     const struct disk_entry *entry, u32 block, u8 *data);

#endif
