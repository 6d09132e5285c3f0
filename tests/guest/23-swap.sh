#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Swap on a volume: it must write when there is no memory to be had. Virtio prints a stack when an
# allocation of its own fails, which would pass for a fault. So it is given no cause to make one.
# guest-disks: 256M
# guest-memory: 192
# guest-options: --no-indirect
# guest-slow: yes
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

# KASAN holds freed objects back, and lets go of them only in an allocation that may sleep. Bios
# come from pools, which make none, so they would fill the memory. Starting a program makes some.
drain_quarantine() {
	until [ -e quiet ]; do
		sleep 1
	done
}

swaps() {
	local bytes

	format /dev/vda --logical-size 384M
	open_volume
	reload_volume no_discard_passdown
	mkswap "$VOLUME"
	swapon --discard "$VOLUME"
	trap ': >quiet; wait; umount /mnt; swapoff $VOLUME' EXIT
	[ "$GUEST_KERNEL" != debug ] || in_background drain_quarantine
	mount -t tmpfs -o size=1G memory /mnt
	bytes=$(awk '/^MemAvailable:/ { print int($2 / 2) + 32768 "K" }' /proc/meminfo)

	in_background pattern write text 0 "$bytes" /mnt/text
	pattern write random 0 "$bytes" /mnt/random
	wait $!
	in_background pattern verify text 0 "$bytes" /mnt/text
	pattern verify random 0 "$bytes" /mnt/random
	wait $!

	rm /mnt/*
	read_info
	note "swapped out $((INFO[user_written_bytes] / MIB)) MiB, in $((INFO[user_read_bytes] / MIB))"
	expect "${INFO[user_written_bytes]} > 32 * MIB && ${INFO[user_read_bytes]} > 32 * MIB"
}

run_test "swap on a volume works under memory pressure" swaps
finish
