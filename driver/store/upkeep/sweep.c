// SPDX-License-Identifier: GPL-2.0
/*
 * Sweeps: a walk over the tree's records in the order of their blocks, a few
 * at a time, to verify them (scrub) or to store them smaller (recompression).
 *
 * A recompressed record keeps its sequence number, and commits as a move does.
 * Each map entry is tagged with the list of codecs that has last tried it.
 */
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

#define STEP_BLOCKS	64

/*
 * The owner's buffer holds a stretch of the disk in its first half, and the step's
 * map entries after that. The sweep's own buffer gathers new records for the mover.
 */
struct stretch {
	u64 start;
	u64 end;
};

static u32 half_segment(const struct runtime *rt)
{
	return rt->geo.segment_bytes / 2;
}

static size_t buffer_bytes(const struct runtime *rt)
{
	return half_segment(rt) + rt->geo.max_record_bytes + 3 * DISK_PAGE_BYTES;
}

int sweep_memory_create(struct runtime *rt, struct sweep_memory *memory)
{
	int r = tools_create(rt, &memory->tools);

	memory->buffer = r ? NULL : runtime_alloc(rt, buffer_bytes(rt));
	if (memory->buffer)
		return 0;
	tools_destroy(rt, &memory->tools);
	return -ENOMEM;
}

void sweep_memory_destroy(struct runtime *rt, struct sweep_memory *memory)
{
	tools_destroy(rt, &memory->tools);
	runtime_free(rt, memory->buffer, buffer_bytes(rt));
	memory->buffer = NULL;
}

static bool recompressing(const struct upkeep *u)
{
	return u->sweep.status.kind == STORE_SWEEP_RECOMPRESS;
}

static const char *sweep_name(const struct upkeep *u)
{
	return recompressing(u) ? "recompression" : "scrub";
}

static void show_status(struct upkeep *u)
{
	mutex_lock(&u->ledger->lock);
	u->sweep_shown = u->sweep.status;
	mutex_unlock(&u->ledger->lock);
}

void sweep_end(struct upkeep *u, enum store_sweep_state state)
{
	struct sweep_status *status = &u->sweep.status;

	if (status->state != STORE_SWEEP_RUNNING)
		return;
	status->state = state;
	if (state == STORE_SWEEP_DONE)
		status->total_blocks = status->done_blocks;
	u->sweep.unwritten = 0;
	sweep_memory_destroy(u->rt, &u->sweep.memory);
	show_status(u);
	runtime_report(u->rt, status->errors ? STORE_WARNING : STORE_NOTICE,
		       "%s %s after %llu blocks, with %llu errors", sweep_name(u),
		       state == STORE_SWEEP_DONE ? "finished" : "stopped", status->done_blocks,
		       status->errors);
	runtime_event(u->rt);
}

int sweep_commit(struct upkeep *u)
{
	u32 bytes = u->sweep.unwritten;

	u->sweep.unwritten = 0;
	return bytes ? mover_write(u, u->sweep.memory.buffer, bytes, true) : 0;
}

/* One record */

static bool wanted(const struct upkeep *u, const struct disk_map_entry *mapped)
{
	return mapped_state(mapped) == STORE_BLOCK_STORED &&
	       (!recompressing(u) || mapped_tag(mapped) != u->ledger->vol.recompress_tag);
}

/* The end of the records of @count entries that lie side by side, as far as a stretch goes. */
static u64 neighbours_end(const struct upkeep *u, const struct disk_map_entry *mapped, u32 count)
{
	u64 start = le64_to_cpu(mapped->address), end = start + mapped_bytes(mapped);

	while (--count && wanted(u, ++mapped) && le64_to_cpu(mapped->address) == end &&
	       end + mapped_bytes(mapped) - start + 2 * DISK_PAGE_BYTES <= half_segment(u->rt))
		end += mapped_bytes(mapped);
	return end;
}

static int read_stretch(struct upkeep *u, struct stretch *stretch, u64 start, u64 end)
{
	struct store_io io;
	int r;

	stretch->start = round_down(start, u->rt->host->sector_bytes);
	stretch->end = round_up(end, u->rt->host->sector_bytes);
	io = io_read(stretch->start, stretch->end - stretch->start, u->buffer);
	io.background = true;
	r = disk_io(u->rt, io);
	if (r)
		stretch->end = 0;
	return r;
}

/* Reads the record of the first of @count entries, and decodes it into the scratch block. */
static int verify(struct upkeep *u, struct stretch *stretch, const struct disk_map_entry *mapped,
		  u32 count, const struct disk_entry **record)
{
	u64 start = le64_to_cpu(mapped->address), end = start + mapped_bytes(mapped);
	const struct codec_tools *tools = &u->sweep.memory.tools;
	const struct geometry *geo = &u->rt->geo;

	if ((start < stretch->start || end > stretch->end) &&
	    read_stretch(u, stretch, start, neighbours_end(u, mapped, count)))
		while (read_stretch(u, stretch, start, end))
			if (!reread_wait(u, &u->sweep.waited_ticks))
				return -EIO;

	*record = (const void *)(u->buffer + (start - stretch->start));
	if (!record_matches(geo, *record, u->sweep.block_nr, mapped) ||
	    record_decode(geo, tools->workspace, *record, tools->scratch))
		return -EBADMSG;
	return 0;
}

/* Encodes the scratch block into @entry. False unless that beats @old. */
static bool encode_again(struct upkeep *u, const struct disk_entry *old, struct disk_entry *entry)
{
	const struct codec_tools *tools = &u->sweep.memory.tools;
	const struct geometry *geo = &u->rt->geo;
	u64 flags = le64_to_cpu(old->descriptor);
	u32 offset = record_offset(geo, flags, 0);
	struct codec_block block = { .data = tools->scratch, .image = (u8 *)entry + offset };

	codec_encode(tools->workspace, &u->sweep.codecs, &block, 1);
	if (block.codec == CODEC_NONE || offset + block.image_bytes >= entry_bytes(old->descriptor))
		return false;
	memcpy((u8 *)entry, (const u8 *)old, offset);
	record_finish(geo, entry, u->sweep.block_nr, flags, &block, le64_to_cpu(old->sequence));

	/* The old image is good: give it up only for one that is seen to decode. */
	return !record_decode(geo, tools->workspace, entry, tools->scratch);
}

static int recompress(struct upkeep *u, struct disk_map_entry mapped, const struct disk_entry *old)
{
	struct sweep *sweep = &u->sweep;
	struct disk_entry *entry = (void *)(sweep->memory.buffer + MOVER_OFFSET + sweep->unwritten);

	if (!encode_again(u, old, entry)) {
		mapped_set_tag(&mapped, u->ledger->vol.recompress_tag);
		return map_replace(u->map, sweep->block_nr, &mapped);
	}
	sweep->status.rewritten_blocks++;
	sweep->status.saved_bytes += entry_bytes(old->descriptor) - entry_bytes(entry->descriptor);
	sweep->unwritten += entry_bytes(entry->descriptor);
	return sweep->unwritten < half_segment(u->rt) ? 0 : sweep_commit(u);
}

static int sweep_block(struct upkeep *u, struct stretch *stretch,
		       const struct disk_map_entry *mapped, u32 count)
{
	const struct disk_entry *record;
	int r;

	if (recompressing(u) && !mover_has_room(u, u->sweep.unwritten + mapped_bytes(mapped)) &&
	    space_free_now(u->space) <= reserved_free(u->ledger->vol.segments))
		return -EAGAIN;

	r = verify(u, stretch, mapped, count, &record);
	if (r) {
		u->sweep.status.errors++;
		runtime_report_block(u->rt, u->sweep.block_nr, mapped, r);
		return 0;
	}
	return recompressing(u) ? recompress(u, *mapped, record) : 0;
}

/* After the last record */

static bool end_is_sound(struct upkeep *u, u64 address)
{
	struct store_error why;

	while (disk_io(u->rt, io_read(address, 2 * DISK_PAGE_BYTES, u->buffer)))
		if (!reread_wait(u, &u->sweep.waited_ticks))
			return false;
	return !super_decode(&u->next, u->buffer, address, false, &why) &&
	       checkpoint_intact(&u->rt->geo, u->buffer + DISK_CHECKPOINT_OFFSET);
}

static void scrub_ends(struct upkeep *u)
{
	const u64 ends[] = { 0, tail_address(&u->rt->geo, u->ledger->vol.segments) };
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(ends); i++) {
		if (end_is_sound(u, ends[i]))
			continue;
		u->sweep.status.errors++;
		runtime_report(u->rt, STORE_WARNING,
			       "the superblock or checkpoint at byte %llu is damaged or cannot be read; run lzwsetup repair",
			       ends[i]);
	}
}

static int read_page(struct upkeep *u, struct page_query query)
{
	int r;

	do {
		r = tree_try_read(u->trees, query);
	} while (r == -EIO && reread_wait(u, &u->sweep.waited_ticks));
	return r;
}

/* Reads some leaves of the space map. Returns whether there are more. */
static bool scrub_zones(struct upkeep *u)
{
	struct sweep *sweep = &u->sweep;

	while (sweep->zone < zones_in(u->ledger->vol.segments)) {
		const struct page_query query = { .key = page_key(TREE_SPACE, 0, sweep->zone) };

		sweep->status.errors += read_page(u, query) < 0;
		if (!(++sweep->zone % STEP_BLOCKS))
			return true;
	}
	return false;
}

static int finish(struct upkeep *u)
{
	int r = 0;

	if (!recompressing(u) && scrub_zones(u))
		return 0;
	if (recompressing(u))
		r = sweep_commit(u) ?: mover_close(u) ?: checkpoint_write(u, NULL);
	else
		scrub_ends(u);
	sweep_end(u, r ? STORE_SWEEP_FAILED : STORE_SWEEP_DONE);
	return r;
}

/* One step */

/* The first block after all that share a page that cannot be used with @block_nr. */
static u64 end_of_damage(struct upkeep *u, u64 block_nr)
{
	unsigned int level = DISK_MAP_LEVELS - 1;

	while (level && tree_try_read(u->trees, (struct page_query){
				.key = key_above(map_key(block_nr), level) }) >= 0)
		level--;
	return ((block_nr >> ((level + 1) * DISK_TREE_SHIFT)) + 1) << ((level + 1) * DISK_TREE_SHIFT);
}

/* Advances to the next entries that the tree has, and returns how many; 0 at its end. */
static u32 next_entries(struct upkeep *u, struct disk_map_entry *mapped)
{
	struct sweep *sweep = &u->sweep;

	while (sweep->block_nr < DISK_MAX_BLOCKS) {
		u32 count = STEP_BLOCKS - sweep->block_nr % STEP_BLOCKS;
		int r = read_page(u, map_query(sweep->block_nr, count, mapped));

		if (!r)
			return count;
		sweep->status.errors += r < 0;
		if (r < 0)
			sweep->block_nr = end_of_damage(u, sweep->block_nr);
		else
			sweep->block_nr = round_up(sweep->block_nr + 1, BIT_ULL(r * DISK_TREE_SHIFT));
	}
	return 0;
}

static int take_step(struct upkeep *u)
{
	struct disk_map_entry *mapped = (void *)(u->buffer + half_segment(u->rt) + DISK_PAGE_BYTES);
	struct sweep *sweep = &u->sweep;
	u32 count = next_entries(u, mapped);
	struct stretch stretch = { };
	int r;

	if (!count)
		return finish(u);
	for (; count; count--, mapped++, sweep->block_nr++) {
		if (wanted(u, mapped) && !map_overlaid(u->map, sweep->block_nr)) {
			r = sweep_block(u, &stretch, mapped, count);
			if (r)
				return r;
		}
		sweep->status.errors += mapped_state(mapped) > STORE_BLOCK_STORED;
		sweep->status.done_blocks += !!mapped->attributes;
	}
	return 0;
}

int sweep_step(struct upkeep *u)
{
	u64 errors = u->sweep.status.errors;
	int r;

	if (recompressing(u) && !runtime_writable(u->rt)) {
		sweep_end(u, STORE_SWEEP_FAILED);
		return 0;
	}
	r = take_step(u);
	if (u->sweep.status.errors == errors)
		u->sweep.waited_ticks = 0;
	show_status(u);
	return r;
}

/* Starting */

static bool same_codecs(const struct codec_list *a, const struct codec_list *b)
{
	return a->count == b->count && !memcmp(a->choice, b->choice, a->count * sizeof(a->choice[0]));
}

static int may_start(struct upkeep *u, enum store_sweep kind, struct store_error *why)
{
	if (u->sweep.status.state == STORE_SWEEP_RUNNING)
		return store_refuse(why, -EBUSY, "a %s is running; wait for it, or stop it",
				    sweep_name(u));
	if (runtime_mode(u->rt) == STORE_FAILED || kind == STORE_SWEEP_RECOMPRESS)
		return upkeep_check_writable(u->rt, why);
	return 0;
}

int sweep_start(struct upkeep *u, enum store_sweep kind, const struct codec_list *codecs,
		struct sweep_memory memory, struct store_error *why)
{
	struct volume *vol = &u->ledger->vol;
	int r = may_start(u, kind, why);

	if (r) {
		sweep_memory_destroy(u->rt, &memory);
		return r;
	}
	u->sweep = (struct sweep){
		.status = { .kind = kind, .state = STORE_SWEEP_RUNNING },
		.memory = memory,
		.codecs = *codecs,
	};
	/* So that the pages are read and verified again. */
	if (kind == STORE_SWEEP_SCRUB) {
		page_cache_forget(&u->trees->pages, TREE_MAP);
		page_cache_forget(&u->trees->pages, TREE_SPACE);
	}

	mutex_lock(&u->ledger->lock);
	if (recompressing(u) && (!vol->recompress_tag || !same_codecs(codecs, &vol->recompress))) {
		vol->recompress = *codecs;
		vol->recompress_tag = vol->recompress_tag % U8_MAX + 1;
	}
	u->sweep.status.total_blocks = vol->usage.all.blocks;
	mutex_unlock(&u->ledger->lock);
	show_status(u);
	return 0;
}

void sweep_inherit(struct upkeep *u, struct upkeep *old)
{
	struct sweep_memory *memory = &old->sweep.memory;

	if (u->sweep.status.kind != STORE_SWEEP_NONE)
		return;
	if (memory->buffer) {
		s64 bytes = codec_workspace_bytes(memory->tools.workspace) +
			    round_up(block_stride(&u->rt->geo), SZ_4K) +
			    round_up(buffer_bytes(u->rt), SZ_4K);

		atomic64_add(bytes, &u->rt->memory_bytes);
		atomic64_sub(bytes, &old->rt->memory_bytes);
	}
	u->sweep = old->sweep;
	old->sweep = (struct sweep){ };
	show_status(u);
	show_status(old);
}
