/* SPDX-License-Identifier: GPL-2.0 */
/* The calls that the linker's --wrap sends to the model; see SCALE_WRAPPED in mk/bench.mk. */
#ifndef SCALE_WRAPPED_H
#define SCALE_WRAPPED_H

#include <linux/slab.h>
#include <linux/xxhash.h>

#include "driver/codec/codec.h"
#include "tests/sim/scheduler.h"

extern typeof(sim_wait) __real_sim_wait, __wrap_sim_wait;
extern typeof(kvzalloc) __real_kvzalloc, __wrap_kvzalloc;
extern typeof(kvfree) __real_kvfree, __wrap_kvfree;
extern typeof(xxh64) __real_xxh64, __wrap_xxh64;
extern typeof(codec_encode) __wrap_codec_encode;
extern typeof(codec_decode) __wrap_codec_decode;

#endif
