#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup set, reserve, resize, scrub and recompress.
# guest-slow: yes
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

settings_last() {
	open_new 24
	lzwsetup set volume --codec lz4,zstd:3 --low-water 30
	expect_match "$(lzwsetup reserve volume --size 2M)" 'reserve of 2 MiB'
	refused 1 'volume: .*at most' reserve volume --size 1G
	lzwsetup close volume
	expect_json '[.codec, .low_water_percent, .emergency_bytes] == ["lz4,zstd:3", 30, 2097152]' \
		inspect "$DISK"
}

reserve_opens_by_halves() {
	open_new 16 --logical-size 32M --reserve 2M
	expect_failure 'volume: ' lzwsetup reserve volume --release
	expect_failure 'No space' put random 0 16M
	expect_match "$(lzwsetup status volume)" 'Space: +FULL'
	expect_match "$(lzwsetup reserve volume --release)" 'of which 1 MiB is released'
	put random 20M 256K
}

logical_size() {
	make_disk 24
	lzwsetup format "$DISK" --logical-size 8M
	lzwsetup open "$DISK" volume --cache-size 1M
	exec 9<"$VOLUME"
	lzwsetup resize volume --logical-size +24M
	expect_size $((32 * MIB))
	put text 15M 2M

	refused 1 'holds data past 16 MiB.*--force' resize volume --logical-size 16M
	expect_size $((32 * MIB))
	lzwsetup resize volume --logical-size 17M
	verify text 15M 2M
	lzwsetup resize volume --logical-size 16M --force
	expect_size $((16 * MIB))
	expect_info logical_bytes $((16 * MIB))
	expect_match "$(dmsetup table volume)" 'cache_kib 1024'
	verify text 15M 1M
}

earned_size_is_safe() {
	local old new

	open_new 16
	old=$(blockdev --getsize64 "$VOLUME")
	put text 0 6M
	lzwsetup resize volume --logical-size earned
	new=$(blockdev --getsize64 "$VOLUME")
	expect "$new > $old + $MIB"
	put random 6M $((new - 6 * MIB))
	verify text 0 6M
}

physical_size() {
	lzwsetup format image --physical-size 16M --logical-size 64M
	lzwsetup open image volume
	refused 1 'grow it first' resize volume --physical-size 32M
	truncate -s 32M image
	expect_json '.old_disk_bytes == 16777216 and .disk_bytes == 33554432' \
		resize volume --physical-size max
	put random 0 16M
	refused 1 'volume: .*fit' resize volume --physical-size 16M --logical-size 128M
	expect_size $((64 * MIB))

	discard 0 $((14 * MIB))
	lzwsetup resize volume --physical-size 16M
	lzwsetup close volume
	eventually has_no_loops
	truncate -s 16M image
	lzwsetup open image volume
	verify random 14M 2M
}

sweeps() {
	local address

	open_new 16 --codec none
	put text 0 1M
	expect_json '.sweep_state == "done" and .sweep_saved_bytes > 100000' \
		recompress volume --codec lz4 --wait
	expect_match "$(lzwsetup scrub volume --wait)" 'done; 171 of 171 blocks read, 0 errors'
	refused 0 'no scrub is running' scrub volume --stop

	address=$(lzwsetup inspect "$DISK" --block 7 --json | jq .block.address)
	lzwsetup close volume
	dd if=/dev/urandom of="$DISK" bs=1 seek=$((address + 40)) count=16 conv=fsync
	lzwsetup open "$DISK" volume
	refused 3 'has damaged blocks' scrub volume --wait
}

# The delay keeps it running for minutes, were it not stopped.
sweep_can_be_stopped() {
	open_new 24 --codec none
	put text 0 8M
	modprobe dm-delay
	set_disk delay "$DISK_BELOW" 0 300 "$DISK_BELOW" 0 0
	expect_match "$(lzwsetup recompress volume --codec difflz)" running
	refused 5 'volume: ' scrub volume
	expect_match "$(lzwsetup recompress volume --stop)" stopped
	mend_disk
	verify text 0 8M
}

run_test "the codec, the low-water mark and the reserve last" settings_last
run_test "a full volume takes writes again once its reserve is released" reserve_opens_by_halves
run_test "a volume in use grows, and drops data only by force" logical_size
run_test "all of an earned size can be written with noise" earned_size_is_safe
run_test "an image file grows and shrinks, unless the data would not fit" physical_size
run_test "recompress and scrub are waited for, and damage gives exit code 3" sweeps
run_test "a recompression can be stopped" sweep_can_be_stopped
finish
