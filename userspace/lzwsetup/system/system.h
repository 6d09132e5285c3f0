/* SPDX-License-Identifier: GPL-2.0 */
/* The running system: its block devices, modules and processes. No disk is opened here. */
#ifndef LZWSETUP_SYSTEM_H
#define LZWSETUP_SYSTEM_H

#include <sys/stat.h>

#include "userspace/lzwsetup/cli/cli.h"

/* A missing file here is a mistyped disk. Were it created, it would lie in memory. */
static inline bool is_device_path(const char *path)
{
	return !strncmp(path, "/dev/", 5) && strncmp(path, "/dev/shm/", 9);
}

/* sysfs.c: how block devices are stacked. These need no privilege, and print nothing. */

/* Reads /sys/dev/block/MAJOR:MINOR/@attribute, without its newline. */
bool sysfs_read(dev_t number, const char *attribute, char *text, size_t bytes);
/* Calls @visit for each block device, until it returns true. Returns that device, or 0. */
dev_t sysfs_find(bool (*visit)(dev_t number, void *context), void *context);
/* Whether @upper is stacked directly on @lower. */
bool sysfs_holds(dev_t upper, dev_t lower);
/* The block device that @file is, or the loop device that it backs, or 0. */
dev_t sysfs_block_device(const struct stat *file);
/* The name of a device-mapper device that lies directly on @file. */
bool sysfs_holder_name(const struct stat *file, char *name, size_t bytes);
/* The device's node under /dev, or else "MAJOR:MINOR". */
void sysfs_node(dev_t number, char path[PATH_MAX]);

/*
 * errand.c: work in a process of its own, which no signal to the tool cuts short,
 * and which the tool need not wait for. @work prints nothing, changes nothing in
 * the tool's memory, and returns 0 or a negative errno.
 */

/* Waits for @work, and returns its result. */
int __must_check errand_run(int (*work)(void *context), void *context);

/* program.c */

/* cron, and su without a dash, leave sbin out of the path. */
void program_extend_path(void);
/*
 * Runs a program to its end. Returns 0 if its exit code is 0, or has its bit in @good_codes;
 * *@output, if that is not NULL, is then a file to fclose(). Otherwise it repeats what the
 * program said, and returns the exit code, or a negative errno if it could not be run.
 */
int __must_check program_run(const char *const words[], u64 good_codes, FILE **output);

#define WORDS(...)	((const char *const[]){ __VA_ARGS__, NULL })

/* module.c */

/* Returns false if the module is neither there nor loadable. modprobe says why. */
bool module_load(const char *name);
/* Marks the end of the kernel's log. Returns a file for kernel_log_finish(), or -1. */
int kernel_log_mark(void);
/* Closes @log. With @show, first repeats what device-mapper has logged since the mark. */
void kernel_log_finish(int log, bool show);

#endif
