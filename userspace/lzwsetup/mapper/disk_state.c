// SPDX-License-Identifier: GPL-2.0
/* How the disk below an open volume is doing. */
#include "userspace/lzwsetup/mapper/mapper.h"

const char *const disk_state_names[] = {
	[DISK_STATE_OK]		= "ok",
	[DISK_STATE_SLOW]	= "slow",
	[DISK_STATE_HUNG]	= "hung",
	[DISK_STATE_NO_SPACE]	= "no-space",
	[DISK_STATE_FAILING]	= "failing",
	NULL
};

enum disk_state disk_state(const struct mapped *volume)
{
	const struct store_info *info = &volume->info;

	if (volume->backlog.hung)
		return DISK_STATE_HUNG;
	if (info->disk_errno == ENOSPC)
		return DISK_STATE_NO_SPACE;
	if (info->disk_errno || (info->stalled_blocks && info->mode == STORE_READ_WRITE))
		return DISK_STATE_FAILING;
	return volume->backlog.oldest_ms / 1000 >= DISK_SLOW_SECONDS ? DISK_STATE_SLOW :
								       DISK_STATE_OK;
}

char *disk_state_text(const struct mapped *volume)
{
	u64 seconds = volume->backlog.oldest_ms / 1000;
	const char *disk = volume->disk_path;

	switch (disk_state(volume)) {
	case DISK_STATE_OK:
		return text_format("%s works", disk);
	case DISK_STATE_SLOW:
		return text_format("a request to %s has waited %llu s", disk, seconds);
	case DISK_STATE_HUNG:
		return text_format("%s has not answered for %llu s; check it and its connection",
				   disk, seconds);
	case DISK_STATE_NO_SPACE:
		return text_format("%s has run out of space; grow the pool or the filesystem below it",
				   disk);
	default:
		break;
	}
	if (volume->info.disk_errno)
		return text_format("%s keeps failing; check it, and see dmesg", disk);
	return text_format("%s does not let %llu written blocks be stored; see dmesg for which, and overwrite or discard them",
			   disk, volume->info.stalled_blocks);
}

enum status disk_state_check(const struct mapped *volume, const char *advice)
{
	char *text;

	if (disk_state(volume) < DISK_STATE_HUNG)
		return STATUS_OK;
	text = disk_state_text(volume);
	complain("%s: %s%s", volume->name, text, advice);
	free(text);
	return STATUS_FAILED;
}
