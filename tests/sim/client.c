// SPDX-License-Identifier: GPL-2.0
/* A user of the volume: draws one request, and judges its result by promise 4. */
#include "coverage.h"
#include "dice.h"
#include "driver/store/internal.h"
#include "run.h"

enum action { READ, WRITE, REWRITE, ZERO, DISCARD, FLUSH, NR_ACTIONS };

static const struct {
	u8 weights[NR_ACTIONS];
	u32 large_one_in;
} seasons[NR_SEASONS] = {
	[SEASON_MIXED]	= { { 20, 45,  4,  5,  8, 12 }, 10 },
	[SEASON_FILL]	= { {  5, 80,  6,  1,  1,  5 },  2 },
	[SEASON_CHURN]	= { { 15, 70,  8,  1,  2,  3 }, 50 },
	[SEASON_SYNC]	= { {  5, 45,  2,  3,  5, 40 }, 50 },
	[SEASON_TRIM]	= { { 15, 30,  2, 10, 30, 10 },  5 },
};

struct range {
	sector_t sector;
	sector_t nr_sectors;
};

static enum action pick_action(void)
{
	const u8 *weights = seasons[run.season].weights;
	enum action action = 0;
	int total = 0, left;

	for (int i = 0; i < NR_ACTIONS; i++)
		total += weights[i];
	for (left = below(total); left >= weights[action]; action++)
		left -= weights[action];
	return action;
}

static struct range pick_range(void)
{
	static struct range last;
	sector_t block = rig.format.block_bytes / 512, longest = MAX_SECTORS, grain;
	unsigned int island = one_in(4) ? 0 : below(run.nr_islands);
	struct range range;

	if (!model_units())
		last = (struct range){};
	grain = one_in(4) ? 1 : one_in(4) ? block : UNIT_SECTORS;
	range.sector = run.islands[island].sector + below(run.islands[island].nr_sectors);
	range.sector -= range.sector % grain;
	if (island)
		longest = run.islands[island].nr_sectors;
	if (one_in(seasons[run.season].large_one_in))
		range.nr_sectors = grain + skewed(one_in(16) ? MAX_SECTORS : 256) / grain * grain;
	else
		range.nr_sectors = grain * skewed(grain == 1 ? 2 * block : grain == block ? 2 : 4);
	range.nr_sectors = min(range.nr_sectors, longest);

	/* Close to the last request, so that they meet in a group. */
	if (one_in(4)) {
		range.sector = one_in(2) ? last.sector + last.nr_sectors :
				last.sector - min(last.sector, below(3) * grain);
		range.nr_sectors = min(range.nr_sectors, 2 * block);
	}
	if (one_in(64))
		range.sector = run.limit - min(run.limit, range.nr_sectors);
	if (range.sector >= run.limit)
		range.sector = below(min(run.limit, run.islands[0].nr_sectors));
	range.nr_sectors = min(range.nr_sectors, run.limit - range.sector);
	last = range;
	return range;
}

static u32 pick_content(void)
{
	if (run.shares && !one_in(3))
		return content_twin(one_in(4), run.texture);
	return content_new(one_in(3) ? below(NR_TEXTURES) : run.texture);
}

static void pick_contents(u32 *contents, sector_t nr_sectors)
{
	u32 change_one_in = PICK(0, 0, 0, 3, 20), content = pick_content();

	for (sector_t i = 0; i < nr_sectors; i++) {
		contents[i] = content;
		if (change_one_in && one_in(change_one_in))
			content = one_in(3) ? CONTENT_ZEROS : pick_content();
	}
}

static void flushed(void)
{
	if (run.cut_after_flushes && !--run.cut_after_flushes)
		sim_halt();
}

/* The one case that docs/reliability.md names: a long record's codec is gone, and so is the reserve. */
static bool zeroing_may_fail(struct range range)
{
	const struct ledger *ledger = &rig.store->ledger;

	return run.codecs_mixed && (range.sector | range.nr_sectors) % ledger->vol.geo.grain_sectors &&
	       ledger_room(ledger, CLAIM_LAST_RESORT) < ledger->vol.geo.max_plain_bytes;
}

static void make_change(enum action action, struct range range)
{
	bool fua = one_in(16), roomy = run.roomy, needs_space = action == WRITE;
	u32 contents[MAX_SECTORS];
	int error;

	if (!model_may_change(range.sector, range.nr_sectors))
		return;
	if (action == WRITE)
		pick_contents(contents, range.nr_sectors);
	for (sector_t i = 0; action == ZERO && i < range.nr_sectors; i++)
		contents[i] = CONTENT_ZEROS;
	if (action == REWRITE && !model_contents(range.sector, range.nr_sectors, contents))
		return;

	error = rig_write(range.sector, range.nr_sectors, action == DISCARD ? NULL : contents,
			     fua);
	needs_space |= action == REWRITE && (run.codecs_mixed || run.damaged);
	needs_space |= run.has_shared && action != REWRITE &&
		       (range.sector | range.nr_sectors) % UNIT_SECTORS;
	if (error == -ENOSPC && !disk.failures) {
		sim_check(!roomy || !run.roomy, "a volume of the default size is out of space");
		sim_check(needs_space || (action != REWRITE && zeroing_may_fail(range)),
			  "a change that needs no space, of kind %d, was refused", action);
		coverage[WRITES_REFUSED]++;
		run.full = true;
		/* Learns how much of it was done. */
		if (range.sector + range.nr_sectors <= run.limit)
			expect_read(rig_read(range.sector, range.nr_sectors));
		return;
	}
	expect_success(error, "a write");
	coverage[CHANGES_WHEN_FULL] += run.full && !needs_space;
	if (action == DISCARD && range.nr_sectors > 256)
		run.full = false;
	if (fua && !error)
		flushed();
}

void client_request(void)
{
	enum action action = pick_action();
	struct range range = pick_range();

	if (action == DISCARD && one_in(run.season == SEASON_TRIM ? 8 : 200)) {
		range.nr_sectors = skewed(run.limit - range.sector);
		if (one_in(16))
			range = (struct range){ 0, run.limit };
	}
	if (action == READ) {
		expect_read(rig_read(range.sector, range.nr_sectors));
	} else if (action == FLUSH) {
		expect_success(rig_flush(), "a flush");
		flushed();
	} else {
		make_change(action, range);
	}
}
