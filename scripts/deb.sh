#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# deb.sh: build the Debian packages into $BUILD. Debian's tools write all over the source and its
# parent, so they get a copy.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
cd "$ROOT"

out=$(realpath -m "$BUILD")
copy=$out/deb/dm-lzw-$VERSION

[ "$(dpkg-parsechangelog -S Version)" = "$VERSION" ] ||
	die "lzwsetup is at version $VERSION; add an entry for that to debian/changelog"
rm -rf "$out/deb"
mkdir -p "$copy"
cp -r Makefile Kbuild compat.h debian dist docs driver lzw mk scripts userspace "$copy"
[ ! -e README.md ] || cp README.md "$copy"

cd "$copy"
env -u MAKEFLAGS -u MFLAGS -u MAKELEVEL -u BUILD dpkg-buildpackage --build=binary --no-sign \
	--jobs="$JOBS" >../build.log 2>&1 || die "$(tail -n 20 ../build.log | cut -c -300)"
rm -f "$out"/{dm-lzw-dkms,lzwsetup}_*.deb
cp ../{dm-lzw-dkms,lzwsetup}_*.deb "$out"
printf 'Built %s\n' "$out"/{dm-lzw-dkms,lzwsetup}_*.deb
