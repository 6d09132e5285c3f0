# SPDX-License-Identifier: GPL-2.0
# The test targets. This file is read last, when each part has named its tests.

CORPUS ?= ../shared/corpus/calgary

NATIVE_TESTS += tests/runner.sh tests/accel.sh tests/kernel-choice.sh

RUN_TESTS = BUILD=$(abspath $(BUILD)) CORPUS="$$(realpath -m "$(CORPUS)")" JOBS=$(JOBS) \
	KERNELS="$(KERNELS)" CORE_KERNELS="$(CORE_KERNELS)" BRIEF_KERNELS="$(BRIEF_KERNELS)" tests/run.sh

.PHONY: test test-native test-guest test-newest test-large-discard test-debug
.PHONY: native-tests native-test-programs

test: native-tests guest ## Run the native tests, then guest tests on 6.1, 6.12 and the newest kernel
	@$(RUN_TESTS) --guest $(NATIVE_TESTS)

test-native: native-tests ## Run the native tests, under ASan and UBSan
	@$(RUN_TESTS) $(NATIVE_TESTS)

test-guest: guest ## Run the guest tests on KERNELS
	@$(RUN_TESTS) --guest

test-newest: ## Run all guest tests on the newest kernel of Debian's backports
	@$(MAKE) --no-print-directory test-guest KERNELS=newest

test-large-discard: guest ## Count the requests of a 4 GiB discard in a guest; writes 12 GiB
	@BUILD=$(abspath $(BUILD)) KERNELS=6.12 tests/guest/run.sh tests/guest/large-discard.sh

test-debug: ## Run the guest tests on a kernel with KASAN, lockdep and kmemleak
	@$(MAKE) --no-print-directory test-guest KERNELS=debug

# Both build the tool, so under -j they must not run at once.
native-tests: | $(if $(filter test,$(MAKECMDGOALS)),guest)
	@scripts/deps.sh build plugin test
	@$(MAKE) -s $(SUBMAKE_FLAGS) native-test-programs

native-test-programs: $(NATIVE_TESTS) $(NATIVE_TEST_DEPS)
