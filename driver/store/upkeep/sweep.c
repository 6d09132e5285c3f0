// SPDX-License-Identifier: GPL-2.0
/*
 * Sweeps: the passes that a user starts and watches, to verify all records (scrub)
 * or to store them smaller (recompression).
 */
#include "driver/store/upkeep/upkeep.h"

#define SCRUB_STEP_BYTES	(384 * SZ_1K)
#define STEP_ZONES		64
#define SAVE_TICKS		60	/* of a scrub, at most, that a crash has it repeat */

static bool recompressing(const struct upkeep *u)
{
	return u->sweep.status.kind == STORE_SWEEP_RECOMPRESS;
}

static const char *sweep_name(const struct upkeep *u)
{
	return recompressing(u) ? "recompression" : "scrub";
}

/* For the next checkpoint. Needs the ledger's lock. */
static void note_scrub(struct upkeep *u)
{
	struct volume_scrubs *scrubs = &u->ledger->vol.scrubs;
	const struct pass *pass = &u->sweep.repack.pass;

	scrubs->running = u->sweep.status.state == STORE_SWEEP_RUNNING;
	scrubs->next_grain = pass->grain_nr;
	scrubs->done_grains = pass->done_grains;
	scrubs->errors = pass->errors;
}

static void note_last_scrub(struct upkeep *u)
{
	struct volume_scrubs *scrubs = &u->ledger->vol.scrubs;
	struct store_host *host = u->rt->host;
	u64 seconds = host->seconds ? host->seconds(host) : 0;

	mutex_lock(&u->ledger->lock);
	scrubs->last_seconds = seconds ?: 1;
	scrubs->last_grains = u->sweep.repack.pass.done_grains;
	scrubs->last_errors = u->sweep.repack.pass.errors;
	mutex_unlock(&u->ledger->lock);
}

static void show_status(struct upkeep *u)
{
	struct sweep_status *status = &u->sweep.status;
	const struct repack *repack = &u->sweep.repack;

	status->done_grains = repack->pass.done_grains;
	status->errors = repack->pass.errors;
	status->rewritten_grains = repack->rewritten_grains;
	status->saved_bytes = repack->saved_bytes;
	if (status->state == STORE_SWEEP_DONE)
		status->total_grains = status->done_grains;

	mutex_lock(&u->ledger->lock);
	u->sweep_shown = *status;
	if (status->kind == STORE_SWEEP_SCRUB)
		note_scrub(u);
	mutex_unlock(&u->ledger->lock);
}

void sweep_end(struct upkeep *u, enum store_sweep_state state)
{
	struct sweep_status *status = &u->sweep.status;

	if (status->state != STORE_SWEEP_RUNNING)
		return;
	status->state = state;
	workspace_destroy(u->rt, u->sweep.repack.pass.workspace);
	u->sweep.repack.pass.workspace = NULL;
	show_status(u);
	runtime_report(u->rt, status->errors ? STORE_WARNING : STORE_NOTICE,
		       "%s %s after %llu blocks, with %llu errors", sweep_name(u),
		       state == STORE_SWEEP_DONE ? "finished" : "stopped",
		       grains_in_blocks(&u->rt->geo, status->done_grains), status->errors);
	runtime_event(u->rt);
}

/* Scrubbing */

static int scrub_cluster(struct upkeep *u, struct pass *pass, struct grain_range cluster,
			 const struct disk_map_entry *entries)
{
	u64 leaf_end = round_up(cluster.first + 1, STORE_MAP_PAGE_GRAINS);
	struct disk_map_entry view[DISK_CLUSTER_GRAINS];
	const struct disk_entry *record;
	u32 left = 0, own, i;
	int grains, error __maybe_unused;

	pass_view(u, cluster, entries, view);
	for (i = 0; i < cluster.count; i++) {
		pass->errors += mapped_state(&entries[i]) > STORE_GRAIN_STORED;
		if (mapped_state(&view[i]) == STORE_GRAIN_STORED && mapped_bytes(&view[i]))
			left |= BIT(i);
	}
	for (grains = hweight32(left); left; left &= ~own) {
		own = record_entries(view, cluster.count, __ffs(left)) & left;
		/* It counts and reports an error itself. */
		error = pass_load(u, pass, cluster, own, leaf_end, &record);
	}
	return grains;
}

static bool end_is_sound(struct upkeep *u, u64 address)
{
	struct store_error why;

	while (disk_io(u->rt, io_read(address, 2 * DISK_PAGE_BYTES, u->buffer)))
		if (!reread_wait(u, &u->sweep.repack.pass.waited_ticks))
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
		u->sweep.repack.pass.errors++;
		runtime_report(u->rt, STORE_WARNING,
			       "the superblock or checkpoint at byte %llu is damaged or cannot be read; run lzwsetup repair",
			       ends[i]);
	}
}

/* Reads some leaves of the space map. Returns whether there are more. */
static bool scrub_zones(struct upkeep *u)
{
	struct sweep *sweep = &u->sweep;
	int error __maybe_unused;

	while (sweep->zone < zones_in(u->ledger->vol.segments)) {
		const struct page_query query = { .key = page_key(TREE_SPACE, 0, sweep->zone) };

		error = pass_read_page(u, &sweep->repack.pass, query);
		if (!(++sweep->zone % STEP_ZONES))
			return true;
	}
	return false;
}

/* One step. These two return as pass_step() does. */

static int scrub_step(struct upkeep *u)
{
	int r = pass_step(u, &u->sweep.repack.pass, SCRUB_STEP_BYTES);

	if (r <= 0 || scrub_zones(u))
		return min(r, 0);
	scrub_ends(u);
	note_last_scrub(u);
	return 1;
}

static int recompress_step(struct upkeep *u)
{
	int r = runtime_writable(u->rt) ? repack_step(u, &u->sweep.repack) : -EROFS;

	if (r == -ENOSPC)
		runtime_report(u->rt, STORE_WARNING,
			       "no room to recompress in; discard data or grow the disk");
	return r <= 0 ? r : mover_close(u) ?: checkpoint_write(u, NULL) ?: 1;
}

int sweep_save(struct upkeep *u)
{
	struct store_error why;

	u->sweep.saved_tick = u->rest.now;
	if (u->sweep.status.kind != STORE_SWEEP_SCRUB || !volume_packs(&u->ledger->vol) ||
	    upkeep_check_writable(u->rt, &why))
		return 0;
	return checkpoint_write(u, NULL);
}

int sweep_step(struct upkeep *u)
{
	int r = recompressing(u) ? recompress_step(u) : scrub_step(u);

	if (r)
		sweep_end(u, r < 0 ? STORE_SWEEP_FAILED : STORE_SWEEP_DONE);
	else
		show_status(u);
	if (r > 0 || (!r && u->rest.now - u->sweep.saved_tick >= SAVE_TICKS))
		return sweep_save(u);
	return r == -ENOSPC ? 0 : min(r, 0);
}

/* Starting */

static int may_start(struct upkeep *u, enum store_sweep kind, struct store_error *why)
{
	if (u->sweep.status.state == STORE_SWEEP_RUNNING)
		return store_refuse(why, -EBUSY, "a %s is running; wait for it, or stop it",
				    sweep_name(u));
	if (runtime_mode(u->rt) == STORE_FAILED || kind == STORE_SWEEP_RECOMPRESS)
		return upkeep_check_writable(u->rt, why);
	return 0;
}

static void begin(struct upkeep *u, enum store_sweep kind)
{
	u->sweep = (struct sweep){ .status = { .kind = kind, .state = STORE_SWEEP_RUNNING } };
	mutex_lock(&u->ledger->lock);
	u->sweep.status.total_grains = u->ledger->vol.usage.all.grains;
	u->sweep.saved_tick = u->ticks;
	mutex_unlock(&u->ledger->lock);
}

int sweep_start(struct upkeep *u, enum store_sweep kind, const struct codec_list *codecs,
		struct codec_workspace *workspace, struct store_error *why)
{
	struct sweep *sweep = &u->sweep;
	int r = may_start(u, kind, why);

	if (r) {
		workspace_destroy(u->rt, workspace);
		return r;
	}
	begin(u, kind);
	if (recompressing(u)) {
		repack_start(&sweep->repack, REPACK_ALL, workspace);
		sweep->repack.codecs = *codecs;
		repack_take_tag(u, codecs);
	} else {
		sweep->repack.pass = (struct pass){ .visit = scrub_cluster, .workspace = workspace };
		/* So that the pages are read and verified again. */
		page_cache_forget(&u->trees->pages, TREE_MAP);
		page_cache_forget(&u->trees->pages, TREE_SPACE);
	}
	show_status(u);
	return 0;
}

void sweep_resume(struct upkeep *u)
{
	const struct volume_scrubs *scrubs = &u->ledger->vol.scrubs;

	if (!scrubs->running || u->sweep.status.state == STORE_SWEEP_RUNNING || !runtime_writable(u->rt))
		return;
	begin(u, STORE_SWEEP_SCRUB);
	/* A start allocates nothing, so it borrows its workspace. */
	u->sweep.repack.pass = (struct pass){
		.visit = scrub_cluster,
		.grain_nr = scrubs->next_grain,
		.done_grains = scrubs->done_grains,
		.errors = scrubs->errors,
	};
	show_status(u);
	runtime_report(u->rt, STORE_NOTICE, "the scrub goes on after %llu blocks",
		       grains_in_blocks(&u->rt->geo, scrubs->done_grains));
}

void sweep_inherit(struct upkeep *u, struct upkeep *old)
{
	const struct codec_workspace *workspace = old->sweep.repack.pass.workspace;

	if (u->sweep.status.kind != STORE_SWEEP_NONE)
		return;
	if (workspace) {
		atomic64_add(codec_workspace_bytes(workspace), &u->rt->memory_bytes);
		atomic64_sub(codec_workspace_bytes(workspace), &old->rt->memory_bytes);
	}
	u->sweep = old->sweep;
	old->sweep = (struct sweep){ };
	show_status(u);
	show_status(old);
}
