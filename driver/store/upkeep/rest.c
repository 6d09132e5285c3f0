// SPDX-License-Identifier: GPL-2.0
/*
 * Repacking that nobody asks for. Data that has not been written for a while is
 * brought to rest while the volume is idle. Trapped space is won back then too; and
 * without any rest once it outweighs the room that is left, or a write waits for it.
 */
#include <linux/sched/mm.h>

#include "driver/store/upkeep/upkeep.h"

#define TICKS(seconds)		((seconds) * 1000 / TICK_MS)
/* Data is cold after one such period without a write to its leaf, or at most two. */
#define AGE_TICKS		TICKS(30)
#define AFTER_ERROR_TICKS	TICKS(3600)
#define LOAN_WAIT_TICKS		TICKS(1)
#define LOAN_KEEP_TICKS		TICKS(4)

static const struct disk_pointer *map_root(const struct upkeep *u)
{
	return &u->trees->pages.roots[TREE_MAP];
}

/* The workspace */

static void allocate_workspace(struct work_struct *work)
{
	struct upkeep *u = container_of(work, struct upkeep, rest.loan.work);
	/* A suspend waits for this, so it must not wait for I/O to the volume. */
	unsigned int noio = memalloc_noio_save();
	struct codec_workspace *workspace = workspace_create(u->rt, cluster_bytes(&u->rt->geo));

	memalloc_noio_restore(noio);
	mutex_lock(&u->ledger->lock);
	u->rest.loan.workspace = workspace;
	u->rest.loan.state = LOAN_ANSWERED;
	mutex_unlock(&u->ledger->lock);
	upkeep_kick(u);
}

/* Gives @repack the workspace, or NULL if there is none. False while it may yet come. */
static bool borrow_workspace(struct upkeep *u, struct repack *repack)
{
	struct workspace_loan *loan = &u->rest.loan;
	bool answered;

	mutex_lock(&u->ledger->lock);
	if (loan->state == LOAN_NONE) {
		loan->state = LOAN_ASKED;
		loan->asked_tick = u->rest.now;
		queue_work(u->memory_wq, &loan->work);
	}
	answered = loan->state == LOAN_ANSWERED;
	repack->pass.workspace = loan->workspace;
	mutex_unlock(&u->ledger->lock);
	if (repack->pass.workspace || !answered)
		loan->used_tick = u->rest.now;
	return answered || u->rest.now - loan->asked_tick > LOAN_WAIT_TICKS;
}

/* Cold data */

static enum repack_goal cold_goal(const struct upkeep *u)
{
	return u->ledger->vol.at_rest.count ? REPACK_LOOSE : REPACK_TRAPPED;
}

static bool has_cold_work(struct upkeep *u)
{
	const struct repack probe = { .goal = cold_goal(u), .least_gain = 1 };

	return volume_packs(&u->ledger->vol) && runtime_writable(u->rt) && map_root(u)->homes &&
	       repack_wants(u, &probe, page_key(TREE_MAP, DISK_MAP_LEVELS - 1, 0), map_root(u));
}

int rest_cold(struct upkeep *u)
{
	struct rest *rest = &u->rest;
	struct repack *repack = &rest->cold;
	int r;

	if (!rest->cold_runs) {
		if ((int)(rest->now - rest->cold_tick) < 0 || !has_cold_work(u))
			return 0;
		repack_start(repack, cold_goal(u), NULL);
		repack->only_cold = true;
		rest->cold_runs = true;
	}
	if (!borrow_workspace(u, repack) || !repack->pass.workspace)
		return 0;
	if (pace_give_way(u))
		return 1;

	repack_aim(u, repack, cold_goal(u));
	r = repack_step(u, repack);
	if (r != 1 && r != -ENOSPC)
		return r ?: 1;
	rest->cold_runs = false;
	rest->cold_tick = repack->pass.errors ? rest->now + AFTER_ERROR_TICKS :
						rest->aged_tick + AGE_TICKS;
	return (u->repacked ? checkpoint_write(u, NULL) : 0) ?: 1;
}

/* Trapped space */

/* Needs the ledger's lock. */
static void wake_writers(struct upkeep *u)
{
	if (u->log->reclaim_awaited)
		wait_list_wake(u->rt, &u->log->room, 0);
	u->log->reclaim_awaited = false;
}

static bool reclaim_is_due(struct upkeep *u, enum repack_goal *goal)
{
	const struct volume *vol = &u->ledger->vol;
	u64 trapped, room;
	bool due;

	mutex_lock(&u->ledger->lock);
	trapped = vol->usage.trapped_bytes;
	if (trapped <= u->log->trapped_tried)
		wake_writers(u);
	room = ledger_room(u->ledger, CLAIM_NEW_DATA);
	due = u->log->reclaim_awaited || (trapped > max_t(u64, room, vol->geo.segment_bytes / 2) &&
					  vol->generation != u->rest.reclaimed_generation);
	/* Packing a grain that was just written invites more trapping, so it is the last resort. */
	*goal = room + trapped < volume_capacity(vol, vol->segments) / 64 + 2 * vol->geo.segment_bytes ?
		REPACK_TIGHT : REPACK_TRAPPED;
	mutex_unlock(&u->ledger->lock);
	return due;
}

static bool has_pending_entries(struct upkeep *u)
{
	bool pending;

	mutex_lock(&u->ledger->lock);
	pending = ledger_pending_entries(u->ledger);
	mutex_unlock(&u->ledger->lock);
	return pending;
}

/* The leaves that trap the most come first. */
static int begin_reclaim(struct upkeep *u)
{
	struct rest *rest = &u->rest;
	/* A pass sees only the tree. */
	int r = rest->reclaim_thorough ? room_make(u) : tree_write(u->trees);

	if (r < 0)
		return r;
	repack_start(&rest->reclaim, REPACK_TRAPPED, NULL);
	if (rest->reclaim_thorough)
		rest->reclaim_sees = u->next.usage.trapped_bytes;
	else
		rest->reclaim.least_gain = map_root(u)->best_gain / 2 + 1;
	rest->reclaim_runs = true;
	return 0;
}

/* The writes that wait are refused, unless more has been trapped than @tried. */
static void give_up_reclaim(struct upkeep *u, u64 tried)
{
	u->rest.reclaimed_generation = u->ledger->vol.generation;
	mutex_lock(&u->ledger->lock);
	u->log->trapped_tried = min(tried, u->ledger->vol.usage.trapped_bytes);
	mutex_unlock(&u->ledger->lock);
}

static void end_reclaim(struct upkeep *u, bool had_room)
{
	struct rest *rest = &u->rest;
	bool fruitless = !rest->reclaim.changed;

	if (!had_room)
		give_up_reclaim(u, U64_MAX);
	else if (fruitless && rest->reclaim_thorough)
		give_up_reclaim(u, rest->reclaim_sees);
	rest->reclaim_runs = false;
	rest->reclaim_thorough = fruitless && !rest->reclaim_thorough;
}

int rest_reclaim(struct upkeep *u)
{
	struct rest *rest = &u->rest;
	enum repack_goal goal;
	int r;

	if (!volume_packs(&u->ledger->vol) || !reclaim_is_due(u, &goal))
		return 0;
	r = rest->reclaim_runs ? 0 : begin_reclaim(u);
	if (r || !borrow_workspace(u, &rest->reclaim))
		return r;
	/* The grains that have left a record can be packed with it again only from the tree. */
	if (goal == REPACK_TIGHT && has_pending_entries(u)) {
		r = room_make(u);
		if (r < 0)
			return r;
	}

	repack_aim(u, &rest->reclaim, rest->reclaim.pass.workspace ? goal : REPACK_TRAPPED);
	r = repack_step(u, &rest->reclaim);
	if (r < 0 && r != -ENOSPC)
		return r;
	if (r)
		end_reclaim(u, r > 0);
	mutex_lock(&u->ledger->lock);
	ledger_changed(u->ledger);
	wake_writers(u);
	mutex_unlock(&u->ledger->lock);
	return 1;
}

/* All at once */

int rest_all(struct upkeep *u, enum repack_goal goal, struct codec_workspace *workspace)
{
	struct repack *repack = &u->rest.cold;
	int r = tree_write(u->trees);

	u->rest.cold_runs = false;
	repack_start(repack, goal, workspace);
	repack_aim(u, repack, goal);
	while (!r) {
		r = errand_interrupted(u) ? -EINTR : repack_step(u, repack);
		if (!r && checkpoint_is_awaited(u))
			r = min(room_make(u), 0);
	}
	return min(r, 0);
}

/* Life cycle */

void rest_tend(struct upkeep *u)
{
	struct codec_workspace *unused = NULL;
	struct rest *rest = &u->rest;
	unsigned int periods;

	mutex_lock(&u->ledger->lock);
	rest->now = u->ticks;
	if (rest->loan.state == LOAN_ANSWERED && rest->now - rest->loan.used_tick > LOAN_KEEP_TICKS) {
		swap(unused, rest->loan.workspace);
		rest->loan.state = LOAN_NONE;
	}
	mutex_unlock(&u->ledger->lock);
	workspace_destroy(u->rt, unused);

	periods = (rest->now - rest->aged_tick) / AGE_TICKS;
	rest->aged_tick += periods * AGE_TICKS;
	for (periods = min(periods, 2U); periods; periods--)
		map_age(u->map);
}

bool rest_wants_ticks(struct upkeep *u)
{
	return u->rest.loan.state != LOAN_NONE || u->log->reclaim_awaited || has_cold_work(u);
}

void rest_reset(struct upkeep *u)
{
	struct rest *rest = &u->rest;

	rest->aged_tick = u->ticks;
	rest->cold_tick = u->ticks + AGE_TICKS;
	rest->cold_runs = false;
	rest->reclaim_runs = false;
	rest->reclaim_thorough = false;
}

void rest_prepare(struct upkeep *u)
{
	INIT_WORK(&u->rest.loan.work, allocate_workspace);
}

void rest_release(struct upkeep *u)
{
	workspace_destroy(u->rt, u->rest.loan.workspace);
}
