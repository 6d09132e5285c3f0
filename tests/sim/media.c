// SPDX-License-Identifier: GPL-2.0
/*
 * Each 4 KiB page is a chain of versions, newest first. The last is durable and
 * the others are in the volatile cache. A flush shortens chains; a power cut
 * takes each sector from any version.
 */
#include <string.h>

#include "coverage.h"
#include "dice.h"
#include "media.h"
#include "scheduler.h"

#define NR_PAGES	(MEDIA_MAX_BYTES / SZ_4K)
#define MAX_VERSIONS	(SZ_256M / SZ_4K)
#define SECTORS		8
#define INCOMPLETE	U64_MAX

struct version {
	struct version *older;		/* NULL: a blank page is durable below it */
	u64 id;
	u64 completed;			/* 0 once it is durable */
	unsigned int kind;
	bool blank;
	u8 data[SZ_4K] __aligned(64);
};

static struct version *pages[NR_PAGES];
static struct version *spare;
static u32 nr_touched;			/* no page from here on has a version */
static u32 cached[MAX_VERSIONS];	/* the pages with a version in the cache */
static u32 nr_cached;
static u64 ticks, last_id;
static u8 blank_page[SZ_4K];

static const u8 *data_of(const struct version *version)
{
	return version && !version->blank ? version->data : blank_page;
}

static bool is_cached(const struct version *version)
{
	return version && version->completed;
}

static struct version *new_version(void)
{
	static struct version pool[MAX_VERSIONS];
	static unsigned int used;
	struct version *version = spare;

	if (!version) {
		sim_check(used < MAX_VERSIONS, "the simulated disk holds too much");
		return &pool[used++];
	}
	spare = version->older;
	return version;
}

static void free_chain(struct version **chain)
{
	while (*chain) {
		struct version *version = *chain;

		*chain = version->older;
		version->older = spare;
		spare = version;
	}
}

void media_reset(u8 blank)
{
	media_erase(0, MEDIA_MAX_BYTES);
	memset(blank_page, blank, sizeof(blank_page));
	nr_touched = 0;
	ticks = 0;
}

void media_read(u64 offset, u32 bytes, void *data)
{
	while (bytes) {
		u32 skip = offset % SZ_4K, part = min(bytes, SZ_4K - skip);

		memcpy(data, data_of(pages[offset / SZ_4K]) + skip, part);
		data += part;
		offset += part;
		bytes -= part;
	}
}

void media_write(const struct media_write *write, const void *data, bool torn)
{
	last_id = write->id;
	for (u32 done = 0; done < write->bytes; done += SZ_4K) {
		u32 nr = (write->offset + done) / SZ_4K;
		struct version *version;

		if (!data && !pages[nr])
			continue;
		if (!is_cached(pages[nr]))
			cached[nr_cached++] = nr;
		version = new_version();
		version->older = pages[nr];
		version->id = write->id;
		version->completed = INCOMPLETE;
		version->kind = write->kind;
		version->blank = !data && !torn;
		if (!version->blank)
			memcpy(version->data, data ? data + done : blank_page, SZ_4K);
		for (u32 at = 0; torn && at < SZ_4K; at += 512)
			if (one_in(2))
				memcpy(version->data + at, data_of(version->older) + at, 512);
		pages[nr] = version;
		nr_touched = max(nr_touched, nr + 1);
	}
}

void media_complete(const struct media_write *write)
{
	ticks++;
	for (u32 done = 0; done < write->bytes; done += SZ_4K) {
		struct version *version = pages[(write->offset + done) / SZ_4K];

		for (; is_cached(version); version = version->older)
			if (version->id == write->id)
				version->completed = ticks;
	}
}

void media_make_durable(const struct media_write *write)
{
	for (u32 done = 0; done < write->bytes; done += SZ_4K) {
		struct version *version = pages[(write->offset + done) / SZ_4K];

		while (is_cached(version) && version->id != write->id)
			version = version->older;
		if (is_cached(version)) {
			version->completed = 0;
			free_chain(&version->older);
		}
	}
	media_flush(0);
}

u64 media_mark(void)
{
	return ticks;
}

void media_flush(u64 mark)
{
	u32 kept = 0;

	for (u32 i = 0; i < nr_cached; i++) {
		struct version *version = pages[cached[i]];

		while (version && version->completed > mark)
			version = version->older;
		if (version) {
			version->completed = 0;
			free_chain(&version->older);
		}
		if (is_cached(pages[cached[i]]))
			cached[kept++] = cached[i];
	}
	nr_cached = kept;
}

unsigned int media_unflushed(u64 mark)
{
	unsigned int kinds = 0;

	for (u32 i = 0; i < nr_cached; i++)
		for (const struct version *v = pages[cached[i]]; is_cached(v); v = v->older)
			if (v->completed <= mark)
				kinds |= v->kind;
	return kinds;
}

void media_drop(u32 one_in_so_many)
{
	for (u32 i = 0; i < nr_cached; i++) {
		struct version **link = &pages[cached[i]];

		while (is_cached(*link)) {
			struct version *version = *link;

			if (version->completed == INCOMPLETE || !one_in(one_in_so_many)) {
				link = &version->older;
				continue;
			}
			*link = version->older;
			version->older = NULL;
			free_chain(&version);
		}
	}
	media_flush(0);
}

/* Which sectors of a version reached the media. The same @salt decides alike for a whole write. */
static u8 landed(const struct version *version, enum media_loss loss, u64 salt)
{
	switch (loss) {
	case LOSE_NOTHING:
		return 0xff;
	case LOSE_SOME_WRITES:
		return scramble(salt + version->id) % 2 ? 0xff : 0;
	case LOSE_FEW_WRITES:
		return scramble(salt + version->id) % 6 ? 0xff : 0;
	case LOSE_OLD_WRITES:
		return version->id + salt % 3 >= last_id ? 0xff : 0;
	case LOSE_ONE_KIND:
		return scramble(salt + version->kind) % 3 ? 0xff : 0;
	case LOSE_SOME_PAGES:
		return one_in(4) ? 0 : 0xff;
	case LOSE_SOME_SECTORS:
		return roll();
	case LOSE_FEW_SECTORS:
		return one_in(6) ? ~(1 << below(SECTORS)) : 0xff;
	default:
		return 0;
	}
}

static void cut_page(struct version *top, enum media_loss loss, u64 salt)
{
	u8 taken = landed(top, loss, salt);

	coverage[PAGES_DROPPED] += !taken;
	coverage[PAGES_TORN] += taken && taken != 0xff;
	if (top->blank && taken != 0xff) {
		memcpy(top->data, blank_page, SZ_4K);
		top->blank = false;
	}
	for (const struct version *v = top->older; taken != 0xff; v = v->older) {
		u8 take = (is_cached(v) ? landed(v, loss, salt) : 0xff) & ~taken;

		for (int i = 0; i < SECTORS; i++)
			if (take & 1 << i)
				memcpy(top->data + i * 512, data_of(v) + i * 512, 512);
		taken |= take;
		if (!v)
			break;
	}
	top->completed = 0;
	free_chain(&top->older);
}

void media_cut(enum media_loss loss)
{
	u64 salt = roll();

	while (nr_cached)
		cut_page(pages[cached[--nr_cached]], loss, salt);
}

void media_erase(u64 offset, u64 bytes)
{
	for (u64 nr = offset / SZ_4K; nr < min_t(u64, (offset + bytes) / SZ_4K, nr_touched); nr++)
		free_chain(&pages[nr]);
	media_flush(0);
}

void media_poke(u64 offset, u32 bytes, const void *data)
{
	for (u32 i = 0; i < bytes; i++, offset++) {
		struct version **page = &pages[offset / SZ_4K];

		if (!*page) {
			*page = new_version();
			**page = (struct version){ .blank = true };
			nr_touched = max_t(u32, nr_touched, offset / SZ_4K + 1);
		}
		for (struct version *v = *page; v; v = v->older) {
			if (v->blank)
				memcpy(v->data, blank_page, SZ_4K);
			v->blank = false;
			v->data[offset % SZ_4K] = ((const u8 *)data)[i];
		}
	}
}
