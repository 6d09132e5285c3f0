// SPDX-License-Identifier: GPL-2.0
/* A writeback's blocks become records, several at once. Their groups are claimed. */
#include <linux/string.h>

#include "driver/store/io/io.h"

/* Sets a bit for each sector in @state, and says whether there was one. */
static bool make_mask(const struct geometry *geo, const struct output *output,
		      enum sector_state state, u8 *mask)
{
	const u8 *states = output->group->state + output->block * geo->block_sectors;
	bool any = false;
	u32 i;

	memset(mask, 0, geo->mask_bytes);
	for (i = 0; i < geo->block_sectors; i++) {
		if (states[i] == state) {
			mask[i / 8] |= BIT(i % 8);
			any = true;
		}
	}
	return any;
}

/* Gives up the sectors that could not be fetched. Returns the flags of the block's record. */
static u64 mark_lost_sectors(const struct geometry *geo, struct output *output)
{
	u8 *states = output->group->state + output->block * geo->block_sectors;
	u8 *data = output->group->data[output->block];
	u64 flags = 0;
	u32 i;

	output->only_zeros = output->group->tentative;
	for (i = 0; i < geo->block_sectors; i++, data += STORE_SECTOR_BYTES) {
		if (states[i] == SECTOR_UNKNOWN || states[i] == SECTOR_LOST) {
			states[i] = SECTOR_LOST;
			memset(data, 0, STORE_SECTOR_BYTES);
			flags = DISK_ENTRY_LOST_MASK;
		} else if (states[i] == SECTOR_DIRTY && output->only_zeros) {
			output->only_zeros = !memchr_inv(data, 0, STORE_SECTOR_BYTES);
		}
	}
	if (flags)
		make_mask(geo, output, SECTOR_LOST, (u8 *)(output->entry + 1));
	return flags;
}

/* Zeroing part of a block can make its image larger. The old one with a mask is then better. */
static void keep_old_image(const struct geometry *geo, struct output *output,
			   const struct disk_entry *old)
{
	u64 flags = DISK_ENTRY_ZERO_MASK | (le64_to_cpu(output->entry->descriptor) &
					    DISK_ENTRY_LOST_MASK);
	u32 image_bytes = entry_bytes(old->descriptor) -
			  record_offset(geo, le64_to_cpu(old->descriptor), 0);
	u8 *record = (u8 *)output->entry, *zeros = record + sizeof(*old);
	u32 i;

	if (record_offset(geo, flags, 0) + image_bytes >= entry_bytes(output->entry->descriptor))
		return;

	make_mask(geo, output, SECTOR_DIRTY, zeros);
	for (i = 0; entry_has(old->descriptor, DISK_ENTRY_ZERO_MASK) && i < geo->mask_bytes; i++)
		zeros[i] |= record_part(geo, old, DISK_ENTRY_ZERO_MASK)[i];
	if (flags & DISK_ENTRY_LOST_MASK)
		make_mask(geo, output, SECTOR_LOST, zeros + geo->mask_bytes);
	memcpy(record + record_offset(geo, flags, 0), record_part(geo, old, 0), image_bytes);
	output->entry->data_checksum = old->data_checksum;
	record_seal(geo, output->entry, entry_block(old->descriptor), flags,
		    entry_codec(old->descriptor), image_bytes, output->sequence);
}

static const struct disk_entry *old_record(const struct job *job, const struct output *output)
{
	const struct fetch *fetch;

	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++)
		if (fetch->group == output->group && fetch->block == output->block)
			return fetch->error ? NULL : fetch->record;
	return NULL;
}

void job_encode(struct job *job, struct codec_tools *tools, const struct codec_list *codecs)
{
	const struct geometry *geo = &job->shard->path->rt->geo;
	struct codec_block blocks[JOB_WRITE_BLOCKS];
	struct output *outputs[JOB_WRITE_BLOCKS];
	u64 flags[JOB_WRITE_BLOCKS];
	unsigned int count = 0, i;

	for (i = 0; i < job->nr_outputs; i++) {
		struct output *output = &job->outputs[i];
		const u8 *data = output->group->data[output->block];

		if (job->errors[output->group_index])
			continue;
		flags[count] = mark_lost_sectors(geo, output);
		if (!flags[count] && !memchr_inv(data, 0, geo->block_bytes)) {
			range_make(geo, output->entry, group_block(geo, output->group, output->block),
				   1, output->sequence);
			continue;
		}
		blocks[count].data = data;
		blocks[count].image = (u8 *)output->entry + record_offset(geo, flags[count], 0);
		outputs[count++] = output;
	}

	for (i = 0; i < count; i++) {
		struct output *output = outputs[i];
		const struct disk_entry *old = output->only_zeros ? old_record(job, output) : NULL;

		if (!(i % CODEC_BATCH))
			codec_encode(tools->workspace, codecs, &blocks[i],
				     min_t(unsigned int, count - i, CODEC_BATCH));
		record_finish(geo, output->entry, group_block(geo, output->group, output->block),
			      flags[i], &blocks[i], output->sequence);
		if (old)
			keep_old_image(geo, output, old);
	}
}
