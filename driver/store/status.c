// SPDX-License-Identifier: GPL-2.0
/* What the store tells the world: reports, events, the state of space, and its figures. */
#include <linux/string.h>

#include "driver/store/internal.h"

#define REPORT_BYTES	200

void store_report(struct store *s, enum store_report level, const char *fmt, ...)
{
	char text[REPORT_BYTES];
	va_list args;

	if (!s->host->report)
		return;
	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	s->host->report(s->host, level, text);
}

void store_report_block(struct store *s, u64 block_nr, const struct disk_map_entry *mapped,
			int error)
{
	u64 sector = block_nr * s->vol.geo.block_sectors;

	if (error == -EBADMSG)
		s->stats.checksum_errors++;
	store_report(s, STORE_DAMAGE, "block %llu (sectors %llu to %llu), at byte %llu, %s",
		     block_nr, sector, sector + s->vol.geo.block_sectors - 1,
		     le64_to_cpu(mapped->address),
		     error == -EBADMSG ? "is damaged: bad checksum" : "cannot be read");
}

void store_event(struct store *s)
{
	if (s->host->event)
		s->host->event(s->host);
}

void store_degrade(struct store *s, const char *fmt, ...)
{
	char cause[REPORT_BYTES];
	struct group *group;
	va_list args;

	if (s->mode != STORE_READ_WRITE)
		return;
	s->mode = STORE_DEGRADED;

	va_start(args, fmt);
	vsnprintf(cause, sizeof(cause), fmt, args);
	va_end(args);
	store_report(s, STORE_ERROR, "the volume is now read-only: %s", cause);
	store_event(s);

	list_for_each_entry(group, &s->cache.waiting, age_link)
		tasks_wake(s, &group->waiters);
	tasks_wake(s, &s->progress);
	s->writes.stalled = false;
	flush_advance(s);
}

static u64 room_in(const struct store *s, u32 segments)
{
	u64 capacity = volume_capacity(&s->vol, segments);

	return capacity - min(capacity, s->vol.usage.all.bytes);
}

u64 store_available(const struct store *s)
{
	u64 room = room_in(s, s->space.limit);

	return room - min(room, (u64)store_pending_homes(s) * DISK_HOME_BYTES);
}

static void set_space(struct store *s, enum store_space space)
{
	enum store_space before = s->stats.space;

	if (space == before)
		return;
	s->stats.space = space;
	if (space == STORE_SPACE_FULL)
		store_report(s, STORE_WARNING,
			     "the volume is full: writes that need more space fail");
	else if (space == STORE_SPACE_LOW && before == STORE_SPACE_OK)
		store_report(s, STORE_WARNING,
			     "the volume is low on space: less than %u%% is left",
			     s->vol.low_water_percent);
	else
		store_report(s, STORE_NOTICE, "the volume has %s space again",
			     space == STORE_SPACE_OK ? "enough" : "some");
	store_event(s);
}

bool reserve_can_close(const struct store *s)
{
	const struct volume *vol = &s->vol;
	u64 open = vol->reserve_bytes - volume_closed_reserve(vol);

	return room_in(s, vol->segments) >=
	       open + max_t(u64, vol->reserve_bytes / 2, volume_group_cost(vol));
}

void store_changed(struct store *s)
{
	struct volume *vol = &s->vol;

	if (vol->reserve_halves_open && reserve_can_close(s)) {
		vol->reserve_halves_open = 0;
		store_report(s, STORE_NOTICE, "the emergency reserve is closed again");
	}
	set_space(s, volume_space(vol, s->space.limit, s->stats.space));
	flush_advance(s);
	background_check(s);
}

void store_refused_write(struct store *s)
{
	s->stats.no_space_errors++;
	set_space(s, STORE_SPACE_FULL);
}

void store_query(struct store *s, struct store_info *info)
{
	store_lock(s);
	*info = s->stats;
	info->mode = s->mode;
	volume_describe(&s->vol, s->log.at, info);
	info->space = volume_space(&s->vol, s->space.limit, s->stats.space);
	store_unlock(s);
}

int store_next_block(struct store *s, u64 block_nr, struct store_block *block)
{
	const struct geometry *geo = &s->vol.geo;
	struct disk_map_entry mapped = { };
	u64 end;
	int r;

	store_lock(s);
	end = geometry_blocks(geo, s->vol.logical_sectors);
	do {
		r = s->loaded ? map_skip_zeros(s, &block_nr, end) : -EINVAL;
		if (!r)
			r = block_nr < end ? map_lookup(s, block_nr, &mapped) : -ENOENT;
	} while (tree_retry(s, &r));
	store_unlock(s);

	*block = (struct store_block){
		.block_nr = block_nr,
		.state = mapped_state(&mapped),
		.codec = mapped_codec(&mapped),
		.address = le64_to_cpu(mapped.address),
		.bytes = mapped_bytes(&mapped),
	};
	if (block->bytes)
		block->segment_nr = segment_of(geo, block->address);
	return r;
}

int store_get_segment(struct store *s, u64 segment_nr, struct store_segment *segment)
{
	static const enum store_segment_kind kinds[DISK_SEGMENT_STATES] = {
		[DISK_SEGMENT_FREE] = STORE_SEGMENT_FREE,
		[DISK_SEGMENT_UNTRIMMED] = STORE_SEGMENT_FREE,
		[DISK_SEGMENT_OPEN] = STORE_SEGMENT_OPEN,
		[DISK_SEGMENT_DATA] = STORE_SEGMENT_DATA,
		[DISK_SEGMENT_STUCK] = STORE_SEGMENT_DAMAGED,
		[DISK_SEGMENT_MAP] = STORE_SEGMENT_MAP,
	};
	struct disk_space_entry entry;
	int r;

	store_own(s);
	r = s->loaded && segment_nr < s->vol.segments ? space_get(s, segment_nr, &entry) : -EINVAL;
	store_disown(s);
	if (r)
		return r;
	segment->kind = kinds[space_state(segment_nr, &entry)];
	segment->address = segment_address(&s->vol.geo, segment_nr);
	segment->live_bytes = le32_to_cpu(entry.live_bytes);
	return 0;
}
