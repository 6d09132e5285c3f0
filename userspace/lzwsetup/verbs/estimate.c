// SPDX-License-Identifier: GPL-2.0
/* The verb "estimate": which trials to run, what to recommend, and the report. */
#include "userspace/lzwsetup/device/format.h"
#include "userspace/lzwsetup/image/copies.h"
#include "userspace/lzwsetup/image/trial.h"

#define LARGE_DISK_BYTES	SZ_1G	/* has the largest segments */

#define COPIES_UNASKED_BYTES	(2ULL * SZ_1G)	/* up to which all is read, to look for copies */
#define COPY_BYTES		80	/* of disk for one that is shared: its links and map entries */

/* The recommendation */
#define FAST_ENOUGH		100e6	/* bytes encoded a second, on one CPU */
#define DOUBLING_GAIN		1.10	/* what a block twice as large must save to be worth it */
#define NEAR_TIE		0.97
#define SAFE_SHARE		0.85	/* of the ratio to promise: the disk has reserves too */
#define MAX_PROMISE		10.0

struct estimate {
	struct dataset set;
	struct store_format format;	/* its version, and its codecs at rest */
	u64 physical_bytes;
	struct trial *trials;		/* those of one block size are adjacent */
	unsigned int trial_count;
	struct trial *rests;		/* one for each grain */
	unsigned int rest_count;
	struct copies copies;		/* zeros if they were not looked for */
};

static double encode_speed(const struct trial *trial)
{
	return trial_speed(trial, trial->encode_seconds);
}

static const struct trial *find_rest(const struct estimate *estimate, const struct trial *trial)
{
	for (unsigned int i = 0; i < estimate->rest_count; i++)
		if (estimate->rests[i].geo.grain_bytes == trial->geo.grain_bytes)
			return &estimate->rests[i];
	return NULL;
}

/* What repacking cannot make smaller stays as it was written. */
static const struct trial *at_rest(const struct estimate *estimate, const struct trial *trial)
{
	const struct trial *rest = find_rest(estimate, trial);

	return rest && trial_disk_bytes(rest) < trial_disk_bytes(trial) ? rest : trial;
}

static u64 copy_bytes(const struct estimate *estimate)
{
	return (estimate->copies.grains - estimate->copies.distinct_grains) * STORE_SHARE_BYTES;
}

/* Of the disk that the data takes at rest. Copies are taken to compress as the other data does. */
static u64 sharing_saves(const struct estimate *estimate, const struct trial *trial)
{
	const struct trial *rest = at_rest(estimate, trial);
	double each = quotient(trial_disk_bytes(rest) - rest->fixed_bytes, estimate->copies.grains);

	if (estimate->format.version == 1 || !geometry_shares(&trial->geo) || each <= COPY_BYTES)
		return 0;
	return (each - COPY_BYTES) * (estimate->copies.grains - estimate->copies.distinct_grains);
}

static enum status measure(struct estimate *estimate)
{
	struct trial *first = estimate->trials, *end = first + estimate->trial_count, *next;

	if (!estimate->set.bytes)
		return fail(STATUS_FAILED, "there is no data to estimate from; give files that hold some");
	for (; first < end; first = next) {
		for (next = first; next < end && next->geo.block_bytes == first->geo.block_bytes; next++)
			;
		if (trials_run(&estimate->set, first, next))
			return STATUS_FAILED;
	}
	for (first = estimate->rests; first < estimate->rests + estimate->rest_count; first++)
		if (trials_run(&estimate->set, first, first + 1))
			return STATUS_FAILED;
	return STATUS_OK;
}

/* Recommending */

/* A large block makes every small read and write dearer, so its ratio counts for less. */
static double merit(const struct trial *trial)
{
	double ratio = trial_ratio_at_scale(trial);

	for (u32 bytes = STORE_DEFAULT_BLOCK_BYTES; bytes < trial->geo.block_bytes; bytes *= 2)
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
	unsigned int tenths = 10 * min(SAFE_SHARE * trial_ratio_at_scale(trial), MAX_PROMISE);
	char ratio[32] = "";

	if (tenths > 10)
		snprintf(ratio, sizeof(ratio), " --ratio %u.%u", tenths / 10, tenths % 10);
	return text_format("lzwsetup format DEV --codec %s --block-size %uK%s", trial->name,
			   trial->geo.block_bytes / SZ_1K, ratio);
}

/* Reporting */

static void print_table(const struct estimate *estimate)
{
	static const char *const titles[] = {
		"CODEC", "BLOCK", "RATIO", "AT SCALE", "ON DISK", "ENCODE", "DECODE", "SAMPLED",
		"AT REST"
	};
	size_t rows = estimate->trial_count + 1, count = 0;
	char **cells = need(calloc(rows, sizeof(titles)));
	const struct dataset *set = &estimate->set;
	bool rough = false;

	for (unsigned int i = 0; i < ARRAY_SIZE(titles); i++)
		cells[count++] = text_format("%s", titles[i]);
	for (unsigned int i = 0; i < estimate->trial_count; i++) {
		const struct trial *trial = &estimate->trials[i], *rest = at_rest(estimate, trial);

		cells[count++] = text_format("%s", trial->name);
		cells[count++] = text_format("%s", size_text(trial->geo.block_bytes));
		cells[count++] = text_format("%s%.2f", trial->settled ? "" : "~",
					     trial_ratio(set, trial));
		cells[count++] = text_format("%.2f", trial_ratio_at_scale(trial));
		cells[count++] = text_format("%s", size_text(trial_disk_bytes(trial)));
		cells[count++] = text_format("%.0f", encode_speed(trial) / 1e6);
		cells[count++] = text_format("%.0f", trial_speed(trial, trial->decode_seconds) / 1e6);
		cells[count++] = text_format("%s", size_text(trial_sampled_bytes(set, trial)));
		cells[count++] = text_format("%s%.2f", rest->settled ? "" : "~", trial_ratio(set, rest));
		rough |= !trial->settled || !rest->settled;
	}
	say_table(cells, rows, ARRAY_SIZE(titles), ~1U);
	if (rough)
		say("~ The data is so uneven that this ratio may be more than 3%% out.");
	while (count)
		free(cells[--count]);
	free(cells);
}

static void print_sharing(const struct estimate *estimate, const struct trial *choice)
{
	const struct trial *trial = choice;

	if (!estimate->copies.grains) {
		say("To hear what sharing copies would save, give --dedup, which reads all the data.");
		return;
	}
	for (unsigned int i = 0; !sharing_saves(estimate, trial) && i < estimate->trial_count; i++)
		trial = &estimate->trials[i];
	if (sharing_saves(estimate, trial))
		say("%s of the data is copies. At rest, 'lzwsetup dedup' would save about %s of disk%s.",
		    size_text(copy_bytes(estimate)), size_text(sharing_saves(estimate, trial)),
		    trial == choice ? "" : ", with blocks of 6K or 4K");
	else if (!copy_bytes(estimate))
		say("The data has no copies to share.");
}

static void print_text(const struct estimate *estimate, const struct trial *choice,
		       const char *command)
{
	const struct dataset *set = &estimate->set;

	say("Data: %s in %llu %s", size_text(set->bytes + set->hole_bytes), set->files,
	    set->files == 1 ? "file" : "files");
	if (trial_zero_bytes(set, choice))
		say("About %s of it is zeros, which take no space and are no part of the ratio.",
		    size_text(trial_zero_bytes(set, choice)));
	putchar('\n');
	print_table(estimate);
	putchar('\n');
	say("RATIO is that of a volume with just this data, all overhead counted; AT SCALE, with");
	say("much more like it. ENCODE and DECODE are MB/s on one CPU.");
	if (estimate->rest_count)
		say("AT REST is the ratio once the data has been repacked with %s.",
		    estimate->rests->name);
	print_sharing(estimate, choice);
	if (trial_ratio_at_scale(choice) < 1.05)
		say("This data hardly compresses, so a volume would gain no room.");
	say("Recommended: %s", command);
}

static void trial_json(struct json_object *object, const struct estimate *estimate,
		       const struct trial *trial)
{
	const struct trial *rest = at_rest(estimate, trial);
	const struct dataset *set = &estimate->set;

	json_add_text(object, "codec", trial->name);
	json_add_u64(object, "block_bytes", trial->geo.block_bytes);
	json_add_real(object, "ratio", trial_ratio(set, trial));
	json_add_real(object, "ratio_at_scale", trial_ratio_at_scale(trial));
	json_add_bool(object, "precise", trial->settled);
	json_add_u64(object, "used_bytes", trial_disk_bytes(trial));
	json_add_real(object, "ratio_at_rest", trial_ratio(set, rest));
	json_add_bool(object, "precise_at_rest", rest->settled);
	json_add_u64(object, "used_bytes_at_rest", trial_disk_bytes(rest));
	if (estimate->copies.grains)
		json_add_u64(object, "sharing_saves_bytes", sharing_saves(estimate, trial));
	json_add_u64(object, "zero_bytes", trial_zero_bytes(set, trial));
	json_add_u64(object, "sampled_bytes", trial_sampled_bytes(set, trial));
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
	if (estimate->copies.grains)
		json_add_u64(root, "copy_bytes", copy_bytes(estimate));
	results = json_add_array(root, "results");
	for (unsigned int i = 0; i < estimate->trial_count; i++)
		trial_json(json_add_object(results, NULL), estimate, &estimate->trials[i]);
	recommended = json_add_object(root, "recommended");
	trial_json(recommended, estimate, choice);
	json_add_text(recommended, "command", command);
	json_finish(root);
}

/* The command line */

static enum status add_trial(struct estimate *estimate, const char *size, const char *codecs)
{
	struct store_format format = estimate->format;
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
	trial_init(trial, &info, false);
	if (!info.at_rest.count || find_rest(estimate, trial))
		return STATUS_OK;
	estimate->rests = need(reallocarray(estimate->rests, estimate->rest_count + 1, sizeof(*trial)));
	trial_init(&estimate->rests[estimate->rest_count++], &info, true);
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
		       &estimate->physical_bytes) || format_parse_version(&estimate->format, args))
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
	struct estimate estimate = {
		.format.reserve_bytes = STORE_DEFAULT_RESERVE,
		.physical_bytes = LARGE_DISK_BYTES,
	};
	enum status status = plan_trials(&estimate, args);

	for (unsigned int i = 0; !status && i < args->operand_count; i++)
		status = dataset_add(&estimate.set, args->operands[i]);
	status = status ?: measure(&estimate);
	if (!status && (estimate.set.bytes <= COPIES_UNASKED_BYTES || option_given(args, "dedup")))
		estimate.copies = copies_count(&estimate.set);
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
	free(estimate.rests);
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
		{ "at-rest", "LIST|off", "the codecs for cold data (default zstd:9)" },
		{ "dedup", NULL, "look for copies also in more than 2G, by reading it all" },
		{ "format-version", "N", "2 (default) or 1" },
		{ "physical-size", "SIZE", "the disk's size, which matters below 512M" },
		JSON_OPTION,
		{}
	},
	.run = run_estimate,
};
REGISTER_VERB(estimate_verb)
