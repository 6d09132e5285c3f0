// SPDX-License-Identifier: GPL-2.0
/*
 * Moving records. They go to segments of their own, in frames that are never
 * replayed: a move changes only the tree, and so commits with the next
 * checkpoint. Until then a crash finds the old copy, whose segment is intact.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

bool mover_has_room(const struct store *s, u32 bytes)
{
	const struct mover *mover = &s->mover;

	return s->vol.move_segment != DISK_NO_SEGMENT &&
	       mover->offset + (mover->bytes ?: sizeof(struct disk_frame)) + bytes <=
			s->vol.geo.segment_bytes;
}

static int point_at(struct store *s, const struct disk_entry *record, u64 address)
{
	u64 block_nr = entry_block(record->what);
	struct disk_item item = entry_item(record);
	struct disk_map_entry old, mapped;
	int r;

	r = map_tree_lookup(s, block_nr, &old);
	if (r)
		return r;
	mapped = old;
	mapped.address = cpu_to_le64(address);
	if (!s->mover.recompressed)
		return map_tree_set(s, block_nr, &mapped);

	mapped = item_mapped(&item, address);
	mapped_set_tag(&mapped, s->vol.recompress_tag);
	return map_tree_set(s, block_nr, &mapped);
}

int mover_commit(struct store *s)
{
	struct mover *mover = &s->mover;
	struct disk_frame *header = (struct disk_frame *)mover->data;
	u32 bytes = mover->bytes, padded, at, count = 0;
	u64 address;
	int r;

	if (!bytes)
		return 0;
	mover->bytes = 0;
	address = segment_address(&s->vol.geo, s->vol.move_segment) + mover->offset;
	*header = (struct disk_frame){ };
	padded = frame_seal(&s->vol, header, DISK_FRAME_MOVES, address, bytes);
	/* Ordering: each frame starts a new page, so no write puts committed records at risk. */
	mover->offset += padded;

	/* Ordering: a copy is on the disk before a read can be sent to it. */
	r = s->mode == STORE_READ_WRITE ? store_io(s, STORE_WRITE, address, padded, header) : -EROFS;
	if (r) {
		store_degrade(s, "cannot write moved records at byte %llu (error %d)", address, r);
		return -EIO;
	}
	s->stats.cleaner_written_bytes += padded;

	for (at = sizeof(*header); at < bytes && !r;) {
		const struct disk_entry *record = (const void *)(mover->data + at);

		r = point_at(s, record, address + at);
		at += entry_bytes(record->what);
		if (!(++count % 64))
			store_yield(s);
	}
	return r;
}

int mover_close(struct store *s)
{
	u32 segment_nr = s->vol.move_segment;
	int r = mover_commit(s);

	if (r || segment_nr == DISK_NO_SEGMENT)
		return r;
	s->vol.move_segment = DISK_NO_SEGMENT;
	s->mover.offset = 0;
	return space_close_segment(s, segment_nr);
}

int mover_add(struct store *s, const struct disk_entry *record, bool recompressed)
{
	u32 bytes = entry_bytes(record->what), segment_nr;
	struct mover *mover = &s->mover;
	int r;

	if (mover->recompressed != recompressed) {
		r = mover_commit(s);
		if (r)
			return r;
		mover->recompressed = recompressed;
	}
	if (!mover_has_room(s, bytes)) {
		r = mover_close(s) ?: space_take_segment(s, SPACE_NOW, &segment_nr);
		if (r)
			return r;
		s->vol.move_segment = segment_nr;
	}
	mover->bytes = mover->bytes ?: sizeof(struct disk_frame);
	memcpy(mover->data + mover->bytes, record, bytes);
	mover->bytes += bytes;
	return 0;
}
