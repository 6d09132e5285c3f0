#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Sharing in the kernel: its messages, and "lzwsetup dedup" on a volume in use.
# guest-kernels: 6.12 newest debug
# guest-timeout: 400
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

# put_file FILE MIB
put_file() {
	dd if="$1" of="$VOLUME" bs=1M seek="$2" oflag=direct conv=fsync status=none
}

# verify_file FILE MIB
verify_file() {
	dd if="$VOLUME" bs=1M skip="$2" count="$(stat -c %s "$1")" iflag=direct,count_bytes status=none |
		cmp - "$1"
}

noise_file() {
	head -c "$2" /dev/urandom >"$1"
}

messages() {
	new_volume 64 64M
	noise_file piece 1M
	put_file piece 0
	put_file piece 5
	put_file piece 9
	expect_match "$(message share 0 10240 2048 dry_run)" '^shared_bytes=1048576'
	expect_info shared_data_bytes 0
	expect_match "$(message share 0 10240 2048 0 18432 2040 8 20472 8 | xargs)" \
		'^shared_bytes=2093056 already_bytes=0 different_bytes=4096 skipped_bytes=0 saved_bytes=[1-9]'
	expect_match "$(message map 6)" '^9 [0-9]+ f{64} f{62}7f$'
	expect_equal "$(message map 10)" ''
	expect_refusal 'overlap' share 0 8 16
	expect_refusal 'a source, a target and a length' share 0 8 8 16
	expect_refusal 'is not a number' share 0 8 x
	expect_match "$(lzwsetup status --prometheus)" 'dm_lzw_shared_saved_bytes\{name="volume"\} 2093056'
	reopen
	verify_file piece 5
	discard 0 64M
	message checkpoint
	expect_info live_bytes 0
	close_and_check
}

second_run_reads_what_has_changed() {
	new_volume 64 1G
	noise_file piece 4M
	put_file piece 0
	put_file piece 1000
	expect_json ".read_bytes == 8 * $MIB and .shared_bytes == 4 * $MIB" dedup volume --wait --state state
	head -c 1M piece >part
	put_file part 500
	lzwsetup recompress volume --codec lz4 --wait
	expect_json ".read_bytes == $MIB and .shared_bytes == $MIB" dedup volume --wait --state state
	expect_match "$(lzwsetup status volume)" 'from sharing: +2.25'
	verify_file part 500
	close_and_check
}

stops_and_goes_on() {
	local copy first

	new_volume 64 128M
	noise_file piece 8M
	for copy in 0 8 16 24; do
		put_file piece "$copy"
	done
	modprobe dm-delay
	set_disk delay "$DISK_BELOW" 0 200 "$DISK_BELOW" 0 0
	expect_json '.state == "running"' dedup volume --state state
	eventually info_above user_read_bytes $((2 * MIB))
	expect_json '.state == "running" and .step == "Scanning"' dedup volume --state state
	expect_json '.state == "stopped"' dedup volume --state state --stop
	mend_disk
	first=$(jq .read_bytes state/*.log)
	expect "$first > 0 && $first < 32 * $MIB"
	expect_json ".read_bytes == 32 * $MIB - $first and .shared_bytes == 24 * $MIB" \
		dedup volume --wait --state state
	expect_json '.state == "idle"' dedup volume --state state --stop
	close_and_check
}

under_a_busy_filesystem() {
	local copy job

	new_volume 128 256M
	make_filesystem ext4
	noise_file piece 2M
	for copy in 1 2 3; do
		cp piece "/mnt/copy-$copy"
	done
	sync -f /mnt
	# Both jobs write the same bytes, so the blocks that they keep overwriting are copies too.
	in_background fio --name=busy --directory=/mnt --thread --numjobs=2 --size=4m --rw=randwrite \
		--bs=16k --ioengine=libaio --direct=1 --iodepth=8 --fsync=32 --loops=1000000 \
		--verify=pattern --verify_pattern='"copy at "%o' --verify_fatal=1 --verify_state_save=0 \
		--trigger-file=stop
	job=$!
	for copy in 4 5 6; do
		LOAD=$job let_load_run
		cp piece "/mnt/copy-$copy"
		sync "/mnt/copy-$copy"
		lzwsetup dedup volume --wait --state state
	done
	info_above shared_saved_bytes $((10 * MIB - 1))
	LOAD=$job stop_load
	umount /mnt
	reopen
	check_filesystem ext4
	mount "$VOLUME" /mnt
	for copy in /mnt/copy-*; do
		cmp piece "$copy"
	done
	umount /mnt
	close_and_check
}

run_test "the messages share and map" messages
run_test "a second dedup reads only what has been written" second_run_reads_what_has_changed
run_test "dedup runs in the background, stops, and goes on" stops_and_goes_on
run_test "dedup runs under a busy filesystem, with fio verifying" under_a_busy_filesystem
finish
