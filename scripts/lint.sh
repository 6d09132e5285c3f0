#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# lint.sh CHECK [PATH]...: run one check over the files and folders given, or over the project.
# Any finding fails it. $NATIVE_FLAGS are the compiler's flags for user programs.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"
cd "$ROOT"

BUILD=$(realpath -m "${BUILD:-build}")
read -ra FLAGS <<<"${NATIVE_FLAGS-}"

# sources FIND_TEST...
sources() {
	find "${PATHS[@]}" \( -name .git -o -path ./build -o -path "./${BUILD#"$ROOT"/}" \
		-o -path './debian/*/*' \) -prune -o -type f ! -name '*.mod.c' \( "$@" \) -print |
		sed 's|^\./||' | sort
}

# Only the target needs the real kernel; the rest of the module builds against the shim too.
native_sources() {
	sources -name '*.c' | sed '\|^driver/target/|d'
}

# each COMMAND...: run it on each file that the input names.
each() {
	xargs -rd '\n' -n 1 -P "${JOBS:-2}" "$@"
}

# silent COMMAND...: for checkers that exit with 0 whatever they found.
silent() {
	local output status=0

	output=$("$@" 2>&1) || status=$?
	[ -z "$output" ] || die $'\n'"$output"
	return $status
}

check_checkpatch() {
	local dir checkpatch user_ignores shim_ignores status=0

	dir=$(scripts/kernel.sh checkpatch)
	checkpatch=(perl "$dir/scripts/checkpatch.pl" --no-tree --terse --no-summary --show-types -f)
	# Advice to call functions that only the kernel has.
	user_ignores=STRCPY,STRLCPY,STRNCPY,SSCANF_TO_KSTRTO
	# The shim's job is to define the kernel's types and attributes, from what they stand for.
	shim_ignores=$user_ignores,NEW_TYPEDEFS,PREFER_DEFINED_ATTRIBUTE_MACRO

	sources -name '*.[ch]' | sed -E '/^(userspace|tests)\//d' | each "${checkpatch[@]}" || status=1
	sources -name '*.[ch]' | sed -En '/^userspace\/shim\//d; /^(userspace|tests)\//p' |
		each "${checkpatch[@]}" --ignore $user_ignores || status=1
	sources -name '*.[ch]' | sed -n '/^userspace\/shim\//p' |
		each "${checkpatch[@]}" --ignore $shim_ignores || status=1
	return $status
}

# From scratch, since W=1 sees only what is compiled.
check_module() {
	local kernel dir

	for kernel in ${KERNELS:-6.1 6.12}; do
		dir=$(scripts/kernel.sh "$kernel")
		rm -rf "$BUILD/lint/$kernel"
		silent scripts/module.sh "$dir/build" "$BUILD/lint/$kernel" W=1 C=1 \
			CONFIG_DEBUG_INFO_BTF_MODULES=
	done
}

check_sparse() {
	native_sources | silent each sparse -gcc-base-dir "$(gcc -print-file-name=)" \
		-multiarch-dir "$(gcc -print-multiarch)" "${FLAGS[@]}"
}

check_warnings() {
	native_sources | each gcc -O2 -Werror -S -o /dev/null "${FLAGS[@]}"
}

check_tidy() {
	native_sources | sed -n '/^userspace\//p' |
		xargs -rd '\n' -I '{}' -P "${JOBS:-2}" clang-tidy --quiet '{}' -- "${FLAGS[@]}" \
			-fno-caret-diagnostics
}

check_shell() {
	sources -name '*' | xargs -rd '\n' awk '
		FILENAME ~ /\.sh$/ || /^#!.*[\/ ](ba)?sh( |$)/ || /^# shellcheck shell=/ {
			print FILENAME
			nextfile
		}
		FNR == 3 { nextfile }' | each shellcheck -f gcc
}

declare -F "check_${1-}" >/dev/null ||
	die "no check '${1-}'; choose checkpatch, module, sparse, warnings, tidy or shell"
PATHS=("${@:2}")
[ $# -gt 1 ] || PATHS=(.)
"check_$1"
