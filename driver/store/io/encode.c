// SPDX-License-Identifier: GPL-2.0
/* A writeback's grains become records, several at once. Their groups are claimed. */
#include <linux/string.h>

#include "driver/store/io/io.h"

/* Sets a bit for each sector in @state, and says whether there was one. */
static bool make_mask(const struct geometry *geo, const struct output *output,
		      enum sector_state state, u8 *mask)
{
	const u8 *states = output->group->state + output->grain * geo->grain_sectors;
	bool any = false;
	u32 i;

	memset(mask, 0, geo->mask_bytes);
	for (i = 0; i < geo->grain_sectors; i++) {
		if (states[i] == state) {
			mask[i / 8] |= BIT(i % 8);
			any = true;
		}
	}
	return any;
}

/* Gives up the sectors that could not be fetched. Returns the flags of the grain's record. */
static u64 mark_lost_sectors(const struct geometry *geo, struct output *output)
{
	u8 *states = output->group->state + output->grain * geo->grain_sectors;
	u8 *data = output->group->data[output->grain];
	u64 flags = 0;
	u32 i;

	output->only_zeros = output->group->tentative;
	for (i = 0; i < geo->grain_sectors; i++, data += STORE_SECTOR_BYTES) {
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

/* Zeroing part of a grain can make its image larger. The old one with a mask is then better. */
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
	record_seal(geo, output->entry, entry_grain(old->descriptor), flags,
		    entry_codec(old->descriptor), image_bytes, output->sequence);
}

static const struct fetch *fetch_for(const struct job *job, const struct output *output)
{
	const struct fetch *fetch;

	for (fetch = job->fetches; fetch < job->fetches + job->nr_fetches; fetch++)
		if (fetch->group == output->group && fetch->grain == output->grain)
			return fetch->error || !fetch->record ? NULL : fetch;
	return NULL;
}

static u64 output_grain(const struct geometry *geo, const struct output *output)
{
	return group_grain(geo, output->group, output->grain);
}

/* Runs */

/* Copies the run that @first begins to @data. False if a grain is zeros, which take no space. */
static bool gather_run(const struct geometry *geo, const struct output *first, u8 *data)
{
	u32 i;

	for (i = 0; i < DISK_RUN_GRAINS; i++) {
		if (!memchr_inv(first[i].group->data[0], 0, geo->grain_bytes))
			return false;
		memcpy(data + i * geo->grain_bytes, first[i].group->data[0], geo->grain_bytes);
	}
	return true;
}

/* The buffers of a run's outputs lie side by side, the last one first. */
static struct disk_entry *run_buffer(const struct output *first)
{
	return first[DISK_RUN_GRAINS - 1].entry;
}

static void finish_run(const struct geometry *geo, struct output *first,
		       const struct codec_block blocks[2])
{
	struct disk_entry *entry = run_buffer(first);
	bool packed = run_finish(geo, entry, output_grain(geo, first), blocks, first->sequence);
	u32 i;

	for (i = 0; i < DISK_RUN_GRAINS; i++) {
		first[i].in_run = packed && i;
		first[i].is_noise = blocks[0].codec == CODEC_NONE && blocks[1].codec == CODEC_NONE;
	}
	first->begins_run = packed;
	if (packed)
		first->entry = entry;
}

static void encode_runs(struct job *job, struct codec_tools *tools, const struct codec_list *codecs)
{
	const struct geometry *geo = &job->shard->path->rt->geo;
	struct output *output = job->outputs, *firsts[CODEC_BATCH / 2];
	struct codec_block blocks[CODEC_BATCH];
	unsigned int count;

	do {
		for (count = 0; count < CODEC_BATCH && output < job->outputs + job->nr_outputs;
		     output++) {
			u8 *data = tools->scratch + count * geo->block_bytes;

			output->begins_run = output->begins_run && gather_run(geo, output, data);
			if (!output->begins_run)
				continue;
			run_prepare(geo, run_buffer(output), data, &blocks[count]);
			firsts[count / 2] = output;
			count += 2;
		}
		if (count)
			codec_encode(tools->workspace, codecs, blocks, count, geo->block_bytes);
		for (; count; count -= 2)
			finish_run(geo, firsts[count / 2 - 1], &blocks[count - 2]);
	} while (output < job->outputs + job->nr_outputs);
}

/* Plain records */

/* Returns false if the output is done with no need of a codec. */
static bool prepare_plain(const struct job *job, struct output *output, struct codec_block *block,
			  u64 *flags)
{
	const struct geometry *geo = &job->shard->path->rt->geo;
	const struct fetch *fetch = fetch_for(job, output);

	if (job->errors[output->group_index] || output->begins_run || output->in_run)
		return false;
	if (fetch && fetch->unchanged) {
		output->entry = NULL;
		return false;
	}

	*flags = mark_lost_sectors(geo, output);
	*block = (struct codec_block){
		.data = output->group->data[output->grain],
		.image = (u8 *)output->entry + record_offset(geo, *flags, 0),
		.codec = CODEC_NONE,
	};
	if (!*flags && !memchr_inv(block->data, 0, geo->grain_bytes))
		range_make(geo, output->entry, output_grain(geo, output), 1, output->sequence);
	else if (output->is_noise)
		record_finish(geo, output->entry, output_grain(geo, output), 0, block, output->sequence);
	else
		return true;
	return false;
}

static void finish_plain(const struct job *job, struct output *output,
			 const struct codec_block *block, u64 flags)
{
	const struct fetch *fetch = output->only_zeros ? fetch_for(job, output) : NULL;
	const struct geometry *geo = &job->shard->path->rt->geo;

	record_finish(geo, output->entry, output_grain(geo, output), flags, block, output->sequence);
	/* Zeroing a part of a shared grain needs a new one, as any write does. */
	if (fetch && fetch->stored_nr != output_grain(geo, output)) {
		output->only_zeros = false;
		return;
	}
	output->splits = fetch && entry_is_packed(fetch->record->descriptor);
	if (fetch && !output->splits)
		keep_old_image(geo, output, fetch->record);
}

void job_encode(struct job *job, struct codec_tools *tools, const struct codec_list *codecs)
{
	const struct geometry *geo = &job->shard->path->rt->geo;
	struct output *output = job->outputs, *outputs[CODEC_BATCH];
	struct codec_block blocks[CODEC_BATCH];
	u64 flags[CODEC_BATCH];
	unsigned int count, i;

	encode_runs(job, tools, codecs);
	do {
		for (count = 0; count < CODEC_BATCH && output < job->outputs + job->nr_outputs;
		     output++) {
			outputs[count] = output;
			count += prepare_plain(job, output, &blocks[count], &flags[count]);
		}
		if (count)
			codec_encode(tools->workspace, codecs, blocks, count, geo->grain_bytes);
		for (i = 0; i < count; i++)
			finish_plain(job, outputs[i], &blocks[i], flags[i]);
	} while (output < job->outputs + job->nr_outputs);
}
