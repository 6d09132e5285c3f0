#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Neither a slip of the hand nor a failure of lzwsetup destroys data, or leaves a device suspended.
# guest-slow: yes
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

filesystem_is_not_cut() {
	open_new 32 --logical-size 512M
	mkfs.ext4 -q -b 4096 -O ^has_journal "$VOLUME"
	refused 1 'filesystem \(ext4\) of 512 MiB.*--force' resize volume --logical-size 400M
	mount "$VOLUME" /mnt
	refused 1 'filesystem \(ext4\) of 512 MiB.*--force' resize volume --logical-size 400M
	refused 1 '600 has no unit.*600M or 600G' resize volume --logical-size 600
	refused 1 '\+1M or \+1G' resize volume --physical-size +1
	refused 1 '2M or 2G' reserve volume --size 2
	expect_size $((512 * MIB))

	lzwsetup resize volume --logical-size 600M
	lzwsetup resize volume --logical-size 512M
	umount /mnt
	refused 0 'ext4.*--force cuts it' resize volume --logical-size 400M --force
	expect_size $((400 * MIB))
}

other_content_is_not_cut() {
	open_new 32 --logical-size 512M
	sfdisk -q --no-tell-kernel "$VOLUME" <<<$'label: dos\n,449M'
	refused 1 'partition table \(dos\) of 450 MiB' resize volume --logical-size 449M
	lzwsetup resize volume --logical-size 450M

	discard 0 "$MIB"
	pvcreate "$VOLUME"
	refused 1 '\(LVM2_member\) of 450 MiB' resize volume --logical-size 400M

	discard 0 "$MIB"
	mkfs.minix "$VOLUME" 1024
	refused 1 '\(minix\) whose size is unknown' resize volume --logical-size 400M

	discard 0 "$MIB"
	dmsetup create above --table "0 $((450 * MIB_SECTORS)) linear $VOLUME 0"
	refused 1 'in use by something' resize volume --logical-size 400M
	expect_size $((450 * MIB))
}

grown_xfs_is_not_cut() {
	open_new 32 --logical-size 512M
	mkfs.xfs -q -d size=300m "$VOLUME"
	mount "$VOLUME" /mnt
	xfs_growfs -D $((310 * 256)) /mnt
	refused 1 '\(xfs\)' resize volume --logical-size 305M
	umount /mnt
	refused 1 '\(xfs\) of 310 MiB' resize volume --logical-size 305M
	lzwsetup resize volume --logical-size 310M
}

vm_image_on_a_disk_is_spared() {
	make_disk 16
	# The start of a qcow2 image of 1 GiB.
	printf 'QFI\xfb\0\0\0\3%020d\x40\0\0\0' 0 | tr 0 '\0' | dd of="$DISK" conv=fsync
	refused 1 'holds data \(QEMU QCOW.*--force' format "$DISK"
	pattern write random 0 1M "$DISK"
	lzwsetup format "$DISK"
}

# before_resume COMMAND ARGUMENT...: lzwsetup, with COMMAND run between its load and its resume.
# There, $TOOL is the process group of lzwsetup.
before_resume() {
	# shellcheck disable=SC2016
	setsid -w bash -c 'TOOL=$$ BEFORE_RESUME=$1 LD_PRELOAD=$0 exec lzwsetup "${@:2}"' \
		"$BUILD/tests/guest/before-resume.so" "$@"
}

# The kernel loads this table, and sees that it is too long only once it has suspended the device.
BAD_RELOAD="dmsetup load volume --table '0 99999999 linear /dev/vdb 0'"
# shellcheck disable=SC2016
KILL_TOOL='kill -KILL -$TOOL'

is_live() {
	[ "$(dmsetup info -c --noheadings -o attr volume)" = L--w ]
}

refused_reload_changes_nothing() {
	local size

	open_new 16 --logical-size 8M
	put text 0 1M
	for size in +8M 4M; do
		expect_failure 'the kernel refuses to make volume' \
			before_resume "$BAD_RELOAD" resize volume --logical-size "$size"
		is_live
		expect_size $((8 * MIB))
		expect_info logical_bytes $((8 * MIB))
	done
	verify text 0 1M
	put text 1M 1M
}

killed_tool_leaves_a_live_device() {
	make_disk 16
	lzwsetup format "$DISK" --logical-size 8M
	expect_status 137 before_resume "$KILL_TOOL" open "$DISK" volume
	eventually is_live
	expect_status 137 before_resume "$BAD_RELOAD && $KILL_TOOL" resize volume --logical-size 16M
	eventually is_live
	lzwsetup resize volume --logical-size 16M
	put text 15M 1M
}

suspended_volume_stays_so() {
	open_new 16 --logical-size 8M
	dmsetup suspend volume
	refused 5 'is suspended.*dmsetup resume volume' resize volume --logical-size 4M
	expect_equal "$(dmsetup info -c --noheadings -o attr volume)" L-sw
}

run_test "resize cuts a filesystem only by force, mounted or not" filesystem_is_not_cut
run_test "resize cuts no partition, physical volume or unknown user" other_content_is_not_cut
run_test "resize does not cut an XFS that has just grown" grown_xfs_is_not_cut
run_test "format spares a VM image on a disk, but not noise" vm_image_on_a_disk_is_spared
run_test "a reload that the kernel refuses leaves the volume live, and as it was" \
	refused_reload_changes_nothing
run_test "open and resize leave a live device, even if they are killed" \
	killed_tool_leaves_a_live_device
run_test "resize leaves alone a volume that someone has suspended" suspended_volume_stays_so
finish
