// SPDX-License-Identifier: GPL-2.0
/*
 * How sweeps and tidying give way. Each request from above earns a little rest, so
 * a light load costs them a share of their speed, and a heavy one nearly all of it.
 * A slow disk is heavily loaded by few requests, which then queue up.
 */
#include <linux/jiffies.h>

#include "driver/store/upkeep/upkeep.h"

#define REST_MS_PER_REQUEST	2
#define MIN_REST_MS		20
#define MAX_LIGHT_DEPTH		2

static void set_resting(struct upkeep *u, bool resting)
{
	mutex_lock(&u->ledger->lock);
	u->pace.resting = resting;
	mutex_unlock(&u->ledger->lock);
}

static void end_rest(struct work_struct *work)
{
	struct upkeep *u = container_of(to_delayed_work(work), struct upkeep, pace.rest);

	set_resting(u, false);
	upkeep_kick(u);
}

void pace_init(struct upkeep *u)
{
	INIT_DELAYED_WORK(&u->pace.rest, end_rest);
}

void pace_reset(struct upkeep *u)
{
	u->pace.requests = runtime_counted(u->rt, COUNT_REQUESTS);
	u->pace.debt_ms = 0;
}

bool pace_give_way(struct upkeep *u)
{
	u64 requests = runtime_counted(u->rt, COUNT_REQUESTS);
	struct pace *pace = &u->pace;

	pace->debt_ms += (requests - pace->requests) * REST_MS_PER_REQUEST;
	pace->requests = requests;
	if (runtime_requests_in_flight(u->rt) > MAX_LIGHT_DEPTH)
		pace->debt_ms = TICK_MS;
	if (pace->debt_ms < MIN_REST_MS)
		return false;

	set_resting(u, true);
	queue_delayed_work(u->rt->wq, &pace->rest,
			   msecs_to_jiffies(min_t(u64, pace->debt_ms, TICK_MS)));
	pace->debt_ms = 0;
	return true;
}
