#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# sysroot.sh ARCH [FLAVOUR]: print the cache's folder with Debian 12's libraries for another
# architecture or, given a kernel's flavour, with that kernel's headers in build/.
# apt runs on a state of its own and only downloads, so the host gains no architecture.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

LIBRARIES=$(grep -h -- '-dev$' "$ROOT"/mk/packages/build.* | sort -u | xargs)

start() {
	say "fetching $1 for $arch into $PWD"
	rm -rf ./*
	# The security suite drops architectures as a release ages.
	use_private_apt "$arch" bookworm
}

unpack() {
	find . -name '*.deb' -exec dpkg -x {} . \; -delete
	rm -rf apt
}

fetch_libraries() {
	local link

	start libraries
	# shellcheck disable=SC2086
	apt-get -qq -y install --download-only --no-install-recommends $LIBRARIES
	unpack
	find . -lname '/*' | while read -r link; do
		ln -sfnr ".$(readlink "$link")" "$link"
	done
}

# The programs in linux-kbuild run here, so that package is the host's.
fetch_headers() {
	local headers

	start "kernel headers"
	headers=$(apt-cache pkgnames linux-headers- | releases_with_headers 6.1 "$1" |
		sed -n '1s/^/linux-headers-/p' | grep .) || die "Debian 12 has no kernel headers for $1"
	apt-get -qq download "$headers" "${headers%-"$1"}-common"
	env -u APT_CONFIG apt-get -qq -o APT::Sandbox::User="$(id -un)" download linux-kbuild-6.1
	unpack
	ln -s "usr/src/$headers" build
	sed -i "s|/usr/src/|$PWD&|" build/Makefile
}

arch=${1:?usage: sysroot.sh ARCH [FLAVOUR]}
if [ $# = 1 ]; then
	cached "libraries-$arch" "$LIBRARIES" fetch_libraries
else
	cached "headers-$2" 1 fetch_headers "$2"
fi
