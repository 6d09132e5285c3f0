#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The two promises to users, against each release that tests/released has a record of.
# guest-kernels: 6.12 newest debug
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

RELEASED=$(realpath "$(dirname "$0")/../released")

interface_is_kept() {
	local record

	"$RELEASED/interface.sh" >now
	for record in "$RELEASED"/*/interface.txt; do
		expect "$(wc -l <"$record") > 500"
		expect_equal "$(LC_ALL=C comm -23 "$record" now)" ''
	done
}

expect_sum() {
	expect_equal "$(dd if="$VOLUME" bs=1M iflag=direct status=none | sha256sum)" "$1  -"
}

# volume_opens IMAGE SUM
volume_opens() {
	make_disk 24
	zstd -dc "$1" | dd of="$DISK" bs=1M iflag=fullblock oflag=direct status=none
	lzwsetup check "$DISK"
	lzwsetup open "$DISK" volume
	expect_sum "$2"
	dd if="$VOLUME" of="$VOLUME" bs=20K count=10 iflag=direct oflag=direct status=none
	lzwsetup close volume
	lzwsetup check "$DISK"
	lzwsetup export "$DISK" exported
	expect_equal "$(sha256sum <exported)" "$2  -"

	lzwsetup open "$DISK" volume
	lzwsetup upgrade volume
	lzwsetup recompress volume --codec zstd:1 --wait
	expect_sum "$2"
	lzwsetup close volume
	lzwsetup check "$DISK"
}

run_test "every released verb, flag, key, field, message and exit code is still there" interface_is_kept
for sums in "$RELEASED"/*/sums.txt; do
	release=$(dirname "$sums")
	while read -r sum name <&3; do
		run_test "the $name volume of release ${release##*/} opens whole, takes writes, and can be upgraded" \
			volume_opens "$release/$name.img.zst" "$sum"
	done 3<"$sums"
done
finish
