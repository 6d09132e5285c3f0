#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A large discard on a volume that was filled in random order. It writes 12 GiB.
# guest-kernels: 6.12
# guest-disks: 16G
# guest-timeout: 3600
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

all_requests() {
	echo $(($(requests "$DISK" reads) + $(requests "$DISK" writes) + $(requests "$DISK" discards)))
}

large_discard() {
	local before

	make_disk 16384
	format "$DISK" --codec none --block-size 64K --logical-size 12G
	lzwsetup open --cache-size 256K "$DISK" volume
	fio --name=fill --filename="$VOLUME" --rw=randwrite --bs=64k --direct=1 --ioengine=libaio \
		--iodepth=16 --buffer_pattern=0x55 --end_fsync=1
	message checkpoint
	before=$(all_requests)
	discard 0 4G
	message checkpoint
	sleep 5
	echo "# $(($(all_requests) - before)) requests below" >/dev/console
	expect "$(all_requests) - $before <= 10000"
	expect_info data_bytes $((8 << 30))
}

run_test "a discard of 4 GiB takes at most 10,000 requests below" large_discard
finish
