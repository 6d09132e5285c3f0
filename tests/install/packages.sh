#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# What can be said of the packages in $BUILD without installing them.

# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"

lintian_is_silent() {
	expect_equal "$(lintian --allow-root --display-info --pedantic \
		"$BUILD"/deb/*.changes)" ""
}

run_test "lintian has nothing to say, even when pedantic, but for the two overrides" lintian_is_silent
finish
