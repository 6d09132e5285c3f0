#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A volume is open, with writes that nobody has flushed, when the kernel goes down in order.
# guest-kernels: 6.12 newest debug
# guest-disks: 16M
# guest-boots: 3
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# go_down poweroff|reboot SEED: the disk is so slow that the write gets there only if it is waited for.
go_down() {
	new_volume 16 32M
	modprobe dm-delay
	set_disk delay "$DISK_BELOW" 0 0 "$DISK_BELOW" 0 2000 "$DISK_BELOW" 0 0
	pattern -n write "text:$2" 4K 100K "$VOLUME"
	guest-shut-down "$1"
}

# write_is_back SEED
write_is_back() {
	VOLUME_DISK=/dev/vda TABLE=$(lzwsetup table /dev/vda)
	open_volume
	verify "text:$1" 4K 100K
	close_and_check
}

case $GUEST_BOOT in
1) TEST_FILTER='' run_test "the guest powers off" go_down poweroff 1 ;;
2)
	run_test "a power-off commits the writes that an open volume acknowledged" write_is_back 1
	TEST_FILTER='' run_test "the guest reboots" go_down reboot 2
	;;
3) run_test "a reboot commits the writes that an open volume acknowledged" write_is_back 2 ;;
esac
finish
