#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The model of a large volume, at a small size. Its figures are not judged here.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

SCALE=$BUILD/tests/bench-scale

aged_volume_adds_up() {
	expect_match "$("$SCALE" --percent 30 self-check)" 'live share of the room, % +(79|80)\.'
}

each_row_gives_a_figure() {
	local rows row

	rows=$("$SCALE" --help | awk 'listing && $1 != "self-check" { print $1 } /^Rows/ { listing = 1 }')
	expect_match "$rows" random-write
	for row in $rows; do
		expect_match "$("$SCALE" --gib 8 --percent 1 "$row" | sed -n 2p)" "^$row .* [0-9.]+$"
	done
}

figures_repeat() {
	local row=(--gib 8 --percent 5 random-write)

	expect_equal "$("$SCALE" "${row[@]}")" "$("$SCALE" "${row[@]}")"
}

bad_arguments_are_named() {
	expect_failure "no row 'nothing'" "$SCALE" nothing
	expect_failure "gib takes a number .* not '1T'" "$SCALE" --gib 1T
}

run_test "the store reads, cleans and empties the model's aged volume" aged_volume_adds_up
run_test "each row of the model gives a figure" each_row_gives_a_figure
run_test "the model gives the same figures twice" figures_repeat
run_test "the model names a bad argument" bad_arguments_are_named
finish
