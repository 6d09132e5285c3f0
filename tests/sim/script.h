/* SPDX-License-Identifier: GPL-2.0 */
/* Steps for directed tests on the simulated disk. Each fails the test if it cannot be done. */
#ifndef SIM_SCRIPT_H
#define SIM_SCRIPT_H

#include <string.h>

#include "driver/store/format/page.h"
#include "driver/store/format/record.h"
#include "dice.h"
#include "rig.h"

/* Unlike CHECK(), these work in any thread. */
#define EXPECT(cond)		sim_check(cond, "%s", #cond)
#define EXPECT_EQ(got, want) do {						\
	s64 got_ = (got), want_ = (want);					\
										\
	sim_check(got_ == want_, "%s is %lld, not %lld", #got, got_, want_);	\
} while (0)
#define MUST(call)		EXPECT_EQ(call, 0)
/* @call leaves its cause in rig.why. */
#define REFUSED(call, error, words) do {					\
	rig.why.text[0] = '\0';							\
	EXPECT_EQ(call, error);							\
	sim_check(strstr(rig.why.text, words), "%s says '%s'", #call, rig.why.text);	\
} while (0)
#define REPORTED(words)		sim_check(strstr(disk.reports, words), "no report of '%s'", words)

#define BLOCK		12ULL		/* sectors */
#define GROUP		(2 * BLOCK)
#define GRAIN		8ULL		/* these three in format 2 */
#define CLUSTER		(DISK_CLUSTER_GRAINS * GRAIN)
#define PACKED_LEAF	(STORE_MAP_PAGE_GRAINS * GRAIN)

/* Formats and opens. 0 @sectors is the default size. */
void new_volume(u64 seed, u64 segments, sector_t sectors);
/* The same in format 2, with segments that hold whole clusters, and zstd:1 for data at rest. */
void new_packed_volume(u64 seed, u64 segments, sector_t sectors);
int __must_check try_open(void);
void open_volume(void);
void close_volume(void);
void cut_and_open(enum media_loss loss);

int __must_check try_put(sector_t sector, sector_t nr_sectors, enum texture texture);
void put(sector_t sector, sector_t nr_sectors, enum texture texture);
void put_and_flush(sector_t sector, sector_t nr_sectors, enum texture texture);
/* Writes noise from @sector until there is no space; returns where that was. */
sector_t fill(sector_t sector);
/* Overwrites random groups of a range, with @laps times the disk's size in all. */
void churn(sector_t sector, sector_t nr_sectors, unsigned int laps);
void checkpoint(void);
void repack(void);
void set_at_rest_off(void);
/* So that repacking wins on all that compresses at all. */
void set_codec_none(void);

struct store_grain find_block(u64 block_nr);

#define COLD_BLOCKS	20

/* An open volume with so many blocks of text, none of which is cached. */
void new_cold_volume(void);
/* Where the first page of a @level lies, as of the head's checkpoint. */
u64 first_page_address(enum tree_id tree, unsigned int level);

/* Runs @fn in a thread of its own; one at a time. */
void in_background(void (*fn)(void));
bool background_ends_within(u64 time);

/* The disk lets @skip requests of these @kinds pass, and gives the next @count this @verdict. */
void intercept(unsigned int kinds, enum io_verdict verdict, unsigned int skip, unsigned int count);
/* The last request that it caught. */
extern struct store_io intercepted;

void release_after(u64 time);
/* Reads of this byte fail until it is written. */
void make_bad_sector(u64 address);
/* The same with this @verdict, and only for so long. */
void fail_reads_for(u64 address, enum io_verdict verdict, u64 time);

#define FOR_EVER	(1000000 * SECOND)
#define PATIENCE	(STORE_PATIENCE_SECONDS * SECOND)

/* Runs a sweep to its end. */
struct store_info sweep(enum store_sweep kind);

/* Each file of tests has one. */
void run_log_tests(void);
void run_space_tests(void);
void run_damage_tests(void);
void run_fault_tests(void);
void run_format_tests(void);
void run_refusal_tests(void);
void run_forgery_tests(void);
void run_scale_tests(void);
void run_packing_tests(void);
void run_rest_tests(void);
void run_trapped_tests(void);
void run_share_tests(void);
void run_upkeep_tests(void);

#endif
