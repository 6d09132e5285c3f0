#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Boot a real Debian system on which guest.sh installs the packages in $BUILD, and then a clone of
# this repository's HEAD. The cached system is never changed: the guest writes to a snapshot.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"

LOGS=$BUILD/test-logs/install

as_root() {
	if [ "$(id -u)" = 0 ]; then
		"$@"
	else
		sudo env DM_LZW_CACHE="$(cache_root)" "$@"
	fi
}

gather_payload() {
	mkdir -p "$work/payload/tests/install"
	cp "$BUILD"/{dm-lzw-dkms,lzwsetup}_*.deb "$work/payload"
	cp "$ROOT/tests/lib.sh" "$work/payload/tests"
	cp "$ROOT"/tests/install/guest*.sh "$work/payload/tests/install"
	git clone -q --bare --no-local "$ROOT" "$work/payload/dm-lzw.git"
}

boot() {
	local accel qemu disk

	accel=$("$ROOT/qemu/accel.sh" 6.1)
	read -ra qemu <<<"$accel"
	qemu+=(-drive "if=virtio,format=raw,snapshot=on,file=$system/root.img")
	truncate -s 256M "$work"/{c,d,e}.img
	for disk in payload c d e; do
		qemu+=(-drive "if=virtio,format=raw,cache=unsafe,file=$work/$disk.img")
	done
	timeout --foreground 5400 qemu-system-x86_64 "${qemu[@]}" -nodefaults -display none -smp 2 \
		-m 1536 -kernel "$system/vmlinuz" -initrd "$system/initrd.img" \
		-append "root=/dev/vda rw console=ttyS0 norandmaps mitigations=off audit=0 no_timer_check
			cryptomgr.notests tsc=reliable" \
		-serial "file:$LOGS/console.log" -serial "file:$LOGS/tests.log" </dev/null
}

mkdir -p "$LOGS"
work=$(mktemp -d "${TMPDIR:-/var/tmp}/dm-lzw-install.XXXXXX")
trap 'as_root rm -rf --one-file-system "$work"' EXIT

system=$(as_root "$ROOT/tests/install/root.sh")
gather_payload
as_root unshare --mount --pid --fork "$ROOT/tests/install/rehearse.sh" "$system" "$work" \
	>"$LOGS/rehearsal.log" 2>&1 || die "the build failed: $(tail -n 30 "$LOGS/rehearsal.log")"

echo "# the guest's console is $LOGS/console.log"
boot || say "QEMU ended with status $?"
tr -d '\r' <"$LOGS/tests.log"
grep -q '^# all boots done' "$LOGS/tests.log" || die "the guest did not get to its last test"
if grep -aE 'BUG:|WARNING: CPU|Call Trace:|rdering cycle' "$LOGS/console.log"; then
	die "the kernel or systemd reported a fault"
fi
