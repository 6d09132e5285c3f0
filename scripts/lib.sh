# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the build's scripts share: the checkout's root, and a cache outside it.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export PATH=$PATH:/usr/sbin:/sbin

say() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
}

die() {
	say "$@"
	exit 1
}

# apt-get, as root. The lock is for parallel makes: "update" fails rather than waits for another.
apt_get() {
	local as_root=(env)

	[ "$(id -u)" = 0 ] || as_root=(sudo)
	"${as_root[@]}" DEBIAN_FRONTEND=noninteractive flock /var/lib/apt \
		apt-get -qq -y -o DPkg::Lock::Timeout=600 "$@" >&2
}

# One unreachable source must not keep us from the others.
update_package_lists() {
	apt_get update || say "going on with the package lists at hand"
}

# This machine's apt sources for Debian 12, as lines of a sources.list.
debian_sources() {
	# shellcheck disable=SC2016
	apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' 'Origin: Debian' |
		grep -E ' bookworm(-updates|-security)? ' | sort -u ||
		die "apt's sources do not include Debian 12"
}

# use_private_apt ARCH SUITE...: from here on, apt sees only these suites of this machine's Debian
# mirror, as if nothing were installed. Its state is in ./apt, so it needs no root, and the host's
# sources stay as they are. $APT_COMPONENT names another component than main.
use_private_apt() {
	local arch=$1 mirror suite

	shift
	mirror=$(debian_sources | awk '$3 == "bookworm" && !found++ { print $2 }')
	mkdir -p apt/{lists,archives}/partial
	for suite; do
		echo "deb $mirror $suite ${APT_COMPONENT:-main}"
	done >apt/sources.list
	cat >apt/apt.conf <<-END
		APT::Architecture "$arch";
		APT::Architectures "$arch";
		APT::Sandbox::User "$(id -un)";
		Debug::NoLocking "true";
		Dir::Cache "$PWD/apt";
		Dir::Etc::SourceList "$PWD/apt/sources.list";
		Dir::Etc::SourceParts "/dev/null";
		Dir::State::lists "$PWD/apt/lists";
		Dir::State::status "/dev/null";
	END
	export APT_CONFIG=$PWD/apt/apt.conf
	apt-get -qq --error-on=any update || die "cannot read the package lists of $* at $mirror"
}

# releases_with_headers SERIES FLAVOUR: given the names of packages as input, print each release of that
# series of kernels that has headers, newest first; the series "newest" stands for all. The meta
# packages cannot tell: for a while after each update, they name a release whose headers have left
# the mirrors.
releases_with_headers() {
	local series=${1//./\\.} names release

	[ "$1" != newest ] || series='[0-9]+\.[0-9]+'
	names=$(cat)
	sed -nE "s/^linux-headers-($series\.[0-9]+(-[0-9]+|\+[a-z0-9]+))-$2\$/\1/p" <<<"$names" |
		sort -rV | while read -r release; do
		! grep -qxF "linux-headers-$release-common" <<<"$names" || echo "$release-$2"
	done
}

cache_root() {
	local home=${HOME:-$(getent passwd "$(id -u)" | cut -d: -f6)}

	realpath -m "${DM_LZW_CACHE:-${XDG_CACHE_HOME:-${home:-$ROOT/build}/.cache}/dm-lzw}"
}

# cached NAME KEY COMMAND...: print the path of the cache's folder NAME, first running COMMAND in
# it unless it was completed under the same KEY. The key is written last, so a run that was
# interrupted is repeated, and a lock makes other callers wait. Call it as a plain command or in an
# assignment: in a condition, bash would ignore COMMAND's failures.
cached() {
	local dir key=$2

	dir=$(cache_root)/$1
	shift 2
	mkdir -p "$dir"
	(
		set -e
		flock 9
		cd "$dir"
		if [ "$(cat .complete 2>/dev/null)" != "$key" ]; then
			rm -f .complete
			"$@" >&2
			echo "$key" >.complete
		fi
	) 9>"$dir.lock"
	echo "$dir"
}
