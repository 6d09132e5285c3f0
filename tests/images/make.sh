#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Adds the images of a new format version, for tests/unit/compat.c: one for each
# codec, one whose log must be replayed, one at rest, and one with links. It never replaces an
# image, since that stands for a release.
set -euo pipefail

build=${BUILD:-build}
here=$(dirname "$0")
version=$(awk '$2 == "STORE_FORMAT_VERSION" { print $3 }' "$here/../../driver/store/store.h")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$build/tests/compat" generate > "$work/raw"
for kind in lzw:6k lz1:8k difflz:12k difflz-overrun:16k lz4:4k zstd:64k crashed:6k rested:6k \
	shared:6k; do
	name=${kind%:*}
	image=$here/v$version-$name.img.zst
	[ ! -e "$image" ] || continue
	rm -f "$work/disk"
	truncate -s 16M "$work/disk"
	case $name in
	crashed | shared) options=() ;;
	rested) options=(--at-rest zstd:9) ;;
	*) options=(--codec "$name") ;;
	esac
	"$build/lzwsetup" import "$work/raw" "$work/disk" --label compat "${options[@]}" \
		--block-size "${kind#*:}" > /dev/null
	[ "$name" != crashed ] || "$build/tests/compat" crash "$work/disk"
	[ "$name" != shared ] || "$build/tests/compat" share "$work/disk"
	zstd -q -19 --no-progress "$work/disk" -o "$image"
	chmod 644 "$image"
done
