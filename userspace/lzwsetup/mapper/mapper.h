/* SPDX-License-Identifier: GPL-2.0 */
/* The NAME operand: a volume that is open in the kernel, however it was made. */
#ifndef LZWSETUP_MAPPER_H
#define LZWSETUP_MAPPER_H

#include "driver/store/store.h"
#include "userspace/lzwsetup/system/system.h"

#define VOLUME_NAME_BYTES	128

/* Those that udev takes in the name of a node. */
#define VOLUME_NAME_CHARACTERS \
	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789#+-.:=@_"

/* The requests that the disk has yet to answer. An older module reports none. */
struct disk_backlog {
	u64 requests;
	u64 oldest_ms;
	u64 hung;
};

struct mapped {
	char name[VOLUME_NAME_BYTES];
	dev_t number;
	dev_t disk;
	char disk_path[PATH_MAX];	/* the image file's, if the disk is a loop device */
	sector_t table_sectors;
	char table[512];		/* what follows the target's name */
	unsigned int open_count;
	bool read_only;
	bool suspended;
	/* As of mapped_query() */
	struct store_info info;
	struct disk_backlog backlog;
};

/* dm.c */

bool volume_name_is_valid(const char *name);

/* Takes a name, or a path such as /dev/mapper/NAME. */
enum status __must_check mapped_find(struct mapped *volume, const char *name);
/* Like mapped_find(), but prints nothing. */
bool mapped_exists(struct mapped *volume, const char *name);
/* Every open volume, sorted by name, in an array to free(). */
enum status __must_check mapped_list(struct mapped **volumes, size_t *count);

/* Fills in @volume->info. With @flush, writes that are still in memory are counted too. */
enum status __must_check mapped_query(struct mapped *volume, bool flush);

/* Sends a message. Returns 0, or a negative errno with the target's reason in @why. */
int __must_check __printf(3, 4) mapped_try(const struct mapped *volume, struct store_error *why,
					   const char *format, ...);
/* The same for a message that has an @answer, which is then a string to free(). */
int __must_check mapped_ask(const struct mapped *volume, struct store_error *why, const char *message,
			    char **answer);
/* Reports a refusal of mapped_try(), and picks its exit code. */
enum status mapped_fail(const struct mapped *volume, int err, const struct store_error *why);
/* Both of those. */
enum status __must_check __printf(2, 3) mapped_send(const struct mapped *volume,
						    const char *format, ...);

/* Makes the device that @volume's name, table and read_only describe. */
enum status __must_check mapped_create(const struct mapped *volume, const char *dm_uuid);
/* Reloads the table. If that fails, or the tool is killed, the device is not left suspended. */
enum status __must_check mapped_set_length(struct mapped *volume, sector_t sectors);
enum status __must_check mapped_remove(const struct mapped *volume, bool deferred);

/* Returns a file that becomes readable at the next event of any device, or -1 with errno set. */
int __must_check mapper_arm_events(void);

/* info.c: the words of the target's status, each table ending with NULL */

extern const char *const mode_names[];
extern const char *const space_names[];
extern const char *const sweep_names[];
extern const char *const sweep_state_names[];
extern const char *const growth_names[];

/* Reads the bytes that the target gives in hexadecimal. */
bool __must_check parse_hex(const char *text, void *buffer, size_t max_bytes);
/* Reads the target's answer to the "info" message, which it cuts up. */
bool __must_check info_parse(struct store_info *info, struct disk_backlog *backlog, char *text);

/* disk_state.c: how the disk below is doing */

enum disk_state {
	DISK_STATE_OK,
	DISK_STATE_SLOW,
	/* With the rest, what is written does not reach the disk. */
	DISK_STATE_HUNG,
	DISK_STATE_NO_SPACE,
	DISK_STATE_FAILING,
};

/* So long may a request to the disk take before the disk is slow, and the tool stops waiting. */
#define DISK_SLOW_SECONDS	2

extern const char *const disk_state_names[];

enum disk_state disk_state(const struct mapped *volume);
/* What is the matter and what to do, as a phrase to free(). */
char *disk_state_text(const struct mapped *volume);
/* Fails, with that phrase and @advice, unless writes reach the disk. */
enum status __must_check disk_state_check(const struct mapped *volume, const char *advice);

/* options.c: the options that "table" and "open" share */

extern const struct verb_option table_option_list[];

#define TABLE_OPTIONS_BYTES	128

/* What follows the disk in the table: "", or as in " 2 cache_kib 1024". */
enum status __must_check table_options(const struct args *args, char text[TABLE_OPTIONS_BYTES]);

#endif
