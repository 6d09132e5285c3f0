/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_DELAY_H
#define SHIM_LINUX_DELAY_H

void msleep(unsigned int milliseconds);

#define fsleep(microseconds)	msleep(((microseconds) + 999) / 1000)

#endif
