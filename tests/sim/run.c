// SPDX-License-Identifier: GPL-2.0
/*
 * Draws a volume from the seed and puts it through lives. A life is a boot, a
 * check of what the last one left, and rounds of work, until the power is cut.
 */

#include "tests/unit/store_inside.h"
#include "audit.h"
#include "coverage.h"
#include "dice.h"
#include "run.h"

#define LIVES		250
#define MAX_ROUNDS	6
/* What one page above the space map's leaves covers. */
#define VAST_SEGMENTS	(DISK_ZONE_SEGMENTS * DISK_TREE_FANOUT)

struct run run;

static unsigned int nr_busy;
static int requests_left;
static u64 cleaned_segments, repacked_bytes, forgiven_errors;

void expect_success(int error, const char *what)
{
	sim_check(!error || disk.failures, "error %d on a sound disk: %s", error, what);
}

void expect_read(int error)
{
	if (!run.damaged || error != -EIO)
		expect_success(error, "a read");
}

static void pick_islands(bool sparse)
{
	sector_t block = rig.format.block_bytes / 512;
	sector_t leaf = STORE_MAP_PAGE_GRAINS * block;

	run.islands[0].nr_sectors = sparse ? min(run.first_sectors, 64 * block) :
					     run.first_sectors;
	run.nr_islands = sparse ? between(20, MAX_ISLANDS) : 1;
	for (unsigned int i = 1; i < run.nr_islands; i++) {
		sector_t sector = one_in(2) ? below(run.first_sectors) :
				run.islands[below(i)].sector + below(64) * leaf;

		/* Astride two pages of the map. */
		if (one_in(4) && sector > leaf)
			sector -= sector % leaf + block;
		run.islands[i].sector = sector % run.first_sectors;
		run.islands[i].nr_sectors = skewed(3 * block);
	}
}

static bool is_interrupted(struct store_host *host)
{
	return one_in(30);
}

static void make_volume(void)
{
	struct store_format *format = &rig.format;
	bool sparse = one_in(4);
	struct store_info plan;

	format->block_bytes = SZ_1K * (one_in(8) ? PICK(12, 16, 32, 64) : PICK(4, 6, 6, 6, 8));
	while (format->segment_bytes < 8 * format->block_bytes ||
	       (format->segment_bytes < SZ_256K && one_in(12)))
		format->segment_bytes *= 2;
	if (sparse && one_in(16))
		format->segment_bytes = SZ_1M;
	format->max_entries = 15 + skewed(one_in(4) ? 1024 : 128);
	if (!one_in(4))
		format->reserve_bytes = below(3) * format->segment_bytes;
	admin_pick_codecs(&format->codecs);
	format->version = one_in(3) ? 1 : 2;
	if (format->version > 1 && !one_in(4))
		admin_pick_codecs(&format->at_rest);
	run.upgrades = format->version == 1 && one_in(2);

	run.first_segments = between(16, sparse ? 100 : 40);
	if (format->segment_bytes == SZ_64K && one_in(12))
		run.first_segments = between(120, 270);
	if (format->segment_bytes == SZ_1M)
		run.first_segments = between(16, 24);
	if (format->segment_bytes == SZ_64K && sparse && one_in(12))
		run.first_segments = between(VAST_SEGMENTS * 7 / 8, VAST_SEGMENTS * 5 / 4);
	if (sparse)
		format->logical_sectors = STORE_MAX_LOGICAL_SECTORS >> below(23);
	else if (!one_in(3))
		format->logical_sectors = run.first_segments * format->segment_bytes / 512;
	if (format->logical_sectors)
		format->logical_sectors -= below(format->logical_sectors / 2);
	while (store_plan(format, rig_disk_bytes(run.first_segments), &plan, &rig.why))
		sim_check(++run.first_segments < 300, "no disk will do: %s", rig.why.text);

	disk_reset(rig_disk_bytes(run.first_segments), PICK(0, 0, 0xff, 0x5a));
	disk.host.sector_bytes = PICK(512, 512, 4096);
	disk.host.can_discard = !one_in(4);
	disk.host.has_fua = one_in(2);
	disk.host.interrupted = is_interrupted;
	disk.ignores_discards = one_in(4);
	sim_trace("format %u, %llu segments of %u, blocks of %u, %llu sectors, %u entries, %s",
		  format->version, run.first_segments, format->segment_bytes, format->block_bytes,
		  plan.logical_bytes / 512, format->max_entries,
		  codec_name(format->codecs.choice[0].id));
	rig_format();
	admin_formatted(&plan);
	run.first_sectors = plan.logical_bytes / 512;
	pick_islands(sparse);
	run.changes_codecs = one_in(3);
	run.resizes = one_in(3) || run.first_segments > VAST_SEGMENTS;
	run.has_faults = one_in(4);
	run.shares = plan.grain_bytes == STORE_SHARE_BYTES && !one_in(3);
	run.flips_left = one_in(8) ? skewed(6) : 0;
}

/* With a slow disk, the store's tick fires in the midst of work. */
static void pick_machine(void)
{
	sim_pace.yield_one_in = PICK(0, 2, 4, 16, 64);
	sim_pace.stall_one_in = PICK(0, 0, 30, 300);
	disk.latency = PICK(10, 100, 100, 1000, 100000);
	sim_pace.longest_stall = disk.latency * PICK(1, 10, 100);
	disk.slow_kinds = one_in(2) && disk.latency < 100000 ? 1 << below(8) : 0;
	disk.stall_one_in = PICK(0, 0, 20, 200);
	disk.instant_one_in = PICK(0, 0, 0, 1, 2, 10);
	rig.options.workers = one_in(16) ? 8 : between(1, 4);
	rig.options.buffer_bytes = one_in(100) ? SZ_1M : skewed(SZ_256K);
}

static void pick_faults(void)
{
	u32 one_in_so_many = skewed(64);

	if (one_in(6))
		disk_run_out();
	else if (one_in(4))
		disk_go_away(one_in_so_many, skewed(256));
	else
		disk_fail_some(one_in(2) ? 1 << below(8) : below(256), one_in_so_many);
}

static void arm_cut(u32 longest)
{
	u32 kinds = PICK(IO_ANY, IO_ANY, IO_LOG, IO_FLUSH, IO_MOVES, IO_MAP, IO_CHECKPOINT,
			 IO_DISCARD);
	u32 count = skewed(kinds == IO_ANY ? 4 * longest : longest);

	disk_arm(kinds, count, skewed(16) - 1);
}

static struct store_info check_health(void)
{
	enum store_mode mode = rig.options.read_only ? STORE_READ_ONLY : STORE_READ_WRITE;
	struct store_info info = rig_info();

	sim_check(disk.failures ||
		  (info.mode == mode && info.io_errors == forgiven_errors &&
		   (run.damaged || !info.checksum_errors)),
		  "on a sound disk: mode %d, %llu checksum errors, %llu I/O errors", info.mode,
		  info.checksum_errors, info.io_errors);
	coverage[SEGMENTS_CLEANED] += info.cleaned_segments - cleaned_segments;
	cleaned_segments = info.cleaned_segments;
	coverage[GRAINS_REPACKED] += (info.repacked_bytes - repacked_bytes) / SZ_4K;
	repacked_bytes = info.repacked_bytes;
	return info;
}

static void check_everything(void)
{
	expect_read(rig_verify(false));
}

static void check_sample(void)
{
	for (int i = 0; i < 3 && model_units(); i++) {
		sector_t sector = model_unit_sector(below(model_units()));

		if (sector + UNIT_SECTORS <= run.limit)
			expect_read(rig_read(sector, UNIT_SECTORS));
	}
}

/* No run is long enough for the log to cross a vast disk, so it is put down anywhere. */
static int move_log_cursor(struct upkeep *u)
{
	u->space->cursor = below(u->ledger->vol.segments);
	return 0;
}

/* False if the disk's faults kept it from starting. */
static bool start(void)
{
	struct store_info info;
	bool durable;
	int error;

	run.recovering = true;
	error = rig_start();
	run.recovering = false;
	expect_success(error, rig.why.text);
	if (error)
		return false;
	info = check_health();
	/* A start that has run out of patience degrades, as a stop does. */
	run.stopped_in_fault |= info.mode == STORE_DEGRADED;
	durable = info.mode == STORE_READ_WRITE && !info.disk_errno;
	audit_sums(&info);
	if (info.segments > VAST_SEGMENTS / 2 && !disk.failures)
		as_owner(rig.store, move_log_cursor);
	admin_started(&info, durable);
	expect_read(rig_verify(true));
	/* What a recovery has shown must stay so, though nobody flushes. */
	if (durable || (info.mode == STORE_READ_ONLY && !media_unflushed(U64_MAX)))
		model_flushed(model_mark());
	if (one_in(200))
		check_everything();
	else
		check_sample();
	return true;
}

static bool open_volume(bool read_only)
{
	int error;

	rig.options.read_only = read_only;
	cleaned_segments = 0;
	repacked_bytes = 0;
	forgiven_errors = 0;
	error = rig_create();
	expect_success(error, rig.why.text);
	return !error && start();
}

static void close_volume(void)
{
	if (rig.started)
		expect_success(rig_stop(), "stopping");
	rig_destroy();
}

static void look_read_only(bool after_close)
{
	if (open_volume(true)) {
		sim_check(rig_discard(0, 1, false) == -EROFS, "a read-only volume took a write");
		if (after_close && !disk.failures)
			audit_map();
		coverage[READ_ONLY_OPENS]++;
	}
	close_volume();
}

static void thread_done(void)
{
	if (!--nr_busy)
		sim_wake(&nr_busy);
}

static void client(void *arg)
{
	while (requests_left-- > 0) {
		client_request();
		if (one_in(8))
			sim_sleep(one_in(30) ? skewed(4 * SECOND) : skewed(10 * disk.latency));
	}
	thread_done();
}

static void administrator(void *chief)
{
	do {
		sim_sleep(skewed(30 * disk.latency));
		admin_call(chief);
	} while (requests_left > 0 && !one_in(3));
	thread_done();
}

static void spawn(void (*fn)(void *arg), void *arg)
{
	nr_busy++;
	sim_spawn(fn, arg);
}

static void work(void)
{
	nr_busy = 0;
	requests_left = skewed(one_in(40) ? 256 : 32);
	for (int clients = skewed(8); clients--;)
		spawn(client, NULL);
	if (one_in(3))
		spawn(administrator, &run);
	if (one_in(12))
		spawn(administrator, NULL);
	sim_wait(&nr_busy);
}

/* A worker that stalls can hear of a failure seconds after the disk has answered. */
static bool store_awaits_io(void)
{
	return runtime_counted(&rig.store->rt, COUNT_IOS_STARTED) !=
	       runtime_counted(&rig.store->rt, COUNT_IOS_ENDED);
}

/*
 * Once a fault has passed, it has cost nothing, and the disk counts as sound again.
 * Only a failed flush may have degraded the volume.
 */
static void outlive_faults(void)
{
	struct store_info info;
	u64 failures;

	disk_end_faults();
	do {
		failures = rig_info().io_errors;
		sim_sleep(2 * SECOND);
		info = rig_info();
	} while (info.mode != STORE_DEGRADED && (disk.in_flight || store_awaits_io() ||
						 info.io_errors != failures || info.disk_errno ||
						 info.stalled_blocks));
	if (info.mode == STORE_DEGRADED) {
		sim_check(disk.failed_flushes || run.stopped_in_fault,
			  "a fault that passed has degraded the volume");
		return;
	}
	/* Until it is tried again, a stuck segment takes room; and a sweep keeps its errors. */
	if (info.damaged_segments || info.sweep_errors)
		return;

	disk_mend();
	forgiven_errors = info.io_errors;
	expect_success(rig_flush(), "a flush after a fault");
	check_everything();
	coverage[FAULTS_OUTLIVED]++;
}

/* False if the volume is no longer in use. */
static bool rest(void)
{
	if (disk.failures && one_in(2))
		outlive_faults();
	if (check_health().mode == STORE_DEGRADED) {
		coverage[DEGRADED_VOLUMES]++;
		sim_check(rig_flush(), "a degraded volume took a flush");
		check_sample();
		if (one_in(2))
			return false;
	}
	switch (below(24)) {
	case 0 ... 3:
		/* Sometimes for long enough that the store gives its memory back, and repacks. */
		sim_sleep(skewed(one_in(4) ? 128 : 8) * SECOND);
		break;
	case 4:
		expect_success(rig_stop(), "stopping");
		run.stopped_in_fault = disk.failures;
		coverage[RESTARTS]++;
		return start();
	case 5:
		close_volume();
		look_read_only(true);
		return open_volume(false);
	}
	return true;
}

/*
 * Just after a start the log is empty, so this is never damage that looks like a cut.
 * The owner does it, so that the cleaner cannot move the record meanwhile.
 */
static int damage_a_record(struct upkeep *u)
{
	u64 grain_nr = model_unit_sector(below(model_units())) / u->rt->geo.grain_sectors;
	struct store_grain block;
	int error;

	run.damaged = true;
	run.roomy = false;
	error = store_next_grain(rig.store, grain_nr, &block);
	if (!error && block.shared && one_in(2)) {
		struct disk_map_entry link = look_up_entry(rig.store, block.grain_nr);

		block.address = mapped_address(&link);
		block.bytes = mapped_bytes(&link);
	}
	if (!error && block.bytes) {
		u32 bytes = one_in(2) ? block.bytes : sizeof(struct disk_entry);

		flip_bit(block.address + below(bytes));
		coverage[RECORDS_DAMAGED]++;
		run.flips_left--;
	}
	return 0;
}

static void live(void *arg)
{
	bool faults = run.has_faults && one_in(4), armed = one_in(run.crashed ? 2 : 5);

	if (armed && run.crashed && one_in(2))
		disk_arm(IO_FLUSH, 1, 0);
	else if (armed && run.crashed)
		disk_arm(IO_WRITES, 1, skewed(8) - 1);
	else if (armed)
		arm_cut(4);
	if (faults && one_in(4)) {
		pick_faults();
		faults = false;
	}
	if (one_in(16))
		look_read_only(false);
	if (!open_volume(false)) {
		close_volume();
		return;
	}
	if (run.flips_left && model_units() && !disk.failures && one_in(30))
		as_owner(rig.store, damage_a_record);
	if (faults)
		pick_faults();
	if (!armed && one_in(5))
		run.cut_after_flushes = skewed(8);
	else if (!armed)
		arm_cut(16);
	for (int rounds = skewed(MAX_ROUNDS); rounds--;) {
		work();
		if (!rest())
			break;
	}
}

static void live_until_cut(void *arg)
{
	live(arg);
	sim_halt();
}

/* Either copy is enough, whenever the power went; but a resize has only one tail at a time. */
static void damage_a_checkpoint(void)
{
	const struct geometry geo = { .seed = rig.format.seed };
	const u64 ends[] = { 0, tail_super() };
	struct disk_checkpoint copy;

	if (run.disk_bytes.was != run.disk_bytes.next)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
		media_read(ends[i] + DISK_CHECKPOINT_OFFSET, sizeof(copy), &copy);
		if (!checkpoint_intact(&geo, &copy))
			return;
	}
	flip_bit(ends[below(2)] + DISK_CHECKPOINT_OFFSET + offsetof(typeof(copy), generation));
	coverage[CHECKPOINTS_DAMAGED]++;
}

static void end_life(void)
{
	run.crashed = one_in(8);
	if (run.crashed) {
		rig_crash();
	} else {
		coverage[CUTS_IN_RECOVERY] += run.recovering;
		coverage[CUTS_IN_RESIZES] += run.resizing;
		coverage[CUTS_IN_RECOMPRESSION] += run.recompressing;
		coverage[CUTS_IN_REPACKING] += run.repacking;
		coverage[CUTS_IN_SHARING] += run.sharing;
		coverage[CUTS_IN_UPGRADES] += run.upgrading;
		coverage[CUTS_WHEN_FULL] += run.full;
		rig_cut(below(NR_LOSSES));
		if (one_in(8))
			damage_a_checkpoint();
	}
	run.stopped_in_fault = false;
	run.recovering = false;
	run.resizing = false;
	run.recompressing = false;
	run.repacking = false;
	run.sharing = false;
	run.upgrading = false;
	run.cut_after_flushes = 0;
	disk_mend();
}

u64 simulate(u64 seed)
{
	run = (struct run){};
	rig_reset(seed);
	make_volume();
	for (int life = 0; life < (rig.format.block_bytes > SZ_16K ? LIVES / 3 : LIVES); life++) {
		if (!life || one_in(20)) {
			run.season = !life || one_in(4) ? SEASON_FILL : below(NR_SEASONS);
			run.texture = one_in(2) ? TEXTURE_NOISE : below(NR_TEXTURES);
		}
		pick_machine();
		sim_run(live_until_cut, NULL);
		end_life();
	}
	open_volume(false);
	check_everything();
	close_volume();
	look_read_only(true);
	coverage[VOLUMES]++;
	return disk.digest;
}
