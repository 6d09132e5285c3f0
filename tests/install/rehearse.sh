#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# rehearse.sh SYSTEM WORK: make WORK/payload.img, with a compiler cache that holds the guest's builds.
# Emulated, the compiler would take most of an hour, so the same builds first run natively, in a
# throwaway layer over the guest's system. Run it as root, in namespaces of its own.
set -euo pipefail
# shellcheck source=tests/install/chroot.sh
. "$(dirname "$0")/chroot.sh"

in_chroot /payload/tests/install/guest.sh rehearse

cp -a "$system/ccache" "$work/payload"
mke2fs -q -t ext4 -d "$work/payload" "$work/payload.img" 1G
chmod a+rw "$work/payload.img"
