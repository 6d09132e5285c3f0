// SPDX-License-Identifier: GPL-2.0
/*
 * A pass: a walk over the tree's clusters in the order of their grains, and the
 * reading of their records. It passes over what it cannot read, so it never makes
 * a fault of a page that nobody else needs.
 */
#include <linux/sched.h>
#include <linux/string.h>

#include "driver/store/upkeep/upkeep.h"

#define MAX_READ_BYTES	(160 * SZ_1K)
#define STEP_LOOKUPS	64	/* of a leaf, however little they find */

static u32 read_bytes(const struct geometry *geo)
{
	return min_t(u32, MAX_READ_BYTES, geo->segment_bytes / 2);
}

u32 pass_frame_bytes(const struct geometry *geo)
{
	return geo->segment_bytes / 8 * 5;
}

size_t pass_lay_out(struct upkeep *u, u8 *buffer)
{
	const struct geometry *geo = &u->rt->geo;
	size_t data = round_up(cluster_bytes(geo) + CODEC_SLACK, DISK_PAGE_BYTES);
	size_t decoded = read_bytes(geo), page = decoded + 2 * data;

	if (buffer)
		u->parts = (struct pass_buffers){
			.read = buffer,
			.decoded = buffer + decoded,
			.gathered = buffer + decoded + data,
			.page = (union disk_page *)(buffer + page),
			.state = buffer + page + DISK_PAGE_BYTES,
			.frame = buffer + page + DISK_PAGE_BYTES + PASS_STATE_BYTES,
		};
	return page + PASS_STATE_BYTES + pass_frame_bytes(geo) + 4 * DISK_PAGE_BYTES;
}

struct codec_workspace *pass_get_workspace(struct upkeep *u, const struct pass *pass,
					   struct codec_tools **borrowed)
{
	*borrowed = pass->workspace ? NULL : tools_get(u->rt->workers);
	return pass->workspace ?: (*borrowed)->workspace;
}

void pass_put_workspace(struct codec_tools *borrowed)
{
	if (borrowed)
		tools_put(borrowed);
}

/* Records */

/* The end of the records of @count entries that lie side by side, as far as one read goes. */
static u64 neighbours_end(const struct upkeep *u, const struct disk_map_entry *mapped, u32 count)
{
	u64 start = mapped_address(mapped), end = start + mapped_bytes(mapped);

	while (--count) {
		u64 address = mapped_address(++mapped), next = address + mapped_bytes(mapped);

		if (address < start || address > end ||
		    next - start + 2 * DISK_PAGE_BYTES > read_bytes(&u->rt->geo))
			break;
		end = max(end, next);
	}
	return end;
}

static int read_stretch(struct upkeep *u, struct pass *pass, u64 start, u64 end)
{
	struct store_io io;
	int r;

	pass->read_start = round_down(start, u->rt->host->sector_bytes);
	pass->read_end = round_up(end, u->rt->host->sector_bytes);
	io = io_read(pass->read_start, pass->read_end - pass->read_start, u->parts.read);
	io.background = true;
	r = disk_io(u->rt, io);
	if (r)
		pass->read_end = 0;
	return r;
}

/* Reads the record of the first of @count entries, unless it is there. */
static const struct disk_entry *read_record(struct upkeep *u, struct pass *pass,
					    const struct disk_map_entry *mapped, u32 count)
{
	u64 start = mapped_address(mapped), end = start + mapped_bytes(mapped);

	if ((start < pass->read_start || end > pass->read_end) &&
	    read_stretch(u, pass, start, neighbours_end(u, mapped, count)))
		while (read_stretch(u, pass, start, end))
			if (!reread_wait(u, &pass->waited_ticks))
				return NULL;
	return (const void *)(u->parts.read + (start - pass->read_start));
}

static int verify(struct upkeep *u, const struct pass *pass, const struct disk_entry *record,
		  u64 first, u32 grains)
{
	const struct disk_map_entry *entries = &u->parts.page->grains[map_slot(first)];
	const struct geometry *geo = &u->rt->geo;
	struct codec_workspace *workspace;
	struct codec_tools *borrowed;
	int r;

	for (; grains; grains &= grains - 1)
		if (!record_is_for(geo, record, first + __ffs(grains), &entries[__ffs(grains)]))
			return -EBADMSG;
	if (!entry_intact(geo, record))
		return -EBADMSG;
	workspace = pass_get_workspace(u, pass, &borrowed);
	r = record_decode(geo, workspace, record, u->parts.decoded);
	pass_put_workspace(borrowed);
	return r ? -EBADMSG : 0;
}

int pass_load(struct upkeep *u, struct pass *pass, struct grain_range cluster, u32 grains,
	      u64 ahead, const struct disk_entry **record)
{
	u64 grain_nr = cluster.first + __ffs(grains);
	const struct disk_map_entry *mapped = &u->parts.page->grains[map_slot(grain_nr)];
	int r;

	*record = read_record(u, pass, mapped, ahead - grain_nr);
	r = *record ? verify(u, pass, *record, cluster.first, grains) : -EIO;
	if (r) {
		pass->errors++;
		runtime_report_grain(u->rt, grain_nr, mapped, r);
	}
	return r;
}

void pass_view(struct upkeep *u, struct grain_range cluster, const struct disk_map_entry *entries,
	       struct disk_map_entry *view)
{
	u32 hidden = map_overlaid(u->map, cluster), i;

	for (i = 0; i < cluster.count; i++)
		view[i] = hidden & BIT(i) ? (struct disk_map_entry){ } : entries[i];
}

/* The walk */

int pass_read_page(struct upkeep *u, struct pass *pass, struct page_query query)
{
	int r;

	do {
		r = tree_try_read(u->trees, query);
	} while (r == -EIO && reread_wait(u, &pass->waited_ticks));
	pass->errors += r < 0;
	return r;
}

static bool wants(struct upkeep *u, const struct pass *pass, u64 key,
		  const struct disk_pointer *pointer)
{
	return pointer->homes && (!pass->wants || pass->wants(u, pass, key, pointer));
}

static void skip_page(struct pass *pass, u64 key)
{
	pass->grain_nr = (key_index(key) + 1) << ((key_level(key) + 1) * DISK_TREE_SHIFT);
}

/* Goes down to the next leaf that is wanted, and copies it. False if it has only got nearer. */
static bool descend(struct upkeep *u, struct pass *pass)
{
	u64 key = page_key(TREE_MAP, DISK_MAP_LEVELS - 1, 0), child;
	union disk_page *page = u->parts.page;
	bool wanted = wants(u, pass, key, &u->trees->pages.roots[TREE_MAP]);

	while (wanted) {
		const struct page_query query = { .key = key, .bytes = sizeof(*page), .to = page };

		if (pass_read_page(u, pass, query))
			break;
		if (!key_level(key))
			return true;
		do {
			child = key_above(map_key(pass->grain_nr), key_level(key) - 1);
			wanted = wants(u, pass, child, &page->pointers[key_slot(child)]);
			if (!wanted)
				skip_page(pass, child);
		} while (!wanted && key_slot(child) < DISK_TREE_FANOUT - 1);
		if (wanted)
			key = child;
	}
	skip_page(pass, key);
	return false;
}

/* Goes on through the leaf, for as long as *@budget of grains lasts. */
static int visit_leaf(struct upkeep *u, struct pass *pass, int *budget)
{
	do {
		struct grain_range cluster = cluster_of(&u->rt->geo, pass->grain_nr);
		const struct disk_map_entry *entries = &u->parts.page->grains[map_slot(cluster.first)];
		int r = pass->visit(u, pass, cluster, entries);
		u32 i;

		if (r < 0)
			return r;
		*budget -= r;
		for (i = 0; i < cluster.count; i++)
			pass->done_grains += entries[i].attributes && !mapped_is_link(&entries[i]);
		pass->grain_nr = cluster.first + cluster.count;
		cond_resched();
	} while (*budget > 0 && map_slot(pass->grain_nr));
	return 0;
}

int pass_step(struct upkeep *u, struct pass *pass, u32 data_bytes)
{
	int budget = data_bytes / u->rt->geo.grain_bytes, lookups = STEP_LOOKUPS, r = 0;
	u64 errors = pass->errors;

	pass->read_end = 0;
	while (!r && budget > 0 && lookups-- && pass->grain_nr < DISK_MAX_GRAINS)
		if (descend(u, pass))
			r = visit_leaf(u, pass, &budget);
	if (pass->errors == errors)
		pass->waited_ticks = 0;
	return r ?: pass->grain_nr >= DISK_MAX_GRAINS;
}
