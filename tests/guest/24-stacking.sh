#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A volume over and under other block devices.
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

KEY=000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f

# exercise DEVICE: it is the volume, or lies on it.
exercise() {
	pattern write text 0 3M "$1"
	pattern -b 4K write random 1M 64K "$1"
	blkdiscard -f -o 2M -l 1M "$1"
	sync "$1"
	dmsetup suspend volume
	dmsetup resume volume
	pattern verify text 0 1M "$1"
	pattern verify random 1M 64K "$1"
	pattern verify text 1088K 960K "$1"
}

# works_over DEVICE
works_over() {
	format "$1" --logical-size 64M
	open_volume
	exercise "$VOLUME"
	close_and_check
}

# encrypt DEVICE SECTORS
encrypt() {
	modprobe -a dm-crypt xts ecb
	dmsetup create crypt \
		--table "0 $2 crypt aes-xts-plain64 $KEY 0 $1 0 2 allow_discards sector_size:4096"
}

over_crypt() {
	encrypt /dev/vda 32768
	works_over /dev/mapper/crypt
}

under_crypt() {
	new_volume 16 64M
	encrypt "$VOLUME" 65536
	exercise /dev/mapper/crypt
}

# make_logical_volume DEVICE
make_logical_volume() {
	use_lvm "$1"
	lvcreate -y -L 20M -n part group
}

over_lvm() {
	make_disk 32
	make_logical_volume "$DISK"
	works_over /dev/mapper/group-part
}

under_lvm() {
	new_volume 16 64M
	make_logical_volume "$VOLUME"
	exercise /dev/mapper/group-part
}

over_raid() {
	modprobe raid456
	blkdiscard -f -l 32M /dev/vda
	MDADM_NO_UDEV=1 mdadm --create /dev/md0 --run --level=5 --chunk=64 --size=12M \
		--assume-clean --raid-devices=3 /dev/vd{a,b,c}
	trap 'dmsetup remove_all; mdadm --stop /dev/md0' EXIT
	works_over /dev/md0
	mdadm /dev/md0 --fail /dev/vdb
	open_volume
	verify text 0 1M
}

nbd_is_connected() {
	[ "$(</sys/block/nbd0/size)" != 0 ]
}

over_nbd() {
	modprobe nbd nbds_max=1
	truncate -s 16M image
	qemu-nbd --connect=/dev/nbd0 --format=raw --discard=unmap --socket="$PWD/socket" image
	trap 'dmsetup remove_all; qemu-nbd --disconnect /dev/nbd0' EXIT
	eventually nbd_is_connected
	works_over /dev/nbd0
}

over_itself() {
	new_volume 16 24M
	dmsetup rename volume lower
	works_over /dev/mapper/lower
}

run_test "a volume works over dm-crypt" over_crypt
run_test "a volume works under dm-crypt" under_crypt
run_test "a volume works over LVM" over_lvm
run_test "a volume works under LVM" under_lvm
run_test "a volume works over md RAID 5, also with a disk gone" over_raid
run_test "a volume works over NBD" over_nbd
run_test "a volume works over another" over_itself
finish
