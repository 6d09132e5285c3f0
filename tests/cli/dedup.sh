#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Finding and sharing copies, on image files: dedup, import --dedup and estimate.

# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

# dedup JQ_FILTER [OPTION]...: runs it on the volume.
dedup() {
	lzwsetup dedup volume --state ../state --json "${@:2}" | jq -r "$1"
}

# The file "raw": 4 MiB of noise, a gap, the same at another offset, and 2 MiB of its own.
make_raw() {
	rm -rf ../state
	noise $((4 * MIB)) >piece
	{ cat piece; head -c $((3 * MIB + 12288)) /dev/zero; cat piece; noise $((2 * MIB)); } >raw
}

expect_whole() {
	lzwsetup check volume
	lzwsetup export volume - | cmp - raw
}

shares_copies() {
	local before parts='.live_bytes + .garbage_bytes + .metadata_bytes + .reserve_bytes + .free_bytes'

	make_raw
	lzwsetup import raw volume --physical-size 64M
	before=$(figure volume .used_bytes)
	expect_equal "$(dedup '[.state, .read_bytes, .shared_bytes, .different_bytes] | join(" ")')" \
		"done $((10 * MIB)) $((4 * MIB)) 0"
	expect_equal "$(figure volume '[.data_bytes, .shared_data_bytes, .shared_saved_bytes] | join(" ")')" \
		"$((10 * MIB)) $((8 * MIB)) $((4 * MIB))"
	expect_equal "$(figure volume "$before - .used_bytes > 3.9 * $MIB and $parts == .disk_bytes")" true
	expect_equal "$(figure volume '(.compression_ratio * .sharing_ratio - .ratio | fabs) < 0.01')" true
	expect_match "$(lzwsetup inspect volume)" 'from sharing: +1.67; 8 MiB of the data is stored as 4 MiB'
	expect_equal "$(figure volume .block.shared --block 0)" true
	expect_whole
}

dry_run() {
	local saved

	make_raw
	lzwsetup import raw volume --physical-size 64M
	expect_match "$(lzwsetup dedup volume --state ../state --dry-run)" 'Would share 4 MiB'
	saved=$(dedup .saved_bytes --dry-run)
	expect_equal "$(figure volume .shared_data_bytes)" 0
	expect_equal "$(dedup '[.read_bytes, .saved_bytes] | join(" ")')" "0 $saved"
}

second_run() {
	make_raw
	lzwsetup import raw volume --physical-size 64M
	dedup . >/dev/null
	expect_equal "$(dedup '[.read_bytes, .shared_bytes, .skipped_bytes] | join(" ")')" '0 0 0'
}

spoilt_index() {
	local offset

	make_raw
	for offset in 0 60 100 200 3000; do
		lzwsetup import raw volume --physical-size 64M --force
		dedup . --dry-run >/dev/null
		noise 1000 | dd of="$(echo ../state/*.index)" bs=1 seek="$offset" conv=notrunc status=none
		expect_equal "$(dedup ".shared_bytes > 2 * $MIB")" true
		expect_whole
		rm -r ../state
	done
}

scattered_copies() {
	local parts

	rm -rf ../state
	noise $((2 * MIB)) | split -b 4096 -a 3 - part-
	parts=(part-*)
	cat "${parts[@]}" >raw
	for _ in 1 2; do
		shuf -e "${parts[@]}" | xargs cat >>raw
	done
	lzwsetup import raw volume --physical-size 64M
	expect_equal "$(dedup .shared_bytes --memory 1M)" $((4 * MIB))
	expect_whole
}

imports() {
	make_raw
	expect_match "$(lzwsetup import raw volume --physical-size 64M --dedup)" '4 MiB is copies'
	expect_whole

	text $((4 * MIB)) >piece
	cat piece piece piece >raw
	lzwsetup import - volume --force --physical-size 64M --dedup --at-rest zstd:1 < <(cat raw)
	expect_equal "$(figure volume '[.shared_saved_bytes, .at_rest_data_bytes] | join(" ")')" \
		"$((8 * MIB)) $((4 * MIB))"
	expect_whole
}

import_needs_room_for_one_copy() {
	noise $((4 * MIB)) >piece
	for _ in {1..12}; do
		cat piece
	done >raw
	expect_match "$(lzwsetup import raw volume --physical-size 16M 2>&1 || true)" 'is full'
	lzwsetup import raw volume --physical-size 16M --dedup
	expect_whole
}

estimates() {
	local saves before

	make_raw
	mkdir files
	noise 5000 >files/a
	cp piece files/b
	cp piece files/c
	expect_equal "$(lzwsetup estimate files --codec lzw --block-size 6K --json | jq .copy_bytes)" \
		$((4 * MIB))
	expect_match "$(lzwsetup estimate piece --codec lzw --block-size 6K)" 'no copies'
	saves=$(lzwsetup estimate raw --codec lzw --block-size 6K --json | jq .recommended.sharing_saves_bytes)
	lzwsetup import raw volume --physical-size 1G
	before=$(figure volume .used_bytes)
	dedup . >/dev/null
	expect_equal "$(figure volume "(($before - .used_bytes) / $saves - 1 | fabs) < 0.03")" true
}

refusals() {
	make_raw
	refused 2 'version 1 cannot share' import raw volume --dedup --format-version 1
	refused 2 'block-size of 6K or 4K' import raw volume --dedup --block-size 16K
	lzwsetup import raw volume --format-version 1
	refused 2 '--memory: give at least 1 MiB' dedup volume --memory 4K
	refused 2 '--stop needs an open volume' dedup volume --stop
	expect_match "$(dedup . 2>&1 || true)" 'copy it with lzwsetup export and import --dedup'
	lzwsetup import raw volume --force --format-version 1 --block-size 4K
	expect_match "$(dedup . 2>&1 || true)" 'run lzwsetup upgrade first'
	lzwsetup upgrade volume
	expect_match "$(lzwsetup dedup volume --state raw/state 2>&1 || true)" 'name another folder'
	expect_equal "$(dedup .shared_bytes)" $((4 * MIB))
}

damaged_data() {
	local status=0

	make_raw
	lzwsetup import raw volume --physical-size 64M
	spoil volume $(($(figure volume .block.address --block 0) + 100))
	lzwsetup dedup volume --state ../state --json >json || status=$?
	expect_equal "$status $(jq -r '[.unreadable_bytes, .shared_bytes] | join(" ")' json)" \
		"3 4096 $((4 * MIB - 4096))"
}

run_test "dedup stores copies once, and the figures say so" shares_copies
run_test "a dry run says what a real one then saves" dry_run
run_test "a second run reads nothing and does nothing" second_run
run_test "a spoilt index costs no data" spoilt_index
run_test "copies are found in any order" scattered_copies
run_test "import --dedup shares, from a file and from a pipe" imports
run_test "and then needs only the room for one copy" import_needs_room_for_one_copy
run_test "estimate says what sharing would save, within 3%" estimates
run_test "a volume that cannot share says what to do instead" refusals
run_test "damaged data is passed over, and gives exit code 3" damaged_data
finish
