# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The host's side of the tests that boot Debian. It sets $system, and $work with the payload in it.
# shellcheck source=scripts/lib.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../scripts/lib.sh"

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

# boot_system LOGS INITRAMFS KERNEL_OPTIONS QEMU_OPTION...
boot_system() {
	local accel qemu

	accel=$("$ROOT/qemu/accel.sh" 6.1)
	read -ra qemu <<<"$accel"
	timeout --foreground "${BOOT_TIMEOUT:-5400}" qemu-system-x86_64 "${qemu[@]}" "${@:4}" -nodefaults \
		-display none -smp 2 -m 1536 -kernel "$system/vmlinuz" -initrd "$2" \
		-append "$3 console=ttyS0 norandmaps mitigations=off audit=0 no_timer_check
			cryptomgr.notests tsc=reliable" \
		-serial "file:$1/console.log" -serial "file:$1/tests.log" </dev/null
}

# check_console LOGS
check_console() {
	if grep -aE 'BUG:|WARNING: CPU|Call Trace:|rdering cycle' "$1/console.log"; then
		die "the kernel or systemd reported a fault"
	fi
}

work=$(mktemp -d "${TMPDIR:-/var/tmp}/dm-lzw-install.XXXXXX")
trap 'as_root rm -rf --one-file-system "$work"' EXIT
system=$(as_root "$ROOT/tests/install/root.sh")
gather_payload
