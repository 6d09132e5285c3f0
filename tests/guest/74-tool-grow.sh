#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Growing by itself, resizing a filesystem too, and what a volume tells of its upkeep.
# guest-kernels: 6.12 newest debug
# guest-timeout: 600
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

filesystem_mib() {
	df --output=size -BM /mnt | tr -dc 0-9
}

filesystem_is_above() {
	(($(filesystem_mib) > $1))
}

start_watching() {
	in_background lzwsetup autogrow --watch >journal 2>&1
}

journal_has() {
	eventually grep -E "$1" journal
}

# grows_with_its_filesystem TYPE
grows_with_its_filesystem() {
	open_new 128 --logical-size 320M
	make_filesystem "$1"
	cp /bin/bash /mnt/file
	lzwsetup resize volume --logical-size 420M --resize-fs
	filesystem_is_above 330
	umount /mnt
	lzwsetup resize volume --logical-size +100M --resize-fs
	expect_equal "$(findmnt -no TARGET "$VOLUME")" ""
	mount "$VOLUME" /mnt
	filesystem_is_above 430

	case $1 in
	xfs)
		refused 1 'xfs, which cannot shrink' resize volume --logical-size 320M --resize-fs
		expect_size $((520 * MIB))
		;;
	ext4)
		refused 5 'unmount /mnt first' resize volume --logical-size 320M --resize-fs
		umount /mnt
		refused 1 'keeps its logical size' resize volume --logical-size 1M --resize-fs
		expect_size $((520 * MIB))
		lzwsetup resize volume --logical-size 320M --resize-fs
		mount "$VOLUME" /mnt
		;;&
	btrfs) lzwsetup resize volume --logical-size 320M --resize-fs ;;&
	*) expect_size $((320 * MIB)) ;;
	esac
	cmp /bin/bash /mnt/file
	umount /mnt
	check_filesystem "$1"
}

unknown_content_is_refused() {
	open_new 16 --logical-size 8M
	refused 1 'holds no filesystem' resize volume --logical-size 9M --resize-fs
	expect_size $((8 * MIB))
}

image_grows_to_its_limit() {
	lzwsetup format image --physical-size 16M --logical-size 1G --low-water 50 --auto-grow disk \
		--grow-step 16M --grow-limit 40M
	lzwsetup open image volume
	expect_json '.volumes[0].disk_bytes == 16777216' autogrow
	start_watching
	put random 0 8M
	eventually info_is disk_bytes $((32 * MIB))
	put random 8M 12M
	journal_has 'reached its limit of 40 MiB'
	expect_equal "$(stat -c %s image)" $((40 * MIB))
	expect_info disk_bytes $((40 * MIB))
	refused 1 'reached its limit' autogrow volume

	lzwsetup set volume --grow-limit 1G
	eventually info_is disk_bytes $((56 * MIB))
	refused 1 '--auto-grow off' resize volume --physical-size 48M
	verify random 0 8M
}

logical_volume_grows() {
	make_disk 48
	use_lvm "$DISK"
	lvcreate -y -L 16M -n part group
	lzwsetup format /dev/mapper/group-part --logical-size 1G --low-water 50
	lzwsetup open /dev/mapper/group-part volume
	put random 0 8M
	expect_json '.volumes == []' autogrow
	lzwsetup set volume --auto-grow disk
	start_watching
	journal_has 'has not grown'
	lvextend -L 28M group/part
	eventually info_is disk_bytes $((28 * MIB))

	lzwsetup set volume --grow-step 9M --grow-limit 1G
	put random 8M 6M
	eventually info_is disk_bytes $((40 * MIB))
	put random 14M 6M
	journal_has 'LVM cannot extend'
	verify random 0 8M
}

earned_size_reaches_the_filesystem() {
	local before

	open_new 64 --auto-grow earned
	start_watching
	make_filesystem ext4
	before=$(filesystem_mib)
	head -c 24M < <(yes 'a line of text') >/mnt/text
	sync
	eventually filesystem_is_above $((before + 16))
	journal_has 'has grown to .*filesystem too'
	expect_match "$(lzwsetup status volume)" 'Grows by itself: +to the size that it has earned'
	umount /mnt
	check_filesystem ext4
}

scrub_is_remembered() {
	local address

	open_new 16 --at-rest off
	put text 0 1M
	expect_match "$(lzwsetup status volume)" 'Last scrub: +none'
	address=$(lzwsetup inspect "$DISK" --block 7 --json | jq .block.address)
	lzwsetup close volume
	dd if=/dev/urandom of="$DISK" bs=1 seek=$((address + 40)) count=16 conv=fsync
	lzwsetup open "$DISK" volume
	refused 3 'has damaged blocks' scrub volume --wait
	lzwsetup close volume
	lzwsetup open "$DISK" volume
	expect_match "$(lzwsetup status volume)" "Last scrub: +ended $(date +%Y)-.*171 blocks read, 1 errors"
	expect_match "$(lzwsetup health || echo "status $?")" 'had 1 errors in the scrub.*status 3'

	put text 0 1M
	lzwsetup scrub volume --wait
	lzwsetup health
}

list_has_the_habits_of_util_linux() {
	expect_equal "$(lzwsetup list -n)" ""
	open_new 16 --logical-size 8M
	expect_equal "$(lzwsetup list -o size,NAME)" $' SIZE  NAME\n8 MiB  volume'
	expect_equal "$(lzwsetup list -nbo name,size,codec)" 'volume  8388608  lzw'
	expect_match "$(lzwsetup list --output=+disksize --noheadings --bytes)" '^volume  rw .* 16777216$'
	refused 2 "no column 'SIZ'" list -o SIZ
}

# mib_kept NAME COMMAND...: of 8 MiB that is written to a logical volume, after COMMAND has deleted it.
mib_kept() {
	local before

	before=$(lzwsetup list -nbo data)
	dd if=/dev/urandom of="/dev/mapper/group-$1" bs=1M count=8 oflag=direct conv=fsync
	"${@:2}" >&2
	echo $((($(lzwsetup list -nbo data) - before + MIB / 2) / MIB))
}

# The settings are those of docs/administration.md.
thin_pool_on_top_gives_space_back() {
	local lvm=(--config 'global { thin_check_executable = "" } devices { issue_discards = 1 }')

	modprobe dm-thin-pool
	open_new 64 --logical-size 128M
	use_lvm "$VOLUME"
	lvcreate "${lvm[@]}" -y --type thin-pool --discards nopassdown --poolmetadataspare n -L 48M -n pool group
	lvcreate "${lvm[@]}" -y --thinpool pool -V 32M -n thin group
	expect_equal "$(mib_kept thin blkdiscard /dev/mapper/group-thin)" 8
	lvchange "${lvm[@]}" --discards passdown group/pool
	expect_equal "$(mib_kept thin blkdiscard /dev/mapper/group-thin)" 0
	expect_equal "$(mib_kept thin lvremove "${lvm[@]}" -y group/thin)" 8
	lvcreate -y -L 8M -n plain group
	expect_equal "$(mib_kept plain lvremove "${lvm[@]}" -y group/plain)" 0
	vgchange "${lvm[@]}" -an group
}

for type in ext4 xfs btrfs; do
	run_test "$type is resized with its volume, as far as it can be" grows_with_its_filesystem $type
done
run_test "--resize-fs refuses what it does not know" unknown_content_is_refused
run_test "an image file is extended by steps, up to its limit" image_grows_to_its_limit
run_test "a logical volume is taken up or extended, until its group is full" logical_volume_grows
run_test "a mounted filesystem gets what compression has saved" earned_size_reaches_the_filesystem
run_test "status and health remember the last scrub" scrub_is_remembered
run_test "list takes -o, --noheadings and --bytes" list_has_the_habits_of_util_linux
run_test "LVM and a thin pool on top give space back, with the manual's settings" \
	thin_pool_on_top_gives_space_back
finish
