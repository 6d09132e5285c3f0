#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A volume that runs out of space, and the way back.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# Sets FILLED to the bytes that fit.
fill() {
	FILLED=$(pattern fill random 0 128M "$VOLUME")
}

full_volume() {
	new_volume 16 256M
	fill
	reload_volume "$@"
}

low_water() {
	local events room

	new_volume 32 256M
	message set_low_water 50
	reopen
	read_info
	room=$((INFO[free_bytes] / MIB))
	events=$(event_number)
	put random 0 $((room / 3))M
	expect_info space ok
	expect_equal "$(event_number)" "$events"

	put random 0 $((room * 2 / 3))M
	expect_event_after "$events"
	expect_match "$(dmsetup status volume)" ' lzw rw low '
	expect_match "$(dmesg -l warn)" 'lzw: .*low'

	events=$(event_number)
	discard 0 256M
	expect_event_after "$events"
	eventually info_is space ok
}

full_but_working() {
	new_volume 16 256M
	fill
	expect_match "$(dmsetup status volume)" ' lzw rw full '
	expect_failure 'No space left' put random 129M 192K
	verify random 0 "$FILLED"

	put zero 150M 1M
	put random:1 0 "$FILLED"
	pattern -b 4K write random:2 0 96K "$VOLUME"
	reopen
	verify random:2 0 96K
	verify random:1 96K $((FILLED - 98304))

	discard 0 3M
	put random 129M 1M
	verify random 129M 1M
	close_and_check
}

# Sets WRITER.
start_waiting_write() {
	read_info
	in_background put random 129M 192K
	WRITER=$!
	eventually info_above no_space_errors "${INFO[no_space_errors]}"
}

write_waits_for_space() {
	full_volume no_space_timeout 3600
	start_waiting_write
	verify random 0 1M
	kill -0 "$WRITER"
	discard 0 3M
	wait "$WRITER"
	verify random 129M 192K
}

write_waits_no_longer() {
	local start errors

	full_volume no_space_timeout 2
	start=$SECONDS
	expect_failure 'No space left' put random 129M 192K
	expect "$SECONDS - $start >= 2"
	expect_logged 'still full after 2 s'

	# A write that waited would be tried, and counted, more than once.
	read_info
	errors=${INFO[no_space_errors]}
	expect_failure 'No space left' put random 132M 192K
	expect_info no_space_errors $((errors + 1))

	discard 0 3M
	eventually info_above free_bytes $((2 * MIB))
	start=$SECONDS
	expect_failure 'No space left' put random 135M 6M
	expect "$SECONDS - $start >= 2"
}

suspend_ends_waiting() {
	full_volume no_space_timeout 3600
	start_waiting_write
	dmsetup suspend volume
	expect_status 1 wait "$WRITER"
	dmsetup resume volume

	start_waiting_write
	dmsetup suspend --noflush --nolockfs volume
	DISK_SECTORS=$((32 * MIB_SECTORS)) mend_disk
	reload_volume no_space_timeout 3600
	kill -0 "$WRITER"
	message resize_physical max
	wait "$WRITER"
	verify random 129M 192K
}

# way_back FILESYSTEM
way_back() {
	new_volume 48 320M
	make_filesystem "$1"
	pattern write text 0 1M /mnt/keep{1..4}
	pattern write random 0 12M /mnt/drop
	expect_failure 'No space left|Input/output|Read-only' pattern write random 0 48M /mnt/flood
	# Take the last of the room, so that the filesystem's own writes fail as well.
	pattern write random 0 12K /mnt/drip{1..200} || true
	expect_info space full
	umount /mnt

	lzwsetup reserve volume --release
	info_above emergency_open_bytes 0
	mount -t "$1" "$VOLUME" /mnt
	rm -f /mnt/drop /mnt/flood /mnt/drip*
	umount /mnt
	mount -t "$1" "$VOLUME" /mnt
	fstrim /mnt
	pattern write random 0 8M /mnt/new
	eventually info_is emergency_open_bytes 0
	umount /mnt

	reopen
	check_filesystem "$1"
	mount -t "$1" "$VOLUME" /mnt
	pattern verify text 0 1M /mnt/keep{1..4}
	pattern verify random 0 8M /mnt/new
	umount /mnt
	close_and_check
}

reserve_opens_by_halves() {
	new_volume 24 256M
	message set_reserve $((4 * MIB))
	expect_refusal . release_reserve
	fill
	message release_reserve
	expect_info emergency_open_bytes $((2 * MIB))
	expect "$(pattern fill random 129M 64M "$VOLUME") > MIB"
	message release_reserve
	expect_info emergency_open_bytes $((4 * MIB))
	expect "$(pattern fill random 192M 64M "$VOLUME") > MIB"
	expect_refusal . release_reserve
	verify random 0 "$FILLED"
}

run_test "the low-water mark raises an event and a warning, and clears again" low_water
run_test "a full volume refuses only writes that need space, until some is freed" full_but_working
run_test "with no_space_timeout, a write waits until space is freed" write_waits_for_space
run_test "after the timeout, writes fail at once until space returns" write_waits_no_longer
run_test "a suspend fails a waiting write, or with noflush requeues it" suspend_ends_waiting
run_test "the emergency reserve opens half at a time, and only when full" reserve_opens_by_halves
for filesystem in ext4 xfs; do
	run_test "$filesystem comes back from a full volume with its fsynced files" \
		way_back $filesystem
done
finish
