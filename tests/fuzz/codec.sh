#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Fuzzes each decoder: a short seeded run, or with $FUZZ_SECONDS that long for each.
# An input that fails is kept in $BUILD/fuzz.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

fuzz() {
	local codec=$1 length=(-seed=1 -runs="$2")

	if [ -n "${FUZZ_SECONDS:-}" ]; then
		length=(-max_total_time="$FUZZ_SECONDS")
	fi
	mkdir -p seeds "$BUILD/fuzz"
	if ! FUZZ_CODEC=$codec FUZZ_SEEDS=seeds "$BUILD/tests/codec-fuzz" "${length[@]}" \
		-timeout=20 -max_len=20000 -artifact_prefix="$BUILD/fuzz/$codec-" seeds 2>log; then
		fail "$(tail -n 40 log)"
	fi
	expect_match "$(tail -n 1 log)" '^Done [0-9]+ runs'
	note "$(tail -n 1 log)"
}

while read -r codec runs; do
	run_test "no image upsets the $codec decoder" fuzz "$codec" "$runs"
done <<'END'
none 2000
lzw 15000
lz1 15000
lz1:fixed 15000
difflz 8000
difflz-overrun 8000
lz4 30000
zstd 30000
END
finish
