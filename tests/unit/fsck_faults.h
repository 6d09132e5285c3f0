/* SPDX-License-Identifier: GPL-2.0 */
/* The calls that the linker's --wrap sends to fsck_faults.c. */
#ifndef TESTS_FSCK_FAULTS_H
#define TESTS_FSCK_FAULTS_H

#include <unistd.h>

ssize_t __real_pread64(int fd, void *data, size_t bytes, off_t offset);
ssize_t __wrap_pread64(int fd, void *data, size_t bytes, off_t offset);
ssize_t __real_pwrite64(int fd, const void *data, size_t bytes, off_t offset);
ssize_t __wrap_pwrite64(int fd, const void *data, size_t bytes, off_t offset);
int __wrap_usleep(useconds_t microseconds);

#endif
