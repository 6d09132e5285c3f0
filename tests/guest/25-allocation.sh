#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Allocations that fail. kmemleak looks for what they leave behind when the guest ends.
# guest-kernels: debug
# shellcheck source=tests/guest/volume.sh
. "$(dirname "$0")/volume.sh"

FAULTS=/sys/kernel/debug

# allow_failures KIND...
allow_failures() {
	local kind

	for kind in "$@"; do
		echo 0 >"$FAULTS/$kind/verbose"
		echo N >"$FAULTS/$kind/ignore-gfp-wait"
	done
	trap end_failures EXIT
}

end_failures() {
	local kind

	for kind in failslab fail_page_alloc; do
		echo 0 >"$FAULTS"/"$kind"/probability
		echo Y >"$FAULTS"/"$kind"/ignore-gfp-wait
	done
	starve_workers 0
	dmesg -n 7
	if dmesg | grep -A 40 'WARNING:'; then
		fail "the kernel warned"
	fi
}

# starve_workers 0|1
starve_workers() {
	local task name

	for task in /proc/[0-9]*; do
		# A worker may end meanwhile.
		read -r name <"$task/comm" || continue
		[[ $name != kworker* && $name != kthreadd ]] || echo "$1" >"$task/make-it-fail" || true
	done
}

each_allocation_fails() {
	local refused

	new_volume 16 32M
	put text 0 1M
	allow_failures failslab
	# The kernel prints a stack for some failed allocations, which would pass for a fault. So
	# only errors reach the console, and end_failures looks for warnings itself.
	dmesg -n 4
	refused=$(starved-load volume 65536 "$DISK 6 cache_kib 256 buffer_kib 256 no_space_timeout 9")
	note "$refused loads were refused"
	expect "$refused > 20"
	dmsetup resume volume
	verify text 0 1M
	close_and_check
}

io_needs_no_memory() {
	local kind

	new_volume 16 32M
	# virtio_blk allocates for each discard, and holds up its queue until it can.
	reload_volume no_discard_passdown
	allow_failures failslab fail_page_alloc
	starve_workers 1
	echo 0 >"$FAULTS"/fail_page_alloc/min-order
	for kind in failslab fail_page_alloc; do
		echo Y >"$FAULTS"/"$kind"/task-filter
		echo 1000000000 >"$FAULTS"/"$kind"/times
		echo 100 >"$FAULTS"/"$kind"/probability
	done

	for kind in random:1 random:2 random:3 text; do
		put "$kind" 0 5M
	done
	pattern -b 4K write random 1M 256K "$VOLUME"
	discard 2M 1M
	dmsetup suspend volume
	dmsetup resume volume
	verify text 0 1M
	verify random 1M 256K
	verify zero 2M 1M
	expect_info mode rw
	expect "$(<"$FAULTS"/failslab/times) < 1000000000"
}

run_test "a table load may fail at any allocation, and harms nothing" each_allocation_fails
run_test "I/O goes on while every allocation of the workers fails" io_needs_no_memory
finish
