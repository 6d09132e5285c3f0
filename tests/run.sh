#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run.sh [--guest] [PROGRAM]...: run native test programs, then with --guest the guest tests, and
# count their TAP lines. It succeeds only if some test ran and none failed.
set -u
cd "$(dirname "$0")/.." || exit
# shellcheck source=tests/tap.sh
. tests/tap.sh

export BUILD=${BUILD:-$PWD/build}
export CORPUS=${CORPUS:-$PWD/../shared/corpus/calgary}
export PATH=$PATH:/usr/sbin:/sbin
export UBSAN_OPTIONS=${UBSAN_OPTIONS:-print_stacktrace=1}
LOGS=$BUILD/test-logs

run_program() {
	local name=${1#*tests/} start=$SECONDS log verdict

	log=$LOGS/${name//\//-}.log
	# Without --foreground, a timeout ends the program's children too.
	timeout -k 10 "${TEST_TIMEOUT:-900}" "$1" </dev/null >"$log" 2>&1 &
	trap 'kill $!; exit 1' TERM
	wait $!
	verdict=$(judge "$name" $? "$log")
	[ -z "$verdict" ] || echo "$verdict" >>"$log"
	{
		flock 9
		echo "# $name, $((SECONDS - start)) s"
		awk 1 "$log"
	} 9<"$LOGS"
}

run_all() {
	local guest=false program

	if [ "${1-}" = --guest ]; then
		guest=true
		shift
	fi
	for program; do
		if selected "$program"; then
			in_parallel run_program "$program"
		fi
	done
	wait
	if $guest; then
		tests/guest/run.sh || echo "not ok - tests/guest/run.sh ended with status $?"
	fi
}

tally() {
	local line passed=0 skipped=0 failed=() summary

	while IFS= read -r line; do
		printf '%s\n' "$line"
		case $line in
		'not ok'*) failed+=("${line#not ok - }") ;;
		'ok '*'# SKIP'*) skipped=$((skipped + 1)) ;;
		'ok '*) passed=$((passed + 1)) ;;
		esac
	done
	[ ${#failed[@]} = 0 ] || printf 'FAILED: %s\n' "${failed[@]}"
	[ $((passed + skipped + ${#failed[@]})) != 0 ] || echo "no test matches TESTS and TEST_FILTER"
	summary="$passed passed, ${#failed[@]} failed"
	[ $skipped = 0 ] || summary+=", $skipped skipped"
	echo "$summary"
	[ ${#failed[@]} = 0 ] && [ $((passed + skipped)) != 0 ]
}

mkdir -p "$LOGS" || exit
stop_jobs_on_interrupt
run_all "$@" | LC_ALL=C tally
