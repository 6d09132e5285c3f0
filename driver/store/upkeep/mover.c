// SPDX-License-Identifier: GPL-2.0
/*
 * Moving records. They go to segments of their own, in frames that are never
 * replayed: a move changes only the tree, and so commits with the next
 * checkpoint. Until then a crash finds the old copy, whose segment is intact.
 */
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

static const struct disk_entry *record_at(const u8 *buffer, u32 at)
{
	return (const void *)(buffer + at);
}

static u32 room_left(const struct upkeep *u)
{
	u32 end = u->mover.offset + MOVER_OFFSET;

	if (u->ledger->vol.move_segment == DISK_NO_SEGMENT)
		return 0;
	return u->rt->geo.segment_bytes - min(end, u->rt->geo.segment_bytes);
}

bool mover_has_room(const struct upkeep *u, u32 bytes)
{
	return bytes <= room_left(u);
}

static void set_segment(struct upkeep *u, u32 segment_nr)
{
	mutex_lock(&u->ledger->lock);
	u->ledger->vol.move_segment = segment_nr;
	mutex_unlock(&u->ledger->lock);
	u->mover.offset = 0;
}

int mover_close(struct upkeep *u)
{
	u32 segment_nr = u->ledger->vol.move_segment;

	if (segment_nr == DISK_NO_SEGMENT)
		return 0;
	set_segment(u, DISK_NO_SEGMENT);
	return space_close_segment(u->space, segment_nr);
}

struct live_batch mover_batch(struct upkeep *u)
{
	return (struct live_batch){
		.space = u->space,
		.changes = u->mover.changes,
		.room = ARRAY_SIZE(u->mover.changes),
	};
}

u32 mover_candidates(const struct geometry *geo, const struct disk_entry *record)
{
	u64 grain_nr = entry_grain(record->descriptor);

	if ((entry_is_packed(record->descriptor) || entry_is_links(record->descriptor)) &&
	    !entry_intact(geo, record))
		return U32_MAX;
	return record_grains(record) << (grain_nr - cluster_of(geo, grain_nr).first);
}

/* All of a record's entries change at once, so a lookup never sees two copies of it. */
static int point_at(struct upkeep *u, struct live_batch *live, const struct disk_entry *record,
		    u64 address, const struct repack *repack)
{
	struct grain_range cluster = cluster_of(&u->rt->geo, entry_grain(record->descriptor));
	u32 grains = mover_candidates(&u->rt->geo, record), i;
	struct disk_map_entry entries[DISK_CLUSTER_GRAINS];
	struct disk_item item = entry_item(record);
	int r;

	r = tree_read(u->trees, map_query(cluster.first, cluster.count, entries));
	if (r < 0)
		return r;
	for (i = 0; i < cluster.count; i++) {
		struct disk_map_entry *mapped = &entries[i];
		u32 marks = mapped_marks(mapped);

		if (!(grains & BIT(i)))
			continue;
		if (repack) {
			*mapped = item_mapped(&item, address);
			mapped_set_marks(mapped, repack->marks ?: marks);
		} else if (mapped->checksum == item.checksum &&
			   mapped_bytes(mapped) == entry_bytes(item.descriptor)) {
			mapped_set_place(mapped, address, mapped_sharers(mapped));
		}
	}
	return map_replace(u->map, live, cluster, entries);
}

/* Loads the leaves of the records from byte @at on. Returns where it stopped. */
static u32 load_ahead(struct upkeep *u, const u8 *frame, u32 at, u32 end)
{
	bool room = true;

	for (; room && at < end; at += entry_bytes(record_at(frame, at)->descriptor))
		room = tree_want_leaf(u->trees, TREE_MAP,
				      map_leaf(entry_grain(record_at(frame, at)->descriptor)));
	tree_load_wanted(u->trees);
	return at;
}

static int point_at_frame(struct upkeep *u, const u8 *frame, u32 end, u64 address,
			  const struct repack *repack)
{
	struct live_batch live = mover_batch(u);
	u32 at = MOVER_OFFSET, ahead = 0;
	int r = 0;

	for (; at < end && !r; at += entry_bytes(record_at(frame, at)->descriptor)) {
		if (at >= ahead)
			ahead = load_ahead(u, frame, at, end);
		r = point_at(u, &live, record_at(frame, at), address + at, repack);
	}
	return r ?: live_apply(&live);
}

/* Its records end at byte @end. */
static int write_frame(struct upkeep *u, u8 *frame, u32 end, const struct repack *repack)
{
	struct ledger *ledger = u->ledger;
	u64 address = segment_address(&u->rt->geo, ledger->vol.move_segment) + u->mover.offset;
	struct disk_frame *header = (struct disk_frame *)frame;
	struct store_io io;

	*header = (struct disk_frame){ };
	mutex_lock(&ledger->lock);
	io = io_write(address, frame_seal(&ledger->vol, header, DISK_FRAME_MOVES, address, end), frame);
	mutex_unlock(&ledger->lock);
	io.background = repack;
	/* Ordering: each frame starts a new page, so no write puts committed records at risk. */
	u->mover.offset += io.bytes;
	runtime_count(u->rt, COUNT_MOVED_BYTES, io.bytes);

	if (!runtime_writable(u->rt))
		return -EROFS;
	/* Ordering: a copy is on the disk before a read can be sent to it. */
	return disk_persist(u->rt, io) ?: point_at_frame(u, frame, end, address, repack);
}

int mover_write(struct upkeep *u, u8 *buffer, u32 bytes, const struct repack *repack)
{
	u32 end = MOVER_OFFSET + bytes, cut = MOVER_OFFSET, room = room_left(u), segment_nr;
	u8 *rest = buffer;
	int r;

	if (bytes <= room)
		return bytes ? write_frame(u, buffer, end, repack) : 0;

	/* What fits fills this segment. The rest makes way for the padding, and begins another. */
	while (cut + entry_bytes(record_at(buffer, cut)->descriptor) <= MOVER_OFFSET + room)
		cut += entry_bytes(record_at(buffer, cut)->descriptor);
	if (cut > MOVER_OFFSET) {
		rest += round_up(cut, DISK_PAGE_BYTES);
		memmove(rest + MOVER_OFFSET, buffer + cut, end - cut);
		r = write_frame(u, buffer, cut, repack);
		if (r)
			return r;
	}
	r = mover_close(u) ?: space_take_segment(u->space, SPACE_NOW, &segment_nr);
	if (r)
		return r;
	set_segment(u, segment_nr);
	return write_frame(u, rest, MOVER_OFFSET + end - cut, repack);
}
