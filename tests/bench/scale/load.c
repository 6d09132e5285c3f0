// SPDX-License-Identifier: GPL-2.0
/* Each user has one request in flight, and submits the next as that ends. */
#include <stdlib.h>
#include <string.h>

#include "tests/sim/dice.h"
#include "tests/sim/scheduler.h"
#include "load.h"
#include "memory.h"
#include "standin.h"
#include "volume.h"

#define MAX_PIECES		8
#define DISCARD_SPLIT_BYTES	(U32_MAX / STORE_SPLIT_BYTES * (u64)STORE_SPLIT_BYTES)

struct piece {
	struct store_request request;
	struct user *user;
};

struct user {
	struct load *load;
	u64 began;
	u32 pending;
	struct piece pieces[MAX_PIECES];
};

static void copy(struct store_request *request, size_t offset, void *buffer, u32 bytes)
{
	u64 start = (request->sector << STORE_SECTOR_SHIFT) + offset;

	if (request->op == STORE_WRITE)
		memset(buffer, 0, bytes);
	for (u64 at = round_up(start, STAMP_SPACING); at < start + bytes; at += STAMP_SPACING) {
		u8 *place = (u8 *)buffer + (at - start);
		u64 stamp = stamp_for(at);

		if (request->op == STORE_WRITE)
			memcpy(place, &stamp, sizeof(stamp));
		else
			sim_check(!memcmp(place, &stamp, sizeof(stamp)), "byte %llu reads wrong", at);
	}
}

static u64 next_offset(struct load *load)
{
	u64 places = load->span / load->bytes;
	u64 place = load->order == AT_RANDOM ? below(places) : load->issued % places;

	load->issued++;
	return load->start + load->bytes * (load->order == SHUFFLED ? load->places[place] : place);
}

static void end_piece(struct store_request *request, int error);

static void submit_next(void *arg)
{
	struct user *user = arg;
	struct load *load = user->load;
	u64 split = load->op == STORE_DISCARD ? DISCARD_SPLIT_BYTES : STORE_SPLIT_BYTES;
	u32 count = 0;

	if (load->count && load->issued >= load->count) {
		if (!--load->running)
			sim_wake(load);
		return;
	}
	for (u64 at = next_offset(load), end = at + load->bytes, bytes; at < end; at += bytes) {
		bytes = min(end - at, load->op == STORE_READ ? STORE_LARGE_READ_BYTES :
							       split - at % split);
		sim_check(count < MAX_PIECES, "a request of %llu bytes is too large", load->bytes);
		user->pieces[count++] = (struct piece){
			.request = {
				.op = load->op,
				.sector = at >> STORE_SECTOR_SHIFT,
				.nr_sectors = bytes >> STORE_SECTOR_SHIFT,
				.copy = copy,
				.end = end_piece,
			},
			.user = user,
		};
	}
	user->began = sim_now;
	user->pending = count;
	for (u32 i = 0; i < count; i++)
		store_submit(volume.store, &user->pieces[i].request);
}

static void end_piece(struct store_request *request, int error)
{
	struct user *user = container_of(request, struct piece, request)->user;
	struct load *load = user->load;

	sim_check(!error, "a request at sector %llu failed with error %d", request->sector, error);
	sim_progress();
	if (--user->pending)
		return;
	load->done++;
	load->longest_us = max(load->longest_us, sim_now - user->began);
	/* By way of the scheduler, so that the store does not serve a chain of them as one. */
	sim_after(load->pause_us, submit_next, user);
}

void load_start(struct load *load)
{
	u64 places;

	load->span = load->span ?: volume_info().logical_bytes - load->start;
	places = load->span / load->bytes;
	if (load->order == SHUFFLED) {
		load->places = model_allocate(places, sizeof(*load->places));
		for (u64 i = 0; i < places; i++) {
			u64 other = below(i + 1);

			load->places[i] = load->places[other];
			load->places[other] = i;
		}
	}
	load->users = model_allocate(load->depth, sizeof(*load->users));
	load->running = load->depth;
	for (u32 i = 0; i < load->depth; i++) {
		load->users[i].load = load;
		submit_next(&load->users[i]);
	}
}

void load_wait(struct load *load)
{
	while (load->running)
		sim_wait(load);
	free(load->users);
	free(load->places);
}

void load_stop(struct load *load)
{
	load->count = load->issued;
	load_wait(load);
}

void load_run(struct load *load)
{
	load_start(load);
	load_wait(load);
}

void load_flush(void)
{
	sim_check(!store_transfer(volume.store, STORE_FLUSH, 0, 0, NULL), "a flush failed");
}
