#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What may happen to a volume while fio writes and verifies.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# under_load COMMAND...
under_load() {
	new_volume 24 64M
	put text 8M 4M
	start_load
	"$@"
	let_load_run
	stop_load
	verify text 8M 4M
	close_and_check
}

suspend_and_reload() {
	for _ in 1 2; do
		dmsetup suspend volume
		dmsetup resume volume
		let_load_run
		dmsetup suspend --noflush volume
		dmsetup resume volume
		let_load_run
		reload_volume cache_kib 256 buffer_kib 256 no_space_timeout 5
		let_load_run
		reload_volume
	done
}

# Messages race with suspends, and either run or are refused.
chatter() {
	while [ ! -e quiet ]; do
		message checkpoint || true
		message scrub || true
		dmsetup status volume
	done
}

suspend_amid_messages() {
	in_background chatter
	for _ in 1 2 3 4; do
		dmsetup suspend volume
		dmsetup resume volume
		let_load_run
	done
	: >quiet
	wait $!
}

# Writes to the disk's second half land long before earlier ones to its first.
slow_disk() {
	local half=$((DISK_SECTORS / 2))

	modprobe dm-delay
	printf '%s\n' "0 $half delay /dev/vda 0 5 /dev/vda 0 40" \
		"$half $half delay /dev/vda $half 20 /dev/vda $half 1" | dmsetup load disk
	dmsetup resume --nolockfs disk
	read_info
	eventually load_is_past $((INFO[user_written_bytes] + 32 * MIB))
	reload_volume
}

cpu_comes_and_goes() {
	local online=/sys/devices/system/cpu/cpu1/online

	trap 'echo 1 >/sys/devices/system/cpu/cpu1/online' EXIT
	echo 0 >"$online"
	let_load_run
	echo 1 >"$online"
	let_load_run
	echo 0 >"$online"
	reload_volume
	echo 1 >"$online"
}

disk_statistics() {
	grep -w vda /proc/diskstats
}

snapshot_while_suspended() {
	local before held

	modprobe dm-snapshot
	message recompress zstd
	dmsetup suspend volume
	before=$(disk_statistics)
	sleep 2
	expect_equal "$(disk_statistics)" "$before"

	dmsetup create copy --table "0 $DISK_SECTORS snapshot /dev/vda /dev/vdb N 128"
	set_disk snapshot-origin /dev/vda
	read_info
	held=${INFO[data_bytes]}
	dmsetup resume volume
	let_load_run
	put text:1 12M 1M

	lzwsetup check /dev/mapper/copy
	dmsetup create clone --table '0 131072 lzw /dev/mapper/copy'
	expect_match "$(dmsetup status clone)" " lzw rw ok $((held / 512))/"
	pattern verify text 8M 4M /dev/mapper/clone
	pattern verify zero 12M 1M /dev/mapper/clone
}

run_test "suspend, resume and reload lose nothing under load" under_load suspend_and_reload
run_test "messages may race with a suspend" under_load suspend_amid_messages
run_test "a disk that delays and reorders loses nothing" under_load slow_disk
run_test "a CPU may go offline and come back under load" under_load cpu_comes_and_goes
run_test "a suspended volume does no I/O, and a snapshot of its disk opens clean" \
	under_load snapshot_while_suspended
finish
