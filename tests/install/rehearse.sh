#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rehearse.sh SYSTEM WORK: make WORK/payload.img, with a compiler cache that holds the guest's builds.
# Emulated, the compiler would take most of an hour, so the same builds first run natively, in a
# throwaway layer over the guest's system. Run it as root, in namespaces of its own.
set -euo pipefail
system=$1
work=$2
root=$work/root

mkdir -p "$root" "$work/layer" "$system/ccache"
mount -t tmpfs layer "$work/layer"
mkdir "$work"/layer/{upper,work}
mount -t overlay -o "lowerdir=$system/tree,upperdir=$work/layer/upper,workdir=$work/layer/work" \
	root "$root"
mount -t proc proc "$root/proc"
for node in null zero random urandom; do
	touch "$root/dev/$node"
	mount --bind "/dev/$node" "$root/dev/$node"
done
ln -sfn /proc/self/fd "$root/dev/fd"
ln -sf fd/0 "$root/dev/stdin"
chown -R 0:0 "$work/payload"
mkdir -p "$work/payload/ccache" "$root/payload"
mount --bind "$work/payload" "$root/payload"
mount --bind "$system/ccache" "$root/payload/ccache"

env -i HOME=/root "$(command -v chroot)" "$root" /bin/bash /payload/tests/install/guest.sh rehearse

cp -a "$system/ccache" "$work/payload"
mke2fs -q -t ext4 -d "$work/payload" "$work/payload.img" 1G
chmod a+rw "$work/payload.img"
