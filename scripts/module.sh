#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# module.sh KDIR DIR [MAKE_ARGUMENT]...: build DIR/dm-lzw.ko against the kernel tree KDIR.
# Kbuild writes beside the sources, so DIR gets links to them, and the checkout stays clean.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

kdir=$1
dir=$(realpath -m "$2")
shift 2

[ -e "$kdir/Makefile" ] ||
	die "no kernel headers in $kdir; install linux-headers-$(uname -r), or give KDIR=folder"
mkdir -p "$dir"
exec 9<"$dir"
flock 9

find "$dir" -type l -delete
cp -rsf "$ROOT"/{Kbuild,compat*,lzw,driver} "$dir"
# Objects left by a build in the checkout must not be used, nor overwritten.
find "$dir" -type l \( -name '*.o' -o -name '.*' \) -delete
make -s -C "$kdir" M="$dir" "$@" modules
