// SPDX-License-Identifier: GPL-2.0
/* Work that must not stop halfway, in a child process. */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "userspace/lzwsetup/system/system.h"

/* Returns the child's id, or a negative errno. Its exit code is the errno of @work. */
static pid_t start(int (*work)(void *context), void *context)
{
	sigset_t all, old;
	pid_t child;

	/* Whoever started the tool may have ignored it, which would lose the exit code. */
	signal(SIGCHLD, SIG_DFL);
	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &old);
	child = fork();
	if (!child) {
		/* Even a SIGKILL for the tool's process group now passes it by. */
		setsid();
		_exit(-work(context));
	}
	if (child < 0)
		child = -errno;
	sigprocmask(SIG_SETMASK, &old, NULL);
	return child;
}

int errand_run(int (*work)(void *context), void *context)
{
	pid_t child = start(work, context);
	int status;

	if (child < 0)
		return child;
	if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
		return -errno;
	return WIFEXITED(status) ? -WEXITSTATUS(status) : -EINTR;
}
