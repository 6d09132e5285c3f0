#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# boot.sh [SCRIPT SECONDS]...: the guest's side of run.sh. Each script starts with blank disks and
# a freshly loaded module. If one leaves a state that cannot be undone, the boot ends there, and
# $RESULTS/started tells run.sh how far it got.
set -u
# shellcheck source=tests/tap.sh
. tests/tap.sh

if [ -z "${GUEST_BOOT-}" ]; then
	echo "this wipes disks, and is for guests only; run: make test-guest" >&2
	exit 1
fi
shopt -s nullglob
MOUNTS=$(wc -l </proc/mounts)
LOG=$RESULTS/running.log

blank_disks() {
	local disk

	for disk in /dev/vd[a-z]; do
		blkdiscard -f "$disk" 2>/dev/null || [ "$(blockdev --getro "$disk")" = 1 ] || return
	done
}

tear_down() {
	local array

	swapoff -a
	tail -n +$((MOUNTS + 1)) /proc/mounts | tac | cut -d ' ' -f 2 | xargs -r umount
	losetup -D
	dmsetup remove_all
	for array in /sys/block/md*/md/array_state; do
		echo clear >"$array"
	done
	dmsetup remove_all
	modprobe -r dm-lzw
}

# run_script SCRIPT SECONDS
run_script() {
	local start=$SECONDS status

	echo "${1##*/} starts" >/dev/kmsg
	# The log is on the host, and written without a cache, so it outlives a power cut.
	timeout -k 10 "$2" bash "$1" >"$LOG" 2>&1
	status=$?
	cat "$LOG"
	judge "$1" $status "$LOG"
	rm "$LOG"
	echo "# ${1##*/}, $((SECONDS - start)) s"
	# After a timeout, I/O may be stuck for good.
	[ $status != 124 ] && [ $status != 137 ]
}

started=0
while [ $# -gt 0 ]; do
	started=$((started + 1))
	echo $started >"$RESULTS/started"
	[ $started = 1 ] || blank_disks || exit
	modprobe dm-lzw || exit
	run_script "$1" "$2" || exit
	tear_down || exit
	shift 2
done
