#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup inspect.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

BLOCK=6144

# 300 blocks of text, 100 of zeros, 200 of noise, and 50 more of zeros.
make_volume() {
	{ text $((300 * BLOCK)) && head -c $((100 * BLOCK)) /dev/zero && noise $((200 * BLOCK)); } >raw
	truncate -s $((650 * BLOCK)) raw
	lzwsetup import raw disk "$@"
}

figures_add_up() {
	make_volume
	expect_equal "$(figure disk '.live_bytes + .garbage_bytes + .metadata_bytes +
		.reserve_bytes + .free_bytes')" "$(stat -c %s disk)"
	expect_equal "$(figure disk '.stored | [.lzw, .raw, .zero, .lz4] | map(.blocks) | join(" ")')" \
		'300 200 150 0'
	expect_equal "$(figure disk .data_bytes)" $((500 * BLOCK))
	expect_equal "$(figure disk '(.ratio - .data_bytes / .used_bytes | fabs) < 0.001')" true
	expect_match "$(lzwsetup inspect disk)" \
		'Data held: +2.93 MiB.*Ratio:.*at this ratio.*lzw +300 .*raw +200 .*zero +150 '
}

room_is_bounded_by_the_logical_size() {
	make_volume
	expect_match "$(lzwsetup inspect disk)" 'Room for:.*logical size leaves only 900 KiB'
	lzwsetup import raw disk --force --logical-size 1G
	expect_status 1 grep 'logical size leaves' <(lzwsetup inspect disk)
	lzwsetup format disk --force
	expect_status 1 grep 'logical size leaves' <(lzwsetup inspect disk)
}

block_is_where_it_says() {
	local address bytes

	make_volume
	expect_equal "$(figure disk '.block | .state + .codec' --block 299)" storedlzw
	expect_equal "$(figure disk .block.state --block 300)" zero
	expect_equal "$(figure disk .block.state --block 649)" zero
	expect_match "$(lzwsetup inspect disk --block 400)" 'Stored as: +raw'
	address=$(figure disk .block.address --block 400)
	bytes=$(figure disk .block.bytes --block 400)
	cmp -n 4096 -i $((address + bytes - 4096)):$((400 * BLOCK)) disk raw
	refused 1 'its last is 649' inspect disk --block 650
}

# map_counts_everything [FORMAT_OPTION]...
map_counts_everything() {
	make_volume "$@"
	lzwsetup inspect disk --map --json >map
	expect_equal "$(jq '[.map.sizes[].blocks] | add' map)" 300
	expect_equal "$(jq .map.raw_blocks map)" 200
	expect_equal "$(jq '[.map.cells[] | .free + .data + .open + .map + .damaged] | add' map)" \
		"$(jq .segments map)"
	expect_equal "$(jq '[.map.cells[].live_bytes] | add' map)" "$(jq .live_bytes map)"
	expect_match "$(lzwsetup inspect disk --map)" $'0 B  [^\n]*[▁▂▃▄▅▆▇█].*raw +200 #'
	expect_match "$(LC_ALL=C lzwsetup inspect disk --map)" $'0 B  [^\n]*[1-8]'
	(($(lzwsetup inspect disk --map | wc -l) < 80))
}

inspect_writes_nothing() {
	make_volume
	cp disk before
	lzwsetup inspect disk --map
	cmp disk before
}

expect_harmless() {
	iconv -f UTF-8 -t UTF-16 "$1" >/dev/null
	expect_status 1 grep -P '[\x00-\x09\x0b-\x1f\x7f-\x9f\x{202e}]|^FORGED' "$1"
}

text_stays_text() {
	local label=$'é "q" \\ $(x) %n\nFORGED=1\e[2J\r\t' path=$'-a "b"\nFORGED\e'

	lzwsetup format --physical-size 16M --label "$label" -- "$path" >out
	expect_harmless out
	expect_equal "$(figure "./$path" .label)" "$label"
	expect_equal "$(figure "./$path" .device)" "./$path"
	expect_match "$(lzwsetup inspect -- "$path")" 'Label: +é "q" \\ \$\(x\) %n\\x0aFORGED'
	lzwsetup inspect --udev -- "$path" >out
	expect_harmless out
	expect_match "$(<out)" 'ID_FS_LABEL_ENC=é\\x20\\x22q\\x22'
	expect_status 1 lzwsetup format -- "$path" 2>out
	expect_harmless out

	# Not UTF-8: a stray byte, a long form, a surrogate, and a cut character. Then C1 and bidi.
	lzwsetup set --label $'\xff \xc0\xaf \xed\xa0\x80 \xe2\x82 \xc2\x9b \xe2\x80\xae' -- "$path"
	{ lzwsetup inspect -- "$path" && lzwsetup inspect --udev -- "$path"; } >out
	expect_harmless out
	lzwsetup inspect --json -- "$path" | iconv -f UTF-8 -t UTF-16 >/dev/null
}

run_test "the figures add up to the disk's size, and count each kind of block" figures_add_up
run_test "room that the logical size withholds is pointed out" room_is_bounded_by_the_logical_size
run_test "a block lies where --block says" block_is_where_it_says
run_test "--map counts every segment and block" map_counts_everything
run_test "--map fits a large disk on a screen" map_counts_everything --physical-size 100G
run_test "inspect writes nothing" inspect_writes_nothing
run_test "a hostile label or path stays text" text_stays_text
run_test "--map counts a long record once" map_counts_everything --at-rest zstd:1
finish
