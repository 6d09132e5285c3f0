// SPDX-License-Identifier: GPL-2.0
/* Counts the blocks afresh, and compares that with what the store has kept count of. */
#include <stdlib.h>
#include <string.h>
#include <linux/log2.h>

#include "driver/store/format/geometry.h"
#include "tests/unit/store_inside.h"
#include "audit.h"
#include "coverage.h"
#include "rig.h"

#define MAX_SEGMENTS	(MEDIA_MAX_BYTES / SZ_64K)

struct tally {
	u64 grains[CODEC_COUNT];
	u64 bytes[CODEC_COUNT];
	u64 trapped_bytes;
	u64 links;
	u64 link_bytes;
	u64 shared_grains;
	bool miscounted;
	u32 live_bytes[MAX_SEGMENTS];
	struct store_segment segments[MAX_SEGMENTS];
};

void audit_sums(const struct store_info *info)
{
	const u64 parts[] = {
		info->live_bytes, info->garbage_bytes, info->metadata_bytes, info->reserve_bytes,
		info->free_bytes,
	};
	u64 sum = 0, live_bytes = 0;

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		sim_check(parts[i] <= info->disk_bytes, "part %zu of the disk is %lld bytes", i,
			  parts[i]);
		sum += parts[i];
	}
	sim_check(sum == info->disk_bytes, "the parts add up to %llu, not %llu", sum,
		  info->disk_bytes);
	for (int codec = 0; codec < CODEC_COUNT; codec++)
		live_bytes += info->usage[codec].bytes;
	sim_check(live_bytes == info->live_bytes, "the codecs hold %llu bytes, not %llu",
		  live_bytes, info->live_bytes);
	sim_check(info->trapped_bytes <= info->live_bytes, "more is trapped than is live");
	sim_check(info->used_bytes == info->live_bytes + info->metadata_bytes,
		  "used bytes are not live bytes and metadata");
}

/* The records of one leaf, each with the grains that were seen to name it. */
static struct leaf_records {
	struct store_grain records[STORE_MAP_PAGE_GRAINS];
	u32 seen[STORE_MAP_PAGE_GRAINS];
	unsigned int count;
} leaf;

static void end_leaf(struct tally *tally, const struct store_info *info)
{
	struct geometry geo;

	sim_check(geometry_init(&geo, 0, info->block_bytes, 0, ilog2(info->segment_bytes),
				DISK_MIN_ENTRIES), "no geometry");
	for (unsigned int i = 0; i < leaf.count; i++) {
		const struct store_grain *record = &leaf.records[i];

		sim_check(leaf.seen[i] <= record->sharers, "too many grains name a record");
		tally->bytes[record->codec] += record->bytes;
		tally->trapped_bytes += record->bytes * (record->sharers - leaf.seen[i]) / record->sharers;
		tally->live_bytes[record->segment_nr] += record_cost(&geo, record->bytes);
	}
	leaf.count = 0;
}

static void count_grain(struct tally *tally, const struct store_info *info,
			const struct store_grain *grain)
{
	unsigned int i = 0;

	if (leaf.count && (leaf.records[0].grain_nr ^ grain->grain_nr) >= STORE_MAP_PAGE_GRAINS)
		end_leaf(tally, info);
	while (i < leaf.count && leaf.records[i].address != grain->address)
		i++;
	if (i == leaf.count) {
		leaf.records[leaf.count++] = *grain;
		leaf.seen[i] = 0;
	}
	leaf.seen[i]++;
	tally->grains[grain->codec]++;
}

/* The links that were seen to lead to each shared grain. */
static u32 *links_to;

static void count_link(struct tally *tally, u64 grain_nr)
{
	struct disk_map_entry link = look_up_entry(rig.store, grain_nr);
	u64 number = link_target(&link, grain_nr) - DISK_SHARED_FIRST;
	bool first = true;

	if (!mapped_is_link(&link))
		return;
	sim_check(number < rig.store->ledger.vol.shared_leaves * STORE_MAP_PAGE_GRAINS,
		  "grain %llu is linked to nowhere", grain_nr);
	links_to[number]++;
	tally->links++;
	for (u64 nr = cluster_of(&rig.store->rt.geo, grain_nr).first; nr < grain_nr; nr++) {
		struct disk_map_entry other = look_up_entry(rig.store, nr);

		first &= mapped_address(&other) != mapped_address(&link);
	}
	if (!first)
		return;
	tally->link_bytes += mapped_bytes(&link);
	tally->live_bytes[segment_of(&rig.store->rt.geo, mapped_address(&link))] += mapped_bytes(&link);
}

static void count_shared_leaf(struct tally *tally, const struct store_info *info, u64 first)
{
	static union disk_page page;

	for (u32 i = 0; i < STORE_MAP_PAGE_GRAINS; i++)
		page.grains[i] = look_up_entry(rig.store, DISK_SHARED_FIRST + first + i);
	for (u32 i = 0; i < DISK_SHARED_SLOTS; i++) {
		const struct disk_map_entry *mapped = &page.grains[i];

		tally->miscounted |= le32_to_cpu(*link_count(&page, i)) != links_to[first + i] ||
				     !mapped->attributes != !links_to[first + i];
		if (!mapped->attributes)
			continue;
		tally->shared_grains++;
		count_grain(tally, info, &(struct store_grain){
			.grain_nr = DISK_SHARED_FIRST + first + i,
			.codec = mapped_codec(mapped),
			.address = mapped_address(mapped),
			.bytes = mapped_bytes(mapped),
			.sharers = mapped_sharers(mapped),
			.segment_nr = segment_of(&rig.store->rt.geo, mapped_address(mapped)),
		});
	}
	sim_progress();
}

static bool count(struct tally *tally, const struct store_info *info)
{
	sector_t grain_sectors = info->grain_bytes / 512;
	u64 numbers = rig.store->ledger.vol.shared_leaves * STORE_MAP_PAGE_GRAINS;
	struct store_grain grain;
	int error;

	leaf.count = 0;
	free(links_to);
	links_to = calloc(numbers + 1, sizeof(*links_to));
	sim_check(links_to, "out of memory");
	for (u64 nr = 0; !(error = store_next_grain(rig.store, nr, &grain)); nr = grain.grain_nr + 1) {
		sim_progress();
		sim_check(grain.grain_nr >= nr && grain.state == STORE_GRAIN_STORED &&
			  grain.codec < CODEC_COUNT && grain.segment_nr < info->segments,
			  "grain %llu is described wrongly", grain.grain_nr);
		sim_check(grain.grain_nr * info->grain_bytes < info->logical_bytes &&
			  model_ever_written(grain.grain_nr * grain_sectors, grain_sectors),
			  "grain %llu should not exist", grain.grain_nr);
		if (grain.shared)
			count_link(tally, grain.grain_nr);
		else
			count_grain(tally, info, &grain);
	}
	for (u64 first = 0; rig.store->rt.shares && first < numbers; first += STORE_MAP_PAGE_GRAINS)
		count_shared_leaf(tally, info, first);
	end_leaf(tally, info);
	if (error == -ENOENT)
		error = 0;
	for (u64 nr = 0; !error && nr < info->segments; nr++) {
		error = store_get_segment(rig.store, nr, &tally->segments[nr]);
		sim_progress();
	}
	sim_check(!error || disk.failures, "the maps cannot be read: error %d", error);
	return !error;
}

static void compare(const struct tally *tally, const struct store_info *info)
{
	const struct volume_usage *usage = &rig.store->ledger.vol.usage;

	for (int codec = 0; codec < CODEC_COUNT; codec++) {
		u64 blocks = DIV_ROUND_UP(tally->grains[codec] * info->grain_bytes, info->block_bytes);
		const struct store_usage *said = &info->usage[codec];

		sim_check(blocks == said->blocks && tally->bytes[codec] == said->bytes,
			  "%s has %llu blocks in %llu bytes, but is said to have %llu in %llu",
			  codec_name(codec), blocks, tally->bytes[codec], said->blocks, said->bytes);
	}
	sim_check(tally->trapped_bytes == info->trapped_bytes,
		  "%llu bytes are trapped, but %llu are said to be", tally->trapped_bytes,
		  info->trapped_bytes);
	sim_check(!tally->miscounted, "the links to a shared grain are miscounted");
	sim_check(tally->links == usage->links.grains && tally->link_bytes == usage->links.bytes &&
		  tally->shared_grains == usage->shared_grains,
		  "%llu links in %llu bytes lead to %llu grains, but %llu, %llu and %llu are said",
		  tally->links, tally->link_bytes, tally->shared_grains, usage->links.grains,
		  usage->links.bytes, usage->shared_grains);
	for (u64 nr = 0; nr < info->segments; nr++) {
		const struct store_segment *segment = &tally->segments[nr];

		sim_check(segment->live_bytes == tally->live_bytes[nr],
			  "segment %llu has %u live bytes, but is said to have %u", nr,
			  tally->live_bytes[nr], segment->live_bytes);
		sim_check(!segment->live_bytes || (segment->kind != STORE_SEGMENT_FREE &&
						   segment->kind != STORE_SEGMENT_MAP),
			  "segment %llu holds data, but is of kind %d", nr, segment->kind);
	}
}

bool audit_map(void)
{
	static struct tally tally;
	struct store_info before = rig_info(), after;

	audit_sums(&before);
	memset(&tally, 0, offsetof(struct tally, live_bytes) + before.segments * sizeof(u32));
	if (!count(&tally, &before))
		return false;
	after = rig_info();
	if (after.checkpoints != before.checkpoints || after.trapped_bytes != before.trapped_bytes ||
	    after.disk_written_bytes != before.disk_written_bytes)
		return false;
	compare(&tally, &after);
	coverage[AUDITS]++;
	coverage[AUDITS_WITH_TRAPPED] += !!after.trapped_bytes;
	coverage[AUDITS_WITH_LINKS] += !!after.shared_data_bytes;
	return true;
}
