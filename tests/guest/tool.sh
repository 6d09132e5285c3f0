# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the guest tests of lzwsetup's verbs share. The guest has no udev.

# shellcheck source=tests/guest/volume.sh
. "$(dirname "${BASH_SOURCE[0]}")/volume.sh"

# open_new DISK_MIB [FORMAT_OPTION]...
open_new() {
	make_disk "$1"
	lzwsetup format --force "$DISK" "${@:2}"
	lzwsetup open "$DISK" volume
}

# expect_json FILTER ARGUMENT...: jq's FILTER is true of what "lzwsetup ARGUMENT... --json" prints.
expect_json() {
	lzwsetup "${@:2}" --json >json
	jq -e "$1" json >/dev/null || fail "this is not so: $1"$'\n'"$(tr -d ' \n' <json)"
}

# refused STATUS REGEX ARGUMENT...
refused() {
	local status=0

	lzwsetup "${@:3}" 2>errors || status=$?
	expect_match "$(<errors)" "$2"
	expect_equal "$status" "$1"
}

has_no_loops() {
	! compgen -G '/sys/block/loop*/loop'
}

expect_size() {
	expect_equal "$(blockdev --getsize64 "$VOLUME")" "$1"
}
