// SPDX-License-Identifier: GPL-2.0
/* Control calls. Each has the owner make its change, and is durable when it returns. */
#include <linux/string.h>
#include <linux/vmalloc.h>

#include "driver/store/internal.h"

typedef int errand_fn(struct upkeep *u, const struct errand *errand, struct store_error *why);

static int call(struct store *s, errand_fn *run, u64 number, struct store_error *why)
{
	struct errand errand = { .run = run, .number = number };

	return errand_call(&s->upkeep, &errand, why);
}

static int commit(struct upkeep *u, struct store_error *why)
{
	return checkpoint_write(u, NULL) ? upkeep_check_writable(u->rt, why) : 0;
}

/* Takes the ledger's lock, unless the volume takes no change. */
static int begin_change(struct upkeep *u, struct store_error *why)
{
	int r = upkeep_check_writable(u->rt, why);

	if (!r)
		mutex_lock(&u->ledger->lock);
	return r;
}

/* Drops that lock, and commits unless the change was refused with @error. */
static int end_change(struct upkeep *u, int error, struct store_error *why)
{
	mutex_unlock(&u->ledger->lock);
	return error ?: commit(u, why);
}

static int flush(struct store *s, struct store_error *why)
{
	int r = store_transfer(s, STORE_FLUSH, 0, 0, NULL);

	if (!r)
		return 0;
	return upkeep_check_writable(&s->rt, why) ?:
	       store_refuse(why, r, "some writes cannot be stored now; see dmesg");
}

static int commit_if_changed(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	bool changed;
	int r = begin_change(u, why);

	if (r)
		return r;
	changed = u->ledger->active.entries || u->space->freed || u->repacked;
	mutex_unlock(&u->ledger->lock);
	return changed ? commit(u, why) : 0;
}

int store_checkpoint(struct store *s, struct store_error *why)
{
	return flush(s, why) ?: call(s, commit_if_changed, 0, why);
}

/* Settings */

static int set_codecs(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = begin_change(u, why);

	if (r)
		return r;
	u->ledger->vol.codecs = errand->codecs;
	return end_change(u, 0, why);
}

int store_set_codecs(struct store *s, const struct codec_list *codecs, struct store_error *why)
{
	struct errand errand = { .run = set_codecs, .codecs = *codecs };

	return codec_list_check(codecs, why->text, sizeof(why->text)) ?:
	       errand_call(&s->upkeep, &errand, why);
}

static int check_packs(const struct volume *vol, struct store_error *why)
{
	if (volume_packs(vol))
		return 0;
	return store_refuse(why, -EOPNOTSUPP,
			    "format version 1 cannot repack data at rest; run lzwsetup upgrade first");
}

static int set_at_rest(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = errand->codecs.count ? check_packs(&u->ledger->vol, why) : 0;

	r = r ?: begin_change(u, why);
	if (r)
		return r;
	u->ledger->vol.at_rest = errand->codecs;
	return end_change(u, 0, why);
}

int store_set_at_rest(struct store *s, const struct codec_list *codecs, struct store_error *why)
{
	struct errand errand = { .run = set_at_rest, .codecs = *codecs };
	int r = codecs->count ? codec_list_check(codecs, why->text, sizeof(why->text)) : 0;

	return r ?: errand_call(&s->upkeep, &errand, why);
}

static int set_growth(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = growth_check(&errand->growth, volume_version(&u->ledger->vol), why) ?: begin_change(u, why);

	if (r)
		return r;
	u->ledger->vol.growth = errand->growth;
	u->growth_told = 0;
	return end_change(u, 0, why);
}

int store_set_growth(struct store *s, const struct store_growth *growth, struct store_error *why)
{
	struct errand errand = { .run = set_growth, .growth = *growth };

	return errand_call(&s->upkeep, &errand, why);
}

static int set_low_water(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = begin_change(u, why);

	if (r)
		return r;
	u->ledger->vol.low_water_percent = errand->number;
	return end_change(u, 0, why);
}

int store_set_low_water(struct store *s, unsigned int percent, struct store_error *why)
{
	if (percent > 100)
		return store_refuse(why, -EINVAL, "the low-water mark can be at most 100%%");
	return call(s, set_low_water, percent, why);
}

static int change_reserve(struct ledger *ledger, u64 bytes, struct store_error *why)
{
	struct volume *vol = &ledger->vol;
	u64 closed = volume_closed_reserve(vol);
	u64 most = min(volume_full_capacity(vol, vol->segments) / 2,
		       closed + ledger_room(ledger, CLAIM_NEW_DATA));

	if (bytes > max(most, closed))
		return store_refuse(why, -ENOSPC,
				    "the emergency reserve can be at most %llu bytes now",
				    max(most, closed));
	vol->reserve_bytes = bytes;
	vol->reserve_halves_open = 0;
	return 0;
}

static int set_reserve(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	return begin_change(u, why) ?:
	       end_change(u, change_reserve(u->ledger, errand->number, why), why);
}

int store_set_reserve(struct store *s, u64 bytes, struct store_error *why)
{
	return call(s, set_reserve, bytes, why);
}

static int open_reserve(struct ledger *ledger, struct store_error *why)
{
	struct volume *vol = &ledger->vol;

	if (!vol->reserve_bytes)
		return store_refuse(why, -ENOSPC,
				    "the volume has no emergency reserve; discard data or grow the disk");
	if (vol->reserve_halves_open == 2)
		return store_refuse(why, -ENOSPC,
				    "all of the emergency reserve is open; discard data or grow the disk");
	if (ledger_reserve_can_close(ledger))
		return store_refuse(why, -EALREADY,
				    "the volume is not full, so the emergency reserve stays closed");

	vol->reserve_halves_open++;
	runtime_report(ledger->rt, STORE_NOTICE, "%s of the emergency reserve is open",
		       vol->reserve_halves_open == 1 ? "half" : "all");
	return 0;
}

static int release_reserve(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	return begin_change(u, why) ?: end_change(u, open_reserve(u->ledger, why), why);
}

int store_release_reserve(struct store *s, struct store_error *why)
{
	return call(s, release_reserve, 0, why);
}

/* Format 2 */

static int upgrade(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	const struct checkpoint_steps steps = { .version = STORE_FORMAT_VERSION };
	int r = upkeep_check_writable(u->rt, why);

	if (r || volume_version(&u->ledger->vol) == steps.version)
		return r;
	/* The checkpoint waits for the writebacks that have left no room for a long record. */
	WRITE_ONCE(u->rt->packs, true);
	if (checkpoint_write(u, &steps))
		return upkeep_check_writable(u->rt, why);
	runtime_report(u->rt, STORE_NOTICE, "the volume now has format version %u", steps.version);
	return 0;
}

int store_upgrade(struct store *s, struct store_error *why)
{
	return call(s, upgrade, 0, why);
}

/* Gives the errand a workspace for blocks of @block_bytes. */
static int call_with_workspace(struct store *s, struct errand *errand, u32 block_bytes,
			       struct store_error *why)
{
	int r;

	memory_demand(s, STORE_MAX_LOGICAL_SECTORS);
	errand->workspace = workspace_create(&s->rt, block_bytes);
	if (!errand->workspace)
		return store_refuse(why, -ENOMEM, "out of memory for a codec; try again later");
	r = errand_call(&s->upkeep, errand, why);
	if (!errand->begun)
		workspace_destroy(&s->rt, errand->workspace);
	return r;
}

static int repack_all(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = check_packs(&u->ledger->vol, why) ?: upkeep_check_writable(u->rt, why);
	int result = r ? 0 : rest_all(u, errand->number, errand->workspace);

	workspace_destroy(u->rt, errand->workspace);
	if (result == -EINTR)
		return store_refuse(why, result, "interrupted");
	/* Without room it has done what it could, and the next write will tell. */
	if (result && result != -ENOSPC)
		runtime_degrade(u->rt, "cannot read or change the maps (error %d); run lzwsetup check",
				result);
	r = r ?: commit(u, why);
	/* An image file gives the space back only so. */
	if (!r && trim_free_segments(u, UINT_MAX))
		return upkeep_check_writable(u->rt, why);
	return r;
}

static int repack(struct store *s, enum repack_goal goal, struct store_error *why)
{
	struct errand errand = { .run = repack_all, .number = goal };

	return store_checkpoint(s, why) ?:
	       call_with_workspace(s, &errand, cluster_bytes(&s->rt.geo), why);
}

int store_repack(struct store *s, struct store_error *why)
{
	return repack(s, REPACK_LOOSE, why);
}

/* Sharing */

static int check_shares(const struct volume *vol, struct store_error *why)
{
	if (!geometry_shares(&vol->geo))
		return store_refuse(why, -EOPNOTSUPP,
				    "only grains of 4 KiB can be shared, and this volume's have %u bytes; copy it with lzwsetup export and import --dedup",
				    vol->geo.grain_bytes);
	if (!volume_packs(vol))
		return store_refuse(why, -EOPNOTSUPP,
				    "format version 1 cannot share data; run lzwsetup upgrade first");
	if (!volume_shares(vol))
		return store_refuse(why, -EOPNOTSUPP,
				    "only a volume of up to 4080 TiB can share data; shrink it first");
	return 0;
}

static int check_range(const struct store_share_range *range, sector_t size, struct store_error *why)
{
	sector_t low = min(range->source, range->target), high = max(range->source, range->target);

	if (!range->nr_sectors || (low | high | range->nr_sectors) % STORE_SHARE_SECTORS)
		return store_refuse(why, -EINVAL,
				    "ranges to share must begin and end at multiples of 8 sectors, and not be empty");
	if (high > size || range->nr_sectors > size - high)
		return store_refuse(why, -EINVAL,
				    "the range at sector %llu goes past the volume's %llu sectors", high, size);
	if (high - low < range->nr_sectors)
		return store_refuse(why, -EINVAL, "the ranges at sectors %llu and %llu overlap", low, high);
	return 0;
}

static int share_some(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	struct share_order *order = &u->errand_order;
	int r = check_shares(&u->ledger->vol, why) ?: upkeep_check_writable(u->rt, why), result;
	unsigned int i;

	for (i = order->done; !r && i < order->count; i++)
		r = check_range(&order->ranges[i], u->ledger->vol.logical_sectors, why);
	result = r ? 0 : share_step(u, order, errand->workspace);
	workspace_destroy(u->rt, errand->workspace);

	if (result == -ENOSPC)
		return store_refuse(why, result, "no room to share data in; discard data or grow the disk");
	if (result == -EDQUOT)
		return store_refuse(why, result,
				    "with more sharing this volume could run out of space, which now it cannot; grow its disk, or its logical size");
	if (result)
		runtime_degrade(u->rt, "cannot read or change the maps (error %d); run lzwsetup check",
				result);
	return result ? upkeep_check_writable(u->rt, why) : r;
}

static u64 bytes_looked_at(const struct store_share_result *result)
{
	return result->shared_bytes + result->already_bytes + result->different_bytes +
	       result->skipped_bytes;
}

/* In steps, so that the owner's other work goes on. */
static int share_all(struct store *s, struct share_order *order, struct store_error *why)
{
	struct errand errand = { .run = share_some, .order = order };
	struct store_host *host = s->rt.host;
	u64 reclaimed_at = U64_MAX;
	int r;

	do {
		r = call_with_workspace(s, &errand, cluster_bytes(&s->rt.geo), why);
		/* What it has saved so far may be trapped. */
		if (r == -ENOSPC && reclaimed_at != bytes_looked_at(&order->result)) {
			reclaimed_at = bytes_looked_at(&order->result);
			r = repack(s, REPACK_TRAPPED, why);
		}
		if (!r && order->done < order->count && host->interrupted && host->interrupted(host))
			r = store_refuse(why, -EINTR, "interrupted");
	} while (!r && order->done < order->count);
	return r;
}

int store_share(struct store *s, const struct store_share_range *ranges, unsigned int count,
		bool dry_run, struct store_share_result *result, struct store_error *why)
{
	struct share_order *order;
	int r;

	if (count > STORE_MAX_SHARE_RANGES)
		return store_refuse(why, -EINVAL, "at most %u ranges can be shared at once",
				    STORE_MAX_SHARE_RANGES);
	order = vzalloc(sizeof(*order));
	if (!order)
		return store_refuse(why, -ENOMEM, "out of memory; try again later");
	if (count)
		memcpy(order->ranges, ranges, count * sizeof(*ranges));
	order->count = count;
	order->dry_run = dry_run;
	order->result = *result;
	r = share_all(s, order, why);
	*result = order->result;
	vfree(order);
	return r;
}

/* Sizes */

static int find_data(struct store *s, sector_t sector, sector_t end, bool *found)
{
	const struct geometry *geo = &s->rt.geo;
	u64 grain_nr = geometry_grains(geo, sector);
	u32 partial = min(grain_nr * geo->grain_sectors, end) - sector;
	struct store_grain grain;
	u8 *data;
	int r;

	r = store_next_grain(s, grain_nr, &grain);
	*found = r != -ENOENT;
	if (*found || !partial)
		return r == -ENOENT ? 0 : r;

	data = vzalloc(geo->grain_bytes);
	if (!data)
		return -ENOMEM;
	/* What cannot be read may be data too. */
	*found = store_transfer(s, STORE_READ, sector, partial, data) ||
		 memchr_inv(data, 0, partial << STORE_SECTOR_SHIFT);
	vfree(data);
	return 0;
}

/* Leaves zeros from @sector to @end, which is what a later growth must find there. */
static int cut_off(struct store *s, sector_t sector, sector_t end, bool force, bool dry_run,
		   struct store_error *why)
{
	bool found;
	int r;

	r = flush(s, why);
	if (r)
		return r;
	r = find_data(s, sector, end, &found);
	if (r)
		return store_refuse(why, r,
				    "cannot tell what lies past the new end (error %d); see dmesg", r);
	if (found && !force)
		return store_refuse(why, -ENOTEMPTY,
				    "data lies past the new end; discard it first, or use --force to lose it");
	if (!found || dry_run)
		return 0;

	r = store_transfer(s, STORE_DISCARD, sector, end - sector, NULL);
	if (r == -ENOSPC && sector % STORE_SHARE_SECTORS)
		return store_refuse(why, r,
				    "no room to cut a 4 KiB in two; choose a multiple of 4 KiB, or discard data");
	if (r)
		return store_refuse(why, r, "cannot discard past the new end (error %d); see dmesg", r);
	return flush(s, why);
}

/* It could grow back just as its user cuts off what lies above or below it. */
static int refuse_shrink(struct store_error *why)
{
	return store_refuse(why, -EINVAL,
			    "the volume is set to grow by itself; first turn that off, with lzwsetup set --auto-grow off");
}

static int check_logical_size(struct ledger *ledger, sector_t sectors, struct store_error *why)
{
	bool shares, regrows;

	mutex_lock(&ledger->lock);
	shares = ledger->vol.usage.shared_grains;
	regrows = ledger->vol.growth.kinds & STORE_GROW_EARNED && sectors < ledger->vol.logical_sectors;
	mutex_unlock(&ledger->lock);
	if (regrows)
		return refuse_shrink(why);
	if (shares && sectors > STORE_MAX_SHARING_SECTORS)
		return store_refuse(why, -EINVAL, "a volume that shares data can have at most 4080 TiB");
	return 0;
}

static int set_logical_size(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = check_logical_size(u->ledger, errand->number, why) ?: begin_change(u, why);

	if (r)
		return r;
	u->ledger->vol.logical_sectors = errand->number;
	u->growth_told = 0;
	atomic64_set(&u->path->logical_sectors, errand->number);
	return end_change(u, 0, why);
}

int store_resize_logical(struct store *s, sector_t sectors, bool force, bool dry_run,
			 struct store_error *why)
{
	sector_t before;
	int r;

	if (!sectors || sectors > STORE_MAX_LOGICAL_SECTORS)
		return store_refuse(why, -EINVAL, "the logical size must be 512 bytes to 4 PiB");

	mutex_lock(&s->control);
	before = atomic64_read(&s->path.logical_sectors);
	r = upkeep_check_writable(&s->rt, why) ?: check_logical_size(&s->ledger, sectors, why);
	if (!r && sectors < before)
		r = cut_off(s, sectors, before, force, dry_run, why);
	if (!r && !dry_run)
		r = call(s, set_logical_size, sectors, why);
	mutex_unlock(&s->control);
	return r;
}

static int set_physical_size(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	const struct volume *vol = &u->ledger->vol;
	int r;

	if (vol->growth.kinds & STORE_GROW_DISK && errand->number < vol->disk_bytes)
		return refuse_shrink(why);
	r = upkeep_check_writable(u->rt, why) ?: resize_physical(u, errand->number, why);

	mutex_lock(&u->ledger->lock);
	u->growth_told = 0;
	mutex_unlock(&u->ledger->lock);
	return r;
}

static bool trapped_space_matters(struct store *s, u64 disk_bytes)
{
	u64 segments = geometry_segments(&s->rt.geo, disk_bytes);
	const struct volume *vol = &s->ledger.vol;
	bool matters;

	mutex_lock(&s->ledger.lock);
	matters = vol->usage.trapped_bytes && segments >= DISK_MIN_SEGMENTS &&
		  segments < vol->segments &&
		  ledger_taken(&s->ledger) > volume_capacity(vol, segments);
	mutex_unlock(&s->ledger.lock);
	return matters;
}

int store_resize_physical(struct store *s, u64 disk_bytes, struct store_error *why)
{
	int r = trapped_space_matters(s, disk_bytes) ? repack(s, REPACK_TRAPPED, why) : 0;

	if (r)
		return r;
	memory_demand(s, STORE_MAX_LOGICAL_SECTORS);
	/* A checkpoint first, so that reservations and homes are no longer guesses. */
	return store_checkpoint(s, why) ?:
	       call(s, set_physical_size, round_down(disk_bytes, DISK_PAGE_BYTES), why);
}

/* Sweeps */

static int start_sweep(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	int r = sweep_start(u, errand->number, &errand->codecs, errand->workspace, why);
	int degraded __maybe_unused;

	pace_reset(u);
	/* A scrub goes ahead all the same. */
	degraded = r ? 0 : sweep_save(u);
	return r;
}

int store_sweep_start(struct store *s, enum store_sweep sweep, const struct codec_list *codecs,
		      struct store_error *why)
{
	struct errand errand = { .run = start_sweep, .number = sweep };
	int r;

	if (sweep != STORE_SWEEP_SCRUB && sweep != STORE_SWEEP_RECOMPRESS)
		return store_refuse(why, -EINVAL, "no such sweep");
	/* A sweep sees only the tree. A scrub goes ahead where no checkpoint can be written. */
	r = store_checkpoint(s, why);
	if (sweep == STORE_SWEEP_RECOMPRESS) {
		r = r ?: codec_list_check(codecs, why->text, sizeof(why->text));
		if (r)
			return r;
		errand.codecs = *codecs;
	}

	return call_with_workspace(s, &errand, sweep == STORE_SWEEP_SCRUB ? SZ_4K :
						       cluster_bytes(&s->rt.geo), why);
}

static int stop_sweep(struct upkeep *u, const struct errand *errand, struct store_error *why)
{
	bool ran = u->sweep.status.state == STORE_SWEEP_RUNNING;

	sweep_end(u, STORE_SWEEP_STOPPED);
	if (ran && sweep_save(u))
		return upkeep_check_writable(u->rt, why);
	return u->repacked && runtime_writable(u->rt) ? commit(u, why) : 0;
}

int store_sweep_stop(struct store *s, struct store_error *why)
{
	return call(s, stop_sweep, 0, why);
}
