/* SPDX-License-Identifier: GPL-2.0 */
/* The simulated machine's memory, behind kvzalloc(). */
#ifndef SIM_ARENA_H
#define SIM_ARENA_H

#include "driver/codec/codec.h"

extern unsigned int arena_live;		/* allocations not yet freed */
extern unsigned int arena_calls;
extern unsigned int arena_fail_at;	/* the value of arena_calls that fails; 0 is none */
extern bool arena_exhausted;		/* every call fails */

void arena_drop(void);

/* The linker's names for the wrapped functions. */
struct codec_workspace *__real_codec_workspace_create(u32 block_bytes);
struct codec_workspace *__wrap_codec_workspace_create(u32 block_bytes);
void __wrap_codec_workspace_destroy(struct codec_workspace *ws);

#endif
