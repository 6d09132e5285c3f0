// SPDX-License-Identifier: GPL-2.0
/*
 * Runs a verb. Output that could not be written is never a success.
 *
 * Each folder calls only those that are listed below it:
 *
 *   verbs/	a file for each verb, or for a pair that belongs together
 *   lzwtab/	reads /etc/lzwtab, and turns it into systemd units
 *   report/	a volume's figures as text, JSON and metrics
 *   grow/	resizes a volume, its disk and its filesystem
 *   dedup/	finds the copies on a volume, and has them shared
 *   image/	images of disks: reading, writing, and how large their content is
 *   device/	the DEV operand: finds, opens and formats a disk or an image file
 *   mapper/	the NAME operand: an open volume, through device-mapper
 *   system/	sysfs, modules, the kernel's log and child processes
 *   cli/	the command line, messages and output
 */
#include <fcntl.h>
#include <locale.h>
#include <signal.h>
#include <unistd.h>

#include "userspace/lzwsetup/cli/cli.h"

#define LZWSETUP_VERSION	"1.1.0"

/* A disk that got the number of a closed stdout or stderr would have messages written to it. */
static bool fill_standard_files(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/", O_RDONLY) != fd)
			return false;
	return true;
}

int main(int argc, char *argv[])
{
	int status;

	if (!fill_standard_files())
		return STATUS_FAILED;
	/* Characters only: numbers must read and print alike everywhere. */
	setlocale(LC_CTYPE, "");
	/* A limit on file sizes is then an error like a full disk, and is cleaned up after. */
	signal(SIGXFSZ, SIG_IGN);

	status = verb_dispatch(LZWSETUP_VERSION, argc - 1, argv + 1);

	if (fflush(stdout) || ferror(stdout)) {
		complain("cannot write the output: %m");
		status = status ?: STATUS_FAILED;
	}
	if (interrupted()) {
		signal(interrupted(), SIG_DFL);
		raise(interrupted());
	}
	return status;
}
