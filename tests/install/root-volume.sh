#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Boot Debian from a volume, with the packages in $BUILD: first with the initramfs of initramfs-tools,
# then with dracut's. guest-root.sh is the guest's side.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=tests/install/host.sh
. "$(dirname "$0")/host.sh"

PATH=$BUILD:$PATH
BOOT_TIMEOUT=900

# The filesystem was unmounted, or made read-only, before the power went.
was_shut_down_clean() {
	lzwsetup check "$work/disk" &&
		lzwsetup export "$work/disk" "$work/raw" --force &&
		[[ $(dumpe2fs -h "$work/raw") != *needs_recovery* ]] &&
		e2fsck -fn "$work/raw"
}

mkdir -p "$BUILD/test-logs"
as_root unshare --mount --pid --fork "$ROOT/tests/install/root-volume-files.sh" "$system" "$work" \
	>"$BUILD/test-logs/root-files.log" 2>&1 ||
	die "the installation failed: $(tail -n 30 "$BUILD/test-logs/root-files.log")"
lzwsetup import "$work/raw" "$work/disk" --label system --auto-grow earned --at-rest off >/dev/null

for maker in initramfs-tools dracut; do
	logs=$BUILD/test-logs/root-$maker
	mkdir -p "$logs"
	boot_system "$logs" "$work/$maker.img" "root=/dev/mapper/system ro test=$maker" -no-reboot \
		-drive "if=virtio,format=raw,cache=unsafe,discard=unmap,file=$work/disk" ||
		say "QEMU ended with status $?"
	tr -d '\r' <"$logs/tests.log"
	grep -q '^# done' "$logs/tests.log" || die "the guest did not get to its last test; see $logs"
	check_console "$logs"
	was_shut_down_clean >"$logs/check.log" 2>&1 || die "$(tail "$logs/check.log")"
	echo "ok - $maker: after the shutdown, the volume and its filesystem are clean"
done
