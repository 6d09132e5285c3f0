#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup format, table, set and erase.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

UUID=0f0e0d0c-0b0a-4908-8706-050403020100

default_size_never_runs_out() {
	truncate -s 16M disk
	expect_match "$(lzwsetup format disk)" 'cannot run out of space.*--ratio.*earned'
	noise "$(figure disk .logical_bytes)" >raw
	lzwsetup import raw disk --force
	lzwsetup export disk - | cmp - raw
}

options_reach_the_volume() {
	truncate -s 64M disk
	expect_match "$(lzwsetup format disk --ratio 2.5 --block-size 16K --codec 'LZ4, zstd:9' \
		--label data --uuid "$UUID" --reserve 2M --low-water 25%)" 'if nothing compresses'
	expect_equal "$(figure disk '[.logical_bytes, .block_bytes, .codec, .label, .uuid,
		.emergency_bytes, .low_water_percent] | join(" ")')" \
		"$((160 * MIB)) 16384 lz4,zstd:9 data $UUID $((2 * MIB)) 25"
}

huge_volume_writes_little() {
	lzwsetup format disk --physical-size 1T --logical-size 256T
	expect_equal "$(figure disk .logical_bytes)" $((256 << 40))
	(($(du -k disk | cut -f 1) < 8192))
}

impossible_volumes_are_refused() {
	truncate -s 15M small
	refused 1 'at least 16 MiB' format small
	truncate -s 16M disk
	mkfs.ext4 -q disk
	refused 1 'a block cannot be' format disk --force --block-size 5K
	refused 1 'a block cannot be' format disk --force --block-size 4294973440
	refused 1 'at most 4 PiB' format disk --force --logical-size 5P
	refused 1 'at most 4 PiB' format disk --force --ratio 999999999999999
	refused 1 'reserve can be at most' format disk --force --reserve 1G
	refused 2 '63 is the most' format disk --force --label "$(printf '%064d' 0)"
	refused 4 'give --physical-size' format missing
	refused 1 'at least 16 MiB' format missing --physical-size 1M
	refused 4 'neither a disk nor an image file' format .
}

# foreign_signature REGEX COMMAND...
foreign_signature() {
	truncate -s 32M disk
	"${@:2}" disk <<<'label: gpt'
	refused 1 "$1.*use --force" format disk
	lzwsetup format disk --force
	expect_status 2 blkid -p disk
	lzwsetup inspect disk
}

own_volume_is_recognised() {
	lzwsetup format disk --physical-size 16M
	refused 1 'holds an lzw volume.*--force' format disk
	dd if=/dev/zero of=disk bs=1M count=1 conv=notrunc
	refused 1 'holds an lzw volume.*--force' format disk
	refused 3 'repair' inspect disk
	lzwsetup format disk --force
}

image_is_cut_only_by_force() {
	text $((17 * MIB)) >disk
	refused 1 'use --force to cut' format disk --physical-size 16M
	lzwsetup format disk --physical-size 16M --force
	expect_equal "$(stat -c %s disk)" $((16 * MIB))
}

file_is_made_an_image_only_by_force() {
	text "$MIB" >notes
	refused 1 'notes exists.*--force' format notes --physical-size 16M
	lzwsetup format notes --physical-size 16M --force
	lzwsetup erase notes
	lzwsetup format notes --physical-size 16M
	: >empty
	lzwsetup format empty --physical-size 16M
}

image_in_use_is_refused() {
	lzwsetup format disk --physical-size 16M
	exec 9<disk
	flock 9
	refused 5 'in use' format disk --force
	refused 5 'in use' erase disk
	refused 5 'in use' set disk --label other
	refused 5 'in use' export disk raw
	lzwsetup inspect disk
}

table_is_one_line() {
	lzwsetup format disk --physical-size 16M --logical-size 1G
	expect_equal "$(lzwsetup table disk)" '0 2097152 lzw disk'
	expect_equal "$(lzwsetup table disk --cache-size 1M --no-space-timeout 60 \
		--no-discard-passdown --buffer-size 512K)" \
		'0 2097152 lzw disk 7 cache_kib 1024 buffer_kib 512 no_space_timeout 60 no_discard_passdown'
	refused 2 'from 256 KiB to 1 GiB' table disk --cache-size 4K
	refused 2 'from 256 KiB to 256 MiB' table disk --buffer-size 512M
	mv disk $'a b\nc'
	expect_equal "$(lzwsetup table $'a b\nc')" '0 2097152 lzw a\x20b\x0ac'
}

blank_disk_is_no_volume() {
	truncate -s 16M disk
	: >empty
	refused 4 'not a dm-lzw volume' table disk
	refused 4 'not a dm-lzw volume' inspect empty
	refused 4 'not a dm-lzw volume' export disk raw
	refused 4 'not a dm-lzw volume' set disk --label x
	refused 4 'No such file' inspect missing
}

clone_takes_a_new_name() {
	text "$MIB" >raw
	lzwsetup import raw disk --label old --uuid "$UUID"
	lzwsetup set disk --label new
	expect_equal "$(figure disk '.uuid + .label')" "${UUID}new"
	lzwsetup set disk --uuid new
	[ "$(figure disk .uuid)" != "$UUID" ]
	expect_equal "$(figure disk .label)" new
	lzwsetup set disk --label '' --uuid "$UUID"
	expect_equal "$(figure disk '.uuid + .label')" "$UUID"
	refused 2 'neither a UUID' set disk --label x --uuid old
	lzwsetup export disk - | cmp - raw
}

erase_removes_both_ends() {
	lzwsetup format disk --physical-size 16M
	lzwsetup erase disk
	refused 4 'not a dm-lzw volume' inspect disk
	mkfs.ext4 -q disk
	refused 4 'not a dm-lzw volume' erase disk
}

erase_asks_a_person() {
	text "$MIB" >raw
	lzwsetup import raw disk
	expect_status 1 on_terminal 'lzwsetup erase disk' <<<no
	lzwsetup inspect disk
	on_terminal 'lzwsetup erase disk' <<<yes
	expect_status 4 lzwsetup inspect disk
}

# erase_asks_in_doubt COMMAND...
erase_asks_in_doubt() {
	text "$MIB" >raw
	lzwsetup import raw disk
	"$@"
	cp disk before
	expect_status 1 on_terminal 'lzwsetup erase disk' <<<no
	cmp disk before
	on_terminal 'lzwsetup erase disk' <<<yes
	expect_status 4 lzwsetup inspect disk
}

# erase_spares_a_successor TYPE COMMAND...: sfdisk keeps the first bytes, and so the volume's magic.
erase_spares_a_successor() {
	lzwsetup format disk --physical-size 32M
	"${@:2}" disk <<<$'label: dos\n,'
	refused 1 "holds something else \\($1\\).*--force" erase disk
	lzwsetup erase disk --force
	expect_status 4 lzwsetup inspect disk
}

run_test "a volume of the default size takes data that does not compress" default_size_never_runs_out
run_test "format's options reach the volume" options_reach_the_volume
run_test "formatting 256 TiB writes only the disk's ends" huge_volume_writes_little
run_test "an impossible volume is refused, with the disk unchanged" impossible_volumes_are_refused
run_test "a filesystem is erased only by force" foreign_signature 'filesystem \(ext4\)' mkfs.ext4 -q
run_test "swap is erased only by force" foreign_signature swap mkswap
run_test "a partition table is erased only by force" foreign_signature 'table \(gpt\)' sfdisk -q
run_test "a volume is erased only by force, even without its head" own_volume_is_recognised
run_test "an image file is shortened only by force" image_is_cut_only_by_force
run_test "a file with content is made an image only by force" file_is_made_an_image_only_by_force
run_test "an image in use can only be inspected" image_in_use_is_refused
run_test "a table is one line, with its options counted" table_is_one_line
run_test "a disk without a volume gives exit code 4" blank_disk_is_no_volume
run_test "a clone takes a new UUID and label, and keeps its data" clone_takes_a_new_name
run_test "erase removes a volume, and nothing else" erase_removes_both_ends
run_test "erase asks first on a terminal" erase_asks_a_person
run_test "erase asks before a volume that repair could save" erase_asks_in_doubt spoil disk 100
run_test "erase asks before a volume whose disk has shrunk" erase_asks_in_doubt truncate -s 8M disk
run_test "erase spares a later partition table" erase_spares_a_successor dos sfdisk -q
run_test "erase spares a later filesystem" erase_spares_a_successor ext4 mkfs.ext4 -qE nodiscard
finish
