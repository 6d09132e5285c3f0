#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Reads, writes and discards of every shape.
# guest-core: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

large_sectors_below() {
	format /dev/vdd --logical-size 64M
	open_volume
	expect_equal "$(queue volume {logical,physical}_block_size {minimum,optimal}_io_size \
		discard_granularity write_cache fua)" '512 4096 4096 0 4096 write back 1'
	put text 0 3M
	pattern -b 512 write random 5632 13K "$VOLUME"
	reopen
	pattern -b 512 verify text 0 5632 "$VOLUME"
	pattern -b 1536 verify random 5632 13K "$VOLUME"
	verify text 18944 3000K
	close_and_check
}

# partial_blocks BLOCK_SIZE
partial_blocks() {
	new_volume 16 32M --block-size "$1"
	put text 0 1M
	pattern -b 3584 write text:1 512 100K "$VOLUME"
	discard 205312 301056
	blkdiscard -f -z -o 600576 -l 1024 "$VOLUME"
	for _ in cached reopened; do
		verify text 0 512
		verify text:1 512 100K
		verify text 102912 100K
		verify zero 205312 301056
		verify text 506368 94208
		verify zero 600576 1024
		verify text 601600 446976
		verify zero 1M 1M
		reopen
	done
	close_and_check
}

last_sector() {
	local bytes=$((8 * MIB + 512))

	new_volume 16 "$bytes"
	expect_equal "$(blockdev --getsize64 "$VOLUME")" "$bytes"
	put text $((bytes - 512)) 512
	reopen
	verify text $((bytes - 512)) 512
	verify zero $((bytes - 16896)) 16K
	expect_failure 'No space' put text "$bytes" 512
	discard $((bytes - 512)) 512
	reopen
	verify zero $((bytes - 512)) 512
}

huge_volume() {
	local last=$(((256 << 40) - MIB))

	new_volume 16 256T
	put text 0 1M
	put text 100T 1M
	put text "$last" 1M
	reopen
	verify text 100T 1M
	verify text "$last" 1M
	expect "$(queue volume discard_max_bytes) > 4000 * MIB"
	discard $((last - (100 << 30))) $(((100 << 30) + MIB))
	verify zero "$last" 1M
	verify text 0 1M
	close_and_check
}

zeros_take_no_space() {
	new_volume 16 96M
	put text 0 6M
	put zero 0 3M
	put zero 6M 24M
	expect "$(queue volume write_zeroes_max_bytes) > 0"
	read_info
	blkdiscard -f -z -o 3M -l 93M "$VOLUME"
	expect_info user_written_bytes "${INFO[user_written_bytes]}"
	message checkpoint
	expect_info data_bytes 0
	verify zero 0 7M
}

# The sectors that the disk has been told to discard.
discarded_below() {
	awk '$3 == "vda" { print $17 }' /proc/diskstats
}

discarded_below_exceeds() {
	message checkpoint
	(($(discarded_below) > $1))
}

freed_segments_are_discarded() {
	local before

	new_volume 32 64M
	reload_volume no_discard_passdown
	before=$(discarded_below)
	put random 0 12M
	discard 0 12M
	message checkpoint
	message checkpoint
	reload_volume no_discard_passdown
	expect_equal "$(discarded_below)" "$before"

	reload_volume
	put random 0 12M
	put text 12M 1M
	discard 0 12M
	eventually discarded_below_exceeds $((before + 10 * MIB_SECTORS))
	reopen
	verify text 12M 1M
	close_and_check
}

run_test "512-byte I/O works over a disk with 4096-byte sectors" large_sectors_below
for size in 4K 6K 64K; do
	run_test "writes and discards inside $size blocks leave their neighbours" partial_blocks $size
done
run_test "the last sector works though it ends no block" last_sector
run_test "a 16 MiB disk carries a 256 TiB volume" huge_volume
run_test "written zeros and write-zeroes take no space" zeros_take_no_space
run_test "freed segments are discarded below, unless the table says not to" \
	freed_segments_are_discarded
finish
