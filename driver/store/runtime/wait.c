// SPDX-License-Identifier: GPL-2.0
/* Wait lists and lines. */
#include <linux/completion.h>

#include "driver/store/runtime/runtime.h"

/* A task without a function stands for a sleeping thread. */
struct sleeper {
	struct store_task task;
	struct completion *woken;
};

static void resume(struct runtime *rt, struct store_task *task, int error)
{
	task->error = error;
	if (task->run)
		task_post(rt, task);
	else
		complete(container_of(task, struct sleeper, task)->woken);
}

void wait_list_init(struct wait_list *list)
{
	spin_lock_init(&list->lock);
	INIT_LIST_HEAD(&list->tasks);
}

void wait_list_wake(struct runtime *rt, struct wait_list *list, int error)
{
	struct store_task *task, *next;
	LIST_HEAD(tasks);

	spin_lock(&list->lock);
	WRITE_ONCE(list->wakes, list->wakes + 1);
	list->error = error;
	list_splice_init(&list->tasks, &tasks);
	spin_unlock(&list->lock);

	list_for_each_entry_safe(task, next, &tasks, link)
		resume(rt, task, error);
}

void task_wait(struct runtime *rt, struct store_task *task, const struct wait_point *wait)
{
	struct wait_list *list = wait->list;
	unsigned int missed;
	int error;

	spin_lock(&list->lock);
	missed = list->wakes - wait->wakes;
	error = missed == 1 ? list->error : 0;
	if (!missed)
		list_add_tail(&task->link, &list->tasks);
	spin_unlock(&list->lock);

	if (missed)
		resume(rt, task, error);
}

int thread_wait(struct runtime *rt, const struct wait_point *wait)
{
	DECLARE_COMPLETION_ONSTACK(woken);
	struct sleeper sleeper = { .woken = &woken };

	task_wait(rt, &sleeper.task, wait);
	wait_for_completion(&woken);
	return sleeper.task.error;
}

void line_init(struct wait_line *line)
{
	INIT_LIST_HEAD(&line->tasks);
}

bool line_is_ahead(const struct wait_line *line, const struct store_task *task)
{
	return line->called != task && (line->called || !list_empty(&line->tasks));
}

void line_join(struct wait_line *line, struct store_task *task)
{
	if (line->called == task) {
		line->called = NULL;
		list_add(&task->link, &line->tasks);
	} else {
		list_add_tail(&task->link, &line->tasks);
	}
}

void line_call(struct runtime *rt, struct wait_line *line)
{
	if (line->called || list_empty(&line->tasks))
		return;
	line->called = list_first_entry(&line->tasks, struct store_task, link);
	list_del(&line->called->link);
	task_share(rt, line->called);
}

void line_leave(struct wait_line *line, const struct store_task *task)
{
	if (line->called == task)
		line->called = NULL;
}
