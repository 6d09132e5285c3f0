// SPDX-License-Identifier: GPL-2.0
/* What a long job needs: a progress bar that only a terminal sees, and a clean way out. */
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "userspace/lzwsetup/cli/cli.h"

#define REDRAW_SECONDS	0.2
#define BAR_COLUMNS	20

static struct {
	const char *title;	/* NULL if there is no bar to draw */
	double started;
	double drawn;
	u64 first_bytes;	/* done before the first update, and so no part of the speed */
	atomic_bool visible;	/* the store's threads print messages too */
} bar;

static atomic_int pending_signal;

static double now_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

void progress_start(const char *title)
{
	bar.title = isatty(STDERR_FILENO) ? title : NULL;
	bar.started = 0;
}

static void draw(u64 done_bytes, u64 total_bytes, double speed)
{
	static const char full[BAR_COLUMNS + 1] = "####################";
	double share = min(quotient(done_bytes, total_bytes), 1.0);
	struct winsize window;
	char line[160];
	int len;

	len = scnprintf(line, sizeof(line), "%s ", bar.title);
	if (total_bytes)
		len += scnprintf(line + len, sizeof(line) - len, "[%-*.*s] %3d%%  ", BAR_COLUMNS,
				 (int)(share * BAR_COLUMNS), full, (int)(share * 100));
	len += scnprintf(line + len, sizeof(line) - len, "%s", size_text(done_bytes));
	if (speed >= 1)
		len += scnprintf(line + len, sizeof(line) - len, "  %s/s", size_text(speed));
	if (speed >= 1 && done_bytes < total_bytes) {
		u64 left = (total_bytes - done_bytes) / speed + 1;

		len += scnprintf(line + len, sizeof(line) - len, "  %llu:%02llu left",
				 left / 60, left % 60);
	}

	/* A line that wrapped could not be drawn over. */
	if (!ioctl(STDERR_FILENO, TIOCGWINSZ, &window) && window.ws_col)
		len = min(len, window.ws_col - 1);
	fflush(stdout);
	fprintf(stderr, "\r%.*s\033[K", len, line);
	bar.visible = true;
}

void progress_update(u64 done_bytes, u64 total_bytes)
{
	double now, speed = 0;

	if (!bar.title)
		return;

	now = now_seconds();
	if (!bar.started || done_bytes < bar.first_bytes) {
		bar.started = now;
		bar.first_bytes = done_bytes;
	} else if (now - bar.drawn < REDRAW_SECONDS) {
		return;
	}
	if (now > bar.started)
		speed = (done_bytes - bar.first_bytes) / (now - bar.started);
	bar.drawn = now;
	draw(done_bytes, total_bytes, speed);
}

void progress_hide(void)
{
	if (atomic_exchange(&bar.visible, false))
		fputs("\r\033[K", stderr);
}

void progress_end(void)
{
	progress_hide();
	bar.title = NULL;
}

static void note_signal(int number)
{
	pending_signal = number;
}

void defer_interrupts(void)
{
	static const int numbers[] = { SIGINT, SIGTERM, SIGHUP };
	/* No SA_RESTART: a wait for a pipe must end. A second signal is not deferred. */
	const struct sigaction action = { .sa_handler = note_signal, .sa_flags = SA_RESETHAND };
	struct sigaction old;

	for (unsigned int i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(numbers[i], &action, NULL);
}

int interrupted(void)
{
	return pending_signal;
}

void forget_interrupt(void)
{
	pending_signal = 0;
}

void poll_until_interrupted(struct pollfd *file, int milliseconds)
{
	const struct timespec limit = { milliseconds / 1000, milliseconds % 1000 * 1000000L };
	sigset_t all, old;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &old);
	if (!interrupted())
		ppoll(file, 1, milliseconds < 0 ? NULL : &limit, &old);
	sigprocmask(SIG_SETMASK, &old, NULL);
}
