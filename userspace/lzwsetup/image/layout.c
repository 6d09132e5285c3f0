// SPDX-License-Identifier: GPL-2.0
/*
 * libblkid finds the signatures and reads the partitions. It tells the size of
 * a filesystem only from release 2.39 on, so that one field is read here, once
 * libblkid has said whose superblock it is.
 */
#include <blkid/blkid.h>
#include <linux/sizes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "userspace/lzwsetup/image/layout.h"

#define SECTOR_BYTES		512ULL

/* libblkid passes over a device that is too small for a type. This one is not, for any. */
#define PADDED_BYTES		SZ_1G

#define EXT_SUPER		1024
#define EXT_INCOMPAT_64BIT	0x80
#define F2FS_SUPER		1024
#define BTRFS_SUPER		65536
#define ISO_DESCRIPTOR		32768
#define GPT_MAGIC		0x5452415020494645ULL	/* "EFI PART" */

/* A little-endian field of up to 8 bytes. One that lies past the end is 0. */
static u64 field(int fd, u64 offset, unsigned int bytes)
{
	u64 value = 0;

	return pread(fd, &value, bytes, offset) == bytes ? le64toh(value) : 0;
}

static u64 big_endian_field(int fd, u64 offset, unsigned int bytes)
{
	return __builtin_bswap64(field(fd, offset, bytes)) >> (64 - 8 * bytes);
}

/* The fields are untrusted, so these two saturate. */
static u64 times(u64 count, u64 unit)
{
	u64 bytes;

	return __builtin_mul_overflow(count, unit, &bytes) ? U64_MAX : bytes;
}

static u64 power_of_two(u64 exponent)
{
	return exponent < 64 ? 1ULL << exponent : U64_MAX;
}

/* Each of these is given the offset of the magic number that libblkid found. */

static u64 ext_bytes(int fd, u64 magic)
{
	u64 blocks = field(fd, EXT_SUPER + 0x04, 4);

	if (field(fd, EXT_SUPER + 0x60, 4) & EXT_INCOMPAT_64BIT)
		blocks |= field(fd, EXT_SUPER + 0x150, 4) << 32;
	return times(blocks, power_of_two(10 + field(fd, EXT_SUPER + 0x18, 4)));
}

static u64 xfs_bytes(int fd, u64 magic)
{
	return times(big_endian_field(fd, 8, 8), big_endian_field(fd, 4, 4));
}

/* That of this device, which may be one of several. */
static u64 btrfs_bytes(int fd, u64 magic)
{
	return field(fd, BTRFS_SUPER + 0xd1, 8);
}

static u64 f2fs_bytes(int fd, u64 magic)
{
	return times(field(fd, F2FS_SUPER + 36, 8), power_of_two(field(fd, F2FS_SUPER + 16, 4)));
}

static u64 vfat_bytes(int fd, u64 magic)
{
	return times(field(fd, 19, 2) ?: field(fd, 32, 4), field(fd, 11, 2));
}

static u64 exfat_bytes(int fd, u64 magic)
{
	return times(field(fd, 72, 8), power_of_two(field(fd, 108, 1)));
}

/* The copy of the boot sector follows the sectors that are counted. */
static u64 ntfs_bytes(int fd, u64 magic)
{
	return times(field(fd, 40, 8) + 1, field(fd, 11, 2));
}

static u64 squashfs_bytes(int fd, u64 magic)
{
	return field(fd, 40, 8);
}

static u64 iso9660_bytes(int fd, u64 magic)
{
	return times(field(fd, ISO_DESCRIPTOR + 80, 4), field(fd, ISO_DESCRIPTOR + 128, 2));
}

/* The magic ends the first page. The byte order is that of the machine that ran mkswap. */
static u64 swap_bytes(int fd, u64 magic)
{
	u64 last_page = field(fd, 1024, 4) == 1 ? field(fd, 1028, 4) : big_endian_field(fd, 1028, 4);

	return times(last_page + 1, magic + strlen("SWAPSPACE2"));
}

/* The label says where the physical volume's header is, in which the size follows the UUID. */
static u64 lvm_bytes(int fd, u64 magic)
{
	u64 label = round_down(magic, SECTOR_BYTES);

	return field(fd, label + field(fd, label + 20, 4) + 32, 8);
}

static const struct {
	const char *type;
	u64 (*bytes)(int fd, u64 magic);
} size_readers[] = {
	{ "ext2", ext_bytes }, { "ext3", ext_bytes }, { "ext4", ext_bytes }, { "xfs", xfs_bytes },
	{ "btrfs", btrfs_bytes }, { "f2fs", f2fs_bytes }, { "vfat", vfat_bytes },
	{ "exfat", exfat_bytes }, { "ntfs", ntfs_bytes }, { "squashfs", squashfs_bytes },
	{ "iso9660", iso9660_bytes }, { "swap", swap_bytes }, { "LVM2_member", lvm_bytes },
};

static const char *probed(blkid_probe probe, const char *name)
{
	const char *value;

	return blkid_probe_lookup_value(probe, name, &value, NULL) ? "" : value;
}

static void consider(struct layout *layout, const char *kind, const char *type, u64 bytes)
{
	if (!*type || (*layout->type && bytes <= layout->bytes))
		return;
	snprintf(layout->type, sizeof(layout->type), "%s", type);
	layout->kind = kind;
	layout->bytes = bytes;
}

static void consider_superblock(struct layout *layout, blkid_probe probe)
{
	u64 magic = strtoull(probed(probe, "SBMAGIC_OFFSET"), NULL, 10), bytes = 0;
	bool is_filesystem = !strcmp(probed(probe, "USAGE"), "filesystem");
	const char *type = probed(probe, "TYPE");

	for (unsigned int i = 0; i < ARRAY_SIZE(size_readers); i++)
		if (!strcmp(type, size_readers[i].type))
			bytes = size_readers[i].bytes(blkid_probe_get_fd(probe), magic);
	consider(layout, is_filesystem ? "a filesystem" : "a signature", type, bytes);
}

/* libblkid drops a GPT that reaches past the end. Its header names the sector of its copy. */
static u64 gpt_bytes(int fd)
{
	for (u64 sector_bytes = SECTOR_BYTES; sector_bytes <= SZ_4K; sector_bytes *= 2)
		if (field(fd, sector_bytes, 8) == GPT_MAGIC)
			return times(field(fd, sector_bytes + 32, 8) + 1, sector_bytes);
	return 0;
}

static void consider_partitions(struct layout *layout, blkid_probe probe)
{
	u64 gpt = gpt_bytes(blkid_probe_get_fd(probe));
	blkid_partlist list = blkid_probe_get_partitions(probe);
	blkid_parttable table = list ? blkid_partlist_get_table(list) : NULL;
	u64 bytes = SECTOR_BYTES;

	/* Beside a table of another kind, a GPT's header is a leftover. */
	if (gpt && (!table || !strcmp(blkid_parttable_get_type(table), "gpt")))
		consider(layout, "a partition table", "gpt", gpt);
	if (!table)
		return;
	for (int i = 0; i < blkid_partlist_numof_partitions(list); i++) {
		blkid_partition part = blkid_partlist_get_partition(list, i);
		u64 end = (u64)blkid_partition_get_start(part) + blkid_partition_get_size(part);

		bytes = max(bytes, times(end, SECTOR_BYTES));
	}
	consider(layout, "a partition table", blkid_parttable_get_type(table), bytes);
}

bool layout_read(struct layout *layout, int fd)
{
	/* It has no magic number, and is seen in noise. */
	char atari[] = "atari", *unreliable[] = { atari, NULL };
	blkid_probe probe = need(blkid_new_probe());
	int result = blkid_probe_set_device(probe, fd, 0, 0);

	*layout = (struct layout){};
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
					  BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
	while (!result && !(result = blkid_do_probe(probe)))
		consider_superblock(layout, probe);
	if (result > 0) {
		blkid_probe_filter_partitions_type(probe, BLKID_FLTR_NOTIN, unreliable);
		consider_partitions(layout, probe);
	}
	blkid_free_probe(probe);
	return result > 0;
}

bool layout_read_start(struct layout *layout, const void *start, size_t bytes)
{
	int fd = memfd_create("image", MFD_CLOEXEC);
	bool done;

	if (fd < 0)
		return false;
	/* A limit on file sizes may forbid the padding, which most types can do without. */
	done = write(fd, start, bytes) == bytes &&
	       (!ftruncate(fd, PADDED_BYTES) || errno == EFBIG) && layout_read(layout, fd);
	close(fd);
	return done;
}
