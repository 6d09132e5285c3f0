#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Boot a real Debian system on which guest.sh installs the packages in $BUILD, and then a clone of
# this repository's HEAD. The cached system is never changed: the guest writes to a snapshot.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=tests/install/host.sh
. "$(dirname "$0")/host.sh"

LOGS=$BUILD/test-logs/install

boot() {
	local drives=(-drive "if=virtio,format=raw,snapshot=on,file=$system/root.img") disk

	truncate -s 256M "$work"/{c,d,e}.img
	for disk in payload c d e; do
		drives+=(-drive "if=virtio,format=raw,cache=unsafe,file=$work/$disk.img")
	done
	boot_system "$LOGS" "$system/initrd.img" 'root=/dev/vda rw' "${drives[@]}"
}

mkdir -p "$LOGS"
as_root unshare --mount --pid --fork "$ROOT/tests/install/rehearse.sh" "$system" "$work" \
	>"$LOGS/rehearsal.log" 2>&1 || die "the build failed: $(tail -n 30 "$LOGS/rehearsal.log")"

echo "# the guest's console is $LOGS/console.log"
boot || say "QEMU ended with status $?"
tr -d '\r' <"$LOGS/tests.log"
grep -q '^# all boots done' "$LOGS/tests.log" || die "the guest did not get to its last test"
check_console "$LOGS"
