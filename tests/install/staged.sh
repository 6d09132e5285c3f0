#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# make install and make uninstall, always under a DESTDIR. boot.sh has them on a live system.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

ROOT=$PWD
STAGE="it's a \"stage\""
unset MAKEFLAGS MFLAGS MAKELEVEL PREFIX SYSLIBDIR

# staged TARGET [VARIABLE]...
staged() {
	make -s -C "$ROOT" -o tools -o plugin BUILD="$BUILD" DESTDIR="$PWD/$STAGE" MODULE=dkms "$@"
}

# round_trip PREFIX SYSLIBDIR
round_trip() {
	umask 077
	staged install PREFIX="$1"
	"$STAGE$1/sbin/lzwsetup" --version
	grep -F "\"$1/sbin/lzwsetup " "$STAGE$2/udev/rules.d/69-lzwsetup.rules"
	grep -F "exec $1/sbin/lzwsetup " "$STAGE$2/systemd/system-generators/lzwsetup-generator"
	[ -f "$STAGE$1/lib/lzwsetup/nbdkit-lzw-plugin.so" ]
	grep -F "rules $2/udev/rules.d/" "$STAGE/etc/initramfs-tools/hooks/lzw"
	expect_equal "$(grep -rIlE '@[A-Z]+@|a "stage"' "$STAGE")" ""
	expect_equal "$(find "$STAGE" ! -perm -444)" ""
	staged uninstall PREFIX="$1"
	expect_equal "$(find "$STAGE" ! -type d)$(find "$STAGE" -name '*lzw*')" ""
}

own_lzwtab_is_kept() {
	mkdir -p "$STAGE/etc"
	echo 'data /dev/sdb' >"$STAGE/etc/lzwtab"
	staged install
	staged uninstall
	expect_equal "$(<"$STAGE/etc/lzwtab")" 'data /dev/sdb'
}

upgrade_replaces_the_source() {
	local version

	staged install VERSION=0.1
	cp -r "$STAGE"/usr/src/dm-lzw-{0.1,checkout}
	touch "$STAGE/usr/src/dm-lzw-checkout/Makefile"
	staged install
	version=$("$BUILD/lzwsetup" --version | cut -d' ' -f2)
	expect_equal "$(cd "$STAGE/usr/src" && echo *)" "dm-lzw-$version dm-lzw-checkout"
	grep -x "PACKAGE_VERSION=\"$version\"" "$STAGE/usr/src/dm-lzw-$version/dkms.conf"
	grep -F "dm-lzw ($version)" "$ROOT/debian/changelog"
}

bad_variables_are_refused() {
	expect_failure 'PREFIX must be a full path' staged install PREFIX=usr
	expect_failure 'PREFIX must be a full path' staged install PREFIX='/my tools'
	expect_failure 'MODULE must be' staged install MODULE=yes
	[ ! -e "$STAGE" ]
}

run_test "under /usr/local, uninstall removes all that install made" \
	round_trip /usr/local /usr/local/lib
run_test "under another prefix, the rules go where udev and systemd look" round_trip /opt/lzw /etc
run_test "an administrator's lzwtab is neither replaced nor removed" own_lzwtab_is_kept
run_test "an upgrade leaves one version for DKMS, that of the tool" upgrade_replaces_the_source
run_test "a bad PREFIX or MODULE is refused, and nothing is installed" bad_variables_are_refused
finish
