# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the runners share. Each way in which a test program can go wrong ends as a "not ok" line,
# so that counting lines is enough.

# selected PATH: whether $TESTS is empty, or one of its words (globs too) is part of the file's name.
selected() {
	local word words

	read -ra words <<<"${TESTS-}"
	for word in "${words[@]:-}"; do
		[[ ${1##*/} != *$word* ]] || return 0
	done
	return 1
}

# judge NAME STATUS LOG: print the failure that a program's own output leaves out, if any.
judge() {
	[ -z "$(tail -c 1 "$3")" ] || echo
	if [ "$2" = 124 ]; then
		echo "not ok - $1 timed out"
	elif grep -aq '^not ok' "$3"; then
		[ "$2" -le 1 ] || echo "not ok - $1 ended with status $2"
	elif [ "$2" != 0 ]; then
		echo "not ok - $1 ended with status $2"
	elif [ -z "${TEST_FILTER-}" ] && ! grep -aq '^ok' "$3"; then
		echo "not ok - $1 ran no test"
	fi
}

# in_parallel COMMAND...: start it once fewer than $JOBS run. "wait" for the last ones.
in_parallel() {
	while [ "$(jobs -pr | wc -l)" -ge "${JOBS:-2}" ]; do
		wait -n
	done
	"$@" &
}

# Bash makes background jobs deaf to Ctrl-C, so pass it on to the whole process group.
stop_jobs_on_interrupt() {
	trap 'trap - INT; kill -TERM 0' INT
}
