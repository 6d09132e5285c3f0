// SPDX-License-Identifier: GPL-2.0
/*
 * Each aligned 4 KiB, a unit, has a list of the states that it may have been in.
 * A change forks every current state, and ends the old ones when it succeeds.
 *
 * A read must see a state that had not ended when the read began. A crash brings
 * back the states that no flush or FUA write has put behind us, and only those.
 */
#include <stdlib.h>
#include <string.h>
#include <linux/bitops.h>
#include <linux/sizes.h>

#include "content.h"
#include "coverage.h"
#include "dice.h"
#include "model.h"
#include "scheduler.h"

#define MAX_UNITS	32768
#define HASH_SLOTS	(2 * MAX_UNITS)
#define MAX_ACCESSES	32
#define MAX_CURRENT	32		/* failed changes fork states without end */
#define CURRENT		U64_MAX

struct state {
	u32 contents[UNIT_SECTORS];
	u64 ended;
	u32 applied;			/* which of the changes in flight it includes */
	bool overtaken;			/* by a durable change that it lacks */
};

struct unit {
	sector_t sector;
	struct state *states;
	unsigned int count;
	unsigned int room;
	u32 changing;
	u64 changed;
};

static struct unit units[MAX_UNITS];
static unsigned int nr_units;
static struct unit *hash[HASH_SLOTS];
static struct access *accesses[MAX_ACCESSES];
static u64 now, flushed;

static struct unit **hash_slot(sector_t sector)
{
	unsigned int i = (sector / 64 * 0x9e3779b97f4a7c15ULL >> 40) * 8 + sector / 8 % 8;

	while (hash[i % HASH_SLOTS] && hash[i % HASH_SLOTS]->sector != sector)
		i++;
	return &hash[i % HASH_SLOTS];
}

static struct state *add_state(struct unit *unit)
{
	if (unit->count == unit->room) {
		unit->room = 2 * unit->room + 2;
		unit->states = realloc(unit->states, unit->room * sizeof(*unit->states));
		sim_check(unit->states, "out of memory");
	}
	return &unit->states[unit->count++];
}

static void add_unit(sector_t sector)
{
	struct unit **slot = hash_slot(sector), *unit = &units[nr_units];

	if (*slot)
		return;
	sim_check(nr_units++ < MAX_UNITS, "the model is full");
	*unit = (struct unit){ .sector = sector, .states = unit->states, .room = unit->room };
	*add_state(unit) = (struct state){ .ended = CURRENT };
	*slot = unit;
}

/* The next known unit that a range touches. @cursor starts at 0. */
static struct unit *next_unit(sector_t sector, sector_t nr_sectors, unsigned int *cursor)
{
	sector_t first = round_down(sector, UNIT_SECTORS), end = sector + nr_sectors;
	struct unit *unit;

	if (nr_sectors > SZ_4K) {
		while (*cursor < nr_units) {
			unit = &units[(*cursor)++];
			if (unit->sector >= first && unit->sector < end)
				return unit;
		}
		return NULL;
	}
	while (first + *cursor * UNIT_SECTORS < end) {
		unit = *hash_slot(first + (*cursor)++ * UNIT_SECTORS);
		if (unit)
			return unit;
	}
	return NULL;
}

#define for_each_unit(unit, sector, nr_sectors) \
	for (unsigned int cursor_ = 0; ((unit) = next_unit(sector, nr_sectors, &cursor_));)

#define for_each_state(state, unit) \
	for (struct state *state = (unit)->states; state < (unit)->states + (unit)->count; state++)

static bool covers(const struct access *access, sector_t sector)
{
	return sector - access->sector < access->nr_sectors;
}

static u32 content_at(const struct access *access, sector_t sector)
{
	return access->contents ? access->contents[sector - access->sector] : CONTENT_ZEROS;
}

static unsigned int count_current(const struct unit *unit)
{
	unsigned int count = 0;

	for_each_state(state, unit)
		count += state->ended == CURRENT;
	return count;
}

static bool is_twin(const struct state *a, const struct state *b)
{
	return a->ended == b->ended && a->applied == b->applied && a->overtaken == b->overtaken &&
	       !memcmp(a->contents, b->contents, sizeof(a->contents));
}

/* Drops twins, and the states that ended at or before @horizon. */
static void prune(struct unit *unit, u64 horizon)
{
	unsigned int kept = 0;

	for_each_state(state, unit) {
		bool drop = state->ended <= horizon;

		for (unsigned int i = 0; !drop && state->ended == CURRENT && i < kept; i++)
			drop = is_twin(state, &unit->states[i]);
		if (!drop)
			unit->states[kept++] = *state;
	}
	unit->count = kept;
}

static void begin(struct access *access, bool changes)
{
	for (access->slot = 0; accesses[access->slot]; access->slot++)
		sim_check(access->slot < MAX_ACCESSES - 1, "too many requests for the model");
	accesses[access->slot] = access;
	access->began = ++now;
	access->changes = changes;
}

bool model_may_change(sector_t sector, sector_t nr_sectors)
{
	struct unit *unit;

	for (int i = 0; i < MAX_ACCESSES; i++) {
		const struct access *other = accesses[i];

		if (other && other->changes && other->sector < sector + nr_sectors &&
		    sector < other->sector + other->nr_sectors)
			return false;
	}
	for_each_unit(unit, sector, nr_sectors)
		if (count_current(unit) > MAX_CURRENT)
			return false;
	return true;
}

bool model_busy_from(sector_t sector)
{
	for (int i = 0; i < MAX_ACCESSES; i++)
		if (accesses[i] && accesses[i]->sector + accesses[i]->nr_sectors > sector)
			return true;
	return false;
}

static void fork_states(struct unit *unit, const struct access *change)
{
	for (unsigned int i = 0, count = unit->count; i < count; i++) {
		struct state state = unit->states[i];

		if (state.ended != CURRENT)
			continue;
		for (int s = 0; s < UNIT_SECTORS; s++)
			if (covers(change, unit->sector + s))
				state.contents[s] = content_at(change, unit->sector + s);
		state.applied |= BIT(change->slot);
		*add_state(unit) = state;
	}
	unit->changing |= BIT(change->slot);
}

void model_begin_change(struct access *change)
{
	sector_t sector = round_down(change->sector, UNIT_SECTORS);
	struct unit *unit;

	begin(change, true);
	for (; change->contents && sector < change->sector + change->nr_sectors;
	     sector += UNIT_SECTORS)
		add_unit(sector);
	for_each_unit(unit, change->sector, change->nr_sectors)
		fork_states(unit, change);
}

void model_end_change(struct access *change, bool done, bool durable)
{
	u32 bit = BIT(change->slot);
	u64 horizon = flushed;
	struct unit *unit;

	accesses[change->slot] = NULL;
	now++;
	for (int i = 0; i < MAX_ACCESSES; i++)
		if (accesses[i] && !accesses[i]->changes)
			horizon = min(horizon, accesses[i]->began);
	for_each_unit(unit, change->sector, change->nr_sectors) {
		if (!(unit->changing & bit))
			continue;
		for_each_state(state, unit) {
			if (done && !(state->applied & bit)) {
				state->ended = min(state->ended, now);
				state->overtaken |= durable;
			}
			state->applied &= ~bit;
		}
		unit->changing &= ~bit;
		unit->changed = now;
		prune(unit, horizon);
	}
}

void model_begin_read(struct access *read)
{
	begin(read, false);
}

static bool matches(const struct unit *unit, const struct state *state, const struct access *read)
{
	for (int s = 0; s < UNIT_SECTORS; s++)
		if (covers(read, unit->sector + s) &&
		    state->contents[s] != content_at(read, unit->sector + s))
			return false;
	return true;
}

static void print_contents(const char *title, const u32 *c)
{
	sim_trace("%-10s %x %x %x %x %x %x %x %x", title, c[0], c[1], c[2], c[3], c[4], c[5], c[6],
		  c[7]);
}

static void explain(const struct unit *unit, const struct access *read)
{
	u32 seen[UNIT_SECTORS];

	for (int s = 0; s < UNIT_SECTORS; s++)
		seen[s] = covers(read, unit->sector + s) ? content_at(read, unit->sector + s) : 0;
	print_contents("read:", seen);
	for_each_state(state, unit)
		print_contents(state->ended > read->began ? "allowed:" : "stale:", state->contents);
}

static void observe(struct unit *unit, const struct access *read)
{
	bool allowed = false;

	for_each_state(state, unit)
		allowed |= state->ended > read->began && matches(unit, state, read);
	if (!allowed)
		explain(unit, read);
	sim_check(allowed, "the 4 KiB at sector %llu holds what it must not", unit->sector);

	/* What was in doubt is so no longer. */
	if (unit->count > 1 && !unit->changing && unit->changed < read->began) {
		for_each_state(state, unit)
			if (state->ended == CURRENT && !matches(unit, state, read))
				state->ended = now;
		sim_check(count_current(unit), "two reads of sector %llu disagree", unit->sector);
	}
}

void model_end_read(struct access *read, bool done)
{
	struct unit *unit;

	accesses[read->slot] = NULL;
	now++;
	if (!done)
		return;
	for_each_unit(unit, read->sector, read->nr_sectors)
		observe(unit, read);
	if (!read->contents)
		return;
	for (sector_t i = 0; i < read->nr_sectors; i++) {
		sector_t sector = read->sector + i;

		sim_check(!read->contents[i] || *hash_slot(round_down(sector, UNIT_SECTORS)),
			  "sector %llu was never written, but is not zeros", sector);
	}
	coverage[SECTORS_CHECKED] += read->nr_sectors;
}

u64 model_mark(void)
{
	return now++;
}

void model_flushed(u64 mark)
{
	flushed = max(flushed, mark);
}

void model_crash(void)
{
	memset(accesses, 0, sizeof(accesses));
	for (struct unit *unit = units; unit < units + nr_units; unit++) {
		if (unit->count == 1)
			continue;
		for_each_state(state, unit) {
			state->ended = state->ended > flushed && !state->overtaken ? CURRENT : 0;
			state->applied = 0;
		}
		unit->changing = 0;
		prune(unit, 0);
	}
}

bool model_contents(sector_t sector, sector_t nr_sectors, u32 *contents)
{
	struct unit *unit;

	memset(contents, 0, nr_sectors * sizeof(*contents));
	for_each_unit(unit, sector, nr_sectors) {
		if (count_current(unit) > 1)
			return false;
		for_each_state(state, unit)
			for (int s = 0; state->ended == CURRENT && s < UNIT_SECTORS; s++)
				if (unit->sector + s - sector < nr_sectors)
					contents[unit->sector + s - sector] = state->contents[s];
	}
	return true;
}

bool model_ever_written(sector_t sector, sector_t nr_sectors)
{
	unsigned int cursor = 0;

	return next_unit(sector, nr_sectors, &cursor);
}

unsigned int model_units(void)
{
	return nr_units;
}

sector_t model_unit_sector(unsigned int index)
{
	return units[index].sector;
}

bool model_unit_in_doubt(unsigned int index)
{
	return units[index].count > 1 && count_current(&units[index]) > 1;
}

void model_reset(void)
{
	memset(hash, 0, sizeof(hash));
	memset(accesses, 0, sizeof(accesses));
	nr_units = 0;
	now = 1;
	flushed = 0;
}
