#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A slip of the hand destroys nothing: the wrong file, a size with no unit, an image cut short.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

# file_is_spared REGEX: the file "precious" is named, however it would be overwritten.
file_is_spared() {
	text 4096 >raw
	refused 1 "precious exists and holds data \\($1.*\\); use --force" format precious
	refused 1 "holds data \\($1" format precious --physical-size 64M
	refused 1 "holds data \\($1" import raw precious
	lzwsetup format precious --physical-size 64M --force
	lzwsetup inspect precious
}

vm_image_is_spared() {
	qemu-img create -f "$1" precious 32M
	file_is_spared "$2"
}

archive_is_spared() {
	text $((17 * MIB)) >notes
	tar cf precious notes
	rm notes
	file_is_spared 'POSIX tar archive'
}

database_is_spared() {
	python3 -c 'import sqlite3; sqlite3.connect("precious").execute("create table t(c)")'
	file_is_spared SQLite
}

# One byte, behind both written zeros and a hole.
last_byte_is_spared() {
	head -c 3M /dev/zero >precious
	truncate -s 20M precious
	printf x >>precious
	file_is_spared 'of an unknown kind'
}

no_database_is_no_excuse() {
	qemu-img create -f qcow2 precious 32M
	MAGIC=/nonexistent file_is_spared 'of an unknown kind'
}

blank_files_need_no_force() {
	head -c 16M /dev/zero >zeros
	lzwsetup format zeros
	text "$MIB" | lzwsetup import - erased --physical-size 16M
	lzwsetup erase erased
	lzwsetup format erased
}

size_needs_a_unit() {
	truncate -s 16M disk
	text 512 >raw
	refused 1 'logical-size 500 has no unit.*500 bytes.*500M or 500G.*--force' \
		format disk --logical-size 500
	refused 1 '500M or 500G' import raw disk --logical-size ' 500'
	refused 1 '1048575M or' format disk --logical-size 1048575
	refused 1 'physical-size 64 has no unit' format new --physical-size 64
	refused 1 'reserve 2 has no unit' format disk --reserve 2
}

bytes_can_be_meant() {
	lzwsetup format spelled --physical-size $((16 * MIB)) --logical-size 500B --reserve 0
	lzwsetup format large --physical-size 16M --logical-size "$MIB"
	lzwsetup format forced --physical-size 16M --logical-size 500 --force 2>errors
	expect_match "$(<errors)" 'taken as 500 bytes'
	expect_equal "$(figure spelled .logical_bytes) $(figure forced .logical_bytes)" '512 512'
}

# cut_is_seen TYPE SIZE COMMAND...: COMMAND fills the file "whole" to its last sector.
cut_is_seen() {
	truncate -s "$2" whole
	"${@:3}"
	lzwsetup import whole ../imported --codec none 2>errors
	expect_equal "$(<errors)" ""
	truncate -s -512 whole
	expect_failure "whole was cut short.*\\($1\\).* 512 B is missing.*--force" \
		lzwsetup import whole disk
	truncate -s 100K whole
	refused 1 "ends after 100 KiB.*\\($1\\)" import whole disk
}

partition() {
	sfdisk -q whole <<<"label: $1"$'\n'"$2"
}

gpt_of_large_sectors() {
	printf 'g\nw\n' | fdisk -b 4096 whole
}

make_squashfs() {
	noise 200000 >../noise
	mksquashfs ../noise whole -noappend -nopad -quiet
	truncate -s %512 whole
}

squashfs_cut_is_seen() {
	make_squashfs
	lzwsetup import whole ../imported
	truncate -s -512 whole
	refused 1 'cut short.*\(squashfs\)' import whole disk
}

cut_stream_is_seen() {
	mkfs.ext4 -q whole 64M
	truncate -s 32M disk
	expect_failure 'the input was cut short: it ends after 20 MiB.*\(ext4\) of 64 MiB.*--force' \
		lzwsetup import - disk < <(head -c 20M whole)
	expect_status 4 lzwsetup inspect disk
	# At the end of a chunk, within the first, and within a sector.
	refused 1 'ends after 1.50 MiB' import - new --logical-size 64M < <(head -c 1536K whole)
	refused 1 'ends after 8 KiB' import - new --logical-size 64M < <(head -c 8K whole)
	refused 1 'cut short' import - new --logical-size 64M < <(head -c 9999 whole)
	# The failure has left nothing that is in the way.
	lzwsetup import - disk < <(cat whole)
	lzwsetup export disk - | cmp - whole
}

cut_image_is_imported_by_force() {
	mkfs.ext4 -q whole 64M
	head -c 9999 whole >odd
	refused 1 'cut short' import odd disk
	truncate -s 20M whole
	lzwsetup import whole disk --force 2>errors
	expect_match "$(<errors)" 'cut short.*44 MiB is missing$'
	lzwsetup import - disk --force < <(cat whole) 2>errors
	expect_match "$(<errors)" 'cut short'
	lzwsetup export disk - | cmp - whole
}

absurd_size_is_no_small_one() {
	mkfs.ext4 -q -O 64bit,^metadata_csum whole 8M
	printf '\0\0\0\200' | dd of=whole bs=1 seek=$((1024 + 0x150)) conv=notrunc
	refused 1 'cut short.*of 16 EiB' import whole disk
}

run_test "a qcow2 image is overwritten only by force" vm_image_is_spared qcow2 'QEMU QCOW'
run_test "a VMDK image is overwritten only by force" vm_image_is_spared vmdk VMware
run_test "an archive is overwritten only by force" archive_is_spared
run_test "a database is overwritten only by force" database_is_spared
run_test "a file with one byte of data at its end is overwritten only by force" last_byte_is_spared
run_test "a file is spared without libmagic's database too" no_database_is_no_excuse
run_test "a file of zeros, or with an erased volume, needs no force" blank_files_need_no_force
run_test "a small size without a unit is refused, and one is suggested" size_needs_a_unit
run_test "a size in bytes is taken if it is large, spelled out or forced" bytes_can_be_meant
run_test "import sees that ext4 was cut short" cut_is_seen ext4 8M mkfs.ext4 -q -b 4096 whole
run_test "import sees that ext2 was cut short" cut_is_seen ext2 8M mkfs.ext2 -q -b 1024 whole
run_test "import sees that XFS was cut short" cut_is_seen xfs 300M mkfs.xfs -q whole
run_test "import sees that btrfs was cut short" cut_is_seen btrfs 128M mkfs.btrfs -q whole
run_test "import sees that F2FS was cut short" cut_is_seen f2fs 64M mkfs.f2fs -q whole
run_test "import sees that FAT16 was cut short" cut_is_seen vfat 16M mkfs.vfat -F 16 whole
run_test "import sees that FAT32 was cut short" cut_is_seen vfat 64M mkfs.vfat -F 32 whole
run_test "import sees that exFAT was cut short" cut_is_seen exfat 8M mkfs.exfat whole
run_test "import sees that NTFS was cut short" cut_is_seen ntfs 8M mkntfs -qQF whole
run_test "import sees that an ISO was cut short" cut_is_seen iso9660 0 genisoimage -o whole /dev/null
run_test "import sees that squashfs was cut short" squashfs_cut_is_seen
run_test "import sees that swap was cut short" cut_is_seen swap 8M mkswap -p 65536 whole
run_test "import sees that a DOS partition was cut short" cut_is_seen dos 8M partition dos $',1M\n,'
run_test "import sees that a logical partition was cut short" \
	cut_is_seen dos 8M partition dos $',1M\n,,E\n,'
run_test "import sees that a GPT disk was cut short" cut_is_seen gpt 8M partition gpt ,1M
run_test "import sees that a GPT disk of 4 KiB sectors was cut short" \
	cut_is_seen gpt 8M gpt_of_large_sectors
run_test "a stream that was cut short fails, and leaves no volume" cut_stream_is_seen
run_test "an image that was cut short is imported by force, with a warning" \
	cut_image_is_imported_by_force
run_test "a stated size that overflows does not pass for a small one" absurd_size_is_no_small_one
finish
