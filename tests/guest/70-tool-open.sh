#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzwsetup open, close, list and status, and the verbs that must respect an open volume.
# guest-slow: yes
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

UUID=0f0e0d0c-0b0a-4908-8706-050403020100

open_and_close() {
	rmmod dm-lzw
	make_disk 16
	lzwsetup format "$DISK" --uuid "$UUID"
	lzwsetup open "$DISK" volume --cache-size 1M --no-space-timeout 5
	expect_equal "$(dmsetup info -c --noheadings -o uuid volume)" "LZW-${UUID//-/}-volume"
	expect_match "$(dmsetup table volume)" ' 4 cache_kib 1024 no_space_timeout 5$'
	put text 0 1M

	refused 5 'in use by /dev/mapper/volume' open "$DISK" again
	refused 5 'in use by /dev/mapper/volume' format "$DISK" --force
	refused 4 'did you mean volume' close "$DISK"
	refused 4 'not an lzw volume' close disk
	lzwsetup close "$VOLUME"
	[ ! -e "$VOLUME" ]
	refused 4 'no volume is open as volume' close volume
	refused 5 'exists already' open "$DISK" disk

	blockdev --setro "$DISK"
	refused 1 'is read-only' open "$DISK" volume
	lzwsetup open "$DISK" volume --read-only
	expect_equal "$(blockdev --getro "$VOLUME")" 1
	verify text 0 1M
	lzwsetup close volume --deferred 9<"$VOLUME"
	eventually test ! -e "/sys/dev/block/$(dmsetup info -c --noheadings -o devno disk)/holders/"*
}

image_file() {
	local image=$'my "image"\n'

	pattern write text 0 1M /dev/vdb
	head -c 1M /dev/vdb | lzwsetup import - "$image" --physical-size 16M
	lzwsetup open "$image" volume
	verify text 0 1M
	put text:2 0 1M
	refused 5 'in use by /dev/mapper/volume' export "$image" raw
	expect_json '.open_as == "volume"' inspect "$image"
	lzwsetup close volume
	eventually has_no_loops

	lzwsetup export "$image" /dev/vdb --force
	pattern verify text:2 0 1M /dev/vdb
	losetup -f "$image"
	refused 5 'losetup -d' format "$image" --force
	losetup -D
}

found_by_name() {
	make_disk 16
	lzwsetup format "$DISK" --uuid "$UUID" --label 'my data'
	lzwsetup open "UUID=$UUID" volume
	lzwsetup close volume
	refused 4 'no disk holds a volume with LABEL=other' open LABEL=other volume

	dd if="$DISK" of=/dev/vdc bs=1M conv=fsync
	refused 1 'both .* have LABEL=my data' open 'LABEL=my data' volume
	lzwsetup set /dev/vdc --uuid new --label clone
	expect_match "$(lzwsetup table LABEL=clone)" 'lzw /dev/vdc$'
	expect_match "$(lzwsetup table 'LABEL=my data')" "lzw $DISK$"
	head -c 64K /dev/urandom >raw
	lzwsetup import raw LABEL=clone --force
	lzwsetup export /dev/vdc - | cmp - raw
	lzwsetup erase /dev/vdc
}

other_host() {
	local here

	here=$(</proc/sys/kernel/hostname)
	open_new 16
	put text 0 1M
	sync "$VOLUME"
	copy_as_crashed crashed
	lzwsetup close volume
	cp crashed mine

	echo elsewhere >/proc/sys/kernel/hostname
	refused 5 "open on host '${here//[()]/.}'" open crashed volume
	refused 5 'open on host' erase crashed
	refused 0 'open on host.*changing' export crashed raw
	pattern verify text 0 1M raw
	expect_json '.open_by != null and .data_bytes >= 1048576' inspect crashed
	lzwsetup open crashed volume --force
	verify text 0 1M
	lzwsetup close volume

	echo "$here" >/proc/sys/kernel/hostname
	lzwsetup open mine volume
	verify text 0 1M
}

failed_open_leaves_nothing() {
	make_disk 16
	head -c 64K /dev/urandom | lzwsetup import - "$DISK"
	fail_disk_writes
	refused 1 'cannot be written to.*kernel: lzw' open "$DISK" volume
	expect_failure 'does not exist' dmsetup info volume

	# Only the two ends of a crashed volume can be read: the table loads, and the log does not.
	mend_disk
	lzwsetup open "$DISK" volume
	put text 0 64K
	sync "$VOLUME"
	copy_as_crashed /dev/vdb
	lzwsetup close volume
	printf '%s\n' '0 2048 linear /dev/vdb 0' '2048 28672 error' '30720 2048 linear /dev/vdb 30720' |
		dmsetup load disk
	dmsetup resume disk
	refused 3 'cannot be loaded.*repair.*kernel: lzw' open "$DISK" volume
	expect_failure 'does not exist' dmsetup info volume
}

figures_agree() {
	new_volume 24 64M --label $'a "b"\\\n\xff'
	put text 0 3M
	put random 6M 1M
	discard 0 "$MIB"
	lzwsetup status volume --json >live
	lzwsetup inspect "$DISK" --map --json >inspected
	lzwsetup list --json >listed
	lzwsetup status --prometheus >metrics
	expect_match "$(lzwsetup status volume)" 'Data held.*Write amplification.*Map cache.*Memory'
	expect_match "$(lzwsetup list)" $'^NAME[^\n]*\nvolume +rw +64 MiB [^\n]*\\\\x0a\\\\xff$'
	dmsetup remove volume
	lzwsetup inspect "$DISK" --json >closed

	jq -se 'def same: {uuid, "label", data_bytes, live_bytes, used_bytes, ratio, stored};
		(.[3] |= .volumes[0]) | (map(same) | unique | length == 1) and
		all(.live_bytes + .garbage_bytes + .metadata_bytes + .reserve_bytes + .free_bytes ==
		    .disk_bytes and .data_bytes > 3000000) and
		.[0].user_written_bytes == 4194304 and .[1].map.raw_blocks == .[0].stored.raw.blocks
		' live inspected closed listed
	grep -Fx "dm_lzw_user_written_bytes_total{name=\"volume\"} $((4 * MIB))" metrics
	expect_status 1 grep -Ev '^# (HELP|TYPE) dm_lzw_|^dm_lzw_[a-z_]+\{([a-z]+="([^"\\]|\\["\\])*",?)+\} [0-9.]+$' metrics
}

any_device_will_do() {
	make_disk 16
	format "$DISK" --logical-size 32M
	dmsetup create 'odd "name"' --table "0 2048 lzw $DISK"
	dmsetup suspend 'odd "name"'
	expect_match "$(lzwsetup status 'odd "name"')" 'suspended.*maps only the first 1 MiB'
	refused 5 'suspended' set 'odd "name"' --codec lz4
	dmsetup resume 'odd "name"'
	lzwsetup close 'odd "name"'
	expect_equal "$(lzwsetup list)" 'No volume is open.'
}

name_for_disk_is_explained() {
	open_new 32
	refused 4 "takes the disk below it: $DISK" inspect volume
	refused 4 "takes the disk below it: $DISK" set volume --label x
	refused 4 "takes the disk below it: $DISK" inspect "$VOLUME"
	mkfs.ext4 -q "$VOLUME"
	refused 8 "takes the disk below it: $DISK" repair "$VOLUME"
}

run_test "open loads the module and makes a device, and close removes it" open_and_close
run_test "an image file has a loop device only while it is open" image_file
run_test "a disk is found by UUID or label, but one of two clones is not guessed" found_by_name
run_test "a volume that another host left open needs --force" other_host
run_test "a volume that comes up unusable is explained and removed" failed_open_leaves_nothing
run_test "status, list, inspect and the metrics agree" figures_agree
run_test "the verbs work on a device that dmsetup made" any_device_will_do
run_test "a volume's name in place of its disk is explained" name_for_disk_is_explained
finish
