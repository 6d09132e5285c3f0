/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The store: a compressed volume on a disk. This is its whole contract with
 * the device-mapper target, the tool and the simulator.
 *
 * It reaches the disk through struct store_host, and runs on workqueues of its
 * own. No request waits for memory. Functions sleep unless they say otherwise.
 * Those that take a struct store_error return a negative errno and leave the
 * cause there, as a phrase for a person.
 */
#ifndef DM_LZW_STORE_H
#define DM_LZW_STORE_H

#include <linux/list.h>
#include <linux/sizes.h>
#include <linux/types.h>

#include "driver/codec/codec.h"

#define STORE_SECTOR_SHIFT		9
#define STORE_SECTOR_BYTES		512
#define STORE_UUID_BYTES		16
#define STORE_LABEL_BYTES		64	/* with its NUL */
#define STORE_HOST_BYTES		72	/* with its NUL */
#define STORE_MIN_DISK_BYTES		SZ_16M
#define STORE_MAX_LOGICAL_SECTORS	(1ULL << 43)	/* 4 PiB */
#define STORE_DEFAULT_BLOCK_BYTES	6144
#define STORE_FORMAT_VERSION		2
#define STORE_DEFAULT_AT_REST		((struct codec_list){ 1, { { CODEC_ZSTD, 9 } } })
#define STORE_MIN_CACHE_BYTES		SZ_256K
#define STORE_MAX_CACHE_BYTES		SZ_1G
#define STORE_DEFAULT_MAX_WORKERS	16
#define STORE_MAX_WORKERS		256
/* For so long a fault of the disk is taken to be passing, and requests wait for its end. */
#define STORE_PATIENCE_SECONDS		5

#define STORE_SHARE_BYTES		SZ_4K	/* the grain of a volume that can share */
#define STORE_SHARE_SECTORS		8
#define STORE_MAX_SHARING_SECTORS	(STORE_MAX_LOGICAL_SECTORS - (1ULL << 35))	/* 4080 TiB */
#define STORE_MAX_SHARE_RANGES		64

/* A multiple of every group size, and so the best place to split a large write. */
#define STORE_SPLIT_BYTES		(3 * SZ_64K)
/* A read of up to this size is best left whole. */
#define STORE_LARGE_READ_BYTES		SZ_1M
#define STORE_MAX_IO_BYTES		SZ_2M

struct store;
struct store_request;
struct store_worker;
struct datapath;
struct window_content;

struct store_error {
	char text[200];
};

/* Fills in @why, and returns @error. */
__printf(3, 4) int store_refuse(struct store_error *why, int error, const char *fmt, ...);

enum store_op {
	STORE_READ,
	STORE_WRITE,
	STORE_FLUSH,
	STORE_DISCARD,
};

/* The disk below */

/*
 * Reads are aligned to the host's sector_bytes and all else to 4096, both on
 * the disk and in memory. @data may be vmalloc memory. Reads and writes are at
 * most STORE_MAX_IO_BYTES, discards at most 1 GiB.
 */
struct store_io {
	enum store_op op;
	u64 offset;
	u32 bytes;
	void *data;
	bool fua;			/* a write that must be durable when it ends */
	bool background;		/* nobody is waiting for it */
	struct store_request *request;	/* the one request that a read serves, or NULL */
	/*
	 * For the host to call once: from any context, also from within submit().
	 * -ENOSPC says that the disk has run out of room, and -ENODATA that its
	 * medium is bad there. All other errors are alike.
	 */
	void (*end)(struct store_io *io, int error);
};

enum store_report {
	STORE_NOTICE,
	STORE_WARNING,
	STORE_ERROR,
	STORE_DAMAGE,		/* can come in floods: limit its rate */
};

struct store_host {
	/* May sleep. Several threads call it at once, with no lock held. */
	void (*submit)(struct store_host *host, struct store_io *io);
	u64 (*disk_bytes)(struct store_host *host);
	/* These two are optional. They may run at once, under locks, and must not call it. */
	void (*report)(struct store_host *host, enum store_report level, const char *text);
	/* The mode or the state of space changed, a sweep ended, or it is time to grow. */
	void (*event)(struct store_host *host);
	/* Optional. The caller of a control call asks it; true cuts a shrink short, with -EINTR. */
	bool (*interrupted)(struct store_host *host);
	/* Optional. The time of day, since 1970. */
	u64 (*seconds)(struct store_host *host);
	u32 sector_bytes;	/* 512 to 4096 */
	bool can_discard;
	bool has_fua;
};

/* A volume that is not open */

struct store_identity {
	u8 uuid[STORE_UUID_BYTES];
	char label[STORE_LABEL_BYTES];
};

/* How a volume wants to grow. The store only keeps this, and says when it is time. */
#define STORE_GROW_DISK		0x1	/* when room is short, over more of the disk */
#define STORE_GROW_EARNED	0x2	/* the logical size, to earned_bytes */
#define STORE_GROW_ALL		0x3

struct store_growth {
	u64 kinds;		/* STORE_GROW_* */
	u64 step_bytes;		/* by which the disk is extended, or 0 if it is not */
	u64 limit_bytes;	/* up to this size */
};

#define STORE_DEFAULT_RESERVE		(~0ULL)
#define STORE_DEFAULT_LOW_WATER		10

struct store_format {
	struct store_identity identity;
	u64 seed;		/* random */
	u64 created;		/* nanoseconds since 1970 */
	u32 version;		/* of the format; 0 is the newest */
	u32 block_bytes;
	sector_t logical_sectors;	/* 0: a size that cannot run out of space */
	struct codec_list codecs;
	struct codec_list at_rest;	/* for cold data, from format 2 on; empty for none */
	u64 reserve_bytes;	/* the emergency reserve, or STORE_DEFAULT_RESERVE */
	u8 low_water_percent;
	struct store_growth growth;	/* from format 2 on */
	/* For tests; 0 chooses. With a segment size, disks from 16 segments are taken. */
	u32 segment_bytes;	/* a power of two, 64 KiB to 1 MiB, at least 8 blocks */
	u32 max_entries;	/* log entries between checkpoints, from 16 */
};

enum store_mode {
	STORE_READ_WRITE,
	STORE_READ_ONLY,	/* as asked */
	STORE_DEGRADED,		/* turned read-only by an error; flushes fail */
	STORE_FAILED,		/* could not be loaded; everything fails */
};

enum store_space {
	STORE_SPACE_OK,
	STORE_SPACE_LOW,
	STORE_SPACE_FULL,
};

enum store_sweep {
	STORE_SWEEP_NONE,
	STORE_SWEEP_SCRUB,
	STORE_SWEEP_RECOMPRESS,
};

enum store_sweep_state {
	STORE_SWEEP_IDLE,	/* none has been started */
	STORE_SWEEP_RUNNING,
	STORE_SWEEP_DONE,
	STORE_SWEEP_STOPPED,
	STORE_SWEEP_FAILED,
};

/* Here and below, a number of blocks is bytes of data over block_bytes, rounded up. */
struct store_usage {
	u64 blocks;
	u64 bytes;		/* of their records, headers included */
};

struct store_info {
	struct store_identity identity;
	struct codec_list codecs;
	struct codec_list at_rest;
	char open_by[STORE_HOST_BYTES];	/* the host that has it open, or left it so; or "" */
	enum store_mode mode;
	enum store_space space;
	enum store_sweep sweep;		/* the running one, or the last */
	enum store_sweep_state sweep_state;
	struct store_usage usage[CODEC_COUNT];	/* CODEC_NONE counts the raw blocks */

	/* From here on, every member is in store_figures[]. */
	u64 format_version;
	u64 created_seconds;
	u64 generation;
	u64 block_bytes;
	u64 grain_bytes;	/* the unit of the block map */
	u64 segment_bytes;
	u64 segments;
	u64 logical_bytes;
	u64 disk_bytes;		/* that the volume spans: the sum of the next five */
	u64 live_bytes;
	u64 garbage_bytes;
	u64 metadata_bytes;	/* map pages, checkpoints, and live data's framing */
	u64 reserve_bytes;	/* the cleaner's, the closed emergency reserve, and both ends */
	u64 free_bytes;
	u64 data_bytes;		/* data held; the ratio is data_bytes / used_bytes */
	u64 used_bytes;		/* live_bytes + metadata_bytes */
	u64 trapped_bytes;	/* of live_bytes: the dead share of records that are partly live */
	u64 at_rest_data_bytes;	/* of data_bytes less shared_saved_bytes: what is repacked */
	u64 at_rest_live_bytes;	/* of live_bytes: the same */
	u64 at_rest_gain_bytes;	/* a guess at what repacking the rest would win */
	u64 shared_data_bytes;	/* of data_bytes: what is held through links */
	u64 shared_saved_bytes;	/* of that: all but one copy of each */
	u64 allocated_bytes;	/* all that is written and not yet reclaimed */
	u64 fits_bytes;		/* more data that fits, at today's ratio */
	u64 fits_raw_bytes;	/* more data that fits if none of it compresses */
	u64 earned_bytes;	/* the largest logical size whose unwritten part fits raw */
	u64 zero_blocks;	/* zeroed, discarded or never written */
	u64 lost_blocks;	/* marked lost or in doubt by a repair */
	u64 damaged_segments;	/* that the cleaner could not empty */
	u64 emergency_bytes;
	u64 emergency_open_bytes;
	u64 low_water_percent;
	u64 grow_kinds;		/* as in struct store_growth */
	u64 grow_step_bytes;
	u64 grow_limit_bytes;
	u64 grow_due;		/* those of grow_kinds that it is time for */
	u64 last_scrub_seconds;	/* when one last ran to its end, since 1970; or 0 */
	u64 last_scrub_blocks;
	u64 last_scrub_errors;
	u64 memory_bytes;

	/* These count from store_create(). */
	u64 user_read_bytes;
	u64 user_written_bytes;
	u64 user_discarded_bytes;
	u64 disk_read_bytes;
	u64 disk_written_bytes;
	u64 disk_discarded_bytes;
	u64 stored_bytes;	/* new records */
	u64 cleaner_written_bytes;
	u64 repacked_bytes;	/* of data */
	u64 cleaned_segments;
	u64 checkpoints;
	u64 map_hits;
	u64 map_misses;
	u64 block_hits;
	u64 block_misses;
	u64 checksum_errors;
	u64 io_errors;
	u64 no_space_errors;

	/* Faults that last, and that end by themselves when the disk works again. */
	u64 disk_errno;		/* ENOSPC or EIO while writes fail for the disk's sake; else 0 */
	u64 stalled_blocks;	/* written, and held in memory since they cannot be stored */

	/* These describe @sweep. */
	u64 sweep_total_blocks;
	u64 sweep_done_blocks;
	u64 sweep_rewritten_blocks;
	u64 sweep_saved_bytes;
	u64 sweep_errors;
};

/* The u64 members of struct store_info by name, so that they can travel as text. */
struct store_figure {
	const char *name;	/* NULL ends the table */
	size_t offset;
};

extern const struct store_figure store_figures[];

/* Describes the empty volume that store_format() would make, or says why it would not. */
int __must_check store_plan(const struct store_format *format, u64 disk_bytes,
			    struct store_info *info, struct store_error *why);
int __must_check store_format(struct store_host *host, const struct store_format *format,
			      struct store_error *why);

/*
 * Describes a volume as of its last checkpoint, from a few reads.
 * -ENODATA: no volume. -EUCLEAN: one that needs repair. -EPROTONOSUPPORT: a
 * newer format. -ENXIO: the disk has shrunk. store_create() fails alike.
 */
int __must_check store_probe(struct store_host *host, struct store_info *info,
			     struct store_error *why);
int __must_check store_rename(struct store_host *host, const struct store_identity *identity,
			      struct store_error *why);
/* Wipes the superblocks and checkpoints, however damaged. -ENODATA if there are none. */
int __must_check store_erase(struct store_host *host, struct store_error *why);

/* Life cycle: create, then start and stop any number of times, then destroy */

struct store_options {
	bool read_only;
	unsigned int workers;	/* at most one for each CPU is of use */
	u32 cache_bytes;	/* for map pages; 0 goes by the size of the disk */
	u32 buffer_bytes;	/* for decompressed blocks; 0 is the default */
	char host_name[STORE_HOST_BYTES];
};

static inline unsigned int store_default_workers(unsigned int cpus)
{
	return cpus < STORE_DEFAULT_MAX_WORKERS ? cpus : STORE_DEFAULT_MAX_WORKERS;
}

/* Reads but never writes, so another instance may be running on the disk. */
int __must_check store_create(struct store **store, struct store_host *host,
			      const struct store_options *options, struct store_error *why);
/* For a store that is stopped. Does no I/O. */
void store_destroy(struct store *s);

/*
 * Loads the volume afresh and replays its log. If that fails, the store still
 * runs, in STORE_FAILED mode, and must be stopped. If only writing fails it
 * returns 0, with a disk_errno or in STORE_DEGRADED mode. A degraded store
 * stays so across stop and start, since its memory holds acknowledged writes.
 * The first start allocates nothing, nor does one after a stop that succeeded.
 */
int __must_check store_start(struct store *s, struct store_error *why);

/*
 * Commits everything and ends all I/O. No request or control call may be
 * running. Returns an error if acknowledged writes did not reach the disk: a
 * fault that outlasts STORE_PATIENCE_SECONDS then degrades the store.
 */
int __must_check store_stop(struct store *s);

/* Hands the sweep of @old, running or ended, to its successor. Both are stopped. */
void store_inherit_sweep(struct store *s, struct store *old);

/* Works at any time between create and destroy, and does no I/O. */
void store_query(struct store *s, struct store_info *info);

/* Requests */

struct store_task {
	struct list_head link;
	void (*run)(struct store_worker *worker, struct store_task *task);
	int error;
};

/*
 * Any length and any sector. Discarded sectors read as zeros. Errors: -ENOSPC
 * (part of the write may have been done, in whole groups; it can be submitted
 * again), -EROFS, -EINVAL (past the end), and -EIO for all else. A flush gets
 * -ENOSPC too, while the disk below has no room; it has then lost nothing.
 */
struct store_request {
	enum store_op op;
	bool fua;
	bool vital;		/* a filesystem cannot go on without it: it may use the reserve */
	sector_t sector;
	sector_t nr_sectors;
	/*
	 * Moves @bytes, from byte @offset of the request on: into @buffer for a
	 * write, out of it for a read. Called from a worker, in order within
	 * each aligned STORE_SPLIT_BYTES; for a large read, from several at once.
	 */
	void (*copy)(struct store_request *request, size_t offset, void *buffer, u32 bytes);
	/* Called once, with no lock held. It may submit, but must not wait for the store. */
	void (*end)(struct store_request *request, int error);

	/* The store's own. It leaves the members above as they were. */
	struct store_task task;
	struct datapath *path;
	struct store_worker *home;	/* that counts it as in flight */
	struct store_request *whole;	/* the large read that it is a part of, and */
	struct window_content *window;	/* what that has fetched */
	sector_t done_sectors;
	u64 flush_serial;		/* a flush waits for the groups up to this one, and then */
	u64 flush_frame;		/* for the frames up to this one */
	unsigned int flush_stalls;	/* as counted when it began */
	unsigned int nr_tentative;	/* groups of a write that may yet be refused */
	bool has_turn;			/* among large writes */
	bool tried_disk;		/* it has had a failing disk tried again */
	int error;
};

/* For a started store. Never sleeps. */
void store_submit(struct store *s, struct store_request *request);

/* Submits a request for a plain buffer and waits for it. */
int __must_check store_transfer(struct store *s, enum store_op op, sector_t sector,
				sector_t nr_sectors, void *buffer);

/*
 * Control calls, for a started store. They may run beside requests and beside
 * each other, and a change is durable when they return. They fail, and do not
 * wait, while the store has a disk_errno.
 */

/* Does no I/O if there is nothing to commit. */
int __must_check store_checkpoint(struct store *s, struct store_error *why);
int __must_check store_set_codecs(struct store *s, const struct codec_list *codecs,
				  struct store_error *why);
/* An empty list turns repacking off. Needs format 2. */
int __must_check store_set_at_rest(struct store *s, const struct codec_list *codecs,
				   struct store_error *why);
/* Needs format 2. What is set to grow cannot be shrunk. */
int __must_check store_set_growth(struct store *s, const struct store_growth *growth,
				  struct store_error *why);
/* Makes a volume of format 1 one of format 2. It keeps its grain, and no data is rewritten. */
int __must_check store_upgrade(struct store *s, struct store_error *why);
/* Brings all data to rest now, however lately it was written, and waits for that. */
int __must_check store_repack(struct store *s, struct store_error *why);
/* Space is low when less than this share of the room for data is left; 0 never warns. */
int __must_check store_set_low_water(struct store *s, unsigned int percent,
				     struct store_error *why);
int __must_check store_set_reserve(struct store *s, u64 bytes, struct store_error *why);
/* Opens half of the emergency reserve. Refused while there is room, and when all is open. */
int __must_check store_release_reserve(struct store *s, struct store_error *why);

/*
 * Without @force, -ENOTEMPTY if data lies past the new end. No write past that
 * end may be in flight. With @dry_run it only checks.
 */
int __must_check store_resize_logical(struct store *s, sector_t sectors, bool force, bool dry_run,
				      struct store_error *why);
/* Makes the volume span @disk_bytes. -ENOSPC if the data would not fit. */
int __must_check store_resize_physical(struct store *s, u64 disk_bytes, struct store_error *why);

/*
 * One sweep runs at a time, in the background. @codecs is for recompression. From
 * format 2 on, a scrub that has not ended goes on when the volume is next writable.
 */
int __must_check store_sweep_start(struct store *s, enum store_sweep sweep,
				   const struct codec_list *codecs, struct store_error *why);
int __must_check store_sweep_stop(struct store *s, struct store_error *why);

/* Two ranges that do not overlap, in multiples of STORE_SHARE_SECTORS. */
struct store_share_range {
	sector_t source;
	sector_t target;
	sector_t nr_sectors;
};

/* The first four are bytes of the targets, and add up to all that was looked at. */
struct store_share_result {
	u64 shared_bytes;
	u64 already_bytes;	/* that were shared with their source before */
	u64 different_bytes;
	u64 skipped_bytes;	/* not stored, unreadable, being written, or better off unshared */
	u64 saved_bytes;	/* of disk; an estimate */
};

/*
 * Stores once each 4 KiB that is the same in a source and its target, as of the last
 * flush. No read can tell, so this is not durable before the next checkpoint.
 * Adds to @result, also if it fails on the way. With @dry_run it only compares.
 */
int __must_check store_share(struct store *s, const struct store_share_range *ranges,
			     unsigned int count, bool dry_run, struct store_share_result *result,
			     struct store_error *why);

/* Looking inside a started store. These do not see writes since the last flush. */

enum store_grain_state {
	STORE_GRAIN_ZERO,
	STORE_GRAIN_STORED,
	STORE_GRAIN_LOST,
	STORE_GRAIN_DOUBTED,	/* has a record, but reads fail until it is accepted */
};

struct store_grain {
	u64 grain_nr;
	enum store_grain_state state;
	u8 codec;
	u64 address;		/* of its record, in bytes from the start of the disk */
	u32 bytes;		/* of its record, header included */
	u32 sharers;		/* the grains that this record is counted for */
	u64 segment_nr;
	bool shared;		/* the rest describes the grain that it is linked to */
};

/*
 * Finds the first grain from @grain_nr on that is not zero. -ENOENT if there is
 * none. -EIO if the map cannot be read there, or is damaged:
 * @grain->grain_nr is then the first such grain, and STORE_MAP_PAGE_GRAINS
 * aligned grains may share its fate.
 */
#define STORE_MAP_PAGE_GRAINS	256
int __must_check store_next_grain(struct store *s, u64 grain_nr, struct store_grain *grain);

/* One page of the block map. The bitmaps have a bit for each grain, the lowest first. */
struct store_leaf {
	u64 leaf_nr;
	u16 stamp;		/* changes when a checkpoint takes in a write to it, in format 2 */
	u8 stored[STORE_MAP_PAGE_GRAINS / 8];	/* or shared */
	u8 shared[STORE_MAP_PAGE_GRAINS / 8];
};

/* Finds the first from @leaf_nr on that has data, and passes over any that cannot be read. */
int __must_check store_next_leaf(struct store *s, u64 leaf_nr, struct store_leaf *leaf);

enum store_segment_kind {
	STORE_SEGMENT_FREE,
	STORE_SEGMENT_DATA,
	STORE_SEGMENT_OPEN,	/* being filled, or next in line */
	STORE_SEGMENT_MAP,
	STORE_SEGMENT_DAMAGED,
};

struct store_segment {
	enum store_segment_kind kind;
	u64 address;
	u32 live_bytes;		/* as of the last checkpoint; see record_cost() */
};

int __must_check store_get_segment(struct store *s, u64 segment_nr, struct store_segment *segment);

#endif
