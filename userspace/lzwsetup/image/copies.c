// SPDX-License-Identifier: GPL-2.0
/*
 * Counts distinct grains by their lowest hashes, in 8 MiB of memory. That is exact
 * up to 2 GiB of them, and within about 0.2% beyond.
 */
#include <linux/string.h>
#include <linux/xxhash.h>

#include "driver/store/store.h"
#include "userspace/lzwsetup/image/copies.h"

#define KEPT_HASHES	SZ_512K
#define READ_BYTES	SZ_1M

struct sketch {
	u64 *hashes;		/* room for twice KEPT_HASHES */
	size_t count;
	u64 limit;		/* it has every hash up to this one */
};

static int compare_hashes(const void *a, const void *b)
{
	return (*(const u64 *)a > *(const u64 *)b) - (*(const u64 *)a < *(const u64 *)b);
}

static void tidy(struct sketch *sketch)
{
	size_t kept = 0;

	qsort(sketch->hashes, sketch->count, sizeof(*sketch->hashes), compare_hashes);
	for (size_t i = 0; i < sketch->count && kept < KEPT_HASHES; i++)
		if (!kept || sketch->hashes[i] != sketch->hashes[kept - 1])
			sketch->hashes[kept++] = sketch->hashes[i];
	sketch->count = kept;
	if (kept == KEPT_HASHES)
		sketch->limit = sketch->hashes[kept - 1];
}

static void add_grain(struct sketch *sketch, const u8 *data)
{
	u64 hash = xxh64(data, STORE_SHARE_BYTES, 0);

	if (hash <= sketch->limit)
		sketch->hashes[sketch->count++] = hash;
	if (sketch->count == 2 * KEPT_HASHES)
		tidy(sketch);
}

struct copies copies_count(struct dataset *set)
{
	struct sketch sketch = { need(calloc(2 * KEPT_HASHES, sizeof(u64))), 0, U64_MAX };
	u8 *data = need(malloc(READ_BYTES));
	struct copies copies = { };
	u32 bytes;

	progress_start("Looking for copies");
	for (u64 position = 0; position < set->bytes; position += bytes) {
		bytes = min_t(u64, dataset_file_end(set, position) - position, READ_BYTES);
		memset(data + round_down(bytes - 1, STORE_SHARE_BYTES), 0, STORE_SHARE_BYTES);
		dataset_read(set, position, data, bytes);
		for (u32 at = 0; at < bytes; at += STORE_SHARE_BYTES) {
			if (!memchr_inv(data + at, 0, STORE_SHARE_BYTES))
				continue;
			add_grain(&sketch, data + at);
			copies.grains++;
		}
		progress_update(position, set->bytes);
	}
	progress_end();

	tidy(&sketch);
	copies.distinct_grains = min_t(u64, sketch.count * ((double)U64_MAX / sketch.limit), copies.grains);
	free(data);
	free(sketch.hashes);
	return copies;
}
