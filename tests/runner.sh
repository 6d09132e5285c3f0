#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The harness must not call a broken test a pass.

TESTS_DIR=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/lib.sh
. "$TESTS_DIR/lib.sh"

# counts STATUS SUMMARY BODY: how tests/run.sh ends for a script made of BODY.
counts() {
	printf '#!/bin/bash\n. %q\n%s\n' "$TESTS_DIR/lib.sh" "$3" >program
	chmod +x program
	TESTS='' TEST_FILTER='' BUILD=$PWD expect_status "$1" "$TESTS_DIR/run.sh" "$PWD/program" >output
	expect_equal "$(tail -n 1 output)" "$2"
}

times_out() {
	TEST_TIMEOUT=1 counts 1 '0 passed, 1 failed' 'sleep 600'
}

run_test "passes and skips are counted apart" \
	counts 0 '1 passed, 0 failed, 1 skipped' 'run_test a true; run_test b skip why; finish'
run_test "a command that fails in mid-test fails that test alone" \
	counts 1 '1 passed, 1 failed' 'a() { false | cat; true; }; run_test a a; run_test b true; finish'
run_test "a crash after a pass is a failure" \
	counts 1 '1 passed, 1 failed' 'printf "ok - a"; kill -KILL $$'
run_test "a program that runs no test is a failure" counts 1 '0 passed, 1 failed' true
run_test "a timeout is a failure" times_out
run_test "a crash does not pass for a refusal" \
	counts 1 '0 passed, 1 failed' 'run_test a expect_failure "" sh -c "exit 139"; finish'
finish
