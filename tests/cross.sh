#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A volume is the same on every machine: arm64, big-endian s390x, and 32-bit i386.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/lib.sh"

ROOT=$PWD
unset MAKEFLAGS MFLAGS MAKELEVEL

# use ARCH COMPILER_PREFIX EMULATOR LIBRARY_FOLDER
use() {
	arch=$1 prefix=$2- emulator=qemu-$3 out=$BUILD/cross/$1
	sysroot=$(scripts/sysroot.sh "$arch") || exit
	libraries=$sysroot/usr/lib/$4
}

# The host's cache of libraries would otherwise be consulted.
emulate() {
	"$emulator" -L "$sysroot" -E "LD_LIBRARY_PATH=$libraries:${libraries/\/usr\/lib\//\/lib\/}" "$@"
}

programs_build() {
	PKG_CONFIG_LIBDIR=$libraries/pkgconfig PKG_CONFIG_SYSROOT_DIR=$sysroot \
		make -s -C "$ROOT" -j"$JOBS" BUILD="$out" CC="${prefix}gcc --sysroot=$sysroot" \
		CFLAGS="-O2 -Werror" LDFLAGS="-L$libraries" cross-programs
}

# module_builds FLAVOUR KERNEL_ARCH ELF_MACHINE: a 64-bit division would not link on i386.
module_builds() {
	local headers

	headers=$("$ROOT/scripts/sysroot.sh" "$arch" "$1")
	"$ROOT/scripts/module.sh" "$headers/build" "$out/module" -j"$JOBS" ARCH="$2" \
		CROSS_COMPILE="$prefix" KCFLAGS=-Werror CONFIG_DEBUG_INFO_BTF_MODULES=
	expect_match "$(readelf -h "$out/module/dm-lzw.ko")" "Machine: +$3"
}

volumes_travel() {
	local codec

	cat "$ROOT"/driver/*/*.c "$BUILD/lzwsetup" >raw
	# Past 4 GiB, where a 32-bit offset would wrap.
	dd if=raw of=raw bs=64K count=2 seek=70000 conv=notrunc status=none
	for codec in lzw lz1 difflz lz4 zstd; do
		emulate "$out/lzwsetup" import raw there --codec "$codec"
		"$BUILD/lzwsetup" export there back
		same raw back
		"$BUILD/lzwsetup" import raw here --codec "$codec"
		emulate "$out/lzwsetup" export here forth
		same raw forth
		rm there back here forth
	done
}

# Of the hole between, only the blocks in use are compared: reading 4 GiB of it takes long.
same() {
	cmp -n 8M "$1" "$2"
	cmp -i $((70000 * 65536)) "$1" "$2"
	[ "$(stat -c %b "$2")" -lt $((2 * $(stat -c %b "$1"))) ]
}

test_programs() {
	local program

	run_test "$arch: the tool and the tests build without a warning" programs_build
	for program in store compat; do
		emulate "$out/cross-tests/$program" | sed -E "s/^(not )?ok - /&$arch: /"
		[ "${PIPESTATUS[0]}" = 0 ] || echo "not ok - $arch: $program runs to its end"
	done
	run_test "$arch: it and this machine read each other's volumes, in each codec" volumes_travel
}

use arm64 aarch64-linux-gnu aarch64 aarch64-linux-gnu
run_test "arm64: the module builds without a warning" module_builds arm64 arm64 AArch64
test_programs

use s390x s390x-linux-gnu s390x s390x-linux-gnu
test_programs

use i386 i686-linux-gnu i386 i386-linux-gnu
run_test "i386: the module builds without a warning" module_builds 686 i386 'Intel 80386'
test_programs
finish
