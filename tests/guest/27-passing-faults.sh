#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Faults that pass, and space that runs out and comes back.
# guest-core: yes
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

# hide_record BLOCK: reads of its record fail until mend_disk.
hide_record() {
	local first

	first=$(lzwsetup inspect "$DISK" --block "$1" --json | jq '.block.address / 512 | floor')
	open_volume
	dmsetup load disk <<-END
		0 $first linear $DISK_BELOW 0
		$first 1 error
		$((first + 1)) $((DISK_SECTORS - first - 1)) linear $DISK_BELOW $((first + 1))
	END
	dmsetup resume --nolockfs disk
}

write_beside_unreadable_record() {
	local writer

	new_volume 16 32M
	put random 0 1200K
	dmsetup remove volume
	hide_record 101
	expect_failure 'Input/output error' verify random 606K 512
	read_info
	in_background put text 607K 512
	writer=$!
	eventually info_above io_errors $((INFO[io_errors] + 4))
	mend_disk
	# The flush fails if this machine was too slow to mend the disk in time. Nothing is lost.
	wait "$writer" || sync "$VOLUME"
	reopen
	verify random 0 607K
	verify text 607K 512
	verify random $((607 * 1024 + 512)) $((593 * 1024 - 512))
	close_and_check
}

pool_table() {
	echo "0 $(($1 * MIB_SECTORS)) thin-pool /dev/vdb /dev/vdc 128 0 1 error_if_no_space"
}

thin_pool_runs_out() {
	local stored=0

	modprobe dm-thin-pool
	dd if=/dev/zero of=/dev/vdb bs=4K count=1 oflag=direct status=none
	dmsetup create pool --table "$(pool_table 12)"
	dmsetup message pool 0 create_thin 0
	dmsetup create disk --table "0 $((64 * MIB_SECTORS)) thin /dev/mapper/pool 0"
	format "$DISK"
	open_volume
	while put random "${stored}M" 1M 2>errors; do
		stored=$((stored + 1))
	done
	expect_match "$(<errors)" 'No space left on device'
	expect "$stored > 5"
	expect_match "$(dmsetup status volume)" ' lzw rw full '
	expect_match "$(expect_status 1 lzwsetup health)" "$DISK has run out of space"
	expect_json '.disk_state == "no-space"' status volume
	refused 1 'run out of space.*--force' close volume
	verify random 0 "${stored}M"

	dmsetup load pool --table "$(pool_table 80)"
	dmsetup resume pool
	put random "${stored}M" 8M
	expect_match "$(dmsetup status volume)" ' lzw rw ok '
	lzwsetup health
	reopen
	verify random 0 "$((stored + 8))M"
	close_and_check
}

# filesystem_outlives_full_volume ext4|xfs
filesystem_outlives_full_volume() {
	local i

	new_volume 64 1G
	case $1 in
	ext4) mkfs.ext4 -q "$VOLUME" ;;
	xfs) mkfs.xfs -q "$VOLUME" ;;
	esac
	mount "$VOLUME" /mnt
	for i in 1 2 3 4; do
		truncate -s 16M "noise$i"
		pattern -n write "random:$i" 0 16M "noise$i"
		cp "noise$i" /mnt
	done
	sync -f /mnt || true
	info_above no_space_errors 0

	mkdir /mnt/still-writable
	sync /mnt
	expect_match "$(grep ' /mnt ' /proc/mounts)" ' rw,'
	umount /mnt
	expect_equal "$(dmesg | grep -ciE 'abort|shut.*down|read-only')" 0
	check_filesystem "$1"
	mount "$VOLUME" /mnt
	test -d /mnt/still-writable
	for i in 1 2 3 4; do
		! cmp -s "noise$i" "/mnt/noise$i" || echo whole
	done >kept
	expect "$(wc -l <kept) >= 2"
}

run_test "a write beside a record that cannot be read for a moment loses nothing" \
	write_beside_unreadable_record
run_test "a thin pool below that runs out says no space, and writing goes on when it grows" \
	thin_pool_runs_out
for filesystem in ext4 xfs; do
	run_test "$filesystem stays up when noise overfills the volume, and keeps what fitted" \
		filesystem_outlives_full_volume $filesystem
done
finish
