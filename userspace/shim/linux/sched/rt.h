/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SCHED_RT_H
#define SHIM_LINUX_SCHED_RT_H

#define rt_task(task)	false

#endif
