/* SPDX-License-Identifier: GPL-2.0 */
/* /etc/lzwtab: the volumes to open at boot. lzwtab(5) describes it. */
#ifndef LZWSETUP_LZWTAB_H
#define LZWSETUP_LZWTAB_H

#include "userspace/lzwsetup/cli/cli.h"

#define LZWTAB_MAX_OPTIONS	16

/* A line that has been checked. Its strings point into the text of the file, but for @path. */
struct lzwtab_entry {
	unsigned int line_nr;
	const char *name;
	const char *device;		/* the DEV of "open" */
	char *path;			/* the image file, or the link that udev gives the disk */
	const char *options[LZWTAB_MAX_OPTIONS];	/* those for "open", without their dashes */
	unsigned int option_count;
	const char *device_timeout;	/* or NULL */
	bool read_only;
	bool noauto;
	bool nofail;
	bool netdev;
	bool initramfs;
};

struct lzwtab {
	const char *file;
	char *text;
	struct lzwtab_entry *entries;
	size_t count;
	unsigned int bad_lines;		/* each has been named, and left out */
};

/* parse.c */

/* Fails only if the file as a whole cannot be read. Call lzwtab_free() either way. */
enum status __must_check lzwtab_read(struct lzwtab *table, const char *file);
void lzwtab_free(struct lzwtab *table);

/* units.c */

/* Whether systemd can name the units for this volume and this path. */
bool units_can_name(const char *name, const char *path);
/* Writes a volume's units into the folder that systemd gives a generator. */
enum status __must_check units_write(const char *folder, const char *source,
				     const struct lzwtab_entry *entry);

#endif
