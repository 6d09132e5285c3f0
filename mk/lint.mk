# SPDX-License-Identifier: GPL-2.0
# The static checks. lint-CHECK runs one; FILES narrows it to some files or folders.

LINT_CHECKS := $(addprefix lint-,checkpatch module sparse warnings tidy shell)
LAYERED_TREES := driver/store userspace/lzwsetup userspace/fsck

NATIVE_TESTS += tests/lint-layers.sh

.PHONY: lint lint-deps lint-layers $(LINT_CHECKS)

lint: $(LINT_CHECKS) lint-layers ## Run checkpatch, sparse, W=1, clang-tidy, shellcheck and the layers

lint-deps:
	@scripts/deps.sh build plugin test boot guest lint

$(LINT_CHECKS): lint-%: lint-deps
	@echo "lint: $*"
	@BUILD=$(BUILD) JOBS=$(JOBS) KERNELS="$(KERNELS)" \
		NATIVE_FLAGS="$(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS)" scripts/lint.sh $* $(FILES)

lint-layers: TREES = $(or $(FILES),$(LAYERED_TREES))
lint-layers: lint-deps ## Check that no folders, and at most three files, call in a circle
	@echo "lint: layers"
	@$(MAKE) -s $(SUBMAKE_FLAGS) $(call objs,opt,$(shell find $(TREES) -name '*.c'))
	@scripts/lint-layers.py $(BUILD)/obj/opt $(TREES)
