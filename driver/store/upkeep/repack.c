// SPDX-License-Identifier: GPL-2.0
/*
 * Repacking: reading stored grains, and encoding them anew. New records replace the
 * old only if they cost less, and commit as the cleaner's copies do.
 *
 * In format 2 they bear a new sequence number, and leave out the grains that an
 * overlay hides. So each is like a write of what its grains held at that number. A
 * write that comes meanwhile hides its grain again, which is then trapped from the start.
 */
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

#define STEP_BYTES	SZ_1M

/* One cluster that is being repacked. The masks have a bit for each grain. */
struct batch {
	struct upkeep *u;
	struct repack *repack;
	struct grain_range cluster;
	struct disk_map_entry view[DISK_CLUSTER_GRAINS];	/* without what is hidden or moved */
	u32 stored;
	u32 trapped;
	u32 moved;
	u32 damaged;
	u32 unreadable;
};

/* Gathering and encoding */

static void copy_grain(const struct upkeep *u, const struct disk_entry *record, u64 grain_nr, u8 *to)
{
	const struct geometry *geo = &u->rt->geo;
	u32 i;

	memcpy(to, u->parts.decoded + record_grain_offset(geo, record, grain_nr), geo->grain_bytes);
	for (i = 0; i < geo->grain_sectors; i++)
		if (record_masks(geo, record, DISK_ENTRY_ZERO_MASK, i))
			memset(to + (i << STORE_SECTOR_SHIFT), 0, STORE_SECTOR_BYTES);
}

static void close_gaps(const struct upkeep *u, u32 grains)
{
	u32 bytes = u->rt->geo.grain_bytes;
	u8 *to = u->parts.gathered;

	for (; grains; grains &= grains - 1, to += bytes)
		if (to != u->parts.gathered + __ffs(grains) * bytes)
			memcpy(to, u->parts.gathered + __ffs(grains) * bytes, bytes);
}

/* Takes out of @packing the grains that give errors, so that those stay errors. */
static void gather(struct batch *batch, struct packing *packing)
{
	struct grain_range cluster = batch->cluster;
	u32 left = packing->grains, own;
	struct upkeep *u = batch->u;

	for (; left; left &= ~own) {
		const struct disk_entry *record;
		u32 rest;
		int r;

		own = record_entries(batch->view, cluster.count, __ffs(left)) & left;
		r = pass_load(u, &batch->repack->pass, cluster, own, cluster.first + cluster.count,
			      &record);
		batch->damaged |= r == -EBADMSG ? own : 0;
		batch->unreadable |= r == -EIO ? own : 0;
		if (r || entry_has(record->descriptor, DISK_ENTRY_LOST_MASK)) {
			packing->grains &= ~own;
			continue;
		}
		for (rest = own; rest; rest &= rest - 1)
			copy_grain(u, record, cluster.first + __ffs(rest),
				   u->parts.gathered + __ffs(rest) * u->rt->geo.grain_bytes);
		if (!volume_packs(&u->ledger->vol))
			packing->sequence = le64_to_cpu(record->sequence);
	}
	close_gaps(u, packing->grains);
}

/* The cost of the records that only @grains keep alive. */
static u32 cost_of(const struct batch *batch, u32 grains)
{
	u32 cost = 0, i;

	for (i = 0; i < batch->cluster.count; i++)
		if (begins_record(batch->view, i) &&
		    !(record_entries(batch->view, batch->cluster.count, i) & ~grains))
			cost += record_cost(&batch->u->rt->geo, mapped_bytes(&batch->view[i]));
	return cost;
}

/* The old records are good: give them up only for smaller ones that are seen to decode. */
bool repack_is_better(const struct upkeep *u, struct codec_workspace *workspace, const u8 *records,
		      u32 bytes, u32 *gain)
{
	const struct disk_entry *record;
	u32 at, cost = 0;

	for (at = 0; at < bytes; at += entry_bytes(record->descriptor)) {
		record = (const void *)(records + at);
		cost += record_cost(&u->rt->geo, entry_bytes(record->descriptor));
		if (cost >= *gain || record_decode(&u->rt->geo, workspace, record, u->parts.decoded))
			return false;
	}
	*gain -= cost;
	return true;
}

/* Encodes @grains anew, with up to @most in a record, and keeps that if it is better. */
static void rewrite(struct batch *batch, u32 grains, const struct codec_list *codecs, u32 most)
{
	struct repack *repack = batch->repack;
	struct upkeep *u = batch->u;
	struct packing packing = {
		.codecs = codecs,
		.data = u->parts.gathered,
		.first = batch->cluster.first,
		.grains = grains & batch->stored & ~(batch->moved | batch->damaged | batch->unreadable),
		.most = repack->pass.workspace ? most : 1,
		.sequence = repack->sequence,
	};
	u8 *to = u->parts.frame + MOVER_OFFSET + repack->unwritten;
	struct codec_workspace *workspace;
	struct codec_tools *borrowed;
	u32 bytes, gain;
	bool better;

	gather(batch, &packing);
	if (!packing.grains)
		return;
	gain = cost_of(batch, packing.grains);
	workspace = pass_get_workspace(u, &repack->pass, &borrowed);
	bytes = cluster_pack(&u->rt->geo, workspace, packing, to);
	better = repack_is_better(u, workspace, to, bytes, &gain);
	pass_put_workspace(borrowed);
	if (!better)
		return;

	repack->unwritten += bytes;
	repack->changed = true;
	repack->rewritten_grains += hweight32(packing.grains);
	repack->saved_bytes += gain;
	runtime_count(u->rt, COUNT_REPACKED_BYTES, hweight32(packing.grains) * u->rt->geo.grain_bytes);
	batch->moved |= packing.grains;
	for (grains = packing.grains; grains; grains &= grains - 1)
		batch->view[__ffs(grains)] = (struct disk_map_entry){ };
}

/* Rewrites each record of @grains by itself. */
static void rewrite_each(struct batch *batch, u32 grains)
{
	const struct geometry *geo = &batch->u->rt->geo;
	struct repack *repack = batch->repack;

	for (grains &= ~batch->moved; grains; grains &= ~batch->moved) {
		u32 first = __ffs(grains), own = record_entries(batch->view, batch->cluster.count, first);

		/* The survivors of a run are likely to be overwritten too, and so are kept apart. */
		if (repack->goal == REPACK_TRAPPED && mapped_sharers(&batch->view[first]) <= geo->run_grains)
			rewrite(batch, own, &batch->u->ledger->vol.codecs, 1);
		else
			rewrite(batch, own, &repack->codecs, geo->cluster_grains);
		grains &= ~own;
	}
}

/* What stays as it is */

/* Nothing is to be won from this record, so from now on it is counted for its survivors alone. */
static void write_off(struct batch *batch, struct disk_map_entry *entries, u32 first)
{
	u32 own = record_entries(entries, batch->cluster.count, first), sharers = hweight32(own);

	if (own & (batch->moved | batch->unreadable))
		return;
	for (; own; own &= own - 1)
		mapped_set_place(&entries[__ffs(own)], mapped_address(&entries[__ffs(own)]), sharers);
}

/* Marks what has been tried, so that no later pass tries it again. */
static int mark_tried(struct batch *batch, const struct disk_map_entry *before)
{
	size_t bytes = batch->cluster.count * sizeof(*before);
	struct disk_map_entry entries[DISK_CLUSTER_GRAINS];
	struct live_batch live = mover_batch(batch->u);
	struct repack *repack = batch->repack;
	u32 i;

	memcpy(entries, before, bytes);
	for (i = 0; i < batch->cluster.count; i++) {
		u32 marks = repack->marks;

		if (!mapped_bytes(&batch->view[i]) || (batch->unreadable & BIT(i)))
			continue;
		if ((batch->trapped & BIT(i)) && repack->pass.workspace)
			write_off(batch, entries, i);
		/* Each recompression is to report the damage. */
		if (batch->damaged & BIT(i))
			marks = mapped_marks(&entries[i]) | (marks & DISK_MAP_RESTED);
		if (marks)
			mapped_set_marks(&entries[i], marks);
	}
	if (!memcmp(entries, before, bytes))
		return 0;
	repack->changed = true;
	batch->u->repacked = true;
	return map_replace(batch->u->map, &live, batch->cluster, entries) ?: live_apply(&live);
}

/* One cluster */

/* Sorts the grains, and returns those that are a reason to work on the cluster. */
static u32 survey(struct batch *batch)
{
	const struct repack *repack = batch->repack;
	u32 untried = 0, i;

	for (i = 0; i < batch->cluster.count; i++) {
		struct disk_map_entry *mapped = &batch->view[i];

		if (mapped_is_link(mapped))
			*mapped = (struct disk_map_entry){ };
		if (!mapped_bytes(mapped))
			continue;
		if (mapped_state(mapped) == STORE_GRAIN_STORED)
			batch->stored |= BIT(i);
		if (hweight32(record_entries(batch->view, batch->cluster.count, i)) <
		    mapped_sharers(mapped))
			batch->trapped |= BIT(i);
		if (repack->goal == REPACK_ALL ? mapped_marks(mapped) != repack->marks :
		    repack->goal == REPACK_LOOSE && !(mapped_marks(mapped) & DISK_MAP_RESTED))
			untried |= BIT(i);
	}
	return untried | batch->trapped;
}

int repack_write_out(struct upkeep *u, struct repack *repack)
{
	u32 bytes = repack->unwritten;

	if (!bytes)
		return 0;
	repack->unwritten = 0;
	u->repacked = true;
	if (volume_packs(&u->ledger->vol))
		datapath_expect_long(u->path);
	return mover_write(u, u->parts.frame, bytes, repack);
}

/* Repacking fills segments before it frees any. It may use half of the cleaner's. */
static bool has_spare_segment(const struct upkeep *u)
{
	return space_free_now(u->space) >
	       u->space->for_homes + reserved_for_moves(u->ledger->vol.segments) / 2;
}

bool repack_has_room(const struct upkeep *u, u32 bytes)
{
	return mover_has_room(u, bytes) || has_spare_segment(u);
}

int repack_make_room(struct upkeep *u)
{
	int r = room_make(u);

	return r || has_spare_segment(u) ? min(r, 0) : -ENOSPC;
}

static int make_way(struct upkeep *u, struct repack *repack)
{
	u32 most = cluster_pack_bytes(&u->rt->geo);
	int r = repack->unwritten + most > pass_frame_bytes(&u->rt->geo) ? repack_write_out(u, repack) : 0;

	return r ?: repack_has_room(u, repack->unwritten + most) ? 0 : -EAGAIN;
}

static int visit(struct upkeep *u, struct pass *pass, struct grain_range cluster,
		 const struct disk_map_entry *entries)
{
	struct repack *repack = container_of(pass, struct repack, pass);
	struct batch batch = { .u = u, .repack = repack, .cluster = cluster };
	u32 wanted, i;
	int r;

	pass_view(u, cluster, entries, batch.view);
	wanted = survey(&batch);
	r = wanted ? make_way(u, repack) : 0;
	if (r)
		return r;
	for (i = 0; repack->goal == REPACK_ALL && i < cluster.count; i++)
		pass->errors += mapped_state(&entries[i]) > STORE_GRAIN_STORED;
	if (!wanted)
		return 0;

	if (volume_packs(&u->ledger->vol) && repack->goal != REPACK_TRAPPED) {
		rewrite(&batch, U32_MAX, &repack->codecs, cluster.count);
		wanted = batch.trapped;
	}
	rewrite_each(&batch, wanted);
	return mark_tried(&batch, entries) ?: hweight32(batch.stored);
}

/* One step */

bool repack_wants(struct upkeep *u, const struct repack *repack, u64 key,
		  const struct disk_pointer *pointer)
{
	if (repack->only_cold && !key_level(key) && map_is_recent(u->map, key_index(key)))
		return false;
	if (repack->goal == REPACK_LOOSE)
		return !(pointer->has & DISK_HAS_SETTLED);
	return repack->goal == REPACK_ALL || pointer->best_gain >= repack->least_gain;
}

static bool wants(struct upkeep *u, const struct pass *pass, u64 key,
		  const struct disk_pointer *pointer)
{
	return repack_wants(u, container_of(pass, struct repack, pass), key, pointer);
}

void repack_start(struct repack *repack, enum repack_goal goal, struct codec_workspace *workspace)
{
	*repack = (struct repack){
		.pass = { .wants = wants, .visit = visit, .workspace = workspace },
		.goal = goal,
		.least_gain = 1,
	};
}

static void add_codecs(struct codec_list *list, const struct codec_list *more)
{
	struct store_error why;
	unsigned int i, j;

	if (!more->count || codec_list_check(more, why.text, sizeof(why.text)))
		return;
	for (i = 0; i < more->count && list->count < CODEC_LIST_MAX; i++) {
		for (j = 0; j < list->count; j++)
			if (list->choice[j].id == more->choice[i].id &&
			    list->choice[j].param == more->choice[i].param)
				break;
		if (j == list->count)
			list->choice[list->count++] = more->choice[i];
	}
}

/* On a full volume, a record must not grow: so all that may have made it are tried. */
void repack_aim(struct upkeep *u, struct repack *repack, enum repack_goal goal)
{
	const struct volume *vol = &u->ledger->vol;
	const struct codec_list *lists[] = { &vol->at_rest, &vol->recompress, &vol->codecs };
	unsigned int i;

	repack->goal = goal;
	repack->codecs.count = 0;
	for (i = 0; i < ARRAY_SIZE(lists) && (!repack->codecs.count || goal == REPACK_TIGHT); i++)
		add_codecs(&repack->codecs, lists[i]);
}

static bool tag_stands_for(const struct volume *vol, const struct codec_list *codecs)
{
	return vol->recompress_tag && vol->recompress.count == codecs->count &&
	       !memcmp(vol->recompress.choice, codecs->choice, codecs->count * sizeof(*codecs->choice));
}

void repack_take_tag(struct upkeep *u, const struct codec_list *codecs)
{
	struct volume *vol = &u->ledger->vol;

	if (tag_stands_for(vol, codecs))
		return;
	mutex_lock(&u->ledger->lock);
	vol->recompress = *codecs;
	vol->recompress_tag = vol->recompress_tag % U8_MAX + 1;
	mutex_unlock(&u->ledger->lock);
}

/* What the grains that it deals with get; 0 leaves them their own. */
static u32 choose_marks(struct upkeep *u, const struct repack *repack)
{
	const struct volume *vol = &u->ledger->vol;

	if (repack->goal != REPACK_ALL && repack->goal != REPACK_LOOSE)
		return 0;
	if (!vol->recompress_tag)
		repack_take_tag(u, &repack->codecs);
	return (volume_packs(vol) ? DISK_MAP_RESTED : 0) |
	       FIELD_PREP(DISK_MAP_TAG, tag_stands_for(vol, &repack->codecs) ? vol->recompress_tag : 0);
}

u64 repack_take_sequence(struct upkeep *u)
{
	u64 sequence;

	mutex_lock(&u->ledger->lock);
	sequence = u->ledger->vol.next_sequence++;
	u->log->sequence_floor = sequence + 1;
	u->own_sequences++;
	mutex_unlock(&u->ledger->lock);
	return sequence;
}

int repack_step(struct upkeep *u, struct repack *repack)
{
	int r;

	repack->marks = choose_marks(u, repack);
	if (volume_packs(&u->ledger->vol))
		repack->sequence = repack_take_sequence(u);
	r = pass_step(u, &repack->pass, STEP_BYTES);
	if (r < 0 && r != -EAGAIN)
		return r;
	r = repack_write_out(u, repack) ?: r;
	return r == -EAGAIN ? repack_make_room(u) : r;
}
