#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Power cuts at flush points, rebuilt from what dm-log-writes saw under the volume.
# guest-kernels: 6.12 newest debug
# guest-timeout: 900
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

FILES=10

# Mark N says that the files 1 to N have been fsynced.
record() {
	local file

	modprobe dm-log-writes
	make_disk 24
	dmsetup create logged --table "0 $DISK_SECTORS log-writes $DISK /dev/vdb"
	format /dev/mapper/logged --logical-size 320M
	open_volume
	make_filesystem "$1"
	for ((file = 1; file <= FILES; file++)); do
		# This fills the disk's room more than once, so that the log has cleaning in it.
		pattern -n write random:"$file" 0 2M /mnt/scratch
		pattern write text:"$file" 0 300K /mnt/"$file"
		dmsetup message logged 0 mark "$file"
		sync /mnt/scratch
		((file % 4)) || { rm /mnt/scratch && sync -f /mnt && fstrim /mnt; }
	done
	umount /mnt
	dmsetup remove volume logged
}

# replay FILESYSTEM ENTRIES MARK
replay() {
	local files

	echo "after $2 entries, with $3 files"
	blkdiscard -f "$DISK" 2>&1
	log-replay /dev/vdb "$DISK" "$2"
	open_volume
	mount -t "$1" "$VOLUME" /mnt
	mapfile -t files < <(seq -f /mnt/%g "$3")
	pattern verify text:1 0 300K "${files[@]}"
	umount /mnt
	check_filesystem "$1"
	close_and_check
}

survives_cuts() {
	local flushes points=${FLUSH_POINTS:-6} point entries mark

	record "$1"
	VOLUME_DISK=$DISK TABLE=${TABLE% *}" $DISK"
	mapfile -t flushes < <(log-replay /dev/vdb | grep ' [0-9]*$')
	expect "${#flushes[@]} >= FILES"
	((points < ${#flushes[@]})) || points=${#flushes[@]}
	for ((point = 0; point < points; point++)); do
		read -r entries mark <<<"${flushes[point * ${#flushes[@]} / points]}"
		replay "$1" "$entries" "$mark"
	done
	note "$1: replayed $points of ${#flushes[@]} flush points"
}

for filesystem in ext4 xfs; do
	run_test "$filesystem passes fsck and holds what was fsynced, at flush points" \
		survives_cuts $filesystem
done
finish
