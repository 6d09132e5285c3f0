#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Every codec in the kernel, and recompression.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

CODECS=(lzw lz1 difflz difflz-overrun lz4 zstd none)

under_a_filesystem() {
	local codec before

	new_volume 32 64M
	make_filesystem ext4
	for codec in "${CODECS[@]}"; do
		message set_codec "$codec"
		read_info
		before=${INFO[${codec}_blocks]}
		pattern write text 0 600K "/mnt/$codec"
		message checkpoint
		info_above "${codec}_blocks" $((before + 80))
	done
	umount /mnt
	reopen
	mount "$VOLUME" /mnt
	for codec in "${CODECS[@]}"; do
		pattern verify text 0 600K "/mnt/$codec"
	done
	umount /mnt
	check_filesystem ext4
	close_and_check
}

tool_reads_kernel() {
	local codec offset=0

	new_volume 16 $((${#CODECS[@]} * 192))K
	for codec in "${CODECS[@]}"; do
		message set_codec "$codec"
		put text "${offset}"K 192K
		offset=$((offset + 192))
	done
	message checkpoint
	for codec in "${CODECS[@]}"; do
		expect_info "${codec}_blocks" 32
	done
	dmsetup remove volume
	lzwsetup export "$DISK" raw
	pattern verify text 0 "${offset}"K raw
}

kernel_reads_tool() {
	local codec

	make_disk 16
	pattern write text 0 192K raw
	for codec in "${CODECS[@]}"; do
		lzwsetup import --force --codec "$codec" raw "$DISK"
		dmsetup create volume --table "0 384 lzw $DISK"
		expect_info "${codec}_blocks" 32
		verify text 0 192K
		dmsetup remove volume
	done
}

codec_lasts() {
	new_volume 16 32M
	lzwsetup set volume --codec lz4,zstd:5
	reopen
	expect_match "$(dmsetup status volume)" ' lz4,zstd:5 '
	put text 0 600K
	message checkpoint
	expect_info zstd_blocks 100
}

recompress_saves() {
	local before

	need_corpus
	new_volume 16 32M
	put corpus 0 3M
	message checkpoint
	read_info
	before=${INFO[live_bytes]}
	run_sweep recompress zstd:9
	message checkpoint
	read_info
	note "zstd:9 took Calgary from $before to ${INFO[live_bytes]} bytes"
	expect "100 * ${INFO[live_bytes]} <= 85 * $before"
	expect_equal "${INFO[codecs]}" lzw

	reopen
	run_sweep recompress zstd:9
	expect_equal "${INFO[sweep_rewritten_blocks]}" 0
	verify corpus 0 3M
	close_and_check
}

sweep_outlives_reload() {
	local swept

	new_volume 32 32M
	put text 0 12M
	modprobe dm-delay
	set_disk delay "$DISK_BELOW" 0 100 "$DISK_BELOW" 0 0
	message recompress zstd
	eventually info_above sweep_done_blocks 0
	swept=${INFO[sweep_done_blocks]}
	reload_volume
	lzwsetup resize volume --logical-size 40M
	expect_info sweep recompress
	info_above sweep_done_blocks $((swept - 1))
	mend_disk
	eventually sweep_has_ended
	expect_equal "${INFO[sweep_state]} ${INFO[sweep_done_blocks]} ${INFO[zstd_blocks]}" 'done 2048 2048'
	verify text 0 12M
}

sweep_stops() {
	new_volume 24 32M
	put text 0 18M
	message checkpoint
	# With reads this slow, the sweep would take most of a minute.
	modprobe dm-delay
	set_disk delay /dev/vda 0 250 /dev/vda 0 0
	message recompress zstd
	expect_match "$(dmsetup status volume)" ' recompress running [0-9]+/3072$'
	expect_refusal 'running' scrub
	message stop_sweep
	expect_info sweep_state stopped
	mend_disk
	verify text 0 18M
	close_and_check
}

run_test "each codec stores files under ext4" under_a_filesystem
run_test "the tool reads what the kernel wrote, in each codec" tool_reads_kernel
run_test "the kernel reads what the tool wrote, in each codec" kernel_reads_tool
run_test "a change of codec lasts across reopening" codec_lasts
run_test "recompressing Calgary with zstd:9 saves 15%, and a second run does nothing" \
	recompress_saves
run_test "a sweep goes on across a reload and a resize" sweep_outlives_reload
run_test "one sweep runs at a time, shows its progress, and can be stopped" sweep_stops
finish
