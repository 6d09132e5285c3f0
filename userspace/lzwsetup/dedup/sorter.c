// SPDX-License-Identifier: GPL-2.0
/* A merge sort: each full buffer becomes a sorted run in a file, and the runs are merged. */
#include <fcntl.h>
#include <unistd.h>

#include "userspace/lzwsetup/dedup/sorter.h"

#define MIN_READ_PAIRS	256	/* of one run at a time */

struct sorted_run {
	u64 next;		/* in the file, in pairs */
	u64 end;
	struct pair *buffer;	/* its part of the sorter's */
	size_t room;
	size_t count;
	size_t taken;
};

int scratch_file(const char *folder)
{
	char *path = text_format("%s/lzwsetup-XXXXXX", folder);
	int fd = mkostemp(path, O_CLOEXEC);

	if (fd < 0)
		complain("cannot make a file in %s: %m", folder);
	else
		unlink(path);
	free(path);
	return fd;
}

static int compare_pairs(const void *left, const void *right)
{
	const struct pair *a = left, *b = right;

	if (a->key != b->key)
		return a->key < b->key ? -1 : 1;
	return (a->value > b->value) - (a->value < b->value);
}

void sorter_init(struct sorter *sorter, const char *folder, size_t bytes)
{
	*sorter = (struct sorter){
		.folder = folder,
		.room = max_t(size_t, bytes / sizeof(struct pair), 4 * MIN_READ_PAIRS),
		.fd = -1,
	};
	sorter->buffer = need(reallocarray(NULL, sorter->room, sizeof(struct pair)));
}

enum status sorter_exit(struct sorter *sorter)
{
	if (sorter->fd >= 0)
		close(sorter->fd);
	free(sorter->runs);
	free(sorter->buffer);
	return sorter->status;
}

/* Writing runs */

static void write_pairs(struct sorter *sorter, int fd, const struct pair *pairs, size_t count)
{
	for (size_t done = 0; !sorter->status && done < count * sizeof(*pairs);) {
		ssize_t len = write(fd, (const u8 *)pairs + done, count * sizeof(*pairs) - done);

		if (len > 0)
			done += len;
		else if (errno != EINTR)
			sorter->status = fail(STATUS_FAILED,
					      "cannot write a file in %s: %m; make room there, or give more --memory",
					      sorter->folder);
	}
}

static void add_run(struct sorter *sorter, u64 count)
{
	sorter->runs = need(reallocarray(sorter->runs, sorter->run_count + 1, sizeof(*sorter->runs)));
	sorter->runs[sorter->run_count++] =
		(struct sorted_run){ .next = sorter->written, .end = sorter->written + count };
	sorter->written += count;
}

static void spill(struct sorter *sorter)
{
	if (sorter->fd < 0)
		sorter->fd = scratch_file(sorter->folder);
	if (sorter->fd < 0)
		sorter->status = STATUS_FAILED;
	qsort(sorter->buffer, sorter->count, sizeof(struct pair), compare_pairs);
	write_pairs(sorter, sorter->fd, sorter->buffer, sorter->count);
	add_run(sorter, sorter->count);
	sorter->count = 0;
}

/* Merging them */

static void refill(struct sorter *sorter, struct sorted_run *run)
{
	size_t bytes;

	run->count = min_t(u64, run->room, run->end - run->next);
	run->taken = 0;
	bytes = run->count * sizeof(struct pair);
	if (!sorter->status &&
	    pread(sorter->fd, run->buffer, bytes, run->next * sizeof(struct pair)) != (ssize_t)bytes)
		sorter->status = fail(STATUS_FAILED, "cannot read a file in %s: %m", sorter->folder);
	run->next += run->count;
}

static bool comes_first(const struct sorted_run *a, const struct sorted_run *b)
{
	return compare_pairs(&a->buffer[a->taken], &b->buffer[b->taken]) < 0;
}

static void sift_down(struct sorter *sorter, size_t at)
{
	struct sorted_run *runs = sorter->runs;

	for (size_t child; (child = 2 * at + 1) < sorter->run_count; at = child) {
		child += child + 1 < sorter->run_count && comes_first(&runs[child + 1], &runs[child]);
		if (!comes_first(&runs[child], &runs[at]))
			return;
		swap(runs[child], runs[at]);
	}
}

static void begin_merge(struct sorter *sorter)
{
	for (size_t i = 0; i < sorter->run_count; i++) {
		sorter->runs[i].room = sorter->room / sorter->run_count;
		sorter->runs[i].buffer = sorter->buffer + i * sorter->runs[i].room;
		refill(sorter, &sorter->runs[i]);
	}
	for (size_t i = sorter->run_count / 2; !sorter->status && i--;)
		sift_down(sorter, i);
}

bool sorter_next(struct sorter *sorter, struct pair *pair)
{
	struct sorted_run *first = sorter->runs;

	if (sorter->status)
		return false;
	if (!sorter->run_count) {
		if (sorter->taken == sorter->count)
			return false;
		*pair = sorter->buffer[sorter->taken++];
		return true;
	}

	*pair = first->buffer[first->taken++];
	if (first->taken == first->count && first->next == first->end)
		*first = sorter->runs[--sorter->run_count];
	else if (first->taken == first->count)
		refill(sorter, first);
	sift_down(sorter, 0);
	return true;
}

/* Makes one run of all, before there are more than the buffer can serve. */
static void merge_runs(struct sorter *sorter)
{
	int fd = scratch_file(sorter->folder);
	struct pair pairs[MIN_READ_PAIRS];
	u64 all = sorter->written;
	size_t count;

	if (fd < 0) {
		sorter->status = STATUS_FAILED;
		return;
	}
	begin_merge(sorter);
	do {
		for (count = 0; count < ARRAY_SIZE(pairs) && sorter_next(sorter, &pairs[count]); count++)
			;
		write_pairs(sorter, fd, pairs, count);
	} while (count);

	close(sorter->fd);
	sorter->fd = fd;
	sorter->written = 0;
	add_run(sorter, all);
}

void sorter_add(struct sorter *sorter, struct pair pair)
{
	if (sorter->status)
		return;
	if (sorter->count == sorter->room) {
		spill(sorter);
		if (!sorter->status && sorter->run_count + 1 >= sorter->room / MIN_READ_PAIRS)
			merge_runs(sorter);
	}
	sorter->buffer[sorter->count++] = pair;
}

void sorter_finish(struct sorter *sorter)
{
	if (sorter->status)
		return;
	if (!sorter->run_count) {
		qsort(sorter->buffer, sorter->count, sizeof(struct pair), compare_pairs);
		return;
	}
	spill(sorter);
	begin_merge(sorter);
}
