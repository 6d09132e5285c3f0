/* SPDX-License-Identifier: GPL-2.0 */
/* Arrays that grow. One that is all zeros is empty. A push moves the items. */
#ifndef FSCK_ARRAY_H
#define FSCK_ARRAY_H

#include <stdlib.h>

#define DECLARE_ARRAY(type, name)	\
	struct {			\
		type *items;		\
		size_t count;		\
		size_t room;		\
	} name

/* These two end the program if memory is short, which a repair may suffer at any point. */
void *array_grow(void *items, size_t count, size_t *room, size_t item_bytes);
void *fsck_alloc(size_t count, size_t bytes);

/* Adds an item, uninitialized, and gives its address. */
#define array_push(a) ({								\
	typeof(a) a_ = (a);								\
	a_->items = array_grow(a_->items, a_->count, &a_->room, sizeof(*a_->items));	\
	&a_->items[a_->count++];							\
})

#define array_last(a)	((a)->count ? &(a)->items[(a)->count - 1] : NULL)

#define array_for_each(item, a)							\
	for (typeof((a)->items + 0) item = (a)->items;				\
	     item && item < (a)->items + (a)->count; item++)

#define array_sort(a, compare)							\
	((a)->count ? qsort((a)->items, (a)->count, sizeof(*(a)->items), compare) : (void)0)

/* In an array sorted by @member, the index of the first item where that is at least @key. */
#define array_seek(a, member, key) ({						\
	size_t low_ = 0, high_ = (a)->count;					\
	while (low_ < high_) {							\
		size_t middle_ = low_ + (high_ - low_) / 2;			\
		if ((a)->items[middle_].member < (key))				\
			low_ = middle_ + 1;					\
		else								\
			high_ = middle_;					\
	}									\
	low_;									\
})

#define array_free(a)	(free((a)->items), (a)->items = NULL, (a)->count = 0, (a)->room = 0)

static inline int compare_numbers(unsigned long long a, unsigned long long b)
{
	return (a > b) - (a < b);
}

#endif
