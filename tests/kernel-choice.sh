#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Which packages scripts/kernel.sh asks for, with scripts in the place of apt and sudo.

KERNEL_SH=$(realpath "$(dirname "$0")/../scripts/kernel.sh")
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/lib.sh"

# fake_apt: it knows the packages in ./names, and after an update those in ./fresh. Each download is
# noted in ./asked, and succeeds without making a file, so that kernel.sh stops there.
fake_apt() {
	mkdir bin
	cat >bin/apt-cache <<-'END'
		#!/bin/bash
		case $1 in
		pkgnames) grep "^$2" "$LISTS/names" ;;
		depends) [[ $2 != linux-headers-* ]] || echo "  Depends: ${2%-amd64}-common" ;;&
		depends) [[ $2 != linux-image-7.* ]] || echo "  Depends: ${2/image/binary}" ;;
		esac
	END
	cat >bin/apt-get <<-'END'
		#!/bin/bash
		words=$*
		case $words in
		*update) cat "$LISTS/fresh" >>"$LISTS/names" ;;
		indextargets*) echo 'deb mirror bookworm main' ;;
		*download*) echo "${words#*download }" >>"$LISTS/asked" ;;
		esac
	END
	printf '#!/bin/sh\nexec env "$@"\n' >bin/sudo
	# shellcheck disable=SC2016
	printf '#!/bin/sh\nshift\nexec "$@"\n' >bin/flock
	chmod +x bin/*
	touch names fresh
	export PATH=$PWD/bin:$PATH DM_LZW_CACHE=$PWD/cache LISTS=$PWD
	printf '%s\n' linux-{image,headers}-{,6.12-}amd64 >names
}

# headers RELEASE...
headers() {
	local release

	for release; do
		printf '%s\n' "linux-headers-$release"-{amd64,common}
	done
}

# asks_for SERIES RELEASE [IMAGE_SUFFIX]
asks_for() {
	"$KERNEL_SH" "$1" || true
	expect_equal "$(<asked)" "linux-image-$2-amd64${3-} $(headers "$2" | xargs)"
}

headers_are_gone() {
	fake_apt
	headers 6.1.0-9 6.1.0-50 6.12.9+deb12 >>names
	printf '%s\n' linux-image-{6.1.0-9,6.1.0-50,6.1.0-58,6.12.9+deb12}-amd64 \
		linux-image-6.1.0-50-amd64-{unsigned,dbg} >>names
	asks_for 6.1 6.1.0-50
}

image_is_unsigned() {
	fake_apt
	headers 6.12.122+deb12 >>names
	printf '%s\n' linux-image-6.12.{121+deb12-amd64,122+deb12-amd64-unsigned} >>names
	asks_for 6.12 6.12.122+deb12 -unsigned
}

parts_are_missing() {
	fake_apt
	headers 6.12.99+deb12 6.12.100+deb12 >>names
	printf '%s\n' linux-image-6.12.{99+deb12-amd64,100+deb12-{amd64-dbg,cloud-amd64}} \
		linux-{image,headers}-6.12.101+deb12-amd64 >>names
	asks_for 6.12 6.12.99+deb12
}

lists_are_old() {
	fake_apt
	headers 6.1.0-59 >fresh
	echo linux-image-6.1.0-59-amd64 >>fresh
	asks_for 6.1 6.1.0-59
}

# Newer kernels come in parts, and their linux-image package is empty.
newest_is_whole() {
	fake_apt
	headers 6.12.9+deb13 7.9.1+deb13 7.10.2+deb13 7.10.3+deb13 7.10.4+deb13 >>names
	printf '%s\n' linux-image-{6.12.9,7.10.4}+deb13-amd64 linux-binary-7.{9.1,10.3}+deb13-amd64 \
		linux-modules-7.{9.1,10.2,10.4}+deb13-amd64 linux-binary-unsigned-7.10.2+deb13-amd64 >>names
	"$KERNEL_SH" newest || true
	expect_equal "$(<asked)" "$(echo linux-{binary-unsigned,modules,headers}-7.10.2+deb13-amd64 \
		linux-headers-7.10.2+deb13-common)"
	expect_match "$(<cache/newest/apt/sources.list)" 'deb mirror [a-z]+-backports main'
}

no_release_is_whole() {
	fake_apt
	echo linux-image-6.12.121+deb12-amd64 >>names
	expect_failure 'cannot download Linux 6.12 with its headers' "$KERNEL_SH" 6.12
	[ ! -e asked ]
}

run_test "a kernel whose headers are gone is passed over" headers_are_gone
run_test "an unsigned image will do" image_is_unsigned
run_test "a kernel without an image or its common headers is passed over" parts_are_missing
run_test "old package lists are refreshed" lists_are_old
run_test "the newest kernel is the last of any series that has all its parts" newest_is_whole
run_test "without a whole release, the series is named" no_release_is_whole
finish
