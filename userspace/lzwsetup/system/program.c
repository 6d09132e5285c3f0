// SPDX-License-Identifier: GPL-2.0
/* Other programs. No shell is involved, so their arguments stay text. */
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "userspace/lzwsetup/system/system.h"

#define MAX_SHOWN_LINES	8

void program_extend_path(void)
{
	static bool done;
	char *path;

	if (done)
		return;
	path = text_format("%s:/usr/sbin:/sbin", getenv("PATH") ?: "/usr/bin:/bin");
	setenv("PATH", path, true);
	free(path);
	done = true;
}

/* Returns a negative errno, or the exit code as a shell gives it. */
static int spawn_and_wait(const char *const words[], int output, int errors)
{
	posix_spawn_file_actions_t actions;
	int status, err;
	pid_t pid;

	program_extend_path();
	/* Whoever started the tool may have ignored it, which would lose the exit code. */
	signal(SIGCHLD, SIG_DFL);
	posix_spawn_file_actions_init(&actions);
	err = posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) ?:
	      posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ?:
	      posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO) ?:
	      posix_spawnp(&pid, words[0], &actions, NULL, (char *const *)words, environ);
	posix_spawn_file_actions_destroy(&actions);
	if (err)
		return -err;
	if (TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0)
		return -errno;
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static FILE *memory_file(void)
{
	return need(fdopen(memfd_create("output", MFD_CLOEXEC), "r"));
}

static void show_lines(FILE *file)
{
	unsigned int shown = 0;
	char *line = NULL;
	size_t room = 0;

	while (shown < MAX_SHOWN_LINES && getline(&line, &room, file) > 0) {
		line[strcspn(line, "\n")] = '\0';
		if (*line)
			complain("%s", line);
		shown += !!*line;
	}
	free(line);
}

int program_run(const char *const words[], u64 good_codes, FILE **output)
{
	FILE *out = memory_file(), *errors = memory_file();
	int code = spawn_and_wait(words, fileno(output ? out : errors), fileno(errors));
	bool good = code >= 0 && code < 64 && (good_codes | 1) >> code & 1;

	rewind(out);
	rewind(errors);
	if (code < 0)
		complain("cannot run %s: %s%s", words[0], strerror(-code),
			 code == -ENOENT ? "; install it" : "");
	else if (!good)
		show_lines(errors);
	fclose(errors);
	if (good && output)
		*output = out;
	else
		fclose(out);
	return good ? 0 : code;
}
