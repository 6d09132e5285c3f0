#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup encode and decode.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
PATH=$BUILD/san:$PATH

CODECS=(none lzw lz1 lz1:1 lz1:15 lz1:fixed difflz difflz-overrun lz4 zstd zstd:19)
TEXT=$PWD/COPYING

hex() {
	od -An -v -tx1 | tr -d ' \n'
}

round_trip() {
	local codec

	for codec in "${CODECS[@]}"; do
		lzwsetup encode --codec "$codec" <"$1" >image
		lzwsetup decode --codec "$codec" <image | cmp - "$1"
	done
}

data_comes_back() {
	{ cat "$TEXT" && head -c 30000 /dev/zero && seq 9000 | gzip && cat "$TEXT"; } >mixed
	round_trip mixed
}

empty_input_comes_back() {
	round_trip /dev/null
	expect_equal "$(lzwsetup encode </dev/null | hex)" 00000000
	expect_equal "$(lzwsetup encode --codec lz1:7 </dev/null | hex)" 0000000007
}

lz1_images_are_the_articles() {
	expect_equal "$(printf AAAAAAAABC | lzwsetup encode --codec lz1:4 | hex)" \
		0a00000004000041160042000043
	expect_equal "$(printf AAAAAAAABC | lzwsetup encode --codec lz1:fixed | hex)" \
		0a000000000041170042000043
	expect_equal "$(printf '\3\0\0\0\11\0\0A\0\2B' | lzwsetup decode --codec lz1)" AAB
}

zstd_streams_are_standard() {
	command -v zstd || skip "no zstd program"
	lzwsetup encode --codec zstd <"$TEXT" >image
	tail -c +5 image | zstd -d | cmp - "$TEXT"
	{ head -c 4 image && zstd -19 <"$TEXT"; } | lzwsetup decode --codec zstd | cmp - "$TEXT"
}

# refused REGEX CODEC <IMAGE
refused() {
	local status=0

	lzwsetup decode --codec "$2" >out 2>errors || status=$?
	expect_equal "$status" 3
	expect_match "$(<errors)" "$1"
	expect_equal "$(wc -c <out)" 0
}

damaged_images_are_refused() {
	local codec

	for codec in none lzw lz1 lz1:fixed difflz difflz-overrun lz4 zstd; do
		lzwsetup encode --codec "$codec" <"$TEXT" >image
		refused "is no $codec image" "$codec" < <(head -c -3 image)
		refused "is no $codec image" "$codec" < <(cat image && printf more)
		refused "is no $codec image" "$codec" < <(printf '\0\0\0\0' && tail -c +5 image)
		refused "is no $codec image" "$codec" < <(printf '\0\0\0\1' && tail -c +5 image)
	done
	refused 'too short' lzw </dev/null
	refused 'claims 4294967295 bytes' lzw < <(printf '\377\377\377\377A')
	refused 'is no lz1 image' lz1 < <(printf '\0\0\0\0\20')
}

the_limit_is_256_mib() {
	local PATH=$BUILD:$PATH	# the sanitizers take too long over this much memory

	truncate -s 256M big
	lzwsetup encode --codec lz4 <big >image
	lzwsetup decode --codec lz4 <image | cmp - big
	truncate -s +1 big
	expect_failure 'at most 256 MiB' lzwsetup encode --codec lz4 <big
}

bad_use_is_refused() {
	expect_failure 'unknown codec "gzip"' lzwsetup encode --codec gzip
	expect_failure 'from 1 to 15' lzwsetup encode --codec lz1:16
	expect_failure 'choose one' lzwsetup decode --codec lzw,lz4
	expect_failure 'cannot read the input' lzwsetup encode <.
	expect_failure 'cannot write the output: No space' lzwsetup encode <"$TEXT" >/dev/full
}

run_test "data comes back through each codec's filter" data_comes_back
run_test "empty input comes back" empty_input_comes_back
run_test "lz1 images are in the article's two formats" lz1_images_are_the_articles
run_test "the zstd program reads and writes the same stream" zstd_streams_are_standard
run_test "a damaged image is refused, and nothing is written" damaged_images_are_refused
run_test "a filter takes 256 MiB and no more" the_limit_is_256_mib
run_test "a filter names a bad codec, input or output" bad_use_is_refused
finish
