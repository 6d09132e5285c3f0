// SPDX-License-Identifier: GPL-2.0
/*
 * The dirty groups of all shards, and room for them.
 *
 * A write is acknowledged from the cache only if its groups hold a reservation
 * for the worst case. Near full they get none, and the write is tentative: they
 * are compressed first, and it fails only if what it really adds does not fit.
 * The two ways do not run at once, so a tentative write meets exact figures.
 */
#include "driver/store/io/io.h"

void shard_post_writeback(struct io_shard *shard)
{
	if (!atomic_xchg(&shard->writeback_posted, 1))
		task_share(shard->path->rt, &shard->writeback);
}

u64 dirty_expedite(struct datapath *path)
{
	unsigned int i;

	lockdep_assert_held(&path->ledger->lock);
	atomic64_set(&path->due_serial, path->last_serial);
	for (i = 0; i < path->nr_shards; i++)
		if (path->shards[i].nr_dirty)
			shard_post_writeback(&path->shards[i]);
	return path->last_serial;
}

static int choose_admission(struct datapath *path, bool *reserved)
{
	struct ledger *ledger = path->ledger;
	int r = runtime_write_error(path->rt);

	*reserved = ledger_room(ledger, CLAIM_NEW_DATA) >= volume_group_cost(&ledger->vol);
	if (r || *reserved)
		return r ?: path->nr_tentative ? -EAGAIN : 0;
	if (ledger->nr_reserved == path->nr_stalled)
		return 0;
	dirty_expedite(path);
	return -EAGAIN;
}

int dirty_admit(struct io_shard *shard, struct group *group, struct store_request *request,
		struct wait_point *wait)
{
	struct datapath *path = shard->path;
	bool reserved;
	int r;

	mutex_lock(&path->ledger->lock);
	r = choose_admission(path, &reserved);
	if (r == -EAGAIN) {
		path->admission_awaited = true;
		wait_on(wait, &path->admission);
	} else if (!r) {
		group->serial = ++path->last_serial;
		group->tentative = reserved ? NULL : request;
		list_add_tail(&group->dirty_link, &path->dirty);
		path->ledger->nr_reserved += reserved;
		path->nr_tentative += !reserved;
		shard->nr_dirty++;
	}
	mutex_unlock(&path->ledger->lock);
	return r;
}

static void unlist(struct datapath *path, struct group *group)
{
	if (path->dirty.next == &group->dirty_link)
		wait_list_wake(path->rt, &path->oldest_logged, 0);
	list_del(&group->dirty_link);
	if (path->admission_awaited)
		wait_list_wake(path->rt, &path->admission, 0);
	path->admission_awaited = false;
}

void dirty_remove(struct io_shard *shard, struct group *group)
{
	struct datapath *path = shard->path;

	mutex_lock(&path->ledger->lock);
	unlist(path, group);
	path->ledger->nr_reserved -= !group->tentative;
	path->nr_tentative -= !!group->tentative;
	path->nr_stalled -= group_is_stalled(group);
	shard->nr_dirty--;
	group->serial = 0;
	mutex_unlock(&path->ledger->lock);
	group->tentative = NULL;
}

/* The group goes to the end, so that those flushes finish and the next one tries it again. */
void dirty_stall(struct io_shard *shard, struct group *group, bool again)
{
	struct datapath *path = shard->path;

	mutex_lock(&path->ledger->lock);
	unlist(path, group);
	group->serial = ++path->last_serial;
	list_add_tail(&group->dirty_link, &path->dirty);
	path->nr_stalled += !again;
	path->stalls++;
	mutex_unlock(&path->ledger->lock);
}

u64 dirty_next_leaf(struct datapath *path, u64 leaf, u64 end)
{
	const struct group *group;

	mutex_lock(&path->ledger->lock);
	list_for_each_entry(group, &path->dirty, dirty_link)
		if (group_leaf(&path->rt->geo, group->nr) >= leaf)
			end = min(end, group_leaf(&path->rt->geo, group->nr));
	mutex_unlock(&path->ledger->lock);
	return end;
}
