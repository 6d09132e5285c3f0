#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A disk that takes requests and answers none.
# guest-kernels: 6.12 newest debug
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

HUNG_SECONDS=/sys/module/dm_lzw/parameters/hung_seconds

tool_names_the_disk() {
	local waited="$DISK.* has not answered for [0-9]+ s" health

	health=$(expect_status 1 timeout 60 lzwsetup health)
	expect_match "$health" "^volume .*$waited"
	expect_match "$(timeout 60 lzwsetup status volume)" "Disk state: +HUNG: $waited"
	expect_match "$(timeout 60 lzwsetup list)" 'volume +rw,hung '
	expect_json '.disk_state == "hung" and .disk_requests > 0 and .disk_oldest_request_ms >= 2000' \
		status volume
	expect_match "$(lzwsetup status --prometheus)" 'dm_lzw_disk_state\{name="volume",state="hung"\} 1'
	refused 1 "$waited" resize volume --logical-size 16M
	refused 1 "$waited.*--force" close volume
}

hung_disk() {
	local events reader waiter

	expect_equal "$(<"$HUNG_SECONDS")" 30
	echo 3600 >"$HUNG_SECONDS"
	new_volume 16 32M
	put text 0 1M
	reopen
	eventually info_is disk_requests 0
	expect_info disk_oldest_request_ms 0
	events=$(event_number)

	hang_disk
	in_background verify text 0 6K
	reader=$!
	pattern -n write text:1 3M 12K "$VOLUME"
	eventually info_above disk_oldest_request_ms 1000
	expect "${INFO[disk_requests]} > 0"
	expect_match "$(dmsetup status volume)" ' lzw rw ok '
	lzwsetup health
	expect_refusal "'0' is not a number from 1 to 86400" checkpoint 0
	expect_refusal 'the disk dm-[0-9]+ has not answered for [0-9]+ s' checkpoint 2
	info_above disk_oldest_request_ms 1999
	expect_status 124 timeout 1 dmsetup message volume 0 checkpoint
	expect_match "$(timeout 60 lzwsetup status volume)" 'Disk state: +slow.* waited [0-9]+ s'

	in_background message checkpoint 3600
	waiter=$!
	echo 2 >"$HUNG_SECONDS"
	expect_refusal 'has not answered' checkpoint
	expect_refusal 'has not answered' set_codec lz4
	expect_event_after "$events"
	expect_logged 'the disk dm-[0-9]+ has not answered for [0-9]+ s'
	tool_names_the_disk

	events=$(event_number)
	wake_disk
	wait "$reader"
	wait "$waiter"
	expect_event_after "$events"
	expect_logged 'answers again'
	eventually info_is disk_requests 0
	expect_equal "${INFO[disk_oldest_request_ms]} ${INFO[mode]} ${INFO[codecs]}" '0 rw lzw'
	echo 30 >"$HUNG_SECONDS"
	lzwsetup health
	reopen
	verify text:1 3M 12K
	close_and_check
}

run_test "a hung disk is reported with its oldest request, hangs no message, and costs nothing" hung_disk
finish
