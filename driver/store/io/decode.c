// SPDX-License-Identifier: GPL-2.0
/*
 * Decoding records that have been read. Of a run, only the blocks that a grain
 * needs are decoded. A long record goes into a slot that its cluster's number
 * picks, so readers that go through it in any steps, or side by side, decode it
 * once. A slot is named by the record's place and checksum, and so is never stale.
 */
#include "driver/store/io/io.h"

#define BUFFER_BYTES_PER_SLOT	SZ_256K

void datapath_expect_long(struct datapath *path)
{
	WRITE_ONCE(path->decoded_wanted, true);
}

static struct decoded_record *lock_slot(struct datapath *path, u64 grain_nr)
{
	const struct geometry *geo = &path->rt->geo;
	u32 per_leaf = DIV_ROUND_UP(STORE_MAP_PAGE_GRAINS, geo->cluster_grains);
	u32 cluster_nr = map_leaf(grain_nr) * per_leaf + map_slot(grain_nr) / geo->cluster_grains;
	struct decoded_record *slot = &path->decoded[cluster_nr % path->nr_decoded];

	mutex_lock(&slot->lock);
	if (slot->data)
		return slot;
	mutex_unlock(&slot->lock);
	datapath_expect_long(path);
	mutex_lock(&path->decoded->lock);
	return path->decoded;
}

static const u8 *slot_grain(const struct geometry *geo, const struct decoded_record *slot,
			    u64 grain_nr, const struct disk_map_entry *mapped)
{
	if (!mapped_same_record(&slot->mapped, mapped) || grain_nr - slot->first >= DISK_CLUSTER_GRAINS ||
	    !(slot->grains & BIT(grain_nr - slot->first)))
		return NULL;
	return slot->data + grain_offset(geo, slot->first, slot->grains, grain_nr);
}

const u8 *decoded_get(struct datapath *path, u64 grain_nr, const struct disk_map_entry *mapped,
		      struct decoded_record **held)
{
	const u8 *data;

	if (mapped_sharers(mapped) <= path->rt->geo.run_grains)
		return NULL;
	*held = lock_slot(path, grain_nr);
	data = slot_grain(&path->rt->geo, *held, grain_nr, mapped);
	if (!data)
		decoded_put(*held);
	return data;
}

void decoded_put(struct decoded_record *held)
{
	mutex_unlock(&held->lock);
}

struct decoder decoder_begin(struct store_worker *worker, struct datapath *path)
{
	return (struct decoder){ .path = path, .tools = tools_get(worker) };
}

void decoder_forget(struct decoder *decoder)
{
	if (decoder->held)
		decoded_put(decoder->held);
	*decoder = (struct decoder){ .path = decoder->path, .tools = decoder->tools };
}

void decoder_end(struct decoder *decoder)
{
	decoder_forget(decoder);
	tools_put(decoder->tools);
}

static const u8 *long_grain(struct decoder *decoder, u64 grain_nr,
			    const struct disk_map_entry *mapped)
{
	const struct geometry *geo = &decoder->path->rt->geo;
	const struct disk_entry *record = decoder->record;
	struct decoded_record *slot = decoder->held ?: lock_slot(decoder->path, grain_nr);

	decoder->held = slot;
	if (!slot_grain(geo, slot, grain_nr, mapped)) {
		decoder->error = record_decode(geo, decoder->tools->workspace, record, slot->data);
		slot->mapped = decoder->error ? (struct disk_map_entry){ } : *mapped;
		slot->first = entry_grain(record->descriptor);
		slot->grains = record_grains(record);
	}
	return slot_grain(geo, slot, grain_nr, mapped);
}

static const u8 *run_grain(struct decoder *decoder, u64 grain_nr)
{
	const struct geometry *geo = &decoder->path->rt->geo;
	u32 offset = record_grain_offset(geo, decoder->record, grain_nr);
	u32 block = offset >= geo->block_bytes;
	u8 *scratch = decoder->tools->scratch;

	for (; !decoder->error && block * geo->block_bytes < offset + geo->grain_bytes; block++) {
		if (decoder->blocks & BIT(block))
			continue;
		decoder->error = record_decode_block(geo, decoder->tools->workspace, decoder->record,
						     block, scratch);
		decoder->blocks = block ? decoder->blocks | BIT(block) : BIT(block);
	}
	return decoder->error ? NULL : scratch + offset;
}

const u8 *decoder_grain(struct decoder *decoder, const struct disk_entry *record, u64 grain_nr,
			const struct disk_map_entry *mapped, u8 *to)
{
	const struct geometry *geo = &decoder->path->rt->geo;

	if (!record_is_for(geo, record, grain_nr, mapped))
		return NULL;
	if (record != decoder->record) {
		decoder_forget(decoder);
		decoder->record = record;
		decoder->error = entry_intact(geo, record) ? 0 : -EBADMSG;
	}
	if (decoder->error)
		return NULL;
	if (record_is_long(record))
		return long_grain(decoder, grain_nr, mapped);
	if (entry_is_packed(record->descriptor))
		return run_grain(decoder, grain_nr);

	to = to ?: decoder->tools->scratch;
	return record_decode(geo, decoder->tools->workspace, record, to) ? NULL : to;
}

/* Memory */

static size_t slot_bytes(const struct datapath *path)
{
	return cluster_bytes(&path->rt->geo) + CODEC_SLACK;
}

/* Returns what it had. */
static u8 *exchange_data(struct decoded_record *slot, u8 *data)
{
	mutex_lock(&slot->lock);
	swap(slot->data, data);
	slot->mapped = (struct disk_map_entry){ };
	mutex_unlock(&slot->lock);
	return data;
}

static int fill_slot(struct datapath *path, struct decoded_record *slot)
{
	u8 *data;

	if (slot->data)
		return 0;
	data = runtime_alloc(path->rt, slot_bytes(path));
	exchange_data(slot, data);
	return data ? 0 : -ENOMEM;
}

int decoded_grow(struct datapath *path)
{
	unsigned int i;
	int r = 0;

	if (!READ_ONCE(path->decoded_wanted))
		return 0;
	for (i = 1; i < path->nr_decoded && !r; i++)
		r = fill_slot(path, &path->decoded[i]);
	WRITE_ONCE(path->decoded_wanted, false);
	return r;
}

void decoded_shrink(struct datapath *path)
{
	unsigned int i;

	if (path->decoded[1].data)
		datapath_expect_long(path);
	for (i = 1; i < path->nr_decoded; i++)
		runtime_free(path->rt, exchange_data(&path->decoded[i], NULL), slot_bytes(path));
}

void decoded_forget(struct datapath *path)
{
	struct decoded_record *slot;

	for (slot = path->decoded; slot < path->decoded + path->nr_decoded; slot++) {
		mutex_lock(&slot->lock);
		slot->mapped = (struct disk_map_entry){ };
		mutex_unlock(&slot->lock);
	}
}

int decoded_init(struct datapath *path, u32 buffer_bytes)
{
	unsigned int i;

	path->nr_decoded = clamp_t(u32, buffer_bytes / BUFFER_BYTES_PER_SLOT, 2, MAX_DECODED);
	for (i = 0; i < path->nr_decoded; i++)
		mutex_init(&path->decoded[i].lock);
	return fill_slot(path, path->decoded);
}

void decoded_exit(struct datapath *path)
{
	decoded_shrink(path);
	runtime_free(path->rt, path->decoded->data, slot_bytes(path));
}
