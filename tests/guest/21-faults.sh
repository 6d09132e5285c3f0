#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Disks that fail, and disks that change what they hold.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# damage TEXT: flip a bit in each copy of TEXT on the disk.
damage() {
	local offset

	grep -abo "$1" "$DISK" >found
	while IFS=: read -r offset _; do
		# Each TEXT starts with an M.
		printf L | dd of="$DISK" bs=1 seek="$offset" conv=notrunc,fsync status=none
	done <found
}

# One record is damaged. It holds the 4 KiB at 604K, which begin in block 100 of 200.
damaged_volume() {
	new_volume 16 32M
	put random 0 1200K
	{ printf MARKER && head -c 506 /dev/urandom; } |
		dd of="$VOLUME" bs=512 seek=1214 iflag=fullblock oflag=direct
	dmsetup remove volume
	damage MARKER
	open_volume
}

flipped_bit() {
	damaged_volume
	expect_failure 'Input/output error' verify random 604K 512
	expect_failure 'Input/output error' verify random 607K 1K
	verify random 0 604K
	verify random 608K 592K
	expect_logged 'block 100 .sectors 1208 to 1215'
	expect_match "$(dmsetup status volume)" '^0 65536 lzw rw ok .* lzw [1-9][0-9]* 0 none'

	put text 604K 4K
	reopen
	verify random 0 604K
	verify text 604K 4K
	verify random 608K 592K
	close_and_check
}

damage_is_logged_sparingly() {
	damaged_volume
	dmesg -C
	dd if="$VOLUME" of=/dev/null bs=512 skip=1208 count=8 iflag=direct conv=noerror 2>errors
	dd if="$VOLUME" of=/dev/null bs=512 skip=1208 count=8 iflag=direct conv=noerror 2>>errors
	expect_equal "$(grep -c 'Input/output error' errors)" 16
	expect "$(dmesg | grep -c 'lzw:.*block 100') < 16"
}

scrub_finds_damage() {
	local events

	damaged_volume
	events=$(event_number)
	run_sweep scrub
	expect_equal "${INFO[sweep_errors]}" 1
	expect_event_after "$events"
	expect_logged 'block 100\b'
	put text 604K 4K
	run_sweep scrub
	expect_equal "${INFO[sweep_errors]} ${INFO[sweep_done_blocks]}" '0 200'
}

failing_disk() {
	local events

	new_volume 16 32M
	put text 0 2M
	reopen
	events=$(event_number)
	fail_disk_writes
	pattern -n write text 0 12K "$VOLUME"
	expect_failure failed message checkpoint
	expect_event_after "$events"
	expect_match "$(message last_error)" 'the disk keeps failing'
	expect_info disk_errno 5
	expect_logged 'writes fail until it works again'
	expect_match "$(expect_status 3 lzwsetup health)" "$DISK keeps failing"
	expect_failure 'keeps failing.*--force' lzwsetup close volume
	expect_failure 'Input/output error' put text:1 2M 12K
	verify text 0 2M
	mend_disk
	put text:1 2M 12K
	expect_info disk_errno 0
	expect_logged 'works again'
	reopen
	verify text 0 2M
	verify text:1 2M 12K
	close_and_check
}

acknowledge_doomed_write() {
	new_volume 16 32M
	put text 0 1M
	# Without this, a checkpoint would meet the failing disk first; the sleep shows that none does.
	reopen
	fail_disk_writes
	sleep 2
	pattern -n write text:1 1M 4K "$VOLUME"
}

failed_data_write() {
	acknowledge_doomed_write
	expect_failure 'Input/output error' sync "$VOLUME"
	verify text 0 1M
	mend_disk
	sync "$VOLUME"
	reopen
	verify text:1 1M 4K
}

loss_outlives_reload() {
	acknowledge_doomed_write
	dmsetup suspend volume
	expect_logged 'acknowledged writes have not reached the disk'
	mend_disk
	reload_volume
	reload_volume
	expect_info mode rw
	expect_failure 'Input/output error' sync "$VOLUME"
	sync "$VOLUME"
	verify text 0 1M
}

failed_read() {
	new_volume 16 32M
	put text 0 1M
	reopen
	set_disk error
	expect_failure 'Input/output error' verify text 0 1M
	info_above io_errors 0
	mend_disk
	verify text 0 1M
	expect_info mode rw
}

failed_resume() {
	new_volume 16 32M
	put text 0 1M
	dmsetup suspend volume
	set_disk error
	dmsetup resume volume
	expect_info mode failed
	expect_logged 'cannot load the volume'
	expect_failure 'Input/output error' verify text 0 4K
	expect_failure 'Input/output error' put text:1 0 4K
	expect_failure failed message checkpoint
	mend_disk
	dmsetup suspend volume
	dmsetup resume volume
	verify text 0 1M
}

disk_fails_under_load() {
	new_volume 24 64M
	put text 8M 4M
	start_load
	let_load_run
	fail_disk_writes
	wait "$LOAD" && fail "the load saw no error"
	verify text 8M 4M
	mend_disk
	reopen
	verify text 8M 4M
	put text:1 0 8M
	close_and_check
}

run_test "a flipped bit fails its record alone, is reported, and heals by a write" flipped_bit
run_test "damage is logged at a limited rate" damage_is_logged_sparingly
run_test "a scrub finds a flipped bit, and raises an event" scrub_finds_damage
run_test "writes fail while the disk does, and go on when it works again" failing_disk
run_test "an acknowledged write that fails below fails flushes until it is stored" failed_data_write
run_test "writes lost at a suspend fail the next flush, even after reloads" loss_outlives_reload
run_test "a failed read is counted, and works once the disk does" failed_read
run_test "a resume that cannot load the volume fails I/O and hangs none" failed_resume
run_test "a disk that fails under load loses nothing that was flushed" disk_fails_under_load
finish
