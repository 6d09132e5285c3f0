/* SPDX-License-Identifier: GPL-2.0 */
/* The volume's users. They split requests as the target does, and check all that they read. */
#ifndef SCALE_LOAD_H
#define SCALE_LOAD_H

#include "driver/store/store.h"

enum load_order {
	IN_ORDER,
	AT_RANDOM,
	SHUFFLED,	/* each place once */
};

struct load {
	enum store_op op;
	enum load_order order;
	u64 bytes;		/* of each request */
	u32 depth;
	u64 start;
	u64 span;		/* in bytes; 0 is all from @start on */
	u64 count;		/* 0: until load_stop() */
	u64 pause_us;		/* between the end of a request and the next */

	/* Results */
	u64 done;
	u64 longest_us;

	/* The load's own */
	u64 issued;
	u32 running;
	u32 *places;
	struct user *users;
};

void load_start(struct load *load);
/* Both return when no request is left in flight. */
void load_wait(struct load *load);
void load_stop(struct load *load);
void load_run(struct load *load);

void load_flush(void);

#endif
