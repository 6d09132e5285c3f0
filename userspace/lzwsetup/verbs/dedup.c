// SPDX-License-Identifier: GPL-2.0
/* The verb "dedup": its command line, and running in the foreground or the background. */
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "userspace/lzwsetup/dedup/dedup.h"

#define STATE_FOLDER	"/var/lib/lzwsetup"

struct command {
	const struct args *args;
	const char *folder;
	u64 memory_bytes;
	bool json;

	struct dedup_volume volume;
	char uuid[UUID_STR_LEN];
	struct dedup_lock lock;
};

static struct json_object *begin_json(const struct command *command, const char *state)
{
	struct json_object *root = json_new();

	json_add_text(root, "name", command->volume.name);
	json_add_text(root, "state", state);
	return root;
}

static void print_result(const struct command *command, const struct dedup_job *job)
{
	struct json_object *root;

	if (!command->json) {
		say("Read %s that is new since the last run.", size_text(job->read_bytes));
		dedup_print(job);
		if (interrupted())
			say("It was stopped. The next run goes on from here.");
		return;
	}
	root = begin_json(command, interrupted() ? "stopped" : "done");
	json_add_bool(root, "dry_run", job->dry_run);
	dedup_json(root, job);
	json_finish(root);
}

/* It has the lock. */
static enum status run_here(struct command *command)
{
	struct dedup_index index;
	struct dedup_job job = {
		.volume = &command->volume,
		.index = &index,
		.memory_bytes = command->memory_bytes,
		.dry_run = option_given(command->args, "dry-run"),
		.lock = &command->lock,
	};
	enum status status;

	index_open(&index, command->folder, command->uuid, &command->volume.info);
	status = dedup_run(&job);
	index_close(&index);
	if (status)
		return status;
	print_result(command, &job);
	if (job.unreadable_bytes)
		return fail(STATUS_DAMAGED, "%s: %s cannot be read; see 'lzwsetup scrub'",
			    command->volume.name, size_text(job.unreadable_bytes));
	return STATUS_OK;
}

static enum status run_in_foreground(struct command *command)
{
	defer_interrupts();
	lock_wait(&command->lock);
	if (interrupted())
		return fail(STATUS_FAILED, "%s: dedup goes on in the background; end it with --stop",
			    command->volume.name);
	if (!lock_try(&command->lock))
		return fail(STATUS_BUSY, "%s: another dedup has just begun; try again",
			    command->volume.name);
	return run_here(command);
}

static void print_running(const struct command *command, const char *log)
{
	struct dedup_progress progress = lock_get_progress(&command->lock);
	struct json_object *root;

	if (!command->json) {
		say("Dedup of %s is running (%s, %.0f%%). Its result will be in %s.",
		    command->volume.name, progress.title,
		    100 * quotient(progress.done_bytes, progress.total_bytes), log);
		return;
	}
	root = begin_json(command, "running");
	json_add_text(root, "step", progress.title);
	json_add_u64(root, "done_bytes", progress.done_bytes);
	json_add_u64(root, "total_bytes", progress.total_bytes);
	json_add_text(root, "log", log);
	json_finish(root);
}

/* In the child. It writes to @ready once it has left the terminal and can be stopped. */
static enum status detach_and_run(struct command *command, const char *log, int ready)
{
	int fd;

	defer_interrupts();
	if (!lock_try(&command->lock))
		return fail(STATUS_BUSY, "%s: another dedup has just begun", command->volume.name);
	fd = open(log, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
	if (fd < 0 || setsid() < 0 || !freopen("/dev/null", "r", stdin) ||
	    dup2(fd, STDOUT_FILENO) < 0 || dup2(fd, STDERR_FILENO) < 0 || write(ready, "", 1) != 1)
		return fail(STATUS_FAILED, "cannot run in the background with %s as the log: %m", log);
	close(fd);
	return run_here(command);
}

static enum status run_in_background(struct command *command)
{
	char *log = text_format("%s/%s.log", command->folder, command->uuid), byte;
	enum status status = STATUS_OK;
	int ready[2];
	pid_t child;

	if (lock_holder(&command->lock)) {
		print_running(command, log);
	} else if (pipe2(ready, O_CLOEXEC)) {
		status = fail(STATUS_FAILED, "cannot run in the background: %m; use --wait");
	} else {
		child = fork();
		if (child < 0)
			complain("cannot run in the background: %m; use --wait");
		if (!child)
			status = detach_and_run(command, log, ready[1]);
		close(ready[1]);
		if (child && read(ready[0], &byte, 1) != 1)
			status = STATUS_FAILED;
		else if (child)
			print_running(command, log);
		close(ready[0]);
	}
	free(log);
	return status;
}

static enum status stop(struct command *command)
{
	pid_t holder = lock_holder(&command->lock);

	if (holder < 0 || (holder && kill(holder, SIGTERM) && errno != ESRCH))
		return fail(STATUS_FAILED, "%s: cannot signal the process that runs dedup",
			    command->volume.name);
	lock_wait(&command->lock);
	if (!holder)
		complain("%s: no dedup is running", command->volume.name);
	if (command->json)
		json_finish(begin_json(command, holder ? "stopped" : "idle"));
	else if (holder)
		say("Stopped. The next run goes on from here.");
	return STATUS_OK;
}

static enum status run_on_volume(struct command *command)
{
	const struct args *args = command->args;
	bool stops = option_given(args, "stop");
	enum status status;

	uuid_unparse_lower(command->volume.info.identity.uuid, command->uuid);
	status = stops ? STATUS_OK : access_check(&command->volume);
	status = status ?: lock_open(&command->lock, command->folder, command->uuid);
	if (status)
		return status;
	if (stops)
		status = stop(command);
	else if (command->volume.store || option_given(args, "wait") || option_given(args, "dry-run"))
		status = run_in_foreground(command);
	else
		status = run_in_background(command);
	lock_close(&command->lock);
	return status;
}

static enum status run_on_open(struct command *command, const char *name)
{
	struct mapped mapped;
	enum status status;

	status = mapped_find(&mapped, name) ?: mapped_query(&mapped, false) ?:
		 access_mapped(&command->volume, &mapped);
	if (status)
		return status;
	status = run_on_volume(command);
	access_end(&command->volume);
	return status;
}

struct closed_run {
	struct command *command;
	enum status *status;
};

static int run_on_store(struct store *store, const void *arg, struct store_error *why)
{
	const struct closed_run *run = arg;

	access_store(&run->command->volume, run->command->args->operands[0], store);
	*run->status = run_on_volume(run->command);
	access_end(&run->command->volume);
	return 0;
}

static int run_dedup(const struct args *args)
{
	const char *spec = args->operands[0];
	struct command command = {
		.args = args,
		.folder = option_text(args, "state") ?: STATE_FOLDER,
		.memory_bytes = DEDUP_DEFAULT_MEMORY,
		.json = option_given(args, "json"),
	};
	enum status status;

	status = options_exclusive(args, (const char *const[]){ "wait", "stop", NULL }) ?:
		 options_exclusive(args, (const char *const[]){ "dry-run", "stop", NULL }) ?:
		 parse_size("memory", option_text(args, "memory"), &command.memory_bytes);
	if (status)
		return status;
	if (command.memory_bytes < DEDUP_MIN_MEMORY || command.memory_bytes > SIZE_MAX / 2)
		return fail(STATUS_USAGE, "--memory: give at least %s, and no more than there is",
			    size_text(DEDUP_MIN_MEMORY));
	if (!names_disk(spec))
		return run_on_open(&command, spec);
	if (option_given(args, "stop"))
		return fail(STATUS_USAGE, "--stop needs an open volume; on a DEV, press Ctrl-C");
	return device_change(spec, option_given(args, "force"), run_on_store,
			     &(struct closed_run){ &command, &status }) ?: status;
}

static const struct verb dedup_verb = {
	.name = "dedup",
	.group = GROUP_CHANGE,
	.operands = "NAME|DEV",
	.summary = "store copies once",
	.description =
		"Finds the 4 KiB pieces that are equal, anywhere on the volume, and shares them.\n"
		"An open volume stays in use, and the work goes on in the background; to see how\n"
		"far it is, give the command again. It keeps an index of 0.2% of the data, so\n"
		"that the next run reads only what has been written since.\n",
	.options = (const struct verb_option[]){
		{ "wait", NULL, "show progress, and return when it has ended" },
		{ "stop", NULL, "end the run that is under way" },
		{ "dry-run", NULL, "only say what it would save" },
		{ "memory", "SIZE", "beyond this, it sorts on disk (default 256M)" },
		{ "state", "DIR", "for the index (default " STATE_FOLDER ")" },
		{ "force", NULL, "work on a DEV though another host left it open" },
		JSON_OPTION,
		{}
	},
	.run = run_dedup,
};
REGISTER_VERB(dedup_verb)
