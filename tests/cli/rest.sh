#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The two formats, data at rest, and the upgrade, on image files.

# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

# round_trip VOLUME RAW
round_trip() {
	lzwsetup check "$1"
	lzwsetup export "$1" - | cmp - "$2"
}

new_volumes() {
	local settings='[.format_version, .block_bytes, .grain_bytes, .codec, .at_rest] | join(" ")'

	lzwsetup format a --physical-size 32M
	expect_equal "$(figure a "$settings")" '2 6144 4096 lzw zstd:9'
	lzwsetup format b --physical-size 32M --format-version 1
	expect_equal "$(figure b "$settings")" '1 6144 6144 lzw off'
	lzwsetup format c --physical-size 32M --block-size 16K --at-rest OFF
	expect_equal "$(figure c "$settings")" '2 16384 16384 lzw off'
}

bad_settings() {
	refused 2 'no version 3; use 1 or 2' format a --physical-size 32M --format-version 3
	refused 2 'no version 0' format a --physical-size 32M --format-version 0
	refused 2 'needs format version 2' format a --physical-size 32M --format-version 1 --at-rest lzw
	refused 2 '--at-rest: unknown codec' format a --physical-size 32M --at-rest zip
	lzwsetup format a --physical-size 32M --format-version 1
	refused 2 '--at-rest: unknown codec' set a --at-rest ''
	expect_match "$(lzwsetup set a --at-rest lzw 2>&1 || true)" 'run lzwsetup upgrade first'
}

import_at_rest() {
	local codec

	text $((3 * MIB)) >raw
	lzwsetup import raw loose
	expect_equal "$(figure loose .at_rest_data_bytes)" 0
	expect_match "$(lzwsetup inspect loose)" 'At rest: +nothing yet'
	for codec in zstd:9 lzw; do
		lzwsetup import raw "$codec" --at-rest "$codec"
		expect_equal "$(figure "$codec" '[.at_rest_data_bytes, .trapped_bytes] | join(" ")')" \
			"$((3 * MIB)) 0"
		expect_equal "$(figure "$codec" ".live_bytes < $(figure loose .live_bytes)")" true
		round_trip "$codec" raw
	done
	expect_match "$(lzwsetup inspect zstd:9)" 'At rest: +3 MiB, 100.0% of the data'
}

import_needs_room_only_at_rest() {
	text $((40 * MIB)) >raw
	expect_status 1 lzwsetup import raw volume --physical-size 16M --codec none
	lzwsetup import raw volume --physical-size 16M --codec none --at-rest zstd:1
	round_trip volume raw
}

inspect_finds_records() {
	local address

	text $((3 * MIB)) >raw
	lzwsetup import raw volume --at-rest zstd:1 --physical-size 1G
	expect_equal "$(figure volume '.block | [.number, .offset, .grain_offset, .data_bytes] | join(" ")' \
		--block 17)" "17 104448 102400 98304"
	address=$(figure volume .block.address --block 17)
	expect_equal "$(figure volume .block.address --offset 96K)" "$address"
	expect_equal "$(figure volume ".block.address < $address" --offset 98303)" true
	refused 1 'has no byte 3145728' inspect volume --offset 3M

	spoil volume $((address + 100))
	expect_match "$(lzwsetup check volume || true)" 'damaged +bytes 98304 to 196607'
	expect_equal "$(lzwsetup export volume out --keep-going --json | jq -c .damaged || true)" \
		'[{"offset":98304,"bytes":98304}]'
}

upgrade_closed() {
	local live

	text $((3 * MIB)) >raw
	lzwsetup import raw volume --format-version 1
	live=$(figure volume .live_bytes)
	expect_equal "$(lzwsetup upgrade volume --json | jq -c .)" '{"format_version":2,"changed":true}'
	expect_equal "$(figure volume '[.format_version, .grain_bytes, .at_rest, .live_bytes] | join(" ")')" \
		"2 6144 off $live"
	expect_match "$(lzwsetup upgrade volume)" 'has format version 2 already'
	lzwsetup set volume --at-rest lzw,zstd:3
	expect_equal "$(figure volume .at_rest)" lzw,zstd:3
	round_trip volume raw
	refused 4 'not a dm-lzw volume' upgrade raw
}

calgary() {
	[ -e "$CORPUS/bib" ] || skip "no Calgary corpus at $CORPUS"
	cat "$CORPUS"/* "$CORPUS"/* "$CORPUS"/* "$CORPUS"/* >raw
	truncate -s %512 raw
	lzwsetup import raw loose --physical-size 1G
	lzwsetup import raw rested --physical-size 1G --at-rest zstd:9
	note "as written $(figure loose .ratio), at rest $(figure rested .ratio)"
	expect_equal "$(figure loose '.ratio >= 1.9') $(figure rested '.ratio >= 2.8')" 'true true'
}

run_test "a new volume has format 2 and repacks with zstd:9, unless it is told otherwise" new_volumes
run_test "a version or a list at rest that cannot be is refused" bad_settings
run_test "import can leave all data at rest" import_at_rest
run_test "and then needs only the room for that" import_needs_room_only_at_rest
run_test "inspect finds a long record, and its damage costs just its data" inspect_finds_records
run_test "a closed volume is upgraded in place" upgrade_closed
run_test "the Calgary corpus takes 1/1.9 of its size as written, and 1/2.8 at rest" calgary
finish
