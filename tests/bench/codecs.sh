#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Gathers a sample of each kind of data, and runs the codecs' benchmark on them.
set -eu

: "${BUILD:=build}" "${CORPUS:=../shared/corpus/calgary}" "${LOG:=/var/log/dpkg.log}"
export CORPUS
samples=$(mktemp -d)
trap 'rm -rf "$samples"' EXIT
kinds=()

# kind NAME FILE...
kind() {
	local sample=$samples/$1

	if cat -- "${@:2}" >"$sample" 2>/dev/null && [ "$(wc -c <"$sample")" -ge 6144 ]; then
		kinds+=("$sample")
		echo "$1: $(wc -c <"$sample") bytes"
	else
		echo "$1: skipped, for want of $2"
	fi
}

kind Calgary "$CORPUS"/*
kind Text "$CORPUS"/{book1,book2,paper1,paper2}
kind Source "$CORPUS"/{progc,progl,progp}
kind "Object code" "$CORPUS"/{obj1,obj2}
kind Logs "$LOG"
kind "Floating point" "$CORPUS"/geo
kind Noise <(head -c 1M /dev/urandom)
echo
"$BUILD/tests/codec-bench" "${kinds[@]}"
