/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_COMPLETION_H
#define SHIM_LINUX_COMPLETION_H

#include <pthread.h>

struct completion {
	unsigned int done;
	pthread_mutex_t thread_lock;
	pthread_cond_t thread_wake;
};

/* The GNU C library's initializers for both are all zeros. */
#define DECLARE_COMPLETION_ONSTACK(name)	struct completion name = { }

static inline void init_completion(struct completion *c)
{
	DECLARE_COMPLETION_ONSTACK(fresh);

	*c = fresh;
}

void complete(struct completion *c);
void wait_for_completion(struct completion *c);

#endif
