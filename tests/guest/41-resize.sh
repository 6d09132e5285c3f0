#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Resizing by messages, while the volume is in use.
# guest-kernels: 6.12 newest debug
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# set_length MIB
set_length() {
	TABLE="0 $(($1 * MIB_SECTORS)) lzw $DISK"
	reload_volume
}

logical_size() {
	new_volume 24 16M
	start_load
	expect_failure failed dmsetup load volume --table "0 $((64 * MIB_SECTORS)) lzw $DISK"
	message resize_logical $((64 * MIB_SECTORS))
	set_length 64
	put text 30M 4M

	expect_refusal 'first reload' resize_logical $((48 * MIB_SECTORS))
	expect_refusal 'data' resize_logical $((32 * MIB_SECTORS)) dry_run
	message resize_logical $((48 * MIB_SECTORS)) dry_run
	expect_info logical_bytes $((64 * MIB))

	# A shorter table alone destroys nothing.
	set_length 32
	expect_refusal 'data' resize_logical $((32 * MIB_SECTORS))
	set_length 64
	verify text 30M 4M

	set_length 32
	message resize_logical $((32 * MIB_SECTORS)) force
	expect_info logical_bytes $((32 * MIB))
	message resize_logical $((64 * MIB_SECTORS))
	set_length 64
	stop_load
	verify text 30M 2M
	verify zero 32M 2M
	close_and_check
}

physical_size() {
	new_volume 24 128M
	start_load
	expect_refusal 'grow it first' resize_physical $((64 * MIB_SECTORS))
	DISK_SECTORS=$((64 * MIB_SECTORS)) mend_disk
	message resize_physical max
	expect_info disk_bytes $((64 * MIB))
	put random 8M 36M

	expect_refusal 'fit' resize_physical $((32 * MIB_SECTORS))
	expect_info disk_bytes $((64 * MIB))
	discard 8M 32M
	message resize_physical $((32 * MIB_SECTORS))
	DISK_SECTORS=$((32 * MIB_SECTORS)) mend_disk
	reload_volume
	let_load_run
	stop_load
	reopen
	expect_info disk_bytes $((32 * MIB))
	verify random 40M 4M
	close_and_check
}

run_test "the logical size grows and shrinks under load, and drops data only by force" logical_size
run_test "the volume follows its disk as that grows and shrinks under load" physical_size
finish
