#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# kernel.sh 6.1|6.12|newest|debug|checkpatch: print the cache's folder for it, making it if need be.
#
# Packages are only unpacked, so no kernel is ever installed on the host. A kernel's folder holds:
#   vmlinux       the kernel, uncompressed, since emulation is slow to decompress one
#   release       its "uname -r"
#   lib/modules   its modules, indexed
#   build         the tree that out-of-tree modules are built against
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

SOURCE=linux-source-6.12
# The newest kernel is in the backports of this release of Debian.
STABLE=trixie
DEBUG_CONFIG=$ROOT/qemu/debug.config

# dependencies PACKAGE PATTERN
dependencies() {
	apt-cache depends "$1" | awk -v re="$2" '$1 ~ /Depends:$/ && $2 ~ re { print $2 }' | grep .
}

# with_fresh_lists WHAT COMMAND...
# The lists are refreshed only on failure: that needs root, and old versions leave the mirrors.
with_fresh_lists() {
	local what=$1

	shift
	command -v apt-get >/dev/null || die "the guest kernels come from Debian 12 and need apt"
	"$@" || { update_package_lists && "$@"; } ||
		die "cannot download $what; apt's sources must include Debian 12 and its security suite"
}

# download PACKAGES: they are one string. The sandbox's usual user cannot write to the cache.
download() {
	xargs apt-get -qq -o APT::Sandbox::User="$(id -un)" download <<<"$1"
}

# first_package NAME...: the first of them that exists.
first_package() {
	local name

	for name; do
		! apt-cache pkgnames "$name" | grep -xF "$name" || return 0
	done
	return 1
}

# image_of RELEASE: the packages with its image and its modules, which newer releases keep apart.
# A new release is unsigned for its first days.
image_of() {
	local binary

	if binary=$(first_package linux-binary-{,unsigned-}"$1"); then
		first_package "linux-modules-$1" | sed "s/^/$binary /"
	elif ! dependencies "linux-image-$1" '^linux-binary-' &>/dev/null; then
		first_package "linux-image-$1"{,-unsigned}
	else
		return 1
	fi
}

# download_kernel SERIES: the newest release that has both headers and an image.
download_kernel() {
	local release image parts

	for release in $(apt-cache pkgnames linux-headers- | releases_with_headers "$1" amd64); do
		image=$(image_of "$release") || continue
		parts=$(dependencies "linux-headers-$release" '^linux-(base-|headers-|kbuild-)') || continue
		rm -f ./*.deb
		download "$image linux-headers-$release $parts"
		return
	done
	return 1
}

# The payload's offset and length stand in the x86 boot header; it ends with 4 bytes of size.
extract_vmlinux() {
	local sectors offset bytes

	sectors=$(od -An -tu1 -j $((0x1f1)) -N1 "$1")
	read -r offset bytes < <(od -An -tu4 -j $((0x248)) -N8 "$1")
	dd if="$1" iflag=skip_bytes,count_bytes skip=$(((sectors + 1) * 512 + offset)) \
		count=$((bytes - 4)) bs=1M status=none | zstd -dc >vmlinux
}

# unpack_packages FILE...
unpack_packages() {
	local deb

	for deb; do
		dpkg -x "$deb" .
		rm "$deb"
	done
}

# Makes a kernel's folder of the packages that were downloaded into it.
arrange_kernel() {
	local release image

	unpack_packages ./*.deb
	[ -d lib ] || ln -s usr/lib lib
	release=$(basename lib/modules/*)
	image=$(compgen -G "lib/modules/$release/vmlinuz*") || image=boot/vmlinuz-$release
	extract_vmlinux "$image"
	depmod -b . "$release"
	ln -s "usr/src/linux-headers-$release" build
	sed -i "s|/usr/src/|$PWD&|" build/Makefile
	echo "$release" >release
}

# unpack_kernel SERIES
unpack_kernel() {
	say "fetching Linux $1 and its headers into $PWD"
	rm -rf ./*
	with_fresh_lists "Linux $1 with its headers" download_kernel "$1"
	arrange_kernel
}

# The newest kernel's compiler and build programs need a newer C library than the host's. Each is
# pointed at the one that came with it, which unlike a chroot needs no root.
add_toolchain() {
	local libraries=$PWD/usr/lib/x86_64-linux-gnu tools program

	tools=$(dependencies "linux-headers-$(<release)" '^(gcc|linux-kbuild)-')
	xargs apt-get -qq -y install --download-only --no-install-recommends <<<"$tools"
	unpack_packages apt/archives/*.deb
	find usr/bin usr/libexec usr/lib/linux-kbuild-* -type f -executable | while read -r program; do
		patchelf --print-interpreter "$program" &>/dev/null || continue
		patchelf --set-interpreter "$libraries/ld-linux-x86-64.so.2" "$program"
		patchelf --force-rpath --set-rpath "$libraries" "$program"
	done
	sed -i "1i export PATH := $PWD/usr/bin:\$(PATH)" build/Makefile
}

unpack_newest() {
	say "fetching the newest Linux of $STABLE-backports, and its compiler, into $PWD"
	rm -rf ./*
	use_private_apt amd64 $STABLE $STABLE-backports
	download_kernel newest || die "cannot download a Linux with its headers from $STABLE-backports"
	arrange_kernel
	add_toolchain
	rm -rf apt
}

# unpack_source [MEMBER...]
unpack_source() {
	say "fetching $SOURCE into $PWD"
	rm -rf ./*
	with_fresh_lists "$SOURCE" download "$SOURCE"
	dpkg --fsys-tarfile "$SOURCE"_*.deb | tar -xO "./usr/src/$SOURCE.tar.xz" | xz -dT0 |
		tar -x --no-same-owner --strip-components=1 "${@/#/$SOURCE/}"
	rm "$SOURCE"_*.deb
}

# Kconfig silently drops an option whose dependencies are not met, and with it a check.
verify_debug_config() {
	local lost

	lost=$(grep '^CONFIG_' "$DEBUG_CONFIG" |
		grep -vxFf <(sed -E 's/^# (CONFIG_.*) is not set/\1=n/' build/.config)) || return 0
	die "these options of $DEBUG_CONFIG did not take effect:"$'\n'"$lost"
}

build_debug() {
	local source kmake

	source=$(cached source 1 unpack_source)
	kmake=(env -i PATH="$PATH" make -s -C "$source" O="$PWD/build")
	say "building the debug kernel in $PWD; this takes about 30 CPU-minutes, once"
	"${kmake[@]}" tinyconfig >/dev/null
	"$source/scripts/kconfig/merge_config.sh" -m -O build build/.config "$DEBUG_CONFIG" >/dev/null
	"${kmake[@]}" olddefconfig
	verify_debug_config
	"${kmake[@]}" -j"$(nproc)" vmlinux modules
	"${kmake[@]}" INSTALL_MOD_PATH="$PWD" modules_install
	ln -sf build/vmlinux vmlinux
	cp build/include/config/kernel.release release
}

case ${1-} in
6.1) cached 6.1 1 unpack_kernel 6.1 ;;
6.12) cached 6.12 1 unpack_kernel 6.12 ;;
newest) cached newest 1 unpack_newest ;;
debug) cached debug "$(grep '^CONFIG_' "$DEBUG_CONFIG" | sha256sum)" build_debug ;;
checkpatch)
	cached checkpatch 1 unpack_source scripts/{checkpatch.pl,spelling.txt,const_structs.checkpatch}
	;;
*) die "no kernel '${1-}'; choose 6.1, 6.12, newest or debug" ;;
esac
