// SPDX-License-Identifier: GPL-2.0
/*
 * Sweeps: a walk over the tree's records in the order of their blocks, a few
 * at a time, to verify them (scrub) or to store them smaller (recompression).
 * While other requests come, it takes one step a tick.
 *
 * A recompressed record keeps its sequence number, and commits as a move does.
 * Each map entry is tagged with the list of codecs that has last tried it.
 */
#include <linux/string.h>

#include "driver/store/internal.h"

#define STEP_BLOCKS	64

/* What cleaner.data holds of the disk. Its second half takes the new record. */
struct window {
	u64 start;
	u64 end;
};

static bool recompressing(const struct store *s)
{
	return s->stats.sweep == STORE_SWEEP_RECOMPRESS;
}

bool sweep_ready(struct store *s)
{
	return s->stats.sweep_state == STORE_SWEEP_RUNNING && !s->sweep.waiting;
}

void sweep_end(struct store *s, enum store_sweep_state state)
{
	const char *how = state == STORE_SWEEP_DONE ? "finished" : "stopped";

	if (s->stats.sweep_state != STORE_SWEEP_RUNNING)
		return;
	s->stats.sweep_state = state;
	if (state == STORE_SWEEP_DONE)
		s->stats.sweep_total_blocks = s->stats.sweep_done_blocks;
	store_report(s, s->stats.sweep_errors ? STORE_WARNING : STORE_NOTICE,
		     "%s %s after %llu blocks, with %llu errors",
		     recompressing(s) ? "recompression" : "scrub", how, s->stats.sweep_done_blocks,
		     s->stats.sweep_errors);
	store_event(s);
}

static bool wanted(const struct store *s, const struct disk_map_entry *mapped)
{
	return mapped_state(mapped) == STORE_BLOCK_STORED &&
	       (!recompressing(s) || mapped_tag(mapped) != s->vol.recompress_tag);
}

/* The end of the records from @block_nr on that lie side by side, as far as the window goes. */
static u64 neighbours_end(struct store *s, u64 block_nr, const struct disk_map_entry *first)
{
	u64 start = le64_to_cpu(first->address), end = start + mapped_bytes(first);
	struct disk_map_entry mapped;

	while (++block_nr % STEP_BLOCKS && !map_tree_lookup(s, block_nr, &mapped) &&
	       wanted(s, &mapped) && le64_to_cpu(mapped.address) == end &&
	       end + mapped_bytes(&mapped) - start + 2 * DISK_PAGE_BYTES <=
			s->vol.geo.segment_bytes / 2)
		end += mapped_bytes(&mapped);
	return end;
}

static int fill_window(struct store *s, struct window *window, u64 start, u64 end)
{
	int r;

	window->start = round_down(start, s->host->sector_bytes);
	window->end = round_up(end, s->host->sector_bytes);
	r = store_io(s, STORE_READ, window->start, window->end - window->start, s->cleaner.data);
	if (r)
		window->end = 0;
	return r;
}

/* Reads a record, and decodes it into the owner's scratch block. */
static int verify(struct store *s, struct window *window, u64 block_nr,
		  const struct disk_map_entry *mapped, const struct disk_entry **record)
{
	u64 start = le64_to_cpu(mapped->address), end = start + mapped_bytes(mapped);
	struct store_worker *tools = &s->background.tools;
	bool good;

	if ((start < window->start || end > window->end) &&
	    fill_window(s, window, start, neighbours_end(s, block_nr, mapped)) &&
	    fill_window(s, window, start, end))
		return -EIO;
	*record = (const void *)(s->cleaner.data + (start - window->start));

	store_unlock(s);
	good = record_matches(&s->vol.geo, *record, block_nr, mapped) &&
	       !record_decode(&s->vol.geo, tools->codec, *record, tools->scratch);
	store_lock(s);
	return good ? 0 : -EBADMSG;
}

/* Without the lock. Encodes the scratch block; returns NULL unless that beats @old. */
static const struct disk_entry *encode_again(struct store *s, const struct disk_entry *old)
{
	const struct geometry *geo = &s->vol.geo;
	struct store_worker *tools = &s->background.tools;
	u8 *record = s->cleaner.data + geo->segment_bytes / 2;
	struct disk_entry *entry = (struct disk_entry *)record;
	u64 flags = le64_to_cpu(old->what);
	u32 offset = record_offset(geo, flags, 0);
	struct codec_block block = { .data = tools->scratch, .image = record + offset };

	codec_encode(tools->codec, &s->sweep.codecs, &block, 1);
	if (block.codec == CODEC_NONE || offset + block.image_bytes >= entry_bytes(old->what))
		return NULL;
	memcpy(record, old, offset);
	record_finish(geo, entry, entry_block(old->what), flags, &block,
		      le64_to_cpu(old->sequence));

	/* The old image is good: give it up only for one that is seen to decode. */
	return record_decode(geo, tools->codec, entry, tools->scratch) ? NULL : entry;
}

static int recompress(struct store *s, u64 block_nr, struct disk_map_entry *mapped,
		      const struct disk_entry *old)
{
	const struct disk_entry *record;

	store_unlock(s);
	record = encode_again(s, old);
	store_lock(s);

	if (!record) {
		mapped_set_tag(mapped, s->vol.recompress_tag);
		return map_tree_set(s, block_nr, mapped);
	}
	s->stats.sweep_rewritten_blocks++;
	s->stats.sweep_saved_bytes += entry_bytes(old->what) - entry_bytes(record->what);
	return mover_add(s, record, true);
}

static int sweep_block(struct store *s, struct window *window, u64 block_nr,
		       struct disk_map_entry *mapped)
{
	const struct disk_entry *record;
	int r;

	if (recompressing(s) && !mover_has_room(s, mapped_bytes(mapped)) &&
	    space_free_now(s) <= reserved_free(s->vol.segments))
		return -EAGAIN;

	r = verify(s, window, block_nr, mapped, &record);
	if (r) {
		s->stats.sweep_errors++;
		store_report_block(s, block_nr, mapped, r);
		return 0;
	}
	return recompressing(s) ? recompress(s, block_nr, mapped, record) : 0;
}

static void scrub_ends(struct store *s)
{
	const u64 ends[] = { 0, tail_address(&s->vol.geo, s->vol.segments) };
	struct store_error why;
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(ends); i++) {
		if (!store_io(s, STORE_READ, ends[i], 2 * DISK_PAGE_BYTES, s->pages) &&
		    !super_decode(&s->next, s->pages, ends[i], false, &why) &&
		    checkpoint_intact(&s->vol.geo, s->pages + DISK_CHECKPOINT_OFFSET))
			continue;
		s->stats.sweep_errors++;
		store_report(s, STORE_WARNING,
			     "the superblock or checkpoint at byte %llu is damaged; run lzwsetup repair",
			     ends[i]);
	}
}

/* Reads some leaves of the space map. Returns whether there are more. */
static bool scrub_zones(struct store *s)
{
	union disk_page *data;

	while (s->sweep.zone < zones_in(s->vol.segments)) {
		s->stats.sweep_errors += tree_get(s, TREE_SPACE, 0, s->sweep.zone, &data) < 0;
		if (!(++s->sweep.zone % STEP_BLOCKS))
			return true;
	}
	return false;
}

/* The steps after the last record. */
static int finish(struct store *s)
{
	int r = 0;

	if (!recompressing(s) && scrub_zones(s))
		return 0;
	if (recompressing(s))
		r = mover_close(s) ?: checkpoint_write(s);
	else
		scrub_ends(s);
	sweep_end(s, r ? STORE_SWEEP_FAILED : STORE_SWEEP_DONE);
	return r;
}

/* The first leaf after all that share an unreadable page with @leaf. */
static u64 end_of_damage(struct store *s, u64 leaf)
{
	unsigned int level = DISK_MAP_LEVELS - 1;
	union disk_page *data;

	while (level && tree_get(s, TREE_MAP, level, leaf >> (level * DISK_TREE_SHIFT), &data) >= 0)
		level--;
	return ((leaf >> (level * DISK_TREE_SHIFT)) + 1) << (level * DISK_TREE_SHIFT);
}

int sweep_step(struct store *s)
{
	struct sweep *sweep = &s->sweep;
	u64 leaf = map_leaf(sweep->block_nr);
	struct disk_map_entry mapped;
	struct window window = { };
	int r;

	if (recompressing(s) && s->mode != STORE_READ_WRITE) {
		sweep_end(s, STORE_SWEEP_FAILED);
		return 0;
	}
	sweep->waiting = sweep->requests != s->background.requests;
	sweep->requests = s->background.requests;

	r = map_next_leaf(s, &leaf);
	if (r == -ENOENT)
		return finish(s);
	sweep->block_nr = max(sweep->block_nr, leaf << DISK_TREE_SHIFT);
	do {
		if (r || map_tree_lookup(s, sweep->block_nr, &mapped)) {
			s->stats.sweep_errors++;
			sweep->block_nr = end_of_damage(s, leaf) << DISK_TREE_SHIFT;
			return 0;
		}
		if (wanted(s, &mapped) && !map_overlaid(s, sweep->block_nr)) {
			r = sweep_block(s, &window, sweep->block_nr, &mapped);
			if (r)
				return r;
		}
		s->stats.sweep_errors += mapped_state(&mapped) > STORE_BLOCK_STORED;
		s->stats.sweep_done_blocks += !!mapped.info;
	} while (++sweep->block_nr % STEP_BLOCKS);
	return 0;
}

static bool same_codecs(const struct codec_list *a, const struct codec_list *b)
{
	return a->count == b->count && !memcmp(a->choice, b->choice, a->count * sizeof(a->choice[0]));
}

static int start(struct store *s, enum store_sweep kind, const struct codec_list *codecs,
		 struct store_error *why)
{
	struct volume *vol = &s->vol;
	int r;

	if (s->stats.sweep_state == STORE_SWEEP_RUNNING)
		return store_refuse(why, -EBUSY, "a %s is running; wait for it, or stop it",
				    recompressing(s) ? "recompression" : "scrub");
	if (!s->loaded || kind == STORE_SWEEP_RECOMPRESS) {
		r = control_check(s, why);
		if (r)
			return r;
	}

	s->sweep = (struct sweep){ .requests = s->background.requests };
	if (kind == STORE_SWEEP_RECOMPRESS) {
		r = codec_list_check(codecs, why->text, sizeof(why->text));
		if (r)
			return r;
		s->sweep.codecs = *codecs;
		if (!vol->recompress_tag || !same_codecs(codecs, &vol->recompress)) {
			vol->recompress = *codecs;
			vol->recompress_tag = vol->recompress_tag % U8_MAX + 1;
		}
	} else {
		tree_forget_clean(s);
	}

	s->stats.sweep = kind;
	s->stats.sweep_state = STORE_SWEEP_RUNNING;
	s->stats.sweep_total_blocks = vol->usage.all.blocks;
	s->stats.sweep_done_blocks = 0;
	s->stats.sweep_rewritten_blocks = 0;
	s->stats.sweep_saved_bytes = 0;
	s->stats.sweep_errors = 0;
	background_kick(s);
	return 0;
}

int store_sweep_start(struct store *s, enum store_sweep sweep, const struct codec_list *codecs,
		      struct store_error *why)
{
	int r;

	if (sweep != STORE_SWEEP_SCRUB && sweep != STORE_SWEEP_RECOMPRESS)
		return store_refuse(why, -EINVAL, "no such sweep");
	/* A sweep sees only the tree. A scrub goes ahead where no checkpoint can be written. */
	r = store_checkpoint(s, why);
	if (r && sweep == STORE_SWEEP_RECOMPRESS)
		return r;
	store_own(s);
	r = start(s, sweep, codecs, why);
	store_disown(s);
	return r;
}

void store_sweep_stop(struct store *s)
{
	store_own(s);
	if (s->stats.sweep_state == STORE_SWEEP_RUNNING && recompressing(s))
		background_request(s);
	sweep_end(s, STORE_SWEEP_STOPPED);
	store_disown(s);
}
