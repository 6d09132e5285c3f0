#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A volume's queue limits are its own, whatever disk it is on.
# guest-core: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

queue_folder() {
	echo "/sys/block/dm-$(dmsetup info -c --noheadings -o minor volume)/queue"
}

# limits_on DEVICE: every file of the queue of a volume there, but for those that follow the disk.
# Newer kernels read further ahead on a device that is rotational, and older ones take
# stable_writes from the disk whatever the target says.
limits_on() {
	format "$1" --logical-size 32M >&2
	open_volume
	(cd "$(queue_folder)" &&
		{ grep -rs '' --exclude={rotational,read_ahead_kb,stable_writes,'write_zeroes_*'} . || true; }) | sort
	dmsetup remove volume
}

disk_that_unmaps() {
	local most

	scsi_disk lbpu=1 lbpws=1 lbprz=1
	format "/dev/$SCSI" --logical-size 32M
	open_volume
	most=$(queue volume discard_max_bytes)
	expect_equal "$(queue volume write_zeroes_max_bytes)" "$most"
	if [ -e "$(queue_folder)/write_zeroes_unmap_max_bytes" ]; then
		expect_equal "$(queue volume write_zeroes_unmap_max_{,hw_}bytes)" "$most $most"
	fi
	put text 0 3M
	blkdiscard -f -z -o 1M -l 1M "$VOLUME"
	reload_volume
	verify text 0 1M
	verify zero 1M 1M
	close_and_check
}

nothing_is_inherited() {
	local odd=(lbpu=1 lbpws=1 lbprz=1 physblk_exp=5 lowest_aligned=3 opt_blks=2040 opt_xferlen_exp=6
		unmap_granularity=24 unmap_alignment=5 unmap_max_blocks=96 dif=1 dix=1)

	[[ $(modinfo -p scsi_debug) != *atomic_wr:* ]] || odd+=(atomic_wr=1)
	limits_on /dev/vda >plain
	expect "$(wc -l <plain) > 20"
	scsi_disk "${odd[@]}"
	echo 12 >"/sys/block/$SCSI/queue/max_sectors_kb"
	limits_on "/dev/$SCSI" | diff plain -
	limits_on /dev/vdd | diff plain -
	dmsetup create disk --table '0 36000 striped 2 18 /dev/vdb 0 /dev/vdc 0'
	limits_on "$DISK" | diff plain -
}

seeks_if_disk_does() {
	local seeks

	format /dev/vda --logical-size 32M
	for seeks in 0 1; do
		echo "$seeks" >/sys/block/vda/queue/rotational
		open_volume
		expect_equal "$(queue volume rotational)" "$seeks"
		dmsetup remove volume
	done
}

# The sectors at which a write of 800 KiB from sector 1 on is cut into requests.
cuts() {
	local tracing=/sys/kernel/debug/tracing number

	number=$(($(stat -Lc '%Hr << 20 | %Lr' "$VOLUME")))
	: >"$tracing"/trace
	echo "dev == $number" >"$tracing"/events/block/block_split/filter
	echo 1 >"$tracing"/events/block/block_split/enable
	pattern -b 4M write text 512 800K "$VOLUME"
	echo 0 >"$tracing"/events/block/block_split/enable
	awk '/ block_split: / { print $(NF - 1) }' "$tracing"/trace
}

expect_whole_4k() {
	local sector

	cuts >sectors
	while read -r sector; do
		expect "$sector % 8 == 0"
	done <sectors
	expect "$(wc -l <sectors) > 0"
}

aligned_4k_is_never_split() {
	scsi_disk
	echo 10 >"/sys/block/$SCSI/queue/max_sectors_kb"
	format "/dev/$SCSI" --logical-size 32M
	open_volume
	expect_whole_4k
	echo 10 >"$(queue_folder)/max_sectors_kb"
	expect_whole_4k
	verify text 512 800K
}

run_test "a volume works on a disk that zeroes by unmapping" disk_that_unmaps
run_test "a volume has the same queue limits on every disk" nothing_is_inherited
run_test "a volume is rotational if its disk is" seeks_if_disk_does
run_test "no max_sectors, of the disk or of the volume, splits an aligned 4 KiB" \
	aligned_4k_is_never_split
modprobe -r scsi_debug
finish
