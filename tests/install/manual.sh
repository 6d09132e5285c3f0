#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The man pages and the completion keep up with what --help says.
# shellcheck source=tests/cli/lib.sh
. "$(dirname "$0")/../cli/lib.sh"
# shellcheck source=dist/lzwsetup.bash
. dist/lzwsetup.bash

MAN=$PWD/dist/man
PATH=$BUILD:$PATH

verbs() {
	lzwsetup --help | awk '/^  [a-z]/ { print $1 }'
}

options_of() {
	lzwsetup "$1" --help | awk '/^  --/ && $1 != "--help" { print $1 }' | sort
}

# Those that the verb's own section names.
documented_options_of() {
	sed -n "/^\.SS $1\( \|$\)/ { :next p; n; /^\.S[SH] /q; b next }" "$MAN/lzwsetup.8.in" |
		sed 's/\\-/-/g' | { grep -oE -- '--[a-z][a-z-]*' || true; } | sort -u
}

manual_has_each_verb_and_option() {
	local verb

	expect_equal "$(sed -n 's/^\.SS \([a-z]\+\).*/\1/p' "$MAN/lzwsetup.8.in" | sort)" \
		"$(verbs | sort)"
	for verb in $(verbs); do
		expect_equal "$verb $(documented_options_of "$verb")" "$verb $(options_of "$verb")"
	done
}

lzwtab_page_has_each_option() {
	local option

	for option in $(options_of open); do
		[ "$option" = --force ] || sed 's/\\-/-/g' "$MAN/lzwtab.5.in" |
			grep -E "^\.B[IR]? ${option#--}\b"
	done
}

pages_are_well_formed() {
	expect_equal "$(groff -man -ww -z -Tutf8 "$MAN"/*.in 2>&1)" ""
}

# offers WORD...: what the last word completes to.
offers() {
	COMP_WORDS=(lzwsetup "$@")
	COMP_CWORD=$#
	_lzwsetup lzwsetup || true
	printf '%s\n' "${COMPREPLY[@]}" | sort
}

completion_has_each_verb_and_option() {
	local verb

	expect_equal "$(offers help '')" "$(verbs | sort)"
	for verb in $(verbs); do
		offers "$verb" | grep -x "$verb"
		expect_equal "$(offers "$verb" -- | sed /^--help$/d)" "$(options_of "$verb")"
	done
}

completion_knows_values() {
	local codec

	touch 'a disk.img'
	expect_equal "$(offers format a)" 'a disk.img'
	expect_equal "$(offers import --codec lz4 raw a)" 'a disk.img'
	expect_equal "$(offers estimate x y a)" 'a disk.img'
	expect_equal "$(offers open LABEL = x a)" ''
	expect_equal "$(offers format --label a)" ''
	expect_equal "$(offers format x --codec lzw,z)" lzw,zstd
	expect_equal "$(offers format x --block-size = 6)" $'64K\n6K'
	expect_equal "$(offers resize x --logical-size '')" earned
	expect_equal "$(offers resize x --force --physical-size =)" max
	for codec in $(offers encode --codec ''); do
		echo text | lzwsetup encode --codec "$codec" >image
	done
}

run_test "lzwsetup(8) has each verb with just its options" manual_has_each_verb_and_option
run_test "lzwtab(5) has each option of open" lzwtab_page_has_each_option
run_test "the man pages format without a warning" pages_are_well_formed
run_test "the completion offers each verb with just its options" completion_has_each_verb_and_option
run_test "the completion offers files, codecs and words where they fit" completion_knows_values
finish
