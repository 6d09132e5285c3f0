// SPDX-License-Identifier: GPL-2.0
/*
 * The two ends of the disk. At any moment one of them holds a durable
 * checkpoint all of whose pages and segments are still as it left them, and if
 * both are valid, so does the newer.
 */
#include <linux/string.h>

#include "driver/store/format/volume.h"

#define READ_TRIES	32

/* One attempt to read the ends of the disk. */
struct reading {
	struct store_host *host;
	void *page;
	u64 digest;		/* of all that it has read */
	bool failed;		/* some page could not be read */
};

static int read_page(struct reading *reading, u64 address)
{
	int r = host_io(reading->host, STORE_READ, address, DISK_PAGE_BYTES, reading->page);

	if (r)
		reading->failed = true;
	else
		reading->digest = xxh64(reading->page, DISK_PAGE_BYTES, reading->digest);
	return r;
}

static int read_super(struct reading *reading, struct volume *vol, bool writable,
		      struct store_error *why)
{
	struct store_host *host = reading->host;
	void *page = reading->page;
	int r;

	if (host->disk_bytes(host) < DISK_PAGE_BYTES)
		return store_refuse(why, -ENODATA, "not a dm-lzw volume: the disk is too small");
	r = read_page(reading, 0);
	if (r)
		return store_refuse(why, -EIO,
				    "cannot read the superblock (error %d); check the disk", r);

	/* The copy is never used unasked: something else may own the disk by now. */
	r = super_decode(vol, page, 0, writable, why);
	if (r == -ENODATA && !super_find_copy(host, vol, page))
		return store_refuse(why, -EUCLEAN,
				    "the superblock is missing, but its copy is there; run lzwsetup repair");
	return r;
}

static int read_checkpoint(struct reading *reading, struct volume *vol, u64 super_address,
			   struct store_error *why)
{
	u64 address = super_address + DISK_CHECKPOINT_OFFSET;

	if (address + DISK_PAGE_BYTES > reading->host->disk_bytes(reading->host))
		return -EUCLEAN;
	return read_page(reading, address) ? -EIO : checkpoint_decode(vol, reading->page, why);
}

static int refuse_shrunk(struct store_host *host, u64 needed, struct store_error *why)
{
	return store_refuse(why, -ENXIO,
			    "the disk has shrunk: it has %llu bytes and the volume spans %llu; restore its size",
			    host->disk_bytes(host), needed);
}

static int read_ends(struct reading *reading, struct volume *vol, bool writable,
		     struct store_error *why)
{
	struct store_host *host = reading->host;
	u64 head_generation = 0;
	u32 segments;
	int r;

	r = read_super(reading, vol, writable, why);
	if (r)
		return r;
	segments = vol->segments;

	r = read_checkpoint(reading, vol, 0, why);
	if (r == -EPROTONOSUPPORT)
		return r;
	if (!r)
		head_generation = vol->generation;

	r = read_checkpoint(reading, vol, tail_address(&vol->geo, segments), why);
	if (r == -EPROTONOSUPPORT)
		return r;
	if (head_generation && (r || vol->generation < head_generation))
		r = read_checkpoint(reading, vol, 0, why);
	if (r && tail_address(&vol->geo, segments) > host->disk_bytes(host))
		return refuse_shrunk(host, segment_address(&vol->geo, segments) + DISK_END_BYTES,
				     why);
	/* The copy that could not be read may be whole. */
	if (r && reading->failed)
		return store_refuse(why, -EIO, "cannot read a checkpoint; check the disk");
	if (r)
		return r;

	if (vol->disk_bytes > host->disk_bytes(host))
		return refuse_shrunk(host, vol->disk_bytes, why);
	if (vol->segments != segments)
		return store_refuse(why, -EUCLEAN,
				    "the superblock and the checkpoint disagree on the size; run lzwsetup repair");
	return 0;
}

int volume_read(struct store_host *host, struct volume *vol, bool writable, void *page,
		struct store_error *why)
{
	unsigned int tries = READ_TRIES;
	u64 last_digest = 0;

	/* A running volume may be rewriting each copy as it is read. Damage stays as it is. */
	for (;;) {
		struct reading reading = { .host = host, .page = page };
		int r = read_ends(&reading, vol, writable, why);

		if (r != -EUCLEAN || reading.digest == last_digest || !--tries)
			return r;
		last_digest = reading.digest;
	}
}

static int write_durably(struct store_host *host, u64 address, void *page)
{
	return host_io(host, STORE_WRITE, address, DISK_PAGE_BYTES, page) ?: host_flush(host);
}

/* Whether the end at @address has the checkpoint @vol. */
static bool has_checkpoint(struct store_host *host, const struct volume *vol, u64 address,
			   void *page)
{
	const struct disk_checkpoint *cp = page;

	return !host_io(host, STORE_READ, address + DISK_CHECKPOINT_OFFSET, DISK_PAGE_BYTES,
			page) &&
	       checkpoint_intact(&vol->geo, page) &&
	       le64_to_cpu(cp->generation) == vol->generation;
}

int volume_mirror(struct store_host *host, const struct volume *vol, void *pages)
{
	u64 tail = tail_address(&vol->geo, vol->segments);
	void *head_page = pages, *tail_page = (u8 *)pages + DISK_PAGE_BYTES;
	bool in_head, in_tail;
	int r;

	/* Ordering: what was read may be only in the disk's cache; it is durable before use. */
	r = host_flush(host);
	if (r)
		return r;

	in_head = has_checkpoint(host, vol, 0, head_page);
	in_tail = has_checkpoint(host, vol, tail, tail_page);
	if (in_head && in_tail)
		return 0;
	if (in_head)
		return write_durably(host, tail + DISK_CHECKPOINT_OFFSET, head_page);
	return in_tail ? write_durably(host, DISK_CHECKPOINT_OFFSET, tail_page) : -EIO;
}

int volume_write(struct store_host *host, const struct volume *vol, bool with_super, void *page)
{
	u64 tail = tail_address(&vol->geo, vol->segments);
	int r;

	/* Ordering: all that the checkpoint names is durable before it is written. */
	r = host_flush(host);
	if (!r && with_super)
		r = super_write(host, vol, tail, page);
	if (r)
		return r;

	/* Ordering: one copy is durable before the other is touched, so one is always whole. */
	checkpoint_encode(vol, page);
	r = write_durably(host, tail + DISK_CHECKPOINT_OFFSET, page);
	if (r)
		return r;

	if (with_super) {
		/* Ordering: the superblock names the new tail before the head's copy is at risk. */
		r = super_write(host, vol, 0, page) ?: host_flush(host);
		if (r)
			return r;
		checkpoint_encode(vol, page);
	}

	/* Ordering: both copies are durable before anything that they release is reused. */
	return write_durably(host, DISK_CHECKPOINT_OFFSET, page);
}

int volume_wipe_tail(struct store_host *host, const struct volume *vol, void *buffer,
		     u32 buffer_bytes)
{
	u64 tail = tail_address(&vol->geo, vol->segments);

	return host_wipe(host, tail - DISK_TAIL_OFFSET, tail, buffer, buffer_bytes) ?:
	       host_wipe(host, tail + 2 * DISK_PAGE_BYTES, vol->disk_bytes, buffer, buffer_bytes);
}
