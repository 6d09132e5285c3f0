/* SPDX-License-Identifier: GPL-2.0 */
/* Making a volume, for "format" and "import". */
#ifndef LZWSETUP_FORMAT_H
#define LZWSETUP_FORMAT_H

#include "userspace/lzwsetup/device.h"

#define FORMAT_OPTIONS \
	{ "logical-size", "SIZE", "the size of the volume" }, \
	{ "ratio", "N", "make the volume N times the size of the disk" }, \
	{ "physical-size", "SIZE", "create DEV as a sparse image file of this size" }, \
	{ "block-size", "SIZE", "4K, 6K (default), 8K, 12K, 16K, 32K or 64K" }, \
	{ "codec", "LIST", "lzw (default), lz4, zstd:9, lzw,lz4, ..." }, \
	{ "label", "TEXT", "a name to find it by, of up to 63 bytes" }, \
	{ "uuid", "UUID", "instead of a random one" }, \
	{ "reserve", "SIZE", "the emergency reserve, for when it is full" }, \
	{ "low-water", "PERCENT", "warn when less room is left (default 10)" }, \
	{ "force", NULL, "erase whatever DEV holds" }, \
	JSON_OPTION

struct format_job {
	struct store_format format;
	double ratio;		/* or 0 */
	u64 image_bytes;	/* the size to give an image file, or 0 to take DEV as it is */
	u64 min_logical_bytes;	/* that the data to come needs */
	bool force;

	/* Results of format_device() */
	struct device device;
	bool created;		/* the image file did not exist */
};

enum status __must_check format_parse(struct format_job *job, const struct args *args);

/* Leaves @job->device open. A refusal leaves the disk as it was. */
enum status __must_check format_device(struct format_job *job, const char *spec);

/* Reads --label and --uuid into @identity, where they are given. */
enum status __must_check identity_parse(struct store_identity *identity, const struct args *args);

/* Reads a size that is above 0, rounded up to whole sectors. */
enum status __must_check parse_sectors(const char *name, const char *text, sector_t *sectors);

/* Says whether the volume can run out of space, and what to do about it. */
void format_advise(const struct store_info *info);

#endif
