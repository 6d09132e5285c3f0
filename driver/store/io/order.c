// SPDX-License-Identifier: GPL-2.0
/*
 * What is written in order should lie in order, also when the disk is slower than
 * the writer and much is waiting. So large writes, and those that continue one, take
 * turns to claim their groups, in the order in which they came. And while the log
 * has no room, jobs of whole grains queue for it.
 */
#include "driver/store/io/io.h"

#define LARGE_WRITE_SECTORS	(SZ_64K >> STORE_SECTOR_SHIFT)

bool order_take_turn(struct store_request *request)
{
	struct datapath *path = request->path;
	unsigned long flags;
	bool taken;

	request->has_turn = request->op == STORE_WRITE &&
			    (request->nr_sectors > LARGE_WRITE_SECTORS ||
			     request->sector == atomic64_read(&path->stream_end));
	if (!request->has_turn)
		return true;
	atomic64_set(&path->stream_end, request->sector + request->nr_sectors);
	spin_lock_irqsave(&path->turn_lock, flags);
	taken = path->turn_taken;
	path->turn_taken = true;
	if (taken)
		list_add_tail(&request->task.link, &path->turn_queue);
	spin_unlock_irqrestore(&path->turn_lock, flags);
	return !taken;
}

void order_pass_turn(struct store_request *request)
{
	struct datapath *path = request->path;
	struct store_task *next;
	unsigned long flags;

	if (!request->has_turn)
		return;
	request->has_turn = false;
	spin_lock_irqsave(&path->turn_lock, flags);
	next = list_first_entry_or_null(&path->turn_queue, struct store_task, link);
	if (next)
		list_del(&next->link);
	path->turn_taken = next;
	spin_unlock_irqrestore(&path->turn_lock, flags);
	if (next)
		task_share(path->rt, next);
}

static struct job *job_of(struct list_head *link)
{
	return container_of(link, struct job, task.link);
}

/* Needs the ledger's lock. Most jobs come in order, so the search begins at the end. */
static void enqueue(struct datapath *path, struct job *job)
{
	struct list_head *before = path->log_queue.prev;

	while (before != &path->log_queue && job_of(before)->serial > job->serial)
		before = before->prev;
	list_add(&job->task.link, before);
}

bool order_queue_for_log(struct job *job, bool log_is_full)
{
	struct datapath *path = job->shard->path;
	struct job *leader = READ_ONCE(path->log_leader);

	if (!job->serial || leader == job || (!leader && !log_is_full))
		return false;

	mutex_lock(&path->ledger->lock);
	leader = path->log_leader;
	if (leader)
		enqueue(path, job);
	else if (log_is_full)
		WRITE_ONCE(path->log_leader, job);
	mutex_unlock(&path->ledger->lock);
	return leader;
}

void order_leave_log(struct job *job)
{
	struct datapath *path = job->shard->path;
	struct job *next = NULL;

	if (READ_ONCE(path->log_leader) != job)
		return;
	mutex_lock(&path->ledger->lock);
	if (!list_empty(&path->log_queue)) {
		next = job_of(path->log_queue.next);
		list_del(&next->task.link);
	}
	WRITE_ONCE(path->log_leader, next);
	mutex_unlock(&path->ledger->lock);
	if (next)
		task_post(path->rt, &next->task);
}
