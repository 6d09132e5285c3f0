/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_MUTEX_H
#define SHIM_LINUX_MUTEX_H

#include <pthread.h>
#include <linux/types.h>

/*
 * Locks, completions and workqueues have two implementations, chosen at link
 * time: threads.c, and the simulator's scheduler. Each uses its own members.
 */
struct mutex {
	pthread_mutex_t thread;
	void *sim_owner;
};

#define mutex_init(lock)	mutex_init_named(lock, #lock)

void mutex_init_named(struct mutex *lock, const char *name);
void mutex_destroy(struct mutex *lock);
void mutex_lock(struct mutex *lock);
void mutex_unlock(struct mutex *lock);

#define mutex_lock_nested(lock, subclass)	((void)(subclass), mutex_lock(lock))
#define lockdep_assert_held(lock)	((void)(lock))

#endif
