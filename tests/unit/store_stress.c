// SPDX-License-Identifier: GPL-2.0
/*
 * The store on real threads, under ThreadSanitizer, which finds the unlocked
 * accesses that the simulator cannot. Each sector has one client that changes
 * it, and any client may read it. Administrators make control calls meanwhile.
 *
 * A test runs for its share of $STRESS_SECONDS, and on a slow machine for as
 * much longer as it takes to reach what it is about.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#include <linux/completion.h>
#include <linux/kernel.h>

#include "tests/sim/content.h"
#include "store_stress_disk.h"
#include "test.h"

#define DEFAULT_SECONDS	12
#define NR_TESTS	2
#define HUNG_SECONDS	300	/* for one round */
#define MOST_ROUNDS	300	/* beyond its time, for a test to reach what it is about */
#define CLIENTS		10
#define ADMINISTRATORS	2

/* The sectors in use lie in islands. Every other island is shared, in stripes that split blocks. */
#define ISLAND		192
#define STRIPE		19
#define MAX_ISLANDS	128

struct scenario {
	u32 block_bytes;
	u32 segment_bytes;
	u32 segments;
	u32 islands;
	sector_t stride;	/* from one island to the next */
	bool fills;
	bool has_faults;
};

struct call {
	struct store_request request;
	struct completion done;
	sector_t copied;
	u32 contents[ISLAND];
	int error;
};

static const struct scenario *scenario;
static struct store *store;
static atomic_bool working, watching;
static atomic_uint serials;
/* What each sector's client knows it to hold. */
static atomic_uint contents[MAX_ISLANDS * ISLAND];

static struct {
	atomic_ullong requests;
	atomic_ullong refusals;
	atomic_ullong control_calls;
	atomic_ullong resizes;
	u64 cleaned_segments;
	u64 map_misses;
} reached;

const char *__tsan_default_options(void);

/* Without io_sync=0, each transfer would order its thread after all earlier ones. */
const char *__tsan_default_options(void)
{
	return "halt_on_error=1:io_sync=0:report_thread_leaks=0:second_deadlock_stack=1";
}

static bool one_in(u32 n)
{
	return !stress_below(n);
}

static void expect_success(int error, const char *what)
{
	if (error && !(scenario->has_faults && (error == -EIO || error == -ENOSPC)))
		stress_fail("%s: error %d", what, error);
}

/* Clients */

static sector_t sector_of(u32 index)
{
	return index / ISLAND * scenario->stride + index % ISLAND;
}

static unsigned int client_of(u32 index)
{
	return (index / ISLAND % 2 ? index / STRIPE : index / ISLAND / 2) % CLIENTS;
}

static void copy(struct store_request *request, size_t offset, void *buffer, u32 bytes)
{
	struct call *call = container_of(request, struct call, request);

	for (u8 *data = buffer; data < (u8 *)buffer + bytes; data += STORE_SECTOR_BYTES) {
		size_t i = (offset + (data - (u8 *)buffer)) / STORE_SECTOR_BYTES;
		sector_t sector = request->sector + i;
		u32 *content = &call->contents[i];

		if (request->op == STORE_WRITE)
			content_fill(*content, sector, data);
		else
			*content = content_of(sector, data);
	}
}

static void end(struct store_request *request, int error)
{
	struct call *call = container_of(request, struct call, request);

	call->error = error;
	complete(&call->done);
}

static int perform(struct call *call, enum store_op op, u32 index, u32 sectors)
{
	call->request = (struct store_request){
		.op = op,
		.fua = op != STORE_READ && one_in(16),
		.sector = sector_of(index),
		.nr_sectors = sectors,
		.copy = copy,
		.end = end,
	};
	call->copied = 0;
	init_completion(&call->done);
	store_submit(store, &call->request);
	wait_for_completion(&call->done);
	count(reached.requests);
	return call->error;
}

static void read_until_done(struct call *call, u32 index, u32 sectors)
{
	while (perform(call, STORE_READ, index, sectors)) {
		expect_success(call->error, "a read");
		usleep(1000);
	}
}

static __noreturn void wrong_content(u32 index, u32 found, u32 known)
{
	stress_fail("sector %llu holds content %#x, and was known to hold %#x", sector_of(index),
		    found, known);
}

/* Another client's sector may have changed meanwhile, but never back. CLIENTS stands for all. */
static void check_range(unsigned int client, u32 index, u32 sectors)
{
	u32 known[ISLAND];
	struct call call;

	for (u32 i = 0; i < sectors; i++)
		known[i] = peek(contents[index + i]);
	read_until_done(&call, index, sectors);
	for (u32 i = 0; i < sectors; i++) {
		bool ours = client == CLIENTS || client == client_of(index + i);
		u32 found = call.contents[i];

		if (found != known[i] &&
		    (ours || found == CONTENT_WRONG || (found != CONTENT_ZEROS && found < known[i])))
			wrong_content(index + i, found, known[i]);
	}
}

static void change_range(enum store_op op, u32 index, u32 sectors, u32 content)
{
	struct call call;
	int error;

	for (u32 i = 0; i < sectors; i++)
		call.contents[i] = content;
	error = perform(&call, op, index, sectors);
	if (error == -ENOSPC && scenario->fills && content != CONTENT_ZEROS)
		count(reached.refusals);
	else
		expect_success(error, "a write");

	/* A change that failed may have been made in part. */
	if (error)
		read_until_done(&call, index, sectors);
	for (u32 i = 0; i < sectors; i++) {
		if (call.contents[i] != content && call.contents[i] != peek(contents[index + i]))
			wrong_content(index + i, call.contents[i], peek(contents[index + i]));
		poke(contents[index + i], call.contents[i]);
	}
}

static u32 pick_index(void)
{
	/* The first few islands are hot, so that requests meet. */
	u32 index = stress_below((one_in(3) ? 4 : scenario->islands) * ISLAND);

	return one_in(2) ? round_down(index, 8) : index;
}

static u32 pick_length(u32 index)
{
	u32 sectors = one_in(4) ? ISLAND : one_in(2) ? 8 : 1 + stress_below(48);

	return min(sectors, ISLAND - index % ISLAND);
}

static void change_something(unsigned int client)
{
	enum texture texture = scenario->fills || one_in(2) ? TEXTURE_NOISE : TEXTURE_TEXT;
	u32 index, most, sectors = 1;

	do
		index = pick_index();
	while (client_of(index) != client);
	for (most = pick_length(index); sectors < most && client_of(index + sectors) == client;)
		sectors++;

	if (one_in(12))
		change_range(one_in(3) ? STORE_WRITE : STORE_DISCARD, index, sectors, CONTENT_ZEROS);
	else
		change_range(STORE_WRITE, index, sectors, content_make(count(serials) + 1, texture));
}

static void *client_main(void *arg)
{
	unsigned int client = (uintptr_t)arg;
	struct call call;

	while (peek(working)) {
		u32 index = pick_index();

		if (one_in(24))
			expect_success(perform(&call, STORE_FLUSH, 0, 0), "a flush");
		else if (one_in(2))
			check_range(client, index, pick_length(index));
		else
			change_something(client);
	}
	return NULL;
}

/* Administrators */

static u64 bytes_for(u32 segments)
{
	return SZ_2M + (u64)segments * scenario->segment_bytes;
}

static struct codec_list pick_codecs(void)
{
	return (struct codec_list){ 1, { { .id = one_in(6) ? CODEC_LZW : CODEC_LZ4 } } };
}

static int start_sweep(struct store_error *why)
{
	struct codec_list codecs = pick_codecs();
	int error = store_sweep_start(store, one_in(2) ? STORE_SWEEP_SCRUB : STORE_SWEEP_RECOMPRESS,
				      &codecs, why);

	if (error != -EBUSY)
		return error;
	return one_in(2) ? store_sweep_stop(store, why) : 0;
}

static int resize_disk(struct store_error *why)
{
	u32 segments = scenario->segments + stress_below(scenario->segments / 8);
	int error = store_resize_physical(store, bytes_for(segments), why);

	if (!error)
		count(reached.resizes);
	return error == -ENOSPC && scenario->fills ? 0 : error;
}

static int look_inside(void)
{
	struct store_segment segment;
	struct store_grain block;
	int error = store_next_grain(store, stress_below(SZ_1K), &block);

	if (error && error != -ENOENT)
		return error;
	return store_get_segment(store, stress_below(scenario->segments), &segment);
}

static int control_call(struct store_error *why)
{
	sector_t sectors = scenario->islands * scenario->stride + stress_below(SZ_4K);
	struct codec_list codecs = pick_codecs();
	int error;

	switch (stress_below(10)) {
	case 0:
		return store_checkpoint(store, why);
	case 1:
		return store_set_codecs(store, &codecs, why);
	case 2:
		return store_set_low_water(store, stress_below(50), why);
	case 3:
		error = store_set_reserve(store, stress_below(2) * SZ_64K, why) ?:
			store_release_reserve(store, why);
		return error == -ENOSPC || error == -EALREADY ? 0 : error;
	case 4:
		return store_resize_logical(store, sectors, false, false, why);
	case 5:
		return resize_disk(why);
	case 6:
		return look_inside();
	case 7:
		return store_repack(store, why);
	default:
		return start_sweep(why);
	}
}

static void *administrator_main(void *arg)
{
	while (peek(working)) {
		struct store_error why = { "a control call" };

		expect_success(control_call(&why), why.text);
		count(reached.control_calls);
		usleep(stress_below(80000));
	}
	return NULL;
}

/* A query may come at any time, also during a start or a stop. */
static void *watcher_main(void *arg)
{
	while (peek(watching)) {
		struct store_info info;

		store_query(store, &info);
		if (info.live_bytes + info.garbage_bytes + info.metadata_bytes + info.reserve_bytes +
		    info.free_bytes != info.disk_bytes)
			stress_fail("the parts of the disk do not add up");
		if (!scenario->has_faults && (info.checksum_errors || info.mode != STORE_READ_WRITE))
			stress_fail("on a sound disk: mode %d, %llu checksum errors", info.mode,
				    info.checksum_errors);
		usleep(stress_below(10000));
	}
	return NULL;
}

/* Rounds */

static pthread_t spawn(void *(*fn)(void *arg), uintptr_t arg)
{
	pthread_t thread;

	if (pthread_create(&thread, NULL, fn, (void *)arg))
		stress_fail("cannot start a thread");
	return thread;
}

static void let_work_go_on(void)
{
	for (int spells = 1 + stress_below(6); spells--;) {
		usleep(stress_below(300000));
		if (!scenario->has_faults)
			continue;
		poke(disk.fault_one_in, one_in(3) ? 1 : 8);
		poke(disk.fault, 1 + stress_below(NR_FAULTS - 1));
		usleep(stress_below(30000));
		poke(disk.fault, FAULT_NONE);
	}
}

static void work(void)
{
	pthread_t threads[CLIENTS + ADMINISTRATORS];

	poke(working, true);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		threads[i] = spawn(i < CLIENTS ? client_main : administrator_main, i);
	let_work_go_on();
	poke(working, false);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
}

static void check_everything(void)
{
	for (u32 island = 0; island < scenario->islands; island++)
		check_range(CLIENTS, island * ISLAND, ISLAND);
}

/* Creates a store, and does @task between a start and a stop, @times over. */
static void use_store(void (*task)(void), unsigned int times)
{
	struct store_options options = {
		.workers = 2 + stress_below(5),
		.cache_bytes = STORE_MIN_CACHE_BYTES,
		.buffer_bytes = SZ_128K << stress_below(4),
	};
	struct store_error why;
	struct store_info info;
	pthread_t watcher;
	int error;

	alarm(HUNG_SECONDS);
	if (store_create(&store, &disk.host, &options, &why))
		stress_fail("cannot create the store: %s", why.text);
	poke(watching, true);
	watcher = spawn(watcher_main, 0);
	while (times--) {
		if (store_start(store, &why))
			stress_fail("cannot start the store: %s", why.text);
		task();
		error = store_stop(store);
		if (error)
			stress_fail("cannot stop the store: error %d", error);
	}
	poke(watching, false);
	pthread_join(watcher, NULL);

	store_query(store, &info);
	reached.cleaned_segments += info.cleaned_segments;
	reached.map_misses += info.map_misses;
	store_destroy(store);
}

static void make_volume(void)
{
	struct store_format format = {
		.seed = 0x5eed,
		.block_bytes = scenario->block_bytes,
		.logical_sectors = scenario->islands * scenario->stride,
		.codecs = pick_codecs(),
		.low_water_percent = STORE_DEFAULT_LOW_WATER,
		.segment_bytes = scenario->segment_bytes,
		.max_entries = 512,
	};
	struct store_error why;

	stress_disk_create(bytes_for(scenario->segments), bytes_for(2 * scenario->segments));
	CHECK_EQ(store_format(&disk.host, &format, &why), 0);
	poke(disk.bytes, bytes_for(2 * scenario->segments));
	for (size_t i = 0; i < ARRAY_SIZE(contents); i++)
		poke(contents[i], CONTENT_ZEROS);
	reached = (typeof(reached)){};
}

static bool reached_enough(void)
{
	return reached.cleaned_segments && peek(reached.resizes) &&
	       (peek(reached.refusals) || !scenario->fills) &&
	       (peek(disk.faulted) || !scenario->has_faults);
}

static double seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static void stress(const struct scenario *chosen)
{
	const char *text = getenv("STRESS_SECONDS");
	double seconds = text ? strtod(text, NULL) : DEFAULT_SECONDS;
	double deadline = seconds_now() + seconds / NR_TESTS;

	if (seconds <= 0)
		test_fail(__FILE__, __LINE__, "STRESS_SECONDS must be a number above 0");
	scenario = chosen;
	make_volume();
	while (seconds_now() < deadline)
		use_store(work, 1 + stress_below(2));
	for (int rounds = 0; rounds < MOST_ROUNDS && !reached_enough(); rounds++)
		use_store(work, 1);
	use_store(check_everything, 1);
	stress_disk_destroy();

	printf("# %llu requests (%llu refused), %llu control calls (%llu resizes), ",
	       peek(reached.requests), peek(reached.refusals), peek(reached.control_calls),
	       peek(reached.resizes));
	printf("%llu segments cleaned, %llu map pages read, %llu faults\n",
	       reached.cleaned_segments, reached.map_misses, peek(disk.faulted));
	CHECK(reached_enough());
}

static void threads_do_not_race_on_a_map_larger_than_its_cache(void)
{
	static const struct scenario scattered = {
		.block_bytes = STORE_DEFAULT_BLOCK_BYTES,
		.segment_bytes = SZ_64K,
		.segments = 320,
		.islands = MAX_ISLANDS,
		.stride = 5000,
	};

	stress(&scattered);
}

static void threads_do_not_race_on_a_full_volume(void)
{
	static const struct scenario full = {
		.block_bytes = SZ_16K,
		.segment_bytes = SZ_128K,
		.segments = 32,
		.islands = 40,
		.stride = ISLAND,
		.fills = true,
	};

	stress(&full);
}

static void threads_do_not_race_on_a_full_volume_of_packed_records(void)
{
	static const struct scenario full = {
		.block_bytes = STORE_DEFAULT_BLOCK_BYTES,
		.segment_bytes = SZ_128K,
		.segments = 32,
		.islands = 40,
		.stride = ISLAND,
		.fills = true,
	};

	stress(&full);
}

int main(void)
{
	setlinebuf(stdout);
	content_reset();
	RUN(threads_do_not_race_on_a_map_larger_than_its_cache);
	RUN(threads_do_not_race_on_a_full_volume);
	RUN(threads_do_not_race_on_a_full_volume_of_packed_records);
	return test_status();
}
