/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SCHED_MM_H
#define SHIM_LINUX_SCHED_MM_H

#define memalloc_noio_save()		0U
#define memalloc_noio_restore(flags)	((void)(flags))

#endif
