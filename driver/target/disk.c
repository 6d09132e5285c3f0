// SPDX-License-Identifier: GPL-2.0
/*
 * The store's I/O, as bios to the disk below.
 *
 * It goes on with no free memory: bios come from pools, and nobody waits for a
 * pool while holding an unsubmitted bio of that same pool.
 */
#include <linux/highmem.h>
#include <linux/ioprio.h>
#include <linux/mm.h>
#include <linux/vmalloc.h>

#include "driver/target/target.h"

#define RESERVED_BIOS	8

/* One request to the disk. The pool of bios allocates it. */
struct disk_request {
	struct lzw_watched watched;
	struct bio bio;		/* must be last */
};

static struct lzw_watched *watched(struct bio *bio)
{
	return &container_of(bio, struct disk_request, bio)->watched;
}

static blk_opf_t bio_flags(const struct store_io *io)
{
	switch (io->op) {
	case STORE_READ:
		return REQ_OP_READ;
	case STORE_WRITE:
		/* Someone may be waiting for it, so writeback throttling must not hold it back. */
		return REQ_OP_WRITE | REQ_SYNC | REQ_IDLE | (io->fua ? REQ_FUA : 0);
	case STORE_FLUSH:
		return REQ_OP_WRITE | REQ_SYNC | REQ_PREFLUSH;
	default:
		return REQ_OP_DISCARD;
	}
}

static void end_bio(struct bio *bio)
{
	struct store_io *io = bio->bi_private;
	blk_status_t status = bio->bi_status;

	lzw_unwatch_request(watched(bio));
	bio_put(bio);
	if (io->op == STORE_READ && is_vmalloc_addr(io->data))
		invalidate_kernel_vmap_range(io->data, io->bytes);
	/* The table below may have been reloaded with one that takes no discards. */
	if (io->op == STORE_DISCARD && status == BLK_STS_NOTSUPP)
		status = BLK_STS_OK;
	io->end(io, blk_status_to_errno(status));
}

/*
 * A read that serves one bio from above is charged to that bio's cgroup, at its
 * priority. The log is shared, so that one writer's limit would hold back all others.
 */
static struct bio *new_bio(struct lzw_volume *v, struct bio_set *pool, const struct store_io *io,
			   unsigned int vectors)
{
	struct bio *bio = bio_alloc_bioset(v->dev->bdev, vectors, bio_flags(io), GFP_NOIO, pool);
	struct bio *above = io->request ? lzw_request_bio(io->request) : NULL;

	if (above) {
		bio_clone_blkg_association(bio, above);
		bio->bi_ioprio = above->bi_ioprio;
	} else if (io->background) {
		/* Not the idle class: a checkpoint, and so a write, may have to wait behind it. */
		bio->bi_ioprio = IOPRIO_PRIO_VALUE(IOPRIO_CLASS_BE, IOPRIO_NR_LEVELS - 1);
	}
	return bio;
}

/* Makes a bio for as much of @io, from byte *@done on, as one can hold, and advances *@done. */
static struct bio *data_bio(struct lzw_volume *v, struct bio_set *pool, const struct store_io *io,
			    u32 *done)
{
	void *data = io->data + *done;
	void *end = io->data + io->bytes;
	unsigned int pages = bio_max_segs(DIV_ROUND_UP(offset_in_page(data) + (end - data),
						       PAGE_SIZE));
	bool vmalloced = is_vmalloc_addr(data);
	struct bio *bio = new_bio(v, pool, io, vmalloced ? pages : 1);

	bio->bi_iter.bi_sector = (io->offset + *done) >> SECTOR_SHIFT;
	if (!vmalloced) {
		__bio_add_page(bio, virt_to_page(data), end - data, offset_in_page(data));
		data = end;
	}
	while (vmalloced && pages--) {
		unsigned int bytes = min_t(size_t, end - data, PAGE_SIZE - offset_in_page(data));

		__bio_add_page(bio, vmalloc_to_page(data), bytes, offset_in_page(data));
		data += bytes;
	}
	*done = data - io->data;
	return bio;
}

/* Returns the bio that ends last, not yet submitted. */
static struct bio *transfer_bio(struct lzw_volume *v, const struct store_io *io)
{
	struct bio *bio;
	u32 done = 0;

	if (is_vmalloc_addr(io->data))
		flush_kernel_vmap_range(io->data, io->bytes);

	bio = data_bio(v, &v->bios, io, &done);
	lzw_watch_request(&v->watch, watched(bio));
	/* A read of more than 1 MiB may have too many pages for one bio. */
	while (unlikely(done < io->bytes)) {
		struct bio *spill = data_bio(v, &v->spill_bios, io, &done);

		bio_chain(spill, bio);
		submit_bio(spill);
	}
	return bio;
}

static void submit_io(struct store_host *host, struct store_io *io)
{
	struct lzw_volume *v = lzw_volume_of(host);
	struct bio *bio;

	if (io->op == STORE_READ || io->op == STORE_WRITE) {
		bio = transfer_bio(v, io);
	} else {
		bio = new_bio(v, &v->bios, io, 0);
		lzw_watch_request(&v->watch, watched(bio));
	}

	if (io->op == STORE_DISCARD) {
		bio->bi_iter.bi_sector = io->offset >> SECTOR_SHIFT;
		bio->bi_iter.bi_size = io->bytes;
	}
	bio->bi_private = io;
	bio->bi_end_io = end_bio;
	submit_bio(bio);
}

static u64 disk_bytes(struct store_host *host)
{
	return bdev_nr_bytes(lzw_volume_of(host)->dev->bdev);
}

int lzw_disk_init(struct lzw_volume *v)
{
	struct block_device *bdev = v->dev->bdev;
	struct store_host *host = &v->host;
	int r;

	if (bdev_is_zoned(bdev)) {
		v->ti->error = "Zoned disks are not supported; put dm-zoned between the disk and the volume";
		return -EINVAL;
	}

	host->submit = submit_io;
	host->disk_bytes = disk_bytes;
	host->sector_bytes = max(bdev_logical_block_size(bdev), bdev_dma_alignment(bdev) + 1);
	/* Without a cache, FUA costs nothing and saves the wait for a flush. */
	host->has_fua = bdev_fua(bdev) || !bdev_write_cache(bdev);
	host->can_discard = bdev_max_discard_sectors(bdev) && !v->options.no_discard_passdown;
	if (host->sector_bytes > SZ_4K) {
		v->ti->error = "Disks with sectors of more than 4096 bytes are not supported";
		return -EINVAL;
	}

	r = lzw_watch_init(&v->watch);
	if (r) {
		v->ti->error = "Cannot allocate the lists of requests";
		return r;
	}

	r = bioset_init(&v->bios, RESERVED_BIOS, offsetof(struct disk_request, bio),
			BIOSET_NEED_BVECS);
	if (!r)
		r = bioset_init(&v->spill_bios, BIO_POOL_SIZE, 0, BIOSET_NEED_BVECS);
	if (r) {
		v->ti->error = "Cannot allocate bios";
		lzw_disk_exit(v);
	}
	return r;
}

void lzw_disk_exit(struct lzw_volume *v)
{
	bioset_exit(&v->spill_bios);
	bioset_exit(&v->bios);
	lzw_watch_exit(&v->watch);
}
