// SPDX-License-Identifier: GPL-2.0
/*
 * Control calls do not touch the trees themselves: they hand the owner an errand,
 * and wait. So a caller can stop waiting when the disk fails, while the owner,
 * who cannot leave a checkpoint half done, waits for the fault to pass.
 */
#include "driver/store/upkeep/upkeep.h"

static int refuse_for_fault(int fault, bool begun, struct store_error *why)
{
	return store_refuse(why, fault, "%s%s",
			    fault == -ENOSPC ? "the disk below has run out of space; give it room" :
					       "the disk keeps failing; check it, and see dmesg",
			    begun ? ". The change may yet take effect then" : "");
}

int upkeep_check_writable(struct runtime *rt, struct store_error *why)
{
	int r = runtime_write_error(rt);

	if (r != -EROFS)
		return r ? refuse_for_fault(r, false, why) : 0;
	if (runtime_mode(rt) == STORE_READ_ONLY)
		return store_refuse(why, -EROFS,
				    "the volume is open read-only; open it for writing first");
	return store_refuse(why, -EIO,
			    "the volume is read-only after an error; close it and run lzwsetup check");
}

static void set_state(struct upkeep *u, enum errand_state state)
{
	u->errand_state = state;
	wait_list_wake(u->rt, &u->errand_changed, 0);
}

/* Under the ledger's lock, which it drops meanwhile. Returns the fault that ends the wait. */
static int wait_for_state(struct upkeep *u, enum errand_state state, bool to_the_end)
{
	struct store_host *host = u->rt->host;
	struct wait_point wait;

	while (u->errand_state != state) {
		int fault = to_the_end ? 0 : runtime_fault(u->rt);

		if (fault)
			return fault;
		if (state == ERRAND_DONE && host->interrupted && host->interrupted(host))
			u->errand_interrupted = true;
		wait_on(&wait, &u->errand_changed);
		mutex_unlock(&u->ledger->lock);
		thread_wait(u->rt, &wait);
		mutex_lock(&u->ledger->lock);
	}
	return 0;
}

static int post_and_wait(struct upkeep *u, struct errand *errand, struct store_error *why)
{
	int r = wait_for_state(u, ERRAND_NONE, errand->to_the_end);

	if (r)
		return refuse_for_fault(r, false, why);
	u->errand = *errand;
	if (errand->order)
		u->errand_order = *errand->order;
	u->errand_state = ERRAND_POSTED;
	u->errand_interrupted = false;
	upkeep_kick(u);

	r = wait_for_state(u, ERRAND_DONE, errand->to_the_end);
	errand->begun = u->errand_state != ERRAND_POSTED;
	if (r) {
		u->errand_interrupted = true;
		set_state(u, errand->begun ? ERRAND_ABANDONED : ERRAND_NONE);
		return refuse_for_fault(r, errand->begun, why);
	}
	set_state(u, ERRAND_NONE);
	if (errand->order)
		*errand->order = u->errand_order;
	if (u->errand_result)
		*why = u->errand_why;
	return u->errand_result;
}

int errand_call(struct upkeep *u, struct errand *errand, struct store_error *why)
{
	struct wait_point wait;
	int r;

	if (fault_recheck(u->rt, &wait))
		thread_wait(u->rt, &wait);
	errand->begun = false;
	mutex_lock(&u->ledger->lock);
	r = post_and_wait(u, errand, why);
	mutex_unlock(&u->ledger->lock);
	return r;
}

void errand_run_posted(struct upkeep *u)
{
	bool posted;
	int r;

	mutex_lock(&u->ledger->lock);
	posted = u->errand_state == ERRAND_POSTED;
	if (posted)
		u->errand_state = ERRAND_RUNNING;
	mutex_unlock(&u->ledger->lock);
	if (!posted)
		return;

	r = u->errand.run(u, &u->errand, &u->errand_why);

	mutex_lock(&u->ledger->lock);
	u->errand_result = r;
	set_state(u, u->errand_state == ERRAND_ABANDONED ? ERRAND_NONE : ERRAND_DONE);
	mutex_unlock(&u->ledger->lock);
}

bool errand_interrupted(struct upkeep *u)
{
	bool interrupted;

	mutex_lock(&u->ledger->lock);
	interrupted = u->errand_interrupted;
	wait_list_wake(u->rt, &u->errand_changed, 0);
	mutex_unlock(&u->ledger->lock);
	return interrupted;
}
