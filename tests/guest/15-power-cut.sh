#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Three volumes are open when the guest is killed.
# guest-disks: 64M 32M 32M
# guest-boots: 2
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# Each ends by renaming its volume, which then stays open until the cut.
write_files() {
	format /dev/vda --logical-size 256M
	open_volume
	make_filesystem ext4
	pattern -n write text 0 1M /mnt/{1..8}
	sync
	dmsetup rename volume files
}

fill_volume() {
	format /dev/vdb --logical-size 256M
	open_volume
	pattern fill random 0 256M "$VOLUME" >"$RESULTS/filled"
	dmsetup rename volume full
}

write_with_fua() {
	format /dev/vdc --logical-size 64M
	open_volume
	put text 0 4M
	pattern -f -b 4K write text:1 4K 8K "$VOLUME"
}

files_are_back() {
	VOLUME_DISK=/dev/vda TABLE=$(lzwsetup table /dev/vda)
	open_volume
	mount "$VOLUME" /mnt
	pattern verify text 0 1M /mnt/{1..8}
	umount /mnt
	check_filesystem ext4
	close_and_check
}

full_volume_is_back() {
	VOLUME_DISK=/dev/vdb TABLE=$(lzwsetup table /dev/vdb)
	open_volume
	verify random 0 "$(<"$RESULTS/filled")"
	discard 0 12M
	put random:1 0 6M
	verify random:1 0 6M
	close_and_check
}

fua_write_is_back() {
	VOLUME_DISK=/dev/vdc TABLE=$(lzwsetup table /dev/vdc)
	open_volume
	verify text 0 4K
	verify text:1 4K 8K
	verify text 12K 4084K
	close_and_check
}

if [ "$GUEST_BOOT" = 1 ]; then
	unset -f test_teardown
	run_test "a volume fills up before the power cut" fill_volume
	run_test "files are synced before the power cut" write_files
	run_test "a write with FUA completes before the power cut" write_with_fua
	guest-power-cut
fi
run_test "a guest that is killed after sync comes back with its files" files_are_back
run_test "a full volume survives a power cut, and can be emptied" full_volume_is_back
run_test "a write with FUA survives a power cut, and so do its neighbours" fua_write_is_back
finish
