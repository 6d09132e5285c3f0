/* SPDX-License-Identifier: GPL-2.0 */
/* Making a volume, for "format" and "import". */
#ifndef LZWSETUP_FORMAT_H
#define LZWSETUP_FORMAT_H

#include "userspace/lzwsetup/device/device.h"

extern const struct verb_option format_option_list[];

struct format_job {
	struct store_format format;
	double ratio;		/* or 0 */
	u64 image_bytes;	/* the size to give an image file, or 0 to take DEV as it is */
	u64 min_logical_bytes;	/* that the data to come needs */
	mode_t image_mode;	/* for an image file that is created */
	bool force;

	/* Results of format_device() */
	struct device device;
	bool created;		/* the image file did not exist */
};

enum status __must_check format_parse(struct format_job *job, const struct args *args);

/* Leaves @job->device open. A refusal leaves the disk as it was. */
enum status __must_check format_device(struct format_job *job, const char *spec);

/* Reads --format-version and --at-rest. */
enum status __must_check format_parse_version(struct store_format *format, const struct args *args);

/* Reads --label and --uuid into @identity, where they are given. */
enum status __must_check identity_parse(struct store_identity *identity, const struct args *args);

/* growth.c */

#define AUTO_GROW_OPTION	{ "auto-grow", "disk|earned|all|off", "what grows by itself; see 'autogrow'" }
#define GROW_STEP_OPTION	{ "grow-step", "SIZE|off", "by which the disk is then extended" }
#define GROW_LIMIT_OPTION	{ "grow-limit", "SIZE", "the size up to which it is extended" }

bool growth_given(const struct args *args);
/* Reads those options into @growth, where they are given. */
enum status __must_check growth_parse(struct store_growth *growth, const struct args *args);
/* Refuses options that the whole of @growth leaves without effect. */
enum status __must_check growth_check_given(const struct store_growth *growth, const struct args *args);

#endif
