#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The check of layers must find each kind of circle, and pass a tree that has none.

TESTS_DIR=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/lib.sh
. "$TESTS_DIR/lib.sh"

# unit PATH [CALLEE]...: compile driver/store/PATH.c, whose one function is named after the file.
# It includes $INCLUDE, if that is set.
unit() {
	local path=driver/store/$1 callee

	mkdir -p "${path%/*}" "obj/${path%/*}"
	printf 'struct store {\n\tint all;\n};\n' >driver/store/whole.h
	echo '#include "../whole.h"' >"${path%/*}/indirect.h"
	{
		[ -z "${INCLUDE-}" ] || echo "#include \"$INCLUDE\""
		echo "void ${1##*/}(void) {"
		for callee in "${@:2}"; do
			echo "void $callee(void); $callee();"
		done
		echo '}'
	} >"$path.c"
	cc -MMD -c -o "obj/$path.o" "$path.c"
}

check() {
	"$TESTS_DIR/../scripts/lint-layers.py" obj "${TREE:-driver/store}"
}

layers_pass() {
	INCLUDE=whole.h unit top a low
	unit io/a b low
	unit io/b c
	unit io/c a
	unit format/low
	check
}

two_folders() {
	unit io/a b
	unit log/b
	unit log/c d
	unit io/d
	expect_failure 'folders call each other' check
	expect_failure 'log/c.c -> driver/store/io/d.c: d' check
}

three_folders() {
	unit top a
	unit io/a b
	unit log/b hook
	unit hook
	expect_failure 'circle: driver/store driver/store/io driver/store/log' check
}

four_files() {
	unit io/a b
	unit io/b a c
	unit io/c b d
	unit io/d c
	expect_failure '4 files call each other' check
	expect_failure 'io/d.c -> driver/store/io/c.c: c' check
}

layer_sees_store() {
	INCLUDE=indirect.h unit io/a
	expect_failure 'io/a.c sees struct store' check
}

nothing_to_check() {
	unit io/a
	TREE=driver/typo expect_failure 'driver/typo has no C files' check
	rm driver/store/whole.h
	expect_failure 'no file in driver/store defines struct store' check
	rm obj/driver/store/io/a.o
	expect_failure 'a.o is missing' check
}

run_test "calls that go one way pass, with a circle of three files" layers_pass
run_test "two folders that call each other are found, though no files form a circle" two_folders
run_test "a circle of three folders is found, the top among them" three_folders
run_test "four files that reach each other are found" four_files
run_test "a layer that sees struct store through another header is found" layer_sees_store
run_test "missing sources, objects or struct store do not pass" nothing_to_check
finish
