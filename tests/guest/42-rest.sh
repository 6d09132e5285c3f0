#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Format 2 in the kernel: grains, long records, trapped space and the upgrade.
# guest-kernels: 6.12 newest debug
# guest-timeout: 400
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

scattered_writes_read_nothing() {
	local before

	new_volume 128 64M --at-rest off
	put text 0 32M
	reopen
	before=$(requests "$DISK" reads)
	fio --name=scatter --filename="$VOLUME" --size=32m --rw=randwrite --bs=4k --direct=1 \
		--ioengine=libaio --iodepth=32 --number_ios=4000 --end_fsync=1 --buffer_compress_percentage=50
	note "$(($(requests "$DISK" reads) - before)) reads below"
	expect "$(requests "$DISK" reads) - $before <= 400"
	expect_equal "$(lzwsetup status volume --json | jq '.trapped_bytes > 0')" true
	expect_match "$(lzwsetup status --prometheus)" 'dm_lzw_trapped_bytes\{name="volume"\} [1-9]'
	close_and_check
}

comes_to_rest_by_itself() {
	local written

	new_volume 64 32M
	put text 0 4M
	lzwsetup status volume >/dev/null
	read_info
	written=${INFO[live_bytes]}
	eventually info_is at_rest_data_bytes $((4 * MIB))
	expect "${INFO[live_bytes]} < $written"
	expect_equal "${INFO[at_rest]} ${INFO[codecs]} ${INFO[sweep]}" 'zstd:9 lzw none'
	expect_match "$(lzwsetup status volume)" 'At rest: +4 MiB, 100.0%'
	reopen
	verify text 0 4M
	close_and_check
}

setting_lasts() {
	new_volume 64 32M
	lzwsetup set volume --at-rest lzw
	reopen
	expect_info at_rest lzw
	lzwsetup set "$VOLUME" --at-rest off
	expect_info at_rest off
	expect_refusal 'unknown codec' set_at_rest zip
}

upgrade_under_load() {
	new_volume 64 32M --format-version 1
	put text 16M 4M
	expect_refusal 'run lzwsetup upgrade' set_at_rest lzw
	start_load
	lzwsetup upgrade volume
	expect_info format_version 2
	lzwsetup recompress volume --codec lzw --wait
	let_load_run
	stop_load
	info_above at_rest_data_bytes $((4 * MIB - 6144))
	reopen
	verify text 16M 4M
	close_and_check
}

full_and_at_rest() {
	local size

	make_disk 16
	format "$DISK" --codec none
	open_volume
	size=$(blockdev --getsize64 "$VOLUME")
	fio --name=fill --filename="$VOLUME" --rw=write --bs=4k --direct=1 --ioengine=libaio --iodepth=16 \
		--refill_buffers --buffer_compress_percentage=20
	run_sweep recompress lz4
	info_above repacked_bytes $((size / 2))
	"${FIO_VERIFY[@]}" --name=wear --loops=2
	expect_info no_space_errors 0
	close_and_check
}

run_test "4,000 scattered writes over stored data read at most 400 times" scattered_writes_read_nothing
run_test "cold data comes to rest with no command given" comes_to_rest_by_itself
run_test "the codecs at rest can be set and turned off" setting_lasts
run_test "a volume is upgraded and repacked under load" upgrade_under_load
run_test "a full volume of the default size takes noise over its long records" full_and_at_rest
finish
