# SPDX-License-Identifier: GPL-2.0
# The test targets. This file is read last, when each part has named its tests.

CORPUS ?= ../shared/corpus/calgary

NATIVE_TESTS += tests/runner.sh tests/accel.sh tests/kernel-choice.sh

RUN_TESTS = BUILD=$(abspath $(BUILD)) CORPUS="$$(realpath -m "$(CORPUS)")" JOBS=$(JOBS) \
	KERNELS="$(KERNELS)" tests/run.sh

.PHONY: test test-native test-guest test-debug native-tests native-test-programs

test: native-tests guest ## Run the native tests, then the guest tests on 6.1 and 6.12
	@$(RUN_TESTS) --guest $(NATIVE_TESTS)

test-native: native-tests ## Run the native tests, under ASan and UBSan
	@$(RUN_TESTS) $(NATIVE_TESTS)

test-guest: guest ## Run the guest tests on KERNELS
	@$(RUN_TESTS) --guest

test-debug: ## Run the guest tests on a kernel with KASAN, lockdep and kmemleak
	@$(MAKE) --no-print-directory test-guest KERNELS=debug

# Both build the tool, so under -j they must not run at once.
native-tests: | $(if $(filter test,$(MAKECMDGOALS)),guest)
	@scripts/deps.sh build test
	@$(MAKE) -s $(SUBMAKE_FLAGS) native-test-programs

native-test-programs: $(NATIVE_TESTS) $(NATIVE_TEST_DEPS)
