#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Print the cache's folder with the benchmarks' data, making it from Debian 12's packages if need be.
# Each set is one tar archive, since a guest reads that much faster than the files.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/../../scripts/lib.sh"

# unpack FOLDER PACKAGE...
unpack() {
	local deb

	mkdir -p "$1" debs
	(cd debs && apt-get -qq download "${@:2}")
	for deb in debs/*.deb; do
		dpkg -x "$deb" "$1"
	done
	rm -r debs
}

# The archive's index of packages, as tables with indexes.
make_database() {
	mkdir -p "${1%/*}"
	apt-cache dumpavail | awk -v RS= -F '\n' '
		{
			split("", field)
			for (i = 1; i <= NF; i++)
				if ((at = index($i, ": ")))
					field[substr($i, 1, at - 1)] = substr($i, at + 2)
			printf "%d\037%s\037%s\037%s\037%s\037%s\037%s\037%s\037%s\036", NR, field["Package"],
				field["Version"], field["Section"], field["Size"], field["Maintainer"],
				field["Description"], field["Filename"], field["SHA256"] >"packages.rows"
			count = split(field["Depends"], needs, ", ")
			for (i = 1; i <= count; i++)
				printf "%d\037%s\036", NR, needs[i] >"depends.rows"
		}'
	sqlite3 "$1" <<-END
		CREATE TABLE packages(id INTEGER PRIMARY KEY, name, version, section, size INTEGER,
			maintainer, description, filename, sha256);
		CREATE TABLE depends(package INTEGER, needs);
		.import --ascii packages.rows packages
		.import --ascii depends.rows depends
		CREATE INDEX by_name ON packages(name);
		CREATE INDEX by_maintainer ON packages(maintainer);
		CREATE INDEX by_needs ON depends(needs);
	END
	rm packages.rows depends.rows
}

# unpack_os FOLDER
unpack_os() {
	local required

	mapfile -t required < <(apt-cache dumpavail |
		awk '$1 == "Package:" { name = $2 } $0 == "Priority: required" { print name }')
	unpack "$1" "${required[@]}" libc6 libstdc++6 libssl3 systemd libsystemd-shared
}

# make_installs BASE IMAGE: three ext4 images of installs with that base, one after the other.
make_installs() {
	local own packages at=0

	mkdir -p "${2%/*}"
	for own in 'nginx php8.2-cli php8.2-common php8.2-opcache libxml2' \
		'postgresql-15 postgresql-client-15 libpq5' 'git git-man vim vim-runtime'; do
		cp -a "$1" tree
		read -ra packages <<<"$own"
		unpack tree "${packages[@]}"
		mke2fs -q -t ext4 -b 4096 -E offset=$((at << 20)) -F -d tree "$2" 256M
		rm -r tree
		at=$((at + 256))
	done
	fallocate --dig-holes "$2"
}

make_sets() {
	local set

	say "making the data sets in $PWD, once"
	rm -rf ./*
	use_private_apt amd64 bookworm
	unpack_os os
	unpack source golang-1.19-src
	unpack botocore python3-botocore
	mv botocore/usr/lib/python3/dist-packages/botocore/data json
	make_database database/packages.sqlite
	make_installs os installs/disks.img
	for set in os source json database installs; do
		tar -cf $set.tar --sparse --sort=name -C $set .
		rm -r $set
	done
	rm -r botocore apt
}

cached bench-sets 1 make_sets
