// SPDX-License-Identifier: GPL-2.0
/*
 * Sharing: two grains that are seen to be equal become links to one shared grain.
 *
 * It is a kind of repacking. It reads what the tree has, writes records through the
 * mover, and commits with the next checkpoint. Each grain keeps the content that the
 * tree gave it, so a write that comes meanwhile simply hides the link, and a power cut
 * finds the old records. A link is never changed into another, so it stays good for as
 * long as a reader keeps its grain from being overwritten.
 */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

#define STEP_GRAINS		1024
#define MAX_UNWRITTEN_LINKS	256	/* records */
#define MAX_LINKS		(U32_MAX - MAX_UNWRITTEN_LINKS)
/* A shared grain's part of the two homes of its leaf. */
#define SLOT_BYTES		(DISK_HOME_BYTES / DISK_SHARED_SLOTS)

/* The source or the target of a piece: some grains of one cluster. */
struct side {
	u64 first;
	struct grain_range cluster;
	struct disk_map_entry view[DISK_CLUSTER_GRAINS];	/* without what an overlay hides */
};

struct new_links {
	struct grain_range grains;
	u64 target;
};

struct sharer {
	struct upkeep *u;
	struct share_order *order;
	struct repack repack;
	struct side sides[2];

	/* The record in parts.decoded. */
	struct disk_map_entry decoded;
	u64 decoded_first;
	u32 decoded_grains;

	/* What repack.unwritten stands for. */
	struct new_links links[MAX_UNWRITTEN_LINKS];
	unsigned int nr_links;
	u32 link_bytes;
	s64 growth;
};

static_assert(sizeof(struct sharer) <= PASS_STATE_BYTES);

/* What a pair of grains is, by the map alone. */
enum pair_kind {
	PAIR_SKIPPED,
	PAIR_ALREADY,
	PAIR_NEITHER_LINKED,
	PAIR_SOURCE_LINKED,
	PAIR_TARGET_LINKED,
};

static const struct disk_map_entry *side_entry(const struct side *side, u32 i)
{
	return &side->view[side->first - side->cluster.first + i];
}

/* The number under which the data of the side's grain @i is stored. */
static u64 side_stored(const struct side *side, u32 i)
{
	const struct disk_map_entry *mapped = side_entry(side, i);

	return mapped_is_link(mapped) ? link_target(mapped, side->first + i) : side->first + i;
}

/* Writing */

static int write_out(struct sharer *sharer)
{
	int r = repack_write_out(sharer->u, &sharer->repack);
	const struct new_links *links;

	for (links = sharer->links; !r && links < sharer->links + sharer->nr_links; links++)
		r = shared_add_links(sharer->u->map,
				     (struct grain_range){ links->target, links->grains.count });
	sharer->nr_links = 0;
	sharer->link_bytes = 0;
	sharer->growth = 0;
	return r;
}

static bool is_unwritten(const struct sharer *sharer, u64 first, u32 count)
{
	const struct new_links *links;

	for (links = sharer->links; links < sharer->links + sharer->nr_links; links++)
		if (links->grains.first < first + count &&
		    first < links->grains.first + links->grains.count)
			return true;
	return false;
}

/* Sees that the tree is up to date for a piece, and that its records will fit. */
static int make_way(struct sharer *sharer, u32 count)
{
	const struct geometry *geo = &sharer->u->rt->geo;
	u32 most = cluster_pack_bytes(geo) + 2 * links_bytes(count);
	int r = 0;

	if (sharer->order->dry_run)
		return 0;
	if (sharer->repack.unwritten + most > pass_frame_bytes(geo) ||
	    sharer->nr_links + 2 > MAX_UNWRITTEN_LINKS ||
	    is_unwritten(sharer, sharer->sides[0].first, count) ||
	    is_unwritten(sharer, sharer->sides[1].first, count))
		r = write_out(sharer);
	return r ?: repack_has_room(sharer->u, sharer->repack.unwritten + most) ? 0 : -EAGAIN;
}

static u8 *next_record(const struct sharer *sharer)
{
	return sharer->u->parts.frame + MOVER_OFFSET + sharer->repack.unwritten;
}

static void add_links(struct sharer *sharer, const struct side *side, u32 count, u64 target)
{
	struct upkeep *u = sharer->u;

	links_make(&u->rt->geo, (struct disk_entry *)next_record(sharer), side->first, target, count,
		   u->parts.gathered, sharer->repack.sequence);
	sharer->repack.unwritten += links_bytes(count);
	sharer->link_bytes += links_bytes(count);
	sharer->links[sharer->nr_links++] = (struct new_links){ { side->first, count }, target };
}

/* Looking and comparing */

/* What cannot be read is left as zeros, and so is skipped. */
static void look_at(struct sharer *sharer, struct side *side)
{
	struct grain_range cluster = side->cluster;
	struct upkeep *u = sharer->u;

	if (pass_read_page(u, &sharer->repack.pass, map_query(cluster.first, cluster.count, side->view)))
		memset(side->view, 0, sizeof(side->view));
	pass_view(u, cluster, side->view, side->view);
}

static enum pair_kind pair_kind(const struct side sides[2], u32 i)
{
	const struct disk_map_entry *source = side_entry(sides, i), *target = side_entry(sides + 1, i);

	if (mapped_state(source) != STORE_GRAIN_STORED || mapped_state(target) != STORE_GRAIN_STORED)
		return PAIR_SKIPPED;
	if (mapped_is_link(source) && mapped_is_link(target))
		return side_stored(sides, i) == side_stored(sides + 1, i) ? PAIR_ALREADY : PAIR_SKIPPED;
	if (mapped_is_link(source))
		return PAIR_SOURCE_LINKED;
	return mapped_is_link(target) ? PAIR_TARGET_LINKED : PAIR_NEITHER_LINKED;
}

/* How many of @count pairs are like the first, with their data stored in a row. */
static u32 count_alike(const struct side sides[2], u32 count)
{
	u32 i;

	for (i = 1; i < count && pair_kind(sides, i) == pair_kind(sides, 0); i++)
		if (side_stored(sides, i) != side_stored(sides, 0) + i ||
		    side_stored(sides + 1, i) != side_stored(sides + 1, 0) + i)
			break;
	return i;
}

static bool load_record(struct sharer *sharer, u64 grain_nr)
{
	struct upkeep *u = sharer->u;
	struct grain_range cluster = cluster_of(&u->rt->geo, grain_nr);
	const struct disk_entry *record;

	sharer->decoded = (struct disk_map_entry){ };
	if (pass_load(u, &sharer->repack.pass, cluster, BIT(grain_nr - cluster.first),
		      cluster.first + cluster.count, &record) ||
	    entry_has(record->descriptor, DISK_ENTRY_MASKS))
		return false;
	sharer->decoded = u->parts.page->grains[map_slot(grain_nr)];
	sharer->decoded_first = entry_grain(record->descriptor);
	sharer->decoded_grains = record_grains(record);
	return true;
}

static bool is_decoded(const struct sharer *sharer, u64 grain_nr, const struct disk_map_entry *mapped)
{
	return mapped_same_record(&sharer->decoded, mapped) &&
	       grain_nr - sharer->decoded_first < DISK_CLUSTER_GRAINS &&
	       (sharer->decoded_grains & BIT(grain_nr - sharer->decoded_first));
}

/* The data of a side's grain, until the next call; or NULL. Take the grains in order, from 0. */
static const u8 *grain_data(struct sharer *sharer, const struct side *side, u32 i)
{
	struct upkeep *u = sharer->u;
	u64 grain_nr = side_stored(side, i);
	const struct disk_map_entry *mapped = &u->parts.page->grains[map_slot(grain_nr)];
	const struct page_query query = {
		.key = map_key(grain_nr), .bytes = DISK_PAGE_BYTES, .to = u->parts.page,
	};

	if ((!i || !map_slot(grain_nr)) && pass_read_page(u, &sharer->repack.pass, query))
		return NULL;
	if (mapped_state(mapped) != STORE_GRAIN_STORED || mapped_is_link(mapped))
		return NULL;
	if (mapped_is_link(side_entry(side, i)) &&
	    (map_slot(grain_nr) >= DISK_SHARED_SLOTS ||
	     le32_to_cpu(*link_count(u->parts.page, map_slot(grain_nr))) >= MAX_LINKS))
		return NULL;
	if (!is_decoded(sharer, grain_nr, mapped) && !load_record(sharer, grain_nr))
		return NULL;
	return u->parts.decoded + grain_offset(&u->rt->geo, sharer->decoded_first,
					       sharer->decoded_grains, grain_nr);
}

/*
 * Leaves the source's data in parts.gathered. Cuts *@count down to the pairs that
 * compare as the first does: 1 for equal, 0 for different, or -EIO.
 */
static int compare(struct sharer *sharer, u32 *count)
{
	u8 *gathered = sharer->u->parts.gathered;
	int equal = -EIO;
	const u8 *data;
	u32 i;

	for (i = 0; i < *count && (data = grain_data(sharer, &sharer->sides[0], i)); i++)
		memcpy(gathered + i * STORE_SHARE_BYTES, data, STORE_SHARE_BYTES);
	*count = i;
	for (i = 0; i < *count && (data = grain_data(sharer, &sharer->sides[1], i)); i++) {
		bool same = !memcmp(gathered + i * STORE_SHARE_BYTES, data, STORE_SHARE_BYTES);

		if (i && same != equal)
			break;
		equal = same;
	}
	*count = max(i, 1U);
	return equal;
}

/* Judging */

/* What a piece does to the space that is used. */
struct balance {
	u32 gain;		/* once trapped space has been won back */
	u32 freed;		/* at once */
	bool rested;		/* it replaces data at rest */
};

static void credit_side(const struct geometry *geo, const struct side *side, u32 count,
			struct balance *balance)
{
	u32 first = side->first - side->cluster.first, i;

	for (i = first; i < first + count; i++) {
		const struct disk_map_entry *mapped = &side->view[i];
		u32 cost = record_cost(geo, mapped_bytes(mapped)), part = cost / mapped_sharers(mapped);
		bool whole = !(record_entries(side->view, side->cluster.count, i) &
			       ~GENMASK(first + count - 1, first));

		/* The grains that stay behind compress less well without it. */
		balance->gain += whole ? part : part * 3 / 4;
		balance->freed += whole && begins_record(side->view, i) ? cost : 0;
		balance->rested |= mapped_marks(mapped) & DISK_MAP_RESTED;
	}
}

/* Encodes the gathered grains as the shared ones from @first on. Returns 0 if that does not pay. */
static u32 encode_shared(struct sharer *sharer, u64 first, u32 count, struct balance *balance)
{
	struct codec_workspace *workspace = sharer->repack.pass.workspace;
	struct upkeep *u = sharer->u;
	const struct packing packing = {
		.codecs = balance->rested ? &sharer->repack.codecs : &u->ledger->vol.codecs,
		.data = u->parts.gathered,
		.first = first,
		.grains = BIT(count) - 1,
		.most = balance->rested ? count : 1,
		.sequence = sharer->repack.sequence,
	};
	u32 bytes = cluster_pack(&u->rt->geo, workspace, packing, next_record(sharer));

	sharer->decoded = (struct disk_map_entry){ };
	return repack_is_better(u, workspace, next_record(sharer), bytes, &balance->gain) ? bytes : 0;
}

/* Takes the room for a piece, and makes @homes pages for the shared grain @target; or -ENOBUFS. */
static int admit(struct sharer *sharer, u64 target, u32 homes, u32 link_bytes, s64 growth)
{
	struct ledger *ledger = sharer->u->ledger;
	struct volume *vol = &ledger->vol;
	u64 leaves = max(vol->shared_leaves, map_leaf(target) - SHARED_FIRST_LEAF + 1);
	struct cached_page *page;
	int r = 0;

	growth += sharer->growth + homes * DISK_HOME_BYTES;
	mutex_lock(&ledger->lock);
	if (!volume_affords_sharing(vol, leaves, vol->usage.links.bytes + sharer->link_bytes + link_bytes))
		r = -EDQUOT;
	else if (growth > 0 && growth > ledger_room(ledger, CLAIM_LOAN))
		r = -ENOSPC;
	else if (homes && ledger_pending_homes(ledger) + homes > ledger->home_budget)
		r = -ENOBUFS;
	if (!r) {
		ledger->home_budget -= homes;
		vol->shared_leaves = leaves;
		sharer->growth = growth;
	}
	mutex_unlock(&ledger->lock);
	if (r || !homes)
		return r;
	return tree_limit_dirty(sharer->u->trees) ?: tree_touch(sharer->u->trees, map_key(target), &page);
}

/* Links @count equal pairs, if that pays. Returns whether it does, or an error. */
static int link_pairs(struct sharer *sharer, enum pair_kind kind, u32 count)
{
	bool is_new = kind == PAIR_NEITHER_LINKED;
	struct side *first = sharer->sides + (kind == PAIR_SOURCE_LINKED), *end = first + 1 + is_new, *side;
	u32 link_bytes = (1 + is_new) * links_bytes(count), bytes = 0;
	u32 overhead = link_bytes + (is_new ? count * SLOT_BYTES : 0);
	u64 target = side_stored(sharer->sides + (kind == PAIR_TARGET_LINKED), 0);
	struct block_map *map = sharer->u->map;
	struct balance balance = { };
	int homes = 0, r;

	for (side = first; side < end; side++)
		credit_side(&sharer->u->rt->geo, side, count, &balance);
	if (balance.gain <= overhead)
		return false;
	balance.gain -= overhead;
	if (is_new) {
		target = DISK_SHARED_FIRST + map->shared_cursor;
		homes = shared_find_room(map, &target, count);
		if (homes < 0)
			return homes;
		bytes = encode_shared(sharer, target, count, &balance);
		if (!bytes)
			return false;
	}

	if (!sharer->order->dry_run) {
		r = admit(sharer, target, homes, link_bytes, (s64)bytes + link_bytes - balance.freed);
		if (r)
			return r;
		if (is_new)
			map->shared_cursor = target + count - DISK_SHARED_FIRST;
		sharer->repack.unwritten += bytes;
		for (side = first; side < end; side++)
			add_links(sharer, side, count, target);
	}
	sharer->order->result.saved_bytes += balance.gain;
	return true;
}

/* One step */

/* Deals with the first of *@count pairs and those that are like it. Says where they are counted. */
static int share_piece(struct sharer *sharer, u32 *count, u64 **tally)
{
	struct store_share_result *result = &sharer->order->result;
	enum pair_kind kind;
	int r;

	look_at(sharer, &sharer->sides[0]);
	look_at(sharer, &sharer->sides[1]);
	kind = pair_kind(sharer->sides, 0);
	*count = count_alike(sharer->sides, *count);
	*tally = kind == PAIR_ALREADY ? &result->already_bytes : &result->skipped_bytes;
	if (kind == PAIR_SKIPPED || kind == PAIR_ALREADY)
		return 0;

	r = compare(sharer, count);
	if (!r)
		*tally = &result->different_bytes;
	if (r <= 0)
		return 0;
	r = link_pairs(sharer, kind, *count);
	if (r > 0)
		*tally = &result->shared_bytes;
	return min(r, 0);
}

/* Cuts @count down to the side's cluster. Says so if an overlay hides some of the rest. */
static u32 begin_side(struct upkeep *u, struct side *side, sector_t sector, u64 count, bool *hidden)
{
	u32 into;

	side->first = sector / STORE_SHARE_SECTORS;
	side->cluster = cluster_of(&u->rt->geo, side->first);
	into = side->first - side->cluster.first;
	count = min_t(u64, count, side->cluster.count - into);
	*hidden |= !!(map_overlaid(u->map, side->cluster) >> into & (BIT(count) - 1));
	return count;
}

/* Returns how many grains it has dealt with. -EAGAIN: a checkpoint comes first. */
static int advance(struct sharer *sharer)
{
	struct share_order *order = sharer->order;
	struct store_share_range *range = &order->ranges[order->done];
	bool hidden = false;
	u64 *tally;
	u32 count;
	int r;

	count = begin_side(sharer->u, &sharer->sides[0], range->source,
			   range->nr_sectors / STORE_SHARE_SECTORS, &hidden);
	count = begin_side(sharer->u, &sharer->sides[1], range->target, count, &hidden);
	if (hidden && !order->committed) {
		order->committed = true;
		return -EAGAIN;
	}
	r = make_way(sharer, count) ?: share_piece(sharer, &count, &tally);
	if (r)
		return r;

	*tally += count * STORE_SHARE_BYTES;
	range->source += count * STORE_SHARE_SECTORS;
	range->target += count * STORE_SHARE_SECTORS;
	range->nr_sectors -= count * STORE_SHARE_SECTORS;
	order->done += !range->nr_sectors;
	return count;
}

/* A checkpoint sets new homes aside, if there are any. */
static int seek_homes(struct upkeep *u)
{
	int r = room_make(u);

	return r || u->ledger->home_budget >= DISK_MAP_LEVELS ? min(r, 0) : -ENOSPC;
}

int share_step(struct upkeep *u, struct share_order *order, struct codec_workspace *workspace)
{
	struct sharer *sharer = u->parts.state;
	int budget = STEP_GRAINS, r = 0;

	memset(sharer, 0, sizeof(*sharer));
	sharer->u = u;
	sharer->order = order;
	repack_start(&sharer->repack, REPACK_LOOSE, workspace);
	repack_aim(u, &sharer->repack, REPACK_LOOSE);
	sharer->repack.sequence = repack_take_sequence(u);

	while (r >= 0 && budget > 0 && order->done < order->count) {
		r = advance(sharer);
		budget -= r;
		cond_resched();
	}
	r = write_out(sharer) ?: min(r, 0);

	mutex_lock(&u->ledger->lock);
	ledger_changed(u->ledger);
	mutex_unlock(&u->ledger->lock);
	if (r == -ENOBUFS)
		return seek_homes(u);
	return r == -EAGAIN ? repack_make_room(u) : r;
}
