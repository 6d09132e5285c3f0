// SPDX-License-Identifier: GPL-2.0
/* One run at a time for each volume. The lock's file says how far that run has got. */
#include <fcntl.h>
#include <unistd.h>

#include "userspace/lzwsetup/dedup/dedup.h"

#define POLL_MICROSECONDS	100000

enum status lock_open(struct dedup_lock *lock, const char *folder, const char *name)
{
	char *path = text_format("%s/%s.lock", folder, name);

	if (mkdir(folder, 0700) && errno != EEXIST)
		lock->fd = -1;
	else
		lock->fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
	free(path);
	if (lock->fd < 0)
		return fail(STATUS_FAILED, "cannot keep the index in %s: %m; name another folder with --state",
			    folder);
	return STATUS_OK;
}

void lock_close(struct dedup_lock *lock)
{
	close(lock->fd);
}

bool lock_try(struct dedup_lock *lock)
{
	return !fcntl(lock->fd, F_SETLK, &(struct flock){ .l_type = F_WRLCK }) && !ftruncate(lock->fd, 0);
}

pid_t lock_holder(const struct dedup_lock *lock)
{
	struct flock range = { .l_type = F_WRLCK };

	if (fcntl(lock->fd, F_GETLK, &range) || range.l_type == F_UNLCK)
		return 0;
	return range.l_pid > 0 ? range.l_pid : -1;
}

void lock_post_progress(const struct dedup_lock *lock, const struct dedup_progress *progress)
{
	ssize_t ignored __maybe_unused = pwrite(lock->fd, progress, sizeof(*progress), 0);
}

struct dedup_progress lock_get_progress(const struct dedup_lock *lock)
{
	struct dedup_progress progress;

	if (pread(lock->fd, &progress, sizeof(progress), 0) != sizeof(progress))
		return (struct dedup_progress){ .title = "Starting" };
	progress.title[sizeof(progress.title) - 1] = '\0';
	return progress;
}

void lock_wait(const struct dedup_lock *lock)
{
	progress_start("Waiting for the run under way");
	while (lock_holder(lock) && !interrupted()) {
		struct dedup_progress progress = lock_get_progress(lock);

		progress_update(progress.done_bytes, progress.total_bytes);
		usleep(POLL_MICROSECONDS);
	}
	progress_end();
}
