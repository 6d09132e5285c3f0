#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup check and repair: their output, their exit codes and their guards.

# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

IMAGES=$(realpath "$(dirname "$0")/../images")

# The tool, with the faults of tests/unit/fsck_faults.c.
lzwsetup() {
	"${FAULTY_TOOL:-$BUILD/tests/lzwsetup-faulty}" "$@"
}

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

expect_last_line() {
	expect_equal "$(tail -n 1 ../output)" "$1"
}

# address_of DEV BLOCK
address_of() {
	figure "$1" '.. | .address? // empty' --block "$2"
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
	spoil disk $(($(address_of disk 2) + 30))
	run 4 check disk
	expect_match "$(<../output)" 'damaged +bytes 12288 to 24575 '
	expect_last_line 'disk: 510 blocks intact, 12 KiB unreadable, 1 problem; run lzwsetup repair'
	run 5 repair disk --json
	expect_equal "$(result .ranges)" '[{"offset":12288,"bytes":12288,"state":"lost"}]'
	run 0 check disk --json
	expect_equal "$(result '[.consistent, .lost_bytes, .intact_blocks]')" '[true,12288,510]'
	run 0 check disk
	expect_last_line 'disk: 510 blocks intact, 12 KiB lost; nothing to repair'
	run 0 repair disk
	expect_last_line 'disk: 510 blocks intact, 12 KiB lost; nothing to repair'
}

# segment_of DEV OFFSET: where the record for this byte of the volume lies.
segment_of() {
	echo $((($(figure "$1" .block.address --offset "$2") - MIB) / SEGMENT))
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
	run 0 check disk
	expect_match "$(tail -n 1 ../output)" 'intact, [0-9.]+ KiB in doubt; nothing to repair$'
	run 1 repair disk --accept
	lzwsetup export disk - | cmp - raw
}

stale_blocks_are_in_the_last_line() {
	make_volume
	dd if=/dev/zero of=disk bs=4k count=$(((MIB + $(figure disk .segment_bytes)) / 4096)) \
		conv=notrunc status=none
	wipe 15 1
	run 5 repair disk
	expect_match "$(tail -n 1 ../output)" 'intact, some maybe stale, .* repaired$'
}

passing_fault_is_waited_out() {
	make_volume
	cp disk before
	for BAD_BYTE in 0 4096 "$(address_of disk 2)"; do
		export BAD_BYTE BAD_MS=5000
		run 0 repair disk
		expect_last_line 'disk: 512 blocks intact, no problems'
		lzwsetup export disk - | cmp - raw
	done
	cmp disk before
}

bad_sector_is_given_up_only_when_asked() {
	make_volume
	BAD_BYTE=$(address_of disk 200)
	export BAD_BYTE
	run 4 check disk
	expect_match "$(<../output)" 'block [0-9]+, at byte [0-9]+ of the disk, cannot be read'
	expect_match "$(tail -n 1 ../output)" 'see to the disk, check again'
	run 4 repair disk --dry-run --json
	expect_equal "$(result '[.unreadable_disk_bytes, .needs_give_up_unreadable]')" '[4096,true]'
	refused 8 "at byte $((BAD_BYTE / 4096 * 4096)) .Input/output error.*--give-up-unreadable" \
		repair disk --force --accept
	run 5 repair disk --give-up-unreadable
	expect_match "$(tail -n 1 ../output)" ' KiB lost, .* repaired$'
}

# failed_write_is_named ERRNO REGEX
failed_write_is_named() {
	make_volume
	wipe 0 1
	WRITE_ERROR=$1 refused 8 "$2" repair disk
	run 1 repair disk
}

other_host_is_named() {
	zstd -q -d "$IMAGES/v1-crashed.img.zst" -o disk
	run 0 check disk
	expect_match "$(<../output)" "open on host 'compat'"
	wipe 0 1
	refused 8 "open on host 'compat'.*--force" repair disk
	run 1 repair disk --force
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
run_test "the last line says that blocks may be stale" stale_blocks_are_in_the_last_line
run_test "repair and export wait out a read error of five seconds" passing_fault_is_waited_out
run_test "a bad sector is given up only when asked" bad_sector_is_given_up_only_when_asked
run_test "a full filesystem below is named" failed_write_is_named ENOSPC 'No space.*make room'
run_test "a full quota counts as no space" failed_write_is_named EDQUOT 'No space.*make room'
run_test "a failed write is named" failed_write_is_named EIO 'Input/output error.*copy it'
run_test "another host's volume is not repaired, even without its head" other_host_is_named
run_test "a disk that holds something else is left alone" other_disks_are_left_alone
run_test "a truncated image is refused until it has its size again" truncated_image_is_refused
run_test "a disk in use is refused" busy_disk_is_refused
run_test "a bad command line exits with 16" bad_command_line_exits_16
run_test "only a terminal gets a progress bar" bar_is_for_terminals
finish
