// SPDX-License-Identifier: GPL-2.0
/* A disk in memory. Like a real one, it fails I/O past its end. */
#include <stdlib.h>
#include <string.h>

#include "tests/unit/fsck_disk.h"

static bool read_fails(struct memory_disk *disk, const struct store_io *io)
{
	bool hit = io->offset <= disk->bad_address && disk->bad_address < io->offset + io->bytes;

	if (!disk->bad_reads || !(hit || disk->away))
		return false;
	if (disk->heals_at_ms && disk->paused_ms >= disk->heals_at_ms)
		return false;
	if (disk->good_reads) {
		disk->good_reads--;
		return false;
	}
	disk->bad_reads--;
	disk->away = disk->bad_is_outage;
	return true;
}

static int transfer(struct memory_disk *disk, const struct store_io *io)
{
	if (io->offset > disk->bytes || io->bytes > disk->bytes - io->offset ||
	    (disk->cut_at && disk->writes >= disk->cut_at))
		return -EIO;

	switch (io->op) {
	case STORE_READ:
		disk->reads++;
		memcpy(io->data, disk->data + io->offset, io->bytes);
		if (!read_fails(disk, io))
			return 0;
		if (!disk->bad_is_silent)
			return -EIO;
		((u8 *)io->data)[disk->bad_address - io->offset] ^= 1;
		return 0;
	case STORE_WRITE:
		if (++disk->writes == disk->cut_at) {
			/* Without its first sector, a page is neither the old one nor the new. */
			memset(disk->data + io->offset + STORE_SECTOR_BYTES, 0x5a,
			       io->bytes - STORE_SECTOR_BYTES);
			return -EIO;
		}
		memcpy(disk->data + io->offset, io->data, io->bytes);
		return 0;
	case STORE_FLUSH:
		if (disk->durable)
			memcpy(disk->durable, disk->data, disk->bytes);
		return 0;
	default:
		memset(disk->data + io->offset, 0, io->bytes);
		return 0;
	}
}

static void submit(struct store_host *host, struct store_io *io)
{
	struct memory_disk *disk = container_of(host, struct memory_disk, host);
	int r;

	pthread_mutex_lock(&disk->lock);
	r = transfer(disk, io);
	pthread_mutex_unlock(&disk->lock);
	io->end(io, r);
}

static u64 disk_bytes(struct store_host *host)
{
	return container_of(host, struct memory_disk, host)->bytes;
}

void memory_disk_init(struct memory_disk *disk, u64 room)
{
	*disk = (struct memory_disk){
		.host = {
			.submit = submit,
			.disk_bytes = disk_bytes,
			.sector_bytes = STORE_SECTOR_BYTES,
		},
		.data = calloc(1, room),
		.room = room,
		.bytes = room,
	};
	assert(disk->data);
	pthread_mutex_init(&disk->lock, NULL);
}

void memory_disk_heal(struct memory_disk *disk)
{
	disk->reads = 0;
	disk->writes = 0;
	disk->cut_at = 0;
	disk->durable = NULL;
	disk->bad_reads = 0;
	disk->good_reads = 0;
	disk->heals_at_ms = 0;
	disk->paused_ms = 0;
	disk->bad_is_silent = false;
	disk->bad_is_outage = false;
	disk->away = false;
}
