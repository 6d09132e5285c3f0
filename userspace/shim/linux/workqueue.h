/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_WORKQUEUE_H
#define SHIM_LINUX_WORKQUEUE_H

#include <linux/jiffies.h>
#include <linux/list.h>


#define WQ_UNBOUND	1
#define WQ_MEM_RECLAIM	2
#define WQ_CPU_INTENSIVE	4

struct workqueue_struct;

struct work_struct {
	void (*func)(struct work_struct *work);
	struct workqueue_struct *wq;
	struct list_head link;
	bool pending;
	bool running;
	u64 due;		/* in 1/HZ seconds */
};

struct delayed_work {
	struct work_struct work;
};

#define INIT_WORK(w, fn)		(*(w) = (struct work_struct){ .func = (fn) })
#define INIT_DELAYED_WORK(w, fn)	INIT_WORK(&(w)->work, fn)
#define to_delayed_work(w)		container_of(w, struct delayed_work, work)

/* As in the kernel, an item never runs twice at once, and may queue itself. */
struct workqueue_struct *alloc_workqueue(const char *name, unsigned int flags, int max_active);
#define alloc_ordered_workqueue(name, flags)	alloc_workqueue(name, flags, 1)
void destroy_workqueue(struct workqueue_struct *wq);
void flush_workqueue(struct workqueue_struct *wq);
bool queue_work(struct workqueue_struct *wq, struct work_struct *work);
bool queue_delayed_work(struct workqueue_struct *wq, struct delayed_work *dwork,
			unsigned long delay);
bool cancel_work_sync(struct work_struct *work);
struct work_struct *current_work(void);

#define cancel_delayed_work_sync(dwork)	cancel_work_sync(&(dwork)->work)

#endif
