// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "estimate". It encodes blocks with the volume's own codecs, and asks
 * the store what they would cost. The blocks come in an order that is spread
 * evenly at any length, so a trial can stop as soon as its ratio is settled.
 */
#include <linux/string.h>
#include <time.h>

#include "driver/store/format/geometry.h"
#include "userspace/lzwsetup/image/dataset.h"

/* Limits of a trial's sample. Only the last counts blocks of zeros. */
#define MIN_SAMPLE_BLOCKS	1024
#define MIN_SAMPLE_BYTES	SZ_8M
#define MAX_SAMPLE_BYTES	SZ_256M
#define MAX_READ_BYTES		(2ULL * SZ_1G)

/* Trials take turns. A short turn would time mostly the set-up after another codec. */
#define TURN_BLOCKS		128

#define LARGE_DISK_BYTES	SZ_1G	/* has the largest segments */

#define SETTLED_ERROR		0.0075	/* a standard error that puts 3% four of them away */

/* The recommendation */
#define FAST_ENOUGH		100e6	/* bytes encoded a second, on one CPU */
#define DOUBLING_GAIN		1.10	/* what a block twice as large must save to be worth it */
#define NEAR_TIE		0.97
#define SAFE_SHARE		0.85	/* of the ratio to promise: the disk has reserves too */
#define MAX_PROMISE		10.0

/* One list of codecs at one block size. */
struct trial {
	struct codec_list codecs;
	char name[CODEC_LIST_TEXT_MAX];
	u32 block_bytes;
	u32 segment_bytes;
	u64 fixed_bytes;	/* what an empty volume uses */
	u64 all_blocks;		/* of the data, zeros included */
	u64 leaf_pages;		/* of the block map, for all of the data */
	u64 upper_pages;
	bool settled;
	u64 seen_blocks;
	u64 blocks;		/* those seen that are not zeros */
	u64 image_bytes;
	double image_squares;
	u64 timed_bytes;
	double encode_seconds;
	double decode_seconds;
};

struct estimate {
	struct dataset set;
	u64 physical_bytes;
	struct trial *trials;	/* those of one block size are adjacent */
	unsigned int trial_count;
};

/* One pass over the data, for the trials of one block size. */
struct pass {
	struct codec_workspace *ws;
	u32 block_bytes;
	u64 total_blocks;
	u64 step;
	u64 next_block;
	u64 seen_blocks;
	struct codec_block turn[TURN_BLOCKS];
	u8 *data;		/* the turn's blocks, then their images, then one to decode into */
};

static u64 total_blocks(const struct dataset *set, u32 block_bytes)
{
	return DIV_ROUND_UP(set->bytes, block_bytes);
}

static u64 trial_cost_bytes(const struct trial *trial)
{
	return store_cost_bytes(trial->block_bytes, trial->segment_bytes, trial->blocks,
				trial->image_bytes);
}

/* From the sample to all of the data. */
static double trial_scale(const struct trial *trial)
{
	return quotient(trial->all_blocks, trial->seen_blocks);
}

/* store_cost_bytes() takes the map's leaves to be full. This is what @pages leaves cost beyond. */
static double slack_bytes(const struct trial *trial, u64 pages)
{
	double full_pages = trial_scale(trial) * trial->blocks / DISK_TREE_FANOUT;

	return DISK_HOME_BYTES * max(pages - full_pages, 0.0);
}

/* With so much data like this that fixed costs do not count. */
static double ratio_at_scale(const struct trial *trial)
{
	/* The last leaf would fill up. */
	double slack = slack_bytes(trial, trial->leaf_pages - !!trial->leaf_pages);

	return trial->blocks * trial->block_bytes /
	       (trial_cost_bytes(trial) + slack / trial_scale(trial));
}

static double trial_speed(const struct trial *trial, double seconds)
{
	return seconds > 0 ? trial->timed_bytes / seconds : 0;
}

static double encode_speed(const struct trial *trial)
{
	return trial_speed(trial, trial->encode_seconds);
}

/* Whether the ratio's relative standard error is within SETTLED_ERROR. */
static bool trial_is_precise(const struct trial *trial, u64 all_blocks)
{
	double mean = quotient(trial->image_bytes, trial->blocks);
	double variance = trial->image_squares / trial->blocks - mean * mean;
	double unseen = 1 - quotient(trial->seen_blocks, all_blocks);
	double allowed = SETTLED_ERROR * quotient(trial_cost_bytes(trial), trial->blocks);

	return variance * unseen / trial->blocks <= allowed * allowed;
}

static bool trial_is_settled(const struct trial *trial, u64 all_blocks)
{
	u64 bytes = trial->blocks * trial->block_bytes;

	if (trial->seen_blocks == all_blocks)
		return true;
	return trial->blocks >= MIN_SAMPLE_BLOCKS && bytes >= MIN_SAMPLE_BYTES &&
	       trial_is_precise(trial, all_blocks);
}

static bool trial_is_spent(const struct trial *trial)
{
	return trial->blocks * trial->block_bytes >= MAX_SAMPLE_BYTES ||
	       trial->seen_blocks * trial->block_bytes >= MAX_READ_BYTES;
}

/* Measuring */

static double cpu_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

/* A step near the golden section of @count, and coprime to it, so that it visits every block. */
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
	return pass->data + (size_t)nr * (pass->block_bytes + CODEC_SLACK);
}

/* Returns how many blocks it put in the turn. A volume stores nothing for zeros. */
static unsigned int read_turn(struct pass *pass, struct dataset *set)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < TURN_BLOCKS && pass->seen_blocks < pass->total_blocks; i++) {
		u8 *data = pass_buffer(pass, count);

		dataset_read(set, pass->next_block * pass->block_bytes, data, pass->block_bytes);
		pass->next_block = (pass->next_block + pass->step) % pass->total_blocks;
		pass->seen_blocks++;
		if (memchr_inv(data, 0, pass->block_bytes)) {
			pass->turn[count].data = data;
			pass->turn[count].image = pass_buffer(pass, TURN_BLOCKS + count);
			count++;
		}
	}
	return count;
}

static enum status time_decoding(struct pass *pass, struct trial *trial, unsigned int count)
{
	double start = cpu_seconds();

	for (const struct codec_block *block = pass->turn; block < pass->turn + count; block++)
		if (codec_decode(pass->ws, block->codec,
				 block->codec == CODEC_NONE ? block->data : block->image,
				 block->image_bytes, pass_buffer(pass, 2 * TURN_BLOCKS)))
			return fail(STATUS_FAILED, "%s cannot decode its own image; do not use it",
				    codec_name(block->codec));
	trial->decode_seconds += cpu_seconds() - start;
	return STATUS_OK;
}

static enum status take_turn(struct pass *pass, struct trial *trial, unsigned int count)
{
	double start = cpu_seconds();

	for (unsigned int i = 0; i < count; i += CODEC_BATCH)
		codec_encode(pass->ws, &trial->codecs, pass->turn + i,
			     min_t(unsigned int, count - i, CODEC_BATCH));
	if (trial->timed_bytes < MIN_SAMPLE_BYTES) {
		trial->encode_seconds += cpu_seconds() - start;
		trial->timed_bytes += (u64)count * pass->block_bytes;
		if (time_decoding(pass, trial, count))
			return STATUS_FAILED;
	}
	for (unsigned int i = 0; i < count; i++) {
		double bytes = pass->turn[i].image_bytes;

		trial->image_bytes += pass->turn[i].image_bytes;
		trial->image_squares += bytes * bytes;
	}
	trial->blocks += count;
	return STATUS_OK;
}

static enum status run_trials(struct pass *pass, struct dataset *set, struct trial *trials,
			      const struct trial *end)
{
	bool running = true;

	while (running) {
		unsigned int count = read_turn(pass, set);

		running = false;
		for (struct trial *trial = trials; trial < end; trial++) {
			if (trial->settled || trial_is_spent(trial))
				continue;
			if (count && take_turn(pass, trial, count))
				return STATUS_FAILED;
			trial->seen_blocks = pass->seen_blocks;
			trial->settled = trial_is_settled(trial, pass->total_blocks);
			running = true;
		}
		progress_update(pass->seen_blocks * pass->block_bytes, 0);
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
 * A map page costs the same for one block as for all of its blocks, which weighs on scattered
 * data. Where reading every leaf's span could pass the limit, an even share of them is read.
 */
static void count_map_pages(struct pass *pass, struct dataset *set, struct trial *trial)
{
	u64 share = min(quotient(MAX_READ_BYTES, set->bytes), 1.0) * U32_MAX;
	u64 spans = 0, probed = 0, found = 0, last_nr = 0, span_nr, end;

	for (u64 position = 0; position < set->bytes; position = end) {
		end = dataset_span(set, position, (u64)pass->block_bytes * DISK_TREE_FANOUT,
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

static enum status run_pass(struct dataset *set, struct trial *trials, const struct trial *end)
{
	struct pass pass = { .block_bytes = trials->block_bytes };
	char title[64];
	enum status status;

	pass.total_blocks = total_blocks(set, pass.block_bytes);
	pass.step = golden_step(pass.total_blocks);
	pass.ws = need(codec_workspace_create(pass.block_bytes));
	pass.data = need(calloc(2 * TURN_BLOCKS + 1, pass.block_bytes + CODEC_SLACK));

	snprintf(title, sizeof(title), "Sampling blocks of %s", size_text(pass.block_bytes));
	progress_start(title);
	status = run_trials(&pass, set, trials, end);
	if (!status && trials->blocks)
		count_map_pages(&pass, set, trials);
	for (struct trial *trial = trials; trial < end; trial++) {
		trial->all_blocks = pass.total_blocks;
		trial->leaf_pages = trials->leaf_pages;
		trial->upper_pages = trials->upper_pages;
	}
	progress_end();

	free(pass.data);
	codec_workspace_destroy(pass.ws);
	if (!status && !trials->blocks)
		return fail(STATUS_FAILED, "found only zeros, which take no space; give other data");
	return status;
}

static enum status measure(struct estimate *estimate)
{
	struct trial *first = estimate->trials, *end = first + estimate->trial_count, *next;

	if (!estimate->set.bytes)
		return fail(STATUS_FAILED, "there is no data to estimate from; give files that hold some");
	for (; first < end; first = next) {
		for (next = first; next < end && next->block_bytes == first->block_bytes; next++)
			;
		if (run_pass(&estimate->set, first, next))
			return STATUS_FAILED;
	}
	return STATUS_OK;
}

/* Recommending */

/* A large block makes every small read and write dearer, so its ratio counts for less. */
static double merit(const struct trial *trial)
{
	double ratio = ratio_at_scale(trial);

	for (u32 bytes = STORE_DEFAULT_BLOCK_BYTES; bytes < trial->block_bytes; bytes *= 2)
		ratio /= DOUBLING_GAIN;
	return ratio;
}

/* The best ratio among the fast trials, unless a faster one comes near it. */
static const struct trial *recommend(const struct estimate *estimate)
{
	const struct trial *first = estimate->trials, *end = first + estimate->trial_count;
	const struct trial *trial, *choice = NULL;
	double fastest = 0, best = 0;

	for (trial = first; trial < end; trial++)
		fastest = max(fastest, encode_speed(trial));
	for (trial = first; trial < end; trial++)
		if (encode_speed(trial) >= min(FAST_ENOUGH, fastest / 4))
			best = max(best, merit(trial));
	for (trial = first; trial < end; trial++)
		if (merit(trial) >= NEAR_TIE * best &&
		    (!choice || encode_speed(trial) > encode_speed(choice)))
			choice = trial;
	return choice ?: first;
}

/* Returns a string to free(). */
static char *format_command(const struct trial *trial)
{
	unsigned int tenths = 10 * min(SAFE_SHARE * ratio_at_scale(trial), MAX_PROMISE);
	char ratio[32] = "";

	if (tenths > 10)
		snprintf(ratio, sizeof(ratio), " --ratio %u.%u", tenths / 10, tenths % 10);
	return text_format("lzwsetup format DEV --codec %s --block-size %uK%s", trial->name,
			   trial->block_bytes / SZ_1K, ratio);
}

/* Reporting */

static u64 zero_bytes(const struct dataset *set, const struct trial *trial)
{
	return set->hole_bytes +
	       (u64)(set->bytes * quotient(trial->seen_blocks - trial->blocks, trial->seen_blocks));
}

static u64 disk_bytes(const struct trial *trial)
{
	u64 bytes = trial_scale(trial) * trial_cost_bytes(trial);
	u64 space_pages = DIV_ROUND_UP(bytes / trial->segment_bytes, DISK_ZONE_SEGMENTS);

	return trial->fixed_bytes + bytes + (u64)slack_bytes(trial, trial->leaf_pages) +
	       (trial->upper_pages + space_pages) * DISK_HOME_BYTES;
}

/* Of a volume that holds just this data. */
static double volume_ratio(const struct dataset *set, const struct trial *trial)
{
	double data_bytes = trial_scale(trial) * trial->blocks * trial->block_bytes;

	return min(data_bytes, (double)(set->bytes + set->hole_bytes)) / disk_bytes(trial);
}

static u64 sampled_bytes(const struct dataset *set, const struct trial *trial)
{
	return min(trial->seen_blocks * trial->block_bytes, set->bytes);
}

static void print_table(const struct estimate *estimate)
{
	static const char *const titles[] = {
		"CODEC", "BLOCK", "RATIO", "AT SCALE", "ON DISK", "ENCODE", "DECODE", "SAMPLED"
	};
	size_t rows = estimate->trial_count + 1, count = 0;
	char **cells = need(calloc(rows, sizeof(titles)));
	const struct dataset *set = &estimate->set;
	bool rough = false;

	for (unsigned int i = 0; i < ARRAY_SIZE(titles); i++)
		cells[count++] = text_format("%s", titles[i]);
	for (unsigned int i = 0; i < estimate->trial_count; i++) {
		const struct trial *trial = &estimate->trials[i];

		cells[count++] = text_format("%s", trial->name);
		cells[count++] = text_format("%s", size_text(trial->block_bytes));
		cells[count++] = text_format("%s%.2f", trial->settled ? "" : "~",
					     volume_ratio(set, trial));
		cells[count++] = text_format("%.2f", ratio_at_scale(trial));
		cells[count++] = text_format("%s", size_text(disk_bytes(trial)));
		cells[count++] = text_format("%.0f", encode_speed(trial) / 1e6);
		cells[count++] = text_format("%.0f", trial_speed(trial, trial->decode_seconds) / 1e6);
		cells[count++] = text_format("%s", size_text(sampled_bytes(set, trial)));
		rough |= !trial->settled;
	}
	say_table(cells, rows, ARRAY_SIZE(titles), ~1U);
	if (rough)
		say("~ The data is so uneven that this ratio may be more than 3%% out.");
	while (count)
		free(cells[--count]);
	free(cells);
}

static void print_text(const struct estimate *estimate, const struct trial *choice,
		       const char *command)
{
	const struct dataset *set = &estimate->set;

	say("Data: %s in %llu %s", size_text(set->bytes + set->hole_bytes), set->files,
	    set->files == 1 ? "file" : "files");
	if (zero_bytes(set, choice))
		say("About %s of it is zeros, which take no space and are no part of the ratio.",
		    size_text(zero_bytes(set, choice)));
	putchar('\n');
	print_table(estimate);
	putchar('\n');
	say("RATIO is that of a volume with just this data, all overhead counted; AT SCALE, with");
	say("much more like it. ENCODE and DECODE are MB/s on one CPU.");
	if (ratio_at_scale(choice) < 1.05)
		say("This data hardly compresses, so a volume would gain no room.");
	say("Recommended: %s", command);
}

static void trial_json(struct json_object *object, const struct dataset *set,
		       const struct trial *trial)
{
	json_add_text(object, "codec", trial->name);
	json_add_u64(object, "block_bytes", trial->block_bytes);
	json_add_real(object, "ratio", volume_ratio(set, trial));
	json_add_real(object, "ratio_at_scale", ratio_at_scale(trial));
	json_add_bool(object, "precise", trial->settled);
	json_add_u64(object, "used_bytes", disk_bytes(trial));
	json_add_u64(object, "zero_bytes", zero_bytes(set, trial));
	json_add_u64(object, "sampled_bytes", sampled_bytes(set, trial));
	json_add_u64(object, "encode_bytes_per_second", encode_speed(trial));
	json_add_u64(object, "decode_bytes_per_second", trial_speed(trial, trial->decode_seconds));
}

static void print_json(const struct estimate *estimate, const struct trial *choice,
		       const char *command)
{
	struct json_object *root = json_new(), *results, *recommended;
	const struct dataset *set = &estimate->set;

	json_add_u64(root, "input_bytes", set->bytes + set->hole_bytes);
	json_add_u64(root, "files", set->files);
	results = json_add_array(root, "results");
	for (unsigned int i = 0; i < estimate->trial_count; i++)
		trial_json(json_add_object(results, NULL), set, &estimate->trials[i]);
	recommended = json_add_object(root, "recommended");
	trial_json(recommended, set, choice);
	json_add_text(recommended, "command", command);
	json_finish(root);
}

/* The command line */

static enum status add_trial(struct estimate *estimate, const char *size, const char *codecs)
{
	struct store_format format = { .reserve_bytes = STORE_DEFAULT_RESERVE };
	struct store_error why;
	struct store_info info;
	struct trial *trial;
	u64 block_bytes = 0;

	if (parse_size("block-size", size, &block_bytes) ||
	    parse_codecs("codec", codecs, &format.codecs))
		return STATUS_USAGE;
	format.block_bytes = min_t(u64, block_bytes, U32_MAX);
	if (store_plan(&format, estimate->physical_bytes, &info, &why))
		return fail(STATUS_USAGE, "--%s: %s",
			    geometry_block_valid(format.block_bytes) ? "physical-size" : "block-size",
			    why.text);

	estimate->trials = need(reallocarray(estimate->trials, estimate->trial_count + 1,
					     sizeof(*trial)));
	trial = &estimate->trials[estimate->trial_count++];
	*trial = (struct trial){ .codecs = format.codecs, .block_bytes = format.block_bytes };
	codec_list_format(&trial->codecs, trial->name);
	trial->segment_bytes = info.segment_bytes;
	trial->fixed_bytes = info.used_bytes;
	return STATUS_OK;
}

/* The @nth value of an option, or if it is not given, of @defaults. */
static const char *nth_value(const struct args *args, const char *name,
			     const char *const defaults[], unsigned int nth)
{
	return option_given(args, name) ? option_nth(args, name, nth) : defaults[nth];
}

static enum status plan_trials(struct estimate *estimate, const struct args *args)
{
	static const char *const sizes[] = { "6K", "4K", "16K", NULL };
	static const char *const fast[] = { "lzw", "lz4", "lzw,lz4", "zstd:1", NULL };
	static const char *const all[] = {
		"lzw", "lz4", "lzw,lz4", "zstd:1", "zstd:9", "lz1", "difflz", "difflz-overrun", NULL
	};
	const char *size, *codecs;

	if (parse_size("physical-size", option_text(args, "physical-size"),
		       &estimate->physical_bytes))
		return STATUS_USAGE;

	/* The slow codecs take most of the time, so unless asked for they get one size. */
	for (unsigned int i = 0; (size = nth_value(args, "block-size", sizes, i)); i++) {
		const char *const *defaults = i && !option_given(args, "block-size") ? fast : all;

		for (unsigned int j = 0; (codecs = nth_value(args, "codec", defaults, j)); j++)
			if (add_trial(estimate, size, codecs))
				return STATUS_USAGE;
	}
	return STATUS_OK;
}

static int run_estimate(const struct args *args)
{
	struct estimate estimate = { .physical_bytes = LARGE_DISK_BYTES };
	enum status status = plan_trials(&estimate, args);

	for (unsigned int i = 0; !status && i < args->operand_count; i++)
		status = dataset_add(&estimate.set, args->operands[i]);
	status = status ?: measure(&estimate);
	if (!status) {
		const struct trial *choice = recommend(&estimate);
		char *command = format_command(choice);

		if (option_given(args, "json"))
			print_json(&estimate, choice, command);
		else
			print_text(&estimate, choice, command);
		free(command);
		if (estimate.set.incomplete)
			status = fail(STATUS_FAILED, "the estimate leaves out what could not be read");
	}
	dataset_free(&estimate.set);
	free(estimate.trials);
	return status;
}

static const struct verb estimate_verb = {
	.name = "estimate",
	.group = GROUP_MAKE,
	.operands = "PATH...",
	.summary = "find how well some data would compress, and with what",
	.description =
		"Prints the ratio that a volume would reach on these files, folders or disks, and\n"
		"the speeds, for each codec and block size; then a format command to suit. Large\n"
		"data is sampled. In a folder it follows no links and stays on one filesystem.\n",
	.options = (const struct verb_option[]){
		{ "codec", "LIST...", "try this list; may be repeated" },
		{ "block-size", "SIZE...", "try this size; may be repeated" },
		{ "physical-size", "SIZE", "the disk's size, which matters below 512M" },
		JSON_OPTION,
		{}
	},
	.run = run_estimate,
};
REGISTER_VERB(estimate_verb)
