#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Takes each ordering rule out of a copy of the store, and expects the tests on
# the simulated disk to fail. A comment "Ordering:" that has no mutant fails too.
#
# Run by "make test-mutants", which says how to build: COMPILE, LIBS, and the
# objects of the two programs. $TEST_FILTER picks rules by their words.

CUTS=${MUTANT_CUTS:-30000}

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
status=0
rules=()

report() {
	echo "$1 - without the rule that $2"
	[ "$1" = ok ] || status=1
	echo "# ${3//$'\n'/$'\n'# }"
}

# link PROGRAM FILE OBJECTS: with the mutant in the place of FILE's object.
link() {
	local object objects=()

	for object in $3; do
		[[ $object == */driver/store/${2%.c}.o ]] || objects+=("$object")
	done
	# shellcheck disable=SC2086 # these are lists of words
	$COMPILE -w -o "$work/$1" "$work/mutant.c" "${objects[@]}" $LIBS
}

# Prints how the program failed, if it did.
failure_of() {
	local output

	output=$(env -u TEST_FILTER "$@" 2>&1) && return
	grep -m1 -A1 '^not ok' <<<"${output//$'\n'# /$'\n'}" || echo "${1##*/} crashed"
}

# mutant FILE RULE OLD NEW [OLD NEW]...: each OLD occurs once in FILE.
mutant() {
	local file=$1 rule=$2 source caught

	shift 2
	rules+=("Ordering: $rule")
	[[ $rule == *"${TEST_FILTER-}"* ]] || return
	source=$(<"driver/store/$file")
	for (( ; $#; )); do
		if [[ $source != *"$1"* || ${source#*"$1"} == *"$1"* ]]; then
			report "not ok" "$rule" "$file has changed; it must have this once: $1"
			return
		fi
		source=${source/"$1"/"$2"}
		shift 2
	done
	echo "$source" >"$work/mutant.c"
	if ! link random "$file" "$RANDOM_OBJECTS"; then
		report "not ok" "$rule" "the mutant does not build"
		return
	fi

	caught=$(failure_of "$work/random" --cuts "$CUTS")
	if [ -z "$caught" ] && link directed "$file" "$DIRECTED_OBJECTS"; then
		caught=$(failure_of "$work/directed")
	fi
	if [ -n "$caught" ]; then
		report ok "$rule" "caught by ${caught#not ok - }"
	else
		report "not ok" "$rule" "the mutant survived $CUTS cuts and the directed tests"
	fi
}

# Otherwise any mutant would count as caught.
caught=$(failure_of "$RANDOM_PROGRAM" --cuts "$CUTS")$(failure_of "$DIRECTED_PROGRAM")
if [ -n "$caught" ]; then
	echo "$caught"
	exit 1
fi
echo "ok - the store passes with all of its rules"

# shellcheck source=tests/sim/mutants.list.sh
. tests/sim/mutants.list.sh

unlisted=$(grep -n 'Ordering:' driver/store/*.[ch] | grep -vF "$(printf '%s\n' "${rules[@]}")")
if [ -n "$unlisted" ]; then
	echo "not ok - each ordering rule has a mutant"
	echo "# ${unlisted//$'\n'/$'\n'# }"
	exit 1
fi
echo "ok - each ordering rule has a mutant"
exit $status
