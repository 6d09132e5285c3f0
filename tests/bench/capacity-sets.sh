# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The data sets of the capacity benchmark, all made from Debian 12's packages.

SETS=(os source json database)
# shellcheck disable=SC2034
SETS_KEY=1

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

# Leaves a folder for each set here.
make_sets() {
	rm -rf "${SETS[@]}"
	use_private_apt amd64 bookworm
	unpack_os os
	unpack source golang-1.19-src
	unpack botocore python3-botocore
	mv botocore/usr/lib/python3/dist-packages/botocore/data json
	make_database database/packages.sqlite
	rm -r botocore apt
}
