#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The benchmark's report, from journals that are made up here. Nothing is measured.

BENCH=$(cd "$(dirname "$0")" && pwd)/bench.py
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

note() {
	mkdir -p bench/latest
	echo "$1" >>bench/latest/journal
}

begin_run() {
	note '{"run": {"time": "noon", "commit": "abc", "conditions": "", "cpu": "any", "cpus": 2, "emulated": true, "fio": "fio"}}'
}

# samples RUN DEVICE VALUE...: of sequential writes, one for each round.
samples() {
	local round=0 value

	for value in "${@:3}"; do
		note "{\"metric\": \"fresh/seq-write\", \"subject\": \"$2\", \"round\": \"$1 $((round++))\", \"sample\": $value}"
	done
}

ratio_to_vdo() {
	BUILD=$PWD "$BENCH" report | awk -F ' \\| ' '/^\| Sequential write \|/ && !seen++ { print $2 }'
}

ratios_are_of_pairs() {
	begin_run
	samples a lzw 20 400 63 19 42
	samples a vdo 10 200 30 10 20
	expect_equal "$(ratio_to_vdo)" '2.00 (1.90–2.10)'
}

all_runs_count() {
	begin_run
	samples a lzw 30 30
	samples a vdo 10 10
	begin_run
	samples b lzw 10 10 10
	samples b vdo 10 10 10
	expect_equal "$(ratio_to_vdo)" '**1.00**~ (1.00–3.00)'
}

a_sample_needs_its_partner() {
	begin_run
	samples a lzw 20 20
	samples a vdo 10 10
	samples b lzw 90 90 90
	expect_equal "$(ratio_to_vdo)" '2.00'
}

an_error_hides_the_figure() {
	begin_run
	samples a lzw 20 20
	samples a vdo 10 10
	note '{"metric": "fresh/seq-write", "subject": "vdo", "round": "a 2", "error": "it broke"}'
	expect_equal "$(ratio_to_vdo)" '**error**'
}

bad_settings_are_named() {
	expect_failure "ONLY has 'nothing'; choose from" env BUILD="$PWD" ONLY=nothing "$BENCH" run
	expect_failure "RUNS=0 is not a whole number" env BUILD="$PWD" RUNS=0 "$BENCH" run
	expect_failure "there are no results" env BUILD="$PWD" "$BENCH" report
}

run_test "a ratio is the median of the pairs, with their range" ratios_are_of_pairs
run_test "a report counts every run, and marks a miss and an uncertain ratio" all_runs_count
run_test "a sample without its peer's makes no ratio" a_sample_needs_its_partner
run_test "an error in one round leaves no figure" an_error_hides_the_figure
run_test "the benchmark names a bad setting" bad_settings_are_named
finish
