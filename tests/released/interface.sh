#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Prints, one fact on a line, all that a program can rely on: verbs and flags, JSON keys with their
# types, metrics, the table, the status line, messages and exit codes. For a guest with /dev/vda.
set -euo pipefail
cd "$(mktemp -d)"

# json WORDS ARGUMENT...
json() {
	lzwsetup "${@:2}" --json 2>/dev/null >answer || true
	jq -r --arg words "$1" 'paths as $path |
		"json \($words) .\($path | map(strings // "[]") | join(".")) \(getpath($path) | type)"' answer
}

# exits WORDS ARGUMENT...
exits() {
	local status=0

	lzwsetup "${@:2}" &>/dev/null || status=$?
	echo "exit $1: $status"
}

message() {
	dmsetup message volume 0 "$@" >/dev/null && echo "message $*"
}

flags() {
	local verb

	for verb in $(lzwsetup --help | sed -nE 's/^  ([a-z][a-z-]+) .*/\1/p'); do
		lzwsetup "$verb" --help | sed -nE "s/^  +(-[a-zA-Z], )?(--[a-z-]+( [A-Z][^ ]*)?).*/flag $verb \2/p"
		echo "verb $verb"
	done
}

closed_volumes() {
	seq -f %015g 131072 >plain
	json format format image --physical-size 16M --logical-size 11176K
	json import import plain imported --physical-size 16M
	json export export imported exported
	json estimate estimate plain
	json inspect inspect imported
	json 'inspect --map' inspect imported --map
	json 'inspect --block' inspect imported --block 1
	json check check imported
	json repair repair imported
	lzwsetup inspect --udev imported | sed 's/=.*//; s/^/udev /'
	lzwsetup table image --cache-size 1M --buffer-size 1M --no-space-timeout 5 --no-discard-passdown |
		sed 's/^/table /; s| [^ ]*image | DEV |'

	exits 'an unknown flag' inspect --nonsense imported
	exits 'no volume' inspect plain
	exits 'a sound volume' check imported
	dd if=/dev/zero of=imported bs=4K count=1 conv=notrunc status=none
	exits 'inspect of a damaged volume' inspect imported
	exits 'check of a damaged volume' check imported
	json 'damaged check' check imported
	exits 'a repair' repair imported
}

open_volume() {
	local options='cache_kib 512 buffer_kib 1024 no_space_timeout 1 no_discard_passdown'

	dmsetup create disk --table '0 65536 linear /dev/vda 0'
	lzwsetup format /dev/mapper/disk --logical-size 64M --force >/dev/null
	dmsetup create volume --table "0 131072 lzw /dev/mapper/disk 7 $options"
	dmsetup table volume | sed 's/ [0-9]*:[0-9]* / DEV /; s/^/table /'
	dd if=plain of=/dev/mapper/volume conv=fsync status=none
	message checkpoint
	dmsetup status volume | xargs -n 1 | sed -E 's/[0-9]+/N/g' | nl -w 1 -s ' ' | sed 's/^/status /'
	dmsetup message volume 0 info | sed -n 's/=.*//; /./s/^/info /p'
	json status status volume
	json list list
	json health health
	json scrub scrub volume --wait
	json recompress recompress volume --codec zstd --wait
	json resize resize volume --logical-size 65M
	lzwsetup status --prometheus | sed -nE 's/^# TYPE /metric /p'

	message last_error
	message set_codec lz4,zstd:3
	message set_low_water 100
	json 'low health' health
	exits 'health when low' health
	message set_low_water 10
	message set_reserve 65536
	message resize_logical 262144 force dry_run
	message resize_physical 61440
	message resize_physical max
	message scrub
	message stop_sweep
	message recompress lzw
	message stop_sweep
	exits 'a disk in use' format /dev/mapper/disk --force
	exits 'a close' close volume
	exits 'no such volume' status volume
	dmsetup remove disk
}

{
	flags
	closed_volumes
	open_volume
} | LC_ALL=C sort -u
