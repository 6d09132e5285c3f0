# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For a script that is given SYSTEM and WORK, and runs as root in namespaces of its own: mounts a
# throwaway layer over the guest's system at $root, with WORK/payload in it. It has no disk in /dev.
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

in_chroot() {
	env -i HOME=/root "$(command -v chroot)" "$root" /bin/bash "$@"
}
