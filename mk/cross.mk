# SPDX-License-Identifier: GPL-2.0
# Other architectures. tests/cross.sh runs make again for each, with its compiler and a BUILD of its own.

.PHONY: test-cross cross-programs

test-cross: ## Build for arm64, s390x and i386, and run the store's tests under qemu-user
	@scripts/deps.sh build cross
	@$(MAKE) -s $(SUBMAKE_FLAGS) tools
	@TEST_TIMEOUT=3600 $(RUN_TESTS) tests/cross.sh

.SECONDEXPANSION:
cross-programs: tools $$(addprefix $(BUILD)/cross-tests/,$$(notdir $$(STORE_TESTS)))

# As shipped: the sanitizers do not run under qemu-user.
$(BUILD)/cross-tests/%: $$(call objs,opt,tests/unit/$$*.c $$(STORE_TEST_SRCS))
	@mkdir -p $(@D)
	$(LINK) $(CODEC_LIBS)
