// SPDX-License-Identifier: GPL-2.0
/* set-version DISK VERSION: gives a volume the superblock that another release would write. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include <linux/xxhash.h>

#include "driver/store/format/ondisk.h"

int main(int argc, char **argv)
{
	size_t unchecked = offsetof(struct disk_super, version);
	struct disk_super super;
	int disk;

	if (argc != 3)
		errx(2, "usage: set-version DISK VERSION");
	disk = open(argv[1], O_RDWR);
	if (disk < 0 || pread(disk, &super, sizeof(super), 0) != sizeof(super))
		err(1, "%s", argv[1]);

	super.version = cpu_to_le32(strtoul(argv[2], NULL, 10));
	super.checksum = cpu_to_le32(xxh64((u8 *)&super + unchecked, sizeof(super) - unchecked, 0));
	if (pwrite(disk, &super, sizeof(super), 0) != sizeof(super) || fsync(disk))
		err(1, "%s", argv[1]);
	return 0;
}
