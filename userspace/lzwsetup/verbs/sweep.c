// SPDX-License-Identifier: GPL-2.0
/* The verbs "scrub" and "recompress". The kernel does the work, which outlives this program. */
#include <unistd.h>

#include "userspace/lzwsetup/report/report.h"

#define FIRST_POLL_MICROSECONDS	10000
#define LAST_POLL_MICROSECONDS	500000

static bool is_running(const struct mapped *volume, enum store_sweep sweep)
{
	return volume->info.sweep == sweep && volume->info.sweep_state == STORE_SWEEP_RUNNING;
}

static enum status wait_for(struct mapped *volume, enum store_sweep sweep)
{
	const struct store_info *info = &volume->info;
	unsigned int pause = FIRST_POLL_MICROSECONDS;
	enum status status = STATUS_OK;

	defer_interrupts();
	progress_start(sweep == STORE_SWEEP_SCRUB ? "Scrubbing" : "Recompressing");
	while (!status && is_running(volume, sweep) && !interrupted()) {
		progress_update(info->sweep_done_blocks * info->block_bytes,
				info->sweep_total_blocks * info->block_bytes);
		usleep(pause);
		pause = min(2 * pause, LAST_POLL_MICROSECONDS);
		status = mapped_query(volume, false);
	}
	progress_end();
	if (!status && is_running(volume, sweep))
		return fail(STATUS_FAILED, "%s: %s goes on in the background; end it with --stop",
			    volume->name, sweep_names[sweep]);
	return status;
}

static enum status judge(const struct mapped *volume, enum store_sweep sweep)
{
	const struct store_info *info = &volume->info;

	if (info->sweep_errors)
		return fail(STATUS_DAMAGED,
			    "%s has damaged blocks, which dmesg names; check the disk, and restore their files from a backup",
			    volume->name);
	if (info->sweep_state == STORE_SWEEP_FAILED)
		return fail(STATUS_FAILED, "%s: %s failed; dmesg says why", volume->name,
			    sweep_names[sweep]);
	if (info->sweep != sweep || info->sweep_state != STORE_SWEEP_DONE)
		return fail(STATUS_FAILED, "%s: %s was stopped before its end; run it again",
			    volume->name, sweep_names[sweep]);
	return STATUS_OK;
}

static enum status start(struct mapped *volume, enum store_sweep sweep,
			 const struct codec_list *codecs)
{
	char text[CODEC_LIST_TEXT_MAX];

	if (sweep == STORE_SWEEP_SCRUB)
		return mapped_send(volume, "scrub");
	codec_list_format(codecs, text);
	return mapped_send(volume, "recompress %s", text);
}

static void print_state(const struct mapped *volume, bool json)
{
	struct json_object *root;

	if (!json) {
		report_sweep(&volume->info);
		return;
	}
	root = json_new();
	json_add_text(root, "name", volume->name);
	report_sweep_json(root, &volume->info);
	json_finish(root);
}

/* @codecs is empty unless it was given. */
static enum status run_sweep(const struct args *args, enum store_sweep sweep,
			     const struct codec_list *codecs)
{
	bool wait = option_given(args, "wait"), stop = option_given(args, "stop");
	struct mapped volume;
	enum status status;

	status = options_exclusive(args, (const char *const[]){ "wait", "stop", NULL }) ?:
		 mapped_find(&volume, args->operands[0]) ?: mapped_query(&volume, !stop);
	if (status)
		return status;

	if (stop && is_running(&volume, sweep))
		status = mapped_send(&volume, "stop_sweep");
	else if (stop)
		complain("%s: no %s is running", volume.name, sweep_names[sweep]);
	else if (codecs->count || !is_running(&volume, sweep))
		status = start(&volume, sweep, codecs->count ? codecs : &volume.info.codecs);

	if (!status)
		status = mapped_query(&volume, false);
	if (!status && wait)
		status = wait_for(&volume, sweep);
	if (status)
		return status;
	print_state(&volume, option_given(args, "json"));
	return wait ? judge(&volume, sweep) : STATUS_OK;
}

static const struct verb_option sweep_option_list[] = {
	{ "wait", NULL, "show progress, and return when it has ended" },
	{ "stop", NULL, "end the one that is running" },
	JSON_OPTION,
	{}
};

static int run_scrub(const struct args *args)
{
	return run_sweep(args, STORE_SWEEP_SCRUB, &(const struct codec_list){});
}

static const struct verb scrub_verb = {
	.name = "scrub",
	.group = GROUP_CHECK,
	.operands = "NAME",
	.summary = "verify an open volume in the background",
	.description =
		"Reads and verifies every stored block, yielding to other I/O. 'status' shows how\n"
		"far it is, and the kernel log names each damaged block. If a scrub is running\n"
		"already, this joins it. With --wait, the exit code is 3 if it found damage. From\n"
		"format 2 on, a scrub goes on after a close or a reboot.\n",
	.options = sweep_option_list,
	.run = run_scrub,
};
REGISTER_VERB(scrub_verb)

static int run_recompress(const struct args *args)
{
	struct codec_list codecs = {};

	return options_exclusive(args, (const char *const[]){ "codec", "stop", NULL }) ?:
	       parse_codecs("codec", option_text(args, "codec"), &codecs) ?:
	       run_sweep(args, STORE_SWEEP_RECOMPRESS, &codecs);
}

static const struct verb recompress_verb = {
	.name = "recompress",
	.group = GROUP_CHANGE,
	.operands = "NAME",
	.summary = "rewrite stored blocks with a stronger codec",
	.description =
		"Rewrites each stored block that the codecs make smaller, in the background and\n"
		"yielding to other I/O. From format 2 on, it packs up to 96 KiB into one record.\n"
		"A second run skips what the first has done. New writes keep the volume's codec.\n"
		"Without --codec, this joins a run that is under way.\n",
	.options = (const struct verb_option[]){
		{ "codec", "LIST", "such as zstd:9 (default: the volume's)" },
		{}
	},
	.more_options = sweep_option_list,
	.run = run_recompress,
};
REGISTER_VERB(recompress_verb)
