// SPDX-License-Identifier: GPL-2.0
/*
 * The list of loaded tables, which sees to it that no disk is written from two
 * states of memory. Device-mapper itself lets two devices open one disk. And a
 * volume goes on writing after a hibernation image is taken, so the system that
 * wakes from that image would take a newer disk for the one that it knew.
 *
 * The same list has each volume committed when the system goes down.
 */
#include <linux/reboot.h>
#include <linux/suspend.h>

#include "driver/target/target.h"

static DEFINE_MUTEX(claims_lock);	/* guards the next two */
static LIST_HEAD(volumes);
static bool hibernating;

static bool same_device(const struct lzw_volume *a, const struct lzw_volume *b)
{
	return dm_table_get_md(a->ti->table) == dm_table_get_md(b->ti->table);
}

static char *objection(const struct lzw_volume *v)
{
	const struct lzw_volume *other;

	if (hibernating && !v->read_only)
		return "The system is about to hibernate; open the volume once it has woken";
	list_for_each_entry(other, &volumes, link)
		if (other->dev->bdev == v->dev->bdev && !same_device(other, v))
			return "The disk is in use by another lzw device; close that first";
	return NULL;
}

int lzw_claim_disk(struct lzw_volume *v)
{
	char *error;

	mutex_lock(&claims_lock);
	error = objection(v);
	if (error)
		v->ti->error = error;
	else
		list_add(&v->link, &volumes);
	mutex_unlock(&claims_lock);
	return error ? -EBUSY : 0;
}

void lzw_release_disk(struct lzw_volume *v)
{
	mutex_lock(&claims_lock);
	list_del(&v->link);
	mutex_unlock(&claims_lock);
}

void lzw_inherit(struct lzw_volume *v)
{
	const struct lzw_volume *other;

	mutex_lock(&claims_lock);
	list_for_each_entry(other, &volumes, link) {
		if (other == v || !same_device(other, v) || !READ_ONCE(other->has_run))
			continue;
		if (atomic_read(&other->lost_writes))
			atomic_set(&v->lost_writes, 1);
		store_inherit_sweep(v->store, other->store);
	}
	mutex_unlock(&claims_lock);
}

/* A suspended volume counts too: it could be resumed before the image is taken. */
static int prepare_hibernation(void)
{
	const struct lzw_volume *v;
	int r = 0;

	mutex_lock(&claims_lock);
	list_for_each_entry(v, &volumes, link) {
		if (v->read_only)
			continue;
		DMERR("%s: hibernation would damage this volume; close it first", lzw_name(v));
		r = -EBUSY;
	}
	hibernating = !r;
	mutex_unlock(&claims_lock);
	return r;
}

static int power_event(struct notifier_block *block, unsigned long event, void *unused)
{
	if (event == PM_HIBERNATION_PREPARE)
		return notifier_from_errno(prepare_hibernation());
	if (event == PM_POST_HIBERNATION) {
		mutex_lock(&claims_lock);
		hibernating = false;
		mutex_unlock(&claims_lock);
	}
	return NOTIFY_OK;
}

static struct notifier_block power_notifier = { .notifier_call = power_event };

/* A volume that holds the root filesystem is never closed, and nobody else flushes it. */
static int shutdown_event(struct notifier_block *block, unsigned long event, void *unused)
{
	struct store_error why;
	struct lzw_volume *v;

	mutex_lock(&claims_lock);
	list_for_each_entry(v, &volumes, link) {
		WRITE_ONCE(v->write_through, true);
		if (!v->read_only && READ_ONCE(v->running) && lzw_commit(v, 0, &why))
			lzw_log_failure(v, "cannot commit before the shutdown", why.text);
	}
	mutex_unlock(&claims_lock);
	return NOTIFY_DONE;
}

/* As early as can be, while the devices below still work. */
static struct notifier_block shutdown_notifier = {
	.notifier_call = shutdown_event,
	.priority = INT_MAX,
};

int lzw_claims_init(void)
{
	int r = register_pm_notifier(&power_notifier);

	if (r)
		return r;
	r = register_reboot_notifier(&shutdown_notifier);
	if (r)
		unregister_pm_notifier(&power_notifier);
	return r;
}

void lzw_claims_exit(void)
{
	unregister_reboot_notifier(&shutdown_notifier);
	unregister_pm_notifier(&power_notifier);
}
