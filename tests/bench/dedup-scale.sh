#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The time and the memory of "lzwsetup dedup" on an image file, and on one with ten times the data.
set -euo pipefail

PATH=$(realpath "${BUILD:-build}"):$PATH
SMALL_MIB=${SMALL_MIB:-128}
# So little that both sizes sort on disk.
MEMORY=1M

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"

# run: prints the seconds, and the most KiB of memory.
run() {
	/usr/bin/time -f '%e %M' -o usage lzwsetup dedup volume --memory "$MEMORY" --state state >/dev/null
	cat usage
}

# measure MIB: a first and a second run on two copies of so much noise.
measure() {
	rm -rf volume state
	head -c "$1M" /dev/urandom >half
	cat half half | lzwsetup import - volume --logical-size "$((2 * $1))M" --at-rest off >/dev/null
	rm half
	echo "$(run) $(run)"
}

echo '| Seconds | At ten times the data | Ratio | MiB of memory | At ten times | A second run there, s |'
echo '|---:|---:|---:|---:|---:|---:|'
for _ in 1 2 3; do
	echo "$(measure "$SMALL_MIB") $(measure $((10 * SMALL_MIB)))" | awk '
		NF != 8 { exit 1 }
		{ printf "| %.2f | %.2f | %.1f | %.0f | %.0f | %.2f |\n", $1, $5, $5 / $1, $2 / 1024, $6 / 1024, $7 }'
done
