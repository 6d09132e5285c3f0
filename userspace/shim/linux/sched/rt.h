/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SCHED_RT_H
#define SHIM_LINUX_SCHED_RT_H

#include <linux/types.h>

#define current	NULL

static inline bool rt_task(const void *task)
{
	return false;
}

#endif
