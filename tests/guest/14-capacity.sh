#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# How much a disk of 1 GiB holds.
# guest-kernels: 6.12 newest
# guest-disks: 1G
# guest-timeout: 900
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# holds KIND HUNDREDTHS_OF_A_GIB
holds() {
	local bytes

	[ "$1" != corpus ] || need_corpus
	format /dev/vda --logical-size 4G
	open_volume
	bytes=$(pattern -b 12M fill "$1" 0 4G "$VOLUME")
	note "1024 MiB of disk hold $((bytes / MIB)) MiB of $1 data"
	expect "100 * $bytes >= $2 << 30"
	reopen
	pattern -b 12M verify "$1" 0 "$bytes" "$VOLUME"
}

run_test "a 1 GiB disk holds 1.75 GiB of Calgary, and gives it back" holds corpus 175
run_test "a 1 GiB disk holds 0.88 GiB of random data, and gives it back" holds random 88
finish
