// SPDX-License-Identifier: GPL-2.0
/*
 * Trials encode units with the volume's own codecs, and ask the store what they
 * would cost. The units come in an order that is spread evenly at any length, so a
 * trial can stop as soon as its ratio is settled.
 */
#include <linux/log2.h>
#include <linux/string.h>
#include <time.h>

#include "driver/store/format/record.h"
#include "userspace/lzwsetup/image/trial.h"

/* Limits of a trial's sample. Only the last counts zeros. */
#define MIN_SAMPLE_GRAINS	1024
#define MIN_SAMPLE_UNITS	256
#define MIN_SAMPLE_BYTES	SZ_8M
#define MAX_SAMPLE_BYTES	SZ_256M
#define MAX_READ_BYTES		(2ULL * SZ_1G)

/* Trials take turns. A short turn would time mostly the set-up after another codec. */
#define TURN_UNITS		64

#define SETTLED_ERROR		0.0075	/* a standard error that puts 3% four of them away */

/* One pass over the data, for the trials of one unit. */
struct pass {
	struct codec_workspace *ws;
	u32 unit_bytes;
	u64 total_units;
	u64 step;
	u64 next_unit;
	u64 seen_units;
	u8 *data;		/* the turn's units, then their records, then one to decode into */
	u32 stride;
	u32 grains[TURN_UNITS];	/* a bit for each that is not zeros; the unit has only those */
	u32 bytes[TURN_UNITS];	/* of its records */
};

void trial_init(struct trial *trial, const struct store_info *plan, bool at_rest)
{
	*trial = (struct trial){
		.codecs = at_rest ? plan->at_rest : plan->codecs,
		.at_rest = at_rest,
		.fixed_bytes = plan->used_bytes,
	};
	codec_list_format(&trial->codecs, trial->name);
	if (!geometry_init(&trial->geo, 0, plan->block_bytes,
			   plan->grain_bytes == plan->block_bytes ? 0 : plan->grain_bytes,
			   ilog2(plan->segment_bytes), DISK_MAX_ENTRIES))
		abort();
	trial->unit_bytes = at_rest ? cluster_bytes(&trial->geo) :
				      trial->geo.run_grains * trial->geo.grain_bytes;
}

/* Results */

static u64 sample_data_bytes(const struct trial *trial)
{
	return trial->usage.all.grains * trial->geo.grain_bytes;
}

static u64 sample_cost_bytes(const struct trial *trial)
{
	return usage_disk_bytes(&trial->geo, &trial->usage);
}

/* From the sample to all of the data. */
static double scale(const struct trial *trial)
{
	return quotient(trial->all_units, trial->seen_units);
}

/* usage_disk_bytes() takes the map's leaves to be full. This is what @pages leaves cost beyond. */
static double slack_bytes(const struct trial *trial, u64 pages)
{
	double full_pages = scale(trial) * trial->usage.all.grains / DISK_TREE_FANOUT;

	return DISK_HOME_BYTES * max(pages - full_pages, 0.0);
}

double trial_ratio_at_scale(const struct trial *trial)
{
	/* The last leaf would fill up. */
	double slack = slack_bytes(trial, trial->leaf_pages - !!trial->leaf_pages);

	return sample_data_bytes(trial) / (sample_cost_bytes(trial) + slack / scale(trial));
}

u64 trial_disk_bytes(const struct trial *trial)
{
	u64 bytes = scale(trial) * sample_cost_bytes(trial);
	u64 space_pages = DIV_ROUND_UP(bytes / trial->geo.segment_bytes, DISK_ZONE_SEGMENTS);

	return trial->fixed_bytes + bytes + (u64)slack_bytes(trial, trial->leaf_pages) +
	       (trial->upper_pages + space_pages) * DISK_HOME_BYTES;
}

double trial_ratio(const struct dataset *set, const struct trial *trial)
{
	return min(scale(trial) * sample_data_bytes(trial), (double)(set->bytes + set->hole_bytes)) /
	       trial_disk_bytes(trial);
}

u64 trial_sampled_bytes(const struct dataset *set, const struct trial *trial)
{
	return min(trial->seen_units * trial->unit_bytes, set->bytes);
}

u64 trial_zero_bytes(const struct dataset *set, const struct trial *trial)
{
	return set->hole_bytes + set->bytes - min_t(u64, set->bytes, scale(trial) * sample_data_bytes(trial));
}

/* When to stop */

/* Whether the ratio's relative standard error is within SETTLED_ERROR. */
static bool is_precise(const struct trial *trial)
{
	double mean = quotient(trial->usage.all.bytes, trial->usage.all.grains);
	double squares = trial->bytes_squared - 2 * mean * trial->bytes_by_grains +
			 mean * mean * trial->grains_squared;
	double allowed = SETTLED_ERROR * sample_cost_bytes(trial);

	return squares * (1 - quotient(trial->seen_units, trial->all_units)) <= allowed * allowed;
}

static bool is_settled(const struct trial *trial)
{
	if (trial->seen_units == trial->all_units)
		return true;
	return trial->usage.all.grains >= MIN_SAMPLE_GRAINS && trial->units >= MIN_SAMPLE_UNITS &&
	       sample_data_bytes(trial) >= MIN_SAMPLE_BYTES && is_precise(trial);
}

static bool is_spent(const struct trial *trial)
{
	return sample_data_bytes(trial) >= MAX_SAMPLE_BYTES ||
	       trial->seen_units * trial->unit_bytes >= MAX_READ_BYTES;
}

/* Measuring */

static double cpu_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

/* A step near the golden section of @count, and coprime to it, so that it visits every unit. */
static u64 golden_step(u64 count)
{
	for (u64 step = count * 0.6180339887498949;; step++) {
		u64 a = count, b = step;

		while (b) {
			a %= b;
			swap(a, b);
		}
		if (a == 1)
			return step;
	}
}

static u8 *pass_buffer(const struct pass *pass, unsigned int nr)
{
	return pass->data + (size_t)nr * pass->stride;
}

static struct disk_entry *unit_record(const struct pass *pass, unsigned int unit, u32 at)
{
	return (void *)(pass_buffer(pass, TURN_UNITS + unit) + at);
}

/* A volume stores nothing for zeros. Returns a bit for each other grain. */
static u32 drop_zeros(u8 *data, u32 bytes, u32 grain_bytes)
{
	u32 grains = 0;

	for (u32 at = 0; at < bytes; at += grain_bytes) {
		if (!memchr_inv(data + at, 0, grain_bytes))
			continue;
		memmove(data + hweight32(grains) * grain_bytes, data + at, grain_bytes);
		grains |= BIT(at / grain_bytes);
	}
	return grains;
}

/* Returns how many units it put in the turn. */
static unsigned int read_turn(struct pass *pass, struct dataset *set, u32 grain_bytes)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < TURN_UNITS && pass->seen_units < pass->total_units; i++) {
		u8 *data = pass_buffer(pass, count);

		dataset_read(set, pass->next_unit * pass->unit_bytes, data, pass->unit_bytes);
		pass->next_unit = (pass->next_unit + pass->step) % pass->total_units;
		pass->seen_units++;
		pass->grains[count] = drop_zeros(data, pass->unit_bytes, grain_bytes);
		count += !!pass->grains[count];
	}
	return count;
}

/* Encodes units from @first on side by side, as a write does, until they fill a batch. */
static void encode_batch(struct pass *pass, const struct trial *trial, unsigned int first,
			 unsigned int count)
{
	const struct geometry *geo = &trial->geo;
	struct codec_block blocks[CODEC_BATCH];
	unsigned int units[CODEC_BATCH], nr = 0, each = trial->unit_bytes / geo->block_bytes;

	for (unsigned int i = first; i < first + count; i++) {
		if (hweight32(pass->grains[i]) < geo->run_grains)
			continue;
		units[nr] = i;
		blocks[nr].data = pass_buffer(pass, i);
		blocks[nr].image = (u8 *)(unit_record(pass, i, 0) + 1);
		if (each > 1)
			run_prepare(geo, unit_record(pass, i, 0), pass_buffer(pass, i), &blocks[nr]);
		nr += each;
	}
	if (nr)
		codec_encode(pass->ws, &trial->codecs, blocks, nr, geo->block_bytes);
	for (unsigned int i = 0; i < nr; i += each) {
		struct disk_entry *record = unit_record(pass, units[i], 0);

		if (each == 1)
			record_finish(geo, record, 0, 0, &blocks[i], 1);
		if (each == 1 || run_finish(geo, record, 0, &blocks[i], 1))
			pass->bytes[units[i]] = entry_bytes(record->descriptor);
	}
}

static void encode_turn(struct pass *pass, const struct trial *trial, unsigned int count)
{
	unsigned int batch = CODEC_BATCH * trial->geo.block_bytes / trial->unit_bytes;

	memset(pass->bytes, 0, sizeof(pass->bytes));
	for (unsigned int i = 0; !trial->at_rest && i < count; i += batch)
		encode_batch(pass, trial, i, min(batch, count - i));
	for (unsigned int i = 0; i < count; i++) {
		const struct packing packing = {
			.codecs = &trial->codecs,
			.data = pass_buffer(pass, i),
			.grains = pass->grains[i],
			.most = trial->at_rest ? trial->geo.cluster_grains : 1,
		};

		if (!pass->bytes[i])
			pass->bytes[i] = cluster_pack(&trial->geo, pass->ws, packing,
						      (u8 *)unit_record(pass, i, 0));
	}
}

#define for_each_record(record, pass, unit)						\
	for (const struct disk_entry *record = unit_record(pass, unit, 0);		\
	     record < unit_record(pass, unit, (pass)->bytes[unit]);			\
	     record = (const void *)((const u8 *)record + entry_bytes(record->descriptor)))

static enum status time_decoding(struct pass *pass, struct trial *trial, unsigned int count)
{
	double start = cpu_seconds();

	for (unsigned int i = 0; i < count; i++) {
		trial->timed_bytes += hweight32(pass->grains[i]) * trial->geo.grain_bytes;
		for_each_record(record, pass, i)
			if (record_decode(&trial->geo, pass->ws, record, pass_buffer(pass, 2 * TURN_UNITS)))
				return fail(STATUS_FAILED,
					    "%s cannot decode its own image; do not use it", trial->name);
	}
	trial->decode_seconds += cpu_seconds() - start;
	return STATUS_OK;
}

static void count_unit(const struct pass *pass, struct trial *trial, unsigned int unit)
{
	double bytes = pass->bytes[unit], grains = hweight32(pass->grains[unit]);
	struct volume_usage *usage = &trial->usage;

	for_each_record(record, pass, unit)
		usage->surcharge_bytes += record_cost(&trial->geo, entry_bytes(record->descriptor)) -
					  entry_bytes(record->descriptor);
	usage->all.bytes += pass->bytes[unit];
	usage->all.grains += hweight32(pass->grains[unit]);
	if (trial->at_rest)
		usage->rested = usage->all;
	trial->bytes_squared += bytes * bytes;
	trial->bytes_by_grains += bytes * grains;
	trial->grains_squared += grains * grains;
	trial->units++;
}

static enum status take_turn(struct pass *pass, struct trial *trial, unsigned int count)
{
	double start = cpu_seconds();

	encode_turn(pass, trial, count);
	if (trial->timed_bytes < MIN_SAMPLE_BYTES) {
		trial->encode_seconds += cpu_seconds() - start;
		if (time_decoding(pass, trial, count))
			return STATUS_FAILED;
	}
	for (unsigned int i = 0; i < count; i++)
		count_unit(pass, trial, i);
	return STATUS_OK;
}

static enum status sample(struct pass *pass, struct dataset *set, struct trial *trials,
			  const struct trial *end)
{
	bool running = true;

	while (running) {
		unsigned int count = read_turn(pass, set, trials->geo.grain_bytes);

		running = false;
		for (struct trial *trial = trials; trial < end; trial++) {
			if (trial->settled || is_spent(trial))
				continue;
			if (count && take_turn(pass, trial, count))
				return STATUS_FAILED;
			trial->all_units = pass->total_units;
			trial->seen_units = pass->seen_units;
			trial->settled = is_settled(trial);
			running = true;
		}
		progress_update(pass->seen_units * pass->unit_bytes, 0);
	}
	return STATUS_OK;
}

static bool holds_data(struct pass *pass, struct dataset *set, u64 position, u64 end)
{
	for (; position < end; position += SZ_64K) {
		u32 bytes = min_t(u64, end - position, SZ_64K);

		dataset_read(set, position, pass->data, bytes);
		if (memchr_inv(pass->data, 0, bytes))
			return true;
	}
	return false;
}

/*
 * A map page costs the same for one grain as for all of its grains, which weighs on scattered
 * data. Where reading every leaf's span could pass the limit, an even share of them is read.
 */
static void count_map_pages(struct pass *pass, struct dataset *set, struct trial *trial)
{
	u64 share = min(quotient(MAX_READ_BYTES, set->bytes), 1.0) * U32_MAX;
	u64 spans = 0, probed = 0, found = 0, last_nr = 0, span_nr, end;

	for (u64 position = 0; position < set->bytes; position = end) {
		end = dataset_span(set, position, (u64)trial->geo.grain_bytes * DISK_TREE_FANOUT,
				   &span_nr);
		/* The golden section again: a plain stride could fall in step with a filesystem. */
		if ((u32)(spans++ * 0x9e3779b9) > share)
			continue;
		probed++;
		if (!holds_data(pass, set, position, end))
			continue;
		for (u64 level = 1, a = last_nr, b = span_nr; level < DISK_MAP_LEVELS; level++) {
			a /= DISK_TREE_FANOUT;
			b /= DISK_TREE_FANOUT;
			trial->upper_pages += !found || a != b;
		}
		last_nr = span_nr;
		found++;
	}
	trial->leaf_pages = found * quotient(spans, probed);
}

enum status trials_run(struct dataset *set, struct trial *trials, const struct trial *end)
{
	const struct geometry *geo = &trials->geo;
	struct pass pass = {
		.unit_bytes = trials->unit_bytes,
		.total_units = DIV_ROUND_UP(set->bytes, trials->unit_bytes),
		.stride = trials->unit_bytes + SZ_1K,
	};
	u32 block_bytes = trials->at_rest ? trials->unit_bytes : geo->block_bytes;
	char title[64];
	enum status status;

	pass.step = golden_step(pass.total_units);
	pass.ws = need(codec_workspace_create(block_bytes));
	pass.data = need(calloc(2 * TURN_UNITS + 1, pass.stride));

	snprintf(title, sizeof(title), "Sampling blocks of %s", size_text(block_bytes));
	progress_start(title);
	status = sample(&pass, set, trials, end);
	if (!status && trials->units)
		count_map_pages(&pass, set, trials);
	for (struct trial *trial = trials; trial < end; trial++) {
		trial->leaf_pages = trials->leaf_pages;
		trial->upper_pages = trials->upper_pages;
	}
	progress_end();

	free(pass.data);
	codec_workspace_destroy(pass.ws);
	if (!status && !trials->units)
		return fail(STATUS_FAILED, "found only zeros, which take no space; give other data");
	return status;
}
