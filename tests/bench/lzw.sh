#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lzw.sh [OPTION]...: run the LZW core's benchmark on $DATA, or on each set and the Calgary corpus.
set -euo pipefail

samples=$(mktemp -d)
trap 'rm -rf "$samples"' EXIT

# join_files FOLDER NAME
join_files() {
	find "$1" -type f -print0 | sort -z | xargs -r0 cat -- >"$samples/$2"
}

if [ -n "${DATA-}" ]; then
	join_files "$DATA" data
else
	sets=$("$(dirname "$0")/sets.sh")
	ln -s "$sets"/*.tar "$samples"
	[ ! -d "${CORPUS-}" ] || join_files "$CORPUS" calgary
fi
"${BUILD:-build}/tests/lzw-bench" "$@" "$samples"/*
