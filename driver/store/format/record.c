// SPDX-License-Identifier: GPL-2.0
/* Records: encoding grains into them, and verifying and decoding what was read. */
#include <linux/string.h>

#include "driver/store/format/record.h"

static __le32 data_checksum(const struct geometry *geo, const u8 *data, u32 bytes)
{
	return cpu_to_le32(geometry_checksum(geo, DISK_SALT_DATA, data, bytes));
}

/* Plain records */

bool record_masks(const struct geometry *geo, const struct disk_entry *entry, u64 flag,
		  u32 sector)
{
	return entry_has(entry->descriptor, flag) &&
	       (record_part(geo, entry, flag)[sector / 8] & BIT(sector % 8));
}

void record_seal(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 flags,
		 u8 codec, u32 image_bytes, u64 sequence)
{
	entry_seal(geo, entry, grain_nr,
		   (flags & DISK_ENTRY_MASKS) | FIELD_PREP(DISK_ENTRY_CODEC, codec),
		   record_offset(geo, flags, 0) + image_bytes, sequence);
}

void record_finish(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 flags,
		   const struct codec_block *block, u64 sequence)
{
	u32 image_bytes = block->image_bytes;

	/* A raw image is the data, so one checksum covers both. */
	if (block->codec == CODEC_NONE) {
		image_bytes = geo->grain_bytes;
		memcpy(block->image, block->data, image_bytes);
		entry->data_checksum = 0;
	} else {
		entry->data_checksum = data_checksum(geo, block->data, geo->grain_bytes);
	}
	record_seal(geo, entry, grain_nr, flags, block->codec, image_bytes, sequence);
}

/* Packed records */

static u32 images_offset(u32 blocks)
{
	return sizeof(struct disk_entry) + blocks * sizeof(struct disk_block);
}

/* Its first image is in place. Returns false if it would be no valid record. */
static bool finish_packed(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr,
			  u32 grains, const struct codec_block *blocks, u32 count, u64 sequence)
{
	u32 block_bytes = hweight32(grains) * geo->grain_bytes / count, at = images_offset(count), i;
	struct disk_block *table = (struct disk_block *)(entry + 1);

	for (i = 0; i < count; i++) {
		if (blocks[i].codec == CODEC_NONE || blocks[i].image_bytes > DISK_MAX_PACKED_BYTES)
			return false;
		table[i] = (struct disk_block){
			.data_checksum = data_checksum(geo, blocks[i].data, block_bytes),
			.image_bytes = cpu_to_le16(blocks[i].image_bytes),
			.codec = blocks[i].codec,
		};
		if (i)
			memmove((u8 *)entry + at, blocks[i].image, blocks[i].image_bytes);
		at += blocks[i].image_bytes;
	}
	entry->packing = cpu_to_le32(grains | FIELD_PREP(DISK_PACKING_CODEC, blocks->codec) |
				     (count > 1 ? DISK_PACKING_RUN : 0));
	entry_seal(geo, entry, grain_nr, FIELD_PREP(DISK_ENTRY_CODEC, DISK_CODEC_PACKED), at, sequence);
	return entry_valid(geo, entry, at);
}

void run_prepare(const struct geometry *geo, struct disk_entry *entry, const u8 *data,
		 struct codec_block blocks[2])
{
	blocks[0].data = data;
	blocks[0].image = (u8 *)entry + images_offset(2);
	blocks[1].data = data + geo->block_bytes;
	blocks[1].image = blocks[0].image + geo->block_bytes + CODEC_SLACK;
}

bool run_finish(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr,
		const struct codec_block blocks[2], u64 sequence)
{
	return finish_packed(geo, entry, grain_nr, GENMASK(DISK_RUN_GRAINS - 1, 0), blocks, 2,
			     sequence);
}

static u32 lowest_bits(u32 bits, u32 count)
{
	u32 rest = bits;

	while (count--)
		rest &= rest - 1;
	return bits ^ rest;
}

/* Encodes the next record. If that is too long, returns false with a lower @packing->most. */
static bool pack_next(const struct geometry *geo, struct codec_workspace *codec,
		      struct packing *packing, struct disk_entry *entry)
{
	u32 left = hweight32(packing->grains), skip = __ffs(packing->grains);
	u32 count = DIV_ROUND_UP(left, DIV_ROUND_UP(left, packing->most));
	struct codec_block block = {
		.data = packing->data,
		.image = (u8 *)entry + images_offset(count > 1),
	};

	codec_encode(codec, packing->codecs, &block, 1, count * geo->grain_bytes);
	if (count == 1) {
		record_finish(geo, entry, packing->first + skip, 0, &block, packing->sequence);
		return true;
	}
	if (finish_packed(geo, entry, packing->first + skip,
			  lowest_bits(packing->grains, count) >> skip, &block, 1, packing->sequence))
		return true;
	packing->most = block.codec == CODEC_NONE ? 1 :
			DIV_ROUND_UP(count, max(block.image_bytes / geo->max_record_bytes + 1, 2U));
	return false;
}

u32 cluster_pack(const struct geometry *geo, struct codec_workspace *codec, struct packing packing,
		 u8 *to)
{
	u32 bytes = 0;

	while (packing.grains) {
		struct disk_entry *entry = (struct disk_entry *)(to + bytes);
		u32 count;

		if (!pack_next(geo, codec, &packing, entry))
			continue;
		count = hweight32(record_grains(entry));
		packing.grains ^= lowest_bits(packing.grains, count);
		packing.data += count * geo->grain_bytes;
		bytes += entry_bytes(entry->descriptor);
	}
	return bytes;
}

/* Records of links */

void links_make(const struct geometry *geo, struct disk_entry *entry, u64 grain_nr, u64 target,
		u32 count, const u8 *data, u64 sequence)
{
	struct disk_link *links = (struct disk_link *)(entry + 1);
	u32 i;

	for (i = 0; i < count; i++)
		links[i].data_checksum = data_checksum(geo, data + i * geo->grain_bytes, geo->grain_bytes);
	entry->shared_nr = cpu_to_le32(target - DISK_SHARED_FIRST);
	entry_seal(geo, entry, grain_nr, FIELD_PREP(DISK_ENTRY_CODEC, DISK_CODEC_LINK),
		   links_bytes(count), sequence);
}

bool link_is_for(const struct geometry *geo, const struct disk_entry *entry, u64 grain_nr,
		 const u8 *data)
{
	const struct disk_link *links = (const struct disk_link *)(entry + 1);

	return links[grain_nr - entry_grain(entry->descriptor)].data_checksum ==
	       data_checksum(geo, data, geo->grain_bytes);
}

/* Reading */

bool record_is_for(const struct geometry *geo, const struct disk_entry *entry, u64 grain_nr,
		   const struct disk_map_entry *mapped)
{
	return entry_valid(geo, entry, mapped_bytes(mapped)) &&
	       !entry_has(entry->descriptor, DISK_ENTRY_RANGE) &&
	       entry_is_links(entry->descriptor) == mapped_is_link(mapped) &&
	       grain_nr - entry_grain(entry->descriptor) < DISK_CLUSTER_GRAINS &&
	       (record_grains(entry) & BIT(grain_nr - entry_grain(entry->descriptor))) &&
	       entry_bytes(entry->descriptor) == mapped_bytes(mapped) &&
	       entry->checksum == mapped->checksum;
}

int record_decode_block(const struct geometry *geo, struct codec_workspace *codec,
			const struct disk_entry *entry, u32 block, u8 *data)
{
	const struct disk_block *table = (const struct disk_block *)(entry + 1);
	u32 count = record_is_long(entry) ? 1 : 2, at = images_offset(count), end = at, i;
	u32 block_bytes = hweight32(record_grains(entry)) * geo->grain_bytes / count;

	for (i = 0; i < count; i++) {
		at += i < block ? le16_to_cpu(table[i].image_bytes) : 0;
		end += le16_to_cpu(table[i].image_bytes);
	}
	data += block * block_bytes;
	if (end != entry_bytes(entry->descriptor) ||
	    codec_decode(codec, table[block].codec, (const u8 *)entry + at,
			 le16_to_cpu(table[block].image_bytes), data, block_bytes))
		return -EBADMSG;
	return table[block].data_checksum == data_checksum(geo, data, block_bytes) ? 0 : -EBADMSG;
}

int record_decode(const struct geometry *geo, struct codec_workspace *codec,
		  const struct disk_entry *entry, u8 *data)
{
	u32 offset = record_offset(geo, le64_to_cpu(entry->descriptor), 0);
	const u8 *image = (const u8 *)entry + offset;
	int r;

	if (entry_is_links(entry->descriptor))
		return 0;
	if (entry_is_packed(entry->descriptor)) {
		r = record_decode_block(geo, codec, entry, 0, data);
		return r || record_is_long(entry) ? r : record_decode_block(geo, codec, entry, 1, data);
	}
	if (entry_codec(entry->descriptor) == CODEC_NONE) {
		memcpy(data, image, geo->grain_bytes);
		return 0;
	}
	r = codec_decode(codec, entry_codec(entry->descriptor), image,
			 entry_bytes(entry->descriptor) - offset, data, geo->grain_bytes);
	if (r)
		return r;
	return entry->data_checksum == data_checksum(geo, data, geo->grain_bytes) ? 0 : -EBADMSG;
}
