#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup check and repair: their output, their exit codes and their guards.

# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

make_volume() {
	text $((3 * MIB)) >raw
	truncate -s 16M disk
	lzwsetup import raw disk --codec lz4 --label kept >/dev/null
}

# wipe FIRST_MIB COUNT
wipe() {
	dd if=/dev/zero of=disk bs=1M seek="$1" count="$2" conv=notrunc status=none
}

# run STATUS ARGUMENT...: the output goes to ../output.
run() {
	expect_status "$1" lzwsetup "${@:2}" >../output
}

result() {
	jq -c "$1" ../output
}

sound_volume_passes() {
	make_volume
	cp disk before
	run 0 check disk
	expect_equal "$(<../output)" "disk: 512 blocks intact, no problems"
	run 0 repair disk --json
	expect_equal "$(result '[.consistent, .changed, .problems, .ranges]')" '[true,false,[],[]]'
	cmp disk before
}

zeroed_head_comes_back() {
	make_volume
	truncate -s 21M disk
	cp disk before
	wipe 0 1
	cp disk damaged
	run 4 check disk --json
	expect_equal "$(result '[.consistent, .problems[].part]')" '[false,"superblock","checkpoint"]'
	run 4 repair disk --dry-run
	expect_match "$(<../output)" 'nothing was changed$'
	cmp disk damaged
	run 1 repair disk
	cmp disk before
}

both_ends_come_back() {
	make_volume
	wipe 0 1
	wipe 15 1
	run 1 repair disk
	expect_match "$(<../output)" 'the UUID and the label are lost'
	run 0 check disk
	lzwsetup export disk - | cmp - raw
}

damaged_block_is_listed_and_lost() {
	make_volume
	spoil disk $(($(figure disk '.. | .address? // empty' --block 2) + 30))
	run 4 check disk
	expect_match "$(<../output)" 'damaged +bytes 12288 to 18431 '
	run 5 repair disk --json
	expect_equal "$(result .ranges)" '[{"offset":12288,"bytes":6144,"state":"lost"}]'
	run 0 check disk --json
	expect_equal "$(result '[.consistent, .lost_bytes, .intact_blocks]')" '[true,6144,511]'
}

# segment_of DEV OFFSET: where the record for this byte of the volume lies.
segment_of() {
	echo $((($(figure "$1" '.. | .address? // empty' --block $(($2 / 6144))) - MIB) / SEGMENT))
}

# The workers of an import log their blocks in any order, so any of them can be in the first segment
# of data. Exactly those must be in doubt, and become zeros, since they have no older record.
destroyed_data_is_doubted_until_accepted() {
	local offset bytes

	make_volume
	cp disk before
	SEGMENT=$(figure disk .segment_bytes)
	dd if=/dev/zero of=disk bs=4k count=$(((MIB + 2 * SEGMENT) / 4096)) conv=notrunc status=none
	run 5 repair disk --json
	expect_equal "$(result '[.ranges[].state] | unique')" '["doubted"]'
	result '.ranges[] | .offset, .bytes' >ranges
	while read -r offset && read -r bytes; do
		expect_equal "$(segment_of before "$offset")" 1
		expect_equal "$(segment_of before $((offset + bytes - 1)))" 1
		dd if=/dev/zero of=raw bs=512 seek=$((offset / 512)) count=$((bytes / 512)) \
			conv=notrunc status=none
	done <ranges
	expect_status 3 lzwsetup export disk copy
	run 1 repair disk --accept
	lzwsetup export disk - | cmp - raw
}

other_disks_are_left_alone() {
	truncate -s 16M blank
	refused 8 'not a dm-lzw volume' check blank
	refused 8 'not a dm-lzw volume' repair blank
	refused 8 'cannot open' check absent

	make_volume
	wipe 0 1
	mkswap disk >/dev/null 2>&1
	refused 8 'holds something else \(swap\)' repair disk
	run 1 repair disk --force
	expect_status 2 blkid -p disk
	expect_equal "$(figure disk .label)" kept
}

truncated_image_is_refused() {
	make_volume
	truncate -s 12M disk
	refused 8 'has shrunk.*16777216' repair disk
	truncate -s 16M disk
	run 1 repair disk
	lzwsetup export disk - | cmp - raw
}

busy_disk_is_refused() {
	make_volume
	exec 9<disk
	flock 9
	refused 8 'in use' check disk
	refused 8 'in use' repair disk
}

bad_command_line_exits_16() {
	refused 16 'DEV' check
	refused 16 'accept' check disk --accept
	refused 16 'dry-run' repair disk --dryrun
}

bar_is_for_terminals() {
	make_volume
	expect_match "$(on_terminal 'lzwsetup check disk')" '\[#* *\] +[0-9]+%'
	expect_equal "$(lzwsetup check disk 2>&1 >/dev/null)" ""
	expect_status 8 lzwsetup check disk >/dev/full
}

run_test "a sound volume passes, and is not written" sound_volume_passes
run_test "with its first MiB zeroed, a grown disk gets every byte back" zeroed_head_comes_back
run_test "with both ends zeroed, the data comes back" both_ends_come_back
run_test "a damaged block is listed, and then marked lost" damaged_block_is_listed_and_lost
run_test "what cannot be proved fails until it is accepted" destroyed_data_is_doubted_until_accepted
run_test "a disk that holds something else is left alone" other_disks_are_left_alone
run_test "a truncated image is refused until it has its size again" truncated_image_is_refused
run_test "a disk in use is refused" busy_disk_is_refused
run_test "a bad command line exits with 16" bad_command_line_exits_16
run_test "only a terminal gets a progress bar" bar_is_for_terminals
finish
