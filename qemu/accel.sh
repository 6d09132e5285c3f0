#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# accel.sh KERNEL: print QEMU's options for KVM if that works here, and else for emulation.
#
# Within a virtual machine, /dev/kvm may open and yet be unable to run Linux. So KERNEL is booted
# with it, once for each boot of the host. ACCEL=kvm or ACCEL=tcg decides without that.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../scripts/lib.sh"

KVM=(-accel kvm -cpu host)
# Westmere has CRC32C and AES, but not AVX or "rep movsb" copies, which emulate slowly.
# Without RDRAND, the first program to want random bytes waits seconds for them.
TCG=(-accel "tcg,thread=multi" -cpu "Westmere,+rdrand")
TRIAL_SECONDS=20

# try_kvm VMLINUX: with no disk, a boot that goes well ends in looking for its root.
try_kvm() {
	: >kernel.log
	if timeout --foreground -k 5 $TRIAL_SECONDS qemu-system-x86_64 "${KVM[@]}" -nodefaults \
		-display none -no-reboot -smp 2 -m 512 -kernel "$1" -serial file:kernel.log \
		-append 'console=ttyS0 panic=-1 reboot=triple' </dev/null &>qemu.log &&
		grep -aq 'Unable to mount root' kernel.log; then
		echo kvm >choice
		return
	fi
	[ ! -w /dev/kvm ] || say "KVM cannot boot a guest here (see $PWD), so guests are emulated"
	echo tcg >choice
}

choose() {
	local kernel key trial

	kernel=$("$ROOT/scripts/kernel.sh" "$1")
	key=$(</proc/sys/kernel/random/boot_id)
	[ ! -w /dev/kvm ] || key+=' with /dev/kvm'
	trial=$(cached accel "$key" try_kvm "$kernel/vmlinux")
	cat "$trial/choice"
}

accel=${ACCEL:-$(choose "${1-}")}
case $accel in
kvm) echo "${KVM[*]}" ;;
tcg) echo "${TCG[*]}" ;;
*) die "ACCEL is '$accel'; choose kvm or tcg" ;;
esac
