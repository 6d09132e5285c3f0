#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# guest-layer.sh PACKAGE...: print the cache's folder with the files of these packages and of all
# that they depend on, for "qemu/run.sh --layer". Nothing is installed on the host.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

fetch() {
	local folder

	say "unpacking $* into $PWD, once"
	rm -rf apt files
	mkdir -p files/usr
	use_private_apt amd64 bookworm
	apt-get -qq -y install --download-only --no-install-recommends "$@"
	find apt -name '*.deb' -exec dpkg -x {} files \;
	rm -r apt
	# The host's /bin and the like are links into /usr, and would hide these.
	for folder in files/{bin,sbin,lib,lib64}; do
		[ ! -d "$folder" ] || cp -al --remove-destination "$folder" files/usr
		rm -rf "$folder"
	done
}

folder=$(cached guest-layer "$*" fetch "$@")
echo "$folder/files"
