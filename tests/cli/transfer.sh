#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup import and export.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

BLOCK=6144

# Text, written zeros, noise, a hole, and an end that is no whole block.
make_raw() {
	{ text $((3 * MIB)) && head -c "$MIB" /dev/zero && noise $((MIB + 512)); } >raw
	truncate -s 9M raw
	text 1536 >>raw
}

kib_on_disk() {
	du -k "$1" | cut -f 1
}

# round_trip [FORMAT_OPTION]...
round_trip() {
	make_raw
	lzwsetup import raw disk "$@"
	lzwsetup export disk back
	cmp raw back
	(($(kib_on_disk back) < 4200))
}

pipes_work() {
	make_raw
	truncate -s 16M disk
	dd if=raw bs=1000 status=none | lzwsetup import - disk
	lzwsetup export disk - | cmp - raw
	lzwsetup import - second <raw
	{ echo head && lzwsetup export second -; } >back
	cmp -i 0:5 raw back
}

holes_cost_nothing() {
	truncate -s 1T raw
	text "$MIB" | dd of=raw bs=1M seek=700000 conv=notrunc iflag=fullblock
	lzwsetup import raw disk --physical-size 32M
	lzwsetup export disk back
	expect_equal "$(stat -c %s back)" $((1 << 40))
	cmp -n $((3 * MIB)) -i $((699999 * MIB)) raw back
	(($(kib_on_disk back) < 1100))
}

# The longer a run of data, the more rarely export asks the map where it ends.
runs_between_holes_come_back() {
	local mib

	truncate -s 100M raw
	for mib in 0:20 21:1 45:7 53:1 99:1; do
		text $((${mib#*:} * MIB)) |
			dd of=raw bs=1M seek="${mib%:*}" conv=notrunc iflag=fullblock
	done
	lzwsetup import raw disk --codec lz4
	lzwsetup export disk - | cmp - raw
}

new_image_never_runs_out() {
	noise $((20 * MIB)) >raw
	lzwsetup import raw disk
	lzwsetup export disk - | cmp - raw
	(($(stat -c %s disk) < 32 * MIB))
}

larger_volume_ends_in_zeros() {
	text "$MIB" >raw
	lzwsetup import raw disk --logical-size 2M
	truncate -s 2M raw
	lzwsetup export disk - | cmp - raw
}

copies_stay_private() {
	text "$MIB" >raw
	chmod 400 raw
	lzwsetup import raw disk
	lzwsetup export disk back
	expect_equal "$(stat -c %a disk back)" $'600\n600'
}

bad_input_is_refused() {
	text "$MIB" >raw
	text 1000 >odd
	: >empty
	lzwsetup format disk --physical-size 16M
	refused 1 'whole number of sectors' import odd disk --force
	refused 1 'is empty' import empty disk --force
	refused 1 'No such file' import missing disk --force
	refused 1 'is a directory' import . disk --force
	refused 1 'would have only' import raw disk --force --logical-size 512K
	refused 1 'would have only' import raw disk --force --ratio 0.01
	refused 1 'holds an lzw volume' import raw disk
	refused 1 'is an lzw volume itself.*export' import disk raw
	refused 1 'into itself' import disk ./disk --force
	text 512 | refused 4 'give --physical-size' import - new
	: | refused 1 'is empty' import - disk --force
	refused 1 'longer than the volume' import - new --logical-size 512K < <(cat raw)
}

odd_stream_is_padded() {
	text 1000 | lzwsetup import - disk --physical-size 16M 2>errors
	expect_match "$(<errors)" '24 zero bytes were added'
	lzwsetup export disk - | cmp - <(text 1000 && head -c 24 /dev/zero)
}

full_disk_leaves_no_volume() {
	noise $((17 * MIB)) >raw
	truncate -s 16M disk
	expect_failure 'is full after' lzwsetup import raw disk
	expect_status 4 lzwsetup inspect disk
}

# start_import: leaves $! reading from descriptor 9, with some data taken in.
start_import() {
	mkfifo pipe
	lzwsetup import pipe disk --logical-size 64M &
	exec 9>pipe
	text $((8 * MIB)) >&9
}

interrupt_leaves_no_volume() {
	start_import
	kill $!
	expect_status 143 wait $!
	[ ! -e disk ]
}

export_overwrites_only_by_force() {
	make_raw
	lzwsetup import raw disk
	noise $((10 * MIB)) >back
	refused 1 'exists; use --force' export disk back
	refused 1 'the volume itself' export disk ./disk --force
	exec 9<back
	flock -s 9
	refused 5 'in use' export disk back --force
	exec 9<&-
	refused 2 'cannot share the output' export disk - --json
	lzwsetup export disk back --force
	cmp raw back
}

write_errors_are_reported() {
	make_raw
	lzwsetup import raw disk
	expect_failure 'No space left' lzwsetup export disk - >/dev/full
	ulimit -f 1024
	expect_failure 'too large' lzwsetup export disk back
	[ ! -e back ]
}

damage_is_listed() {
	local block

	text $((200 * BLOCK)) >raw
	lzwsetup import raw disk --format-version 1
	# 127 and 128 lie in two requests, and must still make one range.
	for block in 127 128 150; do
		spoil disk $(($(figure disk .block.address --block "$block") + 40))
		dd if=/dev/zero of=raw bs="$BLOCK" seek="$block" count=1 conv=notrunc
	done
	refused 3 "damaged at byte $((127 * BLOCK)) .*--keep-going" export disk back

	expect_status 3 lzwsetup export disk back --keep-going --json >report
	cmp raw back
	expect_equal "$(jq -c '[.damaged[] | .offset, .bytes]' report)" \
		"[$((127 * BLOCK)),$((2 * BLOCK)),$((150 * BLOCK)),$BLOCK]"
	expect_status 3 lzwsetup export disk - --keep-going >back 2>errors
	cmp raw back
	expect_match "$(<errors)" "bytes $((127 * BLOCK)) to $((129 * BLOCK - 1))"
}

progress_is_for_terminals() {
	make_raw
	expect_match "$(on_terminal 'lzwsetup import raw disk')" 'Importing \[.*%'
	expect_match "$(on_terminal 'lzwsetup export disk back')" 'Exporting \[.*%'
	expect_equal "$(lzwsetup export disk back --force 2>&1)" ""
	expect_status 2 on_terminal 'lzwsetup export disk -'
}

run_test "an image comes back identical and sparse" round_trip
run_test "an image comes back from 4 KiB blocks of lz4" round_trip --block-size 4K --codec lz4
run_test "an image comes back from 64 KiB blocks of zstd" round_trip --block-size 64K --codec zstd
run_test "an image goes through pipes, and keeps its length" pipes_work
run_test "a terabyte of holes is neither read nor written" holes_cost_nothing
run_test "runs of data between holes come back" runs_between_holes_come_back
run_test "a new image file is just large enough for noise" new_image_never_runs_out
run_test "a volume larger than its image ends in zeros" larger_volume_ends_in_zeros
run_test "the copies of a private image are private" copies_stay_private
run_test "an import that cannot work changes nothing" bad_input_is_refused
run_test "a stream that ends within a sector is padded, with a warning" odd_stream_is_padded
run_test "an import that does not fit leaves no volume" full_disk_leaves_no_volume
run_test "an interrupted import leaves no volume" interrupt_leaves_no_volume
run_test "export overwrites only by force, and never its own volume" export_overwrites_only_by_force
run_test "an export that cannot be written fails, and leaves no file" write_errors_are_reported
run_test "export stops at damage, or goes on and lists it" damage_is_listed
run_test "only a terminal is shown progress" progress_is_for_terminals
finish
