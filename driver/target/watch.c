// SPDX-License-Identifier: GPL-2.0
/*
 * Watches the requests that the disk has yet to answer, so that a disk that hangs
 * can be named. Each CPU has a list of its own, oldest first, so the I/O path
 * shares no lock. The watchdog runs only while there are requests.
 */
#include <linux/moduleparam.h>
#include <linux/percpu.h>

#include "driver/target/target.h"

#define WATCHDOG_PERIOD	HZ

/* The default is the SCSI layer's timeout. */
static unsigned int hung_seconds = 30;

static int set_hung_seconds(const char *text, const struct kernel_param *parameter)
{
	return param_set_uint_minmax(text, parameter, 1, LZW_MAX_SECONDS);
}

module_param_call(hung_seconds, set_hung_seconds, param_get_uint, &hung_seconds, 0644);
MODULE_PARM_DESC(hung_seconds, "A disk counts as hung when a request has waited this long");

struct lzw_request_list {
	spinlock_t lock;	/* guards the rest */
	struct list_head requests;
	unsigned int count;
};

void lzw_watch_request(struct lzw_watch *watch, struct lzw_watched *request)
{
	/* Any list will do, so it does not matter if this task moves to another CPU. */
	struct lzw_request_list *list = raw_cpu_ptr(watch->lists);
	unsigned long flags;

	request->list = list;
	spin_lock_irqsave(&list->lock, flags);
	request->since = jiffies;
	list_add_tail(&request->link, &list->requests);
	list->count++;
	/* Under the lock, a watchdog that is no longer pending cannot have missed the request. */
	if (!delayed_work_pending(&watch->watchdog))
		schedule_delayed_work(&watch->watchdog, WATCHDOG_PERIOD);
	spin_unlock_irqrestore(&list->lock, flags);
}

void lzw_unwatch_request(struct lzw_watched *request)
{
	struct lzw_request_list *list = request->list;
	unsigned long flags;

	spin_lock_irqsave(&list->lock, flags);
	list_del(&request->link);
	list->count--;
	spin_unlock_irqrestore(&list->lock, flags);
}

struct lzw_backlog lzw_disk_backlog(struct lzw_watch *watch)
{
	struct lzw_backlog backlog = { };
	unsigned long longest = 0;
	int cpu;

	for_each_possible_cpu(cpu) {
		struct lzw_request_list *list = per_cpu_ptr(watch->lists, cpu);
		const struct lzw_watched *oldest;

		spin_lock_irq(&list->lock);
		oldest = list_first_entry_or_null(&list->requests, struct lzw_watched, link);
		if (oldest)
			longest = max(longest, jiffies - oldest->since);
		backlog.requests += list->count;
		spin_unlock_irq(&list->lock);
	}
	backlog.oldest_ms = jiffies64_to_msecs(longest);
	backlog.hung = backlog.oldest_ms >= READ_ONCE(hung_seconds) * MSEC_PER_SEC;
	return backlog;
}

static void watchdog(struct work_struct *work)
{
	struct lzw_volume *v = container_of(to_delayed_work(work), struct lzw_volume,
					    watch.watchdog);
	struct lzw_backlog backlog = lzw_disk_backlog(&v->watch);

	if (backlog.hung != v->watch.hung) {
		v->watch.hung = backlog.hung;
		if (backlog.hung)
			DMERR("%s: the disk %pg has not answered for %llu s, and I/O waits; check it and its connection",
			      lzw_name(v), v->dev->bdev, div_u64(backlog.oldest_ms, MSEC_PER_SEC));
		else
			DMINFO("%s: the disk %pg answers again", lzw_name(v), v->dev->bdev);
		dm_table_event(v->ti->table);
	}
	if (backlog.requests)
		schedule_delayed_work(&v->watch.watchdog, WATCHDOG_PERIOD);
}

int lzw_watch_init(struct lzw_watch *watch)
{
	int cpu;

	watch->lists = alloc_percpu(struct lzw_request_list);
	if (!watch->lists)
		return -ENOMEM;

	for_each_possible_cpu(cpu) {
		struct lzw_request_list *list = per_cpu_ptr(watch->lists, cpu);

		spin_lock_init(&list->lock);
		INIT_LIST_HEAD(&list->requests);
	}
	INIT_DELAYED_WORK(&watch->watchdog, watchdog);
	return 0;
}

void lzw_watch_exit(struct lzw_watch *watch)
{
	cancel_delayed_work_sync(&watch->watchdog);
	free_percpu(watch->lists);
}
