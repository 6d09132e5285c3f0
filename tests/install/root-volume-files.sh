#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# root-volume-files.sh SYSTEM WORK: install the packages natively, in a throwaway layer over the guest's
# system. Leaves its root filesystem as WORK/raw, beside both kinds of initramfs. Run it as root, in
# namespaces of its own.
set -euo pipefail
# shellcheck source=tests/install/chroot.sh
. "$(dirname "$0")/chroot.sh"

in_chroot /payload/tests/install/guest-root.sh prepare
cp "$root"/boot/initrd.img-* "$work/initramfs-tools.img"
cp "$root/boot/dracut.img" "$work"
umount -R "$root"/{payload,proc,dev/{null,zero,random,urandom}}
cp -r "$work/payload/tests" "$root/payload"
rm -r "${root:?}"/boot/* "$root"/usr/{src,include,lib/gcc,share/{doc,locale}} "$root"/lib/modules/*/kernel/{sound,net}
mke2fs -q -t ext4 -b 4096 -d "$root" "$work/raw" 1500M
chmod a+rw "$work"/{raw,*.img}
