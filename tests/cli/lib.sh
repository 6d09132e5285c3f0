# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of lzwsetup's verbs share. They work on image files, and need no privilege.

# shellcheck source=tests/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../lib.sh"

PATH=$BUILD/san:$PATH:/usr/sbin:/sbin
export LC_ALL=C.UTF-8
# The sanitizers exit with 1, which would pass for a refusal.
export ASAN_OPTIONS=exitcode=200 UBSAN_OPTIONS=exitcode=200
export MIB=$((1 << 20))

# figure DEV JQ_FILTER [INSPECT_OPTION]...
figure() {
	lzwsetup inspect --json "$1" "${@:3}" | jq -r "$2"
}

# text BYTES: data that compresses.
text() {
	head -c "$1" < <(seq -f 'line %g of some text' 100000000)
}

# noise BYTES: data that does not.
noise() {
	head -c "$1" /dev/urandom
}

# refused STATUS REGEX ARGUMENT...: lzwsetup says why, prints no result, and changes no file here.
refused() {
	local before output status=0

	before=$(find . -type f -exec cksum {} +)
	lzwsetup "${@:3}" >../output 2>../errors || status=$?
	output=$(<../output)
	expect_match "$(<../errors)" "$2"
	expect_equal "$status" "$1"
	expect_equal "$output" ""
	expect_equal "$(find . -type f -exec cksum {} +)" "$before"
}

# spoil FILE OFFSET: change one byte.
spoil() {
	dd if="$1" bs=1 skip="$2" count=1 status=none | LC_ALL=C tr '\000-\377' '\001-\377\000' |
		dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# on_terminal COMMAND: run it with a terminal for its input and output.
on_terminal() {
	script -qec "$1" /dev/null
}
