#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The table, the status line, messages, and what is refused.
# guest-core: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# refused REGEX TABLE [NAME]
refused() {
	dmesg -C
	expect_failure failed dmsetup create "${3:-volume}" --table "$2"
	expect_logged "$1"
}

bad_tables() {
	make_disk 16
	format "$DISK" --logical-size 32M
	refused 'names no device' '0 8 lzw'
	refused 'Cannot open the disk' '0 8 lzw /dev/none'
	refused 'number of option words' "$TABLE cache_kib 512"
	refused 'not as stated' "$TABLE 1 cache_kib 512"
	refused 'cache_kib takes a number' "$TABLE 1 cache_kib"
	refused 'buffer_kib takes a number' "$TABLE 2 buffer_kib 4194304"
	refused 'no_space_timeout takes a number' "$TABLE 2 no_space_timeout -1"
	refused 'unknown option: fast\\x1b\[2J' "$TABLE 1 fast"$'\e[2J'
	refused 'table has 65537 sectors, but the volume only 65536' "0 65537 lzw $DISK"
	printf '%s\n' "0 8 lzw $DISK" '8 8 error' >two-lines
	expect_failure failed dmsetup create volume two-lines
	open_volume
}

bad_disks() {
	make_disk 32
	refused 'holds no volume' "0 8 lzw $DISK"
	format "$DISK"
	DISK_SECTORS=$((24 * MIB_SECTORS)) mend_disk
	refused 'smaller than its volume' "$TABLE"
	set_disk error
	refused 'annot open the volume' "$TABLE"
	mend_disk
	open_volume
}

newer_format() {
	make_disk 16
	format "$DISK"
	set-version "$DISK" 3
	refused 'version 3.*needs a newer release' "$TABLE"
}

zoned_disk() {
	modprobe null_blk zoned=1 gb=1
	refused 'Zoned disks are not supported' '0 8 lzw /dev/nullb0'
	rmmod null_blk
}

one_volume_to_a_disk() {
	new_volume 16 32M
	refused 'in use by another lzw device' "$TABLE" second
	dmsetup suspend volume
	refused 'in use by another lzw device' "$TABLE" second
	dmsetup remove volume
	dmsetup create second --table "$TABLE"
}

# To open /dev/snapshot is to begin a hibernation, and to close it is to give that up.
hibernation() {
	local image

	new_volume 16 32M
	put text 0 1M
	expect_failure busy dd if=/dev/snapshot count=0
	expect_logged 'hibernation would damage this volume'
	dmsetup suspend volume
	expect_failure busy dd if=/dev/snapshot count=0
	dmsetup remove volume

	dmsetup create volume --readonly --table "$TABLE"
	exec {image}</dev/snapshot
	dmsetup remove volume
	refused 'about to hibernate' "$TABLE"
	exec {image}<&-
	open_volume
	verify text 0 1M
}

table_loads_again() {
	local options='7 cache_kib 512 buffer_kib 1024 no_space_timeout 30 no_discard_passdown' disk

	new_volume 16 32M
	disk=$(dmsetup info -c --noheadings -o major,minor disk)
	expect_equal "$(dmsetup table volume)" "0 65536 lzw $disk"
	put text 0 1M
	dmsetup load volume --table "0 65536 lzw $DISK $options"
	expect_equal "$(dmsetup table --inactive volume)" "0 65536 lzw $disk $options"
	expect_match "$(dmsetup status --inactive volume)" '^0 65536 lzw rw ok '
	# The table that waits must not serve what the disk held when it was loaded.
	put text:1 0 512K
	dmsetup resume volume
	dmsetup table volume | dmsetup load volume
	dmsetup resume volume
	expect_equal "$(dmsetup table volume)" "0 65536 lzw $disk $options"
	verify text:1 0 512K
	verify text 512K 512K
}

status_line() {
	local want

	new_volume 16 48M --label 'a "b"'
	put text 0 3M
	message checkpoint
	dmsetup suspend volume
	read_info
	want="rw ok 6144/98304 $((INFO[used_bytes] / 512))/32768"
	want+=" $(((INFO[free_bytes] + INFO[garbage_bytes]) / 512)) lzw 0 0 none idle 0/0"
	expect_equal "$(dmsetup status volume)" "0 98304 lzw $want"
	expect_equal "${INFO[label]} ${INFO[lzw_blocks]}" '6120226222 512'
	expect_equal $((INFO[live_bytes] + INFO[garbage_bytes] + INFO[metadata_bytes] + \
		INFO[reserve_bytes] + INFO[free_bytes])) $((16 * MIB))
	expect_match "$(dmsetup measure volume)" "target_name=lzw,.*,uuid=${INFO[uuid]},mode=rw,.*;$"
}

bad_messages() {
	new_volume 16 32M
	expect_refusal "no message 'sing'" sing
	expect_refusal 'usage: set_codec <list>' set_codec
	expect_refusal 'gzip' set_codec lzw,gzip
	expect_refusal "'101' is not a number from 0 to 100" set_low_water 101
	expect_refusal "'1M\\\\x07' is not a number" set_reserve $'1M\a'
	expect_refusal 'neither force nor dry_run' resize_logical 99999 now
	expect_logged 'message refused: .now. is neither'
	dmsetup suspend volume
	expect_refusal 'suspended' set_codec lz4
	expect_info codecs lzw
}

# expect_read_only: the volume holds "text" and takes no change.
expect_read_only() {
	expect_info mode ro
	verify text 0 1M
	expect_failure 'not permitted|Input/output' put text:1 0 4K
	expect_status 1 discard 0 1M
	expect_refusal 'read-only' set_codec lz4
	run_sweep scrub
	verify text 0 1M
	dmsetup remove volume
}

read_only() {
	local before

	new_volume 16 32M
	put text 0 1M
	# A copy of an open volume has a log to replay.
	copy_as_crashed /dev/vdb
	before=$(head -c 16M /dev/vdb | cksum)
	dmsetup remove volume

	dmsetup create volume --readonly --table '0 65536 lzw /dev/vdb'
	expect_read_only
	dmsetup create locked --readonly --table '0 32768 linear /dev/vdb 0'
	dmsetup create volume --table '0 65536 lzw /dev/mapper/locked'
	expect_read_only
	expect_equal "$(head -c 16M /dev/vdb | cksum)" "$before"
}

run_test "a bad table is refused with its cause" bad_tables
run_test "an unformatted, shrunken or unreadable disk is refused with its cause" bad_disks
run_test "a newer format is refused with its cause" newer_format
run_test "a zoned disk is refused" zoned_disk
run_test "a second volume on one disk is refused" one_volume_to_a_disk
run_test "a writable volume and a hibernation exclude each other" hibernation
run_test "the reported table loads again, and a reload keeps the data" table_loads_again
run_test "status and info agree and add up, also while suspended" status_line
run_test "a bad message is refused with its cause, and changes nothing" bad_messages
run_test "a read-only table or disk is replayed in memory and never written" read_only
finish
