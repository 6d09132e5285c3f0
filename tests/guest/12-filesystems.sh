#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Filesystems on a volume.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# holds_files FILESYSTEM
holds_files() {
	local full

	new_volume 32 320M
	make_filesystem "$1"
	mkdir /mnt/small
	pattern -n write text 0 5000 /mnt/small/{1..100}
	pattern -n write random 0 1M /mnt/noise
	pattern -n write text 0 4M /mnt/{keep,drop}{1..4}
	sync -f /mnt
	message checkpoint
	read_info
	full=${INFO[data_bytes]}
	expect "$full > ${INFO[disk_bytes]}"

	rm /mnt/drop*
	# Only then has every filesystem let go of the blocks.
	umount /mnt
	reopen
	mount -t "$1" "$VOLUME" /mnt
	fstrim /mnt
	message checkpoint
	read_info
	expect "${INFO[data_bytes]} < $full - 12 * MIB"

	pattern verify text 0 5000 /mnt/small/{1..100}
	pattern verify random 0 1M /mnt/noise
	pattern verify text 0 4M /mnt/keep{1..4}
	umount /mnt
	reopen
	check_filesystem "$1"
	close_and_check
}

for filesystem in ext4 xfs btrfs; do
	run_test "$filesystem holds more than the disk, is trimmed and reopened, and passes fsck" \
		holds_files $filesystem
done
finish
