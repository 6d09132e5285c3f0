#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Three Debian installs that share a base: the disk that they take on dm-lzw and on dm-vdo, and
# what sharing does to reading them. docs/performance.md has the method.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"
# shellcheck source=tests/bench/capacity-sets.sh
. "$ROOT/tests/bench/capacity-sets.sh"

VDO_IMAGE=${VDO_IMAGE:-$ROOT/../shared/peers/vdo-blank-8g.qcow2}
READ_PAIRS=5

# figure VOLUME KEY
figure() {
	dmsetup message "$1" 0 checkpoint
	dmsetup message "$1" 0 info | sed -n "s/^$2=//p"
}

result() {
	echo "$*" >>"$RESULTS/sharing.txt"
}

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
		result read "$1" "$(read_time plain /dev/vda "$2")" "$(read_time shared /dev/vdb "$2")"
	done
}

on_lzw() {
	local mib=$(($(stat -c %s "$1") >> 20)) volume

	for volume in plain:/dev/vda shared:/dev/vdb; do
		lzwsetup format "${volume#*:}" --at-rest off >/dev/null
		lzwsetup open "${volume#*:}" "${volume%:*}"
		fill "${volume%:*}" "$1"
	done
	result data "$(figure plain data_bytes)"
	lzwsetup dedup shared --wait --state /tmp/state
	result copies "$(figure shared shared_saved_bytes)"
	compare_reads written "$mib"
	for volume in plain shared; do
		lzwsetup recompress "$volume" --codec zstd:9 --wait >/dev/null
		result "$volume" "$(figure "$volume" used_bytes)"
	done
	compare_reads rested "$mib"
	cmp -n "$((mib << 20))" "$1" /dev/mapper/shared
}

vdo_bytes() {
	dmsetup status vdo | awk '{ printf "%.0f", $(NF - 1) * 4096 }'
}

on_vdo() {
	local empty

	modprobe dm-vdo
	dmsetup create vdo --table "0 33554432 vdo V4 /dev/vdc 2097152 4096 32768 16380 \
compression on deduplication on maxDiscard 1024 cpu 2"
	until [[ $(dmsetup status vdo) = *'online online'* ]]; do
		sleep 1
	done
	empty=$(vdo_bytes)
	fill vdo "$1"
	result vdo $(($(vdo_bytes) - empty))
	dmsetup remove vdo
}

# Leaves "installs" here: three ext4 images, one after the other.
make_installs() {
	local -A own=(
		[web]='nginx php8.2-cli php8.2-common php8.2-opcache libxml2'
		[database]='postgresql-15 postgresql-client-15 libpq5'
		[desk]='git git-man vim vim-runtime'
	)
	local name packages

	rm -rf base installs
	use_private_apt amd64 bookworm
	unpack_os base
	for name in web database desk; do
		cp -a base tree
		read -ra packages <<<"${own[$name]}"
		unpack tree "${packages[@]}"
		mke2fs -q -t ext4 -b 4096 -d tree image 256M >/dev/null
		dd if=image of=installs bs=1M seek=$(($(stat -c %s installs 2>/dev/null || echo 0) >> 20)) \
			conv=sparse status=none
		rm -r tree image
	done
	rm -r base apt
}

report() {
	awk '
		$1 == "read" { speeds[$2] = speeds[$2] sprintf(" %.2f", $3 / $4); next }
		{ bytes[$1] = $2 }
		END {
			printf "Data that is not zeros: %.0f MB, of which %.0f%% is copies that were shared\n",
				bytes["data"] / 1e6, 100 * bytes["copies"] / bytes["data"]
			printf "Data held for each byte of disk, at rest: %.2f unshared, %.2f shared\n",
				bytes["data"] / bytes["plain"], bytes["data"] / bytes["shared"]
			if (bytes["vdo"])
				printf "The same on dm-vdo: %.2f, so dm-lzw holds %.2fx as much\n",
					bytes["data"] / bytes["vdo"], bytes["vdo"] / bytes["shared"]
			else
				print "dm-vdo was skipped: VDO_IMAGE names no image of an empty volume"
			print "Reading in order, shared against unshared, as written:" speeds["written"]
			print "The same at rest:" speeds["rested"]
		}' "$1"
}

if [ "${1-}" = --guest ]; then
	on_lzw "$2"
	[ ! -b /dev/vdc ] || on_vdo "$2"
	exit
fi
PATH=$PATH:/usr/sbin:/sbin
installs=$(cached sharing-installs "$SETS_KEY" make_installs)/installs
folder=$(realpath -m "${BUILD:-build}/bench")
mkdir -p "$folder"
rm -f "$folder/sharing.txt" "$folder/vdo.img"
disks=(--disk 1G --disk 1G)
if [ -f "$VDO_IMAGE" ]; then
	qemu-img convert -O raw "$VDO_IMAGE" "$folder/vdo.img"
	disks+=(--disk "file=$folder/vdo.img")
fi
"$ROOT/qemu/run.sh" "${disks[@]}" --memory 2048 --results "$folder" --timeout 3600 -- \
	"$ROOT/tests/bench/sharing.sh" --guest "$installs"
rm -f "$folder/vdo.img"
report "$folder/sharing.txt"
