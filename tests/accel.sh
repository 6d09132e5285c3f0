#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The choice between KVM and emulation, with a script in the place of QEMU.

ACCEL_SH=$(realpath "$(dirname "$0")/../qemu/accel.sh")
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/lib.sh"

# fake_qemu BODY
fake_qemu() {
	mkdir -p bin cache/6.12
	echo 1 >cache/6.12/.complete
	printf '#!/bin/sh\necho run >>%q\n%s\n' "$PWD/runs" "$1" >bin/qemu-system-x86_64
	chmod +x bin/qemu-system-x86_64
	export PATH=$PWD/bin:$PATH DM_LZW_CACHE=$PWD/cache ACCEL=
}

# chooses ACCELERATOR BODY
chooses() {
	fake_qemu "$2"
	expect_match "$("$ACCEL_SH" 6.12)" "^-accel $1"
	expect_match "$("$ACCEL_SH" 6.12)" "^-accel $1"
	expect_equal "$(<runs)" run
}

overridden() {
	fake_qemu 'exit 1'
	expect_match "$(ACCEL=kvm "$ACCEL_SH" 6.12)" '^-accel kvm'
	expect_match "$(ACCEL=tcg "$ACCEL_SH" 6.12)" '^-accel tcg'
	ACCEL=fast expect_failure 'choose kvm or tcg' "$ACCEL_SH" 6.12
	[ ! -e runs ]
}

run_test "KVM is used if it boots a kernel" \
	chooses kvm 'echo "VFS: Unable to mount root fs" >kernel.log'
run_test "guests are emulated if KVM does not start" chooses tcg 'exit 1'
run_test "guests are emulated if the kernel dies early under KVM" chooses tcg 'exit 0'
run_test "ACCEL decides without a trial" overridden
finish
