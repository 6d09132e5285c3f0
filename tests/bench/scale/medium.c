// SPDX-License-Identifier: GPL-2.0
/*
 * A written page is kept as the cells in which it differs from its background:
 * the aged block map's page at that place, or else zeros. Records are mostly
 * zeros, and a checkpoint changes few entries of a leaf, so both take little.
 */
#include <stdlib.h>
#include <string.h>

#include "driver/store/format/ondisk.h"
#include "aged.h"
#include "medium.h"
#include "memory.h"

#define CELL_BYTES	sizeof(struct disk_map_entry)
#define PAGE_CELLS	(DISK_PAGE_BYTES / CELL_BYTES)
#define CHUNK_BYTES	BIT(DISK_MIN_SEGMENT_SHIFT)
#define CHUNK_PAGES	(CHUNK_BYTES / DISK_PAGE_BYTES)

struct cell {
	u8 index;
	u8 bytes[CELL_BYTES];
};

struct written_page {
	u16 count;
	struct cell cells[];
};

struct chunk {
	struct written_page *pages[CHUNK_PAGES];
	bool discarded;		/* so nothing of the aged volume is left here */
};

static struct chunk **chunks;

void medium_create(u64 bytes)
{
	chunks = model_allocate(DIV_ROUND_UP(bytes, CHUNK_BYTES), sizeof(*chunks));
}

static struct chunk *make_chunk(u64 address)
{
	struct chunk **chunk = &chunks[address / CHUNK_BYTES];

	if (!*chunk)
		*chunk = model_allocate(1, sizeof(**chunk));
	return *chunk;
}

static void read_background(const struct chunk *chunk, u64 address, u8 *data)
{
	if (chunk->discarded || !aged_map_page(address, data))
		memset(data, 0, DISK_PAGE_BYTES);
}

static void read_page(u64 address, u8 *data)
{
	static const struct chunk untouched;
	const struct chunk *chunk = chunks[address / CHUNK_BYTES] ?: &untouched;
	const struct written_page *page = chunk->pages[address / DISK_PAGE_BYTES % CHUNK_PAGES];

	if (!page && !chunk->discarded && aged_data_page(address, data))
		return;
	read_background(chunk, address, data);
	for (u32 i = 0; page && i < page->count; i++)
		memcpy(data + page->cells[i].index * CELL_BYTES, page->cells[i].bytes, CELL_BYTES);
}

void medium_read(u64 offset, u32 bytes, void *data)
{
	static u8 page[DISK_PAGE_BYTES] __aligned(8);

	for (u32 done = 0, step; done < bytes; done += step) {
		u32 skip = (offset + done) % DISK_PAGE_BYTES;

		step = min(bytes - done, DISK_PAGE_BYTES - skip);
		read_page(offset + done - skip, page);
		memcpy((u8 *)data + done, page + skip, step);
	}
}

static void write_page(u64 address, const u8 *data)
{
	static u8 background[DISK_PAGE_BYTES] __aligned(8);
	static struct cell cells[PAGE_CELLS];
	struct chunk *chunk = make_chunk(address);
	struct written_page **page = &chunk->pages[address / DISK_PAGE_BYTES % CHUNK_PAGES];
	u32 count = 0;

	read_background(chunk, address, background);
	for (u32 at = 0; at < DISK_PAGE_BYTES; at += CELL_BYTES) {
		if (memcmp(data + at, background + at, CELL_BYTES)) {
			cells[count].index = at / CELL_BYTES;
			memcpy(cells[count++].bytes, data + at, CELL_BYTES);
		}
	}
	free(*page);
	*page = model_allocate(1, sizeof(**page) + count * sizeof(*cells));
	(*page)->count = count;
	memcpy((*page)->cells, cells, count * sizeof(*cells));
}

void medium_write(u64 offset, u32 bytes, const void *data)
{
	for (u32 done = 0; done < bytes; done += DISK_PAGE_BYTES)
		write_page(offset + done, (const u8 *)data + done);
}

void medium_discard(u64 offset, u32 bytes)
{
	for (u32 done = 0; done < bytes; done += CHUNK_BYTES) {
		struct chunk *chunk = make_chunk(offset + done);

		for (u32 i = 0; i < CHUNK_PAGES; i++)
			free(chunk->pages[i]);
		*chunk = (struct chunk){ .discarded = true };
	}
}
