#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What sharing does to reading three Debian installs that have the same base.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"

READ_PAIRS=5

# fill VOLUME IMAGE
fill() {
	dd if="$2" of="/dev/mapper/$1" bs=1M conv=sparse,fsync oflag=direct status=none
}

# read_time VOLUME DISK MIB: the microseconds that reading it in order takes, just after opening.
read_time() {
	local start

	lzwsetup close "$1"
	lzwsetup open "$2" "$1"
	start=${EPOCHREALTIME/./}
	dd if="/dev/mapper/$1" of=/dev/null bs=1M count="$3" iflag=direct status=none
	echo $((${EPOCHREALTIME/./} - start))
}

# compare_reads FORM MIB
compare_reads() {
	local pair

	for ((pair = 0; pair < READ_PAIRS; pair++)); do
		echo "$1" "$(read_time plain /dev/vda "$2")" "$(read_time shared /dev/vdb "$2")"
	done >>"$RESULTS/sharing.txt"
}

measure() {
	local mib=$(($(stat -c %s "$1") >> 20)) volume

	for volume in plain:/dev/vda shared:/dev/vdb; do
		lzwsetup format "${volume#*:}" --at-rest off >/dev/null
		lzwsetup open "${volume#*:}" "${volume%:*}"
		fill "${volume%:*}" "$1"
	done
	lzwsetup dedup shared --wait --state /tmp/state
	compare_reads written "$mib"
	for volume in plain shared; do
		lzwsetup recompress "$volume" --codec zstd:9 --wait >/dev/null
	done
	compare_reads rested "$mib"
	cmp -n "$((mib << 20))" "$1" /dev/mapper/shared
}

report() {
	awk '
		{ speeds[$1] = speeds[$1] sprintf(" %.2f", $2 / $3) }
		END {
			print "Reading in order, shared against unshared, as written:" speeds["written"]
			print "The same at rest:" speeds["rested"]
		}' "$1"
}

if [ "${1-}" = --guest ]; then
	tar -xf "$2" -C /tmp
	measure /tmp/disks.img
	exit
fi
sets=$("$ROOT/tests/bench/sets.sh")
folder=$(realpath -m "${BUILD:-build}/bench")
mkdir -p "$folder"
rm -f "$folder/sharing.txt"
"$ROOT/qemu/run.sh" --disk 1G --disk 1G --memory 2048 --results "$folder" --timeout 3600 -- \
	"$ROOT/tests/bench/sharing.sh" --guest "$sets/installs.tar"
report "$folder/sharing.txt"
