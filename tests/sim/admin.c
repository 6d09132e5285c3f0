// SPDX-License-Identifier: GPL-2.0
/* The administrator: makes control calls beside the clients, and checks that they last. */
#include <string.h>
#include <linux/xxhash.h>

#include "audit.h"
#include "coverage.h"
#include "dice.h"
#include "run.h"

void admin_pick_codecs(struct codec_list *codecs)
{
	*codecs = (struct codec_list){ .count = 1 };
	if (one_in(100) && rig.format.block_bytes <= SZ_8K) {
		codecs->choice[0].id = below(CODEC_COUNT);
	} else if (one_in(40)) {
		codecs->choice[0].id = CODEC_LZ4;
		codecs->choice[codecs->count++].id = CODEC_LZW;
	} else {
		codecs->choice[0].id = one_in(8) ? CODEC_LZW : one_in(4) ? CODEC_NONE : CODEC_LZ4;
	}
}

static u64 codecs_value(const struct codec_list *codecs)
{
	return xxh64(codecs->choice, codecs->count * sizeof(*codecs->choice), 0);
}

static struct setting certain(u64 value)
{
	return (struct setting){ value, value };
}

static bool is_certain(const struct setting *setting)
{
	return setting->was == setting->next;
}

/* Could no data fill the volume, whichever way the changes under way turn out? */
static bool is_roomy(void)
{
	struct store_format format = rig.format;
	struct store_error why;
	struct store_info plan;

	/* Only the size that it had when it shared is sure to have room for that. */
	if (run.has_shared && run.resizes)
		return false;
	format.logical_sectors = 0;
	format.reserve_bytes = max(run.reserve_bytes.was, run.reserve_bytes.next);
	return !store_plan(&format, min(run.disk_bytes.was, run.disk_bytes.next), &plan, &why) &&
	       max(run.sectors.was, run.sectors.next) <= plan.logical_bytes / 512;
}

void admin_formatted(const struct store_info *plan)
{
	run.sectors = certain(plan->logical_bytes / 512);
	run.disk_bytes = certain(plan->disk_bytes);
	run.reserve_bytes = certain(plan->emergency_bytes);
	run.low_water = certain(plan->low_water_percent);
	run.codecs = certain(codecs_value(&plan->codecs));
	run.at_rest = certain(codecs_value(&plan->at_rest));
	run.version = certain(plan->format_version);
	sim_check(rig.format.logical_sectors || is_roomy(), "the default size varies");
}

static void found(struct setting *setting, u64 value, bool durable, const char *name)
{
	sim_check(value == setting->was || value == setting->next,
		  "the %s is %llu, and neither %llu nor %llu", name, value, setting->was,
		  setting->next);
	if (durable)
		*setting = certain(value);
}

void admin_started(const struct store_info *info, bool durable)
{
	struct access tail = {
		.sector = info->logical_bytes / 512,
		.nr_sectors = STORE_MAX_LOGICAL_SECTORS,
	};

	if (durable && tail.sector < run.sectors.was) {
		model_begin_change(&tail);
		model_end_change(&tail, true, true);
	}
	found(&run.sectors, tail.sector, durable, "logical size");
	found(&run.disk_bytes, info->disk_bytes, durable, "physical size");
	found(&run.reserve_bytes, info->emergency_bytes, durable, "reserve");
	found(&run.low_water, info->low_water_percent, durable, "low-water mark");
	found(&run.codecs, codecs_value(&info->codecs), durable, "codec list");
	found(&run.at_rest, codecs_value(&info->at_rest), durable, "codec list at rest");
	found(&run.version, info->format_version, durable, "format version");
	run.limit = min(run.sectors.was, run.sectors.next);
	run.roomy = !run.damaged && is_roomy();
}

static bool begin(struct setting *setting, u64 value)
{
	if (!is_certain(setting))
		return false;
	setting->next = value;
	run.roomy &= is_roomy();
	return true;
}

static void end(struct setting *setting, int error, bool refused, const struct store_error *why)
{
	sim_trace("that gave %d %s", error, error ? why->text : "");
	if (!refused)
		expect_success(error, why->text);
	if (!error)
		setting->was = setting->next;
	else if (!disk.failures)
		setting->next = setting->was;
}

static void set_codecs(void)
{
	struct store_error why = {};
	struct codec_list codecs;

	admin_pick_codecs(&codecs);
	if (!run.changes_codecs || !begin(&run.codecs, codecs_value(&codecs)))
		return;
	sim_trace("set codecs to %s", codec_name(codecs.choice[0].id));
	run.codecs_mixed = true;
	end(&run.codecs, store_set_codecs(rig.store, &codecs, &why), false, &why);
	coverage[CODEC_CHANGES]++;
}

static void set_at_rest(void)
{
	struct store_error why = {};
	struct codec_list codecs = {};

	if (!one_in(4))
		admin_pick_codecs(&codecs);
	if (!run.changes_codecs || run.version.was < 2 || !begin(&run.at_rest, codecs_value(&codecs)))
		return;
	sim_trace("set the codecs at rest");
	run.codecs_mixed = true;
	end(&run.at_rest, store_set_at_rest(rig.store, &codecs, &why), false, &why);
}

static void upgrade(void)
{
	struct store_error why = {};

	if (!run.upgrades || run.version.was > 1 || !begin(&run.version, 2))
		return;
	sim_trace("upgrade");
	run.upgrading = true;
	if (!one_in(4))
		disk_arm(PICK(IO_SUPER, IO_CHECKPOINT, IO_FLUSH), between(1, 2), below(3));
	end(&run.version, store_upgrade(rig.store, &why), false, &why);
	run.upgrading = false;
	coverage[UPGRADES]++;
}

static void repack(void)
{
	struct store_error why = {};
	int error;

	if (run.version.was < 2 || !one_in(3))
		return;
	sim_trace("repack");
	run.repacking = true;
	if (one_in(3))
		disk_arm(IO_MOVES, skewed(4), skewed(64));
	error = store_repack(rig.store, &why);
	expect_success(error == -EINTR ? 0 : error, why.text);
	run.repacking = false;
}

/* Mostly a unit that holds what @source does; and that holds other bytes if there is none. */
static sector_t pick_twin(sector_t source)
{
	u32 wanted[UNIT_SECTORS], contents[UNIT_SECTORS];
	unsigned int first = below(model_units());
	sector_t sector = source;

	model_contents(source, UNIT_SECTORS, wanted);
	for (unsigned int i = 0; i < model_units(); i++) {
		sector = model_unit_sector((first + i) % model_units());
		if (sector != source && sector % TWIN_SECTORS == source % TWIN_SECTORS &&
		    model_contents(sector, UNIT_SECTORS, contents) &&
		    (!memcmp(contents, wanted, sizeof(wanted)) || one_in(50)))
			break;
	}
	return sector;
}

static sector_t pick_source(void)
{
	u32 contents[UNIT_SECTORS];
	sector_t sector;

	do
		sector = model_unit_sector(below(model_units()));
	while ((!model_contents(sector, UNIT_SECTORS, contents) ||
		contents[0] >> TEXTURE_BITS < TWIN_SERIAL ||
		contents[0] != contents[UNIT_SECTORS - 1]) && !one_in(30));
	return sector;
}

static bool pick_share_range(struct store_share_range *range)
{
	sector_t source = pick_source(), target = pick_twin(source);
	sector_t low = min(source, target), high = max(source, target);

	*range = (struct store_share_range){ source, target, skewed(64) * UNIT_SECTORS };
	range->nr_sectors = min(min(range->nr_sectors, high - low), run.limit - min(run.limit, high));
	range->nr_sectors -= range->nr_sectors % UNIT_SECTORS;
	return range->nr_sectors;
}

/* The model need not know: no read may tell. */
static void share(void)
{
	struct store_share_range ranges[STORE_MAX_SHARE_RANGES];
	struct store_share_result result = {};
	struct store_error why = {};
	unsigned int count = 0;
	u64 bytes = 0;
	int error;

	if (!run.shares || run.version.was < 2 || !model_units())
		return;
	for (int tries = between(1, ARRAY_SIZE(ranges)); tries--;)
		if (pick_share_range(&ranges[count]))
			bytes += ranges[count++].nr_sectors * 512;
	sim_trace("sharing %u ranges", count);
	run.sharing = true;
	run.has_shared = true;
	run.roomy &= is_roomy();
	if (one_in(4))
		disk_arm(IO_MOVES, skewed(2), skewed(64));
	error = store_share(rig.store, ranges, count, one_in(16), &result, &why);
	sim_trace("that gave %d %s", error, error ? why.text : "");
	run.sharing = false;

	/* The volume may be too large, or may have been shrunk meanwhile. */
	if (error != -ENOSPC && error != -EDQUOT && error != -EINTR &&
	    (error != -EOPNOTSUPP || run.first_sectors < STORE_MAX_SHARING_SECTORS / 2) &&
	    (error != -EINVAL || !run.resizes))
		expect_success(error, why.text);
	sim_check(error || bytes == result.shared_bytes + result.already_bytes + result.different_bytes +
				    result.skipped_bytes, "the results of sharing do not add up");
	coverage[GRAINS_SHARED] += result.shared_bytes / SZ_4K;
	coverage[GRAINS_FOUND_DIFFERENT] += result.different_bytes / SZ_4K;
}

static void set_low_water(void)
{
	struct store_error why = {};

	if (!begin(&run.low_water, below(50)))
		return;
	sim_trace("set low water");
	end(&run.low_water, store_set_low_water(rig.store, run.low_water.next, &why), false,
	    &why);
}

static void set_reserve(void)
{
	struct store_error why = {};
	int error;

	if (!run.resizes || !begin(&run.reserve_bytes, below(4) * rig.format.segment_bytes))
		return;
	sim_trace("set reserve to %llu", run.reserve_bytes.next);
	error = store_set_reserve(rig.store, run.reserve_bytes.next, &why);
	end(&run.reserve_bytes, error, error == -ENOSPC || error == -EINVAL, &why);
}

static void release_reserve(void)
{
	struct store_error why = {};
	int error;

	sim_trace("release reserve");
	error = store_release_reserve(rig.store, &why);
	if (error == -EIO || error == -EROFS)
		expect_success(error, why.text);
	coverage[RESERVE_RELEASES] += !error;
}

static void checkpoint(void)
{
	struct store_error why = {};

	sim_trace("checkpoint");
	expect_success(store_checkpoint(rig.store, &why), why.text);
}

static void run_sweep(void)
{
	bool recompress = run.changes_codecs && !one_in(4);
	struct store_error why = {};
	struct codec_list codecs;
	struct store_info info;
	int error;

	admin_pick_codecs(&codecs);
	run.codecs_mixed |= recompress;
	sim_trace(recompress ? "recompress" : "scrub");
	error = store_sweep_start(rig.store,
				  recompress ? STORE_SWEEP_RECOMPRESS : STORE_SWEEP_SCRUB,
				  recompress ? &codecs : NULL, &why);
	if (error == -EBUSY)
		return;
	expect_success(error, why.text);
	run.recompressing = recompress;
	if (recompress && one_in(2))
		disk_arm(IO_MOVES, 1, skewed(64));
	coverage[SCRUBS] += !recompress;
	for (int looks = skewed(64); looks--;) {
		sim_sleep(skewed(100 * disk.latency));
		info = rig_info();
		if (info.sweep_state != STORE_SWEEP_RUNNING)
			break;
	}
	sim_check(disk.failures || run.damaged || !info.sweep_errors,
		  "a sweep found errors on a sound disk");
	sim_check(disk.failures || info.sweep_state != STORE_SWEEP_FAILED || !run.roomy,
		  "a sweep failed on a volume that has room");
	coverage[BLOCKS_RECOMPRESSED] += info.sweep_rewritten_blocks;
	if (!one_in(4))
		expect_success(store_sweep_stop(rig.store, &why), why.text);
	run.recompressing = false;
}

static void begin_resize(void)
{
	run.resizing = true;
	if (one_in(3)) {
		u32 count = skewed(8);

		disk_arm(PICK(IO_SUPER, IO_CHECKPOINT, IO_FLUSH, IO_ANY), count % 4 + 1, count);
	}
}

static void shrink_logical(sector_t sectors)
{
	struct access tail = { .sector = sectors, .nr_sectors = run.sectors.was - sectors };
	bool force = one_in(2), dry_run = one_in(8);
	struct store_error why = {};
	int error;

	/* The model takes the 4 KiB that is cut to be durable, which a write beside it would not be. */
	run.limit = round_down(sectors, STORE_SHARE_SECTORS);
	while (model_busy_from(run.limit))
		sim_sleep(skewed(100 * disk.latency));
	begin(&run.sectors, dry_run ? run.sectors.was : sectors);
	sim_trace("shrink to %llu sectors, force %d, dry run %d", sectors, force, dry_run);
	if (force && !dry_run)
		model_begin_change(&tail);
	error = store_resize_logical(rig.store, sectors, force, dry_run, &why);
	if (force && !dry_run) {
		model_end_change(&tail, !error, true);
	} else if (!force && !error) {
		/* It as good as read zeros there. */
		model_begin_read(&tail);
		model_end_read(&tail, true);
		if (!dry_run) {
			model_begin_change(&tail);
			model_end_change(&tail, true, true);
		}
	}
	end(&run.sectors, error, (error == -ENOTEMPTY && !force) ||
	    (error == -ENOSPC && run.has_shared && sectors % STORE_SHARE_SECTORS), &why);
	coverage[LOGICAL_SHRINKS] += !error && !dry_run;
}

static void resize_logical(void)
{
	sector_t most = min(run.first_sectors + run.first_sectors / 4, STORE_MAX_LOGICAL_SECTORS);
	sector_t sectors = one_in(3) ? run.first_sectors : between(most / 2, most);
	struct store_error why = {};
	int error;

	if (one_in(8))
		sectors = max(skewed(most), 256ULL);
	if (!is_certain(&run.sectors))
		return;
	begin_resize();
	if (sectors < run.sectors.was) {
		shrink_logical(sectors);
	} else {
		begin(&run.sectors, sectors);
		sim_trace("grow to %llu sectors", sectors);
		error = store_resize_logical(rig.store, sectors, false, false, &why);
		end(&run.sectors, error,
		    error == -EINVAL && run.has_shared && sectors > STORE_MAX_SHARING_SECTORS, &why);
		coverage[LOGICAL_GROWS] += !error;
	}
	run.limit = min(run.sectors.was, run.sectors.next);
	run.resizing = false;
}

static void resize_physical(void)
{
	u64 most = one_in(8) ? run.first_segments + 140 : run.first_segments * 3 / 2;
	u64 bytes = rig_disk_bytes(between(run.first_segments * 2 / 3, most));
	struct store_error why = {};
	bool grows, refused;
	int error;

	if (one_in(2))
		bytes += below(rig.format.segment_bytes / SZ_4K) * SZ_4K;
	if (bytes > MEDIA_MAX_BYTES || !begin(&run.disk_bytes, bytes))
		return;
	grows = bytes >= run.disk_bytes.was;
	begin_resize();
	if (bytes > disk.bytes)
		disk_resize(bytes);
	sim_trace("resize the disk from %llu to %llu bytes", run.disk_bytes.was, bytes);
	error = store_resize_physical(rig.store, bytes, &why);
	refused = error == -ENOSPC || error == -EINVAL || error == -EINTR ||
		  (error == -EIO && run.damaged);
	end(&run.disk_bytes, error, refused && !grows, &why);
	if (!error) {
		disk_resize(bytes);
		coverage[grows ? PHYSICAL_GROWS : PHYSICAL_SHRINKS]++;
		coverage[SHRINKS_WITH_LINKS] += !grows && rig_info().shared_data_bytes;
	}
	run.resizing = false;
}

static void query(void)
{
	struct store_info info = rig_info();

	audit_sums(&info);
}

void admin_call(bool may_resize)
{
	static void (*const calls[])(void) = {
		checkpoint, checkpoint, query, query, run_sweep, release_reserve, release_reserve,
		repack,
	};
	/* Only one thread makes these, so that the settings have one order. */
	static void (*const changes[])(void) = {
		set_codecs, set_at_rest, set_low_water, set_reserve, upgrade,
	};

	if (may_resize && run.resizes && one_in(2))
		(one_in(2) ? resize_logical : resize_physical)();
	else if (may_resize && one_in(3))
		changes[below(ARRAY_SIZE(changes))]();
	else if (run.shares && one_in(2))
		share();
	else
		calls[below(ARRAY_SIZE(calls))]();
	sim_progress();
}
