#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What a volume asks of its disk and of its host, and who is charged for it.
# guest-kernels: 6.12 newest debug
# shellcheck source=tests/guest/tool.sh
. "$(dirname "$0")/tool.sh"

CGROUP=/sys/fs/cgroup

# read_back text|random
read_back() {
	local before

	new_volume 256 256M
	pattern -b 1M write "$1" 0 64M "$VOLUME"
	reopen
	before=$(requests "$DISK" reads)
	dd if="$VOLUME" of=/dev/null bs=1M count=64 iflag=direct status=none
	echo "$(($(requests "$DISK" reads) - before)) reads below"
	expect "$(requests "$DISK" reads) - $before <= 128"
	verify "$1" 0 64M
}

lone_write_with_fua() {
	local writes flushes

	scsi_disk lbpu=0
	expect_equal "$(<"/sys/block/$SCSI/queue/fua")" 1
	format "/dev/$SCSI"
	open_volume
	writes=$(requests "/dev/$SCSI" writes) flushes=$(requests "/dev/$SCSI" flushes)
	fio --name=lone --filename="$VOLUME" --rw=randwrite --bs=4k --direct=1 --fsync=1 --number_ios=100
	# A checkpoint may have come in between.
	expect "$(requests "/dev/$SCSI" writes) - $writes < 140"
	expect "$(requests "/dev/$SCSI" flushes) - $flushes < 10"
}

has_shrunk() {
	read_info
	((INFO[memory_bytes] <= 4 * MIB))
}

idle_volume() {
	local before

	new_volume 64 128M
	put text 0 4M
	info_above memory_bytes $((8 * MIB))
	eventually has_shrunk

	before=$(requests "$DISK" reads)/$(requests "$DISK" writes)
	lzwsetup list
	lzwsetup status volume
	lzwsetup health
	expect_equal "$(requests "$DISK" reads)/$(requests "$DISK" writes)" "$before"

	verify text 0 4M
	eventually info_above memory_bytes $((8 * MIB))
}

workers_option() {
	local one

	new_volume 16 32M
	reload_volume workers 1
	read_info
	one=${INFO[memory_bytes]}
	put text 0 1M
	dmsetup remove volume
	lzwsetup open --workers 9 "$DISK" volume
	expect_match "$(dmsetup table volume)" ' 2 workers 9$'
	info_above memory_bytes $((one + 3 * MIB))
	verify text 0 1M
	expect_failure failed dmsetup load volume --table "$TABLE 2 workers 0"
	expect_logged 'workers takes a number from 1 to 256'
}

# limited DEVICE LIMIT COMMAND...: run it in a cgroup, and print how many seconds it took.
limited() {
	local began=$SECONDS

	mkdir -p "$CGROUP"/limited
	echo "$(stat -Lc %Hr:%Lr "$1") $2" >"$CGROUP"/limited/io.max
	(echo "$BASHPID" >"$CGROUP"/limited/cgroup.procs && exec "${@:3}" >/dev/null)
	echo $((SECONDS - began))
	rmdir "$CGROUP"/limited
}

cgroup_limits() {
	local io=(fio --name=io --filename="$VOLUME" --size=8m --bs=4k --direct=1 --number_ios=100)

	mountpoint -q "$CGROUP" || mount -t cgroup2 none "$CGROUP" || skip "this kernel has no cgroups"
	echo +io >"$CGROUP"/cgroup.subtree_control || skip "this kernel has no io controller"
	format /dev/vda --logical-size 32M
	open_volume
	put random 0 8M
	reopen
	expect "$(limited /dev/vda riops=12 "${io[@]}" --rw=randread) >= 7"
	expect "$(limited "$VOLUME" wiops=12 "${io[@]}" --rw=randwrite) >= 7"
}

priorities() {
	local tracing=/sys/kernel/debug/tracing event=events/block/block_rq_issue

	grep -q ioprio "$tracing"/"$event"/format || skip "this kernel does not trace priorities"
	format /dev/vda --logical-size 32M
	open_volume
	put text 0 1M
	reopen
	: >"$tracing"/trace
	echo 1 >"$tracing"/"$event"/enable
	ionice -c 2 -n 1 dd if="$VOLUME" of=/dev/null bs=4K count=1 iflag=direct status=none
	run_sweep scrub
	echo 0 >"$tracing"/"$event"/enable
	expect_match "$(<"$tracing"/trace)" ' R[A-Z]* [^[]* (be|0x2),0,1 '
	expect_match "$(<"$tracing"/trace)" ' R[A-Z]* [^[]* (be|0x2),0,7 '
}

for kind in text random; do
	run_test "64 MiB of $kind that were written in order take at most 128 reads" read_back $kind
done
run_test "a lone write and its flush cost one write, on a disk with FUA" lone_write_with_fua
modprobe -r scsi_debug
run_test "an idle volume keeps 4 MiB, and list and status leave its disk alone" idle_volume
run_test "the number of workers can be set" workers_option
run_test "io.max on the disk holds for reads, and on the volume for writes too" cgroup_limits
run_test "a read keeps its priority, and a scrub has a low one" priorities
finish
