// SPDX-License-Identifier: GPL-2.0
/*
 * One run, in the order in which things happen. The scan hashes the leaves that have
 * been written since the last run. Sorting by hash then brings copies together, and
 * sorting those by their place brings them into runs, which the store shares.
 *
 * A quarter of the memory goes to each sort, a quarter to qsort(), and at most an
 * eighth to the filter.
 */
#include <linux/bitops.h>
#include <linux/log2.h>
#include <linux/string.h>
#include <linux/xxhash.h>

#include "userspace/lzwsetup/dedup/dedup.h"
#include "userspace/lzwsetup/dedup/sorter.h"

#define FILTER_BITS_PER_GRAIN	32
/* A stop waits for one batch. */
#define BATCH_SECTORS		(SZ_16M / STORE_SECTOR_BYTES)

/* In a grain's number, so that the first of some equal grains is the best source for the others. */
#define RANK_OLD		BIT_ULL(62)	/* with neither bit, it is shared already */
#define RANK_FRESH		BIT_ULL(63)
#define RANKS			(RANK_OLD | RANK_FRESH)

struct run {
	struct dedup_job *job;
	struct indexed_leaf leaf;
	u64 leaves;
	u64 fresh_leaves;
	u64 copies;		/* grains */
};

static bool has_bit(const u8 *bitmap, u64 bit)
{
	return bitmap[bit / 8] & BIT(bit % 8);
}

static u64 first_grain(const struct indexed_leaf *leaf)
{
	return leaf->leaf.leaf_nr * STORE_MAP_PAGE_GRAINS;
}

static void show(struct dedup_job *job, const char *title, u64 done_bytes, u64 total_bytes)
{
	struct dedup_progress progress = { .done_bytes = done_bytes, .total_bytes = total_bytes };

	if (job->title != title)
		progress_start(title);
	job->title = title;
	progress_update(done_bytes, total_bytes);
	strscpy(progress.title, title, sizeof(progress.title));
	if (job->lock)
		lock_post_progress(job->lock, &progress);
}

/* 1. Scan */

static void hash_leaf(struct dedup_job *job, struct indexed_leaf *leaf, u8 *data)
{
	struct dedup_volume *volume = job->volume;
	u64 base = first_grain(leaf);
	u32 first = 0, end = min_t(u64, STORE_MAP_PAGE_GRAINS, volume->grains - min(volume->grains, base));
	bool whole;

	while (end && !has_bit(leaf->leaf.stored, end - 1))
		end--;
	while (first < end && !has_bit(leaf->leaf.stored, first))
		first++;
	whole = first < end && access_read(volume, base + first, end - first, data + first * SZ_4K);

	memset(leaf->hashes, 0, sizeof(leaf->hashes));
	for (u32 i = first; i < end; i++) {
		if (!has_bit(leaf->leaf.stored, i))
			continue;
		if (whole || access_read(volume, base + i, 1, data + i * SZ_4K)) {
			leaf->hashes[i] = xxh64(data + i * SZ_4K, SZ_4K, job->index->header.seed);
			job->read_bytes += SZ_4K;
		} else {
			job->unreadable_bytes += SZ_4K;
		}
	}
	leaf->fresh = true;
}

static enum status keep_leaf(struct run *run, const struct indexed_leaf *leaf)
{
	run->leaves++;
	run->fresh_leaves += leaf->fresh;
	return index_write(run->job->index, leaf);
}

static u64 stored_bytes(const struct store_leaf *leaf)
{
	u64 grains = 0;

	for (size_t i = 0; i < sizeof(leaf->stored); i++)
		grains += hweight8(leaf->stored[i]);
	return grains * STORE_SHARE_BYTES;
}

/* The old index and the volume's map are both in order, and are read side by side. */
static enum status scan_leaves(struct run *run, u8 *data)
{
	struct indexed_leaf old, *leaf = &run->leaf;
	struct dedup_job *job = run->job;
	bool has_old = index_read(job->index, &old), found = true;
	enum status status = STATUS_OK;
	u64 next = 0, done_bytes = 0;

	while (!status && !interrupted()) {
		status = access_next_leaf(job->volume, next, &leaf->leaf, &found);
		if (status || !found)
			return status;
		next = leaf->leaf.leaf_nr + 1;
		while (has_old && old.leaf.leaf_nr < leaf->leaf.leaf_nr)
			has_old = index_read(job->index, &old);

		if (has_old && old.leaf.leaf_nr == leaf->leaf.leaf_nr && old.leaf.stamp == leaf->leaf.stamp) {
			memcpy(leaf->hashes, old.hashes, sizeof(old.hashes));
			leaf->fresh = old.fresh;
		} else {
			hash_leaf(job, leaf, data);
		}
		status = keep_leaf(run, leaf);
		done_bytes += stored_bytes(&leaf->leaf);
		show(job, "Scanning", done_bytes, job->volume->info.data_bytes);
	}

	/* It was stopped. What it did not get to stays as it was. */
	for (; !status && has_old; has_old = index_read(job->index, &old))
		if (old.leaf.leaf_nr >= next)
			status = keep_leaf(run, &old);
	return status;
}

static enum status scan(struct run *run)
{
	u8 *data = need(aligned_alloc(SZ_64K, LEAF_BYTES));
	struct dedup_index *index = run->job->index;
	enum status status = index_begin(index) ?: scan_leaves(run, data) ?: index_replace(index);

	free(data);
	return status;
}

/* 2. Match */

/* A bit for the hash of each fresh grain. Other grains are sorted only if they may be like one. */
struct filter {
	u8 *bits;
	u64 mask;
};

static bool is_hashed(const struct run *run, u32 i)
{
	return run->leaf.hashes[i] && has_bit(run->leaf.leaf.stored, i) &&
	       first_grain(&run->leaf) + i < run->job->volume->grains;
}

static struct filter make_filter(struct run *run)
{
	u64 bits = min(run->fresh_leaves * STORE_MAP_PAGE_GRAINS * FILTER_BITS_PER_GRAIN,
		       run->job->memory_bytes);
	struct filter filter = { .mask = BIT_ULL(ilog2(bits)) - 1 };
	const struct indexed_leaf *leaf = &run->leaf;

	filter.bits = need(calloc(filter.mask / 8 + 1, 1));
	index_rewind(run->job->index);
	while (!interrupted() && index_read(run->job->index, &run->leaf))
		for (u32 i = 0; leaf->fresh && i < STORE_MAP_PAGE_GRAINS; i++)
			if (is_hashed(run, i) && !has_bit(leaf->leaf.shared, i))
				filter.bits[(leaf->hashes[i] & filter.mask) / 8] |= BIT(leaf->hashes[i] % 8);
	return filter;
}

static void sort_by_hash(struct run *run, struct sorter *by_hash)
{
	const struct indexed_leaf *leaf = &run->leaf;
	struct filter filter = make_filter(run);
	u64 done = 0;

	index_rewind(run->job->index);
	while (!interrupted() && index_read(run->job->index, &run->leaf)) {
		for (u32 i = 0; i < STORE_MAP_PAGE_GRAINS; i++) {
			u64 rank = has_bit(leaf->leaf.shared, i) ? 0 : leaf->fresh ? RANK_FRESH : RANK_OLD;

			if (is_hashed(run, i) && has_bit(filter.bits, leaf->hashes[i] & filter.mask))
				sorter_add(by_hash,
					   (struct pair){ leaf->hashes[i], rank | (first_grain(leaf) + i) });
		}
		show(run->job, "Matching", ++done * LEAF_BYTES, run->leaves * LEAF_BYTES);
	}
	free(filter.bits);
	sorter_finish(by_hash);
}

/* Gives @by_target each copy that is not shared yet, with its source. */
static enum status match(struct run *run, struct sorter *by_target)
{
	struct pair source = { }, grain;
	struct sorter by_hash;

	sorter_init(&by_hash, run->job->index->folder, run->job->memory_bytes / 4);
	sort_by_hash(run, &by_hash);
	while (!interrupted() && sorter_next(&by_hash, &grain)) {
		if (grain.key != source.key) {
			source = grain;
		} else if (grain.value & RANKS) {
			sorter_add(by_target, (struct pair){ grain.value & ~RANKS, source.value & ~RANKS });
			run->copies++;
		}
	}
	return sorter_exit(&by_hash);
}

/* 3. Share */

struct batch {
	struct store_share_range ranges[STORE_MAX_SHARE_RANGES];
	unsigned int count;
	sector_t sectors;
};

/* False if the batch is full. */
static bool add_copy(struct batch *batch, sector_t source, sector_t target)
{
	struct store_share_range *last = batch->ranges + batch->count - !!batch->count;
	bool continues = batch->count && source == last->source + last->nr_sectors &&
			 target == last->target + last->nr_sectors;

	if (batch->sectors >= BATCH_SECTORS || (!continues && batch->count == ARRAY_SIZE(batch->ranges)))
		return false;
	if (continues)
		last->nr_sectors += STORE_SHARE_SECTORS;
	else
		batch->ranges[batch->count++] =
			(struct store_share_range){ source, target, STORE_SHARE_SECTORS };
	batch->sectors += STORE_SHARE_SECTORS;
	return true;
}

static enum status share(struct run *run, struct sorter *by_target)
{
	struct dedup_job *job = run->job;
	enum status status = STATUS_OK;
	u64 done_bytes = 0;
	struct pair copy;
	bool more;

	sorter_finish(by_target);
	more = sorter_next(by_target, &copy);
	while (!status && more && !interrupted()) {
		struct batch batch = { };

		while (more && add_copy(&batch, copy.value * STORE_SHARE_SECTORS,
					copy.key * STORE_SHARE_SECTORS))
			more = sorter_next(by_target, &copy);
		status = access_share(job->volume, batch.ranges, batch.count, job->dry_run, &job->result);
		done_bytes += batch.sectors * STORE_SECTOR_BYTES;
		show(job, job->dry_run ? "Comparing" : "Sharing", done_bytes, run->copies * SZ_4K);
	}
	return status;
}

static enum status take_steps(struct dedup_job *job)
{
	struct run run = { .job = job };
	struct sorter by_target;
	enum status status;

	/* A leaf's stamp tells only of the writes that have been committed. */
	status = access_commit(job->volume) ?: scan(&run);
	if (status || !run.fresh_leaves || interrupted())
		return status;

	sorter_init(&by_target, job->index->folder, job->memory_bytes / 4);
	status = match(&run, &by_target) ?: share(&run, &by_target);
	status = sorter_exit(&by_target) ?: status;
	if (status || job->dry_run)
		return status;
	/* A power cut before the commit undoes the sharing, which must then be done again. */
	return access_commit(job->volume) ?: interrupted() ? STATUS_OK : index_settle(job->index);
}

enum status dedup_run(struct dedup_job *job)
{
	enum status status = take_steps(job);

	progress_end();
	job->title = NULL;
	return status;
}

/* Results */

void dedup_print(const struct dedup_job *job)
{
	const struct store_share_result *result = &job->result;

	say("%s %s of copies, which %s about %s of disk.", job->dry_run ? "Would share" : "Shared",
	    size_text(result->shared_bytes), job->dry_run ? "would save" : "saves",
	    size_text(result->saved_bytes));
	if (result->skipped_bytes)
		say("Another %s of copies %s as they are: they are being written, or sharing would not pay.",
		    size_text(result->skipped_bytes), job->dry_run ? "would stay" : "stay");
}

void dedup_json(struct json_object *object, const struct dedup_job *job)
{
	json_add_u64(object, "read_bytes", job->read_bytes);
	json_add_u64(object, "unreadable_bytes", job->unreadable_bytes);
	json_add_u64(object, "shared_bytes", job->result.shared_bytes);
	json_add_u64(object, "different_bytes", job->result.different_bytes);
	json_add_u64(object, "skipped_bytes", job->result.skipped_bytes);
	json_add_u64(object, "saved_bytes", job->result.saved_bytes);
}
