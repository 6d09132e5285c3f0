#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# fetch-peer.sh vdo|zfs: print the cache's folder with that peer's programs in bin/, making it if
# need be. They come from Debian's archive and run in the guest; the host installs nothing.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"

# unpack PACKAGE...: into files/.
unpack() {
	apt-get -qq download "$@"
	find . -maxdepth 1 -name '*.deb' -exec dpkg -x {} files \; -delete
	rm -r apt
}

# wrap PROGRAM LOADER: bin/PROGRAM runs it with the libraries that came with it.
wrap() {
	local libraries=$PWD/files/usr/lib/x86_64-linux-gnu:$PWD/files/lib/x86_64-linux-gnu

	mkdir -p bin
	printf '#!/bin/bash\nexec %q --library-path %q %q "$@"\n' "$2" "$libraries" \
		"$(find "$PWD/files" -type f -path "*bin/$1")" >"bin/$1"
	chmod +x "bin/$1"
}

# Debian 12 has dm-vdo in its Linux 6.12, but no tool to format a volume.
fetch_vdo() {
	say "fetching vdoformat into $PWD"
	rm -rf ./*
	use_private_apt amd64 trixie
	unpack vdo libc6 libblkid1 libuuid1 zlib1g
	wrap vdoformat "$PWD/files/usr/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2"
}

# build_zfs KERNEL_FOLDER
build_zfs() {
	local program

	say "building ZFS in $PWD; this takes about 10 CPU-minutes, once"
	rm -rf ./*
	APT_COMPONENT=contrib use_private_apt amd64 bookworm-backports
	unpack zfs-dkms zfsutils-linux lib{zfs6,nvpair3,uutil3,zpool6}linux
	for program in zfs zpool; do
		wrap $program /lib64/ld-linux-x86-64.so.2
	done
	(
		cd files/usr/src/zfs-*
		./configure --with-config=kernel --with-linux="$(echo "$1"/usr/src/linux-headers-*-common)" \
			--with-linux-obj="$(realpath "$1/build")"
		make -j"$(nproc)" -C module CONFIG_DEBUG_INFO_BTF_MODULES=
	) >build.log 2>&1 || die "ZFS did not build; see $PWD/build.log"
	cp files/usr/src/zfs-*/module/{spl,zfs}.ko .
	strip --strip-debug ./*.ko
	rm -r files/usr/src
}

case ${1-} in
vdo) cached peer-vdo 1 fetch_vdo ;;
zfs)
	kernel=$("$ROOT/scripts/kernel.sh" 6.12)
	cached peer-zfs "$(<"$kernel/release")" build_zfs "$kernel"
	;;
*) die "no peer '${1-}'; choose vdo or zfs" ;;
esac
