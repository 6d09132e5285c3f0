# SPDX-License-Identifier: GPL-2.0
# Each part of the build has a file in mk/. A part adds its test programs and
# scripts to NATIVE_TESTS, and what they need built to NATIVE_TEST_DEPS.

BUILD ?= build

.DEFAULT_GOAL := all
.SECONDARY:

include mk/native.mk
include $(filter-out mk/native.mk mk/test.mk,$(sort $(wildcard mk/*.mk)))
-include mk/test.mk
