// SPDX-License-Identifier: GPL-2.0
/*
 * The verb "autogrow": does what a volume's settings ask for, once or at each event.
 * It does no I/O for a volume that needs nothing.
 */
#include <poll.h>
#include <time.h>
#include <unistd.h>

#include "userspace/lzwsetup/grow/grow.h"

/* A disk that grows, and a mount, raise no event. */
#define LOOK_MILLISECONDS	3000
/* The wait after a failure doubles, so that a lasting one does not flood the journal. */
#define FIRST_RETRY_SECONDS	10
#define LAST_RETRY_SECONDS	3600

/* What a try depends on. If any of it changes, the next need not wait. */
struct situation {
	u64 disk_bytes;
	u64 other_bytes;	/* the size of the disk below, or the logical size */
	struct store_growth growth;
	u64 writable_mount;
};

struct retry {
	struct situation failed_in;
	time_t at;
	unsigned int wait_seconds;
};

/* What is remembered of a volume from one event to the next. */
struct memo {
	char name[VOLUME_NAME_BYTES];
	struct retry disk;
	struct retry earned;
	bool filesystem_fits;	/* as far as is known */
};

struct watcher {
	struct memo *memos;
	size_t count;
	struct json_object *results;	/* for --json */
	bool waiting;			/* something is due, and has not been done */
	enum status status;
};

static time_t now_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec;
}

static struct situation situation_of(const struct mapped *volume, u64 other_bytes, bool writable_mount)
{
	const struct store_info *info = &volume->info;

	return (struct situation){
		.disk_bytes = info->disk_bytes,
		.other_bytes = other_bytes,
		.growth = { info->grow_kinds, info->grow_step_bytes, info->grow_limit_bytes },
		.writable_mount = writable_mount,
	};
}

static bool may_try(struct retry *retry, struct situation situation)
{
	if (memcmp(&retry->failed_in, &situation, sizeof(situation)))
		*retry = (struct retry){ .failed_in = situation };
	return now_seconds() >= retry->at;
}

static void note_result(struct watcher *watcher, struct retry *retry, enum status status)
{
	if (!status) {
		*retry = (struct retry){ };
		return;
	}
	retry->wait_seconds = clamp_t(unsigned int, 2 * retry->wait_seconds, FIRST_RETRY_SECONDS,
				      LAST_RETRY_SECONDS);
	retry->at = now_seconds() + retry->wait_seconds;
	watcher->status = status;
}

static bool disk_has_grown(const struct mapped *volume)
{
	return disk_size_now(volume) >= volume->info.disk_bytes + volume->info.segment_bytes;
}

static void grow_disk(struct watcher *watcher, struct memo *memo, struct mapped *volume)
{
	const struct resize_job job = { .physical = { .given = true, .automatic = true } };

	while (volume->info.grow_due & STORE_GROW_DISK && !interrupted()) {
		struct situation situation = situation_of(volume, disk_size_now(volume), false);
		enum status status;

		if (!may_try(&memo->disk, situation))
			return;
		status = disk_has_grown(volume) ? STATUS_OK : disk_extend(volume);
		status = status ?: resize_volume(volume, &job);
		if (!status && volume->info.disk_bytes == situation.disk_bytes)
			status = fail(STATUS_FAILED, "%s needs more room, but %s has not grown", volume->name,
				      volume->disk_path);
		note_result(watcher, &memo->disk, status);
		if (status)
			return;
		if (!watcher->results)
			say("%s now spans %s of %s.", volume->name, size_text(volume->info.disk_bytes),
			    volume->disk_path);
	}
}

/* One that is not mounted waits: to check it or to mount it could get in the boot's way. */
static enum status take_earned(struct memo *memo, struct mapped *volume, struct content *content)
{
	const struct resize_job job = { .logical = { .given = true, .automatic = true } };
	enum status status = content_identify(content, volume);
	bool resizes = filesystem_is_known(content);

	if (!status && resizes && (!*content->mount || content->read_only))
		return fail(STATUS_FAILED, "%s can grow once its filesystem is mounted for writing",
			    volume->name);
	if (!status && volume->info.grow_due & STORE_GROW_EARNED) {
		status = resize_volume(volume, &job);
		memo->filesystem_fits = false;
	}
	if (!status && resizes)
		status = filesystem_resize(content, 0);
	memo->filesystem_fits = !status;
	return status;
}

static void grow_earned(struct watcher *watcher, struct memo *memo, struct mapped *volume)
{
	u64 old_bytes = volume->info.logical_bytes;
	struct content content;
	bool writable_mount;

	content_find_mount(&content, volume);
	writable_mount = *content.mount && !content.read_only;
	/* A crash may have come between the growth of the volume and that of its filesystem. */
	if (!(volume->info.grow_due & STORE_GROW_EARNED) && (memo->filesystem_fits || !writable_mount))
		return;
	if (!volume->open_count || !may_try(&memo->earned, situation_of(volume, old_bytes, writable_mount)))
		return;
	note_result(watcher, &memo->earned, take_earned(memo, volume, &content));
	if (volume->info.logical_bytes > old_bytes && !watcher->results)
		say("%s has grown to %s%s.", volume->name, size_text(volume->info.logical_bytes),
		    !filesystem_is_known(&content) ? "; what is on it must be grown by hand" :
		    memo->filesystem_fits ? ", and its filesystem too" : "");
}

static struct memo *memo_of(struct watcher *watcher, const struct mapped *volume)
{
	struct memo *memo;

	for (memo = watcher->memos; memo != watcher->memos + watcher->count; memo++)
		if (!strcmp(memo->name, volume->name))
			return memo;
	watcher->memos = need(reallocarray(watcher->memos, watcher->count + 1, sizeof(*memo)));
	memo = &watcher->memos[watcher->count++];
	*memo = (struct memo){ };
	memcpy(memo->name, volume->name, sizeof(memo->name));
	return memo;
}

static void add_result(struct json_object *results, const struct mapped *volume,
		       const struct store_info *old)
{
	struct json_object *result = json_add_object(results, NULL);

	json_add_text(result, "name", volume->name);
	json_add_u64(result, "old_logical_bytes", old->logical_bytes);
	json_add_u64(result, "logical_bytes", volume->info.logical_bytes);
	json_add_u64(result, "old_disk_bytes", old->disk_bytes);
	json_add_u64(result, "disk_bytes", volume->info.disk_bytes);
	json_add_u64(result, "grow_due", volume->info.grow_due);
}

static void tend(struct watcher *watcher, struct mapped *volume)
{
	const struct store_info *info = &volume->info;
	struct store_info old;
	struct memo *memo;

	if (mapped_query(volume, false)) {
		watcher->status = STATUS_FAILED;
		return;
	}
	if (!info->grow_kinds || info->mode != STORE_READ_WRITE)
		return;

	old = *info;
	memo = memo_of(watcher, volume);
	/* "health" warns of a disk that hangs, and this must not hang with it. */
	if (!volume->suspended && disk_state(volume) < DISK_STATE_HUNG) {
		grow_disk(watcher, memo, volume);
		if (info->grow_kinds & STORE_GROW_EARNED && !interrupted())
			grow_earned(watcher, memo, volume);
	}
	watcher->waiting |= info->grow_due || (info->grow_kinds & STORE_GROW_EARNED && memo->earned.at);
	if (watcher->results)
		add_result(watcher->results, volume, &old);
}

static enum status tend_all(struct watcher *watcher, const char *name)
{
	struct mapped one, *volumes = &one;
	size_t count = 1;
	enum status status = name ? mapped_find(&one, name) : mapped_list(&volumes, &count);

	if (status)
		return status;
	watcher->waiting = false;
	for (size_t i = 0; i < count && !interrupted(); i++)
		tend(watcher, &volumes[i]);
	if (!name)
		free(volumes);
	fflush(stdout);
	return STATUS_OK;
}

/* Armed before it looks, so that no event falls in between. */
static enum status watch(struct watcher *watcher)
{
	enum status status = STATUS_OK;

	while (!status && !interrupted()) {
		struct pollfd events = { .fd = mapper_arm_events(), .events = POLLIN };

		if (events.fd < 0)
			return fail(STATUS_FAILED, "cannot hear device-mapper's events: %m; run it as root, with the module loaded");
		status = tend_all(watcher, NULL);
		if (!status)
			poll_until_interrupted(&events, watcher->waiting ? LOOK_MILLISECONDS : -1);
		close(events.fd);
	}
	forget_interrupt();
	return status;
}

static int run_autogrow(const struct args *args)
{
	const char *name = args->operands[0];
	struct json_object *root = NULL;
	struct watcher watcher = { };
	enum status status;

	if (option_given(args, "watch") && (name || option_given(args, "json")))
		return fail(STATUS_USAGE, "--watch takes neither a NAME nor --json");
	if (option_given(args, "json")) {
		root = json_new();
		watcher.results = json_add_array(root, "volumes");
	}
	defer_interrupts();
	status = option_given(args, "watch") ? watch(&watcher) : tend_all(&watcher, name) ?: watcher.status;
	if (root)
		json_finish(root);
	free(watcher.memos);
	return status;
}

static const struct verb autogrow_verb = {
	.name = "autogrow",
	.group = GROUP_SYSTEM,
	.operands = "[NAME]",
	.summary = "grow the volumes that are set to grow by themselves",
	.description =
		"Does what 'lzwsetup set --auto-grow' asks for, if it is time. With 'disk', a\n"
		"volume at its low-water mark takes up a disk that has grown, or else extends its\n"
		"logical volume or image file by a step. With 'earned', the volume and its mounted\n"
		"filesystem grow as compression saves space. The exit code is 1 if one needs to\n"
		"grow and cannot. lzwsetup-autogrow.service runs this with --watch.\n",
	.options = (const struct verb_option[]){
		{ "watch", NULL, "stay, and act at each event of any volume" },
		JSON_OPTION,
		{}
	},
	.run = run_autogrow,
};
REGISTER_VERB(autogrow_verb)
