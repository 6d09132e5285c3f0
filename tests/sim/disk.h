/* SPDX-License-Identifier: GPL-2.0 */
/* The simulated disk, as the store sees it. */
#ifndef SIM_DISK_H
#define SIM_DISK_H

#include "driver/store/store.h"
#include "media.h"

/* What a request is, going by its place and its first bytes. */
enum io_kind {
	IO_READ		= 0x01,
	IO_FLUSH	= 0x02,
	IO_DISCARD	= 0x04,
	IO_LOG		= 0x08,
	IO_MOVES	= 0x10,
	IO_MAP		= 0x20,		/* and any other write */
	IO_CHECKPOINT	= 0x40,
	IO_SUPER	= 0x80,
	IO_WRITES	= IO_LOG | IO_MOVES | IO_MAP | IO_CHECKPOINT | IO_SUPER,
	IO_CHANGES	= IO_WRITES | IO_DISCARD,
	IO_ANY		= IO_CHANGES | IO_READ | IO_FLUSH,
};

enum io_verdict {
	IO_PASS,
	IO_FAIL,
	IO_NO_SPACE,
	IO_BAD_MEDIUM,
	IO_AGAIN,
	IO_NOT_SUPPORTED,
	IO_HOLD,			/* until disk_release() */
	IO_GARBLE,			/* a read that succeeds with wrong bytes */
	IO_LOSE_CACHE,			/* a flush that drops the cache, is held, and fails */
};

struct disk {
	struct store_host host;
	u64 bytes;
	u32 segment_bytes;		/* only to count the log's wraps */
	bool write_protected;
	bool ignores_discards;

	u64 latency;			/* the longest, for most requests */
	unsigned int slow_kinds;	/* these can take a hundred times as long */
	u32 stall_one_in;		/* these take seconds */
	u32 instant_one_in;		/* these end within submit() */

	enum io_verdict (*filter)(const struct store_io *io, enum io_kind kind);

	/* Results */
	u64 requests[STORE_DISCARD + 1];
	u64 failures;
	u64 failed_flushes;		/* and writes with FUA, which may stand for one */
	u64 damage_reports;
	char reports[4096];		/* the first of them, of any level */
	u64 digest;			/* of every request so far, and its time */
	bool digest_data;		/* of what was written too */
	unsigned int in_flight;
	unsigned int held;
};

extern struct disk disk;

void disk_reset(u64 bytes, u8 blank);
/* What lies past a lower end is gone. */
void disk_resize(u64 bytes);
void disk_release(void);
/* A store is about to start with empty caches. */
void disk_note_start(void);

/*
 * Faults that pass; one call between mendings.
 * A flush that fails may drop cached writes, and no other flush will say so.
 */
void disk_fail_some(unsigned int kinds, u32 one_in);
/* After @after requests, all of the next @count fail. */
void disk_go_away(u32 after, u32 count);
/* Every write fails, as on a thin pool that is full. */
void disk_run_out(void);
void disk_end_faults(void);
/* The same, and it forgets that there were any. */
void disk_mend(void);

/* Calls sim_halt() @events disk events after the @count'th request of these @kinds. */
void disk_arm(unsigned int kinds, u32 count, u32 events);

/* The machine stops; the disk keeps its cache, and may finish what it was sent. */
void disk_crash(void);
void disk_cut(enum media_loss loss);

#endif
