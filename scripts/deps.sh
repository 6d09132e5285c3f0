#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# deps.sh GROUP...: install those Debian packages of mk/packages/GROUP.* that are missing.
# Where there is no apt, it lists them and lets the build go on.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

packages_of() {
	local group

	for group; do
		compgen -G "$ROOT/mk/packages/$group.*" >/dev/null ||
			die "no group '$group' in mk/packages"
		awk '{ sub(/#.*/, "") } NF { print $1 }' "$ROOT/mk/packages/$group".*
	done | sort -u
}

installed() {
	dpkg-query -W -f '${db:Status-Status} ${Package}\n${db:Status-Status} ${binary:Package}\n' |
		sed -n 's/^installed //p' | sort -u
}

[ $# -gt 0 ] || die "usage: deps.sh GROUP..."
wanted=$(packages_of "$@")

if ! command -v apt-get >/dev/null; then
	say "no apt here; this needs your system's equivalents of: ${wanted//$'\n'/ }"
	exit 0
fi

mapfile -t missing < <(comm -23 - <(installed) <<<"$wanted")
[ ${#missing[@]} -gt 0 ] || exit 0

say "installing ${missing[*]}"
update_package_lists
apt_get install --no-install-recommends --no-remove "${missing[@]}" ||
	die "could not install them; as root, run: apt-get install ${missing[*]}"
