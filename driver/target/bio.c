// SPDX-License-Identifier: GPL-2.0
/*
 * Bios from above. Each becomes one request to the store, in memory that comes
 * with the bio, so nothing here allocates.
 *
 * The only bios that the target keeps are writes that wait for space. While any
 * waits, retry_work is pending; so each ends without help, at the latest when
 * its timeout passes or a suspend begins.
 */
#include <linux/highmem.h>

#include "driver/target/target.h"

/* Room for one more write can appear without a change of state, and so without an event. */
#define RETRY_PERIOD		HZ

#define MAX_READ_SECTORS	(STORE_LARGE_READ_BYTES >> SECTOR_SHIFT)
#define MAX_STRIPES		(MAX_READ_SECTORS / LZW_SPLIT_SECTORS + 2)

/* How far the copying has got within one aligned STORE_SPLIT_BYTES of a bio. */
struct copy_cursor {
	struct bvec_iter iter;
	u32 offset;
};

struct lzw_bio {
	struct store_request request;
	struct lzw_volume *volume;
	struct bio *bio;
	u32 stripe_offset;		/* of its first byte */
	struct copy_cursor cursors[MAX_STRIPES];
	bool has_waited;
	unsigned long deadline;		/* if it has */
	struct list_head link;		/* in the volume's waiting list */
};

static void copy_data(struct store_request *request, size_t offset, void *buffer, u32 bytes)
{
	struct lzw_bio *io = container_of(request, struct lzw_bio, request);
	struct copy_cursor *cursor = &io->cursors[(io->stripe_offset + offset) / STORE_SPLIT_BYTES];

	bio_advance_iter(io->bio, &cursor->iter, offset - cursor->offset);
	cursor->offset = offset + bytes;
	while (bytes) {
		struct bio_vec part = bio_iter_iovec(io->bio, cursor->iter);

		part.bv_len = min(part.bv_len, bytes);
		if (request->op == STORE_WRITE)
			memcpy_from_bvec(buffer, &part);
		else
			memcpy_to_bvec(&part, buffer);
		bio_advance_iter_single(io->bio, &cursor->iter, part.bv_len);
		buffer += part.bv_len;
		bytes -= part.bv_len;
	}
}

struct bio *lzw_request_bio(struct store_request *request)
{
	return request->copy == copy_data ? container_of(request, struct lzw_bio, request)->bio : NULL;
}

static void submit_request(struct lzw_bio *io)
{
	struct bio *bio = io->bio;
	u32 end = bio_has_data(bio) ? io->stripe_offset + bio->bi_iter.bi_size : 0, i;

	for (i = 0; i * STORE_SPLIT_BYTES < end; i++)
		io->cursors[i] = (struct copy_cursor){ .iter = bio->bi_iter };
	store_submit(io->volume->store, &io->request);
}

void lzw_retry_waiting(struct lzw_volume *v)
{
	if (v->options.no_space_timeout)
		mod_delayed_work(v->retry_queue, &v->retry_work, 0);
}

static void retry_work(struct work_struct *work)
{
	struct lzw_volume *v = container_of(to_delayed_work(work), struct lzw_volume, retry_work);
	struct lzw_bio *io, *next;
	struct store_info info;
	LIST_HEAD(retries);

	store_query(v->store, &info);

	spin_lock_irq(&v->wait_lock);
	if (info.space != STORE_SPACE_FULL)
		v->waited_out = false;
	list_splice_init(&v->waiting, &retries);
	spin_unlock_irq(&v->wait_lock);

	list_for_each_entry_safe(io, next, &retries, link)
		submit_request(io);
}

void lzw_set_suspending(struct lzw_volume *v, bool suspending)
{
	spin_lock_irq(&v->wait_lock);
	WRITE_ONCE(v->suspending, suspending);
	spin_unlock_irq(&v->wait_lock);
	lzw_retry_waiting(v);
}

/* For a write or a flush that found no space. Returns its fate, or BLK_STS_OK if it now waits. */
static blk_status_t wait_for_space(struct lzw_bio *io)
{
	struct lzw_volume *v = io->volume;
	blk_status_t status = BLK_STS_NOSPC;
	unsigned long flags;

	if (!v->options.no_space_timeout)
		return status;

	if (!io->has_waited) {
		io->has_waited = true;
		io->deadline = jiffies + v->options.no_space_timeout * HZ;
	}

	spin_lock_irqsave(&v->wait_lock, flags);
	if (v->waited_out)
		goto unlock;

	if (v->suspending) {
		if (dm_noflush_suspending(v->ti))
			status = BLK_STS_DM_REQUEUE;
	} else if (time_after_eq(jiffies, io->deadline)) {
		DMWARN_LIMIT("%s: still full after %u s; writes that need space now fail at once",
			     lzw_name(v), v->options.no_space_timeout);
		v->waited_out = true;
		lzw_retry_waiting(v);
	} else {
		list_add_tail(&io->link, &v->waiting);
		queue_delayed_work(v->retry_queue, &v->retry_work, RETRY_PERIOD);
		status = BLK_STS_OK;
	}
unlock:
	spin_unlock_irqrestore(&v->wait_lock, flags);
	return status;
}

static void end_request(struct store_request *request, int error)
{
	struct lzw_bio *io = container_of(request, struct lzw_bio, request);

	if (unlikely(error)) {
		blk_status_t status = error == -ENOSPC ? wait_for_space(io) : BLK_STS_IOERR;

		if (status == BLK_STS_OK)
			return;
		io->bio->bi_status = status;
	}
	bio_endio(io->bio);
}

/*
 * Large writes are cut up for several workers, and the store does the same for
 * reads. Device-mapper could do it, by max_io_len, but would then cut at
 * max_sectors too. That can be set to anything in sysfs, and the two halves of a
 * 4 KiB would not be atomic.
 */
static void accept_first_part(struct dm_target *ti, struct lzw_bio *io)
{
	sector_t sector = dm_target_offset(ti, io->bio->bi_iter.bi_sector);
	unsigned int into = sector_div(sector, LZW_SPLIT_SECTORS);
	unsigned int most = op_is_write(bio_op(io->bio)) ? LZW_SPLIT_SECTORS - into :
							   MAX_READ_SECTORS;

	io->stripe_offset = into << SECTOR_SHIFT;
	if (bio_sectors(io->bio) > most)
		dm_accept_partial_bio(io->bio, most);
}

/*
 * A filesystem marks its metadata and its journal. Older kernels leave ext4's
 * journal unmarked, which comes as single blocks that are neither writeback nor
 * direct I/O.
 */
static bool is_vital(struct bio *bio)
{
	return bio->bi_opf & (REQ_META | REQ_PRIO) ||
	       ((bio->bi_opf & (REQ_SYNC | REQ_IDLE)) == REQ_SYNC && bio->bi_iter.bi_size <= SZ_4K);
}

int lzw_map(struct dm_target *ti, struct bio *bio)
{
	struct lzw_bio *io = dm_per_bio_data(bio, sizeof(*io));
	struct store_request *request = &io->request;
	struct lzw_volume *v = ti->private;

	io->bio = bio;
	request->vital = is_vital(bio);
	if (bio_has_data(bio))
		accept_first_part(ti, io);
	request->sector = dm_target_offset(ti, bio->bi_iter.bi_sector);
	request->nr_sectors = bio_sectors(bio);

	switch (bio_op(bio)) {
	case REQ_OP_READ:
		/* Device-mapper's clone has no cgroup yet; this takes the submitter's. */
		bio_associate_blkg(bio);
		request->op = STORE_READ;
		break;
	case REQ_OP_WRITE:
		request->op = STORE_WRITE;
		break;
	case REQ_OP_DISCARD:
	case REQ_OP_WRITE_ZEROES:
		request->op = STORE_DISCARD;
		break;
	default:
		return DM_MAPIO_KILL;
	}

	/* Device-mapper sends a flush on a bio of its own, whose sector means nothing. */
	if (bio->bi_opf & REQ_PREFLUSH) {
		if (unlikely(atomic_read(&v->lost_writes)) && atomic_xchg(&v->lost_writes, 0))
			return DM_MAPIO_KILL;
		request->op = STORE_FLUSH;
		request->sector = 0;
	}

	request->fua = bio->bi_opf & REQ_FUA ||
		       (op_is_write(bio_op(bio)) && READ_ONCE(v->write_through));
	request->copy = copy_data;
	request->end = end_request;
	io->volume = v;
	io->has_waited = false;
	submit_request(io);
	return DM_MAPIO_SUBMITTED;
}

int lzw_bio_init(struct lzw_volume *v)
{
	struct dm_target *ti = v->ti;

	ti->per_io_data_size = sizeof(struct lzw_bio);
	ti->num_flush_bios = 1;
	ti->flush_supported = true;
	ti->num_discard_bios = 1;
	ti->discards_supported = true;
	/* Device-mapper offers it only if the disk does. Otherwise zeros come as writes. */
	ti->num_write_zeroes_bios = 1;
	ti->limit_swap_bios = true;

	spin_lock_init(&v->wait_lock);
	INIT_LIST_HEAD(&v->waiting);
	INIT_DELAYED_WORK(&v->retry_work, retry_work);
	if (!v->options.no_space_timeout)
		return 0;

	v->retry_queue = alloc_ordered_workqueue("dm-lzw-retry", WQ_MEM_RECLAIM);
	if (!v->retry_queue) {
		ti->error = "Cannot allocate a workqueue";
		return -ENOMEM;
	}
	return 0;
}

void lzw_bio_exit(struct lzw_volume *v)
{
	if (!v->retry_queue)
		return;
	cancel_delayed_work_sync(&v->retry_work);
	destroy_workqueue(v->retry_queue);
}
