// SPDX-License-Identifier: GPL-2.0
/* Counts the blocks afresh, and compares that with what the store has kept count of. */
#include <string.h>

#include "audit.h"
#include "coverage.h"
#include "rig.h"

#define MAX_SEGMENTS	(MEDIA_MAX_BYTES / SZ_64K)

struct tally {
	struct store_usage usage[CODEC_COUNT];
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
	sim_check(info->used_bytes == info->live_bytes + info->metadata_bytes,
		  "used bytes are not live bytes and metadata");
}

static bool count(struct tally *tally, const struct store_info *info)
{
	sector_t block_sectors = info->block_bytes / 512;
	struct store_block block;
	int error;

	for (u64 nr = 0; !(error = store_next_block(rig.store, nr, &block));) {
		sim_progress();
		sim_check(block.block_nr >= nr && block.state == STORE_BLOCK_STORED &&
			  block.codec < CODEC_COUNT && block.segment_nr < info->segments,
			  "block %llu is described wrongly", block.block_nr);
		sim_check(block.block_nr * info->block_bytes < info->logical_bytes &&
			  model_ever_written(block.block_nr * block_sectors, block_sectors),
			  "block %llu should not exist", block.block_nr);
		tally->usage[block.codec].blocks++;
		tally->usage[block.codec].bytes += block.bytes;
		tally->live_bytes[block.segment_nr] += block.bytes;
		nr = block.block_nr + 1;
	}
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
	for (int codec = 0; codec < CODEC_COUNT; codec++) {
		const struct store_usage *found = &tally->usage[codec], *said = &info->usage[codec];

		sim_check(found->blocks == said->blocks && found->bytes == said->bytes,
			  "%s has %llu blocks in %llu bytes, but is said to have %llu in %llu",
			  codec_name(codec), found->blocks, found->bytes, said->blocks,
			  said->bytes);
	}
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
	memset(tally.usage, 0, sizeof(tally.usage));
	memset(tally.live_bytes, 0, before.segments * sizeof(*tally.live_bytes));
	if (!count(&tally, &before))
		return false;
	after = rig_info();
	if (after.checkpoints != before.checkpoints ||
	    after.disk_written_bytes != before.disk_written_bytes)
		return false;
	compare(&tally, &after);
	coverage[AUDITS]++;
	return true;
}
