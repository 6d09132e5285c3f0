// SPDX-License-Identifier: GPL-2.0
/*
 * Messages. A query answers from memory at any time. A command needs I/O, so it
 * is refused while the device is suspended or its disk hangs, and a suspend
 * waits for it.
 *
 * Device-mapper passes on only an errno, so the cause of each refusal is logged,
 * and kept for the "last_error" query.
 */
#include <linux/sched/mm.h>
#include <linux/vmalloc.h>

#include "driver/target/target.h"

/* Tells device-mapper that there is an answer to pass on. */
#define ANSWERED	1
#define MAP_LINES	64

struct message {
	const char *name;
	const char *usage;
	unsigned int min_args;
	unsigned int max_args;
	/* One of these. An answer overwrites the message's words, so those are read first. */
	void (*query)(struct lzw_volume *v, char *result, unsigned int maxlen);
	int (*command)(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why);
	int (*answering_command)(struct lzw_volume *v, struct dm_arg_set *args, char *result,
				 unsigned int maxlen, struct store_error *why);
};

static int parse_number(const char *word, u64 min, u64 max, u64 *number, struct store_error *why)
{
	if (kstrtou64(word, 10, number) || *number < min || *number > max)
		return store_refuse(why, -EINVAL, "'%.40s' is not a number from %llu to %llu", word,
				    min, max);
	return 0;
}

static int parse_codecs(const char *word, struct codec_list *codecs, struct store_error *why)
{
	return codec_list_parse(codecs, word, why->text, sizeof(why->text));
}

static void query_info(struct lzw_volume *v, char *result, unsigned int maxlen)
{
	struct lzw_backlog backlog = lzw_disk_backlog(&v->watch);
	const struct store_figure *figure;
	char codecs[CODEC_LIST_TEXT_MAX];
	struct store_info info;
	const char *label = info.identity.label;
	unsigned int sz = 0, id;

	store_query(v->store, &info);
	codec_list_format(&info.codecs, codecs);

	DMEMIT("uuid=%*phN\n", STORE_UUID_BYTES, info.identity.uuid);
	DMEMIT("label=%*phN\n", (int)strnlen(label, STORE_LABEL_BYTES), label);
	DMEMIT("codecs=%s\n", codecs);
	DMEMIT("mode=%s\n", lzw_mode_names[info.mode]);
	DMEMIT("space=%s\n", lzw_space_names[info.space]);
	DMEMIT("sweep=%s\n", lzw_sweep_names[info.sweep]);
	DMEMIT("sweep_state=%s\n", lzw_sweep_state_names[info.sweep_state]);
	for (id = 0; id < CODEC_COUNT; id++) {
		DMEMIT("%s_blocks=%llu\n", codec_name(id), info.usage[id].blocks);
		DMEMIT("%s_bytes=%llu\n", codec_name(id), info.usage[id].bytes);
	}
	for (figure = store_figures; figure->name; figure++)
		DMEMIT("%s=%llu\n", figure->name, *(const u64 *)((void *)&info + figure->offset));
	DMEMIT("disk_requests=%u\n", backlog.requests);
	DMEMIT("disk_oldest_request_ms=%llu\n", backlog.oldest_ms);
	DMEMIT("disk_hung=%d\n", backlog.hung);
	codec_list_format(&info.at_rest, codecs);
	DMEMIT("at_rest=%s\n", codecs);
}

static void query_last_error(struct lzw_volume *v, char *result, unsigned int maxlen)
{
	const char *text = v->last_error.text;

	mutex_lock(&v->error_lock);
	scnprintf(result, maxlen, LZW_TEXT, (int)strlen(text), text);
	mutex_unlock(&v->error_lock);
}

static int checkpoint(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	u64 seconds = 0;
	int r = 0;

	if (args->argc)
		r = parse_number(dm_shift_arg(args), 1, LZW_MAX_SECONDS, &seconds, why);
	return r ?: lzw_commit(v, seconds, why);
}

static int set_codec(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	struct codec_list codecs;

	return parse_codecs(dm_shift_arg(args), &codecs, why) ?:
	       store_set_codecs(v->store, &codecs, why);
}

static int set_at_rest(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	struct codec_list codecs;

	return codec_option_parse(&codecs, dm_shift_arg(args), why->text, sizeof(why->text)) ?:
	       store_set_at_rest(v->store, &codecs, why);
}

static int set_growth(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	struct store_growth growth;

	return parse_number(dm_shift_arg(args), 0, STORE_GROW_ALL, &growth.kinds, why) ?:
	       parse_number(dm_shift_arg(args), 0, S64_MAX, &growth.step_bytes, why) ?:
	       parse_number(dm_shift_arg(args), 0, S64_MAX, &growth.limit_bytes, why) ?:
	       store_set_growth(v->store, &growth, why);
}

static int upgrade(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	return store_upgrade(v->store, why);
}

static int set_low_water(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	u64 percent;

	return parse_number(dm_shift_arg(args), 0, 100, &percent, why) ?:
	       store_set_low_water(v->store, percent, why);
}

static int set_reserve(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	u64 bytes;

	return parse_number(dm_shift_arg(args), 0, S64_MAX, &bytes, why) ?:
	       store_set_reserve(v->store, bytes, why);
}

static int release_reserve(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	return store_release_reserve(v->store, why);
}

static int resize_logical(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	bool force = false, dry_run = false;
	u64 sectors;
	int r;

	r = parse_number(dm_shift_arg(args), 0, STORE_MAX_LOGICAL_SECTORS, &sectors, why);
	if (r)
		return r;

	while (args->argc) {
		const char *word = dm_shift_arg(args);

		if (!strcasecmp(word, "force"))
			force = true;
		else if (!strcasecmp(word, "dry_run"))
			dry_run = true;
		else
			return store_refuse(why, -EINVAL, "'%.40s' is neither force nor dry_run",
					    word);
	}

	/* The table's length is what keeps writes away from the part that is cut off. */
	if (!dry_run && sectors < v->ti->len)
		return store_refuse(why, -EBUSY,
				    "the table has %llu sectors; first reload it with at most %llu",
				    v->ti->len, sectors);

	return store_resize_logical(v->store, sectors, force, dry_run, why);
}

static int resize_physical(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	const char *word = dm_shift_arg(args);
	u64 disk_sectors = bdev_nr_sectors(v->dev->bdev);
	u64 sectors = disk_sectors;

	if (strcasecmp(word, "max") && kstrtou64(word, 10, &sectors))
		return store_refuse(why, -EINVAL, "'%.40s' is neither a number of sectors nor max",
				    word);
	if (sectors > disk_sectors)
		return store_refuse(why, -EINVAL, "the disk has only %llu sectors; grow it first",
				    disk_sectors);

	return store_resize_physical(v->store, sectors << SECTOR_SHIFT, why);
}

static int scrub(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	return store_sweep_start(v->store, STORE_SWEEP_SCRUB, NULL, why);
}

static int recompress(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	struct codec_list codecs;

	return parse_codecs(dm_shift_arg(args), &codecs, why) ?:
	       store_sweep_start(v->store, STORE_SWEEP_RECOMPRESS, &codecs, why);
}

static int stop_sweep(struct lzw_volume *v, struct dm_arg_set *args, struct store_error *why)
{
	return store_sweep_stop(v->store, why);
}

static int parse_range(struct dm_arg_set *args, struct store_share_range *range,
		       struct store_error *why)
{
	return parse_number(dm_shift_arg(args), 0, STORE_MAX_LOGICAL_SECTORS, &range->source, why) ?:
	       parse_number(dm_shift_arg(args), 0, STORE_MAX_LOGICAL_SECTORS, &range->target, why) ?:
	       parse_number(dm_shift_arg(args), 1, STORE_MAX_LOGICAL_SECTORS, &range->nr_sectors, why);
}

static int share(struct lzw_volume *v, struct dm_arg_set *args, char *result, unsigned int maxlen,
		 struct store_error *why)
{
	bool dry_run = !strcasecmp(args->argv[args->argc - 1], "dry_run");
	unsigned int count = args->argc / 3, sz = 0, i;
	struct store_share_result outcome = { };
	struct store_share_range *ranges;
	int r = 0;

	if (args->argc != 3 * count + dry_run)
		return store_refuse(why, -EINVAL, "each range takes a source, a target and a length");
	ranges = vzalloc(count * sizeof(*ranges));
	if (!ranges)
		return store_refuse(why, -ENOMEM, "out of memory; try again later");
	for (i = 0; i < count && !r; i++)
		r = parse_range(args, &ranges[i], why);
	r = r ?: store_share(v->store, ranges, count, dry_run, &outcome, why);
	vfree(ranges);
	if (r)
		return r;

	DMEMIT("shared_bytes=%llu\n", outcome.shared_bytes);
	DMEMIT("already_bytes=%llu\n", outcome.already_bytes);
	DMEMIT("different_bytes=%llu\n", outcome.different_bytes);
	DMEMIT("skipped_bytes=%llu\n", outcome.skipped_bytes);
	DMEMIT("saved_bytes=%llu\n", outcome.saved_bytes);
	return ANSWERED;
}

static int list_map(struct lzw_volume *v, struct dm_arg_set *args, char *result, unsigned int maxlen,
		    struct store_error *why)
{
	struct store_leaf leaf;
	unsigned int sz = 0, i;
	int r;

	r = parse_number(dm_shift_arg(args), 0, U32_MAX + 1ULL, &leaf.leaf_nr, why);
	if (r)
		return r;
	result[0] = '\0';
	for (i = 0; i < MAP_LINES && !store_next_leaf(v->store, leaf.leaf_nr, &leaf); i++, leaf.leaf_nr++)
		DMEMIT("%llu %u %*phN %*phN\n", leaf.leaf_nr, leaf.stamp, (int)sizeof(leaf.stored),
		       leaf.stored, (int)sizeof(leaf.shared), leaf.shared);
	return ANSWERED;
}

static const struct message messages[] = {
	{ "info",	     "",			   0, 0, .query = query_info },
	{ "last_error",	     "",			   0, 0, .query = query_last_error },
	{ "checkpoint",	     " [<seconds>]",		   0, 1, .command = checkpoint },
	{ "set_codec",	     " <list>",			   1, 1, .command = set_codec },
	{ "set_at_rest",     " <list>|off",		   1, 1, .command = set_at_rest },
	{ "set_growth",	     " <kinds> <step> <limit>",	   3, 3, .command = set_growth },
	{ "set_low_water",   " <percent>",		   1, 1, .command = set_low_water },
	{ "set_reserve",     " <bytes>",		   1, 1, .command = set_reserve },
	{ "release_reserve", "",			   0, 0, .command = release_reserve },
	{ "resize_logical",  " <sectors> [force] [dry_run]", 1, 3, .command = resize_logical },
	{ "resize_physical", " <sectors>|max",		   1, 1, .command = resize_physical },
	{ "scrub",	     "",			   0, 0, .command = scrub },
	{ "recompress",	     " <list>",			   1, 1, .command = recompress },
	{ "stop_sweep",	     "",			   0, 0, .command = stop_sweep },
	{ "upgrade",	     "",			   0, 0, .command = upgrade },
	{ "map",	     " <page>",			   1, 1, .answering_command = list_map },
	{ "share",	     " <source> <target> <sectors>... [dry_run]",
	  3, 3 * STORE_MAX_SHARE_RANGES + 1, .answering_command = share },
};

static const struct message *find_message(const char *name)
{
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(messages); i++)
		if (!strcasecmp(name, messages[i].name))
			return &messages[i];
	return NULL;
}

static int run_command(struct lzw_volume *v, const struct message *message,
		       struct dm_arg_set *args, char *result, unsigned int maxlen,
		       struct store_error *why)
{
	unsigned int noio;
	int r;

	/* It waits for a work item, which does the rest. */
	if (message->command == checkpoint)
		return checkpoint(v, args, why);

	r = lzw_control_begin(v, why);
	if (r)
		return r;
	/* A suspend waits for this, so it must not wait for I/O to the volume. */
	noio = memalloc_noio_save();
	r = message->command ? message->command(v, args, why) :
			       message->answering_command(v, args, result, maxlen, why);
	memalloc_noio_restore(noio);
	lzw_control_end(v);
	return r;
}

int lzw_message(struct dm_target *ti, unsigned int argc, char **argv, char *result,
		unsigned int maxlen)
{
	struct dm_arg_set args = { .argc = argc - 1, .argv = argv + 1 };
	const struct message *message = find_message(argv[0]);
	struct lzw_volume *v = ti->private;
	struct store_error why;
	int r;

	if (!message) {
		r = store_refuse(&why, -EINVAL, "there is no message '%.40s'; docs/target.md lists them",
				 argv[0]);
	} else if (args.argc < message->min_args || args.argc > message->max_args) {
		r = store_refuse(&why, -EINVAL, "usage: %s%s", message->name, message->usage);
	} else if (!message->query) {
		r = run_command(v, message, &args, result, maxlen, &why);
	} else {
		message->query(v, result, maxlen);
		r = ANSWERED;
	}
	if (r >= 0)
		return r;

	lzw_log_failure(v, "message refused", why.text);
	mutex_lock(&v->error_lock);
	v->last_error = why;
	mutex_unlock(&v->error_lock);
	return r;
}
