#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The command line: help, mistakes, and values as people type them.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/lib.sh"

every_verb_has_help() {
	local verb verbs

	verbs=$(lzwsetup --help | awk '/^  [a-z]/ { print $1 }')
	expect_match "$verbs" 'format.*open.*resize.*inspect.*export'
	for verb in $verbs; do
		lzwsetup "$verb" --help >text
		expect_match "$(<text)" "^Usage: lzwsetup $verb.*--help"
		lzwsetup help "$verb" | cmp - text
	done
	expect_match "$(lzwsetup --version)" '^lzwsetup [0-9]+\.[0-9]+'
}

mistakes_get_suggestions() {
	refused 2 "did you mean 'format'" fromat x
	refused 2 "did you mean 'status'" STATUS
	refused 2 "did you mean 'close'" remove x
	refused 2 "did you mean '--logical-size'" format x --logical_size=1G
	refused 2 "did you mean '--read-only'" open x y --readonly
	refused 2 "did you mean '--force'" format x -f
	refused 2 "did you mean '--force'" format x --forc
	refused 2 "neither a size nor 'earned'" resize x --logical-size max
	refused 2 "neither a size nor 'max'" resize x --physical-size all
	refused 2 "see 'lzwsetup --help'" xyzzy
	refused 2 "see 'lzwsetup format --help'" format x --xyzzy
}

bad_command_lines_are_named() {
	refused 2 'Usage:'
	refused 2 'NAME is missing' open x
	refused 2 "'y' is one word too many" format x y
	refused 2 'label needs a value' format x --label --force
	refused 2 'force takes no value' format x --force=no
	refused 2 'label needs a value' format x --label
	refused 2 "no option '--lab'" format x --lab=y
	refused 2 "no option '--l'" format x --l y
	refused 2 "no option '-nx'" list -nx
	refused 2 'output needs a value' list -no
	refused 2 "no column ''" list -o ''
	refused 2 "'--force' is one word too many" format x -- --force
	refused 2 'given twice' format x --ratio 2 --ratio 3
	refused 2 'do not go together' format x --ratio 2 --logical-size 1G
	refused 2 'unknown codec "gzip"' format x --codec gzip
	refused 2 'nothing to set' set x
	refused 2 'give a new size' resize x
	refused 2 'cannot name a device' open x 'a/b'
	refused 2 'not a UUID' inspect UUID=12
	refused 2 'DEV is empty' format ''
}

sizes_are_read_as_typed() {
	local size

	truncate -s 16M disk
	for size in 6k 6K 6KiB 6kib 6Ki 6144 6144B '6 KiB' ' 6K ' 12s 6.0K; do
		expect_equal "$(lzwsetup format disk --force --json --block-size "$size" |
			jq .block_bytes)" 6144
	done
	for size in 1.5T=1649267441664 .5G=536870912 2GB=2000000000 1000=1024 010M=10485760; do
		expect_equal "$(lzwsetup format disk --force --json --logical-size="${size%=*}" |
			jq .logical_bytes)" "${size#*=}"
	done
}

ambiguous_sizes_are_refused() {
	local size

	for size in '' K . -1G 1,5T 1.5 1e9 0x10 1GG 1.2.3G '1 0G' 6kilobytes; do
		refused 2 'is not a size' format disk --logical-size "$size"
	done
	for size in 8E 16E 18446744073709551616 99999999999999999999999T; do
		refused 2 'too large' format disk --logical-size "$size"
	done
	refused 2 'above 0' format disk --logical-size 0
	refused 2 'not a ratio' format disk --ratio 0
	refused 2 'not a ratio' format disk --ratio nan
	refused 2 'from 0 to 100' format disk --low-water 101%
}

growth_is_read_as_typed() {
	local kinds

	lzwsetup format disk --physical-size 16M --auto-grow disk --grow-step 1G --grow-limit 1T
	for kinds in Earned=earned 'disk, earned=all' earned,disk=all off=off disk=disk; do
		lzwsetup set disk --auto-grow "${kinds%=*}"
		expect_equal "$(figure disk '"\(.auto_grow) \(.grow_step_bytes)"')" "${kinds#*=} $((1 << 30))"
	done
	for kinds in '' on off,disk 'disk;earned'; do
		refused 2 'is none of' set disk --auto-grow "$kinds"
	done
	refused 2 'give it a unit' set disk --grow-step 10
	refused 2 'give it a unit' set disk --grow-limit 500
	lzwsetup set disk --grow-step off
	expect_equal "$(figure disk .grow_limit_bytes)" 0
	refused 2 'give both' set disk --grow-step 1G
	refused 2 'need --auto-grow' format other --grow-step 1G --grow-limit 1T
	refused 2 'needs format version 2' format other --auto-grow all --format-version 1
	text "$MIB" | lzwsetup import - piped --physical-size 16M --auto-grow earned
	expect_equal "$(figure piped '"\(.auto_grow) \(.logical_bytes)"')" "earned $MIB"
}

lost_output_is_a_failure() {
	expect_status 1 lzwsetup --help >/dev/full
}

closed_files_do_not_become_the_disk() {
	lzwsetup format disk --physical-size 16M
	cp disk before
	expect_status 1 lzwsetup format disk >&- 2>&-
	cmp disk before
}

run_test "every verb has help" every_verb_has_help
run_test "a mistyped verb or option gets a suggestion" mistakes_get_suggestions
run_test "a bad command line is named, with exit code 2" bad_command_lines_are_named
run_test "sizes are read as people type them" sizes_are_read_as_typed
run_test "a value that is ambiguous or out of range is refused" ambiguous_sizes_are_refused
run_test "the settings of growth are read as people type them, and kept" growth_is_read_as_typed
run_test "output that cannot be written is a failure" lost_output_is_a_failure
run_test "messages never land on the disk when stderr is closed" closed_files_do_not_become_the_disk
finish
