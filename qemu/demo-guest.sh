#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# demo-guest.sh ARCHIVES RATIO: the guest's side of "make demo". Each command shown is one it runs.
# shellcheck disable=SC2016 # Commands are quoted so that they are shown as a user types them.
set -euo pipefail

if [ -z "${GUEST_KERNEL-}" ]; then
	echo "this formats /dev/vda, and is for guests only; run: make demo" >&2
	exit 1
fi

# Room for the filesystem's own writes.
SLACK_BYTES=$((1 << 20))
# By default tar moves 10 KiB at a time, and system calls are dear under emulation.
TAR=(tar -C /mnt --record-size=1M)

step() {
	printf '\n== %s\n' "$*"
}

show() {
	printf '# %s\n' "$1"
	eval "$1"
}

mib() {
	awk -v bytes="$1" 'BEGIN { printf "%.1f MiB", bytes / 1048576 }'
}

read_status() {
	local used available

	read -r _ _ _ _ _ _ used available _ < <(dmsetup status demo)
	used_bytes=$((${used%/*} * 512))
	available_bytes=$((available * 512))
}

# An archive goes in only if it would fit uncompressed, so that no data can overfill the volume.
fill() {
	local archive

	read_status
	for archive in "$1"/*.tar; do
		if (($(stat -c %s "$archive") + SLACK_BYTES < available_bytes)); then
			"${TAR[@]}" -xf "$archive"
			sync -f /mnt
			stored+=("$archive")
			read_status
		fi
	done
	if [ ${#stored[@]} = 0 ]; then
		echo "None of the files is sure to fit; give a larger disk, such as DISK=1G." >&2
		exit 1
	fi
}

# As much as is sure to fit, and at most a quarter of the archives.
copy_some() {
	local archive

	mkdir -p /mnt/copy
	for archive in "${stored[@]:0:${#stored[@]} / 4 + 1}"; do
		(($(stat -c %s "$archive") + SLACK_BYTES < available_bytes)) || continue
		"${TAR[@]}" -C /mnt/copy -xf "$archive"
		sync -f /mnt
		copied+=("$archive")
		read_status
	done
	copy_bytes=$(find /mnt/copy -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f", sum }')
}

# compare FOLDER ARCHIVE...
compare() {
	local archive

	for archive in "${@:2}"; do
		"${TAR[@]}" -C "$1" --compare -f "$archive"
	done
}

# result TITLE FILE_BYTES USED_BYTES
result() {
	awk -v title="$1" -v files="$2" -v used="$3" 'BEGIN {
		printf "%-26s%7.1f MiB of files use %5.1f MiB: a ratio of %.2f\n", title, files / 1048576,
			used / 1048576, files / used
	}'
}

stored=() copied=()
disk_bytes=$(blockdev --getsize64 /dev/vda)

step "Make a volume, and a filesystem on it"
show 'modprobe dm-lzw'
show "lzwsetup format /dev/vda --ratio $2 --at-rest off"
show 'dmsetup create demo --table "$(lzwsetup table /dev/vda)"'
show 'mkfs.ext4 -q -b 4096 /dev/mapper/demo'
show 'mount /dev/mapper/demo /mnt'

step "Copy in ${DATA:-files of this machine}, until done or the disk is nearly full"
fill "$1"
read -r files file_bytes < <(find /mnt -type f -printf '%s\n' |
	awk '{ sum += $1 } END { printf "%d %.0f\n", NR, sum }')
show 'df -h /mnt'

step "Remove the device, make it again, and compare each file with its original"
show 'umount /mnt'
show 'dmsetup remove demo'
show 'lzwsetup inspect /dev/vda'
show 'dmsetup create demo --table "$(lzwsetup table /dev/vda)"'
show 'mount /dev/mapper/demo /mnt'
compare /mnt "${stored[@]}"
echo "All $files files are identical."
read_status
written_bytes=$used_bytes

step "Repack it, as a volume does by itself with cold data"
show 'lzwsetup recompress demo --codec zstd:9 --wait 2>/dev/null'
read_status
rested_bytes=$used_bytes

step "Copy some of the files a second time, and store the copies once"
copy_some
show 'lzwsetup dedup demo --wait 2>/dev/null'
show 'lzwsetup recompress demo --codec zstd:9 --wait 2>/dev/null'
read_status
show 'umount /mnt'
show 'mount /dev/mapper/demo /mnt'
compare /mnt "${stored[@]}"
compare /mnt/copy "${copied[@]}"
echo "All files and their copies are identical to the originals."

step "Discard it all, then write and verify at random"
show 'umount /mnt'
show 'blkdiscard -f /dev/mapper/demo 2>/dev/null'
show "fio --name=demo --filename=/dev/mapper/demo --size=$((disk_bytes >> 22))M --rw=randwrite \\
    --bs=4k --ioengine=libaio --iodepth=16 --direct=1 --buffer_compress_percentage=50 \\
    --verify=crc32c --verify_state_save=0 --eta=never | grep -E 'err=|IOPS='"
show 'dmsetup remove demo'

step "Result"
echo "On a disk of $(mib "$disk_bytes"), with the filesystem and all overhead counted:"
result 'As written' "$file_bytes" $written_bytes
result 'At rest' "$file_bytes" $rested_bytes
result 'With copies, shared' $((file_bytes + copy_bytes)) $used_bytes
if ((file_bytes <= disk_bytes)); then
	echo "These files were too few, or shrank too little, to exceed the disk's size."
	# With the machine's own files, that is a failure.
	[ -n "$DATA" ]
fi
