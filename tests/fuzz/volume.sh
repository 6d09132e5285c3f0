#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Fuzzes the opening, the check and the repair of a volume: a short seeded run, or with
# $FUZZ_SECONDS that long. An input that fails is kept in $BUILD/fuzz. Those in
# volume-inputs.txt, which are in hexadecimal, are run first.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

INPUTS=$(realpath "$(dirname "$0")/volume-inputs.txt")
CAPS=(-timeout=60 -rss_limit_mb=1024 -malloc_limit_mb=64)

fuzzer() {
	ASAN_OPTIONS=quarantine_size_mb=16 "$BUILD/tests/volume-fuzz" "${CAPS[@]}" "$@" 2>log ||
		fail "$(grep -v "^#[0-9]\|^INFO\|^  *0x" log | head -n 38)"
}

replay() {
	local hex count=0

	while read -r hex _; do
		count=$((count + 1))
		basenc --base16 -d <<<"${hex^^}" >"input-$count"
	done < <(grep -v '^#' "$INPUTS")
	fuzzer input-*
	expect_equal "$(grep -c '^Executed' log)" "$count"
}

fuzz() {
	local length=(-seed=1 -runs=500)

	if [ -n "${FUZZ_SECONDS:-}" ]; then
		length=(-max_total_time="$FUZZ_SECONDS")
	fi
	mkdir -p "$BUILD/fuzz" seeds
	# Each is a first byte and a few edits, as random as a checksum.
	for seed in {1..64}; do
		sha512sum <<<"$seed" | head -c $((2 + 28 * (1 + seed % 3))) | tr a-f A-F |
			basenc --base16 -d >"seeds/$seed"
	done
	fuzzer "${length[@]}" -len_control=0 -max_len=113 -artifact_prefix="$BUILD/fuzz/volume-" seeds
	expect_match "$(tail -n 1 log)" '^Done [0-9]+ runs'
	note "$(tail -n 1 log)"
}

run_test "volumes at the limits of the format upset nothing" replay
run_test "no volume upsets the store, a check or a repair" fuzz
finish
