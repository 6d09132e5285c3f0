# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The harness of the shell tests, on the host and in the guest. A test is a function:
#
#	empty_input_is_refused() {
#		expect_failure 'is empty' lzwsetup decode </dev/null
#	}
#	run_test "empty input is refused" empty_input_is_refused
#	finish
#
# It runs in a subshell under "set -e -o pipefail", in an empty folder of its own, so the first
# command that fails ends it. Its output is shown only then. A script must not "set -e" itself,
# nor call run_test in a condition, where bash would ignore the test's failures.

TEST_FAILURES=0
TEST_SKIPPED=77

# Prefix each line of the input, so that TAP takes it for a comment.
comment() {
	awk '{ print "# " $0 }'
}

# note TEXT...: say something, such as a measured figure, even when the test passes.
note() {
	comment <<<"$*" >&"${TEST_NOTES:-1}"
}

fail() {
	printf '%s\n' "$*" >&2
	exit 1
}

# skip WHY...: end the current test as skipped.
skip() {
	printf '%s\n' "$*"
	exit "$TEST_SKIPPED"
}

# skip_all NAME WHY: end the script, as one skipped test.
skip_all() {
	echo "ok - $1 # SKIP $2"
	finish
}

# run_test NAME COMMAND...: $TEST_FILTER, if set, keeps the tests whose name contains it.
# If the script defines test_teardown, that runs after each test, however it ended.
run_test() {
	local test_name=$1 test_dir test_status TEST_NOTES

	shift
	[[ $test_name == *"${TEST_FILTER-}"* ]] || return 0
	test_dir=$(mktemp -d)
	mkdir "$test_dir/work"
	exec {TEST_NOTES}>&1
	(
		set -eE -o pipefail
		shopt -s inherit_errexit
		trap 'echo "${BASH_SOURCE[0]##*/}:$LINENO: status $?: $BASH_COMMAND" >&2' ERR
		cd "$test_dir/work"
		"$@"
	) >"$test_dir/log" 2>&1 </dev/null
	test_status=$?
	exec {TEST_NOTES}>&-
	case $test_status in
	0) echo "ok - $test_name" ;;
	"$TEST_SKIPPED") echo "ok - $test_name # SKIP $(tail -n 1 "$test_dir/log")" ;;
	*)
		echo "not ok - $test_name"
		tail -n 40 "$test_dir/log" | comment
		TEST_FAILURES=$((TEST_FAILURES + 1))
		;;
	esac
	if declare -F test_teardown >/dev/null; then
		test_teardown 2>&1 | comment
	fi
	rm -rf --one-file-system "$test_dir"
}

# eventually COMMAND...: wait until it succeeds. The limit only turns a hang into a failure.
eventually() {
	local deadline=$((SECONDS + 120))

	until "$@"; do
		((SECONDS < deadline)) || fail "this never came true: $*"
		sleep 0.2
	done
}

# expect_equal GOT WANT
expect_equal() {
	[ "$1" = "$2" ] || fail "got '$1', not '$2'"
}

# expect_match TEXT REGEX
expect_match() {
	[[ $1 =~ $2 ]] || fail "'$1' does not match '$2'"
}

# expect_status STATUS COMMAND...
expect_status() {
	local want=$1 got=0

	shift
	"$@" || got=$?
	[ "$got" = "$want" ] || fail "$*: status $got, not $want"
}

# expect_failure REGEX COMMAND...: COMMAND must refuse, not crash, and say REGEX on stderr.
# Use this in place of "! COMMAND", which "set -e" ignores.
expect_failure() {
	local regex=$1 errors status=0

	shift
	{ errors=$("$@" 2>&1 >&3) || status=$?; } 3>&1
	[ "$status" != 0 ] || fail "$*: succeeded"
	[[ $status -lt 124 || $status = 255 ]] || fail "$*: crashed with status $status: $errors"
	expect_match "$errors" "$regex"
}

finish() {
	exit $((TEST_FAILURES > 0))
}
