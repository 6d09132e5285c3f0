// SPDX-License-Identifier: GPL-2.0
/*
 * A read that fails proves no damage. While the disk gives nothing at all, the
 * owner waits for it. Otherwise it tries for as long as patience lasts, which is
 * shared by a run of failures, so that a bad stretch of the disk costs it once.
 */
#include "driver/store/upkeep/upkeep.h"

bool reread_wait(struct upkeep *u, unsigned int *waited_ticks)
{
	struct store_io first_page = io_read(0, DISK_PAGE_BYTES, u->ends);

	if (runtime_writable(u->rt) && disk_io(u->rt, first_page))
		return !disk_persist(u->rt, first_page);
	return patience_wait(waited_ticks);
}
