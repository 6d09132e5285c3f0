#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# demo.sh KERNEL: the host's side of "make demo". It packs files into small archives, which a guest
# reads much faster than it can walk the host's folders, and boots qemu/demo-guest.sh.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../scripts/lib.sh"

ARCHIVE_BYTES=$((4 << 20))
# The volume is this many times the disk, and no more files than that are packed.
RATIO=4

# list_files FOLDER...: write NUL-ended lists of paths to $work/NNNN.list, each for one archive.
list_files() {
	local bytes path total=0 in_archive=0 number=1000

	while IFS=' ' read -rd '' bytes path; do
		((bytes < disk_bytes && total + bytes < disk_bytes * (RATIO - 1))) || continue
		if ((in_archive + bytes > ARCHIVE_BYTES)); then
			number=$((number + 1))
			in_archive=0
		fi
		printf '%s\0' "${path#/}" >>"$work/$number.list"
		in_archive=$((in_archive + bytes + 4096))
		total=$((total + bytes + 4096))
	done < <(find -H "$@" -type f -readable -size +"$smallest"c -printf '%s %p\0' 2>/dev/null)
}

kernel=$1
disk_bytes=$(numfmt --from=iec "${DISK:-64M}")
work=$(mktemp -d "${TMPDIR:-/var/tmp}/dm-lzw-demo.XXXXXX")
trap 'rm -rf "$work"' EXIT

if [ -n "${DATA-}" ]; then
	[ -d "$DATA" ] || die "DATA=$DATA is not a folder"
	smallest=0
	folders=("$(realpath "$DATA")")
else
	# Headers, scripts and programs that each machine has once it can build this. Emulation
	# takes longer to make a tiny file than to fill it, so those are left out.
	smallest=8192
	folders=("$("$ROOT/scripts/kernel.sh" "$kernel")"/usr/src/*-common
		/usr/include /usr/share/perl /usr/lib/gcc /usr/bin)
fi

list_files "${folders[@]}"
compgen -G "$work/*.list" >/dev/null || die "no file in ${folders[*]} fits the disk; try DISK=1G"
for list in "$work"/*.list; do
	tar -C / -cf "${list%.list}.tar" --hard-dereference --owner=0 --group=0 --null -T "$list"
done

layer=$("$ROOT/scripts/guest-layer.sh" dmsetup e2fsprogs fio)
echo "Booting Linux $kernel in QEMU, with a blank disk of $((disk_bytes >> 20)) MiB."
"$ROOT/qemu/run.sh" --kernel "$kernel" --disk "$disk_bytes" --layer "$layer" --env "DATA=${DATA-}" \
	--timeout $((900 + 4 * disk_bytes / (1 << 20))) -- "$ROOT/qemu/demo-guest.sh" "$work" $RATIO
