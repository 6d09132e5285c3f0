#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# session.sh COMMAND...: the guest's life on the host's root. It runs COMMAND on the virtio console
# and leaves its exit status for qemu/run.sh. A failure here panics the guest, leaving none.
set -eu

# Indexing the module with depmod would take longer than the boot, so modprobe is given rules.
offer_modules() {
	local release

	release=$(uname -r)
	mkdir -p "/lib/modules/$release" /run/modprobe.d
	mount --bind "$GUEST_KERNEL_DIR/lib/modules/$release" "/lib/modules/$release"
	[ -e "$GUEST_MODULE" ] || return 0
	cat >/run/modprobe.d/dm-lzw.conf <<-END
		install dm-lzw [ -d /sys/module/dm_lzw ] || { modprobe -a $GUEST_MODULE_NEEDS && \
			insmod ${GUEST_MODULE@Q} \$CMDLINE_OPTS; }
		remove dm-lzw [ ! -d /sys/module/dm_lzw ] || rmmod dm_lzw
	END
}

# kmemleak ignores objects younger than 5 s, and reports one on the second scan that misses it.
report_leaks() {
	local kmemleak=/sys/kernel/debug/kmemleak

	[ -e $kmemleak ] || return 0
	sleep 5
	echo scan >$kmemleak
	echo scan >$kmemleak
	cat $kmemleak >/dev/console
}

ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
mkdir /run/lock
echo 7 >/proc/sys/kernel/printk
offer_modules
busybox ip link set lo up
cd "$GUEST_DIR"

# The console keeps its settings only while it is open.
exec 3<>/dev/hvc0
status=0
if [ -n "$GUEST_TERMINAL" ]; then
	stty rows "${GUEST_TERMINAL% *}" cols "${GUEST_TERMINAL#* }" <&3
	setsid -cw "$@" <&3 >&3 2>&3 3>&- || status=$?
else
	stty -opost <&3
	"$@" </dev/null >&3 2>&3 3>&- || status=$?
fi
report_leaks
sync
guest-power-cut "$status"
