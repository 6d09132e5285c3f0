/* SPDX-License-Identifier: GPL-2.0 */
/* The simulated machine's memory, behind kvzalloc(). */
#ifndef SIM_ARENA_H
#define SIM_ARENA_H

extern unsigned int arena_live;		/* allocations not yet freed */
extern unsigned int arena_calls;
extern unsigned int arena_fail_at;	/* the value of arena_calls that fails; 0 is none */

void arena_drop(void);

#endif
