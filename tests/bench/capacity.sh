#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The disk that the same files take on ext4 on dm-lzw, and on btrfs with compress-force=zstd:3.
# Both are filled by tar in one guest. docs/performance.md has the method.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"
# shellcheck source=tests/bench/capacity-sets.sh
. "$ROOT/tests/bench/capacity-sets.sh"

used_bytes() {
	dmsetup message volume 0 checkpoint
	dmsetup message volume 0 info | sed -n 's/^used_bytes=//p'
}

# on_lzw ARCHIVE: prints the bytes of disk as written, and at rest.
on_lzw() {
	lzwsetup format --force /dev/vda --at-rest off >/dev/null
	lzwsetup open /dev/vda volume
	mkfs.ext4 -q /dev/mapper/volume
	mount /dev/mapper/volume /mnt
	tar -xf "$1" -C /mnt
	umount /mnt
	used_bytes
	lzwsetup recompress volume --codec zstd:9 --wait >/dev/null
	used_bytes
	lzwsetup close volume
}

on_btrfs() {
	mkfs.btrfs -qf -m single /dev/vdb >/dev/null
	mount -o compress-force=zstd:3 /dev/vdb /mnt
	tar -xf "$1" -C /mnt
	sync -f /mnt
	btrfs filesystem usage -b /mnt | awk '$1 == "Used:" { print $2 }'
	umount /mnt
}

in_guest() {
	local set

	for set in "${SETS[@]}"; do
		{
			echo "$set"
			cat "$1/$set.bytes"
			on_lzw "$1/$set.tar"
			on_btrfs "$1/$set.tar"
		} | xargs >>"$RESULTS/capacity.txt"
	done
}

# An archive is read through 9p much faster than its files.
make_archives() {
	local set

	make_sets
	for set in "${SETS[@]}"; do
		find "$set" -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum }' >"$set.bytes"
		tar -cf "$set.tar" --sort=name -C "$set" .
		rm -r "$set"
	done
}

report() {
	awk '
		BEGIN {
			print "| Set | Files, MB | dm-lzw, as written | At rest | btrfs | At rest, against btrfs |"
			print "|---|---:|---:|---:|---:|---:|"
		}
		NF != 5 { exit 1 }
		{
			printf "| %s | %.0f | %.2f | %.2f | %.2f | %.2fx |\n", $1, $2 / 1e6, $2 / $3, $2 / $4,
				$2 / $5, $5 / $4
			logs += log($5 / $4)
		}
		END { printf "| Geometric mean | | | | | %.2fx |\n", exp(logs / NR) }' "$1"
}

if [ "${1-}" = --guest ]; then
	in_guest "$2"
	exit
fi
sets=$(cached capacity-sets "$SETS_KEY" make_archives)
folder=$(realpath -m "${BUILD:-build}/bench")
mkdir -p "$folder"
rm -f "$folder/capacity.txt"
"$ROOT/qemu/run.sh" --disk 1G --disk 1G --results "$folder" --timeout 3600 -- \
	"$ROOT/tests/bench/capacity.sh" --guest "$sets"
report "$folder/capacity.txt"
