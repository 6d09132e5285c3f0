// SPDX-License-Identifier: GPL-2.0
/* The volume that the tests of check and repair work on. A block's content is its version. */
#include "tests/unit/fsck_volume.h"

#define MAX_RUN		32

struct model {
	struct recipe recipe;
	u64 disk_bytes;
	u32 versions[BLOCKS];	/* 0 is zeros */
	u32 last_version;
};

struct copy {
	struct model model;
	struct volume vol;
	u8 *data;
};

struct memory_disk disk;
struct store *store;
struct fsck_report report;
struct store_error why;
struct volume vol;
u64 dice;

static struct model model;
static struct copy saved;
static u8 buffer[MAX_RUN * DISK_MAX_BLOCK_BYTES / 8];

static void make_block(u32 version, u8 *data)
{
	u32 bytes = model.recipe.block_bytes;
	u64 seed = version;

	memset(data, 0, bytes);
	if (!model.recipe.raw)
		bytes = 200 + test_random(&seed) % (bytes * 3 / 4);
	for (u32 at = 0; version && at + sizeof(seed) <= bytes; at += sizeof(seed)) {
		u64 word = test_random(&seed);

		memcpy(data + at, &word, sizeof(word));
	}
}

static int transfer(enum store_op op, u64 block_nr, u32 blocks)
{
	u32 sectors = model.recipe.block_bytes / STORE_SECTOR_BYTES;

	return store_transfer(store, op, block_nr * sectors, blocks * sectors, buffer);
}

static int end_store(void)
{
	int r = store ? store_stop(store) : 0;

	if (store)
		store_destroy(store);
	store = NULL;
	return r;
}

static void start_store(bool read_only)
{
	const struct store_options options = {
		.read_only = read_only,
		.cache_bytes = STORE_MIN_CACHE_BYTES,
		.buffer_bytes = SZ_256K,
	};

	disk.host.can_discard = model.recipe.trims;
	if (store_create(&store, &disk.host, &options, &why) || store_start(store, &why))
		test_fail(__FILE__, __LINE__, "the volume does not open: %s", why.text);
}

void open_volume(void)
{
	start_store(false);
}

void read_volume(void)
{
	CHECK_EQ(volume_read(&disk.host, &vol, false, buffer, &why), 0);
}

void close_volume(void)
{
	CHECK_EQ(end_store(), 0);
	read_volume();
}

static u8 *image;

static int copy_disk(struct upkeep *u)
{
	memcpy(image, disk.data, disk.bytes);
	return 0;
}

void crash(void)
{
	image = image ?: malloc(DISK_ROOM);
	CHECK_EQ(transfer(STORE_FLUSH, 0, 0), 0);
	as_owner(store, copy_disk);
	CHECK_EQ(end_store(), 0);
	memcpy(disk.data, image, disk.bytes);
	read_volume();
}

void checkpoint(void)
{
	CHECK_EQ(store_checkpoint(store, &why), 0);
}

/* Also clears up after a test that failed. */
static void reset(void)
{
	if (!disk.data)
		memory_disk_init(&disk, DISK_ROOM);
	end_store();
	memory_disk_heal(&disk);
}

void format_over(struct recipe recipe)
{
	static u64 now;
	struct store_format format = {
		.identity = { .uuid = { 1, 2, 3 }, .label = "kept" },
		.seed = 0x5eed + ++now,
		.created = now,
		.version = recipe.packs ? 2 : 1,
		.block_bytes = recipe.block_bytes ?: SZ_4K,
		.codecs = { 1, { { CODEC_LZ4, 0 } } },
		.segment_bytes = recipe.segment_bytes ?: SEGMENT_BYTES,
		.max_entries = 512,
	};

	reset();
	disk.bytes = recipe.disk_bytes ?: DISK_BYTES;
	recipe.block_bytes = format.block_bytes;
	model = (struct model){ .recipe = recipe };
	dice = recipe.seed;
	format.logical_sectors = BLOCKS * format.block_bytes / STORE_SECTOR_BYTES;
	if (recipe.packs)
		format.block_bytes = STORE_DEFAULT_BLOCK_BYTES;
	CHECK_EQ(store_format(&disk.host, &format, &why), 0);
	open_volume();
}

void begin(struct recipe recipe)
{
	reset();
	memset(disk.data, 0, disk.room);
	format_over(recipe);
}

void put(u64 block_nr, u32 blocks)
{
	while (blocks) {
		u32 count = min_t(u32, blocks, MAX_RUN);

		for (u32 i = 0; i < count; i++) {
			model.versions[block_nr + i] = ++model.last_version;
			make_block(model.last_version, buffer + i * model.recipe.block_bytes);
		}
		CHECK_EQ(transfer(STORE_WRITE, block_nr, count), 0);
		block_nr += count;
		blocks -= count;
	}
}

void discard(u64 block_nr, u32 blocks)
{
	memset(&model.versions[block_nr], 0, blocks * sizeof(model.versions[0]));
	CHECK_EQ(transfer(STORE_DISCARD, block_nr, blocks), 0);
}

void copy_and_share(u64 source, u64 target, u32 blocks)
{
	const struct store_share_range range = {
		.source = source * STORE_SHARE_SECTORS,
		.target = target * STORE_SHARE_SECTORS,
		.nr_sectors = blocks * STORE_SHARE_SECTORS,
	};
	struct store_share_result result = { };

	for (u32 i = 0; i < blocks; i++) {
		model.versions[target + i] = model.versions[source + i];
		make_block(model.versions[target + i], buffer);
		CHECK_EQ(transfer(STORE_WRITE, target + i, 1), 0);
	}
	CHECK_EQ(transfer(STORE_FLUSH, 0, 0), 0);
	CHECK_EQ(store_share(store, &range, 1, false, &result, &why), 0);
	CHECK_EQ(result.different_bytes, 0);
}

void repack(void)
{
	CHECK_EQ(store_repack(store, &why), 0);
}

void trim(void)
{
	for (u64 nr = 0; nr < BLOCKS; nr++)
		if (!model.versions[nr])
			discard(nr, 1);
}

void churn(u32 blocks)
{
	for (u32 done = 0; done < blocks;) {
		u32 count = 1 + test_random(&dice) % 8;
		u64 block_nr = test_random(&dice) % (BLOCKS - count + 1);
		u64 source = model.recipe.shares ? test_random(&dice) % (BLOCKS / 2 - 16) : 0;

		/* Most goes to a few blocks, so that the others' old records linger. */
		if (test_random(&dice) % 4)
			block_nr = block_nr / STORE_MAP_PAGE_GRAINS * STORE_MAP_PAGE_GRAINS +
				   block_nr % 64;
		if (model.recipe.shares && !(test_random(&dice) % 8))
			copy_and_share(block_nr < BLOCKS / 2 ? BLOCKS - count - source : source, block_nr,
				       count);
		else if (test_random(&dice) % 5)
			put(block_nr, count);
		else
			discard(block_nr, count);
		if (!(test_random(&dice) % 4))
			CHECK_EQ(transfer(STORE_FLUSH, 0, 0), 0);
		if (model.recipe.packs && !(test_random(&dice) % 100))
			repack();
		done += count;
	}
}

static void save_to(struct copy *copy)
{
	model.disk_bytes = disk.bytes;
	copy->model = model;
	copy->vol = vol;
	copy->data = copy->data ?: malloc(DISK_ROOM);
	memcpy(copy->data, disk.data, DISK_ROOM);
}

static void restore_from(const struct copy *copy)
{
	reset();
	model = copy->model;
	vol = copy->vol;
	disk.bytes = model.disk_bytes;
	memcpy(disk.data, copy->data, DISK_ROOM);
}

void begin_aged(struct recipe recipe)
{
	static struct copy aged[20];
	struct copy *copy = &aged[recipe.raw + 2 * recipe.trims + 4 * !!recipe.block_bytes +
				  8 * recipe.packs + 8 * recipe.shares];

	if (!copy->data) {
		begin(recipe);
		put(0, BLOCKS);
		churn(recipe.raw ? 5000 : 9000);
		close_volume();
		save_to(copy);
	}
	restore_from(copy);
	dice = recipe.seed;
	open_volume();
}

void save(void)
{
	save_to(&saved);
}

void restore(void)
{
	restore_from(&saved);
}

bool disk_is_as_saved(void)
{
	return !memcmp(disk.data, saved.data, disk.bytes);
}

struct disk_pointer *find_pointer(enum tree_id tree, unsigned int level, u64 index)
{
	union disk_page *parent;

	if (level == tree_levels(tree) - 1)
		return &vol.roots[tree];
	parent = (void *)(disk.data + page_address(tree, level + 1, index >> DISK_TREE_SHIFT));
	return &parent->pointers[index % DISK_TREE_FANOUT];
}

u64 page_address(enum tree_id tree, unsigned int level, u64 index)
{
	const struct disk_pointer *pointer = find_pointer(tree, level, index);

	CHECK(pointer->homes);
	return pointer_address(pointer);
}

struct disk_map_entry *find_entry(u64 block_nr)
{
	union disk_page *leaf = (void *)(disk.data + page_address(TREE_MAP, 0, map_leaf(block_nr)));

	return &leaf->grains[map_slot(block_nr)];
}

u64 tail(void)
{
	return tail_address(&vol.geo, vol.segments);
}

void wipe(u64 address, u64 bytes)
{
	memset(disk.data + address, 0, bytes);
}

void wipe_checkpoints(void)
{
	wipe(DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES);
	wipe(tail() + DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES);
}

void reseal(enum tree_id tree, u64 leaf)
{
	for (unsigned int level = 0; level < tree_levels(tree); level++, leaf >>= DISK_TREE_SHIFT)
		find_pointer(tree, level, leaf)->checksum =
			page_checksum(&vol.geo, page_key(tree, level, leaf),
				      (void *)(disk.data + page_address(tree, level, leaf)));
	CHECK_EQ(volume_write(&disk.host, &vol, false, buffer), 0);
}

static void count_pause(struct store_host *host, unsigned int pause_ms)
{
	disk.paused_ms += pause_ms;
}

int run_with(struct fsck_options options)
{
	u64 writes = disk.writes;
	int r;

	options.uuid[0] = 9;
	options.before_retry = count_pause;
	fsck_report_free(&report);
	r = fsck_run(&disk.host, &options, &report, &why);
	CHECK(options.mode == FSCK_REPAIR || disk.writes == writes);
	return r ?: (int)fsck_exit_code(&report, options.mode);
}

int run(enum fsck_mode mode, bool accept)
{
	return run_with((struct fsck_options){ .mode = mode, .accept = accept });
}

bool reported(const char *text)
{
	array_for_each(problem, &report.problems)
		if (strstr(problem->text, text))
			return true;
	return false;
}

static bool is_listed(u64 block_nr)
{
	u64 offset = block_nr * model.recipe.block_bytes;

	array_for_each(range, &report.ranges)
		if (range->offset <= offset && offset < range->offset + range->bytes)
			return true;
	return false;
}

u32 compare(void)
{
	static u8 want[DISK_MAX_BLOCK_BYTES];
	u32 bytes = model.recipe.block_bytes, failed = 0;

	start_store(true);
	for (u64 first = 0; first < BLOCKS; first += MAX_RUN) {
		bool whole = !transfer(STORE_READ, first, MAX_RUN);

		for (u64 nr = first; nr < first + MAX_RUN; nr++) {
			bool fails = !whole && transfer(STORE_READ, nr, 1);

			if (fails != is_listed(nr))
				test_fail(__FILE__, __LINE__, "block %llu %s", nr,
					  fails ? "fails unlisted" : "is listed, but can be read");
			failed += fails;
			make_block(model.versions[nr], want);
			if (!fails && !report.may_be_stale &&
			    memcmp(buffer + (whole ? (nr - first) * bytes : 0), want, bytes))
				test_fail(__FILE__, __LINE__, "block %llu is not version %u", nr,
					  model.versions[nr]);
		}
	}
	CHECK_EQ(end_store(), 0);
	return failed;
}

static void expect_consistent(void)
{
	int r = run(FSCK_CHECK, false);

	if (r)
		test_fail(__FILE__, __LINE__, "check gives %d: %s", r,
			  r < 0 ? why.text : report.problems.items[0].text);
}

u32 expect_repaired(void)
{
	u32 failed = compare();
	u64 harmed = report.harmed_bytes[FSCK_LOST] + report.harmed_bytes[FSCK_DOUBTED];

	expect_consistent();
	CHECK_EQ(report.harmed_bytes[FSCK_LOST] + report.harmed_bytes[FSCK_DOUBTED], harmed);

	open_volume();
	discard(BLOCKS - 64, 64);
	put(BLOCKS - 40, 40);
	close_volume();
	expect_consistent();
	return failed;
}
