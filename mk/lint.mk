# SPDX-License-Identifier: GPL-2.0
# The static checks. lint-CHECK runs one; FILES narrows it to some files or folders.

LINT_CHECKS := $(addprefix lint-,checkpatch module sparse warnings tidy shell)

.PHONY: lint lint-deps $(LINT_CHECKS)

lint: $(LINT_CHECKS) ## Run checkpatch, sparse, W=1, clang-tidy and shellcheck

lint-deps:
	@scripts/deps.sh build test guest lint

$(LINT_CHECKS): lint-%: lint-deps
	@echo "lint: $*"
	@BUILD=$(BUILD) JOBS=$(JOBS) KERNELS="$(KERNELS)" \
		NATIVE_FLAGS="$(NATIVE_CPPFLAGS) $(NATIVE_CFLAGS)" scripts/lint.sh $* $(FILES)
